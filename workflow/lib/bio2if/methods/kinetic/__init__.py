"""The fit of a neuron that keeps some of its cell's gates and pools, with their own kinetics."""
