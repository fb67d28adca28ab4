"""Gather a case's settings into one dataset, one table and one figure."""

import shutil

from _library import running

from bio2if.cells.reading import read_cell
from bio2if.files.outputs import atomic_write, write_dataset, write_table
from bio2if.plots.style import save
from bio2if.study.paper.case_overview import draw_case_overview
from bio2if.study.paper.case_summary import SETTING_STAGES, SettingResults, case_dataset, case_table
from bio2if.study.pipeline.jobs import warn
from bio2if.study.pipeline.study_tables import fit_warnings, read_rows

snakemake = globals()["snakemake"]

with running(snakemake):
    case = snakemake.params.case
    output = snakemake.output
    cell = read_cell(**case["cell"])
    points = [dict(point) for point in case["points"]]

    # Each input lists a file for each point's fit, and then for any published parameters.
    settings = []
    for index in range(len(snakemake.input.held)):
        point = points[index % len(points)]
        files = {stage: snakemake.input[stage][index] for stage in SETTING_STAGES}
        settings.append(SettingResults(point, cell.with_parameters(point), files))
    fitted = settings[: len(points)]
    published = settings[len(points) :]

    dataset = case_dataset(cell, fitted, case["title"])
    write_dataset(dataset, output.dataset)
    listed_columns = dataset.attrs["swept"].split()
    table = case_table(snakemake.wildcards.name, listed_columns, published + fitted)
    write_table(table, output.table)
    save(draw_case_overview(case["title"], fitted), output.figure, output.pdf)
    with atomic_write(output.gallery) as temporary:
        shutil.copyfile(output.figure, temporary)

    with_neuron = sum(setting.has_neuron for setting in fitted)
    print(f"{with_neuron} of {len(fitted)} settings have a neuron")
    for warning in fit_warnings(read_rows(output.table)):
        warn(warning)
