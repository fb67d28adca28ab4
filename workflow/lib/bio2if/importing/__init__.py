"""Taking a cell from NEURON, which is optional and is imported only when it is needed."""
