"""The refined fit: robust Levenberg-Marquardt, first on currents and then on voltage and timing."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bio2if.fitting.data.recording import Recording
from bio2if.fitting.refined.objective import Currents, CurrentTerm, Parameters, Term, VoltageTerm
from bio2if.fitting.refined.training import Training, since_reset, speed
from bio2if.reduction.neuron import ReducedNeuron
from bio2if.runtime.threads import stop_if_abandoned
from bio2if.units import Array

_UNITS = 20
_RIDGE = 1e-2  # on the correction's parameters, as a share of the cost
_LARGEST_RIDGE = 5e-4  # mV²; a cell that is hard to fit must not be smoothed the more for it
_OUTLIER = 3.0  # residuals beyond this many upper quartiles count logarithmically
_CHANNEL_WEIGHT = 0.3
_INTERVAL_SHARE = 0.4  # an error of 1 % in every steady interval costs this share of the rest
_STEADY_HORIZON = 30.0  # ms
_CLIMB = 10.0  # mV that V typically rises within an interval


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


def _minimise(
    fit: Fit,
    main: Sequence[Term],
    intervals: Term | None,
    iterations: int,
    move_filters: bool = True,
) -> Fit:
    parameters, x, error = fit.parameters, fit.x, np.inf
    terms = [*main, *([intervals] if intervals else [])]
    points = [term.currents(parameters.values(x)) for term in terms]
    damping, failures = 1e-2, 0
    for iteration in range(iterations):
        stop_if_abandoned()
        if iteration == 0 or (move_filters and (failures or iteration % 5 == 0)):
            for term, at in zip(terms, points, strict=True):
                term.refresh(at)
        model = _Quadratic(parameters, terms, len(main), points, x)
        if not np.isfinite(model.cost) or not np.isfinite(model.curvature).all():
            break
        error, failures = np.sqrt(model.size), failures + 1
        for _ in range(4):
            trial, promised = model.step(damping, move_filters)
            moved = [
                term.currents(parameters.values(trial), at)
                for term, at in zip(terms, points, strict=True)
            ]
            gain = model.cost - model.cost_at(trial, moved)
            if gain > 0:
                damping *= 0.3 if gain > 0.7 * promised else 1.0 if gain > 0.3 * promised else 2.0
                x, points, failures = trial, moved, 0
                break
            damping *= 5
        if failures == 2:
            break
    return Fit(parameters, x, float(error))


class _Quadratic:
    """The Gauss-Newton model of the cost around one point. Terms past `main` are intervals."""

    def __init__(
        self, parameters: Parameters, terms: list[Term], main: int, points: list[Currents], x: Array
    ) -> None:
        self.parameters, self.terms, self.x = parameters, terms, x
        jacobians = [term.linearise(at) for term, at in zip(terms, points, strict=True)]
        residuals = [term.residuals(at) for term, at in zip(terms, points, strict=True)]
        self.knees = [_OUTLIER * np.quantile(np.abs(r), 0.75) + 1e-9 for r in residuals]
        self.size = sum(map(_robust, residuals[:main], self.knees))
        self.shares = [1.0] * main + [_INTERVAL_SHARE * self.size] * (len(terms) - main)
        self.knees[main:] = [3 * knee for knee in self.knees[main:]]
        self.ridge = min(_RIDGE * self.size, _LARGEST_RIDGE) * parameters.penalised
        self.cost = self._cost(x, residuals)
        curvature, slope = np.zeros((len(x), len(x))), np.zeros(len(x))
        for J, r, knee, share in zip(jacobians, residuals, self.knees, self.shares, strict=True):
            weight = 1 / np.hypot(1, r / knee)
            J *= weight[:, None].astype(np.float32)
            curvature += share * (J.T @ J).astype(float)
            slope += share * (J.T @ (r * weight).astype(np.float32))
        raw = parameters.to_raw
        self.curvature = raw.T @ curvature @ raw + np.diag(self.ridge)
        self.slope = raw.T @ slope + self.ridge * x

    def _cost(self, x: Array, residuals: list[Array]) -> float:
        return float(
            np.dot(self.shares, list(map(_robust, residuals, self.knees))) + self.ridge @ x**2
        )

    def cost_at(self, x: Array, points: list[Currents]) -> float:
        """Return the true cost of a trial point, with this model's weights."""
        return self._cost(
            x, [term.residuals(at) for term, at in zip(self.terms, points, strict=True)]
        )

    def step(self, damping: float, move_filters: bool) -> tuple[Array, float]:
        """Return a trial point inside the bounds, and the decrease that the model promises."""
        p, x = self.parameters, self.x
        free = ~(((x <= p.lower) & (self.slope > 0)) | ((x >= p.upper) & (self.slope < 0)))
        free[p.filters] &= move_filters
        # The second part covers the rounding of single precision.
        padding = damping * self.size / p.scale**2 + 1e-6 * np.diag(self.curvature) + 1e-30
        move = np.zeros(len(x))
        move[free] = -np.linalg.solve(
            (self.curvature + np.diag(padding))[np.ix_(free, free)], self.slope[free]
        )
        return np.clip(x + move, p.lower, p.upper), float(
            -2 * self.slope @ move - move @ self.curvature @ move
        )
