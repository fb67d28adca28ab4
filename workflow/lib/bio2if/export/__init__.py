"""Reduced neurons written for other simulators."""
