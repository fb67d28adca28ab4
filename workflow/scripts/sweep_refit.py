"""Measure one point with the sweep's base neuron, and again with a new fit."""

from functools import partial

from _library import running

from bio2if.files.outputs import write_table
from bio2if.loading import load_cell
from bio2if.study.sweeps.base_files import read_reductions
from bio2if.study.sweeps.point import measure_point
from bio2if.study.sweeps.point_reductions import fit_reductions
from bio2if.study.sweeps.summary import refit_table

snakemake = globals()["snakemake"]

with running(snakemake):
    sweep = snakemake.params.sweep
    point = snakemake.params.point
    cell = load_cell(**sweep["cell"]).with_parameters(point)
    base = read_reductions(*snakemake.input.base)
    refit = partial(fit_reductions, method=sweep["method"], threads=snakemake.threads)
    in_mode = measure_point(cell, base.of, currents=[])
    refitted = measure_point(cell, refit, currents=[])
    write_table(refit_table(point, sweep["mode"], in_mode, refitted), snakemake.output.table)
