"""Summarise a sweep."""

from bio2if.cells.reading import read_cell
from bio2if.outputs import write_dataset, write_table
from bio2if.pipeline.jobs import logged
from bio2if.plots.style import save
from bio2if.plots.sweeps import sweep_figure
from bio2if.sweeps.plan import grid_points
from bio2if.sweeps.summary import summarise, summary_table

snakemake = globals()["snakemake"]

with logged(snakemake.log[0]):
    sweep = snakemake.params.sweep
    cell = read_cell(*sweep["cell"].values())
    points = grid_points(snakemake.params.grid)
    summary = summarise(
        cell,
        points,
        sweep["currents"],
        snakemake.input.batches,
        mode=sweep["mode"],
        method=sweep["method"],
    )
    write_dataset(summary, snakemake.output.dataset)
    write_table(summary_table(summary), snakemake.output.table)
    save(sweep_figure(summary), snakemake.output.figure, snakemake.output.pdf)
