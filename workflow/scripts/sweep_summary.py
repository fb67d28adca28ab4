"""Summarise a sweep."""

from _library import running

from bio2if.cells.reading import read_cell
from bio2if.files.outputs import write_dataset, write_table
from bio2if.plots.style import save
from bio2if.plots.sweeps import sweep_figure
from bio2if.study.pipeline.jobs import warn
from bio2if.study.sweeps.plan import grid_points
from bio2if.study.sweeps.summary import along_parameters, summarise, summary_table

snakemake = globals()["snakemake"]

with running(snakemake):
    sweep = snakemake.params.sweep
    cell = read_cell(**sweep["cell"])
    points = grid_points(dict(snakemake.params.grid))
    summary = summarise(
        cell,
        points,
        sweep["currents"],
        snakemake.input.batches,
        mode=sweep["mode"],
        method=sweep["method"],
    )
    write_dataset(summary, snakemake.output.dataset)
    write_dataset(along_parameters(summary), snakemake.output.settings)
    if len(doubtful := [text for text in summary["status"].values if text != "ok"]):
        warn(
            f"the sweep {snakemake.wildcards.sweep} has a status at {len(doubtful)} of "
            f"{len(points)} points, first: {doubtful[0]}"
        )
    write_table(summary_table(summary), snakemake.output.table)
    save(sweep_figure(summary), snakemake.output.figure, snakemake.output.pdf)
