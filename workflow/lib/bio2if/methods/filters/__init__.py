"""The refined fit: a neuron with linear filters of V, and a smooth correction of each channel."""
