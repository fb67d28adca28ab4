"""A population run neuron by neuron with the general integrator: cells, and the closed form."""

import numpy as np
from numpy.typing import NDArray

from bio2if.population.drive import RECORD, SAMPLE, STAGE, TICK, Drive, noise_step
from bio2if.reduction.dynamics import System
from bio2if.runtime.compiling import inlined, kernel
from bio2if.simulation.stepper import FINISHED, PAUSED, RUNAWAY, SWING_TALLY, SpikeRule, advance
from bio2if.simulation.stimuli import Stimulus
from bio2if.units import Array

_SPIKE_BUFFER = 1024  # spikes for which one call of the integrator has room


@inlined
def _write_input(
    drive: Drive, neuron: int, epochs: NDArray[np.int64], currents: Array, shunts: Array
) -> None:
    """Write a neuron's current with its noise, and any conductance, in each of these epochs."""
    noise = 0.0
    tick = -1
    for k in range(len(epochs)):
        sample = drive.epochs[epochs[k], SAMPLE]
        if drive.epochs[epochs[k], TICK] != tick:
            tick = drive.epochs[epochs[k], TICK]
            noise = noise_step(drive, neuron, tick, noise)
        currents[k] = drive.currents[neuron, sample] + drive.noise_sd[neuron] * noise
        if len(shunts):
            shunts[0, k] = drive.shunts[neuron, sample]


@kernel
def run_neurons(
    model: System,
    spiking: SpikeRule,
    drive: Drive,
    first: int,
    initial: Array,
    scale: Array,
    tolerance: float,
    notes: Array,
    outputs: tuple[np.ndarray, ...],
) -> Array:
    """Run neurons from `first` on, one for each row of `initial`; return their spikes in order.

    It fills in `PopulationResults.outputs`, and ends early if their `stop` is set. It overwrites
    the model's parameters and the integrator's `notes`, so each thread needs its own of both.

    This is one kernel, since every further function that calls the integrator adds to the time
    that the first run spends compiling.
    """
    traces, status, counts, stop, progress = outputs
    edges = drive.edges
    samples = drive.epochs[:, SAMPLE]
    ticks = drive.epochs[:, TICK]
    stages = drive.epochs[:, STAGE]
    input_changes = np.ones(len(edges), np.bool_)
    input_changes[1:] = (samples[1:] != samples[:-1]) | (ticks[1:] != ticks[:-1])
    input_epochs = np.flatnonzero(input_changes)
    pieces = len(input_epochs)
    stimulus = Stimulus(edges[input_epochs], np.empty(pieces), np.zeros(pieces), np.inf)
    shunts = np.zeros((2 if len(drive.shunts) else 0, pieces))  # their values and their slopes
    stage_ends = np.append(edges[1:][stages[1:] != stages[:-1]], edges[-1])
    record_times = edges[drive.epochs[:, RECORD] >= 0]
    spike_batches = [np.zeros(0)]
    spike_buffer = np.empty(_SPIKE_BUFFER)

    for neuron in range(first, first + len(initial)):
        spiking = SpikeRule(spiking.threshold, spiking.max_spikes, drive.seed + (neuron << 32))
        _write_input(drive, neuron, input_epochs, stimulus.values, shunts)
        times = record_times[: len(record_times) if drive.trace_rows[neuron] >= 0 else 0]
        trace = np.empty((len(times), 1))
        state = initial[neuron - first].copy()
        t = 0.0
        recorded = 0
        stage = 0
        notes[:SWING_TALLY] = 0.0
        while stage < len(stage_ends):
            if stop[0]:
                return np.zeros(0)
            values = drive.values[stage, neuron % drive.values.shape[1]]
            for k, slot in enumerate(drive.slots):
                model.ion.cell.parameters[slot] = values[k]
            end = stage_ends[stage]
            buffers = (times[recorded:], trace[recorded:], spike_buffer, notes)
            outcome, t, new_rows, new_spikes = advance(
                model, stimulus, shunts, False, spiking, state, t, end, scale, tolerance, *buffers
            )
            spike_batches.append(spike_buffer[:new_spikes].copy())
            recorded += new_rows
            counts[neuron] += new_spikes
            progress[neuron] = min(t / edges[-1], 1.0)
            if outcome != FINISHED:
                status[neuron] = outcome
            if notes[PAUSED]:  # the integrator has returned before the end of the stage
                continue
            if outcome != FINISHED and (outcome != RUNAWAY or t < end):
                break
            stage += 1
        for k in range(recorded):
            traces[drive.trace_rows[neuron], k] = trace[k, 0]

    spikes = np.empty(counts[first : first + len(initial)].sum())
    filled = 0
    for batch in spike_batches:
        for time in batch:
            spikes[filled] = time
            filled += 1
    return spikes
