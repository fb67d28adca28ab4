"""How far V would be off, if a gate or a pool had another value than in the cell."""

import numpy as np

from bio2if.cells import equations
from bio2if.methods.kinetic.runs import Runs
from bio2if.reduction.kinetics import dependent_gate_value
from bio2if.units import Array

HORIZON = 10.0  # ms for which an error of the current builds up at most
_FAST_SLOPE = 3.0  # mV/ms; where V moves faster, an error in V counts as one in time
_CHANNEL_WEIGHT = 0.3  # of each channel's own error, beside that of their sum
_LONGEST_POOL_MEMORY = 1e3  # ms
_STATE_NUDGE = 1e-6
_LOG_ODDS_NUDGE = 1e-3


class ErrorModel:
    """The cell's states between spikes, and the error in V that other values there would cause.

    An error of a current counts as itself over the membrane's conductance. The errors are weighted
    so that their norm over all states is a root mean square in mV.

    Attributes
    ----------
    states
        A row for each point: V, the gates, then the pools. The states of kinetic schemes count as
        gates here, and come last among them.
    names, gate_names
        The names of all columns but V, and of the gates among them.
    steady_gates
        Each gate's steady state at each point.
    tau, membrane_tau
        The median time constant of each of `names`, and that of V, in ms.
    """

    def __init__(self, runs: Runs, seed: int) -> None:
        self.runs = runs
        self.states = runs.between.states
        cell = runs.cells[0]
        self.names = equations.state_names(cell)[1:]
        self.gate_names = self.names[: len(self.names) - len(cell.pools)]
        self._channel_count = len(cell.channels)
        self._first_pool = 1 + len(self.gate_names)

        # The outputs are each channel's current, then each pool's derivative.
        self._outputs = [*cell.current_names, *(f"_change_{name}" for name in cell.pools)]
        self._true_outputs = self.evaluate(self._outputs, self.states)
        self.steady_gates = self._steady_gates_at(self.states)

        gate_rates = self.evaluate([f"_rate_{name}" for name in self.gate_names], self.states)
        rates = np.column_stack([gate_rates, self._pool_rates()])
        self.tau = 1 / np.maximum(np.median(rates, axis=0), 1e-6)

        nudged, step = self._nudged(0)
        current_changes = self._output_errors(nudged)[:, : self._channel_count]
        conductance = np.abs(current_changes).sum(axis=1) / step + cell.capacitance / HORIZON
        self.membrane_tau = float(f"{cell.capacitance / np.median(conductance):.4g}")
        self._output_weights = self._weigh_outputs(conductance, np.random.default_rng([seed, 14]))

    def evaluate(self, formulas: list[str], states: Array) -> Array:
        """Evaluate formulas at states, each row with the parameters of its own run."""
        values = np.empty((len(states), len(formulas)))
        for setting, cell in enumerate(self.runs.cells):
            rows = self.runs.between.setting == setting
            values[rows] = equations.evaluate(cell, formulas, states[rows])
        return values

    def errors(self, states: Array) -> Array:
        """Return the weighted error of V at each point, if `states` stood in for the true ones."""
        errors = (self._output_errors(states) * self._output_weights).sum(axis=1)
        return np.nan_to_num(errors, nan=1.0, posinf=1.0, neginf=1.0)

    def slope_in_state(self, name: str) -> Array:
        """Return the derivative of `errors` in one variable, at the true states."""
        states = self.states.copy()
        states[:, 1 + self.names.index(name)] += _STATE_NUDGE
        return self.errors(states) / _STATE_NUDGE

    def slope_in_lag(self, states: Array, gate: int, lag: Array) -> Array:
        """Return the derivative of `errors` in a gate's log-odds, at a `lag` from steady state."""
        states = states.copy()
        states[:, 1 + gate] = dependent_gate_value(self.steady_gates[:, gate], lag)
        before = self.errors(states)
        states[:, 1 + gate] = dependent_gate_value(
            self.steady_gates[:, gate], lag + _LOG_ODDS_NUDGE
        )
        return (self.errors(states) - before) / _LOG_ODDS_NUDGE

    def _steady_gates_at(self, states: Array) -> Array:
        return self.evaluate([f"_steady_{name}" for name in self.gate_names], states)

    def _output_errors(self, states: Array) -> Array:
        return self.evaluate(self._outputs, states) - self._true_outputs

    def _nudged(self, column: int) -> tuple[Array, float]:
        """Return the states with a small step added to one column, and that step."""
        states = self.states.copy()
        step = 1e-4 * float(np.abs(states[:, column]).mean()) + 1e-30
        states[:, column] += step
        return states, step

    def _pool_rates(self) -> Array:
        """Return the rate at which a change of each pool decays, at each point."""
        rates = np.empty((len(self.states), self.states.shape[1] - self._first_pool))
        for pool in range(rates.shape[1]):
            nudged, step = self._nudged(self._first_pool + pool)
            rates[:, pool] = -self._output_errors(nudged)[:, self._channel_count + pool] / step
        return rates

    def _weigh_outputs(self, conductance: Array, rng: np.random.Generator) -> Array:
        """Return the weights that sum the errors of all outputs into one error of V.

        Random signs make the squares add up, on average, as if each had a residual of its own.
        """
        cell = self.runs.cells[0]
        points = self.runs.between
        I_ion = self._true_outputs[:, : self._channel_count].sum(axis=1)
        dV_dt = (points.current - I_ion) / cell.capacitance
        per_current = points.weight / np.hypot(1, dV_dt / _FAST_SLOPE)
        per_current /= np.linalg.norm(points.weight)
        per_current /= conductance
        signs = rng.choice([-1.0, 1.0], self._true_outputs.shape)
        weights = per_current[:, None] * (1 + _CHANNEL_WEIGHT * signs)

        # A pool sums up an error of its derivative, and passes it on to its gates.
        for pool in range(len(cell.pools)):
            nudged, step = self._nudged(self._first_pool + pool)
            nudged[:, 1 : self._first_pool] += self._steady_gates_at(nudged) - self.steady_gates
            current_change = self._output_errors(nudged)[:, : self._channel_count].sum(axis=1)
            memory = min(self.tau[len(self.gate_names) + pool], _LONGEST_POOL_MEMORY)
            effect = np.linalg.norm(per_current * current_change / step) * 0.5 * memory
            output = self._channel_count + pool
            weights[:, output] = signs[:, output] * effect / np.sqrt(len(per_current))
        return weights
