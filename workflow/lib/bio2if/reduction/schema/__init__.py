"""All that a neuron's file may hold. It is checked on reading, and before writing or exporting."""
