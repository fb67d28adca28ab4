"""Analyse a case with one set of parameters."""

import xarray as xr

from bio2if.outputs import write_dataset
from bio2if.paper.analyses import firing_curves, local_fit, traces
from bio2if.pipeline.jobs import logged
from bio2if.reduction.storage import read_neuron

snakemake = globals()["snakemake"]

with logged(snakemake.log[0]):
    neuron = read_neuron(snakemake.input.neuron)
    held_for = xr.load_dataset(snakemake.input.data).attrs["spike_duration"]
    case, files = snakemake.params.case, snakemake.output
    write_dataset(neuron.grid(), files.grid)
    write_dataset(traces(neuron, held_for, case["simulation"]), files.traces)
    write_dataset(firing_curves(neuron, held_for, case["currents"]), files.curves)
    write_dataset(local_fit(neuron), files.fit)
