"""The vector that the refined fit optimises, and the neuron that it stands for."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bio2if.methods.filters.filtering import filter_rows, filter_trace
from bio2if.methods.filters.starts import (
    FILTER_LOWER,
    FILTER_TYPICAL_STEP,
    FILTER_UPPER,
    LOG_C_RANGE,
    with_filters,
)
from bio2if.methods.filters.training import Training
from bio2if.reduction.correction import Correction
from bio2if.reduction.filter_neuron import ReducedNeuron
from bio2if.units import Array

_UNIT_COUNT = 20  # sigmoids in the correction
_LOWEST_V_R = -150.0  # mV
_TYPICAL_LOG_C_STEP = 0.3
_TYPICAL_V_R_STEP = 3.0  # mV


class FilterValues(NamedTuple):
    """A vector taken apart. The correction's `weights` and `gains` have a column a unit."""

    C: float
    V_r: float
    filters: Array
    weights: Array
    gains: Array


class FilterParameters:
    """Lays out a vector of log C, V_r, the filter rows, and the correction's weights and gains.

    Attributes
    ----------
    base
        The neuron whose closed form is corrected.
    is_corrected
        For each channel, whether it gets a correction: it has gates, and carries current.
    start, lower, upper, typical_step
        The vector to start from, whose correction does nothing yet; its bounds; and its scale.
    is_penalised
        1 for the correction's entries, which the fit keeps small, and else 0.
    filter_entries
        Where the filter rows are.
    to_mV
        The vector holds the weights for inputs of unit size. This matrix maps it to weights per mV.
    """

    def __init__(self, base: ReducedNeuron, training: Training, rng: np.random.Generator) -> None:
        self.base = base
        structure = base.structure
        has_gates = np.array([bool(channel.gates) for channel in base.cell.channels.values()])
        self.is_corrected = has_gates & training.noisy.currents.any(axis=0)

        filters = filter_rows(structure)
        weights = 0.5 * rng.standard_normal((structure.timescales + 1, _UNIT_COUNT))
        gains = np.zeros(_UNIT_COUNT * self.is_corrected.sum())
        self.start = np.concatenate(
            [[np.log(structure.C), structure.V_r], filters.ravel(), weights.ravel(), gains]
        )
        self.filter_entries = slice(2, 2 + filters.size)
        self._weight_entries = slice(2 + filters.size, 2 + filters.size + weights.size)

        def vector(log_C: float, V_r: float, filter_row: Array, correction: float) -> Array:
            of_correction = np.full(weights.size + gains.size, correction)
            return np.concatenate([[log_C, V_r], np.tile(filter_row, len(filters)), of_correction])

        log_C = np.log(base.cell.capacitance)
        self.lower = vector(log_C - LOG_C_RANGE, _LOWEST_V_R, FILTER_LOWER, -np.inf)
        self.upper = vector(log_C + LOG_C_RANGE, structure.V_max, FILTER_UPPER, np.inf)
        self.typical_step = vector(_TYPICAL_LOG_C_STEP, _TYPICAL_V_R_STEP, FILTER_TYPICAL_STEP, 1.0)
        self.is_penalised = vector(0.0, 0.0, np.zeros(3), 1.0)

        voltages, _ = filter_trace(training.noisy.trace, filters, structure.V_max)
        self._input_scaling = _input_scaling(voltages)
        self.to_mV = np.eye(len(self.start))
        self.to_mV[self._weight_entries, self._weight_entries] = np.kron(
            self._input_scaling, np.eye(_UNIT_COUNT)
        )

    def values(self, vector: Array) -> FilterValues:
        """Take a vector apart."""
        return FilterValues(
            C=float(np.exp(vector[0])),
            V_r=float(vector[1]),
            filters=vector[self.filter_entries].reshape(-1, 3),
            weights=self._input_scaling @ vector[self._weight_entries].reshape(-1, _UNIT_COUNT),
            gains=vector[self._weight_entries.stop :].reshape(-1, _UNIT_COUNT),
        )

    def neuron(self, vector: Array) -> ReducedNeuron:
        """Return the neuron that a vector stands for."""
        values = self.values(vector)
        gains = np.zeros((_UNIT_COUNT, len(self.is_corrected)))
        gains[:, self.is_corrected] = values.gains.T
        structure = replace(self.base.structure, C=values.C, V_r=values.V_r)
        correction = Correction(values.weights.T.copy(), gains)
        return ReducedNeuron(with_filters(structure, values.filters), self.base.cell, correction)


def _input_scaling(voltages: Array) -> Array:
    """Return the matrix that turns weights of standardised inputs into those of (1, V, V_k - V)."""
    V = voltages[:, 0]
    lags = voltages[:, 1:] - voltages[:, :1]
    spreads = np.append(V.std(), lags.std(axis=0) + 0.1)
    scaling = np.diag(np.append(1.0, 1 / spreads))
    scaling[0, 1] = -V.mean() / spreads[0]
    return scaling
