"""Running one cell or neuron: stimuli, the integrator, current clamp and voltage clamp.

`run` has the two functions that users call. They check their arguments and call `integrate`, which
works on plain arrays and drives the compiled loop in `stepper`.
"""
