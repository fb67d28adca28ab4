"""Find the structural parameters from which a case's fit starts."""

from _library import running

from bio2if.files.netcdf import read_dataset
from bio2if.files.outputs import write_dataset
from bio2if.loading import load_cell
from bio2if.reduction.storage import write_neuron
from bio2if.study.paper.case_stages import initialise_neuron

snakemake = globals()["snakemake"]

with running(snakemake):
    V_max = read_dataset(snakemake.input.data).attrs["V_max"]
    cell = load_cell(**snakemake.params.cell)
    neuron, hankel = initialise_neuron(cell, V_max, **snakemake.params.case)
    largest_singular_values = hankel["singular_value"].values[:6]
    print("Time constants (ms):", *(f"{tau:.3g}" for tau in neuron.structure.tau))
    print("Hankel singular values:", *(f"{value:.2g}" for value in largest_singular_values))
    write_neuron(neuron, snakemake.output.neuron)
    write_dataset(hankel, snakemake.output.hankel)
