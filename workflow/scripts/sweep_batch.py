"""Analyse a batch of a sweep's points."""

from functools import partial

from _library import running

from bio2if.loading import load_cell
from bio2if.study.sweeps.base_files import read_reductions
from bio2if.study.sweeps.point import measure
from bio2if.study.sweeps.point_reductions import fit_reductions
from bio2if.study.sweeps.summary import write_batch

snakemake = globals()["snakemake"]

with running(snakemake):
    sweep = snakemake.params.sweep
    cell = load_cell(**sweep["cell"])
    refit = partial(fit_reductions, method=sweep["method"], threads=snakemake.threads)
    reduction = read_reductions(*snakemake.input.base).of if snakemake.input.base else refit
    rows = [
        measure(cell.with_parameters(point), reduction, sweep["currents"])
        for point in snakemake.params.points
    ]
    for point, row in zip(snakemake.params.points, rows, strict=True):
        print(point, row["status"][0])
    write_batch(snakemake.params.points, rows, snakemake.output.rows)
