"""`reduce`: from a cell to a scored reduced neuron, with nothing to tune."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from typing import Literal

import numpy as np
from threadpoolctl import threadpool_limits

from bio2if.cells.cell import Cell
from bio2if.cells.equations import state_names
from bio2if.errors import InputError, ReductionError, finite, unknown, whole
from bio2if.fast.fit import fast_form
from bio2if.fast.visits import Operating
from bio2if.fitting.data.filters import filter_rows, filter_trace
from bio2if.fitting.data.input_ranges import survey
from bio2if.fitting.paper_method.search import search_paper
from bio2if.fitting.refined.search import search_refined
from bio2if.fitting.refined.training import Training, collect
from bio2if.fitting.scoring.choice import Search
from bio2if.fitting.scoring.scorecard import final_trial, scorecard
from bio2if.fitting.scoring.unseen_inputs import validation
from bio2if.fitting.scoring.verdict import fast_form_holds
from bio2if.limits import MAX_TIMESCALES
from bio2if.progress import progress_bar
from bio2if.reduction.neuron import ReducedNeuron
from bio2if.reduction.structure import PRECOMPENSATIONS, Precompensation
from bio2if.threads import available_threads

Method = Literal["refined", "paper"]
Progress = Callable[[str, float], None]
"""Receives the name of the stage that starts, and the fraction of the work that is done."""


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
    fast: bool = True,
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
    fast
        False leaves the fast form unscored, and unfitted until it is first needed.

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
        if method == "paper" and found.excitability.type == "III":
            raise ReductionError(
                f"{cell.name} fires only phasically, and the paper's fit needs steady firing; "
                "use the refined method"
            )
        report("Simulating training data", 0.05)
        trial = pool.submit(validation, found, seed)
        training = collect(found, seed, V_max, spike_duration)
        test = pool.submit(final_trial, found, seed)
        forms: tuple[Precompensation, ...] = (
            (precompensation,) if precompensation else ("none", "full")
        )
        job = Search(trial.result(), counts, forms, spike_duration, seed, pool, report)
        neuron = (
            search_refined(job, training)
            if method == "refined"
            else search_paper(job, training.shape.V_max, lower_too=V_max is None)
        )
        report("Fitting the fast form", 0.84)
        neuron = replace(neuron, ranges=_ranges(neuron, training, voltage_range))
        where = Operating(found.first, found.span, found.noise)
        form = fast_form(neuron, where=where) if fast else None
        report("Scoring on unseen currents", 0.92)
        card = scorecard(neuron, test.result(), method, form).assign_attrs(seed=seed)
        report("Done", 1.0)
    neuron = replace(neuron, scorecard=card)
    if form is not None:
        neuron.fast_forms[()] = replace(form, trusted=fast_form_holds(card))
    return neuron


@contextmanager
def _reporter(progress: Progress | bool) -> Iterator[Progress]:
    if callable(progress):
        yield progress
    elif progress:
        with progress_bar() as report:
            yield report
    else:
        yield lambda _stage, _done: None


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
