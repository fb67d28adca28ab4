"""Simulate a case."""

import xarray as xr

from bio2if.outputs import write_dataset
from bio2if.paper.analyses import traces
from bio2if.pipeline.jobs import logged
from bio2if.reduction.storage import read_neuron

snakemake = globals()["snakemake"]

with logged(snakemake.log[0]):
    neuron = read_neuron(snakemake.input.neuron)
    held_for = xr.load_dataset(snakemake.input.data).attrs["spike_duration"]
    write_dataset(
        traces(neuron, held_for, snakemake.params.case["simulation"]), snakemake.output.traces
    )
