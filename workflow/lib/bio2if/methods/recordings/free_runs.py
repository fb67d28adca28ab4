"""A fitted neuron running free under recorded currents: its threshold, and whether it is sound."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bio2if.analysis.scores import coincidence_factor
from bio2if.fast.fixed_step import FixedStep
from bio2if.methods.recordings.sweeps import Sweep
from bio2if.methods.recordings.traces import STEP, means
from bio2if.reduction.recorded_neuron import RecordedNeuron
from bio2if.runtime.threads import stop_if_abandoned
from bio2if.simulation import stimuli
from bio2if.simulation.chance import chance_at
from bio2if.simulation.stimuli import Stimulus
from bio2if.units import Array

GAINS = (1.0, 1.5, 2.0)  # of the recorded current, away from its level at the sweep's start
_ODDS = np.arange(-9.0, 1.0, 0.5)  # logarithms of the rate per ms that a threshold is tried at
_COUNT_PRICE = 0.5  # the Γ that a count which is wholly wrong costs
_LATCHED = 1.5  # ms after its hold, within which a spike follows straight from the last


def stimulus_of(neuron: RecordedNeuron, sweep: Sweep, step: float, gain: float = 1.0) -> Stimulus:
    """Return a sweep's current up to its window's end, as a density that is held for each step."""
    edges = step * np.arange(int(sweep.window[1] / step + 1e-6) + 1, dtype=float)
    current = means(sweep.I, sweep.interval, edges)
    return stimuli.sampled((current[0] + gain * (current - current[0])) * 100 / neuron.area, step)


def start_of(neuron: RecordedNeuron, sweep: Sweep) -> Array:
    """Return the steady state at the membrane's voltage in the first ms of a sweep."""
    first = slice(max(round(1 / sweep.interval), 1))
    V = float(np.mean(sweep.V[first] - 1e-3 * neuron.electrode * sweep.I[first]))
    return neuron.steady_state(min(V, neuron.with_noise(False).highest_rest - 1))


def trains(
    neuron: RecordedNeuron, sweep: Sweep, count: int = 1, step: float = STEP, gain: float = 1.0
) -> list[Array]:
    """Return the spikes in a sweep's window of so many runs, which differ if it is noisy."""
    stop_if_abandoned()
    run, start = FixedStep(neuron.structure, neuron.bare_form({})), start_of(neuron, sweep)
    current, keys = stimulus_of(neuron, sweep, step, gain), (k << 32 for k in range(count))
    return [
        sweep.within(run(current, current.end, neuron.drawn(start, chance_at(key)), (), step, key))
        for key in keys
    ]


def with_threshold(neuron: RecordedNeuron, sweeps: Sequence[Sweep]) -> RecordedNeuron:
    """Return the neuron with the threshold at which, without noise, it best follows the sweeps."""
    starts = np.cumsum([0, *(sweep.duration for sweep in sweeps)])
    truth = [sweep.within(sweep.spikes) for sweep in sweeps]
    timed = any(sweep.fluctuates for sweep in sweeps)

    def merit(candidate: RecordedNeuron) -> float:
        own = [trains(candidate, sweep)[0] for sweep in sweeps]
        a, b = (
            np.concatenate([x + t for x, t in zip(one, starts, strict=False)])
            for one in (truth, own)
        )
        miscounted = sum(abs(len(x) - len(y)) for x, y in zip(truth, own, strict=True)) / len(a)
        return timed * coincidence_factor(a, b, starts[-1], 4.0) - _COUNT_PRICE * miscounted

    candidates = [
        replace(neuron, threshold_offset=x * neuron.threshold_width) for x in _ODDS.tolist()
    ]
    merits = np.pad([merit(one) for one in candidates], 1, "edge")
    return candidates[int(np.argmax(np.convolve(merits, [1, 2, 1], "valid")))]


def excess(neuron: RecordedNeuron, sweeps: Sequence[Sweep]) -> tuple[Array, float]:
    """Return its spikes at each of `GAINS` over the recorded ones, at most, with and without noise.

    Also returns the largest share of those that follow straight from the one before.
    """
    counts, latched = np.zeros((2, 2, len(GAINS)))
    for sweep in sweeps:
        for k, gain in enumerate(GAINS):
            for j, one in enumerate((neuron, neuron.with_noise())):
                (times,) = trains(one, sweep, gain=gain)
                counts[j, k] += len(times)
                latched[j, k] += np.sum(np.diff(times) < neuron.structure.spike_duration + _LATCHED)
    recorded = sum(len(sweep.within(sweep.spikes)) for sweep in sweeps)
    return counts.max(axis=0) / recorded, float((latched / np.maximum(counts, 1)).max())
