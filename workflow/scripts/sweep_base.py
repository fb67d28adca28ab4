"""Reduce a sweep's base cell."""

from _library import running

from bio2if.loading import load_cell
from bio2if.study.sweeps.base_files import write_reductions
from bio2if.study.sweeps.point_reductions import fit_reductions

snakemake = globals()["snakemake"]

with running(snakemake):
    params = snakemake.params
    cell = load_cell(**params.cell)
    reductions = fit_reductions(cell, params.method, snakemake.threads, vary=params.vary)
    print(f"{reductions.neuron.structure.summary()}; status: {reductions.status}")
    write_reductions(reductions, snakemake.output.neuron, snakemake.output.portrait)
