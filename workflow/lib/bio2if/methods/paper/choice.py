"""The paper's fit with nothing to tune, for cases, sweeps, `reduce` and `analyse` alike.

The residual current has several minima, and the neuron of the lowest often does not fire.
So each minimum is judged by its steady firing, at currents that no score uses.
"""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bio2if import tuning
from bio2if.analysis.doubts import POOR_RATES
from bio2if.analysis.excitability import excitability, spiking_branch
from bio2if.analysis.firing import burst_features
from bio2if.analysis.first_firing import NeverSpikes
from bio2if.analysis.scores import rate_error
from bio2if.cells.cell import Cell
from bio2if.errors import ReductionError
from bio2if.methods.paper import residual_current
from bio2if.methods.paper.bounds import own_time_constants
from bio2if.methods.paper.residual_current import PaperFit, ResidualCurrent
from bio2if.reduction.neuron import ReducedNeuron
from bio2if.reduction.structure import Precompensation, Structure
from bio2if.scoring.measures import same_pattern
from bio2if.simulation.integrate import integrate
from bio2if.simulation.system import Model
from bio2if.targets.cell import CellTarget
from bio2if.units import Array

if TYPE_CHECKING:
    from bio2if.files.arrays import Data

Map = Callable[..., Iterable[Any]]
"""`map`, or that of a pool of threads."""
_SAME = 0.02  # minima whose costs and time constants differ by less are one
_BRIEF_STEP = 300.0, 1500.0  # ms at least and at most


class Chosen(NamedTuple):
    """A fit and its spike duration, with what it was chosen by.

    Attributes
    ----------
    error, penalty
        The relative error of its rates, and that with the price of all else that is wrong.
    slowest
        The slowest time constant of the cell's states that act on V.
    """

    fit: PaperFit
    spike_duration: float
    error: float
    penalty: float
    slowest: float

    def neuron(self, cell: Cell) -> ReducedNeuron:
        """Return the neuron that holds its reset for the spike's duration."""
        return ReducedNeuron(replace(self.fit.structure, spike_duration=self.spike_duration), cell)

    @property
    def doubts(self) -> list[str]:
        """What a status says about the fit."""
        tau = self.fit.structure.tau[-1]
        beyond = f"it needs a time constant of {tau:.3g} ms, past the cell's {self.slowest:.3g} ms"
        return self.fit.doubts + [beyond] * (tau > 1.001 * self.slowest)


def possible_timescales(cell: Cell, V_max: float) -> tuple[int, ...]:
    """Return 2 and 3, or only 2 if a single state acts on V."""
    return (2, 3) if own_time_constants(cell, V_max).shape[1] > 1 else (2,)


class _Judge:
    """The cell's steady firing, against which a neuron's is held."""

    def __init__(self, found: CellTarget) -> None:
        self.own = found.excitability
        currents = found.operating_range.start + found.operating_range.span * tuning.PAPER_LEVELS
        self.currents, self.truth = found.firing_curve(currents, burst_currents=3)

    def __call__(self, neuron: ReducedNeuron) -> tuple[float, float]:
        """Return the relative error of the rates, and the price of wrong patterns and type."""
        try:
            kind = excitability(neuron, self.own.span)
        except NeverSpikes:
            return tuning.PAPER_SILENCE_PENALTY, 1.0
        firing = spiking_branch(neuron, self.currents, kind)
        # A rising current finds the neuron at rest until its own onset.
        started = (self.currents > kind.first_current) | (self.currents <= self.own.first_current)
        rates = np.where(started, [one.rate for one in firing], 0.0)
        error = np.nan_to_num(rate_error([one.rate for one in self.truth], rates)) / 100
        wrong = np.mean([not same_pattern(*pair) for pair in zip(self.truth, firing, strict=True)])
        other_type = kind.type != self.own.type
        faults = tuning.PATTERN_PENALTY * wrong + tuning.PAPER_TYPE_PENALTY * other_type
        return float(min(error, tuning.PAPER_SILENCE_PENALTY)), float(faults)


class _BriefJudge:
    """The same from the spikes of short steps, which take a fraction of the time."""

    def __init__(self, found: CellTarget) -> None:
        self.currents = (
            found.operating_range.start + found.operating_range.span * tuning.PAPER_LEVELS
        )
        self.duration = float(np.clip(8 * found.slowest_tau, *_BRIEF_STEP))
        self.counts, self.bursts = self._steps(found.cell)

    def _steps(self, model: Model) -> Array:
        run = partial(integrate, model, max_spikes=round(self.duration / 2), tolerance=1e-3)
        trains = (run(current, self.duration).spike_time for current in self.currents)
        return np.array(
            [(len(x), bool(burst_features(np.diff(x)[len(x) // 3 :]))) for x in trains]
        ).T

    def __call__(self, neuron: ReducedNeuron) -> tuple[float, float]:
        counts, bursts = self._steps(neuron)
        error = np.nan_to_num(rate_error(self.counts, np.minimum(counts, 2 * self.counts))) / 100
        faults = tuning.PATTERN_PENALTY * np.mean(bursts != self.bursts)
        return float(error) if counts.any() else tuning.PAPER_SILENCE_PENALTY, float(faults)


def _distinct(fits: Iterable[PaperFit]) -> list[PaperFit]:
    kept: list[PaperFit] = []

    def same(a: PaperFit, b: PaperFit) -> bool:
        forms = {(one.structure.timescales, one.structure.precompensation) for one in (a, b)}
        ours, theirs = ([one.cost, one.structure.C, *one.structure.tau[1:]] for one in (a, b))
        return len(forms) == 1 and np.allclose(ours, theirs, rtol=_SAME, atol=0)

    for fit in fits:
        if not any(same(fit, other) for other in kept):
            kept.append(fit)
    return kept


def _precompensations(count: int, given: Precompensation | None) -> tuple[Precompensation, ...]:
    """With two timescales, pre-compensation hardly changes anything."""
    if given is not None:
        return (given,)
    return ("none", "full") if count > 2 else ("none",)


def _starts(start: Structure, own: Array) -> list[Structure]:
    """Return the paper's start, one from the cell's own time constants, and two far from both."""
    slowest, typical = float(np.nanmax(own)), np.nanmedian(own, axis=0)
    count = start.timescales - 1
    slow = min(float(np.nanmedian(typical)), typical[0] * 10, slowest / 2)
    tau = (slow / 500, *np.geomspace(slow, slowest if count > 1 else slow, count).tolist())
    own_start = replace(start, tau=tau, reset_offset=(start.V_s_reset, *[1.0] * (count - 1)))
    return [start, own_start, *residual_current.other_starts(start)[::2]]


def choose_fit(
    found: CellTarget,
    data: "Data",
    starts: Mapping[int, Structure],
    precompensation: Precompensation | None = None,
    lower_too: bool = True,
    each: Map = map,
    brief: bool = False,
) -> Chosen:
    """Fit from several starts, and return the fit that fires most like the cell.

    Parameters
    ----------
    data
        The test data, with the attributes `V_max` and `transient`.
    starts
        The paper's initialisation for each number of timescales that may be used.
    precompensation
        By default "none" with two timescales, and the better of "none" and "full" with more.
    lower_too
        Whether the best fits are repeated at lower values of V_max.
    brief
        Whether to take half of the starts and fewer samples, and only the best fit to lower V_max.
    """
    cell, top = found.cell, float(data.attrs["V_max"])
    judge = _BriefJudge(found) if brief else _Judge(found)
    own = own_time_constants(cell, top)
    slowest = float(np.nanmax(own))
    # The reset is to V_max itself, and V rises straight from there unless that is low enough.
    onset = found.excitability.onset
    lowest = top - 15.0 if onset is None else onset.V + tuning.PAPER_CLEARANCE
    first, last = (
        tuning.PAPER_BRIEF_EFFORTS
        if brief
        else (tuning.PAPER_ROUGH_EFFORT, tuning.PAPER_FINE_EFFORT)
    )
    residuals = [ResidualCurrent(cell, data, top, data.attrs["transient"])]
    for V_max in (top - depth for depth in tuning.PAPER_V_MAX_DROPS if lower_too):
        with suppress(ReductionError):  # V may not fall that far between spikes
            if V_max >= lowest:
                residuals.append(ResidualCurrent(cell, data, V_max, data.attrs["transient"]))

    def judged(residual: ResidualCurrent, bound: float, rough: PaperFit) -> Chosen:
        fit = residual_current.descend(residual, rough.structure, last, bound)
        result = Chosen(fit, residual.spike_duration, 0.0, 0.0, slowest)
        error, faults = judge(result.neuron(cell))
        prices = (
            tuning.PAPER_THIRD_TIMESCALE_PENALTY * (fit.structure.timescales - 2)
            + tuning.PAPER_BOUND_PENALTY * len(fit.at_bounds)
            + tuning.PAPER_LOWER_V_MAX_PENALTY * (top - residual.V_max)
        )
        return result._replace(error=error, penalty=error + faults + prices)

    def minima(residual: ResidualCurrent, bound: float, origins: list[Structure]) -> list[Chosen]:
        descend = partial(residual_current.descend, effort=first, slowest=bound)
        moved = (replace(one, V_max=residual.V_max, V_r=residual.V_max) for one in origins)
        rough = _distinct(each(partial(descend, residual), moved))
        return list(each(partial(judged, residual, bound), rough))

    def best(bound: float) -> Chosen:
        origins = [
            one
            for count, start in starts.items()
            for form in _precompensations(count, precompensation)
            for one in _starts(replace(start, precompensation=form), own)[: 2 if brief else None]
        ]
        results = sorted(minima(residuals[0], bound, origins), key=lambda one: one.penalty)
        leaders = [
            one.fit.structure for one in results[: 1 if brief else tuning.PAPER_REPEATED_FITS]
        ]
        results += [one for residual in residuals[1:] for one in minima(residual, bound, leaders)]
        return min(results, key=lambda one: one.penalty)

    chosen = best(slowest)
    # The equivalent potential of a steep gate relaxes more slowly than the gate itself.
    if 100 * chosen.error > POOR_RATES and slowest < tuning.PAPER_SLOW_TAU and not brief:
        wider = best(tuning.PAPER_WIDER_TAU_FACTOR * slowest)
        if 100 * wider.error <= POOR_RATES and wider.penalty < chosen.penalty / 2:
            return wider
    return chosen


def paper_fit(
    found: CellTarget,
    timescales: int | None = None,
    precompensation: Precompensation | None = None,
    V_max: float | None = None,
    each: Map = map,
    brief: bool = False,
) -> Chosen:
    """Simulate test data, initialise and optimise. What is None is found from the cell."""
    data = residual_current.automatic_data(found, V_max, brief)
    cell, level = found.cell, data.attrs["V_max"]
    counts = possible_timescales(cell, level) if timescales is None else (timescales,)
    counts = counts[-1:] if brief and found.is_slow else counts
    starts = residual_current.initial_structures(cell, counts, level)
    structures = {count: structure for count, (structure, _) in starts.items()}
    return choose_fit(found, data, structures, precompensation, V_max is None, each, brief)


def portrait_fit(found: CellTarget, each: Map = map) -> Chosen:
    """Return `paper_fit` for a (V, V_s) plane, with a third timescale only for a slow process.

    Freezing a V_us that is hardly slower than V_s would leave a plane that says little.
    """
    own = own_time_constants(found.cell, found.cell.voltage_shift - 50.0)
    slow = own.shape[1] > 1 and np.nanmax(own) > tuning.PAPER_SLOW_TAU
    return paper_fit(found, 3 if slow else 2, each=each)
