"""Tabulate a neuron's I_ion."""

from _library import running

from bio2if.files.outputs import write_dataset
from bio2if.reduction.storage import read_neuron

snakemake = globals()["snakemake"]

with running(snakemake):
    grid = read_neuron(snakemake.input.neuron).grid()
    I_ion = grid["I_ion"].values
    print(f"I_ion on {I_ion.shape} points runs from {I_ion.min():.4g} to {I_ion.max():.4g} µA/cm²")
    write_dataset(grid, snakemake.output.grid)
