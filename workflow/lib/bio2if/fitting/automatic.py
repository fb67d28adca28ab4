"""`reduce`: from a cell to a scored reduced neuron, with nothing to tune."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import product
from typing import Literal

import numpy as np
from threadpoolctl import threadpool_limits

from bio2if.cells.cell import Cell
from bio2if.errors import InputError, ReductionError, finite, unknown, whole
from bio2if.fitting import paper, refine
from bio2if.fitting.assessment import Trial, validation
from bio2if.fitting.filters import filter_rows, filter_trace
from bio2if.fitting.polish import polish
from bio2if.fitting.scorecard import final_trial, scorecard
from bio2if.fitting.starts import closed_form_fit, time_constant_guesses
from bio2if.fitting.survey import survey
from bio2if.fitting.training import Training, collect
from bio2if.limits import MAX_TIMESCALES
from bio2if.reduction.neuron import ReducedNeuron
from bio2if.reduction.structure import PRECOMPENSATIONS, Precompensation
from bio2if.threads import available_threads

Method = Literal["refined", "paper"]
Progress = Callable[[str, float], None]
"""Receives the name of the stage that starts, and the fraction of the work that is done."""

_SIMPLER = 0.004  # the merit that one timescale fewer is worth
_EARLIER = 7.0  # mV below the surveyed V_max at which the paper's method is tried too
_HOPELESS = 1.7  # a start whose error is this many times the best is not pursued


@dataclass(frozen=True)
class _Job:
    training: Training
    trial: Trial
    timescales: tuple[int, ...]
    precompensations: tuple[Precompensation, ...]
    seed: int
    pool: Executor
    progress: Progress


def reduce(
    cell: Cell,
    method: Method = "refined",
    timescales: int | None = None,
    *,
    V_max: float | None = None,
    spike_duration: float | None = None,
    precompensation: Precompensation | None = None,
    operating_range: tuple[float, float] | None = None,
    voltage_range: tuple[float, float] | None = None,
    seed: int = 0,
    threads: int | None = None,
    progress: Progress | bool = False,
) -> ReducedNeuron:
    """Reduce a cell. Whatever is left at None is found from the cell itself.

    Parameters
    ----------
    method
        "refined", or "paper" for the paper's residual-current fit of its closed form.
    timescales
        The number of variables, 2 to 4.
    operating_range
        The lowest and highest constant current that the neuron is fitted for, in µA/cm².
    voltage_range
        The voltages that its grids and tables cover, in mV.
    seed
        The same seed gives the same neuron, on any number of `threads`.
    progress
        True shows a progress bar; a function receives each stage and the fraction done.

    Returns
    -------
    ReducedNeuron
        With its `scorecard`.

    Raises
    ------
    ReductionError
        If the cell does not spike.
    """
    if not isinstance(cell, Cell):
        raise InputError(f"reduce takes a biophysical cell from bio2if.load, not {cell!r}")
    if method not in ("refined", "paper"):
        raise InputError(unknown("method", method, ("refined", "paper")))
    if precompensation not in (None, *PRECOMPENSATIONS):
        raise InputError(unknown("precompensation", precompensation, PRECOMPENSATIONS))
    counts: tuple[int, ...] = (2, 3) if method == "paper" else (2, 3, 4)
    if timescales is not None:
        counts = (whole("timescales", timescales, 2, MAX_TIMESCALES),)
    if V_max is not None and finite("V_max", V_max) > cell.spike_threshold:
        raise InputError(
            f"V_max must not lie above the spike threshold, {cell.spike_threshold:g} mV"
        )
    if spike_duration is not None:
        finite("spike_duration", spike_duration, least=0)
    if voltage_range is not None:
        finite(
            "voltage_range's end", voltage_range[1], above=finite("voltage_range", voltage_range[0])
        )
    seed = whole("seed", seed, 0)
    workers = min(available_threads(), 4) if threads is None else whole("threads", threads, 1)

    with _reporter(progress) as report, threadpool_limits(1), ThreadPoolExecutor(workers) as pool:
        report("Surveying the cell", 0.0)
        found = survey(cell, operating_range)
        report("Simulating training data", 0.05)
        trial = pool.submit(validation, found, seed)
        training = collect(found, seed, V_max, spike_duration)
        test = pool.submit(final_trial, found, seed)
        forms: tuple[Precompensation, ...] = (
            (precompensation,) if precompensation else ("none", "full")
        )
        job = _Job(training, trial.result(), counts, forms, seed, pool, report)
        neuron = (
            _refined(job, spike_duration)
            if method == "refined"
            else _paper(job, V_max, spike_duration)
        )
        report("Scoring on unseen currents", 0.9)
        card = scorecard(neuron, test.result(), method).assign_attrs(seed=seed)
        report("Done", 1.0)
    return replace(neuron, ranges=_ranges(neuron, training, voltage_range), scorecard=card)


@contextmanager
def _reporter(progress: Progress | bool) -> Iterator[Progress]:
    if callable(progress):
        yield progress
    elif progress:
        from bio2if.terminal import progress_bar

        with progress_bar() as report:
            yield report
    else:
        yield lambda _stage, _done: None


def _refined(job: _Job, spike_duration: float | None) -> ReducedNeuron:
    training, seed = job.training, job.seed
    starts = [
        (tau, form)
        for count in job.timescales
        for k, tau in enumerate(time_constant_guesses(training, count))
        # Fewer timescales than the most get half of the starts.
        for form in (
            job.precompensations
            if count == job.timescales[-1]
            else [job.precompensations[k % len(job.precompensations)]]
        )
    ]

    def explore(k: int) -> refine.Fit:
        rng = np.random.default_rng([seed, 7, k])
        fit = refine.begin(closed_form_fit(training, *starts[k], rng), training, rng)
        return refine.fit_currents(fit, training, 2500, 10, seed)

    def finish(fit: refine.Fit) -> ReducedNeuron:
        fit = refine.fit_currents(fit, training, 8000, 20, seed)
        return _held(refine.fit_voltage(fit, training, 10, seed).neuron, spike_duration)

    job.progress("Trying time constants", 0.12)
    fits = sorted(job.pool.map(explore, range(len(starts))), key=lambda fit: fit.error)
    leaders = {fit.neuron.structure.timescales: fit for fit in reversed(fits)}
    others = [
        f for f in leaders.values() if f is not fits[0] and f.error < _HOPELESS * fits[0].error
    ]
    finalists = [*others, *(fit for fit in fits if all(fit is not other for other in others))]
    # A large cell gets two finalists, and so takes little longer than a small one with four.
    size = len(training.survey.cell.channels)
    finalists = finalists[:4] if size <= 7 else fits[:2]
    job.progress(f"Refining {len(finalists)} candidates", 0.3)
    return _choose(job, list(job.pool.map(finish, finalists)), adjust=True)


def _paper(job: _Job, V_max: float | None, spike_duration: float | None) -> ReducedNeuron:
    job.progress("Fitting the residual current", 0.2)
    found, certain = job.training.survey, job.training.shape.V_max
    residuals = [paper.automatic_residual(found, certain)]
    if V_max is None:  # its reset is to V_max itself, and may fire again unless that lies lower
        with suppress(ReductionError):
            residuals.append(paper.automatic_residual(found, certain - _EARLIER))
    # With two timescales, pre-compensation hardly changes anything.
    forms = [
        (n, form) for n in job.timescales for form in job.precompensations[: 1 if n == 2 else None]
    ]

    def fit(choice: tuple[paper.ResidualCurrent, tuple[int, Precompensation]]) -> ReducedNeuron:
        return _held(paper.fitted_neuron(choice[0], *choice[1]), spike_duration)

    return _choose(job, list(job.pool.map(fit, product(residuals, forms))), adjust=False)


def _held(neuron: ReducedNeuron, spike_duration: float | None) -> ReducedNeuron:
    if spike_duration is None:
        return neuron
    return neuron.with_structure(spike_duration=float(spike_duration))


def _choose(job: _Job, neurons: list[ReducedNeuron], adjust: bool) -> ReducedNeuron:
    job.progress("Choosing on validation data", 0.78)
    trial = job.trial
    responses = list(job.pool.map(trial.respond, neurons))
    merits = [
        trial.merit(r) - _SIMPLER * n.structure.timescales
        for n, r in zip(neurons, responses, strict=True)
    ]
    if not np.isfinite(merits).any():
        raise ReductionError(f"{job.training.survey.cell.name} cannot be reduced: every fit failed")
    best = int(np.nanargmax(merits))
    neuron = neurons[best]
    if (
        adjust
        and (polished := polish(neuron, trial, responses[best].firing, job.pool.map)) is not neuron
    ):
        return (
            polished
            if trial.merit(trial.respond(polished)) > trial.merit(responses[best]) - 0.01
            else neuron
        )
    return neuron


def _ranges(
    neuron: ReducedNeuron, training: Training, given: tuple[float, float] | None
) -> tuple[tuple[float, float], ...]:
    """Return the range of each voltage in the training data, with a margin."""
    s = neuron.structure
    z, _ = filter_trace(training.noisy.trace, filter_rows(s), s.V_max)
    low = np.minimum(z.min(axis=0), neuron.initial_voltage) - 10.0
    high = z.max(axis=0) + 10.0
    if given is not None:
        low[:], high = given[0], np.maximum(high, given[1])
    high[0] = s.V_max
    return tuple(zip(low.tolist(), high.tolist(), strict=True))
