"""The reduced neuron and its ion current."""
