"""What the fits learn from: a cell's range of inputs, its recorded runs and their filters."""
