"""Reduce a sweep's base cell."""

from bio2if.loading import load_cell
from bio2if.pipeline.jobs import logged
from bio2if.reduction.storage import write_neuron
from bio2if.sweeps.point_reductions import fit_reductions

snakemake = globals()["snakemake"]

with logged(snakemake.log[0]):
    cell = load_cell(*snakemake.params.cell.values())
    reductions = fit_reductions(
        cell, snakemake.params.method, snakemake.threads, snakemake.params.vary
    )
    write_neuron(reductions.neuron, snakemake.output.neuron)
    write_neuron(reductions.portrait, snakemake.output.portrait)
