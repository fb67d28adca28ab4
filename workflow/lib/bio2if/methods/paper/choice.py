"""The paper's fit with nothing to tune, for cases, sweeps, `reduce` and `analyse` alike.

The residual current has several minima, and the neuron of the lowest often does not fire.
So each minimum is judged by its steady firing, at currents that no score uses.
"""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bio2if import tuning
from bio2if.analysis.caveats import POOR_FI_ERROR
from bio2if.cells.cell import Cell
from bio2if.errors import ReductionError
from bio2if.methods.paper import residual_current
from bio2if.methods.paper.bounds import cell_time_constants
from bio2if.methods.paper.firing_errors import ShortStepComparison, SteadyFiringComparison
from bio2if.methods.paper.residual_current import PaperFit, ResidualCurrent
from bio2if.reduction.filter_neuron import ReducedNeuron
from bio2if.reduction.structure import Precompensation, Structure
from bio2if.targets.cell import CellTarget

Map = Callable[..., Iterable[Any]]
"""`map`, or that of a pool of threads."""

_SAME_MINIMUM = 0.02  # minima whose cost, C and time constants differ by a smaller share are one
_DROP_WITHOUT_ONSET = 15.0  # mV that V_max may be lowered, if the cell has no onset of firing


class JudgedFit(NamedTuple):
    """A fit and its spike duration, with what it was chosen by.

    Attributes
    ----------
    rate_error
        The relative error of its steady rates.
    penalty
        That error, plus the penalties for all else that is wrong with it.
    cell_slowest_tau
        The slowest time constant of the cell's states that act on V, in ms.
    """

    fit: PaperFit
    spike_duration: float
    rate_error: float
    penalty: float
    cell_slowest_tau: float

    def neuron(self, cell: Cell) -> ReducedNeuron:
        """Return the neuron that holds its reset for the spike's duration."""
        return ReducedNeuron(replace(self.fit.structure, spike_duration=self.spike_duration), cell)

    @property
    def doubts(self) -> list[str]:
        """Clauses on what is doubtful about the fit, for a status."""
        doubts = self.fit.doubts
        tau = self.fit.structure.tau[-1]
        if tau > 1.001 * self.cell_slowest_tau:
            doubts.append(
                f"it needs a time constant of {tau:.3g} ms, "
                f"past the cell's {self.cell_slowest_tau:.3g} ms"
            )
        return doubts


def possible_timescales(cell: Cell, V_max: float) -> tuple[int, ...]:
    """Return 2 and 3, or only 2 if a single state acts on V."""
    return (2, 3) if cell_time_constants(cell, V_max).shape[1] > 1 else (2,)


def paper_fit(
    target: CellTarget,
    timescales: int | None = None,
    precompensation: Precompensation | None = None,
    V_max: float | None = None,
    each: Map = map,
    brief: bool = False,
) -> JudgedFit:
    """Simulate test data, initialise and optimise. What is None is found from the cell."""
    data = residual_current.automatic_data(target, V_max, brief)
    data_V_max = data.attrs["V_max"]
    sizes = possible_timescales(target.cell, data_V_max) if timescales is None else (timescales,)
    if brief and target.is_slow:
        sizes = sizes[-1:]
    initial = residual_current.initial_structures(target.cell, sizes, data_V_max)
    starts = {size: structure for size, (structure, _) in initial.items()}
    return choose_fit(
        target, data, starts, precompensation, try_lower_V_max=V_max is None, each=each, brief=brief
    )


def portrait_fit(target: CellTarget, each: Map = map) -> JudgedFit:
    """Return `paper_fit` for a (V, V_s) plane, with a third timescale only for a slow process.

    Freezing a V_us that is hardly slower than V_s would leave a plane that says little.
    """
    taus = cell_time_constants(target.cell, target.cell.voltage_shift - 50.0)
    has_slow_process = taus.shape[1] > 1 and np.nanmax(taus) > tuning.PAPER_SLOW_TAU
    return paper_fit(target, timescales=3 if has_slow_process else 2, each=each)


def choose_fit(
    target: CellTarget,
    data: xr.Dataset,
    starts: Mapping[int, Structure],
    precompensation: Precompensation | None = None,
    try_lower_V_max: bool = True,
    each: Map = map,
    brief: bool = False,
) -> JudgedFit:
    """Fit from several starts, and return the fit that fires most like the cell.

    Parameters
    ----------
    data
        The test data, with the attributes `V_max` and `transient`.
    starts
        The paper's initialisation for each number of timescales that may be used.
    precompensation
        By default "none" with two timescales, and the better of "none" and "full" with more.
    try_lower_V_max
        Whether the best fits are repeated at lower values of V_max.
    brief
        Whether to take half of the starts and fewer samples, and only the best fit to lower V_max.
    """
    search = _MinimumSearch(target, data, try_lower_V_max=try_lower_V_max, each=each, brief=brief)
    all_starts = []
    for timescales, start in starts.items():
        for kind in _precompensations(timescales, precompensation):
            all_starts += search.starts_around(replace(start, precompensation=kind))

    best = search.best_fit(all_starts, search.cell_slowest_tau)
    is_fast_cell = search.cell_slowest_tau < tuning.PAPER_SLOW_TAU
    if 100 * best.rate_error > POOR_FI_ERROR and is_fast_cell and not brief:
        # The equivalent potential of a steep gate relaxes more slowly than the gate itself.
        wider = search.best_fit(all_starts, tuning.PAPER_WIDER_TAU_FACTOR * search.cell_slowest_tau)
        if 100 * wider.rate_error <= POOR_FI_ERROR and wider.penalty < best.penalty / 2:
            return wider
    return best


def _precompensations(
    timescales: int, given: Precompensation | None
) -> tuple[Precompensation, ...]:
    """Return the kinds to try. With two timescales, pre-compensation hardly changes anything."""
    if given is not None:
        return (given,)
    return ("none", "full") if timescales > 2 else ("none",)


class _MinimumSearch:
    """Finds minima of the residual current on one set of test data, and judges their firing."""

    def __init__(
        self, target: CellTarget, data: xr.Dataset, try_lower_V_max: bool, each: Map, brief: bool
    ) -> None:
        self._cell = target.cell
        self._each = each
        self._brief = brief
        self._rough_effort = tuning.PAPER_BRIEF_ROUGH_EFFORT if brief else tuning.PAPER_ROUGH_EFFORT
        self._fine_effort = tuning.PAPER_BRIEF_FINE_EFFORT if brief else tuning.PAPER_FINE_EFFORT
        self._comparison = ShortStepComparison(target) if brief else SteadyFiringComparison(target)

        V_max = float(data.attrs["V_max"])
        self._cell_taus = cell_time_constants(target.cell, V_max)
        self.cell_slowest_tau = float(np.nanmax(self._cell_taus))
        self._residual = ResidualCurrent(target.cell, data, V_max, data.attrs["transient"])
        self._lower_residuals = _residuals_at_lower_V_max(target, data) if try_lower_V_max else []

    def starts_around(self, start: Structure) -> list[Structure]:
        """Return the paper's start, one from the cell's time constants, and two far from both."""
        filter_count = start.timescales - 1
        typical_taus = np.nanmedian(self._cell_taus, axis=0)
        tau_s = min(
            float(np.nanmedian(typical_taus)), typical_taus[0] * 10, self.cell_slowest_tau / 2
        )
        slowest = self.cell_slowest_tau if filter_count > 1 else tau_s
        from_cell = replace(
            start,
            tau=(tau_s / 500, *np.geomspace(tau_s, slowest, filter_count).tolist()),
            reset_offset=(start.V_s_reset, *[1.0] * (filter_count - 1)),
        )
        if self._brief:
            return [start, from_cell]
        return [start, from_cell, *residual_current.other_starts(start)[::2]]

    def best_fit(self, starts: list[Structure], slowest_tau: float) -> JudgedFit:
        """Return the fit of the least penalty that has no time constant past `slowest_tau`."""
        fits = sorted(self._minima(self._residual, starts, slowest_tau), key=_penalty_of)
        repeated_count = 1 if self._brief else tuning.PAPER_REPEATED_FITS
        repeated = [judged.fit.structure for judged in fits[:repeated_count]]
        for residual in self._lower_residuals:
            fits += self._minima(residual, repeated, slowest_tau)
        return min(fits, key=_penalty_of)

    def _minima(
        self, residual: ResidualCurrent, starts: list[Structure], slowest_tau: float
    ) -> list[JudgedFit]:
        """Descend roughly from each start, then finely from each distinct minimum."""
        starts = [replace(start, V_max=residual.V_max, V_r=residual.V_max) for start in starts]
        descend = partial(
            residual_current.descend, residual, effort=self._rough_effort, slowest_tau=slowest_tau
        )
        rough_fits = _distinct_minima(self._each(descend, starts))
        return list(self._each(partial(self._finish, residual, slowest_tau), rough_fits))

    def _finish(self, residual: ResidualCurrent, slowest_tau: float, rough: PaperFit) -> JudgedFit:
        """Descend finely from a rough fit, and judge the result."""
        fit = residual_current.descend(residual, rough.structure, self._fine_effort, slowest_tau)
        structure = replace(fit.structure, spike_duration=residual.spike_duration)
        errors = self._comparison.errors(ReducedNeuron(structure, self._cell))
        structure_penalty = (
            tuning.PAPER_THIRD_TIMESCALE_PENALTY * (structure.timescales - 2)
            + tuning.PAPER_BOUND_PENALTY * len(fit.at_bounds)
            + tuning.PAPER_LOWER_V_MAX_PENALTY * (self._residual.V_max - residual.V_max)
        )
        return JudgedFit(
            fit=fit,
            spike_duration=residual.spike_duration,
            rate_error=errors.rate_error,
            penalty=errors.rate_error + errors.penalty + structure_penalty,
            cell_slowest_tau=self.cell_slowest_tau,
        )


def _penalty_of(fit: JudgedFit) -> float:
    return fit.penalty


def _residuals_at_lower_V_max(target: CellTarget, data: xr.Dataset) -> list[ResidualCurrent]:
    """Return the residual current with spikes cut at each of several lower voltages.

    The paper's reset is to V_max itself, and V rises straight from there unless that is low enough.
    """
    V_max = float(data.attrs["V_max"])
    onset = target.excitability.onset
    lowest = V_max - _DROP_WITHOUT_ONSET if onset is None else onset.V + tuning.PAPER_CLEARANCE
    transient = data.attrs["transient"]
    residuals = []
    for drop in tuning.PAPER_V_MAX_DROPS:
        if V_max - drop >= lowest:
            with suppress(ReductionError):  # V may not fall that far between spikes
                residuals.append(ResidualCurrent(target.cell, data, V_max - drop, transient))
    return residuals


def _distinct_minima(fits: Iterable[PaperFit]) -> list[PaperFit]:
    """Return the first fit that has reached each minimum."""
    distinct: list[PaperFit] = []
    for fit in fits:
        if not any(_is_same_minimum(fit, other) for other in distinct):
            distinct.append(fit)
    return distinct


def _is_same_minimum(fit: PaperFit, other: PaperFit) -> bool:
    if fit.structure.timescales != other.structure.timescales:
        return False
    if fit.structure.precompensation != other.structure.precompensation:
        return False
    return np.allclose(
        [fit.cost, fit.structure.C, *fit.structure.tau[1:]],
        [other.cost, other.structure.C, *other.structure.tau[1:]],
        rtol=_SAME_MINIMUM,
        atol=0,
    )
