"""Fit a case on other ramps."""

from _library import running

import pandas as pd

from bio2if.files.outputs import write_table
from bio2if.reduction.storage import read_neuron
from bio2if.study.paper.case_stages import fit_on_other_ramps

snakemake = globals()["snakemake"]

with running(snakemake):
    case = snakemake.params.case
    initial = read_neuron(snakemake.input.initial)
    rows = fit_on_other_ramps(initial, case["data"], case["transient"], case["other_ramps"])
    write_table(pd.DataFrame(rows).assign(case=snakemake.wildcards.case), snakemake.output.table)
