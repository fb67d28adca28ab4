"""The terms of the refined fit's cost, each with its Jacobian."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bio2if.methods.filters import sensitivity
from bio2if.methods.filters.filtering import filter_trace, voltage_slope
from bio2if.methods.filters.parameters import FilterParameters, FilterValues
from bio2if.methods.filters.recording import TraceWithCurrents
from bio2if.methods.filters.training import Training
from bio2if.units import Array, Single

_LARGEST_EXPONENT = 30.0  # of a correction's factor, which must not overflow
_VOLTAGE_NUDGE = 1e-3  # mV, for the closed form's derivatives


@dataclass(frozen=True)
class ModelCurrents:
    """The model's channel currents along a trace, and what their derivatives need.

    The currents are ``closed_form * factors``, with a row a point and a column a channel.

    Attributes
    ----------
    voltages, filter_derivatives
        The results of `filter_trace`.
    unit_values, unit_slopes, unit_steady_slopes
        The results of `sensitivity.correction_units`.
    """

    values: FilterValues
    voltages: Array
    filter_derivatives: Array
    closed_form: Array
    factors: Array
    unit_values: Single
    unit_slopes: Single
    unit_steady_slopes: Single


class CostTerm(ABC):
    """Residuals that follow from the model's currents at some `rows` of a trace."""

    def __init__(
        self, parameters: FilterParameters, data: TraceWithCurrents, rows: NDArray[np.intp] | slice
    ) -> None:
        self._parameters = parameters
        self._cell_capacitance = parameters.base.cell.capacitance
        self._trace = data.trace
        self._rows = rows
        self._true_currents = data.currents[rows]
        self._closed_form_gradient = np.zeros(0)

    @abstractmethod
    def linearise(self, currents: ModelCurrents) -> Single:
        """Return the residuals' Jacobian; `residuals` then holds around that point."""

    @abstractmethod
    def residuals(self, currents: ModelCurrents) -> Array:
        """Return the weighted residuals."""

    def currents(
        self, values: FilterValues, previous: ModelCurrents | None = None
    ) -> ModelCurrents:
        """Evaluate the model along the trace, reusing what it has in common with `previous`."""
        base = self._parameters.base
        if previous is not None and np.array_equal(previous.values.filters, values.filters):
            voltages = previous.voltages
            derivatives = previous.filter_derivatives
            closed_form = previous.closed_form
        else:
            voltages, derivatives = filter_trace(self._trace, values.filters, base.structure.V_max)
            voltages = voltages[self._rows]
            derivatives = derivatives[self._rows]
            closed_form = base.channel_currents(*voltages.T)

        unit_values, slopes, steady_slopes = sensitivity.correction_units(voltages, values.weights)
        exponents = unit_values @ values.gains.T.astype(np.float32)
        factors = np.ones_like(closed_form)
        factors[:, self._parameters.is_corrected] = np.exp(np.minimum(exponents, _LARGEST_EXPONENT))
        return ModelCurrents(
            values=values,
            voltages=voltages,
            filter_derivatives=derivatives,
            closed_form=closed_form,
            factors=factors,
            unit_values=unit_values,
            unit_slopes=slopes,
            unit_steady_slopes=steady_slopes,
        )

    def differentiate_closed_form(self, currents: ModelCurrents) -> None:
        """Renew the closed form's gradient, which is costly and changes slowly during a fit."""
        nudged = [
            self._parameters.base.channel_currents(*(currents.voltages + nudge).T)
            for nudge in _VOLTAGE_NUDGE * np.eye(currents.voltages.shape[1])
        ]
        change = np.stack(nudged, axis=-1) - currents.closed_form[..., None]
        self._closed_form_gradient = change / _VOLTAGE_NUDGE

    def _channel_errors(self, currents: ModelCurrents) -> Array:
        return currents.closed_form * currents.factors - self._true_currents

    def _differentiate_sum(
        self, currents: ModelCurrents, channel_weights: Array | float
    ) -> tuple[Single, Array]:
        """Differentiate a weighted sum of the currents in the parameters, and in (V, V_s, ...)."""
        factors = currents.factors * channel_weights
        corrected_currents = np.ascontiguousarray(
            (currents.closed_form * factors)[:, self._parameters.is_corrected], np.float32
        )
        # Each `by_` is the sum's derivative in something of the correction.
        unit_weights = currents.values.weights.astype(np.float32)
        by_unit = corrected_currents @ currents.values.gains.astype(np.float32)
        by_argument = by_unit * currents.unit_slopes
        by_steady_argument = by_unit * currents.unit_steady_slopes
        by_lag = by_argument @ unit_weights[2:].T

        gradient = np.einsum("nc,nck->nk", factors, self._closed_form_gradient)
        gradient[:, 1:] += by_lag
        gradient[:, 0] += (by_argument - by_steady_argument) @ unit_weights[1] - by_lag.sum(axis=1)

        jacobian = np.zeros((len(corrected_currents), len(self._parameters.start)), np.float32)
        sensitivity.fill_current_jacobian(
            currents.voltages,
            currents.filter_derivatives,
            gradient,
            corrected_currents,
            currents.unit_values,
            by_argument,
            by_steady_argument,
            jacobian,
        )
        return jacobian, gradient


class CurrentErrorTerm(CostTerm):
    """The paper's residual current, and each channel's own error, each with its weight.

    Each point mixes its channels with random signs. The squares then add up, on average, as if
    every channel had a residual of its own, at the cost of one.
    """

    def __init__(
        self,
        parameters: FilterParameters,
        training: Training,
        points: int,
        total_weight: float,
        channel_weight: float,
        rng: np.random.Generator,
    ) -> None:
        rows, weights = training.sample(points, rng)
        super().__init__(parameters, training.noisy, rows)
        weights /= np.sqrt(len(rows))
        signs = rng.choice([-1.0, 1.0], self._true_currents.shape)
        self._channel_weights = weights[:, None] * (total_weight + channel_weight * signs)
        self._weighted_dV_dt = weights * total_weight * voltage_slope(self._trace)[rows]

    def linearise(self, currents: ModelCurrents) -> Single:
        jacobian, _ = self._differentiate_sum(currents, self._channel_weights)
        jacobian[:, 0] = currents.values.C * self._weighted_dV_dt  # in log C
        return jacobian

    def residuals(self, currents: ModelCurrents) -> Array:
        ionic = (self._channel_errors(currents) * self._channel_weights).sum(axis=1)
        return ionic + (currents.values.C - self._cell_capacitance) * self._weighted_dV_dt


class VoltageErrorTerm(CostTerm):
    """V's error from the residual current, to first order, with the true spikes imposed."""

    def __init__(
        self, parameters: FilterParameters, data: TraceWithCurrents, weights: Array, horizon: float
    ) -> None:
        super().__init__(parameters, data, slice(None))
        trace = data.trace
        self._weights = weights
        self._horizon = horizon
        self._V_change = voltage_slope(trace) * trace.dt
        self._is_reset = trace.dt == 0
        self._is_reset[trace.bounds[:-1]] = trace.periodic
        self._coefficients = np.zeros((0, 0), np.float32)

    def linearise(self, currents: ModelCurrents) -> Single:
        jacobian, gradient = self._differentiate_sum(currents, 1.0)
        C = currents.values.C
        self._coefficients = sensitivity.error_coefficients(
            self._trace, gradient, C, currents.values.filters, self._horizon
        )
        by_log_C_and_V_r = np.column_stack([C * self._V_change, self._is_reset])
        return self._voltage_errors(jacobian, by_log_C_and_V_r)

    def residuals(self, currents: ModelCurrents) -> Array:
        residual = self._channel_errors(currents).sum(axis=1, keepdims=True).astype(np.float32)
        charge_error = (currents.values.C - self._cell_capacitance) * self._V_change
        reset_error = currents.values.V_r - self._trace.V
        direct = np.where(self._is_reset, reset_error, charge_error)[:, None]
        return self._voltage_errors(residual, direct)[:, 0].astype(float)

    def _voltage_errors(self, residual_currents: Single, direct: Array) -> Single:
        return sensitivity.voltage_errors(
            self._trace.dt, self._coefficients, residual_currents, direct, self._weights
        )
