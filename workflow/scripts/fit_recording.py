"""Fit a neuron to a cell's recordings."""

from _library import running

from bio2if.methods.recordings.fit import divided, fit_sweeps
from bio2if.reduction.storage import write_neuron
from bio2if.study.pipeline.recordings import blaming_the_cell, training_and_test

snakemake = globals()["snakemake"]

with running(snakemake):
    recordings, job = training_and_test(snakemake.input.recordings), snakemake.wildcards
    with blaming_the_cell():
        fitted = divided(*recordings, snakemake.params.threshold)[0]
        neuron = fit_sweeps(fitted, job.method, job.name, snakemake.threads, True)
    write_neuron(neuron, snakemake.output.neuron)
