"""Fit a case's structural parameters."""

import pandas as pd
import xarray as xr

from bio2if.fitting.paper_method.residual_current import fit_structure
from bio2if.outputs import write_table
from bio2if.paper.case_stages import residual_of, table_row
from bio2if.pipeline.jobs import logged
from bio2if.reduction.neuron import ReducedNeuron
from bio2if.reduction.storage import read_neuron, write_neuron

snakemake = globals()["snakemake"]

with logged(snakemake.log[0]):
    initial = read_neuron(snakemake.input.initial)
    residual = residual_of(initial.cell, xr.load_dataset(snakemake.input.data))
    fit = fit_structure(residual, initial.structure, restarts=True)
    print(fit)
    neuron = ReducedNeuron(fit.structure, initial.cell)
    write_neuron(neuron, snakemake.output.neuron)
    write_neuron(
        neuron.with_structure(spike_duration=residual.spike_duration), snakemake.output.held
    )
    rows = [
        table_row(structure, residual, case=snakemake.wildcards.case, parameters=name)
        for name, structure in (("initial", initial.structure), ("fitted", fit.structure))
    ]
    rows[1]["at_bounds"] = " ".join(fit.at_bounds)
    write_table(pd.DataFrame(rows), snakemake.output.table)
