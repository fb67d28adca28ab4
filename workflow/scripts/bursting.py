"""Analyse spiking and bursting."""

from _library import running

from bio2if.errors import InputError
from bio2if.files.outputs import write_dataset
from bio2if.reduction.storage import read_neuron
from bio2if.study.paper.analyses import bursting_study

snakemake = globals()["snakemake"]

with running(snakemake):
    step = snakemake.params.case["simulation"] or snakemake.params.case["data"]
    if step is None:
        raise InputError("the bursting case needs a simulation that steps from spiking to bursting")
    held, files = read_neuron(snakemake.input.held), snakemake.output
    for model, file in ((held.with_structure(spike_duration=0.0), files.study), (held, files.held)):
        found = bursting_study.arrays(model, step["start"], step["stop"])
        print("Spikes in a burst, of the cell and the neuron:", *found["burst_spikes"].values)
        write_dataset(found, file)
