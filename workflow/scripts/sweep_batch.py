"""Measure a batch of a sweep's points."""

from functools import partial

from _library import running

from bio2if.loading import load_cell
from bio2if.study.sweeps.base_files import read_reductions
from bio2if.study.sweeps.point import measure_point
from bio2if.study.sweeps.point_reductions import fit_reductions
from bio2if.study.sweeps.summary import write_batch

snakemake = globals()["snakemake"]

with running(snakemake):
    sweep = snakemake.params.sweep
    cell = load_cell(**sweep["cell"])
    refit = partial(fit_reductions, method=sweep["method"], threads=snakemake.threads)
    reduction = refit if sweep["mode"] == "refit" else read_reductions(*snakemake.input.base).of
    rows = []
    for point in snakemake.params.points:
        row = measure_point(cell.with_parameters(point), reduction, sweep["currents"])
        print(point, row["status"].value)
        rows.append(row)
    write_batch(snakemake.params.points, rows, snakemake.output.rows)
