"""SciPy's BDF method, which the paper used, as a cross-check of the compiled integrator."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bio2if.cells.kernels import evaluate_rows
from bio2if.reduction.dynamics import System
from bio2if.simulation.chance import chance_at
from bio2if.simulation.conductances import Input
from bio2if.simulation.integrate import (
    TOLERANCE,
    Trajectory,
    as_input,
    sample_times,
    spike_rule_of,
    starting_state,
)
from bio2if.simulation.stepper import SHORTEST_INTERVAL
from bio2if.simulation.stimuli import Stimulus
from bio2if.simulation.system import Model, system, vector_field_at
from bio2if.units import Array

# mV. Spikes are timed this far above the threshold, so that a reset to the threshold is no spike.
_CROSSING_MARGIN = 1e-9
_ABSOLUTE_TOLERANCE = 1e-4  # times the relative tolerance; gates can be far smaller than 1
_STOPPED_BY_EVENT = 1  # a status of `solve_ivp`; a negative one is a failure


class _ScipyProblem:
    """A model under its input, as `solve_ivp` takes it. `piece` is the stimulus's linear piece."""

    def __init__(
        self, code: System, drive: Input, threshold: float, clamp: bool, duration: float
    ) -> None:
        self.code = code
        self.stimulus = drive.current
        self.shunt = drive.shunt
        self.threshold = threshold
        self.clamp = clamp
        self.duration = duration
        self.resets = bool(code.reset) and not clamp
        self.piece_edges = np.append(self.stimulus.times, np.inf)
        self.report: Callable[[float], None] | None = None

    def input_at(self, t: float, state: Array, piece: int) -> tuple[float, float]:
        """Return the whole input current, and the synaptic conductance."""
        elapsed = t - self.piece_edges[piece]
        conductance = 0.0
        if len(self.shunt):
            conductance = self.shunt[0, piece] + self.shunt[1, piece] * elapsed
        current = self.stimulus.values[piece] + self.stimulus.slopes[piece] * elapsed
        return current - conductance * state[0], conductance

    def derivatives(self, t: float, state: Array, piece: int) -> Array:
        """Return dy/dt."""
        if self.report:
            self.report(t / self.duration)
        dydt = vector_field_at(self.code, np.array(state, ndmin=2))[0]
        if self.clamp:
            dydt[0] = self.stimulus.slopes[piece]
        else:
            current, _ = self.input_at(t, state, piece)
            dydt[0] += current / self.code.capacitance
        return dydt

    def above_threshold(self, state: Array) -> float:
        """Return V minus the spike threshold, which may depend on the state."""
        if not self.code.threshold:
            return float(state[0] - self.threshold)
        parameters = self.code.ion.cell.parameters
        threshold = evaluate_rows(self.code.threshold, np.array(state, ndmin=2), parameters, 1)
        return float(state[0] - threshold[0, 0])

    def spikes_at_once(self, t: float, state: Array, piece: int) -> bool:
        """Tell whether a neuron is at or above its threshold, and V is not falling."""
        if not (self.resets and self.above_threshold(state) >= 0):
            return False
        return bool(self.derivatives(t, state, piece)[0] >= 0)

    def reset(self, t: float, state: Array, piece: int, chance: float) -> tuple[Array, float]:
        """Return the state after a spike, and the ms for which it is held."""
        current, conductance = self.input_at(t, state, piece)
        arguments = np.append(state, [current, conductance, chance])[None]
        parameters = self.code.ion.cell.parameters
        (outputs,) = evaluate_rows(self.code.reset, arguments, parameters, len(state) + 1)
        return outputs[:-1], float(outputs[-1])

    def solve(self, t: float, state: Array, piece: int, tolerance: float, dense: bool) -> Any:
        """Integrate to the end of the piece or of the run, or to a spike that ends in a reset."""
        from scipy.integrate import solve_ivp

        def crossing(_t: float, y: Array, _piece: int) -> float:
            return self.above_threshold(y) - _CROSSING_MARGIN

        spike_event: Any = crossing
        spike_event.direction = 1
        spike_event.terminal = self.resets
        return solve_ivp(
            self.derivatives,
            (t, min(self.piece_edges[piece + 1], self.duration)),
            state,
            method="BDF",
            args=(piece,),
            events=None if self.clamp else spike_event,
            dense_output=dense,
            rtol=tolerance,
            atol=tolerance * _ABSOLUTE_TOLERANCE,
        )


def integrate_bdf(
    model: Model,
    stimulus: Input | Stimulus,
    duration: float,
    *,
    initial: ArrayLike | None = None,
    record_interval: float | None = None,
    voltage_only: bool = False,
    threshold: float | None = None,
    clamp: bool = False,
    tolerance: float = TOLERANCE,
    hold: float = 0.0,
    report: Callable[[float], None] | None = None,
    key: int = 0,
) -> Trajectory:
    """Do what `integrate` does with ``solve_ivp(method="BDF", rtol=tolerance)``."""
    code = system(model)
    threshold = spike_rule_of(model, threshold).threshold
    problem = _ScipyProblem(code, as_input(stimulus), threshold, clamp, duration)
    problem.report = report
    state = starting_state(model, initial, len(code.scales))
    times = sample_times(duration, record_interval)
    record = np.empty((len(times), len(state)))
    spikes: list[float] = []
    runaway = False
    diverged = False
    t = float(hold)
    record[times < t] = state
    while t < duration:
        piece = int(np.searchsorted(problem.piece_edges, t, side="right")) - 1
        if clamp:
            state[0] = problem.stimulus.at(t)
        needs_reset = problem.spikes_at_once(t, state, piece)
        if needs_reset:
            runaway |= len(spikes) > 0
            spikes.append(t)
        else:
            solution = problem.solve(t, state, piece, tolerance, dense=len(times) > 0)
            if solution.status < 0:
                diverged = True
                break
            rows = _rows_between(times, t, solution.t[-1])
            if len(times[rows]):
                record[rows] = solution.sol(times[rows]).T
            if not clamp:
                spikes += solution.t_events[0].tolist()
            t = float(solution.t[-1])
            state = solution.y[:, -1].copy()
            needs_reset = solution.status == _STOPPED_BY_EVENT
        if needs_reset:
            if len(spikes) > 1 and spikes[-1] - spikes[-2] < SHORTEST_INTERVAL:
                runaway = True
                break
            state, hold = problem.reset(t, state, piece, chance_at(key + len(spikes)))
            record[_rows_between(times, t, t + hold)] = state
            t += hold
    end = min(t, duration)
    record[times == end] = state
    reached = times <= end
    return Trajectory(
        time=times[reached],
        states=record[reached, :1] if voltage_only else record[reached],
        spike_time=np.array(spikes),
        final_state=state,
        end=end,
        runaway=runaway,
        diverged=diverged,
        hold=max(t - duration, 0.0),
    )


def _rows_between(times: Array, start: float, stop: float) -> slice:
    """Return the samples with ``start <= time < stop``."""
    return slice(*np.searchsorted(times, [start, stop]))
