"""What happens to the lanes between vector steps: new input, recording and spikes."""

import math
from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

from bio2if.population.drive import RECORD, SAMPLE, STAGE, TICK, Drive, noise_step
from bio2if.population.vector_steps import APPLIED, GAIN, LEFT, OUTSIDE, SHUNT, SPEED, STATE, WISH
from bio2if.population.vectors import LANES
from bio2if.runtime.compiling import call, inlined, kernel, pointer, scratch
from bio2if.simulation.chance import chance
from bio2if.simulation.stepper import RUNAWAY, SHORTEST_INTERVAL
from bio2if.units import Array, Single

_LONGEST_EPOCH = 250.0  # ms; within it, single precision keeps time to 1e-5 ms


@inlined
def _enter(
    drive: Drive, epoch: int, first: int, count: int, work: Single, mean: Array, noise: Array
) -> bool:
    """Give the lanes an epoch's input; tell whether that is new."""
    now, then = drive.epochs[epoch], drive.epochs[max(epoch - 1, 0)]
    sample, tick = epoch == 0 or now[SAMPLE] != then[SAMPLE], epoch == 0 or now[TICK] != then[TICK]
    stage = epoch == 0 or now[STAGE] != then[STAGE]
    if sample:
        for lane in range(count):
            mean[lane] = drive.currents[first + lane, now[SAMPLE]]
        if len(drive.shunts):
            for lane in range(count):
                work[SHUNT, lane] = drive.shunts[first + lane, now[SAMPLE]]
    if tick:
        number = now[TICK]
        for lane in range(LANES):
            noise[lane] = noise_step(drive, first + lane, number, noise[lane])
    if sample or tick:
        applied, sd = work[APPLIED], drive.noise_sd[first : first + count]
        for lane in range(count):
            applied[lane] = mean[lane] + sd[lane] * noise[lane]
    if stage:
        for lane in range(count):
            values = drive.values[now[STAGE], (first + lane) % drive.values.shape[1]]
            for k in range(len(values)):
                work[len(work) - len(values) + k, lane] = values[k]
    return sample or tick or stage


@kernel(_nrt=False)
def run_lanes(
    code: tuple[int, int, float],
    drive: Drive,
    first: int,
    work: Single,
    rows: Array,
    fired: NDArray[np.int64],
    spike_time: Array,
    spike_neuron: NDArray[np.int32],
    outputs: tuple[np.ndarray, ...],
) -> int:
    """Run the neurons from `first` on; `code` is the addresses of steps and reset, and the step.

    `work` holds their starting state; `rows` is four of zeros, and `fired` one number. A
    neuron that the fast form cannot be trusted with ends with a count in its OUTSIDE row. Returns
    the number of spikes, or -1 if they do not fit. Of `Results.outputs`, the first neuron's entry
    of `done` sums up the lanes' progress, and the run ends early if `stop` is set.
    """
    steps, reset, shortest = code
    traces, status, _, stop, done = outputs
    count, spikes = min(LANES, len(drive.currents) - first), 0
    mean, noise, released = rows[0], rows[1], rows[2]
    adjustable = drive.values.shape[2]
    size = (len(work) - STATE - adjustable) // 2
    state, inputs, new = scratch(), scratch(), scratch()
    left, wish, address = work[LEFT], work[WISH], pointer(work)
    for lane in range(LANES):
        left[lane], released[lane] = 0.0 if lane < count else -math.inf, -math.inf
    for epoch in range(len(drive.edges)):
        slot = drive.epochs[epoch, RECORD]
        if slot >= 0:
            for lane in range(count):
                if drive.traced[first + lane] >= 0:
                    traces[drive.traced[first + lane], slot] = work[STATE, lane]
        if epoch == len(drive.edges) - 1:
            break
        if _enter(drive, epoch, first, count, work, mean, noise):
            for lane in range(LANES):
                wish[lane] = shortest
        end = drive.edges[epoch]
        while end < drive.edges[epoch + 1]:
            start, end = end, min(end + _LONGEST_EPOCH, drive.edges[epoch + 1])
            length = np.float32(end - start)
            if epoch % 1024 == 0 or length > 10:
                done[first] = count * end / drive.edges[-1]
                if stop[0]:
                    return 0
            for lane in range(LANES):
                left[lane] += length
            call(steps, address, pointer(fired), address)
            pending: Any = fired[0]
            while pending:
                lane = int(trailing_zeros(pending))  # type: ignore[call-arg]
                if spikes == len(spike_time):
                    return -1
                time = end - left[lane]
                spike_time[spikes], spike_neuron[spikes] = time, first + lane
                spikes += 1
                for k in range(size):
                    state[k] = work[STATE + k, lane]
                inputs[1] = work[SHUNT, lane]
                inputs[0] = work[APPLIED, lane] - inputs[1] * state[0]
                for k in range(adjustable):
                    inputs[2 + k] = work[STATE + 2 * size + k, lane]
                rows[3, lane] += 1
                place = drive.seed + ((first + lane) << 32) + int(rows[3, lane])
                inputs[2 + adjustable] = chance(place)
                call(reset, state, inputs, new)
                for k in range(size):
                    work[STATE + k, lane], work[STATE + size + k, lane] = new[k], 0.0
                work[SPEED, lane], work[GAIN, lane], hold = new[size], 0.0, new[size + 1]
                left[lane], wish[lane] = left[lane] - hold, shortest
                if time - released[lane] < SHORTEST_INTERVAL:
                    status[first + lane] = RUNAWAY
                    if hold < SHORTEST_INTERVAL:
                        left[lane], work[OUTSIDE, lane] = -math.inf, work[OUTSIDE, lane] + 1
                released[lane] = time + hold
                pending &= pending - 1
                if not pending:
                    call(steps, address, pointer(fired), address)
                    pending = fired[0]
    done[first] = count
    return spikes
