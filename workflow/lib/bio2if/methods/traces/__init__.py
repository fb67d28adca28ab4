"""The reduction of a whole cell in NEURON, by a fit to its voltage at the soma."""
