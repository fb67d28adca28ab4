"""The refined fit's parameters and the terms of its cost, each with its Jacobian."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bio2if.methods.filters import sensitivity
from bio2if.methods.filters.filtering import filter_rows, filter_trace
from bio2if.methods.filters.recording import Recording
from bio2if.methods.filters.starts import FILTER_BOUNDS, FILTER_SCALE, with_filters
from bio2if.methods.filters.training import Training, speed
from bio2if.reduction.correction import Correction
from bio2if.reduction.neuron import ReducedNeuron
from bio2if.units import Array, Single

_LARGEST_EXPONENT = 30.0


class Values(NamedTuple):
    """A parameter vector taken apart. `weights` and `gains` have a column a unit."""

    C: float
    V_r: float
    filters: Array
    weights: Array
    gains: Array


class Parameters:
    """The vector that is fitted: log C, V_r, the filters, and the correction's weights and gains.

    The weights are held for inputs of unit size; `to_raw` maps the vector to mV.
    """

    def __init__(
        self, base: ReducedNeuron, training: Training, units: int, rng: np.random.Generator
    ) -> None:
        self.base, self.units = base, units
        s, noisy = base.structure, training.noisy
        gated = np.array([bool(channel.gates) for channel in base.cell.channels.values()])
        self.corrected = gated & noisy.currents.any(axis=0)
        filters = filter_rows(s)
        z, _ = filter_trace(noisy.trace, filters, s.V_max)
        sizes = np.append(z[:, 0].std(), (z[:, 1:] - z[:, :1]).std(axis=0) + 0.1)
        self._inputs = np.diag(np.append(1.0, 1 / sizes))
        self._inputs[0, 1] = -z[:, 0].mean() / sizes[0]
        weights = 0.5 * rng.standard_normal((s.timescales + 1, units))
        gains = np.zeros(units * self.corrected.sum())
        self.start = np.concatenate([[np.log(s.C), s.V_r], filters.ravel(), weights.ravel(), gains])
        self._weights = slice(2 + filters.size, 2 + filters.size + weights.size)
        free = np.ones(weights.size + gains.size)
        log_C = np.log(base.cell.capacitance)
        self.lower = np.concatenate(
            [[log_C - 0.4, -150], np.tile(FILTER_BOUNDS[0], len(filters)), -np.inf * free]
        )
        self.upper = np.concatenate(
            [[log_C + 0.4, s.V_max], np.tile(FILTER_BOUNDS[1], len(filters)), np.inf * free]
        )
        self.scale = np.concatenate([[0.3, 3.0], np.tile(FILTER_SCALE, len(filters)), free])
        self.penalised = np.append(np.zeros(self._weights.start), free)
        self.filters = slice(2, self._weights.start)
        self.to_raw = np.eye(len(self.start))
        self.to_raw[self._weights, self._weights] = np.kron(self._inputs, np.eye(units))

    def values(self, x: Array) -> Values:
        """Take a vector apart."""
        filters = x[self.filters].reshape(-1, 3)
        weights = self._inputs @ x[self._weights].reshape(-1, self.units)
        gains = x[self._weights.stop :].reshape(-1, self.units)
        return Values(float(np.exp(x[0])), float(x[1]), filters, weights, gains)

    def neuron(self, x: Array) -> ReducedNeuron:
        """Return the neuron that a vector describes."""
        values = self.values(x)
        gains = np.zeros((self.units, len(self.corrected)))
        gains[:, self.corrected] = values.gains.T
        structure = with_filters(
            replace(self.base.structure, C=values.C, V_r=values.V_r), values.filters
        )
        return ReducedNeuron(structure, self.base.cell, Correction(values.weights.T.copy(), gains))


@dataclass(frozen=True)
class Currents:
    """The model's channel currents along a recording, and what their derivatives need."""

    values: Values
    z: Array
    filter_slopes: Array
    closed_form: Array
    factors: Array
    units: tuple[Single, Single, Single]


class Term(ABC):
    """Residuals that follow from the model's currents at some `rows` of a recording."""

    def __init__(
        self, parameters: Parameters, recording: Recording, rows: NDArray[np.intp] | slice
    ) -> None:
        self.parameters, self.trace, self.rows = parameters, recording.trace, rows
        self.truth = recording.currents[rows]
        self._gradient = np.zeros(0)

    def currents(self, values: Values, near: Currents | None = None) -> Currents:
        """Evaluate the model along the recorded voltage, reusing what `near` has in common."""
        base = self.parameters.base
        if near is not None and np.array_equal(near.values.filters, values.filters):
            z, slopes, closed_form = near.z, near.filter_slopes, near.closed_form
        else:
            z, slopes = (
                a[self.rows] for a in filter_trace(self.trace, values.filters, base.structure.V_max)
            )
            closed_form = base.channel_currents(*z.T)
        units = sensitivity.unit_values(z, values.weights)
        factors = np.ones_like(closed_form)
        exponents = units[0] @ values.gains.T.astype(np.float32)
        factors[:, self.parameters.corrected] = np.exp(np.minimum(exponents, _LARGEST_EXPONENT))
        return Currents(values, z, slopes, closed_form, factors, units)

    def refresh(self, at: Currents) -> None:
        """Differentiate the closed form, which is costly and changes slowly during a fit."""
        shifted = [
            self.parameters.base.channel_currents(*(at.z + step).T)
            for step in 1e-3 * np.eye(at.z.shape[1])
        ]
        self._gradient = (np.stack(shifted, axis=-1) - at.closed_form[..., None]) / 1e-3

    def _errors(self, at: Currents) -> Array:
        return at.closed_form * at.factors - self.truth

    def _current_jacobian(self, at: Currents, mix: Array | float) -> tuple[Single, Array]:
        """Differentiate the mixed sum of the currents in the parameters, and in (V, V_s, ...)."""
        factors = at.factors * mix
        currents = np.ascontiguousarray(
            (at.closed_form * factors)[:, self.parameters.corrected], np.float32
        )
        value, full, steady = at.units
        weights = at.values.weights.astype(np.float32)
        by_unit = currents @ at.values.gains.astype(np.float32)
        by_full, by_steady = by_unit * full, by_unit * steady
        gradient, by_lag = np.einsum("nc,nck->nk", factors, self._gradient), by_full @ weights[2:].T
        gradient[:, 1:] += by_lag
        gradient[:, 0] += (by_full - by_steady) @ weights[1] - by_lag.sum(axis=1)
        out = np.zeros((len(currents), len(self.parameters.start)), np.float32)
        sensitivity.current_jacobian(
            at.z, at.filter_slopes, gradient, currents, value, by_full, by_steady, out
        )
        return out, gradient

    @abstractmethod
    def linearise(self, at: Currents) -> Single:
        """Return the residuals' Jacobian; `residuals` then holds around that point."""

    @abstractmethod
    def residuals(self, at: Currents) -> Array:
        """Return the weighted residuals."""


class CurrentTerm(Term):
    """The paper's residual current (times `total`) and each channel's own (times `channels`).

    Each point mixes its channels with random signs. The squares then add up, on average, as if
    every channel had a residual of its own, at the cost of one.
    """

    def __init__(
        self,
        parameters: Parameters,
        training: Training,
        points: int,
        total: float,
        channels: float,
        rng: np.random.Generator,
    ) -> None:
        rows, weights = training.sample(points, rng)
        super().__init__(parameters, training.noisy, rows)
        weights /= np.sqrt(len(rows))
        self._mix = weights[:, None] * (
            total + channels * rng.choice([-1.0, 1.0], self.truth.shape)
        )
        self._speed = weights * total * speed(self.trace)[rows]

    def linearise(self, at: Currents) -> Single:
        jacobian, _ = self._current_jacobian(at, self._mix)
        jacobian[:, 0] = at.values.C * self._speed
        return jacobian

    def residuals(self, at: Currents) -> Array:
        excess = at.values.C - self.parameters.base.cell.capacitance
        return (self._errors(at) * self._mix).sum(axis=1) + excess * self._speed


class VoltageTerm(Term):
    """V's error from the residual current, to first order, with the true spikes imposed."""

    def __init__(
        self, parameters: Parameters, recording: Recording, weight: Array, horizon: float
    ) -> None:
        super().__init__(parameters, recording, slice(None))
        self._weight, self._horizon = weight, horizon
        self._change = speed(self.trace) * self.trace.dt
        self._reset = self.trace.dt == 0
        self._reset[self.trace.bounds[:-1]] = self.trace.periodic
        self._steps = np.zeros((0, 0), np.float32)

    def linearise(self, at: Currents) -> Single:
        jacobian, gradient = self._current_jacobian(at, 1.0)
        C, filters = at.values.C, at.values.filters
        self._steps = sensitivity.error_dynamics(self.trace, gradient, C, filters, self._horizon)
        direct = np.column_stack([C * self._change, self._reset])
        return sensitivity.voltage_errors(
            self.trace.dt, self._steps, jacobian, direct, self._weight
        )

    def residuals(self, at: Currents) -> Array:
        current = self._errors(at).sum(axis=1, keepdims=True).astype(np.float32)
        charge = (at.values.C - self.parameters.base.cell.capacitance) * self._change
        direct = np.where(self._reset, at.values.V_r - self.trace.V, charge)[:, None]
        errors = sensitivity.voltage_errors(
            self.trace.dt, self._steps, current, direct, self._weight
        )
        return errors[:, 0].astype(float)
