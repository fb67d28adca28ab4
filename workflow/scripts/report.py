"""Write the HTML report."""

from snakemake.script import snakemake

from bio2if.pipeline.jobs import logged
from bio2if.pipeline.pages import write_report

with logged(snakemake.log[0]):
    write_report(snakemake.config, list(snakemake.params.sweeps), snakemake.output.page)
