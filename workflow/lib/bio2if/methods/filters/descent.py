"""The refined fit: robust Levenberg-Marquardt, first on currents and then on voltage and timing."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bio2if.fast.least_squares import Damping, Quadratic, minimise
from bio2if.methods.filters.objective import Currents, CurrentTerm, Parameters, Term, VoltageTerm
from bio2if.methods.filters.recording import Recording
from bio2if.methods.filters.training import Training, since_reset, speed
from bio2if.reduction.neuron import ReducedNeuron
from bio2if.units import Array

_UNITS = 20
_RIDGE = 1e-2  # on the correction's parameters, as a share of the cost
_LARGEST_RIDGE = 5e-4  # mV²; a cell that is hard to fit must not be smoothed the more for it
_OUTLIER = 3.0  # residuals beyond this many upper quartiles count logarithmically
_CHANNEL_WEIGHT = 0.3
_INTERVAL_SHARE = 0.4  # an error of 1 % in every steady interval costs this share of the rest
_STEADY_HORIZON = 30.0  # ms
_CLIMB = 10.0  # mV that V typically rises within an interval

_Point = tuple[Array, list[Currents]]  # the parameters, and each term's currents there


@dataclass(frozen=True)
class Fit:
    """A point of the refined fit, and the size of its residuals."""

    parameters: Parameters
    x: Array
    error: float = np.inf

    @property
    def timescales(self) -> int:
        """The number of variables."""
        return self.parameters.base.structure.timescales

    @property
    def neuron(self) -> ReducedNeuron:
        """The neuron at this point."""
        return self.parameters.neuron(self.x)


def begin(base: ReducedNeuron, training: Training, rng: np.random.Generator) -> Fit:
    """Return the closed form with a correction that does nothing yet."""
    parameters = Parameters(base, training, _UNITS, rng)
    return Fit(parameters, parameters.start)


def fit_currents(fit: Fit, training: Training, points: int, iterations: int, seed: int) -> Fit:
    """Fit the total and each channel's current. Errors compare at equal `points` and `seed`."""
    term = CurrentTerm(fit.parameters, training, points, 1.0, 1.0, np.random.default_rng([seed, 3]))
    return _minimise(fit, [term], None, iterations)


def fit_voltage(fit: Fit, training: Training, iterations: int, seed: int) -> Fit:
    """Fit the voltage and the steady intervals, with each channel held near its own current."""
    trace = training.noisy.trace
    weight = training.relevance * trace.dt**0.25 * (np.arange(len(trace.dt)) % 3 == 0)
    weight /= np.sqrt(np.sqrt(trace.dt[weight > 0]).sum())
    rng = np.random.default_rng([seed, 4])
    terms = [
        VoltageTerm(fit.parameters, training.noisy, weight, training.horizon),
        CurrentTerm(fit.parameters, training, 6000, 0.0, _CHANNEL_WEIGHT, rng),
    ]
    intervals = None
    if training.steady is not None:
        weight = _interval_weights(training.steady, training.shape.duration)
        intervals = VoltageTerm(fit.parameters, training.steady, weight, _STEADY_HORIZON)
    fit = _minimise(fit, terms, intervals, iterations)
    # With the filters fixed the closed form is evaluated once, and steps are cheap.
    return _minimise(fit, terms, intervals, iterations, move_filters=False)


def _interval_weights(steady: Recording, spike_duration: float) -> Array:
    """Weigh steady cycles so that an error in V becomes a shift, in % of the time since the spike.

    Every octave of that time counts alike: a burst's end is decided early in the pause.
    """
    trace, elapsed = steady.trace, since_reset(steady.trace)
    age = elapsed + spike_duration + 2.0
    cycle = np.searchsorted(trace.bounds, np.arange(len(age)), side="right") - 1
    share = trace.dt / age * (elapsed / age) ** 2
    share /= np.sqrt(np.bincount(cycle, share))[cycle]
    return 100 * np.sqrt(share / share.sum()) / np.hypot(speed(trace) * age, _CLIMB)


def _robust(residuals: Array, knee: float) -> float:
    return float(knee**2 * np.log1p((residuals / knee) ** 2).sum())


def _eased(damping: float, share: float) -> float:
    return damping * (0.3 if share > 0.7 else 1.0 if share > 0.3 else 2.0)


def _minimise(
    fit: Fit,
    main: Sequence[Term],
    intervals: Term | None,
    iterations: int,
    move_filters: bool = True,
) -> Fit:
    p, error = fit.parameters, np.inf
    terms = [*main, *([intervals] if intervals else [])]

    def quadratic(point: _Point, iteration: int, failures: int) -> Quadratic[_Point] | None:
        """Return the Gauss-Newton model in the parameters that are free to move."""
        nonlocal error
        x, pairs = point[0], list(zip(terms, point[1], strict=True))
        if iteration == 0 or (move_filters and (failures or iteration % 5 == 0)):
            for term, at in pairs:
                term.refresh(at)
        jacobians = [term.linearise(at) for term, at in pairs]
        residuals = [term.residuals(at) for term, at in pairs]
        knees = [_OUTLIER * np.quantile(np.abs(r), 0.75) + 1e-9 for r in residuals]
        size = sum(map(_robust, residuals[: len(main)], knees))
        shares = [1.0] * len(main)
        if intervals:
            shares.append(_INTERVAL_SHARE * size)
            knees[-1] *= 3
        ridge = min(_RIDGE * size, _LARGEST_RIDGE) * p.penalised
        curvature, slope = np.zeros((len(x), len(x))), np.zeros(len(x))
        for J, r, knee, share in zip(jacobians, residuals, knees, shares, strict=True):
            weight = 1 / np.hypot(1, r / knee)
            J *= weight[:, None].astype(np.float32)
            curvature += share * (J.T @ J).astype(float)
            slope += share * (J.T @ (r * weight).astype(np.float32))
        curvature = p.to_raw.T @ curvature @ p.to_raw + np.diag(ridge)
        slope = p.to_raw.T @ slope + ridge * x
        free = ~(((x <= p.lower) & (slope > 0)) | ((x >= p.upper) & (slope < 0)))
        free[p.filters] &= move_filters

        def cost(x: Array, residuals: list[Array]) -> float:
            return float(np.dot(shares, list(map(_robust, residuals, knees))) + ridge @ x**2)

        def padding(damping: float) -> Array:
            # The second part covers the rounding of single precision.
            return (damping * size / p.scale**2 + 1e-6 * np.diag(curvature) + 1e-30)[free]

        def moved(move: Array) -> tuple[_Point, float]:
            trial = x.copy()
            trial[free] += move
            trial = np.clip(trial, p.lower, p.upper)
            currents = [term.currents(p.values(trial), at) for term, at in pairs]
            left = [term.residuals(at) for term, at in zip(terms, currents, strict=True)]
            return (trial, currents), cost(trial, left)

        if not np.isfinite(now := cost(x, residuals)) or not np.isfinite(curvature).all():
            return None
        error = np.sqrt(size)
        return Quadratic(now, slope[free], curvature[np.ix_(free, free)], padding, moved)

    start = fit.x, [term.currents(p.values(fit.x)) for term in terms]
    rule = Damping(1e-2, tries=4, growth=5, eased=_eased, patience=2)
    x, _ = minimise(quadratic, start, iterations, rule)
    return Fit(p, x, float(error))
