"""A native reader of single-compartment NeuroML2 cells, after the NeuroML core types."""
