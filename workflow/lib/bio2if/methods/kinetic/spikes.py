"""Single spikes of the cell, from many states: what a reset has to stand in for."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bio2if import tuning
from bio2if.errors import ReductionError
from bio2if.methods.kinetic.runs import Runs
from bio2if.reduction.dynamics import dynamics
from bio2if.runtime.threads import stop_if_abandoned
from bio2if.simulation import stepper, stimuli
from bio2if.simulation.integrate import error_scale, spiking_rule
from bio2if.simulation.system import derivatives
from bio2if.units import Array

_TOLERANCE = 1e-5
_SAMPLES = 600  # of V in the widest spike
# A start is moved along the line to another one by so much of their distance, and each state and
# the input alone by so much of its spread. That tells apart what moves together in the runs.
_TOGETHER, _ALONE, _INPUT = 0.15, 0.06, 0.4
_SLIP = 0.05  # ms of its own motion by which each state is moved too, as a network's step may do
_EARLY = 0.4  # of the time to settle
_TRADED = 0.3
_FEWEST = 200


@dataclass(frozen=True)
class Spikes:
    """Rows of the state `before` and `after` a spike, its `duration`, and what else it depends on.

    `inputs` are the current at V_max, the conductance, and the varied parameters.
    """

    before: Array
    inputs: Array
    after: Array
    duration: Array
    weight: Array
    varied: Mapping[str, tuple[float, float]]


def _starts(runs: Runs, rng: np.random.Generator) -> tuple[Array, NDArray[np.intp], Array, Array]:
    """Draw crossings, and move them about; return states, settings, inputs and weights."""
    states, setting, current, shunt, weight = runs.crossings
    # Fast firing has most of the spikes, but a rare kind of spike decides a burst's end.
    unit = (states[:, 1:] - states[:, 1:].mean(axis=0)) / (states[:, 1:].std(axis=0) + 1e-300)
    probes = unit[rng.choice(len(unit), min(len(unit), 500), replace=False)]
    squares = (unit**2).sum(axis=1)[:, None] + (probes**2).sum(axis=1) - 2 * unit @ probes.T
    odds = np.sqrt(weight / (1 + (squares < 0.15 * unit.shape[1]).sum(axis=1)))
    count = tuning.SINGLE_SPIKES * (1 if len(runs.cells) == 1 else 2)
    rows, others = rng.choice(len(odds), (2, count), p=odds / odds.sum())
    size, spread = rng.random((count, 1)) ** 2, states[weight == 1].std(axis=0)
    moved = states[rows] + size * (
        _TOGETHER * rng.standard_normal((count, 1)) * (states[others] - states[rows])
        + _ALONE * spread * rng.standard_normal(states[rows].shape)
    )
    low, high = states.min(axis=0), states.max(axis=0)
    moved = np.clip(moved, np.maximum(low, states[rows] - np.abs(states[rows]) / 2), high)
    speeds = np.nan_to_num(derivatives(runs.cells[0], states[rows]))
    slip = _SLIP * np.sqrt(size) * speeds * rng.standard_normal(moved.shape)
    moved += np.clip(slip, -0.3 * np.abs(moved), 0.3 * np.abs(np.minimum(moved, 1 - moved)))
    moved[:, 0] = runs.cut.V_max
    input_ = current[rows] + _INPUT * size[:, 0] * current[weight == 1].std() * rng.normal(
        size=count
    )
    # Some trade conductances, so that the map has one for every kind of state.
    g = shunt[np.where(rng.random(count) < _TRADED, others, rows)]
    return moved, setting[rows], np.column_stack([input_, g]), weight[rows]


def single_spikes(
    runs: Runs, varied: Mapping[str, tuple[float, float]], hold: float | None, seed: int
) -> tuple[Spikes, Spikes]:
    """Run one spike from each of many starts; with a `hold`, for at least that long.

    The first result ends them early, which ignores less of the input. The second gives fast gates
    the time to settle, which followers need.
    """
    rng, cut, cell = np.random.default_rng([seed, 12]), runs.cut, runs.cells[0]
    before, setting, inputs, weight = _starts(runs, rng)
    values = np.array([[one.parameters[name] for name in varied] for one in runs.cells])[setting]
    if varied:  # half-way to the neighbouring settings
        low, high = np.array(list(varied.values())).T
        reach = 0.6 * (high - low) * len(runs.cells) ** (-1 / len(varied))
        values = np.clip(values + reach * rng.uniform(-1, 1, values.shape), low, high)
    code, rule = dynamics(cell).tabulated(varied), spiking_rule(cell, None)
    drive = stimuli.constant(0.0)
    scale, slots = error_scale(code, before[0]), [list(cell.parameters).index(n) for n in varied]
    times, V = np.linspace(0, cut.widest, _SAMPLES), np.empty((_SAMPLES, 1))
    shunt, crossings = np.zeros((2, 1)), np.empty(16)

    def run(state: Array, end: float, at: Array) -> int:
        t, rows, notes = 0.0, 0, np.zeros(stepper.NOTES)
        notes[stepper.PAUSED] = 1
        while notes[stepper.PAUSED]:
            given = (state, t, end, scale, _TOLERANCE, at[rows:], V[rows:], crossings, notes)
            _, t, filled, _ = stepper.run(code, drive, shunt, False, rule, *given)
            rows += filled
        return rows

    after, duration = np.array([before, before]), np.full((2, len(before)), np.nan)
    for k in range(len(before)):
        stop_if_abandoned()
        shunt[0], drive.values[0] = inputs[k, 1], inputs[k, 0] + inputs[k, 1] * cut.V_max
        code.ion.cell.parameters[slots] = values[k]
        filled = run(before[k].copy(), cut.widest, times)
        back = np.flatnonzero(V[1:filled, 0] < cut.V_max)
        if len(back) and (last := back[0]) > 1:
            fall = np.interp(cut.V_max, V[[last + 1, last], 0], times[[last + 1, last]])
            early, late = duration[:, k] = (
                np.full(2, max(fall, hold)) if hold else fall + cut.settling * np.array([_EARLY, 1])
            )
            run(after[0, k], early, times[:0])
            after[1, k] = after[0, k]
            run(after[1, k], late - early, times[:0])
    kept = np.isfinite(duration[0]) & np.isfinite(after[1]).all(axis=1)
    if kept.sum() < _FEWEST:
        raise ReductionError(f"{cell.name}'s spikes do not return below {cut.V_max:g} mV")
    inputs = np.column_stack([inputs, values])
    first, second = (
        Spikes(before[kept], inputs[kept], end[kept], length[kept], weight[kept], varied)
        for end, length in zip(after, duration, strict=True)
    )
    return first, second
