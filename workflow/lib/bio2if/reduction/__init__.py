"""The reduced neuron, its ion current and the fits that find its parameters."""
