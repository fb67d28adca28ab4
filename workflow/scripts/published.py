"""Build a case's neuron from Table 1."""

import pandas as pd
import xarray as xr

from bio2if.outputs import write_table
from bio2if.paper.case_stages import residual_of, table_row
from bio2if.pipeline.jobs import logged
from bio2if.reduction.neuron import identify
from bio2if.reduction.storage import read_neuron, write_neuron

snakemake = globals()["snakemake"]

with logged(snakemake.log[0]):
    initial = read_neuron(snakemake.input.initial)
    residual = residual_of(initial.cell, xr.load_dataset(snakemake.input.data))
    neuron = identify(
        initial.cell, **snakemake.params.row, precompensation=initial.structure.precompensation
    )
    write_neuron(neuron, snakemake.output.neuron)
    row = table_row(
        neuron.structure, residual, case=snakemake.wildcards.case, parameters="published"
    )
    write_table(pd.DataFrame([row]), snakemake.output.table)
