"""Fit a case on each protocol of its search."""

from _library import running

import pandas as pd

from bio2if.files.outputs import write_table
from bio2if.reduction.storage import read_neuron
from bio2if.study.paper.protocol_search import fit_on_protocol, list_protocols

snakemake = globals()["snakemake"]

with running(snakemake):
    case = snakemake.params.case
    initial = read_neuron(snakemake.input.initial)
    protocols = list_protocols(case["data"] | {"transient": case["transient"]}, case["search"])
    rows = [fit_on_protocol(initial, protocol, snakemake.params.row) for protocol in protocols]
    write_table(pd.DataFrame(rows), snakemake.output.table)
