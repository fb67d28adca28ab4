"""The states at which a fast form must hold, collected by running the closed form.

The stimuli here train a fast form to match its own neuron. They reach much further than those on
which the neuron was fitted to its cell, since a network may take it anywhere.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bio2if.analysis.first_firing import NeverSpikes
from bio2if.analysis.operating_range import OperatingRange, operating_range
from bio2if.analysis.phasic import tonic_or_phasic
from bio2if.reduction.fast_form import EXPORT_STEP
from bio2if.reduction.neuron import Neuron
from bio2if.simulation import stimuli
from bio2if.simulation.conductances import Input, combine_inputs
from bio2if.simulation.integrate import Trajectory, as_input, integrate
from bio2if.simulation.stimuli import Stimulus
from bio2if.simulation.system import steady_current, steady_state
from bio2if.units import Array


class _NoisyCurrent(NamedTuple):
    mean: float  # spans of the operating range above its start
    sd: float  # multiples of the operating range's noise
    tau: float  # ms
    importance: float  # how much its states count


class _NoisySynapse(NamedTuple):
    reversal: float  # mV above V_max
    tau: float  # ms
    strongest: float  # the largest mean conductance over C, per ms


# Constant currents, in spans above the onset. They are dense near it, where rates are sensitive.
_CONSTANT_LEVELS = 0.004 + 1.6 * np.linspace(0, 1, 17) ** 2.2
_NOISY_CURRENTS = (
    _NoisyCurrent(mean=-0.05, sd=0.5, tau=5.0, importance=1.0),
    _NoisyCurrent(mean=-0.1, sd=1.0, tau=5.0, importance=1.0),
    _NoisyCurrent(mean=0.0, sd=2.0, tau=5.0, importance=1.0),
    _NoisyCurrent(mean=0.3, sd=2.0, tau=5.0, importance=1.0),
    _NoisyCurrent(mean=-0.2, sd=4.0, tau=5.0, importance=0.7),
    # These two reach far beyond any usual input.
    _NoisyCurrent(mean=0.5, sd=8.0, tau=5.0, importance=0.3),
    _NoisyCurrent(mean=0.0, sd=20.0, tau=1.0, importance=0.2),
)
# A network's high-conductance state, which can drive 300 Hz.
_NOISY_SYNAPSES = (
    _NoisySynapse(reversal=45.0, tau=5.0, strongest=0.8),
    _NoisySynapse(reversal=-35.0, tau=10.0, strongest=1.5),
)
_RUNS_PER_NOISE = 6  # for each noisy current, and for the synapses
_MEAN_SCATTER = 0.3  # spans; the sd by which the mean of a noisy current varies between runs
_SHALLOWEST_START = 8.0  # mV below V_max; a noisy run starts from a steady state below this, ...
_START_RANGE = 45.0  # ... by up to so many mV

# The share of all states that each source gives, and how much they count where that is not 1.
_SHARES = {"constant": 0.25, "noisy": 0.43, "synaptic": 0.14, "rest": 0.05, "forced": 0.13}
_SYNAPTIC_IMPORTANCE = 1.2  # high, since fast states otherwise count for little
_REST_IMPORTANCE = 1.5
_FORCED_IMPORTANCE = 0.025

SLOWEST_SPEED = 0.05  # mV/ms that is added to dV/dt, where errors are relative to that
_FASTEST_SPEED = 200.0  # mV/ms; up to it, fast stretches are sampled more densely in time
_RECORD_INTERVAL = 0.025  # ms between the samples of a run
_STEADY_STATES = 600  # about so many are kept of a run at a constant current
_LARGEST_MISPREDICTION = 3.0  # mV; the sd of a step's error in predicting V, at most
_USUAL_LOWEST = -120.0  # mV that a fast form reaches down to, unless the neuron works lower
_LEAST_DEPTH = 60.0  # mV below V_max that it always reaches


class SteadyRun(NamedTuple):
    """The closed form's `spikes` at a constant current, from the state `start`.

    Attributes
    ----------
    states
        States along the run, evenly spaced in time outside the holds.
    drive
        The size of C dV/dt at each of them.
    values
        Those of any adjustable parameters.
    """

    current: float
    duration: float
    start: Array
    spikes: Array
    states: Array
    drive: Array
    values: tuple[float, ...] = ()


class TrainingStates(NamedTuple):
    """Rows (V, V_s, ...), the current and the `importance` of each, and the steady `runs`."""

    states: Array
    currents: Array  # NaN where V was forced
    importance: Array
    runs: list[SteadyRun]


class _StateBatch(NamedTuple):
    """States from one source, which all count alike."""

    states: Array
    currents: Array
    importance: float


def operating_range_or_guess(neuron: Neuron) -> OperatingRange:
    """Return the currents at which a neuron works; for one that never fires, plausible ones."""
    try:
        excitability = tonic_or_phasic(neuron)
    except NeverSpikes:
        structure = neuron.structure
        holding_current = float(steady_current(neuron, structure.V_max - 20.0))
        return OperatingRange(holding_current, structure.C, structure.C)
    return operating_range(neuron, excitability)


def lowest_voltage(neuron: Neuron) -> float:
    """Return the V in mV down to which a fast form must hold."""
    structure = neuron.structure
    rest = neuron.initial_voltage
    depths = [
        _USUAL_LOWEST if rest < -30 else rest - 55,  # as deep for a cell whose rest is at 0 mV
        structure.V_max - _LEAST_DEPTH,
        structure.V_r - 20.0,
        rest - 20.0,
    ]
    if neuron.ranges:
        depths.append(neuron.ranges[0][0])
    return min(depths)


def run_constant_currents(neuron: Neuron, where: OperatingRange, sparse: bool) -> list[SteadyRun]:
    """Return runs at the constant currents at which the neuron fires; half as many if `sparse`."""
    return [run for _, _, run in _run_constant_levels(neuron, where, sparse) if run is not None]


def collect_training_states(
    neuron: Neuron, currents: OperatingRange, count: int, rng: np.random.Generator, sparse: bool
) -> TrainingStates:
    """Return about `count` states of a neuron in random order; `sparse` halves its steady runs."""
    batches = []
    runs = []
    per_run = round(_SHARES["constant"] * (1 / len(_constant_levels(sparse))) * count)
    for stimulus, trajectory, run in _run_constant_levels(neuron, currents, sparse):
        batches += _draw_states(neuron, stimulus, trajectory, per_run, importance=1.0, rng=rng)
        if run is not None:
            runs.append(run)
    batches += _states_under_noise(neuron, currents, count, rng)
    batches += _states_under_synapses(neuron, currents, count, rng)
    batches.append(_resting_states(neuron, round(_SHARES["rest"] * count), rng))
    batches.append(_forced_states(neuron, round(_SHARES["forced"] * count), rng))

    states = np.concatenate([batch.states for batch in batches])
    applied = np.concatenate([batch.currents for batch in batches])
    importance = np.concatenate([np.full(len(batch.states), batch.importance) for batch in batches])
    order = rng.permutation(len(states))
    return TrainingStates(states[order], applied[order], importance[order], runs)


def _constant_levels(sparse: bool) -> Array:
    """Return the levels from the highest down."""
    return _CONSTANT_LEVELS[::-2] if sparse else _CONSTANT_LEVELS[::-1]


def _run_constant_levels(
    neuron: Neuron, currents: OperatingRange, sparse: bool
) -> Iterator[tuple[Stimulus, Trajectory, SteadyRun | None]]:
    """Yield each constant current, the trajectory under it, and a run if the neuron fires."""
    rest = neuron.initial_state()
    firing_state = rest
    for k, level in enumerate(_constant_levels(sparse)):
        current = currents.start + level * currents.span
        stimulus = stimuli.constant(current)
        # Most runs go on from stronger firing, since a bistable neuron may stay at rest.
        start = firing_state if k % 3 else rest
        trajectory = _run(neuron, stimulus, start, tolerance=1e-6)
        if len(trajectory.spike_time) < 2 or trajectory.runaway or trajectory.diverged:
            yield stimulus, trajectory, None
            continue
        firing_state = trajectory.final_state
        speed = _speed(trajectory)
        moving = np.flatnonzero(speed > 0)
        kept = moving[:: max(len(moving) // _STEADY_STATES, 1)]
        run = SteadyRun(
            current=current,
            duration=trajectory.end,
            start=start,
            spikes=trajectory.spike_time,
            states=trajectory.states[kept],
            drive=neuron.structure.C * (speed[kept] + SLOWEST_SPEED),
        )
        yield stimulus, trajectory, run


def _states_under_noise(
    neuron: Neuron, currents: OperatingRange, total: int, rng: np.random.Generator
) -> list[_StateBatch]:
    """Return the share of `total` states that comes from noisy currents.

    Short runs from many holding voltages spread the slow filters far better than a long one.
    """
    duration = _run_length(neuron) / 4
    per_run = round(_SHARES["noisy"] / len(_NOISY_CURRENTS) / _RUNS_PER_NOISE * total)
    batches = []
    for noisy in _NOISY_CURRENTS:
        depths = (rng.permutation(_RUNS_PER_NOISE) + rng.random(_RUNS_PER_NOISE)) / _RUNS_PER_NOISE
        for depth in depths:
            mean = currents.start + (noisy.mean + rng.normal(0, _MEAN_SCATTER)) * currents.span
            sd = noisy.sd * currents.noise
            noise = stimuli.ornstein_uhlenbeck(mean, sd, duration, rng, noisy.tau, interval=0.5)
            holding = neuron.structure.V_max - _SHALLOWEST_START - depth * _START_RANGE
            trajectory = _run(neuron, noise, steady_state(neuron, holding), tolerance=1e-3)
            batches += _draw_states(neuron, noise, trajectory, per_run, noisy.importance, rng)
    return batches


def _states_under_synapses(
    neuron: Neuron, currents: OperatingRange, total: int, rng: np.random.Generator
) -> list[_StateBatch]:
    """Return the share of `total` states that comes from noisy synapses, at the onset's current."""
    structure = neuron.structure
    duration = _run_length(neuron) / 4
    per_run = round(_SHARES["synaptic"] / _RUNS_PER_NOISE * total)
    all_strengths = np.tile(np.linspace(0.15, 1, _RUNS_PER_NOISE), (len(_NOISY_SYNAPSES), 1))
    batches = []
    for strengths in rng.permuted(all_strengths, axis=1).T:
        conductances = []
        for strength, synapse in zip(strengths, _NOISY_SYNAPSES, strict=True):
            mean = strength * synapse.strongest * structure.C
            g = stimuli.ornstein_uhlenbeck(
                mean, 0.6 * mean, duration, rng, synapse.tau, interval=0.5
            )
            g = g._replace(values=np.maximum(g.values, 0))
            conductances.append((g, structure.V_max + synapse.reversal))
        drive = combine_inputs(stimuli.constant(currents.start), conductances)
        trajectory = _run(neuron, drive, neuron.initial_state(), tolerance=1e-3)
        batches += _draw_states(neuron, drive, trajectory, per_run, _SYNAPTIC_IMPORTANCE, rng)
    return batches


def _resting_states(neuron: Neuron, count: int, rng: np.random.Generator) -> _StateBatch:
    """Return steady states at random voltages, more of them near V_max."""
    V_max = neuron.structure.V_max
    V = V_max - (V_max - lowest_voltage(neuron)) * rng.random(count) ** 1.5
    return _StateBatch(steady_state(neuron, V), steady_current(neuron, V), _REST_IMPORTANCE)


def _forced_states(neuron: Neuron, count: int, rng: np.random.Generator) -> _StateBatch:
    """Return states that random jumps of V and resets lead to: all that any input could reach."""
    structure = neuron.structure
    depth = structure.V_max - lowest_voltage(neuron)
    tau = np.array(structure.tau[1:])
    column = (count, 1)

    def random_voltages() -> Array:
        return structure.V_max - depth * rng.random(column) ** 1.3

    filters = np.repeat(random_voltages(), len(tau), axis=1)
    for mean_duration in (tau.max(), np.sqrt(tau.max() * tau.min()), tau.min()):
        fires = rng.random(column) < 0.25
        after_reset = filters * structure.reset_retention + structure.reset_offset
        filters = np.where(fires, after_reset, filters)
        V = random_voltages()
        duration = mean_duration * rng.exponential(1.0, column)
        filters = V + (filters - V) * np.exp(-duration / tau)
    stays = rng.random(column) < 0.7
    states = np.hstack([np.where(stays, V, random_voltages()), filters])
    return _StateBatch(states, np.full(count, np.nan), _FORCED_IMPORTANCE)


def _run_length(neuron: Neuron) -> float:
    """Return the ms of a run at a constant current: long enough for the slowest filter."""
    return float(np.clip(4 * max(neuron.structure.tau), 300.0, 1500.0))


def _run(neuron: Neuron, drive: Input | Stimulus, start: Array, tolerance: float) -> Trajectory:
    duration = min(_run_length(neuron), as_input(drive).current.end)
    return integrate(
        neuron,
        drive,
        duration,
        initial=start,
        record_interval=_RECORD_INTERVAL,
        tolerance=tolerance,
        max_spikes=round(duration),
    )


def _speed(trajectory: Trajectory) -> Array:
    """Return the size of dV/dt after each sample; it is 0 during a hold."""
    V = trajectory.states[:, 0]
    return np.nan_to_num(np.abs(np.diff(V, append=V[-1:]))) / _RECORD_INTERVAL


def _draw_states(
    neuron: Neuron,
    drive: Input | Stimulus,
    trajectory: Trajectory,
    count: int,
    importance: float,
    rng: np.random.Generator,
) -> list[_StateBatch]:
    """Return a batch of `count` states of a trajectory, or none if it has none in range."""
    current, shunt = as_input(drive)
    speed = _speed(trajectory)
    # Fast stretches get better odds. The slow passage near a fold matters, but no other state
    # should drown in it.
    odds = np.sqrt(0.3 + np.minimum(speed, _FASTEST_SPEED)) * (speed > 0)
    odds = np.where(trajectory.states[:, 0] >= lowest_voltage(neuron), odds, 0.0)
    if not odds.any():
        return []
    chosen = rng.choice(len(odds), count, p=odds / odds.sum())
    states = _as_a_step_reads(neuron, trajectory.states[chosen], speed[chosen], rng)
    times = trajectory.time[chosen]
    shunted = shunt[0, current.piece(times)] * states[:, 0] if len(shunt) else 0.0
    return [_StateBatch(states, current.at(times) - shunted, importance)]


def _as_a_step_reads(
    neuron: Neuron, states: Array, speed: Array, rng: np.random.Generator
) -> Array:
    """Move states off their trajectory, to where a step reads I_ion and its slope.

    That is with the filters up to half a step ahead, and V as far off as its prediction may be.
    """
    structure = neuron.structure
    V = states[:, :1]
    filters = states[:, 1:]
    ahead = np.minimum(rng.uniform(0, 0.6 * EXPORT_STEP, V.shape) / structure.tau[1:], 1.0)
    misprediction_sd = np.minimum(0.3 * EXPORT_STEP * speed[:, None], _LARGEST_MISPREDICTION)
    predicted_V = V + misprediction_sd * rng.standard_normal(V.shape)
    return np.hstack(
        [np.minimum(predicted_V, structure.V_max + 1), filters + ahead * (V - filters)]
    )
