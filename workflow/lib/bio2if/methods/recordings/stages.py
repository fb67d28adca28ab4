"""The stages of the fit: the linear membrane, its Lorentzians, the threshold, then all together.

The cost is a negative log-posterior::

    observations · log(mean squared error of v) + the spikes' negative log-likelihood + prior

The prior is Gaussian, around the start.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bio2if.fast.least_squares import Damping, Quadratic, minimise
from bio2if.methods.recordings import model
from bio2if.methods.recordings.forced_run import run_with_true_spikes
from bio2if.methods.recordings.model import PARAMETER_COUNT, blocks_of
from bio2if.methods.recordings.steps import FIT_STEP, FREE, HELD, SPIKE, RecordedSteps
from bio2if.units import Array

_OBSERVATION_TIME = 700.0  # ms of voltage error that count as one observation beside the spikes
_ERROR_FLOOR = 1e-5  # added to the mean squared error, so that its logarithm stays finite
_LEAST_GAIN = 0.05  # of log-likelihood in an iteration, below which a stage ends
_LEFT_BY_DRIFT = 0.6  # a strong drift is accepted if it leaves less than this share of the error
_LONGEST_TAU = 2e4  # ms; the shortest is 1 ms
_DAMPING = Damping(1e-3, tries=7, growth=5.0, eased=lambda damping, _: damping / 4)
_NO_SUMS = np.zeros((0, 0))

# The parameters that the stages set free.
_LINEAR_MEMBRANE = np.r_[
    : model.AMPLITUDES + model.TERM_COUNT,
    model.JUMPS : model.JUMPS + model.FILTER_COUNT,
    model.RESET : model.KNEE,
]
_WHOLE_MEMBRANE = np.arange(model.KNEE)
_HAZARD = np.arange(model.HAZARD, PARAMETER_COUNT)
_EVERYTHING = np.arange(PARAMETER_COUNT)


class ModelVariant(NamedTuple):
    """A model to fit.

    Attributes
    ----------
    taus
        The time constants of its filters and of θ at the start, in ms.
    has_lorentzians
        Without them, the membrane is linear.
    is_coupled
        Whether the filters and θ follow V, or only decay after a spike.
    may_drift
        Whether it may find a strong drift, which rising steps would mimic.
    """

    taus: tuple[float, ...]
    has_lorentzians: bool = True
    is_coupled: bool = True
    may_drift: bool = False


class RecordedFit(NamedTuple):
    """A vector of parameters as `model` lays them out, and its cost."""

    variant: ModelVariant
    vector: Array
    cost: float


def fit_variant(steps: RecordedSteps, variant: ModelVariant) -> RecordedFit:
    """Fit the simulated voltage with the true spikes imposed, and the likelihood of those."""
    descent = _RecordedDescent(steps, variant)
    vector = descent.run(descent.prior_mean, _LINEAR_MEMBRANE, iterations=8)
    if variant.may_drift:
        vector = descent.try_strong_drift(vector)
    vector = descent.run(vector, _WHOLE_MEMBRANE, iterations=25)
    vector = descent.run(vector, _HAZARD, iterations=20, with_spikes=True)
    vector = descent.run(vector, _EVERYTHING, iterations=40, with_spikes=True)
    return RecordedFit(variant, vector, descent.cost(vector, with_spikes=True))


def _starting_vector(steps: RecordedSteps, variant: ModelVariant) -> Array:
    """Return a leaky membrane that spikes at the mean rate. Its Lorentzians do nothing yet."""
    v = steps.v[steps.kind == FREE]
    hold_ends = np.flatnonzero((steps.kind[:-1] == HELD) & (steps.kind[1:] != HELD))
    spike_count = np.count_nonzero(steps.kind == SPIKE)

    vector = np.zeros(PARAMETER_COUNT)
    blocks = blocks_of(vector)
    vector[model.GAIN] = 0.5 * v.std()
    leak = 0.4
    blocks.amplitudes[0, 0] = leak * v.mean()
    blocks.amplitudes[0, 1] = -leak
    lorentzian_centres = np.linspace(np.quantile(v, 0.1), 0.4, model.LORENTZIAN_COUNT)
    blocks.lorentzian_weights[:, 0] = -lorentzian_centres
    blocks.lorentzian_weights[:, 1] = 1.0
    blocks.log_taus[:] = np.log(variant.taus)
    blocks.retentions[:] = 1.0
    vector[model.RESET] = np.median(steps.v[hold_ends])
    vector[model.KNEE] = -1.0
    blocks.hazard[0] = math.log(spike_count / (FIT_STEP * len(v)))
    return vector


def _prior_widths(variant: ModelVariant) -> Array:
    """Return how far the data may easily move each parameter; 0 for those that stay fixed."""
    widths = np.zeros(PARAMETER_COUNT)
    blocks = blocks_of(widths)
    widths[model.GAIN] = 10.0
    blocks.amplitudes[0] = 10.0
    blocks.log_taus[:] = 0.7
    blocks.jumps[:] = 3.0
    widths[model.RESET] = 3.0
    blocks.electrode[:] = 3.0
    blocks.drift[:] = 0.02
    blocks.hazard[:-1] = 30.0
    if variant.has_lorentzians:
        blocks.amplitudes[1:] = 1.0
        blocks.lorentzian_weights[:] = 0.5
    if variant.is_coupled:
        blocks.retentions[:] = 0.15
        widths[model.KNEE] = 0.5
        blocks.hazard[-1] = 30.0  # that of θ
    return widths


class _RecordedDescent:
    """The cost of one variant on some steps, and its minimisation in some of the parameters."""

    def __init__(self, steps: RecordedSteps, variant: ModelVariant) -> None:
        self._steps = steps
        self._coupling = float(variant.is_coupled)
        self._observations = FIT_STEP * len(steps.kind) / _OBSERVATION_TIME
        self.prior_mean = _starting_vector(steps, variant)
        widths = _prior_widths(variant)
        self._is_adjustable = widths > 0
        self._prior_precision = 1 / np.where(self._is_adjustable, widths, 1.0) ** 2

    def cost(self, vector: Array, with_spikes: bool) -> float:
        """Return the cost, with the spikes' likelihood or without."""
        return self._total(vector, *self._losses(vector), with_spikes)

    def _losses(self, vector: Array) -> tuple[float, float]:
        return run_with_true_spikes(self._steps, vector, self._coupling, _NO_SUMS, _NO_SUMS)

    def _total(self, vector: Array, squares: float, spike_loss: float, with_spikes: bool) -> float:
        of_voltage = self._observations * math.log(squares + _ERROR_FLOOR)
        of_prior = 0.5 * self._prior_precision @ (vector - self.prior_mean) ** 2
        cost = of_voltage + spike_loss * with_spikes + of_prior
        return cost if math.isfinite(cost) else math.inf

    def try_strong_drift(self, vector: Array) -> Array:
        """Return the fit with a free drift, if that explains much of the error, or else `vector`.

        The drift's prior is narrow again afterwards, around the drift that is returned.
        """
        drift_precision = blocks_of(self._prior_precision).drift
        narrow = drift_precision.copy()
        drift_precision[:] = 1.0
        freed = self.run(vector, _LINEAR_MEMBRANE, iterations=6)
        drift_precision[:] = narrow

        freed_squares, _ = self._losses(freed)
        held_squares, _ = self._losses(vector)
        if freed_squares < _LEFT_BY_DRIFT * held_squares:
            blocks_of(self.prior_mean).drift[:] = blocks_of(freed).drift
            return freed
        return vector

    def run(
        self, start: Array, chosen: NDArray[np.intp], iterations: int, with_spikes: bool = False
    ) -> Array:
        """Minimise the cost in those of the `chosen` parameters that this variant has."""
        free = chosen[self._is_adjustable[chosen]]
        last_cost = math.inf

        def local_model(vector: Array, *_: int) -> Quadratic[Array] | None:
            nonlocal last_cost
            quadratic = self._local_model(vector, free, with_spikes)
            gain = last_cost - quadratic.cost
            last_cost = quadratic.cost
            return quadratic if gain > _LEAST_GAIN else None

        return minimise(local_model, start, iterations, _DAMPING)

    def _local_model(
        self, vector: Array, free: NDArray[np.intp], with_spikes: bool
    ) -> Quadratic[Array]:
        voltage_sums, spike_sums = np.zeros((2, PARAMETER_COUNT + 1, PARAMETER_COUNT))
        squares, spike_loss = run_with_true_spikes(
            self._steps,
            vector,
            self._coupling,
            voltage_sums,
            spike_sums if with_spikes else _NO_SUMS,
        )
        cost = self._total(vector, squares, spike_loss, with_spikes)
        with np.errstate(invalid="ignore"):  # a run that has diverged ends the stage by its cost
            sums = self._observations / (squares + _ERROR_FLOOR) * voltage_sums + spike_sums
            upper = np.triu(sums[:PARAMETER_COUNT], 1)
            diagonal = np.diag(np.diag(sums) + self._prior_precision / 2)
            curvature = (upper + upper.T + diagonal)[np.ix_(free, free)]
            slope = sums[PARAMETER_COUNT] + self._prior_precision / 2 * (vector - self.prior_mean)

        def padding(damping: float) -> Array:
            return damping * np.diag(curvature)

        def moved(move: Array) -> tuple[Array, float]:
            trial = vector.copy()
            trial[free] += move
            blocks = blocks_of(trial)
            blocks.log_taus[:] = blocks.log_taus.clip(0, math.log(_LONGEST_TAU))
            blocks.retentions[:] = blocks.retentions.clip(0, 1)
            return trial, self.cost(trial, with_spikes)

        return Quadratic(cost, slope[free], curvature, padding, moved)
