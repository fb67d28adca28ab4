"""The sizes of steps that take a cell below rest, which show its sag and its rebound."""

import numpy as np

from bio2if.analysis.operating_range import OperatingRange
from bio2if.cells.cell import Cell
from bio2if.simulation.integrate import integrate
from bio2if.simulation.system import steady_current, steady_state

DEEPEST_VOLTAGE = -100.0  # mV, about E_K, below which no inhibition takes a cell
_LEAST_DEPTH = 20.0  # mV below the holding voltage that the deepest step reaches in any case
# Holding currents, in units of noise below all firing.
_FAR_FROM_FIRING = 1.5
_NEAR_FIRING = 0.5
# Without an I-V curve the deepest step is so many units of noise, which has been 6 to 28 mV. A
# whole cell is not fitted much further down.
_PLAIN_STEP = 1.5
# Where a current shuts at depth, the I-V curve turns, and past the turn V falls without limit.
_SHARE_OF_TURN = 0.7
# A step is made smaller while V passes its aim by more than this many mV,
_OVERSHOOT = 15.0
_OVERSHOOT_WINDOW = 150.0  # within so many ms.
_SHRINK_FACTOR = 0.85
_MOST_SHRINKS = 20


class HyperpolarisingSteps:
    """Steps that are scaled to the operating range, for a cell whose equations we lack.

    Attributes
    ----------
    near_firing
        A current that leaves the cell silent, but close to firing.
    holding_currents
        The two currents that steps are released to: 0, unless that lies above the operating
        range, and `near_firing`.
    """

    lead_in = 200.0
    """The ms before a step, in which the cell settles."""

    def __init__(self, operating_range: OperatingRange, lowest_firing: float) -> None:
        self._noise = operating_range.noise
        self.near_firing = lowest_firing - _NEAR_FIRING * self._noise
        far_from_firing = lowest_firing - _FAR_FROM_FIRING * self._noise
        no_current = 0.0 if operating_range.end > 0 else far_from_firing
        self.holding_currents = (no_current, self.near_firing)

    def current_before(self, holding: float) -> float:
        """Return the current before a step: the holding current, unless the cell fires at that."""
        return min(holding, self.near_firing)

    def start_voltage(self, holding: float) -> float | None:
        """Return the mV at which the cell rests under `current_before`, if that is known."""
        return None

    def step_current(self, holding: float, depth: float) -> float:
        """Return the current during a step; `depth` is its share of the deepest step."""
        return self.current_before(holding) - depth * _PLAIN_STEP * self._noise


class StepsFromIVCurve(HyperpolarisingSteps):
    """Steps that a cell's steady I-V curve says will take it down to `DEEPEST_VOLTAGE`."""

    lead_in = 50.0

    def __init__(self, cell: Cell, operating_range: OperatingRange, lowest_firing: float) -> None:
        super().__init__(operating_range, lowest_firing)
        self._cell = cell
        self._V = cell.voltage_shift + np.arange(-150.0, -30.0, 0.25)
        self._I = np.nan_to_num(steady_current(cell, self._V), nan=-np.inf)

    def start_voltage(self, holding: float) -> float:
        """Return the lowest voltage at which `current_before` holds the cell."""
        clipped = np.minimum(self._I, self.current_before(holding))
        return float(self._V[np.argmax(clipped)])

    @property
    def held_down_below(self) -> float:
        """The voltage below which the cell is far from both a spike and a rebound."""
        return self.start_voltage(self.near_firing) - _LEAST_DEPTH / 2

    def step_current(self, holding: float, depth: float) -> float:
        """Return the current that takes V the share `depth` of the way to `DEEPEST_VOLTAGE`."""
        rest = self.start_voltage(holding)
        full_drop = min(DEEPEST_VOLTAGE + self._cell.voltage_shift - rest, -_LEAST_DEPTH)
        aim = rest + depth * full_drop
        before = self.current_before(holding)

        def step_down_to(V: float) -> float:
            on_the_way = self._I[(V <= self._V) & (self._V <= rest) & np.isfinite(self._I)]
            return float(on_the_way.min(initial=before - 0.1 * depth * self._noise)) - before

        step = max(step_down_to(aim), _SHARE_OF_TURN * step_down_to(aim - 2 * _LEAST_DEPTH))
        # A current that only slow gates can balance may throw V far past its aim.
        initial = steady_state(self._cell, rest)
        for _ in range(_MOST_SHRINKS):
            run = integrate(
                self._cell, before + step, _OVERSHOOT_WINDOW, initial=initial, record_interval=1.0
            )
            if not run.diverged and run.states[:, 0].min() > aim - _OVERSHOOT * depth:
                break
            step *= _SHRINK_FACTOR
        return before + step
