"""What happens to one lane between vector steps: spikes, new input, and the next neuron."""

import math
from typing import Any, NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

from bio2if.compiling import call, inlined, kernel, pointer
from bio2if.population.drive import RECORD, SAMPLE, STAGE, TICK, Drive, noise_step
from bio2if.population.modulation import Basis, component_weight
from bio2if.population.vector_steps import (
    APPLIED,
    BEFORE,
    END,
    FRESH,
    ION,
    OUTSIDE,
    RISE,
    SHORTEST_STEP,
    STATE,
    STEP,
    TIME,
    WEIGHTS,
    WISH,
)
from bio2if.population.vectors import LANES
from bio2if.simulation.stepper import DIVERGED, RUNAWAY, SHORTEST_INTERVAL, Spiking, run
from bio2if.simulation.stimuli import Stimulus
from bio2if.simulation.system import System
from bio2if.units import Array, Single

_ALL_LANES = (1 << LANES) - 1
_FIRST_STEP = 0.08  # ms
_EXCURSION = 1.0  # ms that a neuron outside the table runs on the closed form at a time


class Lanes(NamedTuple):
    """The state of all lanes; `vector_steps` names the rows of `work` and `clock`."""

    work: Single
    clock: Array
    neuron: NDArray[np.int64]
    epoch: NDArray[np.int64]
    noise: Array
    last_spike: Array


@inlined
def _enter(drive: Drive, basis: Basis, lanes: Lanes, lane: int, traces: Single) -> bool:
    """Move a lane into the epoch that its time has reached; tell whether its run goes on."""
    neuron, epochs, work = lanes.neuron[lane], drive.epochs, lanes.work
    epoch, last = lanes.epoch[lane], len(drive.edges) - 1
    stage = epochs[epoch, STAGE] if epoch >= 0 else -1
    while epoch < last and lanes.clock[TIME, lane] >= drive.edges[epoch + 1]:
        epoch += 1
        if epoch == 0 or epochs[epoch, TICK] != epochs[epoch - 1, TICK]:
            lanes.noise[lane] = noise_step(drive, neuron, epochs[epoch, TICK], lanes.noise[lane])
        if epochs[epoch, RECORD] >= 0 and drive.traced[neuron] >= 0:
            traces[drive.traced[neuron], epochs[epoch, RECORD]] = work[STATE, lane]
    if epoch == last:
        return False
    lanes.epoch[lane], lanes.clock[END, lane] = epoch, drive.edges[epoch + 1]
    mean = drive.currents[neuron, epochs[epoch, SAMPLE]]
    work[APPLIED, lane] = mean + drive.noise_sd[neuron] * lanes.noise[lane]
    if epochs[epoch, STAGE] != stage:
        values = drive.values[epochs[epoch, STAGE], neuron % drive.values.shape[1]]
        for k in range(len(basis.terms)):
            work[WEIGHTS + k, lane] = component_weight(basis, k, values)
        work[FRESH, lane] = 0
    return True


@inlined
def _reset(spiking: Spiking, lanes: Lanes, lane: int, capacitance: float) -> float:
    """Go back to where the last step crossed V_max, reset there, and return that time."""
    work = lanes.work
    step, a, b = work[STEP, lane], work[BEFORE, lane], work[STATE, lane]
    s = 1.0
    if b > a:
        # One Newton step on the cubic through both ends and their slopes, from the chord's root.
        da = step * work[RISE, lane]
        db = step * (work[APPLIED, lane] - work[ION, lane]) / capacitance
        square, cube = 3 * (b - a) - 2 * da - db, da + db - 2 * (b - a)
        s = (spiking.threshold - a) / (b - a)
        miss = a + s * (da + s * (square + s * cube)) - spiking.threshold
        s = min(max(s - miss / max(da + s * (2 * square + 3 * s * cube), 0.1 * (b - a)), 0.0), 1.0)
    for k in range(len(spiking.offset)):
        then = work[BEFORE + k, lane] + s * (work[STATE + k, lane] - work[BEFORE + k, lane])
        work[STATE + k, lane] = spiking.retention[k] * then + spiking.offset[k]
    time = lanes.clock[TIME, lane] - (1 - s) * step
    lanes.clock[TIME, lane] = time + spiking.hold
    work[FRESH, lane], work[WISH, lane] = 0, _FIRST_STEP
    return time


@inlined
def _empty(lanes: Lanes, lane: int, start: float) -> None:
    lanes.neuron[lane], lanes.epoch[lane], lanes.last_spike[lane] = -1, -1, -math.inf
    lanes.clock[TIME, lane], lanes.clock[END, lane] = 0.0, -1.0
    lanes.work[WISH, lane], lanes.work[ION, lane] = _FIRST_STEP, 0.0
    for row in range(STATE, BEFORE):
        lanes.work[row, lane] = start


@kernel(_nrt=True)
def _excursion(model: System, spiking: Spiking, drive: Drive, lanes: Lanes, lane: int) -> float:
    """Advance a lane on the closed form; return the time of a spike that ends that, or NaN."""
    work, clock, size = lanes.work, lanes.clock, len(spiking.offset)
    stage = drive.epochs[lanes.epoch[lane], STAGE]
    for k, slot in enumerate(drive.slots):
        model.ion.cell.parameters[slot] = drive.values[
            stage, lanes.neuron[lane] % drive.values.shape[1], k
        ]
    state, start = np.empty(size), clock[TIME, lane]
    for k in range(size):
        state[k] = work[STATE + k, lane]
    current = Stimulus(
        np.zeros(1), np.full(1, np.float64(work[APPLIED, lane])), np.zeros(1), math.inf
    )
    once = Spiking(spiking.threshold, spiking.retention, spiking.offset, spiking.hold, 1)
    stop = min(start + _EXCURSION, clock[END, lane])
    outcome, clock[TIME, lane], _, spikes = run(
        model,
        current,
        False,
        once,
        state,
        start,
        stop,
        np.full(size, 10.0),
        1e-4,
        np.zeros(0),
        np.zeros((0, 1)),
    )
    for k in range(size):
        work[STATE + k, lane] = state[k]
    work[FRESH, lane], work[WISH, lane] = 0, 0.0 if outcome == DIVERGED else _FIRST_STEP
    return spikes[0] if len(spikes) else math.nan


@kernel(_nrt=False)
def run_lanes(
    steps: int,
    table: Single,
    basis: Basis,
    model: System,
    spiking: Spiking,
    drive: Drive,
    neurons: tuple[int, int],
    start: float,
    lanes: Lanes,
    traces: Single,
    status: NDArray[np.int8],
    spike_time: Array,
    spike_neuron: NDArray[np.int32],
) -> tuple[int, int]:
    """Run a range of neurons from the voltage `start`, with the function at the address `steps`.

    Returns the number of spikes (-1 if they do not fit) and of steps outside the table.
    """
    work, clock = lanes.work, lanes.clock
    waiting, spikes, outside, active = neurons[0], 0, 0, 0
    pending: Any = np.int64(_ALL_LANES)
    while pending or active:
        if not pending:
            pending = call(steps, pointer(work), pointer(clock), pointer(table)) & _ALL_LANES
        lane = np.int64(trailing_zeros(pending))  # type: ignore[call-arg]
        pending &= pending - 1
        neuron = lanes.neuron[lane]
        if neuron >= 0:
            fired = math.nan
            if work[OUTSIDE, lane] > 0:
                fired = _excursion(model, spiking, drive, lanes, lane)
                outside += 1
            elif work[STATE, lane] >= spiking.threshold and work[APPLIED, lane] >= work[ION, lane]:
                fired = _reset(spiking, lanes, lane, model.capacitance)
            if not math.isnan(fired):
                if spikes == len(spike_time):
                    return -1, outside
                spike_time[spikes], spike_neuron[spikes] = fired, neuron
                spikes += 1
                if fired - lanes.last_spike[lane] < spiking.hold + SHORTEST_INTERVAL:
                    status[neuron] = RUNAWAY
                    if spiking.hold < SHORTEST_INTERVAL:
                        clock[TIME, lane] = math.inf
                lanes.last_spike[lane] = fired
            if not work[WISH, lane] >= SHORTEST_STEP:
                status[neuron], clock[TIME, lane] = DIVERGED, math.inf
            if clock[TIME, lane] < clock[END, lane] or _enter(drive, basis, lanes, lane, traces):
                continue
            active -= 1
        _empty(lanes, lane, start)
        if waiting < neurons[1]:
            lanes.neuron[lane] = waiting
            waiting, active = waiting + 1, active + 1
            _enter(drive, basis, lanes, lane, traces)
    return spikes, outside


def idle_lanes(components: int) -> Lanes:
    """Return lanes that hold no neuron yet."""
    work, clock = np.zeros((WEIGHTS + components, LANES), np.float32), np.zeros((2, LANES))
    return Lanes(
        work, clock, np.full(LANES, -1), np.full(LANES, -1), np.zeros(LANES), np.zeros(LANES)
    )
