"""The structural parameters as the optimiser holds them, and their bounds."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bio2if.analysis.equilibria import jacobian
from bio2if.cells.cell import Cell
from bio2if.reduction.structure import TIME_CONSTANTS, Structure
from bio2if.simulation.system import steady_state
from bio2if.units import Array

_APART, _FARTHEST = np.log(1.05), np.log(1e4)  # the ratio of neighbouring time constants
_TAU_F = (1e-3, 5.0)  # ms
_CLOSE = 1e-3  # to a bound, in the optimiser's units
_LOWEST = -90.0  # mV
_STANDSTILL = 1e-6  # 1/ms


def own_time_constants(cell: Cell, V_max: float) -> Array:
    """Return the time constants of the states that act on V, a row a voltage up to `V_max`.

    Each row runs from fast to slow. The gates of a channel without conductance do not count, and a
    state at a standstill has NaN.
    """
    V = np.linspace(min(_LOWEST + cell.voltage_shift, V_max - 20), V_max, 25)
    matrices = np.nan_to_num(jacobian(cell, steady_state(cell, V)))
    reads = np.abs(matrices).max(axis=0) > 0
    acting = reads[0]
    for _ in reads:
        acting = acting | reads[acting].any(axis=0)
    states = np.flatnonzero(acting[1:]) + 1
    rates = -np.linalg.eigvals(matrices[:, states][:, :, states]).real
    return np.sort(1 / np.where(rates > _STANDSTILL, rates, np.nan), axis=1)


@dataclass(frozen=True)
class Bounded:
    """Turns structures like `start` into vectors between `lower` and `upper`, and back.

    C and tau_f are logarithms, and each slower time constant is the logarithm of its ratio to the
    last. With `slowest`, those ratios are squeezed so that no time constant exceeds it.
    """

    start: Structure
    cell: Cell
    slowest: float | None = None

    @property
    def _filters(self) -> int:
        return self.start.timescales - 1

    @cached_property
    def _rows(self) -> list[tuple[str, float, float, float]]:
        """Each parameter's name, bounds and typical step."""
        C, (fastest, fast) = self.cell.capacitance, _TAU_F
        if self.slowest is not None:
            fast = max(min(fast, self.slowest / 2), 2 * fastest)
        return [
            ("C", np.log(0.05 * C), np.log(20.0 * C), 1.0),
            ("tau_f", np.log(fastest), np.log(fast), 1.0),
            *((name, _APART, _FARTHEST, 1.0) for name in TIME_CONSTANTS[1 : self._filters + 1]),
            ("V_s_reset", self.start.V_max - 30, 60.0 + self.cell.voltage_shift, 20.0),
            *[("delta_V_us", 0.0, 30.0, 2.0)] * (self._filters - 1),
        ]

    @property
    def limits(self) -> Array:
        """The lower bounds, the upper bounds and the typical steps, as three rows."""
        return np.array([row[1:] for row in self._rows]).T

    def _squeeze(self, last: float, k: int) -> float:
        """Return the share of filter k's ratios that fits above the log time constant `last`."""
        if self.slowest is None:
            return 1.0
        room = np.log(self.slowest) - last - (self._filters - k) * _APART
        return float(max(room, 1e-9) / (_FARTHEST - _APART))

    def structure(self, x: Array) -> Structure:
        """Return the structure that a vector stands for."""
        logs = [x[1]]
        for k, ratio in enumerate(x[2 : 2 + self._filters]):
            logs.append(logs[-1] + _APART + (ratio - _APART) * self._squeeze(logs[-1], k))
        return replace(
            self.start,
            C=float(np.exp(x[0])),
            tau=tuple(np.exp(logs).tolist()),
            reset_offset=tuple(x[2 + self._filters :].tolist()),
        )

    def vector(self, structure: Structure) -> Array:
        """Return the vector just inside the bounds that is nearest to a structure."""
        lower, upper, _ = self.limits + np.array([[_CLOSE], [-_CLOSE], [0.0]])
        logs = np.log(structure.tau)
        x = np.array([np.log(structure.C), *np.diff(logs, prepend=0.0), *structure.reset_offset])
        x = np.clip(x, lower, upper)
        if self.slowest is not None:
            for k in range(self._filters):
                last = np.log(self.structure(x).tau[k])
                ratio = _APART + (logs[k + 1] - last - _APART) / self._squeeze(last, k)
                x[2 + k] = np.clip(ratio, 0.02 * _FARTHEST, 0.98 * _FARTHEST)
        return x

    def at_bounds(self, x: Array) -> tuple[str, ...]:
        """Return the names of the parameters that lie on a bound."""
        lower, upper, _ = self.limits
        stuck = np.minimum(x - lower, upper - x) < _CLOSE
        if self.slowest is not None:
            near = np.log(self.slowest / np.array(self.structure(x).tau[1:])) < 5 * _CLOSE
            stuck[2 : 2 + self._filters] |= near
        return tuple(dict.fromkeys(row[0] for row, on in zip(self._rows, stuck, strict=True) if on))
