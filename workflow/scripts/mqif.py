"""Fit the MQIF model locally."""

from bio2if.outputs import write_dataset
from bio2if.paper.analyses import local_fit
from bio2if.pipeline.jobs import logged
from bio2if.reduction.storage import read_neuron

snakemake = globals()["snakemake"]

with logged(snakemake.log[0]):
    write_dataset(local_fit(read_neuron(snakemake.input.neuron)), snakemake.output.fit)
