"""The inputs and parameters of the rules in sweeps.smk."""

from functools import cache
from pathlib import Path

from bio2if.study.sweeps.plan import POINTS_PER_JOB, grid_points, id_of, plan_batches

# The time that a batch asks of a cluster: so much to start, and so much a point in each mode.
BATCH_START_MINUTES = 5
SECONDS_PER_POINT = {"keep": 10, "vary": 10, "refit": 300}


def sweep_of(wildcards):
    return settings.sweeps[wildcards.sweep]


def sweep_keys(wildcards):
    """Return what decides the results at a point, so that other points may come and go."""
    sweep = sweep_of(wildcards)
    return {"cell": cell_options(sweep.cell), **only_keys(sweep, "mode", "method", "currents")}


def sweep_cell_files(wildcards):
    return cell_files(sweep_of(wildcards).model)


def sweep_base_files(wildcards):
    """Return the files of the base neuron and of that for the portrait; none if each point is fitted."""
    sweep = sweep_of(wildcards)
    if sweep.mode == "refit":
        return []
    if sweep.base:
        neuron_of_case = f"results/cases/{sweep.base}/fitted/held.nc"
        return [neuron_of_case, neuron_of_case]
    folder = f"results/sweeps/{wildcards.sweep}"
    return [f"{folder}/base.nc", f"{folder}/base_portrait.nc"]


@cache
def sweep_batches(name):
    """Return the points of each batch, by its id."""
    sweep = settings.sweeps[name]
    size = sweep.points_per_job or POINTS_PER_JOB[sweep.mode]
    any_batch = str(rules.sweep_batch.output.rows).format(sweep=name, batch="")
    return plan_batches(grid_points(sweep.parameters), size, folder=Path(any_batch).parent)


def batch_files(wildcards):
    batch_ids = sorted(sweep_batches(wildcards.sweep))
    return expand(rules.sweep_batch.output.rows, sweep=wildcards.sweep, batch=batch_ids)


def batch_points(wildcards):
    return sweep_batches(wildcards.sweep)[wildcards.batch]


def batch_minutes(wildcards, attempt):
    seconds = len(batch_points(wildcards)) * SECONDS_PER_POINT[sweep_of(wildcards).mode]
    return attempt * (BATCH_START_MINUTES + seconds // 60)


def refit_points(wildcards):
    """Return the points of `refit_at`, by their ids."""
    return {id_of(point): point for point in sweep_of(wildcards).refit_at}


def refit_files(wildcards):
    return expand(rules.sweep_refit.output.table, sweep=wildcards.sweep, point=refit_points(wildcards))


def sweep_results(name):
    """Return the files of a sweep that a report shows or links to."""
    summary = rules.sweep_summary.output
    files = [summary.table, summary.figure, summary.settings]
    if settings.sweeps[name].refit_at:
        files.append(rules.sweep_refit_cost.output.table)
    return expand(files, sweep=name)


def sweep_caption_config(names):
    """Return what the reports and their captions need of these sweeps."""
    return {"sweeps": {name: only_keys(settings.sweeps[name], "model", "mode", "refit_at") for name in names}}
