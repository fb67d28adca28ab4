"""Fit a case on other ramps."""

from _library import running

from bio2if.files.outputs import write_table
from bio2if.reduction.storage import read_neuron
from bio2if.study.paper.case_stages import ramp_study

snakemake = globals()["snakemake"]

with running(snakemake):
    case = snakemake.params.case
    table = ramp_study(
        read_neuron(snakemake.input.initial), case["data"], case["transient"], case["other_ramps"]
    )
    write_table(table.assign(case=snakemake.wildcards.case), snakemake.output.table)
