"""Parameter sweeps: their points and jobs, the analysis of a point, and the summary."""
