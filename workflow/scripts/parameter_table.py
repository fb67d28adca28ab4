"""Gather the parameters of all cases, and their fits on other ramps."""

from _library import running

from bio2if.files.outputs import write_table
from bio2if.plots.style import save
from bio2if.study.paper.case_summary import join_case_tables, ramp_table
from bio2if.study.paper.ramp_figure import draw_ramp_figure

snakemake = globals()["snakemake"]

with running(snakemake):
    parameters = join_case_tables(snakemake.input.tables)
    write_table(parameters, snakemake.output.table)

    ramps = ramp_table(parameters, snakemake.params.ramps, snakemake.input.ramps)
    write_table(ramps, snakemake.output.ramps)
    published = parameters[parameters["parameters"] == "published"]
    save(draw_ramp_figure(ramps, published, snakemake.params.titles), snakemake.output.figure)
