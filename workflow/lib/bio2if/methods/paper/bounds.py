"""The structural parameters as the optimiser holds them, and their bounds."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bio2if.analysis.equilibria import jacobian
from bio2if.cells.cell import Cell
from bio2if.reduction.structure import TIME_CONSTANTS, Structure
from bio2if.simulation.system import steady_state
from bio2if.units import Array

# The least and greatest logarithm of the ratio of two neighbouring time constants.
_LEAST_LOG_RATIO = np.log(1.05)
_MOST_LOG_RATIO = np.log(1e4)
_SHORTEST_TAU_F = 1e-3  # ms
_LONGEST_TAU_F = 5.0  # ms
_ON_BOUND = 1e-3  # the distance, in the optimiser's units, within which a value is on its bound
_LOWEST_VOLTAGE = -90.0  # mV, from which the cell's time constants are taken
_STANDSTILL_RATE = 1e-6  # 1/ms; a slower state does not move at all


def cell_time_constants(cell: Cell, V_max: float) -> Array:
    """Return the time constants of the states that act on V, a row a voltage up to `V_max`.

    Each row runs from fast to slow. The gates of a channel without conductance do not count, and a
    state at a standstill has NaN.
    """
    V = np.linspace(min(_LOWEST_VOLTAGE + cell.voltage_shift, V_max - 20), V_max, 25)
    jacobians = np.nan_to_num(jacobian(cell, steady_state(cell, V)))
    depends_on = np.abs(jacobians).max(axis=0) > 0
    acts_on_V = depends_on[0]
    for _ in depends_on:  # a state may act through any number of others
        acts_on_V = acts_on_V | depends_on[acts_on_V].any(axis=0)
    states = np.flatnonzero(acts_on_V[1:]) + 1
    rates = -np.linalg.eigvals(jacobians[:, states][:, :, states]).real
    return np.sort(1 / np.where(rates > _STANDSTILL_RATE, rates, np.nan), axis=1)


class _Coordinate(NamedTuple):
    name: str
    lower: float
    upper: float
    typical_step: float


class StructureBounds:
    """Turns structures like `start` into vectors between `lower` and `upper`, and back.

    A vector is (log C, log tau_f, log ratios, V_s_reset, delta_V_us). Each slower time constant is
    held as the logarithm of its ratio to the one before, which keeps them in order. With a
    `slowest_tau`, those ratios are squeezed so that no time constant exceeds it.
    """

    def __init__(self, start: Structure, cell: Cell, slowest_tau: float | None = None) -> None:
        self._start = start
        self._slowest_tau = slowest_tau
        self._filter_count = start.timescales - 1
        self._ratios = slice(2, 2 + self._filter_count)

        coordinates = self._coordinates(cell)
        self._names = [coordinate.name for coordinate in coordinates]
        self.lower = np.array([coordinate.lower for coordinate in coordinates])
        self.upper = np.array([coordinate.upper for coordinate in coordinates])
        self.typical_step = np.array([coordinate.typical_step for coordinate in coordinates])

    def _coordinates(self, cell: Cell) -> list[_Coordinate]:
        longest_tau_f = _LONGEST_TAU_F
        if self._slowest_tau is not None:
            longest_tau_f = max(min(longest_tau_f, self._slowest_tau / 2), 2 * _SHORTEST_TAU_F)
        coordinates = [
            _Coordinate("C", np.log(0.05 * cell.capacitance), np.log(20.0 * cell.capacitance), 1.0),
            _Coordinate("tau_f", np.log(_SHORTEST_TAU_F), np.log(longest_tau_f), 1.0),
        ]
        for name in TIME_CONSTANTS[1 : self._filter_count + 1]:
            coordinates.append(_Coordinate(name, _LEAST_LOG_RATIO, _MOST_LOG_RATIO, 1.0))
        coordinates.append(
            _Coordinate("V_s_reset", self._start.V_max - 30, 60.0 + cell.voltage_shift, 20.0)
        )
        for _ in range(self._filter_count - 1):
            coordinates.append(_Coordinate("delta_V_us", 0.0, 30.0, 2.0))
        return coordinates

    def _squeeze(self, previous_log_tau: float, index: int) -> float:
        """Return the share of a filter's range of ratios that fits below `slowest_tau`."""
        if self._slowest_tau is None:
            return 1.0
        needed = (self._filter_count - index) * _LEAST_LOG_RATIO  # by it and the slower filters
        room = np.log(self._slowest_tau) - previous_log_tau - needed
        return float(max(room, 1e-9) / (_MOST_LOG_RATIO - _LEAST_LOG_RATIO))

    def structure(self, vector: Array) -> Structure:
        """Return the structure that a vector stands for."""
        log_taus = [vector[1]]
        for index, log_ratio in enumerate(vector[self._ratios]):
            previous = log_taus[-1]
            beyond_least = (log_ratio - _LEAST_LOG_RATIO) * self._squeeze(previous, index)
            log_taus.append(previous + _LEAST_LOG_RATIO + beyond_least)
        return replace(
            self._start,
            C=float(np.exp(vector[0])),
            tau=tuple(np.exp(log_taus).tolist()),
            reset_offset=tuple(vector[self._ratios.stop :].tolist()),
        )

    def vector(self, structure: Structure) -> Array:
        """Return the vector just inside the bounds that is nearest to a structure."""
        log_taus = np.log(structure.tau)
        values = [np.log(structure.C), *np.diff(log_taus, prepend=0.0), *structure.reset_offset]
        vector = np.clip(values, self.lower + _ON_BOUND, self.upper - _ON_BOUND)
        if self._slowest_tau is None:
            return vector
        for index in range(self._filter_count):
            previous = np.log(self.structure(vector).tau[index])
            beyond_least = log_taus[index + 1] - previous - _LEAST_LOG_RATIO
            log_ratio = _LEAST_LOG_RATIO + beyond_least / self._squeeze(previous, index)
            vector[2 + index] = np.clip(log_ratio, 0.02 * _MOST_LOG_RATIO, 0.98 * _MOST_LOG_RATIO)
        return vector

    def at_bounds(self, vector: Array) -> tuple[str, ...]:
        """Return the names of the parameters that lie on a bound, each once."""
        on_bound = np.minimum(vector - self.lower, self.upper - vector) < _ON_BOUND
        if self._slowest_tau is not None:
            filter_taus = np.array(self.structure(vector).tau[1:])
            on_bound[self._ratios] |= np.log(self._slowest_tau / filter_taus) < 5 * _ON_BOUND
        return tuple(dict.fromkeys(self._names[index] for index in np.flatnonzero(on_bound)))
