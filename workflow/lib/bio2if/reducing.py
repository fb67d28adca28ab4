"""`reduce`: from a cell to a scored reduced neuron, with nothing to tune."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace
from functools import cache
from typing import Any, Literal

import numpy as np
from threadpoolctl import threadpool_limits

from bio2if.analysis.operating_range import OperatingRange
from bio2if.cells.cell import Cell
from bio2if.cells.equations import state_names
from bio2if.errors import InputError, NoFastForm, ReductionError, finite, unknown, whole
from bio2if.fast.fit import fast_form
from bio2if.importing.whole import NeuronModel, is_live
from bio2if.limits import MAX_STATES, MAX_TIMESCALES
from bio2if.methods.filters.filtering import filter_rows, filter_trace
from bio2if.methods.filters.training import Training, collect
from bio2if.methods.kinetic.search import require_size, search_kinetic
from bio2if.methods.paper.search import rival, searched
from bio2if.methods.search import candidates
from bio2if.methods.traces.route import cell_or_neuron
from bio2if.reduction.fast_form import FastForm
from bio2if.reduction.fitted import Fitted
from bio2if.reduction.neuron import ReducedNeuron
from bio2if.reduction.structure import PRECOMPENSATIONS, Precompensation
from bio2if.runtime.progress import progress_bar
from bio2if.runtime.threads import available_threads, stoppable_pool
from bio2if.scoring.choice import CHOICES, Choose, Search
from bio2if.scoring.scorecard import final_trial, scorecard
from bio2if.scoring.trade import kind_of, trade
from bio2if.scoring.unseen_inputs import validation
from bio2if.scoring.verdict import fast_form_holds
from bio2if.targets import settings as varying
from bio2if.targets.hyperpolarisation import rebound_threshold
from bio2if.targets.input_ranges import Survey, counting_threshold, survey

Kind = Literal["linear", "nonlinear"]
Method = Literal["refined", "paper"]
Progress = Callable[[str, float], None]
"""Receives the name of the stage that starts, and the fraction of the work that is done."""
_KINETIC_DEPTH = 55.0  # mV below V_max that a kinetic neuron's grid covers


def reduce(
    cell: Any,
    method: Method = "refined",
    timescales: int | None = None,
    *,
    vary: Mapping[str, tuple[float, float]] | None = None,
    choose: Choose = "good",
    kinetics: Kind | None = None,
    V_max: float | None = None,
    spike_duration: float | None = None,
    precompensation: Precompensation | None = None,
    operating_range: tuple[float, float] | None = None,
    voltage_range: tuple[float, float] | None = None,
    seed: int = 0,
    threads: int | None = None,
    progress: Progress | bool = False,
    fast: bool = True,
) -> Any:
    """Reduce a cell. Whatever is left at None is found from the cell itself.

    Parameters
    ----------
    cell
        A biophysical cell from `bio2if.load`. Or a live NEURON section or segment, or a
        `bio2if.NeuronModel`, for the whole cell as seen from there; NEURON's own stays as it is.
        One compartment is translated if it can be. Any other cell is fitted to its traces, with
        up to 12 variables, and takes no other method, kinetics, voltages or spike duration.
    method
        "refined", or "paper" for the paper's residual-current fit of its closed form.
    timescales
        The number of variables: 2 to 4, or with nonlinear kinetics up to the cell's states. By
        default that follows from `choose`.
    vary
        Parameters that one neuron must hold for, each with its lowest and highest value. Such a
        neuron has nonlinear kinetics; `with_parameters` sets them.
    choose
        Which point of the scorecard's trade to take: the smallest neuron that is "good", that is
        "fair", or that has the right firing "pattern", or else the "best" of any size.
    kinetics
        "linear" for filters alone, which run fastest, or "nonlinear" for the kinetics of the
        cell's own gates and pools. By default filters, unless they fail.
    V_max
        The mV at which a spike is cut, and the reset takes over.
    spike_duration
        The ms for which the reset is held.
    precompensation
        "none", "simple" or "full": how the clamp protocol of linear filters allows for its later
        steps; see `bio2if.identify`.
    operating_range
        The lowest and highest constant current that the neuron is fitted for, in µA/cm².
    voltage_range
        The voltages that its grids and tables cover, in mV.
    seed
        The same seed gives the same neuron, on any number of threads.
    threads
        By default up to four.
    progress
        True shows a progress bar; a function receives each stage and the fraction done.
    fast
        False leaves the fast form unscored, and unfitted until it is first needed.

    Returns
    -------
    ReducedNeuron or TracedNeuron
        With its `scorecard`, whose attribute `method` is "traces" for the second.

    Raises
    ------
    ReductionError
        If the cell does not spike.

    Examples
    --------
    >>> import bio2if
    >>> cell = bio2if.load("connor_stevens")
    >>> reduce(cell, "paper", timescales=2, fast=False).scorecard["type_reduced"].item()
    'I'
    """
    in_neuron = isinstance(cell, NeuronModel) or is_live(cell)
    if not (in_neuron or isinstance(cell, Cell)):
        raise InputError(
            "reduce takes a biophysical cell from bio2if.load, a NEURON section or a "
            f"bio2if.NeuronModel, not {cell!r}"
        )
    if method not in ("refined", "paper"):
        raise InputError(unknown("method", method, ("refined", "paper")))
    if precompensation not in (None, *PRECOMPENSATIONS):
        raise InputError(unknown("precompensation", precompensation, PRECOMPENSATIONS))
    if kinetics not in (None, "linear", "nonlinear"):
        raise InputError(unknown("kinetics", kinetics, ("linear", "nonlinear")))
    if choose not in CHOICES:
        raise InputError(unknown("choose", choose, CHOICES))
    if choose != "good" and (timescales is not None or method == "paper"):
        fixed = "timescales" if timescales is not None else "the paper's method"
        raise InputError(f"choose picks the number of variables, and so does {fixed}; give one")
    seed = whole("seed", seed, 0)
    workers = min(available_threads(), 4) if threads is None else whole("threads", threads, 1)
    if in_neuron:
        given = {"method": None if method == "refined" else method, "kinetics": kinetics}
        others = {"V_max": V_max, "spike_duration": spike_duration, "voltage_range": voltage_range}
        unfit = [x for x, value in (given | others).items() if value is not None]
        unfit += ["precompensation"] * (precompensation is not None) + ["choose"] * (
            choose != "good"
        )
        shared = timescales, varying.checked(None, vary), operating_range, seed, workers, fast
        with _reporter(progress) as report, threadpool_limits(1):
            cell = cell_or_neuron(cell, unfit, *shared, report)
        if not isinstance(cell, Cell):
            return cell
    varied = varying.checked(cell, vary)
    linear = kinetics == "linear" or method == "paper" or precompensation is not None
    size = None
    if timescales is not None:
        size = whole("timescales", timescales, 2, MAX_TIMESCALES if linear else MAX_STATES)
    nonlinear = kinetics == "nonlinear" or bool(varied) or (size or 0) > MAX_TIMESCALES
    if linear and nonlinear:
        raise InputError(
            f"{'vary' if varied else 'kinetics'} asks for nonlinear kinetics, which rules out the "
            "paper's method, a precompensation and linear kinetics"
        )
    if nonlinear:
        require_size(cell, size)
    most = min(3 if method == "paper" else MAX_TIMESCALES, max(len(state_names(cell)), 2))
    counts = tuple(range(2, most + 1)) if size is None else (size,)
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

    with _reporter(progress) as report, threadpool_limits(1), stoppable_pool(workers) as pool:
        report("Surveying the cell", 0.0)

        def surveyed(cell: Cell) -> tuple[varying.Settings | None, Survey]:
            settings = None
            if varied:
                settings = varying.Settings(cell, varied, operating_range, seed, pool)
            return settings, settings.base if settings else survey(cell, operating_range)

        settings, found = surveyed(cell)
        if (threshold := counting_threshold(found)) is None and method != "paper":
            threshold = rebound_threshold(found)
        if threshold is not None:
            threshold = threshold if V_max is None else max(threshold, V_max)
            settings, found = surveyed(cell.model_copy(update={"spike_threshold": threshold}))
        if method == "paper" and found.excitability.type == "III":
            raise ReductionError(
                f"{cell.name} fires only phasically, and the paper's fit needs steady firing; "
                "use the refined method"
            )
        report("Simulating training data", 0.05)
        trial = pool.submit(validation, found, seed)
        training = cache(lambda: collect(found, seed, V_max, spike_duration))
        doubts: list[str] = []
        if not (nonlinear or found.needs_kinetics):  # while the trial is under way
            training()
        test = pool.submit(lambda: final_trial(found, seed).prepared())
        forms: tuple[Precompensation, ...] = (
            (precompensation,) if precompensation else ("none", "full")
        )
        variants = settings.validation() if settings else ()

        @cache
        def finished(neuron: ReducedNeuron) -> tuple[ReducedNeuron, FastForm | None]:
            neuron, form = replace(neuron, ranges=_ranges(neuron, training, voltage_range)), None
            where = OperatingRange(found.first, found.span, found.noise)
            with suppress(NoFastForm):  # populations and exports name the cause
                form = fast_form(neuron, where=where) if fast else None
            return neuron, form

        means = spike_duration, seed, pool, report, variants, choose, lambda x: finished(x)[1]
        job, tried = Search(trial.result(), counts, forms, *means), []
        if method == "paper":
            neuron, fit = searched(job, V_max)
            doubts = fit.doubts
        else:
            paper = None if nonlinear or size or precompensation else pool.submit(rival, job, V_max)
            if nonlinear:
                surveys = settings.training if settings else [found]
                tried = search_kinetic(job, found.cell, surveys, varied, V_max, size)
            else:
                tried = candidates(job, training, V_max, size, linear)
            tried += paper.result() if paper else []
            tried = job.all_vetted(tried)
            neuron = (chosen := job.worthiest(tried)).neuron
            method = "paper" if kind_of(neuron) == "paper" else method
        report("Fitting the fast form", 0.84)
        neuron, form = finished(neuron)
        report("Scoring on unseen currents", 0.92)
        points = settings.scores(neuron) if settings else {}
        points |= trade(tried, chosen, form) if tried and size is None else {}
        card = scorecard(neuron, test.result(), method, form, points).assign_attrs(seed=seed)
        if doubts:
            text = "; ".join(doubts)
            reasons = f"{card.attrs['reasons']} {text[0].upper()}{text[1:]}."
            card = card.assign_attrs(doubts=text, reasons=reasons)
        report("Done", 1.0)
    fitted = Fitted.of(card, found.cell.parameters)
    if settings:
        fitted = replace(fitted, step_block=np.inf, settings=settings.currents())
    neuron = replace(neuron, scorecard=card, fitted=fitted)
    if form is not None:
        neuron.fast_forms[()] = replace(form, trusted=fast_form_holds(card))
    return neuron


@contextmanager
def _reporter(progress: Progress | bool) -> Iterator[Progress]:
    """Yield a reporter whose fraction never falls, whichever search comes first."""
    furthest = 0.0
    with nullcontext(progress) if callable(progress) or not progress else progress_bar() as shown:

        def report(stage: str, done: float) -> None:
            nonlocal furthest
            furthest = max(furthest, done)
            if callable(shown):
                shown(stage, furthest)

        yield report


def _ranges(
    neuron: ReducedNeuron, training: Callable[[], Training], given: tuple[float, float] | None
) -> tuple[tuple[float, float], ...]:
    """Return the range of each voltage in the training data, with a margin."""
    s = neuron.structure
    z = np.outer([s.V_max - _KINETIC_DEPTH, s.V_max], np.ones(s.timescales))
    if s.filters:
        z, _ = filter_trace(training().noisy.trace, filter_rows(s), s.V_max)
    low = np.minimum(z.min(axis=0), neuron.initial_voltage) - 10.0
    high = z.max(axis=0) + 10.0
    if given is not None:
        low[:], high = given[0], np.maximum(high, given[1])
    high[0] = s.V_max
    return tuple(zip(low.tolist(), high.tolist(), strict=True))
