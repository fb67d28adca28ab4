"""Scoring neurons on inputs that no fit has seen, and selecting among them."""
