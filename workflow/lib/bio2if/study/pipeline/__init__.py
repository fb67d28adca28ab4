"""What the Snakemake workflow needs besides science: its config, launcher, logs and report."""
