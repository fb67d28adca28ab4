"""Analyse a neuron's spiking and bursting, with its reset as the paper writes it, and held."""

from _library import running

from bio2if.errors import InputError
from bio2if.files.outputs import write_dataset
from bio2if.reduction.storage import read_neuron
from bio2if.study.paper.analyses import analyse_bursting, without_hold

snakemake = globals()["snakemake"]

with running(snakemake):
    step = snakemake.params.case["simulation"] or snakemake.params.case["data"]
    if step is None:
        raise InputError("the bursting case needs a simulation that steps from spiking to bursting")
    held = read_neuron(snakemake.input.held)
    neuron_of_file = {snakemake.output.as_written: without_hold(held), snakemake.output.held: held}
    for file, neuron in neuron_of_file.items():
        results = analyse_bursting(
            neuron, tonic_current=step["start"], bursting_current=step["stop"]
        )
        print("Spikes in a burst, of the cell and the neuron:", *results["burst_spikes"].values)
        write_dataset(results, file)
