"""Fit a case on each protocol of its family."""

from _library import running

import pandas as pd

from bio2if.files.outputs import write_table
from bio2if.reduction.storage import read_neuron
from bio2if.study.paper.protocol_search import fitted_row, protocols

snakemake = globals()["snakemake"]

with running(snakemake):
    case, initial = snakemake.params.case, read_neuron(snakemake.input.initial)
    family = protocols(case["data"] | {"transient": case["transient"]}, case["search"])
    rows = [fitted_row(initial, protocol, snakemake.params.row) for protocol in family]
    write_table(pd.DataFrame(rows), snakemake.output.table)
