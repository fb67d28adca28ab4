"""Initialise a case's structural parameters."""

import xarray as xr

from bio2if.fitting.paper_method.residual_current import initial_structure
from bio2if.loading import load_cell
from bio2if.outputs import labelled, write_dataset
from bio2if.pipeline.jobs import logged
from bio2if.reduction.neuron import ReducedNeuron
from bio2if.reduction.storage import write_neuron

snakemake = globals()["snakemake"]

with logged(snakemake.log[0]):
    cell = load_cell(*snakemake.params.cell.values())
    V_max = xr.load_dataset(snakemake.input.data).attrs["V_max"]
    structure, found = initial_structure(cell, V_max=V_max, **snakemake.params.case)
    write_neuron(ReducedNeuron(structure, cell), snakemake.output.neuron)
    entries = {
        "singular_value": ("order", found.singular_values, "1"),
        "tau": ("timescale", list(found.tau), "ms"),
    }
    write_dataset(labelled(entries, model=cell.name, **cell.parameters), snakemake.output.hankel)
    print("time constants:", found.tau, "singular values:", found.singular_values[:6])
