"""Finding structural parameters from simulated data: the paper's fit, its refinement, AdEx."""
