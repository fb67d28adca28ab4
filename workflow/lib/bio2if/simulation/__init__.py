"""Stimuli and the compiled integrators."""
