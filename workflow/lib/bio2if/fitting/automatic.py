"""`reduce`: from a cell to a scored reduced neuron, with nothing to tune."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import product
from typing import Literal, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from bio2if.cells.cell import Cell
from bio2if.cells.equations import state_names
from bio2if.errors import InputError, ReductionError, finite, unknown, whole
from bio2if.fast.fit import fast_form
from bio2if.fast.visits import Operating
from bio2if.fitting import paper, refine
from bio2if.fitting.assessment import Responses, Trial, validation
from bio2if.fitting.filters import filter_rows, filter_trace
from bio2if.fitting.polish import polish
from bio2if.fitting.scorecard import fast_form_holds, final_trial, scorecard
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

_AS_WELL = 0.02  # merits closer than this tie: it is about twice their error on validation data
_SECOND_CHANCE = 0.06  # fewer variables that trail by less than this get more finalists
_NEARLY = 0.9  # past this merit, more variables get fewer finalists
_MANY_CHANNELS = 7  # a larger cell has two finalists in all, which bounds its time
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


class _Candidate(NamedTuple):
    neuron: ReducedNeuron
    responses: Responses
    merit: float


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
        The number of variables, 2 to 4. By default the fewest that score as well as any, and no
        more than the cell has.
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
    most = min(3 if method == "paper" else MAX_TIMESCALES, max(len(state_names(cell)), 2))
    counts = tuple(range(2, most + 1))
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
        report("Fitting the fast form", 0.84)
        neuron = replace(neuron, ranges=_ranges(neuron, training, voltage_range))
        form = fast_form(neuron, where=Operating(found.first, found.span, found.noise))
        report("Scoring on unseen currents", 0.92)
        card = scorecard(neuron, test.result(), method, form).assign_attrs(seed=seed)
        report("Done", 1.0)
    neuron = replace(neuron, scorecard=card)
    neuron.fast_forms[()] = replace(form, trusted=fast_form_holds(card))
    return neuron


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
        for tau in time_constant_guesses(training, count)
        for form in job.precompensations[: 1 if count == 2 < job.timescales[-1] else None]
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
    large = len(training.survey.cell.channels) > _MANY_CHANNELS
    hopeful = fits[:2] if large else [f for f in fits if f.error < _HOPELESS * fits[0].error]
    candidates: list[_Candidate] = []

    def best(count: int) -> float:
        own = (one.merit for one in candidates if one.neuron.structure.timescales <= count)
        return max(own, default=-np.inf)

    def pursue(among: list[refine.Fit], count: int, first: int, last: int) -> None:
        own = [fit for fit in among if fit.timescales == count][first:last]
        candidates.extend(job.pool.map(lambda fit: _judged(job.trial, finish(fit)), own))

    most = job.timescales[-1]
    for count in job.timescales:
        if best(count) <= 1 - _AS_WELL:
            job.progress(f"Refining {count} variables", 0.3 + 0.15 * (count - 2))
            thorough = count == most and not large
            finalists = 4 if thorough and best(count) < _NEARLY else 2
            pursue(fits if thorough else hopeful, count, 0, finalists)
    if _AS_WELL < best(most) - best(most - 1) < _SECOND_CHANCE:
        pursue(hopeful, most - 1, 2, 4)
    return _choose(job, candidates, adjust=True)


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

    judged = job.pool.map(lambda one: _judged(job.trial, fit(one)), product(residuals, forms))
    return _choose(job, list(judged), adjust=False)


def _held(neuron: ReducedNeuron, spike_duration: float | None) -> ReducedNeuron:
    if spike_duration is None:
        return neuron
    return neuron.with_structure(spike_duration=float(spike_duration))


def _judged(trial: Trial, neuron: ReducedNeuron) -> _Candidate:
    responses = trial.respond(neuron)
    return _Candidate(neuron, responses, trial.merit(responses))


def _choose(job: _Job, candidates: list[_Candidate], adjust: bool) -> ReducedNeuron:
    """Return the best of the candidates that tie with the best and have the fewest variables."""
    job.progress("Choosing on validation data", 0.78)
    least = max(one.merit for one in candidates) - _AS_WELL
    chosen = min(
        (one for one in candidates if one.merit >= least),
        key=lambda one: (one.neuron.structure.timescales, -one.merit),
    )
    if not adjust:
        return chosen.neuron
    polished = polish(chosen.neuron, job.trial, chosen.responses.firing, job.pool.map)
    if polished is chosen.neuron or _judged(job.trial, polished).merit > chosen.merit - 0.01:
        return polished
    return chosen.neuron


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
