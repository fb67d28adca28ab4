"""Reduce a sweep's base cell."""

from _library import running

from bio2if.loading import load_cell
from bio2if.study.sweeps.base_files import write_reductions
from bio2if.study.sweeps.point_reductions import fit_reductions

snakemake = globals()["snakemake"]

with running(snakemake):
    cell = load_cell(**snakemake.params.cell)
    reductions = fit_reductions(
        cell, snakemake.params.method, snakemake.threads, snakemake.params.vary
    )
    print(f"{reductions.neuron.structure.summary()}; status: {reductions.doubts}")
    write_reductions(reductions, snakemake.output.neuron, snakemake.output.portrait)
