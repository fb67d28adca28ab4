"""What is reduced: a cell or a whole cell in NEURON, its operating range, and its inputs."""
