"""Measure one point with the kept and with a refitted structure."""

from functools import partial

from _library import running

from bio2if.files.outputs import write_table
from bio2if.loading import load_cell
from bio2if.study.sweeps.base_files import read_reductions
from bio2if.study.sweeps.point import measure
from bio2if.study.sweeps.point_reductions import fit_reductions
from bio2if.study.sweeps.summary import mode_costs

snakemake = globals()["snakemake"]

with running(snakemake):
    sweep = snakemake.params.sweep
    cell = load_cell(**sweep["cell"])
    cell = cell.with_parameters(snakemake.params.point)
    kept = measure(cell, read_reductions(*snakemake.input.base).of, [])
    refitted = measure(
        cell, partial(fit_reductions, method=sweep["method"], threads=snakemake.threads), []
    )
    write_table(
        mode_costs(snakemake.params.point, kept, refitted, sweep["mode"]), snakemake.output.table
    )
