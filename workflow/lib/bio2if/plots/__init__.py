"""Reusable panels and the figures composed from them."""
