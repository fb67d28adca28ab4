"""The scores of a neuron on recorded sweeps. docs/recordings.md defines each entry."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import permutations
from typing import NamedTuple

import numpy as np

from bio2if import units
from bio2if.analysis.scores import away_from_spikes, coincidence_factor, similarity
from bio2if.methods.recordings.free_runs import spike_trains, starting_state, sweep_stimulus
from bio2if.methods.recordings.sweeps import RecordedSweep, group_repeats
from bio2if.reduction.fast_form import EXPORT_STEP
from bio2if.reduction.recorded_neuron import RecordedNeuron
from bio2if.scoring.measures import gamma_of_run, voltage_error
from bio2if.simulation import stimuli
from bio2if.simulation.integrate import Trajectory, integrate
from bio2if.targets.experiments import RECORD_INTERVAL
from bio2if.targets.target import Entries
from bio2if.units import Array

# Runs of the neuron with its spiking noise.
_NOISY_RUN_STEP = 2 * EXPORT_STEP  # ms
_MD_STAR_RUN_LIMITS = (30, 200)  # the number behind Md*
_MD_STAR_DURATION = 2e6  # ms that those last together, within these limits
_RUNS_PER_STEP = 5

# The example that a scorecard stores.
_EXAMPLE_DURATION = 3000.0  # ms
_RASTER_ROWS = 10  # of the cell, and as many of the noisy neuron

_NOISE_SCORE_UNITS = {
    "md_star": units.NONE,
    "gamma": units.NONE,
    "gamma_twin": units.NONE,
    "voltage_error": units.VOLTAGE,
    "noise_rate_biophysical": units.RATE,
    "noise_rate_reduced": units.RATE,
}


class _NoiseResult(NamedTuple):
    """The sweeps that repeat one noise, the scores under it, and the spikes of noisy runs."""

    repeats: Sequence[RecordedSweep]
    scores: dict[str, float]
    noisy_trains: list[Array]


def score_sweeps(neuron: RecordedNeuron, sweeps: Sequence[RecordedSweep]) -> Entries:
    """Score a neuron without its noise, and for Md* with it."""
    noises = group_repeats([sweep for sweep in sweeps if sweep.fluctuates])
    steps = [sweep for sweep in sweeps if not sweep.fluctuates]
    steps.sort(key=lambda sweep: sweep.I.mean())
    results = [_score_noise(neuron, repeats) for repeats in noises]

    entries: Entries = {}
    durations = [sum(sweep.duration for sweep in repeats) for repeats in noises]
    for name, unit in _NOISE_SCORE_UNITS.items():
        values = [result.scores[name] for result in results]
        entries[name] = (), _mean_of_finite(values, durations), unit
    entries |= _score_steps(neuron, steps)
    entries["r_squared"] = (), _r_squared(neuron, sweeps), units.NONE
    entries["repeats"] = (), max(map(len, noises), default=0), units.NONE
    entries["electrode"] = (), neuron.electrode, "MΩ"

    if results:
        most_repeated = max(results, key=lambda result: len(result.repeats))
        return entries | _example(neuron, most_repeated.repeats, most_repeated.noisy_trains)
    strongest = steps[-1]
    noisy_trains = spike_trains(neuron.with_noise(), strongest, _RASTER_ROWS)
    return entries | _example(neuron, [strongest], noisy_trains)


def _score_noise(neuron: RecordedNeuron, repeats: Sequence[RecordedSweep]) -> _NoiseResult:
    first = repeats[0]
    duration = first.duration
    recorded = [_recorded_run(neuron, sweep) for sweep in repeats]
    recorded_trains = [run.spike_time for run in recorded]
    simulated = [_free_run(neuron, sweep) for sweep in repeats]
    pairs = list(zip(recorded, simulated, strict=True))

    run_count = _RASTER_ROWS  # without repeats there is no Md*
    if len(repeats) > 1:
        run_count = int(np.clip(_MD_STAR_DURATION / first.window[1], *_MD_STAR_RUN_LIMITS))
    noisy_trains = spike_trains(neuron.with_noise(), first, run_count, _NOISY_RUN_STEP)

    def mean_rate(runs: list[Trajectory]) -> float:
        return _mean_of_finite([1000 * len(run.spike_time) / duration for run in runs])

    between_repeats = [
        coincidence_factor(train, other, duration)
        for train, other in permutations(recorded_trains, 2)
    ]
    scores = {
        "md_star": similarity(recorded_trains, noisy_trains),
        "gamma": _mean_of_finite([gamma_of_run(truth, run, duration) for truth, run in pairs]),
        "gamma_twin": _mean_of_finite(between_repeats),
        "voltage_error": _mean_of_finite([voltage_error(truth, run) for truth, run in pairs]),
        "noise_rate_biophysical": mean_rate(recorded),
        "noise_rate_reduced": mean_rate(simulated),
    }
    return _NoiseResult(repeats, scores, noisy_trains)


def _score_steps(neuron: RecordedNeuron, steps: Sequence[RecordedSweep]) -> Entries:
    """Return the spikes of each step: the cell's, the neuron's, and their mean with its noise."""

    def mean_noisy_count(sweep: RecordedSweep) -> float:
        trains = spike_trains(neuron.with_noise(), sweep, _RUNS_PER_STEP, _NOISY_RUN_STEP)
        return sum(map(len, trains)) / _RUNS_PER_STEP

    true_counts = np.array([len(sweep.window_spikes) for sweep in steps])
    counts = np.array([len(_free_run(neuron, sweep).spike_time) for sweep in steps])
    noisy_counts = np.array([mean_noisy_count(sweep) for sweep in steps])
    currents = [np.quantile(sweep.block_currents(), 0.9) for sweep in steps]
    return {
        "step_current": (("step",), currents, "pA"),
        "step_spikes_biophysical": (("step",), true_counts, units.NONE),
        "step_spikes_reduced": (("step",), counts, units.NONE),
        "step_spikes_noisy": (("step",), noisy_counts, units.NONE),
        "fi_error": ((), _count_error(true_counts, counts), "%"),
        "fi_error_noisy": ((), _count_error(true_counts, noisy_counts), "%"),
    }


def _count_error(true_counts: Array, counts: Array) -> float:
    """Return the miscounted spikes in % of the true ones, or NaN if there are none."""
    if not true_counts.any():
        return math.nan
    return 100 * np.abs(counts - true_counts).sum() / true_counts.sum()


def _r_squared(neuron: RecordedNeuron, sweeps: Sequence[RecordedSweep]) -> float:
    """Return the share of the variance of V between spikes that the neuron explains."""
    recorded_V, simulated_V = np.vstack([_voltage_pairs(neuron, sweep) for sweep in sweeps]).T
    return 1 - np.mean((recorded_V - simulated_V) ** 2) / recorded_V.var()


def _voltage_pairs(neuron: RecordedNeuron, sweep: RecordedSweep) -> Array:
    """Return rows of the recorded V and the neuron's, between spikes that are imposed on it."""
    structure = neuron.structure
    never_spiking = replace(neuron, threshold_offset=1e3)
    current = sweep_stimulus(neuron, sweep, RECORD_INTERVAL).values
    V = np.full(len(current), structure.V_r)
    spike_samples = np.rint(np.append(sweep.spikes, np.inf) / RECORD_INTERVAL)

    state = starting_state(neuron, sweep)
    start = 0
    for end in np.minimum(spike_samples, len(V)).astype(int):
        if end > start:
            run = _simulate(never_spiking, current[start:end], state)
            V[start:end] = np.resize(run.states[:, 0], end - start)
            state = run.final_state
        slow_states = state[1:] * structure.reset_retention + structure.reset_offset
        state = np.append(structure.V_r, slow_states)
        start = end + round(structure.spike_duration / RECORD_INTERVAL)

    simulated = _in_window(sweep, RECORD_INTERVAL, V, sweep.spikes)
    between_spikes = away_from_spikes(
        sweep.spikes - sweep.window[0],
        simulated.time,
        before=2.0,
        after=structure.spike_duration + 1.0,
    )
    return np.hstack([_recorded_run(neuron, sweep).states, simulated.states])[between_spikes]


def _example(
    neuron: RecordedNeuron, repeats: Sequence[RecordedSweep], noisy_trains: list[Array]
) -> Entries:
    """Return the start of the first sweep, with a raster of its repeats and of noisy runs."""
    recorded = _recorded_run(neuron, repeats[0])
    simulated = _free_run(neuron, repeats[0])
    first_spike = recorded.spike_time[0] if len(recorded.spike_time) else 0.0
    since_start = recorded.time - max(first_spike - _EXAMPLE_DURATION / 6, 0)
    is_shown = (since_start >= 0) & (since_start < _EXAMPLE_DURATION)

    recorded_raster = [sweep.window_spikes for sweep in repeats[:_RASTER_ROWS]]
    simulated_raster = [simulated.spike_time, *noisy_trains[:_RASTER_ROWS]]
    entries: Entries = {"time": (("time",), recorded.time[is_shown], units.TIME)}
    for side, run, raster in (
        ("biophysical", recorded, recorded_raster),
        ("reduced", simulated, simulated_raster),
    ):
        row_of_each_spike = np.repeat(range(len(raster)), [len(train) for train in raster])
        entries[f"V_{side}"] = ("time",), run.states[is_shown, 0], units.VOLTAGE
        entries[f"raster_time_{side}"] = (f"raster_{side}",), np.concatenate(raster), units.TIME
        entries[f"raster_row_{side}"] = (f"raster_{side}",), row_of_each_spike, units.NONE
    return entries


def _recorded_run(neuron: RecordedNeuron, sweep: RecordedSweep) -> Trajectory:
    """Return the cell's own run in a sweep's window, without the electrode's share of V."""
    V = sweep.V - 1e-3 * neuron.electrode * sweep.I
    return _in_window(sweep, sweep.interval, V, sweep.spikes)


def _free_run(neuron: RecordedNeuron, sweep: RecordedSweep) -> Trajectory:
    """Return the neuron's run in a sweep's window."""
    current = sweep_stimulus(neuron, sweep, RECORD_INTERVAL).values
    run = _simulate(neuron, current, starting_state(neuron, sweep))
    return _in_window(sweep, RECORD_INTERVAL, run.states[:, 0], run.spike_time)


def _simulate(neuron: RecordedNeuron, current: Array, initial: Array) -> Trajectory:
    stimulus = stimuli.sampled(current, RECORD_INTERVAL)
    return integrate(
        neuron,
        stimulus,
        stimulus.end,
        initial=initial,
        record_interval=RECORD_INTERVAL,
        voltage_only=True,
        tolerance=1e-4,
    )


def _in_window(sweep: RecordedSweep, interval: float, V: Array, spikes: Array) -> Trajectory:
    """Return the part of a run that lies in a sweep's window, with times from its start."""
    time = np.arange(0, sweep.duration, RECORD_INTERVAL)
    states = np.interp(time + sweep.window[0], interval * np.arange(len(V)), V)[:, None]
    return Trajectory(time, states, sweep.within(spikes), states[-1], sweep.duration)


def _mean_of_finite(values: Sequence[float], weights: Sequence[float] | None = None) -> float:
    """Return the weighted mean of the values that are finite, or NaN if none is."""
    is_finite = np.isfinite(values)
    all_weights = np.ones(len(values)) if weights is None else np.array(weights)
    total = all_weights[is_finite].sum()
    if not total:
        return math.nan
    return float(np.array(values)[is_finite] @ all_weights[is_finite] / total)
