"""Run a cell and its neuron under one current."""

from _library import running

from bio2if.files.outputs import write_dataset
from bio2if.reduction.storage import read_neuron
from bio2if.study.paper.analyses import traces

snakemake = globals()["snakemake"]

with running(snakemake):
    held = read_neuron(snakemake.input.held)
    neuron, duration = held.with_structure(spike_duration=0.0), held.structure.spike_duration
    run = traces.arrays(neuron, duration, snakemake.params.case["simulation"])
    for model, times in zip(run["model"].values, run["spike_time"].values, strict=True):
        print(f"{model}: {(times >= 0).sum()} spikes")
    write_dataset(run, snakemake.output.traces)
