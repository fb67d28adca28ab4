"""Fitting a neuron to current-clamp recordings."""
