"""A population run neuron by neuron with the general integrator: cells, and untabulated I_ion."""

import numpy as np

from bio2if.population.drive import RECORD, SAMPLE, STAGE, TICK, Drive, noise_step
from bio2if.runtime.compiling import kernel
from bio2if.simulation.stepper import FINISHED, PAUSED, RUNAWAY, SWINGS, Spiking, advance
from bio2if.simulation.stimuli import Stimulus
from bio2if.simulation.system import System
from bio2if.units import Array


@kernel
def run_neurons(
    model: System,
    spiking: Spiking,
    drive: Drive,
    first: int,
    initial: Array,
    scale: Array,
    tolerance: float,
    notes: Array,
    outputs: tuple[np.ndarray, ...],
) -> Array:
    """Run neurons from `first` on, one a row of `initial`; return their spike times in order.

    The model's parameter array is overwritten, so each thread needs its own, as it does
    its `notes` for the stepper. It fills in `Results.outputs`, and ends if their `stop` is set.
    """
    traces, status, counts, stop, done = outputs
    edges, epochs = drive.edges, drive.epochs
    changes = np.ones(len(edges), np.bool_)
    samples, ticks = epochs[:, SAMPLE], epochs[:, TICK]
    changes[1:] = (samples[1:] != samples[:-1]) | (ticks[1:] != ticks[:-1])
    pieces = np.flatnonzero(changes)
    stimulus = Stimulus(edges[pieces], np.empty(len(pieces)), np.zeros(len(pieces)), np.inf)
    shunts = np.zeros((2 if len(drive.shunts) else 0, len(pieces)))
    stage_ends = np.append(edges[1:][epochs[1:, STAGE] != epochs[:-1, STAGE]], edges[-1])
    record_times = edges[epochs[:, RECORD] >= 0]
    spikes, found = [np.zeros(0)], np.empty(1024)
    for neuron in range(first, first + len(initial)):
        noise, tick = 0.0, -1
        spiking = Spiking(spiking.threshold, spiking.most, drive.seed + (neuron << 32))
        for k, epoch in enumerate(pieces):
            if epochs[epoch, TICK] != tick:
                tick = epochs[epoch, TICK]
                noise = noise_step(drive, neuron, tick, noise)
            mean = drive.currents[neuron, epochs[epoch, SAMPLE]]
            stimulus.values[k] = mean + drive.noise_sd[neuron] * noise
            if len(shunts):
                shunts[0, k] = drive.shunts[neuron, epochs[epoch, SAMPLE]]
        times = record_times[: len(record_times) if drive.traced[neuron] >= 0 else 0]
        record, state = np.empty((len(times), 1)), initial[neuron - first].copy()
        t, filled, stage, notes[:SWINGS] = 0.0, 0, 0, 0.0
        while stage < len(stage_ends):
            if stop[0]:
                return np.zeros(0)
            values = drive.values[stage, neuron % drive.values.shape[1]]
            for k, slot in enumerate(drive.slots):
                model.ion.cell.parameters[slot] = values[k]
            end, buffers = stage_ends[stage], (times[filled:], record[filled:], found, notes)
            outcome, t, rows, count = advance(
                model, stimulus, shunts, False, spiking, state, t, end, scale, tolerance, *buffers
            )
            spikes.append(found[:count].copy())
            filled += rows
            counts[neuron] += count
            done[neuron] = min(t / edges[-1], 1.0)
            if outcome != FINISHED:
                status[neuron] = outcome
            if notes[PAUSED]:
                continue
            if outcome != FINISHED and (outcome != RUNAWAY or t < end):
                break
            stage += 1
        for k in range(filled):
            traces[drive.traced[neuron], k] = record[k, 0]
    joined, at = np.empty(counts[first : first + len(initial)].sum()), 0
    for part in spikes:
        for time in part:
            joined[at] = time
            at += 1
    return joined
