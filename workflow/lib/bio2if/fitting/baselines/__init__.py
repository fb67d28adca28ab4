"""Models that reductions are compared with."""
