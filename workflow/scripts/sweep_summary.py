"""Gather a sweep's batches into its datasets, table and figure."""

from _library import running

from bio2if.cells.reading import read_cell
from bio2if.files.outputs import write_dataset, write_table
from bio2if.plots.style import save
from bio2if.plots.sweeps import sweep_figure
from bio2if.study.pipeline.jobs import warn
from bio2if.study.sweeps.plan import grid_points
from bio2if.study.sweeps.summary import along_parameters, gather_rows, read_batches, summary_table

snakemake = globals()["snakemake"]

with running(snakemake):
    sweep = snakemake.params.sweep
    points = grid_points(dict(snakemake.params.grid))
    summary = gather_rows(
        read_cell(**sweep["cell"]),
        points,
        currents=sweep["currents"],
        rows=read_batches(snakemake.input.batches),
        mode=sweep["mode"],
        method=sweep["method"],
    )
    write_dataset(summary, snakemake.output.dataset)
    write_dataset(along_parameters(summary), snakemake.output.settings)
    problems = [status for status in summary["status"].values if status != "ok"]
    if problems:
        warn(
            f"the sweep {snakemake.wildcards.sweep} has a status at {len(problems)} of "
            f"{len(points)} points, first: {problems[0]}"
        )
    write_table(summary_table(summary), snakemake.output.table)
    save(sweep_figure(summary), snakemake.output.figure, snakemake.output.pdf)
