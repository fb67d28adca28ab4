"""The Snakemake workflow's library: the paper, sweeps, and the pipeline that runs them."""
