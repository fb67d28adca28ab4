# bio2if reproduce sweep --profile slurm
# Add your account and partition with --default-resources slurm_account=... slurm_partition=...
executor: slurm
jobs: 100
retries: 1
latency-wait: 60
keep-going: true
rerun-incomplete: true
