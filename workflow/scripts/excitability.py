"""Find a case's bifurcations and f-I curves."""

import xarray as xr

from bio2if.outputs import write_dataset
from bio2if.paper.analyses import firing_curves
from bio2if.pipeline.jobs import logged
from bio2if.reduction.storage import read_neuron

snakemake = globals()["snakemake"]

with logged(snakemake.log[0]):
    neuron = read_neuron(snakemake.input.neuron)
    held_for = xr.load_dataset(snakemake.input.data).attrs["spike_duration"]
    write_dataset(
        firing_curves(neuron, held_for, snakemake.params.case["currents"]), snakemake.output.curves
    )
