"""Run a cell and its neuron under one current."""

from _library import running

from bio2if.files.outputs import write_dataset
from bio2if.reduction.storage import read_neuron
from bio2if.study.paper.analyses import simulate_traces

snakemake = globals()["snakemake"]

with running(snakemake):
    held = read_neuron(snakemake.input.held)
    traces = simulate_traces(held, snakemake.params.case["simulation"])
    spike_counts = traces["spike_time"].count("spike").values
    for model, count in zip(traces["model"].values, spike_counts, strict=True):
        print(f"{model}: {count} spikes")
    write_dataset(traces, snakemake.output.traces)
