"""The refined fit: robust Levenberg-Marquardt, first on currents and then on voltage and timing."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bio2if.fast.least_squares import Damping, Quadratic, minimise
from bio2if.methods.filters.filtering import Trace, time_since_reset, voltage_slope
from bio2if.methods.filters.objective import (
    CostTerm,
    CurrentErrorTerm,
    ModelCurrents,
    VoltageErrorTerm,
)
from bio2if.methods.filters.parameters import FilterParameters
from bio2if.methods.filters.training import Training
from bio2if.reduction.filter_neuron import ReducedNeuron
from bio2if.tuning import Effort
from bio2if.units import Array, Single

_PENALTY_SHARE = 1e-2  # the cost of a squared parameter of the correction, as a share of the rest
_LARGEST_PENALTY = 5e-4  # mV²; a cell that is hard to fit must not be smoothed the more for it
_OUTLIER_QUARTILES = 3.0  # residuals beyond this many upper quartiles count logarithmically
_INTERVAL_OUTLIER_FACTOR = 3  # by which that limit is higher for steady intervals
_CHANNEL_POINTS = 6000  # at which each channel is held near its own current, beside the voltage
_CHANNEL_WEIGHT = 0.3
_INTERVAL_SHARE = 0.4  # an error of 1 % in every steady interval costs this share of the rest
_STEADY_HORIZON = 30.0  # ms for which errors of V build up in a steady cycle
_TYPICAL_RISE = 10.0  # mV that V climbs within an interval
_DIFFERENTIATE_EVERY = 5  # iterations, after which the closed form's gradient is renewed


def _ease_damping(damping: float, gained_share: float) -> float:
    """Lower the damping if a move gained most of what was promised, and raise it if little."""
    if gained_share > 0.7:
        return damping * 0.3
    return damping if gained_share > 0.3 else damping * 2.0


_DAMPING = Damping(1e-2, tries=4, growth=5, eased=_ease_damping, patience=2)


@dataclass(frozen=True)
class FilterFit:
    """A point of the refined fit, and the root mean square of its residuals."""

    parameters: FilterParameters
    vector: Array
    error: float = np.inf

    @property
    def timescales(self) -> int:
        """The number of variables."""
        return self.parameters.base.structure.timescales

    @property
    def neuron(self) -> ReducedNeuron:
        """The neuron at this point."""
        return self.parameters.neuron(self.vector)


def start_fit(base: ReducedNeuron, training: Training, rng: np.random.Generator) -> FilterFit:
    """Return the closed form with a correction that does nothing yet."""
    parameters = FilterParameters(base, training, rng)
    return FilterFit(parameters, parameters.start)


def fit_currents(fit: FilterFit, training: Training, effort: Effort, seed: int) -> FilterFit:
    """Fit the total and each channel's current. Errors compare at equal `effort` and `seed`."""
    term = CurrentErrorTerm(
        fit.parameters,
        training,
        effort.points,
        total_weight=1.0,
        channel_weight=1.0,
        rng=np.random.default_rng([seed, 3]),
    )
    return _FilterDescent(fit.parameters, [term]).run(fit.vector, effort.iterations)


def fit_voltage(fit: FilterFit, training: Training, iterations: int, seed: int) -> FilterFit:
    """Fit the voltage and the steady intervals, with each channel held near its own current."""
    parameters = fit.parameters
    dt = training.noisy.trace.dt
    is_compared = np.arange(len(dt)) % 3 == 0
    weights = training.relevance * dt**0.25 * is_compared
    weights /= np.sqrt(np.sqrt(dt[weights > 0]).sum())
    voltage_term = VoltageErrorTerm(parameters, training.noisy, weights, training.horizon)
    channel_term = CurrentErrorTerm(
        parameters,
        training,
        _CHANNEL_POINTS,
        total_weight=0.0,
        channel_weight=_CHANNEL_WEIGHT,
        rng=np.random.default_rng([seed, 4]),
    )
    interval_term = None
    if training.steady is not None:
        weights = _interval_weights(training.steady.trace, training.shape.duration)
        interval_term = VoltageErrorTerm(parameters, training.steady, weights, _STEADY_HORIZON)

    terms = [voltage_term, channel_term]
    fit = _FilterDescent(parameters, terms, interval_term).run(fit.vector, iterations)
    # With the filters fixed the closed form is evaluated once, and steps are cheap.
    with_fixed_filters = _FilterDescent(parameters, terms, interval_term, move_filters=False)
    return with_fixed_filters.run(fit.vector, iterations)


def _interval_weights(cycles: Trace, spike_duration: float) -> Array:
    """Weigh steady cycles so that an error in V becomes a shift, in % of the time since the spike.

    Every octave of that time counts alike: a burst's end is decided early in the pause.
    """
    since_reset = time_since_reset(cycles)
    since_spike = since_reset + spike_duration + 2.0
    cycle_index = np.searchsorted(cycles.bounds, np.arange(len(cycles.dt)), side="right") - 1
    share = cycles.dt / since_spike * (since_reset / since_spike) ** 2
    share /= np.sqrt(np.bincount(cycle_index, share))[cycle_index]
    mV_per_relative_shift = np.hypot(voltage_slope(cycles) * since_spike, _TYPICAL_RISE)
    return 100 * np.sqrt(share / share.sum()) / mV_per_relative_shift


def _cauchy_loss(residuals: Array, knee: float) -> float:
    """Return the sum of ``knee² log(1 + (r / knee)²)``, which is r² for small residuals."""
    return float(knee**2 * np.log1p((residuals / knee) ** 2).sum())


class _FilterPoint(NamedTuple):
    """A vector of parameters, and each term's currents there."""

    vector: Array
    currents: list[ModelCurrents]


class _Weighting(NamedTuple):
    """How one iteration weighs things: each term's share and knee, and each parameter's penalty."""

    main_cost: float
    shares: list[float]
    knees: list[float]
    penalties: Array

    def cost(self, vector: Array, residuals: list[Array]) -> float:
        losses = list(map(_cauchy_loss, residuals, self.knees))
        return float(np.dot(self.shares, losses) + self.penalties @ vector**2)


class _FilterDescent:
    """Minimises the `main_terms`, and any `interval_term` with a weight in proportion to them."""

    def __init__(
        self,
        parameters: FilterParameters,
        main_terms: Sequence[CostTerm],
        interval_term: CostTerm | None = None,
        move_filters: bool = True,
    ) -> None:
        self._parameters = parameters
        self._main_count = len(main_terms)
        self._terms = list(main_terms)
        if interval_term is not None:
            self._terms.append(interval_term)
        self._move_filters = move_filters
        self._last_error = np.inf

    def run(self, start: Array, iterations: int) -> FilterFit:
        """Descend from a vector. The result has the error at the start of the last iteration."""
        currents = [term.currents(self._parameters.values(start)) for term in self._terms]
        end = minimise(self._local_model, _FilterPoint(start, currents), iterations, _DAMPING)
        return FilterFit(self._parameters, end.vector, float(self._last_error))

    def _residuals(self, point: _FilterPoint) -> list[Array]:
        pairs = zip(self._terms, point.currents, strict=True)
        return [term.residuals(currents) for term, currents in pairs]

    def _weighting(self, residuals: list[Array]) -> _Weighting:
        knees = [_OUTLIER_QUARTILES * np.quantile(np.abs(r), 0.75) + 1e-9 for r in residuals]
        main_cost = sum(map(_cauchy_loss, residuals[: self._main_count], knees))
        shares = [1.0] * self._main_count
        if len(self._terms) > self._main_count:
            shares.append(_INTERVAL_SHARE * main_cost)
            knees[-1] *= _INTERVAL_OUTLIER_FACTOR
        penalty = min(_PENALTY_SHARE * main_cost, _LARGEST_PENALTY)
        return _Weighting(main_cost, shares, knees, penalty * self._parameters.is_penalised)

    def _normal_equations(
        self, vector: Array, jacobians: list[Single], residuals: list[Array], weighting: _Weighting
    ) -> tuple[Array, Array]:
        """Return the Gauss-Newton curvature and slope. The Jacobians are overwritten."""
        curvature = np.zeros((len(vector), len(vector)))
        slope = np.zeros(len(vector))
        terms = zip(jacobians, residuals, weighting.knees, weighting.shares, strict=True)
        for J, r, knee, share in terms:
            weights = 1 / np.hypot(1, r / knee)
            J *= weights[:, None].astype(np.float32)
            curvature += share * (J.T @ J).astype(float)
            slope += share * (J.T @ (r * weights).astype(np.float32))
        to_mV = self._parameters.to_mV
        curvature = to_mV.T @ curvature @ to_mV + np.diag(weighting.penalties)
        return curvature, to_mV.T @ slope + weighting.penalties * vector

    def _local_model(
        self, point: _FilterPoint, iteration: int, stalled: int
    ) -> Quadratic[_FilterPoint] | None:
        """Return the Gauss-Newton model in the parameters that are free to move."""
        parameters = self._parameters
        vector = point.vector
        pairs = list(zip(self._terms, point.currents, strict=True))
        gradient_is_stale = stalled or iteration % _DIFFERENTIATE_EVERY == 0
        if iteration == 0 or (self._move_filters and gradient_is_stale):
            for term, currents in pairs:
                term.differentiate_closed_form(currents)
        jacobians = [term.linearise(currents) for term, currents in pairs]
        residuals = self._residuals(point)
        weighting = self._weighting(residuals)
        curvature, slope = self._normal_equations(vector, jacobians, residuals, weighting)

        cost = weighting.cost(vector, residuals)
        if not np.isfinite(cost) or not np.isfinite(curvature).all():
            return None
        self._last_error = np.sqrt(weighting.main_cost)

        held_below = (vector <= parameters.lower) & (slope > 0)
        held_above = (vector >= parameters.upper) & (slope < 0)
        is_free = ~(held_below | held_above)
        is_free[parameters.filter_entries] &= self._move_filters

        def padding(damping: float) -> Array:
            damped = damping * weighting.main_cost / parameters.typical_step**2
            rounding = 1e-6 * np.diag(curvature)  # of single precision
            return (damped + rounding + 1e-30)[is_free]

        def moved(move: Array) -> tuple[_FilterPoint, float]:
            trial = vector.copy()
            trial[is_free] += move
            trial = np.clip(trial, parameters.lower, parameters.upper)
            values = parameters.values(trial)
            there = _FilterPoint(trial, [term.currents(values, here) for term, here in pairs])
            return there, weighting.cost(trial, self._residuals(there))

        return Quadratic(cost, slope[is_free], curvature[np.ix_(is_free, is_free)], padding, moved)
