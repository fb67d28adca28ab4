"""The reduced neuron: its kinds, their equations, their fast forms and their file."""
