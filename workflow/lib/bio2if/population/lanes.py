"""What happens between the vector steps of a group of neurons: new input, recording and spikes.

Each neuron has a lane, which is a column of the workspace; `vector_steps` names the rows. An
epoch is a stretch of time in which no input changes; see `Drive`.
"""

import math
from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

from bio2if.population.drive import RECORD, SAMPLE, STAGE, TICK, Drive, noise_step
from bio2if.population.vector_steps import (
    APPLIED,
    GAIN,
    NEXT_STEP,
    OUTSIDE,
    SHUNT,
    SPEED,
    STATE,
    TIME_LEFT,
)
from bio2if.population.vectors import LANES
from bio2if.runtime.compiling import call, inlined, kernel, pointer, scratch
from bio2if.simulation.chance import chance
from bio2if.simulation.stepper import RUNAWAY, SHORTEST_INTERVAL
from bio2if.units import Array, Single

DOUBLE_ROWS = 4  # the rows of `run_lanes` that need double precision
_LONGEST_STRETCH = 250.0  # ms stepped at once; within it, single precision keeps time to 1e-5 ms


@inlined
def _enter_epoch(
    drive: Drive, epoch: int, first: int, count: int, work: Single, mean: Array, noise: Array
) -> bool:
    """Give the `count` neurons from `first` on an epoch's input; return whether any is new."""
    now = drive.epochs[epoch]
    before = drive.epochs[max(epoch - 1, 0)]
    new_sample = epoch == 0 or now[SAMPLE] != before[SAMPLE]
    new_tick = epoch == 0 or now[TICK] != before[TICK]
    new_stage = epoch == 0 or now[STAGE] != before[STAGE]
    if new_sample:
        for lane in range(count):
            mean[lane] = drive.currents[first + lane, now[SAMPLE]]
        if len(drive.shunts):
            for lane in range(count):
                work[SHUNT, lane] = drive.shunts[first + lane, now[SAMPLE]]
    if new_tick:
        tick = now[TICK]
        for lane in range(LANES):
            noise[lane] = noise_step(drive, first + lane, tick, noise[lane])
    if new_sample or new_tick:
        applied = work[APPLIED]
        sd = drive.noise_sd[first : first + count]
        for lane in range(count):
            applied[lane] = mean[lane] + sd[lane] * noise[lane]
    if new_stage:
        for lane in range(count):
            values = drive.values[now[STAGE], (first + lane) % drive.values.shape[1]]
            for k in range(len(values)):
                work[len(work) - len(values) + k, lane] = values[k]
    return new_sample or new_tick or new_stage


@kernel(_nrt=False)
def run_lanes(
    steps: int,
    reset: int,
    shortest_step: float,
    drive: Drive,
    first: int,
    work: Single,
    doubles: Array,
    fired: NDArray[np.int64],
    spike_time: Array,
    spike_neuron: NDArray[np.int32],
    outputs: tuple[np.ndarray, ...],
) -> int:
    """Run a lane for each neuron from `first` on. Return the number of spikes, or -1 for too many.

    A neuron that the fast form cannot be trusted with ends with a count in its OUTSIDE row. This
    is one kernel, since its loop runs for every spike and must allocate and call as little as it
    can.

    Parameters
    ----------
    steps, reset
        The addresses from `compile_steps` and `compile_reset`.
    work
        The workspace, with the neurons' initial states.
    doubles, fired
        Room for the kernel's own use: `DOUBLE_ROWS` rows of zeros, and one number.
    spike_time, spike_neuron
        Room for the spikes.
    outputs
        `PopulationResults.outputs`. The first neuron's progress is set to the sum of all lanes',
        and the run ends early if `stop` is set.
    """
    traces, status, _, stop, progress = outputs
    count = min(LANES, len(drive.currents) - first)
    mean_current = doubles[0]
    noise = doubles[1]
    hold_end = doubles[2]
    spikes_so_far = doubles[3]
    time_left = work[TIME_LEFT]
    next_step = work[NEXT_STEP]
    workspace = pointer(work)
    parameter_count = drive.values.shape[2]
    size = (len(work) - STATE - parameter_count) // 2  # the number of variables
    state = scratch()
    reset_inputs = scratch()
    after_reset = scratch()
    spikes = 0
    for lane in range(LANES):
        time_left[lane] = 0.0 if lane < count else -math.inf  # which keeps a spare lane idle
        hold_end[lane] = -math.inf

    for epoch in range(len(drive.edges)):
        record = drive.epochs[epoch, RECORD]
        if record >= 0:
            for lane in range(count):
                if drive.trace_rows[first + lane] >= 0:
                    traces[drive.trace_rows[first + lane], record] = work[STATE, lane]
        if epoch == len(drive.edges) - 1:
            break
        if _enter_epoch(drive, epoch, first, count, work, mean_current, noise):
            for lane in range(LANES):
                next_step[lane] = shortest_step
        end = drive.edges[epoch]
        while end < drive.edges[epoch + 1]:
            start = end
            end = min(start + _LONGEST_STRETCH, drive.edges[epoch + 1])
            length = np.float32(end - start)
            if epoch % 1024 == 0 or length > 10:  # often enough for a progress bar and Ctrl-C
                progress[first] = count * end / drive.edges[-1]
                if stop[0]:
                    return 0
            for lane in range(LANES):
                time_left[lane] += length
            call(steps, workspace, pointer(fired), workspace)
            spiking_lanes: Any = fired[0]  # a bit for each
            while spiking_lanes:
                lane = int(trailing_zeros(spiking_lanes))  # type: ignore[call-arg]
                neuron = first + lane
                if spikes == len(spike_time):
                    return -1
                time = end - time_left[lane]
                spike_time[spikes] = time
                spike_neuron[spikes] = neuron
                spikes += 1

                for k in range(size):
                    state[k] = work[STATE + k, lane]
                reset_inputs[1] = work[SHUNT, lane]
                reset_inputs[0] = work[APPLIED, lane] - reset_inputs[1] * state[0]
                for k in range(parameter_count):
                    reset_inputs[2 + k] = work[STATE + 2 * size + k, lane]
                spikes_so_far[lane] += 1
                key = drive.seed + (neuron << 32) + int(spikes_so_far[lane])
                reset_inputs[2 + parameter_count] = chance(key)
                call(reset, state, reset_inputs, after_reset)

                for k in range(size):
                    work[STATE + k, lane] = after_reset[k]
                    work[STATE + size + k, lane] = 0.0  # its rounding error
                work[SPEED, lane] = after_reset[size]
                work[GAIN, lane] = 0.0
                hold = after_reset[size + 1]
                time_left[lane] = time_left[lane] - hold
                next_step[lane] = shortest_step
                if time - hold_end[lane] < SHORTEST_INTERVAL:
                    status[neuron] = RUNAWAY
                    if hold < SHORTEST_INTERVAL:  # it would never get on, so the lane is given up
                        time_left[lane] = -math.inf
                        work[OUTSIDE, lane] = work[OUTSIDE, lane] + 1
                hold_end[lane] = time + hold

                spiking_lanes &= spiking_lanes - 1  # clears this lane's bit
                if not spiking_lanes:
                    call(steps, workspace, pointer(fired), workspace)
                    spiking_lanes = fired[0]
    progress[first] = count
    return spikes
