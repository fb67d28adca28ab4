"""Analyse a batch of a sweep's points."""

from functools import partial

from bio2if.loading import load_cell
from bio2if.pipeline.jobs import logged
from bio2if.reduction.storage import read_neuron
from bio2if.sweeps.point import Reductions, measure
from bio2if.sweeps.point_reductions import fit_reductions
from bio2if.sweeps.summary import write_batch

snakemake = globals()["snakemake"]

with logged(snakemake.log[0]):
    sweep = snakemake.params.sweep
    cell = load_cell(*sweep["cell"].values())
    refit = partial(fit_reductions, method=sweep["method"], threads=snakemake.threads)
    reduction = (
        Reductions(*map(read_neuron, snakemake.input.base)).of if snakemake.input.base else refit
    )
    rows = [
        measure(cell.with_parameters(point), reduction, sweep["currents"])
        for point in snakemake.params.points
    ]
    write_batch(snakemake.params.points, rows, snakemake.output.rows)
