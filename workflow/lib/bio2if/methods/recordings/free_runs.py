"""A fitted neuron running free under recorded currents: its threshold, and whether it runs away."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bio2if.analysis.scores import coincidence_factor
from bio2if.fast.fixed_step import FixedStep
from bio2if.methods.recordings.steps import FIT_STEP
from bio2if.methods.recordings.sweeps import RecordedSweep
from bio2if.methods.sampling import interval_means
from bio2if.reduction.recorded_neuron import RecordedNeuron
from bio2if.runtime.threads import stop_if_abandoned
from bio2if.simulation import stimuli
from bio2if.simulation.chance import chance_at
from bio2if.simulation.stimuli import Stimulus
from bio2if.units import Array

CURRENT_GAINS = (1.0, 1.5, 2.0)  # factors on the recorded current's change from a sweep's start
_TRIED_LOG_RATES = np.arange(-9.0, 1.0, 0.5)  # per ms, at which a fixed threshold may lie
_COINCIDENCE_WINDOW = 4.0  # ms
_MISCOUNT_PENALTY = 0.5  # the Γ that a count which is wholly wrong costs
_IMMEDIATE = 1.5  # ms after its hold, within which a spike follows straight from the last


class OverdrivenFiring(NamedTuple):
    """How a neuron fires under amplified currents; each is the worse of with and without noise.

    Attributes
    ----------
    count_ratios
        Its spikes at each of `CURRENT_GAINS`, over the recorded ones.
    immediate_share
        The largest share of those spikes that follow straight from the one before.
    """

    count_ratios: Array
    immediate_share: float


def sweep_stimulus(
    neuron: RecordedNeuron, sweep: RecordedSweep, step: float, gain: float = 1.0
) -> Stimulus:
    """Return a sweep's current up to its window's end, as a density that is held for each step."""
    edges = step * np.arange(int(sweep.window[1] / step + 1e-6) + 1, dtype=float)
    pA = interval_means(sweep.I, sweep.interval, edges)
    amplified = pA[0] + gain * (pA - pA[0])
    return stimuli.sampled(amplified * 100 / neuron.area, step)


def starting_state(neuron: RecordedNeuron, sweep: RecordedSweep) -> Array:
    """Return the steady state at the membrane's voltage in the first ms of a sweep."""
    first_ms = slice(max(round(1 / sweep.interval), 1))
    V = float(np.mean(sweep.V[first_ms] - 1e-3 * neuron.electrode * sweep.I[first_ms]))
    return neuron.steady_state(min(V, neuron.with_noise(False).highest_rest - 1))


def spike_trains(
    neuron: RecordedNeuron,
    sweep: RecordedSweep,
    count: int = 1,
    step: float = FIT_STEP,
    gain: float = 1.0,
) -> list[Array]:
    """Return the spikes in a sweep's window of `count` runs, which differ if it has noise."""
    stop_if_abandoned()
    run = FixedStep(neuron.structure, neuron.bare_form({}))
    start = starting_state(neuron, sweep)
    current = sweep_stimulus(neuron, sweep, step, gain)
    trains = []
    for repeat in range(count):
        key = repeat << 32  # each run draws from a stretch of random numbers of its own
        spikes = run(
            current, current.end, neuron.with_random_start(start, chance_at(key)), (), step, key
        )
        trains.append(sweep.within(spikes))
    return trains


def with_best_threshold(neuron: RecordedNeuron, sweeps: Sequence[RecordedSweep]) -> RecordedNeuron:
    """Return the neuron with the threshold at which, without noise, it best follows the sweeps."""
    candidates = [
        replace(neuron, threshold_offset=log_rate * neuron.threshold_width)
        for log_rate in _TRIED_LOG_RATES.tolist()
    ]
    merits = [_merit(candidate, sweeps) for candidate in candidates]
    smoothed = np.convolve(np.pad(merits, 1, "edge"), [1, 2, 1], "valid")
    return candidates[int(np.argmax(smoothed))]


def _merit(neuron: RecordedNeuron, sweeps: Sequence[RecordedSweep]) -> float:
    """Return Γ over all sweeps if any is noise, less a penalty for miscounted spikes."""
    true_trains = []
    trains = []
    miscounted = 0
    elapsed = 0.0
    for sweep in sweeps:
        (train,) = spike_trains(neuron, sweep)
        true_trains.append(sweep.window_spikes + elapsed)
        trains.append(train + elapsed)
        miscounted += abs(len(train) - len(sweep.window_spikes))
        elapsed += sweep.duration

    truth = np.concatenate(true_trains)
    gamma = coincidence_factor(truth, np.concatenate(trains), elapsed, _COINCIDENCE_WINDOW)
    gamma_weight = 1 if any(sweep.fluctuates for sweep in sweeps) else 0
    return gamma_weight * gamma - _MISCOUNT_PENALTY * (miscounted / len(truth))


def overdrive(neuron: RecordedNeuron, sweeps: Sequence[RecordedSweep]) -> OverdrivenFiring:
    """Run a neuron under the sweeps' currents at each of `CURRENT_GAINS`."""
    variants = (neuron, neuron.with_noise())
    counts = np.zeros((len(variants), len(CURRENT_GAINS)))
    immediate = np.zeros_like(counts)
    immediate_interval = neuron.structure.spike_duration + _IMMEDIATE
    for sweep in sweeps:
        for column, gain in enumerate(CURRENT_GAINS):
            for row, variant in enumerate(variants):
                (train,) = spike_trains(variant, sweep, gain=gain)
                counts[row, column] += len(train)
                immediate[row, column] += np.sum(np.diff(train) < immediate_interval)
    recorded_count = sum(len(sweep.window_spikes) for sweep in sweeps)
    return OverdrivenFiring(
        count_ratios=counts.max(axis=0) / recorded_count,
        immediate_share=float((immediate / np.maximum(counts, 1)).max()),
    )
