"""Write the HTML report."""

from bio2if.pipeline.jobs import logged
from bio2if.pipeline.pages import write_report

snakemake = globals()["snakemake"]

with logged(snakemake.log[0]):
    write_report(
        snakemake.config,
        list(snakemake.params.sweeps),
        snakemake.output.page,
        bool(snakemake.params.search),
    )
