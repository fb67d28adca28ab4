"""Fit a neuron to a cell's recordings."""

from _library import running

from bio2if.methods.recordings.fit import divide_sweeps, fit_sweeps
from bio2if.reduction.storage import write_neuron
from bio2if.study.pipeline.recordings import read_bundle, refusal_as_failed_fit

snakemake = globals()["snakemake"]

with running(snakemake):
    training, test = read_bundle(snakemake.input.recordings)
    method = snakemake.wildcards.method
    name = snakemake.wildcards.name
    with refusal_as_failed_fit():
        fitted_sweeps, *_ = divide_sweeps(training, test, snakemake.params.threshold)
        neuron = fit_sweeps(fitted_sweeps, method, name, threads=snakemake.threads, progress=True)
    write_neuron(neuron, snakemake.output.neuron)
