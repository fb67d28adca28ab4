"""Write the sweeps' HTML page."""

from bio2if.pipeline.jobs import logged
from bio2if.pipeline.pages import write_sweep_report

snakemake = globals()["snakemake"]

with logged(snakemake.log[0]):
    write_sweep_report(snakemake.config, snakemake.output.page)
