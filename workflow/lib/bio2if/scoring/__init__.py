"""Judging neurons on inputs that no fit has seen."""
