"""Write the sweeps' HTML page."""

from _library import running

from bio2if.study.pipeline.pages import write_sweep_report

snakemake = globals()["snakemake"]

with running(snakemake):
    write_sweep_report(snakemake.params.config, snakemake.output.page)
