"""What stops the last orbit of a neuron whose reset forgets the state.

Such a neuron has one orbit from its reset, which either spikes again or does not. At the end of
firing it is the border between the two. No run can follow that border for long, since it repels,
so it is tracked between two runs that are bisected whenever they part.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from bio2if.analysis.equilibria import Equilibrium
from bio2if.simulation.integrate import Trajectory, integrate
from bio2if.simulation.system import Model
from bio2if.units import Array

_APART = 0.1  # mV
_BISECTIONS = 10
_STRAIGHT = 0.999  # a cosine
_MOST_STAGES = 400
_SAMPLES = 500
_TOLERANCE = 1e-6

Run = Callable[[Array, float | None], Trajectory]


def runner(model: Model, current: float, horizon: float) -> Run:
    """Return what runs a neuron from a state to its next spike, with samples so many ms apart."""
    run = partial(integrate, model, current, horizon, max_spikes=1, tolerance=_TOLERANCE)
    return lambda state, interval: run(initial=state, record_interval=interval)


def _dips(V: Array) -> int:
    """Count how often V turns from falling to rising."""
    moves = np.diff(np.floor(V / (_APART / 10)))
    return int(np.count_nonzero(np.diff(np.sign(moves[moves != 0])) > 0))


def _reaches(border: Array, saddle: Array, tracked: bool) -> bool:
    """Tell whether a piece of the border comes to a saddle, or is `tracked` straight toward it."""
    if np.abs(border - saddle).max(axis=1).min() < 2 * _APART:
        return True
    heading, rest = border[len(border) // 4] - border[0], saddle - border[0]
    return tracked and heading @ rest > _STRAIGHT * np.linalg.norm(heading) * np.linalg.norm(rest)


def last_obstacle(alive: Run, dead: Run, reset: Array, saddles: list[Equilibrium]) -> str:
    """Name the end, given runs on either side of it: "homoclinic" or "grazing"."""
    spiking, quiet = reset, reset
    interval = alive(reset, None).end / _SAMPLES
    for _ in range(_MOST_STAGES):
        a, b = alive(spiking, interval), dead(quiet, interval)
        if not len(a.spike_time):
            break
        length = min(len(a.states), len(b.states))
        apart = np.abs(a.states[:length] - b.states[:length]).max(axis=1) > _APART
        shared = a.states[: int(np.argmax(apart)) + 1 if apart.any() else length]
        if any(_reaches(shared, one.state, tracked=dead is alive) for one in saddles):
            return "homoclinic"
        if not apart.any():
            return "grazing"
        # A run that only spikes after a further turn has left the border on the quiet side.
        dips = _dips(a.states[len(shared) - 1 :, 0])
        spiking, quiet, dead = shared[-1], b.states[len(shared) - 1], alive
        while np.abs(spiking - quiet).max() > _APART / 2**_BISECTIONS:
            run = alive(middle := (spiking + quiet) / 2, interval)
            if len(run.spike_time) and _dips(run.states[:, 0]) <= dips:
                spiking = middle
            else:
                quiet = middle
    return "undetermined"
