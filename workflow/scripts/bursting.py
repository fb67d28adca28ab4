"""Analyse spiking and bursting."""

import xarray as xr

from bio2if.errors import InputError
from bio2if.outputs import write_dataset
from bio2if.paper.analyses import bursting_study
from bio2if.pipeline.jobs import logged
from bio2if.reduction.storage import read_neuron

snakemake = globals()["snakemake"]

with logged(snakemake.log[0]):
    step = snakemake.params.case["simulation"] or snakemake.params.case["data"]
    if step is None:
        raise InputError("the bursting case needs a simulation that steps from spiking to bursting")
    neuron = read_neuron(snakemake.input.neuron)
    held_for = xr.load_dataset(snakemake.input.data).attrs["spike_duration"]
    held = neuron.with_structure(spike_duration=held_for)
    for model, file in ((neuron, snakemake.output.study), (held, snakemake.output.held)):
        write_dataset(bursting_study(model, step["start"], step["stop"]), file)
