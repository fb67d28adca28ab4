"""The states at which a fast form must hold, found by driving the closed form."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bio2if.analysis.first_firing import NeverSpikes
from bio2if.analysis.operating_range import OperatingRange, operating_range
from bio2if.analysis.phasic import tonic_or_phasic
from bio2if.reduction.base import Neuron
from bio2if.reduction.fast_form import STEP
from bio2if.simulation import stimuli
from bio2if.simulation.conductances import Input, combined
from bio2if.simulation.integrate import Trajectory, as_input, integrate
from bio2if.simulation.system import steady_current, steady_state
from bio2if.units import Array

LOWEST_VOLTAGE = -120.0  # mV, unless the neuron works lower
_DEPTH = 60.0  # mV below V_max that the form always reaches
_INTERVAL = 0.025  # ms between the samples of a run
SLOWEST = 0.05  # mV/ms; where errors are relative to dV/dt, it counts as at least this
_EVEN_STATES = 600
_WIDEST_MOVE = 3.0  # mV
_FASTEST = 200.0  # mV/ms; up to it, fast stretches are sampled more densely in time

# Constant currents, in spans above the onset. Rates are most sensitive near it.
_CONSTANT = 0.004 + 1.6 * np.linspace(0, 1, 17) ** 2.2
# Noisy currents: the mean in spans above the onset, the sd in units of noise, tau in ms, and how
# much their states count. The last two reach far beyond any usual input.
_NOISY = (
    (-0.05, 0.5, 5.0, 1.0),
    (-0.1, 1.0, 5.0, 1.0),
    (0.0, 2.0, 5.0, 1.0),
    (0.3, 2.0, 5.0, 1.0),
    (-0.2, 4.0, 5.0, 0.7),
    (0.5, 8.0, 5.0, 0.3),
    (0.0, 20.0, 1.0, 0.2),
)
# A network's high-conductance state: for each synapse the reversal in mV above V_max, tau in ms,
# and the largest mean conductance over C, per ms. It can drive 300 Hz.
_SYNAPSES = ((45.0, 5.0, 0.8), (-35.0, 10.0, 1.5))
_SYNAPTIC_IMPORTANCE = 1.2  # high, since fast states otherwise count for little
_STARTS = 6  # runs of each
_MEAN_SPREAD = 0.3  # spans
_DEEPEST_START = 45.0  # mV
# The shares of all states that come from each kind of input, from rest and from forced voltages.
_SHARES = {"constant": 0.25, "noisy": 0.43, "synaptic": 0.14, "rest": 0.05, "forced": 0.13}
_REST_IMPORTANCE, _FORCED_IMPORTANCE = 1.5, 0.025


class Steady(NamedTuple):
    """The closed form's spikes at a constant current, from the voltages `start`.

    `states` are even in time, `drive` is the size of C dV/dt at each, and `values` are those of
    any adjustable parameters.
    """

    current: float
    duration: float
    start: Array
    spikes: Array
    states: Array
    drive: Array
    values: tuple[float, ...] = ()


@dataclass(frozen=True)
class Visits:
    """Rows (V, V_s, ...), the applied current and the `importance` of each, and reference runs."""

    states: Array
    currents: Array  # NaN where V was forced
    importance: Array
    steady: list[Steady]


def operating(neuron: Neuron) -> OperatingRange:
    """Return the currents at which a neuron works; for one that never fires, plausible ones."""
    s = neuron.structure
    try:
        found = tonic_or_phasic(neuron)
    except NeverSpikes:
        return OperatingRange(float(steady_current(neuron, s.V_max - 20.0)), s.C, s.C)
    return operating_range(neuron, found)


def lowest_voltage(neuron: Neuron) -> float:
    """Return how far down a fast form reaches."""
    s, given = neuron.structure, neuron.ranges
    # A cell whose rest is at 0 mV has the same depth as any other.
    usual = LOWEST_VOLTAGE if neuron.initial_voltage < -30 else neuron.initial_voltage - 55
    own = min(s.V_max - _DEPTH, s.V_r - 20.0, neuron.initial_voltage - 20.0)
    return min(usual, own, given[0][0] if given else np.inf)


def _forced(neuron: Neuron, count: int, rng: np.random.Generator) -> Array:
    """Return states that jumps of V and resets lead to: all that any input could reach."""
    s, lowest = neuron.structure, lowest_voltage(neuron)
    tau = np.array(s.tau[1:])

    def voltages() -> Array:
        return s.V_max - (s.V_max - lowest) * rng.random((count, 1)) ** 1.3

    filters = np.repeat(voltages(), len(tau), axis=1)
    for scale in (tau.max(), np.sqrt(tau.max() * tau.min()), tau.min()):
        fires = rng.random((count, 1)) < 0.25
        filters = np.where(fires, filters * s.reset_retention + s.reset_offset, filters)
        V = voltages()
        filters = V + (filters - V) * np.exp(-scale * rng.exponential(1.0, (count, 1)) / tau)
    return np.hstack([np.where(rng.random((count, 1)) < 0.7, V, voltages()), filters])


def _speed(run: Trajectory) -> Array:
    """Return the size of dV/dt after each sample; it is 0 during a hold."""
    V = run.states[:, 0]
    return np.nan_to_num(np.abs(np.diff(V, append=V[-1:]))) / _INTERVAL


def _as_stepped(neuron: Neuron, states: Array, speed: Array, rng: np.random.Generator) -> Array:
    """Move states off their trajectory, to where a step reads I_ion and its slope.

    That is with the filters up to half a step ahead, and V as far off as its prediction may be.
    """
    s, V = neuron.structure, states[:, :1]
    ahead = np.minimum(rng.uniform(0, 0.6 * STEP, V.shape) / s.tau[1:], 1.0)
    move = np.minimum(0.3 * STEP * speed[:, None], _WIDEST_MOVE) * rng.standard_normal(V.shape)
    return np.hstack(
        [np.minimum(V + move, s.V_max + 1), states[:, 1:] + ahead * (V - states[:, 1:])]
    )


def _synaptic_input(
    neuron: Neuron,
    where: OperatingRange,
    strengths: Array,
    duration: float,
    rng: np.random.Generator,
) -> Input:
    """Return noisy `_SYNAPSES` at shares of their largest size, beside the onset's current."""
    s, parts = neuron.structure, []
    for share, (above, tau, largest) in zip(strengths, _SYNAPSES, strict=True):
        mean = share * largest * s.C
        g = stimuli.ornstein_uhlenbeck(mean, 0.6 * mean, duration, rng, tau, interval=0.5)
        parts.append((g._replace(values=np.maximum(g.values, 0)), s.V_max + above))
    return combined(stimuli.constant(where.start), parts)


def _length(neuron: Neuron) -> float:
    return float(np.clip(4 * max(neuron.structure.tau), 300.0, 1500.0))


def _run(
    neuron: Neuron, drive: Input | stimuli.Stimulus, start: Array, tolerance: float
) -> Trajectory:
    duration = min(_length(neuron), as_input(drive).current.end)
    options = {"record_interval": _INTERVAL, "tolerance": tolerance, "max_spikes": round(duration)}
    return integrate(neuron, drive, duration, initial=start, **options)  # type: ignore[arg-type]


def steady_runs(
    neuron: Neuron,
    where: OperatingRange,
    sparse: bool,
    each: Callable[[stimuli.Stimulus, Trajectory, float], None] | None = None,
) -> list[Steady]:
    """Return runs at constant currents, half as many if `sparse`, where the neuron fires.

    `each` receives every run, after its current and before its share of them all.
    """
    rest = state = neuron.initial_state()
    steady, levels = [], _CONSTANT[:: -2 if sparse else -1]
    for k, level in enumerate(levels):
        # Most runs go on from stronger firing, since a bistable neuron may stay at rest.
        current, start = where.start + level * where.span, state if k % 3 else rest
        done = _run(neuron, stimuli.constant(current), start, 1e-6)
        if each:
            each(stimuli.constant(current), done, 1 / len(levels))
        if len(done.spike_time) > 1 and not (done.runaway or done.diverged):
            state, speed = done.final_state, _speed(done)
            moving = np.flatnonzero(speed > 0)
            even = moving[:: max(len(moving) // _EVEN_STATES, 1)]
            drive = neuron.structure.C * (speed[even] + SLOWEST)
            steady.append(
                Steady(current, done.end, start, done.spike_time, done.states[even], drive)
            )
    return steady


def visit(
    neuron: Neuron,
    where: OperatingRange,
    count: int,
    rng: np.random.Generator,
    sparse: bool = False,
) -> Visits:
    """Return about `count` states of a neuron in random order; `sparse` halves its steady runs."""
    s, lowest, length = neuron.structure, lowest_voltage(neuron), _length(neuron)
    rows: list[tuple[Array, Array, float]] = []

    def take(
        drive: Input | stimuli.Stimulus, done: Trajectory, share: float, importance: float
    ) -> None:
        (current, shunt), speed = as_input(drive), _speed(done)
        # The fold matters, but no other state should drown in the wait beside it.
        odds = np.sqrt(0.3 + np.minimum(speed, _FASTEST)) * (speed > 0)
        if (odds := np.where(done.states[:, 0] >= lowest, odds, 0.0)).any():
            chosen = rng.choice(len(odds), round(share * count), p=odds / odds.sum())
            states = _as_stepped(neuron, done.states[chosen], speed[chosen], rng)
            time = done.time[chosen]
            shunted = shunt[0, current.piece(time)] * states[:, 0] if len(shunt) else 0.0
            rows.append((states, current.at(time) - shunted, importance))

    steady = steady_runs(
        neuron,
        where,
        sparse,
        lambda drive, done, part: take(drive, done, _SHARES["constant"] * part, 1.0),
    )
    for mean, sd, tau, importance in _NOISY:
        # Short runs from many holding voltages spread the slow filters far better than a long one.
        for depth in (rng.permutation(_STARTS) + rng.random(_STARTS)) / _STARTS:
            middle = where.start + (mean + rng.normal(0, _MEAN_SPREAD)) * where.span
            noise = stimuli.ornstein_uhlenbeck(
                middle, sd * where.noise, length / 4, rng, tau, interval=0.5
            )
            start = steady_state(neuron, s.V_max - 8.0 - depth * _DEEPEST_START)
            share = _SHARES["noisy"] / len(_NOISY) / _STARTS
            take(noise, _run(neuron, noise, start, 1e-3), share, importance)

    for strengths in rng.permuted(np.tile(np.linspace(0.15, 1, _STARTS), (2, 1)), axis=1).T:
        synaptic = _synaptic_input(neuron, where, strengths, length / 4, rng)
        done = _run(neuron, synaptic, neuron.initial_state(), 1e-3)
        take(synaptic, done, _SHARES["synaptic"] / _STARTS, _SYNAPTIC_IMPORTANCE)

    V = s.V_max - (s.V_max - lowest) * rng.random(round(_SHARES["rest"] * count)) ** 1.5
    rows.append((steady_state(neuron, V), steady_current(neuron, V), _REST_IMPORTANCE))
    forced = _forced(neuron, round(_SHARES["forced"] * count), rng)
    rows.append((forced, np.full(len(forced), np.nan), _FORCED_IMPORTANCE))
    states, currents = (np.concatenate([row[k] for row in rows]) for k in range(2))
    counts = np.concatenate([np.full(len(row[0]), row[2]) for row in rows])
    order = rng.permutation(len(states))
    return Visits(states[order], currents[order], counts[order], steady)
