"""Gather a case's settings."""

import shutil

from _library import running

from bio2if.cells.reading import read_cell
from bio2if.files.outputs import atomic, write_dataset, write_table
from bio2if.plots.style import save
from bio2if.study.paper.case_overview import case_overview
from bio2if.study.paper.case_summary import STAGES, Setting, case_dataset, case_table
from bio2if.study.pipeline.jobs import warn
from bio2if.study.pipeline.study_tables import doubts, read_rows

snakemake = globals()["snakemake"]

with running(snakemake):
    case, files = snakemake.params.case, snakemake.output
    cell, points = read_cell(**case["cell"]), [dict(point) for point in case["points"]]
    stages = [
        dict(zip(STAGES, own, strict=True))
        for own in zip(*map(snakemake.input.get, STAGES), strict=True)
    ]
    # Any published parameters come last.
    settings = [
        Setting(p, cell.with_parameters(p), own) for p, own in zip(points * 2, stages, strict=False)
    ]
    fitted, published = settings[: len(points)], settings[len(points) :]
    dataset = case_dataset(cell, fitted, title=case["title"])
    write_dataset(dataset, files.dataset)
    labels = dataset.attrs["swept"].split()
    write_table(case_table(snakemake.wildcards.name, labels, published + fitted), files.table)
    save(case_overview(case["title"], fitted), files.figure, files.pdf)
    with atomic(files.gallery) as temporary:
        shutil.copyfile(files.figure, temporary)
    print(f"{sum(one.fitted for one in fitted)} of {len(fitted)} settings have a neuron")
    for doubt in doubts(read_rows(files.table)):
        warn(doubt)
