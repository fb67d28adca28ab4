"""What a biophysical cell is, and how one is read from a file."""
