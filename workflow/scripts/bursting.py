"""Analyse spiking and bursting."""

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
    write_dataset(
        bursting_study(read_neuron(snakemake.input.neuron), step["start"], step["stop"]),
        snakemake.output.study,
    )
