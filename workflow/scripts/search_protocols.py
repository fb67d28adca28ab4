"""Fit a case on each protocol of its family."""

import pandas as pd

from bio2if.outputs import write_table
from bio2if.paper.protocol_search import fitted_row, protocols
from bio2if.pipeline.jobs import logged
from bio2if.reduction.storage import read_neuron

snakemake = globals()["snakemake"]

with logged(snakemake.log[0]):
    case, initial = snakemake.params.case, read_neuron(snakemake.input.initial)
    family = protocols(case["data"] | {"transient": case["transient"]}, case["search"])
    rows = [fitted_row(initial, protocol, snakemake.params.row) for protocol in family]
    write_table(pd.DataFrame(rows), snakemake.output.table)
