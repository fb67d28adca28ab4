"""SciPy's BDF method, which the paper used, as a cross-check of the compiled integrator."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bio2if.cells.kernels import evaluate_rows
from bio2if.simulation.chance import chance_at
from bio2if.simulation.conductances import Input
from bio2if.simulation.integrate import (
    TOLERANCE,
    Trajectory,
    as_input,
    sample_times,
    spiking_rule,
    starting_state,
)
from bio2if.simulation.stepper import SHORTEST_INTERVAL
from bio2if.simulation.stimuli import Stimulus
from bio2if.simulation.system import Model, system, vector_field_at
from bio2if.units import Array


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
    from scipy.integrate import solve_ivp

    code, rule = system(model), spiking_rule(model, threshold)
    stimulus, shunt = as_input(stimulus)
    y = starting_state(model, initial, len(code.scales))
    resets = bool(code.reset) and not clamp
    times = sample_times(duration, record_interval)
    record = np.empty((len(times), len(y)))
    edges = np.append(stimulus.times, np.inf)

    def inputs(t: float, state: Array, k: int) -> tuple[float, float]:
        g = shunt[0, k] + shunt[1, k] * (t - edges[k]) if len(shunt) else 0.0
        return stimulus.values[k] + stimulus.slopes[k] * (t - edges[k]) - g * state[0], g

    def field(t: float, state: Array, k: int) -> Array:
        if report:
            report(t / duration)
        f = vector_field_at(code, np.array(state, ndmin=2))[0]
        f[0] = stimulus.slopes[k] if clamp else f[0] + inputs(t, state, k)[0] / code.capacitance
        return f

    def reset(t: float, state: Array, k: int) -> tuple[Array, float]:
        given = np.append(state, [*inputs(t, state, k), chance_at(key + len(spikes))])[None]
        (new,) = evaluate_rows(code.reset, given, code.ion.cell.parameters, len(state) + 1)
        return new[:-1], float(new[-1])

    def past(state: Array) -> float:
        if not code.threshold:
            return float(state[0] - rule.threshold)
        given = np.array(state, ndmin=2)
        return float(
            state[0] - evaluate_rows(code.threshold, given, code.ion.cell.parameters, 1)[0, 0]
        )

    # Just above the threshold, so that a reset to the threshold itself is no crossing.
    crossing: Any = lambda _t, state, _k: past(state) - 1e-9  # noqa: E731
    crossing.direction, crossing.terminal = 1, resets
    spikes: list[float] = []
    t, runaway, diverged = float(hold), False, False
    record[times < t] = y
    while t < duration:
        k = int(np.searchsorted(edges, t, side="right")) - 1
        if clamp:
            y[0] = stimulus.at(t)
        fired = resets and past(y) >= 0 and field(t, y, k)[0] >= 0
        if fired:
            runaway |= len(spikes) > 0
            spikes.append(t)
        else:
            solution = solve_ivp(
                field,
                (t, min(edges[k + 1], duration)),
                y,
                method="BDF",
                args=(k,),
                events=None if clamp else crossing,
                dense_output=len(times) > 0,
                rtol=tolerance,
                atol=tolerance * 1e-4,
            )
            if diverged := solution.status < 0:
                break
            rows = slice(*np.searchsorted(times, [t, solution.t[-1]]))
            if len(times[rows]):
                record[rows] = solution.sol(times[rows]).T
            spikes += [] if clamp else solution.t_events[0].tolist()
            t, y, fired = float(solution.t[-1]), solution.y[:, -1].copy(), solution.status == 1
        if fired:
            if len(spikes) > 1 and spikes[-1] - spikes[-2] < SHORTEST_INTERVAL:
                runaway = True
                break
            y, hold = reset(t, y, k)
            record[slice(*np.searchsorted(times, [t, t + hold]))] = y
            t += hold
    t, hold = min(t, duration), max(t - duration, 0.0)
    record[times == t] = y
    kept = times <= t
    states = record[kept, : 1 if voltage_only else None]
    return Trajectory(times[kept], states, np.array(spikes), y, t, runaway, diverged, hold=hold)
