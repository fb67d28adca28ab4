"""Initialise a case's structural parameters."""

from _library import running

from bio2if.files.netcdf import read_arrays
from bio2if.files.outputs import write_dataset
from bio2if.loading import load_cell
from bio2if.reduction.storage import write_neuron
from bio2if.study.paper.case_stages import initialised

snakemake = globals()["snakemake"]

with running(snakemake):
    V_max = read_arrays(snakemake.input.data).attrs["V_max"]
    neuron, hankel = initialised(load_cell(**snakemake.params.cell), V_max, **snakemake.params.case)
    print("Time constants (ms):", *(f"{tau:.3g}" for tau in neuron.structure.tau))
    print("Hankel singular values:", *(f"{x:.2g}" for x in hankel["singular_value"].values[:6]))
    write_neuron(neuron, snakemake.output.neuron)
    write_dataset(hankel, snakemake.output.hankel)
