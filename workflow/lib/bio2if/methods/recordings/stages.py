"""The stages of the fit: the linear membrane, its ridges, the threshold, and then all together."""

import math
from typing import NamedTuple

import numpy as np

from bio2if.fast.least_squares import Damping, Quadratic, minimise
from bio2if.methods.recordings import passes as at
from bio2if.methods.recordings.passes import FILTERS, SIZE, TERMS
from bio2if.methods.recordings.traces import FREE, HELD, SPIKE, STEP, Traces
from bio2if.units import Array

_INDEPENDENT = 700.0  # ms of voltage error that count as one observation beside the spikes
_DAMPING = Damping(1e-3, 7, 5.0, lambda damping, _: damping / 4)
_SETTLED = 0.05  # the gain of log-likelihood below which an iteration has stalled
_LEFT_BY_DRIFT = 0.6  # of the squared error
_NONE = np.zeros((0, 0))


class Shape(NamedTuple):
    """A model to fit: the first time constants of its filters and of θ in ms, and what it has."""

    taus: tuple[float, ...]
    ridges: bool = True
    coupled: bool = True  # whether the filters and θ follow V, or only decay after a spike
    drifting: bool = False  # whether it may find a strong drift, which rising steps would mimic


class Fit(NamedTuple):
    """Parameters as `passes` lays them out, and their cost."""

    shape: Shape
    p: Array
    cost: float


def _start(traces: Traces, shape: Shape) -> tuple[Array, Array]:
    """Return the parameters to start from, and how far the data may easily move each."""
    p, room = np.zeros(SIZE), np.zeros(SIZE)
    v, fired = traces.v[traces.kind == FREE], np.flatnonzero(traces.kind == SPIKE)
    ends = np.flatnonzero((traces.kind[:-1] == HELD) & (traces.kind[1:] != HELD))
    p[at.B], p[at.A : at.A + 2] = 0.5 * v.std(), (0.4 * v.mean(), -0.4)
    centres = np.linspace(np.quantile(v, 0.1), 0.4, at.RIDGES)
    for j, centre in enumerate(centres):
        p[at.W + j * TERMS :][:2] = -centre, 1.0
    p[at.LOG_TAU : at.JUMP] = np.log(shape.taus)
    p[at.KEPT : at.RESET], p[at.KNEE] = 1.0, -1.0
    p[at.RESET] = np.median(traces.v[ends])
    p[at.C] = math.log(len(fired) / (STEP * len(v)))
    for first, last, size in (
        (at.B, at.A + TERMS, 10.0),
        (at.A + TERMS, at.W, 1.0 * shape.ridges),
        (at.W, at.LOG_TAU, 0.5 * shape.ridges),
        (at.LOG_TAU, at.JUMP, 0.7),
        (at.JUMP, at.KEPT, 3.0),
        (at.KEPT, at.RESET, 0.15 * shape.coupled),
        (at.RESET, at.DRIFT, 3.0),
        (at.DRIFT, at.KNEE, 0.02),
        (at.KNEE, at.C, 0.5 * shape.coupled),
        (at.C, SIZE, 30.0),
    ):
        room[first:last] = size
    room[SIZE - 1] *= shape.coupled
    return p, room


def fitted(traces: Traces, shape: Shape) -> Fit:
    """Fit the simulated voltage with the true spikes imposed, and the likelihood of those."""
    start, room = _start(traces, shape)
    pull, beta = 1 / np.where(room > 0, room, 1.0) ** 2, float(shape.coupled)
    observations = STEP * len(traces.kind) / _INDEPENDENT

    def total(p: Array, squares: float, unlikely: float) -> float:
        cost = observations * math.log(squares + 1e-5) + unlikely + 0.5 * pull @ (p - start) ** 2
        return cost if math.isfinite(cost) else math.inf

    def descend(p: Array, chosen: list[range], iterations: int, spikes: bool) -> Array:
        free = np.array([k for part in chosen for k in part if room[k] > 0])
        last = math.inf

        def model(p: Array, _iteration: int, _stalled: int) -> Quadratic[Array] | None:
            nonlocal last
            voltage, hazard = np.zeros((2, SIZE + 1, SIZE))
            squares, unlikely = at.run(traces, p, beta, voltage, hazard if spikes else _NONE)
            if not last - (last := total(p, squares, unlikely * spikes)) > _SETTLED:
                return None
            sums = observations / (squares + 1e-5) * voltage + hazard
            upper = np.triu(sums[:SIZE], 1)
            curvature = (upper + upper.T + np.diag(np.diag(sums) + pull / 2))[np.ix_(free, free)]

            def moved(move: Array) -> tuple[Array, float]:
                trial = p + np.bincount(free, move, SIZE)
                trial[at.LOG_TAU : at.JUMP] = trial[at.LOG_TAU : at.JUMP].clip(0, math.log(2e4))
                trial[at.KEPT : at.RESET] = trial[at.KEPT : at.RESET].clip(0, 1)
                squares, unlikely = at.run(traces, trial, beta, _NONE, _NONE)
                return trial, total(trial, squares, unlikely * spikes)

            slope = (sums[SIZE] + pull / 2 * (p - start))[free]
            return Quadratic(last, slope, curvature, lambda x: x * np.diag(curvature), moved)

        return minimise(model, p, iterations, _DAMPING)

    linear = [range(at.A + TERMS), range(at.JUMP, at.JUMP + FILTERS), range(at.RESET, at.KNEE)]
    p = descend(start, linear, 8, False)
    if shape.drifting:
        # A drift is held near 0, unless setting it free explains much of the error.
        drift = slice(at.DRIFT, at.KNEE)
        held, pull[drift] = pull[drift].copy(), 1.0
        freed, pull[drift] = descend(p, linear, 6, False), held
        errors = [at.run(traces, x, beta, _NONE, _NONE)[0] for x in (freed, p)]
        if errors[0] < _LEFT_BY_DRIFT * errors[1]:
            p, start[drift] = freed, freed[drift]
    p = descend(p, [range(at.KNEE)], 25, False)
    p = descend(p, [range(at.C, SIZE)], 20, True)
    p = descend(p, [range(SIZE)], 40, True)
    return Fit(shape, p, total(p, *at.run(traces, p, beta, _NONE, _NONE)))
