"""`reduce`: from a cell to a scored neuron, with nothing to tune."""

from collections.abc import Iterator, Mapping
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any

import xarray as xr
from threadpoolctl import threadpool_limits

from bio2if import tuning
from bio2if.cells.cell import Cell
from bio2if.errors import InputError
from bio2if.importing.whole import NeuronModel, is_live_section
from bio2if.methods.choosing import fit_and_select
from bio2if.methods.job import ReductionJob, Selection
from bio2if.reduction.fitted import Fitted
from bio2if.reduction.neuron import Neuron
from bio2if.reduction.structure import Precompensation
from bio2if.runtime.progress import Reporter, progress_bar
from bio2if.runtime.threads import stoppable_pool
from bio2if.scoring.checks import fast_form_holds
from bio2if.scoring.scorecard import scorecard
from bio2if.scoring.size_comparison import comparison_entries
from bio2if.scoring.spike_times import CURRENTS
from bio2if.scoring.test_set import Responses, TargetTestSet, entries_across_settings
from bio2if.targets.options import Choose, KineticsOption, Method, Options
from bio2if.targets.settings import SCORED
from bio2if.targets.survey import surveyed
from bio2if.targets.target import Entries, Target

_COSTLY_SCORED_SETTINGS = 3  # of a whole cell, however many parameters vary


def reduce(
    cell: Any,
    method: Method = "refined",
    timescales: int | None = None,
    *,
    vary: Mapping[str, tuple[float, float]] | None = None,
    choose: Choose = "good",
    kinetics: KineticsOption | None = None,
    V_max: float | None = None,
    spike_duration: float | None = None,
    precompensation: Precompensation | None = None,
    operating_range: tuple[float, float] | None = None,
    voltage_range: tuple[float, float] | None = None,
    seed: int = 0,
    threads: int | None = None,
    progress: Reporter | bool = False,
    fast: bool = True,
) -> Any:
    """Reduce a cell to a neuron with its `scorecard`. What is left at None is found from the cell.

    Parameters
    ----------
    cell
        From `bio2if.load`; or a `bio2if.NeuronModel`, or a live NEURON section or segment, which
        stays as it is. One that is not a single translatable compartment is fitted to its traces.
    method
        "refined", or "paper" for the paper's residual-current fit of its closed form.
    timescales
        The number of variables: 2 to 4 with filters, and else up to the cell's states.
    vary
        Parameters that one neuron must hold for, each with its lowest and highest value.
    choose
        Take the smallest neuron that is "good", "fair" or has the right "pattern", or the "best".
    kinetics
        "nonlinear" for the cell's own gates and pools, or "linear" for filters of V. By default
        nonlinear, unless the cell does not allow that.
    V_max, spike_duration
        The mV at which a spike is cut, and the ms for which the reset is then held.
    precompensation
        "none", "simple" or "full", for linear filters; see `bio2if.identify`.
    operating_range, voltage_range
        The lowest and highest constant current to fit, in µA/cm², and voltage to tabulate, in mV.
    seed, threads
        A seed gives the same neuron on any number of threads; by default there are up to four.
    progress
        True shows a progress bar; a function receives each stage and the fraction done.
    fast
        False leaves the fast form unscored, and unfitted until it is first needed.

    Returns
    -------
    Neuron
        Or it raises `ReductionError`, if the cell does not spike.

    Examples
    --------
    >>> import bio2if
    >>> cell = bio2if.load("connor_stevens")
    >>> reduce(cell, "paper", timescales=2, fast=False).scorecard["type_reduced"].item()
    'I'
    """
    options = _checked_options(**locals())
    with _workspace(options.threads, progress) as (pool, report):
        with surveyed(cell, options, pool, report) as survey:
            job: ReductionJob[Target] = ReductionJob(survey, options, pool, report)
            selection = fit_and_select(job)
            neuron = _with_scorecard(selection, job)
        report("Done", 1.0)
    return neuron


def _checked_options(cell: Any, progress: object, **options: Any) -> Options:
    if not (isinstance(cell, Cell | NeuronModel) or is_live_section(cell)):
        raise InputError(
            "reduce takes a biophysical cell from bio2if.load, a NEURON section or a "
            f"bio2if.NeuronModel, not {cell!r}"
        )
    return Options.checked(**options)


@contextmanager
def _workspace(threads: int, progress: Reporter | bool) -> Iterator[tuple[Executor, Reporter]]:
    """Yield a pool of threads, and a reporter whose fraction never falls."""
    furthest = 0.0
    with ExitStack() as stack:
        show = progress
        if progress and not callable(progress):
            show = stack.enter_context(progress_bar())

        def report(stage: str, done: float) -> None:
            nonlocal furthest
            furthest = max(furthest, done)
            if callable(show):
                show(stage, furthest)

        stack.enter_context(threadpool_limits(1))  # the pool has all the threads that were allowed
        yield stack.enter_context(stoppable_pool(threads)), report


def _with_scorecard(selection: Selection, job: ReductionJob[Target]) -> Neuron:
    """Return the selected neuron with its fast form, its scorecard and its fitted inputs."""
    job.report("Fitting the fast form", 0.84)
    neuron, form = job.finished(selection.neuron)

    job.report("Scoring on unseen currents", 0.92)
    entries = _scores_across_settings(neuron, job)
    if selection.selected is not None:
        entries |= comparison_entries(selection.candidates, selection.selected, form)
    card = scorecard(neuron, job.test_set, selection.method, form, entries)
    card = card.assign_attrs(seed=job.options.seed)
    if selection.doubts:
        doubts = "; ".join(selection.doubts)
        reasons = f"{card.attrs['reasons']} {doubts[0].upper()}{doubts[1:]}."
        card = card.assign_attrs(doubts=doubts, reasons=reasons)

    fitted = _fitted_inputs(card, selection, job)
    neuron = replace(neuron, scorecard=card, fitted=fitted)  # type: ignore[call-arg]
    if form is not None:
        neuron.fast_forms[()] = replace(form, trusted=fast_form_holds(card))
    return neuron


def _scores_across_settings(neuron: Neuron, job: ReductionJob[Target]) -> Entries:
    """Score a neuron at settings of the varied parameters that neither fit nor selection saw."""
    settings = job.survey.settings
    if not settings.ranges:
        return {}

    def result_at(target: Target) -> tuple[TargetTestSet, Responses]:
        share = tuning.SETTING_DURATION_SHARE
        test_set = TargetTestSet.for_scorecard(target, job.options.seed, share)
        responses = test_set.respond(neuron.with_parameters(target.parameters))
        responses.spike_times.first_runs(CURRENTS)  # here, while the settings run side by side
        return test_set, responses

    count = settings.count(tuning.SCORED_SETTINGS)
    if job.target.is_costly:
        count = _COSTLY_SCORED_SETTINGS
    targets = sorted(settings.sample(count, SCORED), key=settings.values)
    if not targets:
        return {}
    entries = entries_across_settings(list(settings.map(result_at, targets)))
    for name in settings.ranges:
        values = [target.parameters[name] for target in targets]
        entries[f"setting_{name}"] = ("setting",), values, job.target.units_of(name)
    return entries


def _fitted_inputs(card: xr.Dataset, selection: Selection, job: ReductionJob[Target]) -> Fitted:
    """Return the inputs and parameters beyond which the neuron will warn."""
    fitted = replace(Fitted.of(card, job.target.parameters), **selection.trained_inputs)
    if not job.options.vary:
        return fitted
    table = job.survey.settings.table([job.target, *job.survey.across_ranges])
    # The current that blocks the cell was measured at one setting only.
    return replace(fitted, step_block=float("inf"), settings=table)
