"""The fit of a neuron that keeps some of its cell's kinetics, for when linear filters fail."""
