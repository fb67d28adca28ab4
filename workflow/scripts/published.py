"""Build a case's neuron from its row of Table 1."""

from _library import running

import pandas as pd

from bio2if.files.netcdf import read_dataset
from bio2if.files.outputs import write_table
from bio2if.reduction.filter_neuron import identify
from bio2if.reduction.storage import read_neuron, write_neuron
from bio2if.study.paper.case_stages import residual_on, table_row

snakemake = globals()["snakemake"]

with running(snakemake):
    initial = read_neuron(snakemake.input.initial)
    residual = residual_on(initial.cell, read_dataset(snakemake.input.data))
    precompensation = initial.structure.precompensation
    neuron = identify(initial.cell, **snakemake.params.row, precompensation=precompensation)
    held = neuron.with_structure(spike_duration=residual.spike_duration)
    case = snakemake.wildcards.case
    row = table_row(neuron.structure, residual, case=case, parameters="published")
    print(f"{held.structure.summary()}\nCost {row['cost']:.4g}")
    write_neuron(neuron, snakemake.output.neuron)
    write_neuron(held, snakemake.output.held)
    write_table(pd.DataFrame([row]), snakemake.output.table)
