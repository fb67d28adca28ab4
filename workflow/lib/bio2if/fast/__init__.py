"""The fast form of a neuron: its fit, and the fixed step that every fast runner takes."""
