"""The stages of the fit, in which an observer holds the model ever less firmly to the cell's V."""

import math
import mmap
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bio2if.fast.least_squares import Damping, Quadratic, minimise
from bio2if.methods.traces.passes import Layout, Rows, Rules, run
from bio2if.methods.traces.steps import Steps
from bio2if.units import Array

_RIDGES, _BUMPS, _FOLDS = 8, 5, 3
_FOLLOWS, _JUMPS, _NEAR_THRESHOLD = range(3)
# What the z start as, the most needed first, each with its time constant in ms.
_STARTS = [(2, _FOLLOWS), (12, _FOLLOWS), (8, _JUMPS), (50, _JUMPS), (500, _JUMPS)]
_STARTS += [(50, _NEAR_THRESHOLD), (2, _JUMPS), (4, _NEAR_THRESHOLD), (150, _FOLLOWS)]
_STARTS += [(2000, _NEAR_THRESHOLD), (20, _JUMPS)]
MOST_STATES = len(_STARTS)
_INDEPENDENT = 40.0  # ms of voltage error that count as one observation
_SPIKE_WEIGHT = 6.0  # observations that a spike's time counts as
_FENCE = 4.0  # per ms and tens of mV, on the whole capacitance
_LEVERAGE = 100.0  # times the usual row's size that one may have
_BENT = 20.0  # times the loss's scale, beyond which an error tells nothing of the valley
_SLACK = 3.0  # of the cost, which jumps by about as much where a crossing changes its step
_SETTLED = 2.0  # the gain of cost below which an iteration has stalled
_PATIENCE = 4
_DAMPING = Damping(
    1e-3, 5, 4.0, lambda damping, gain: max(damping / (3 if gain > 0.5 else 1), 1e-8)
)
_NO_ROWS, _NO_STATES = np.zeros((0, 0), np.float32), np.zeros((0, 0))


class Stage(NamedTuple):
    """The observer's time constant in ms, the most iterations, and the rest of the `Rules`.

    A `linear` stage frees only the linear membrane and the reset's jumps.
    """

    observer: float
    iterations: int
    scale: float
    window: float = 0.0
    linear: bool = False


_STAGES = [Stage(3.0, 3, 0.1, linear=True), Stage(3.0, 14, 0.03), Stage(6.0, 10, 0.01)]
_STAGES += [Stage(15.0, 10, 0.01, 1.5), *[Stage(60.0, 10, 0.01, 1.5)] * 2]


class Fit(NamedTuple):
    """Parameters as `at` lays them out, the `rules` of the last stage, and each state's range."""

    at: Layout
    p: Array
    rules: Rules
    bounds: Array


def _start(runs: Sequence[Steps], states: int, gain: float) -> tuple[Fit, Array]:
    """Return the fit to start from, and how far the data may easily move each parameter."""
    at = Layout.of(states, _RIDGES, _BUMPS, _FOLDS, len(runs[0].varied))
    v = np.concatenate([one.end[one.weight > 0] for one in runs])
    low, usual = np.minimum(np.quantile(v, [0.01, 0.3]), -0.5)
    low, (p, room) = max(low, -6.0), np.zeros((2, at.size))
    places = max(low, 2.5 * usual) * np.linspace(1, 0, _BUMPS) ** 1.6 - 0.1
    highest = max(np.quantile(v, 0.9999), 0.0) + 0.5
    rules = Rules(places, 1 / np.gradient(places), min(v.min(), low) - 0.3, highest)
    a, w, T, u, r, M, N, c = at.parts(p)
    p[0], a[0, 0, :2] = gain, (0.1 * usual, -0.1)
    for j, place in enumerate(np.linspace(0, 1, _RIDGES) ** 1.5):
        w[j, :2] = np.array([-(0.2 + place * (low - 0.2)), 1.0]) * (1.5 - place)
    M[0, 0] = np.median(np.concatenate([one.middle[np.unique(one.next)[:-1]] for one in runs]))
    for k, (tau, kind) in enumerate(_STARTS[:states]):
        T[k], u[k, 0], u[k, -2] = math.log(tau), kind == _FOLLOWS, kind == _NEAR_THRESHOLD
        M[1 + k, 0], M[1 + k, 3 + k] = (kind == _JUMPS) * min(1, (30 / tau) ** 0.5), 1.0
    N[:, 3:] = np.random.default_rng(0).normal(0.0, 0.25, N[:, 3:].shape)

    a, w, T, u, r, M, N, c = at.parts(room)
    # Looser ridges and resets fit as well, and then stray where slow states settle otherwise.
    a[:], w[:], T[:], u[:], r[:], M[:], N[:], c[:] = 0.2, 0.3, 0.7, 0.7, 0.15, 0.06, 0.3, 0.1
    room[0], a[0], a[0, 0], M[:, 0], M[0] = 3 * gain, 0.5, 2.0, 2.0, 1.0
    M[1:, 1:3], M[0, 1:3], N[:, 1:3] = 0.015, 0.1, 0.06
    return Fit(at, p, rules, _NO_STATES), room


def _free(at: Layout, stage: Stage) -> NDArray[np.intp]:
    chosen = np.zeros(at.size)
    a, *_, M, _, _ = at.parts(chosen)
    chosen[0] = a[0] = M[0] = M[:, 0] = 1
    chosen[: 0 if stage.linear else at.size if stage.window else at.C] = 1
    return np.flatnonzero(chosen)


class _Pass(NamedTuple):
    """One run's losses, its errors of v and the factors of their rows, and any rows."""

    losses: tuple[float, float]
    errors: Array
    factors: Array
    voltage: Rows
    firing: Rows


def _sparse_rows(count: int, length: int) -> Rows:
    """Return rows that take memory only where they are filled, and give it back when dropped.

    A pass fills few of them. NumPy's own would take huge pages, or stay in a thread's heap.
    """
    pages = mmap.mmap(-1, count * length * np.dtype(np.float32).itemsize)
    return np.frombuffer(pages, np.float32).reshape(count, length)


def _pass(steps: Steps, at: Layout, p: Array, rules: Rules, derive: bool) -> _Pass:
    rows = (
        _sparse_rows(2 * len(steps.h), at.size + 1)
        if derive
        else np.empty((0, at.size + 1), np.float32)
    )
    found = np.empty((2, len(steps.h)))
    errors, mistimed, top, bottom = run(steps, at, p, rules, rows, found, _NO_STATES)
    firing = rows[len(rows) - bottom * (rules.window > 0) :]
    return _Pass((errors, mistimed), found[0, :top], found[1, :top], rows[:top], firing)


def _tamed(rows: Sequence[Rows], room: Array) -> list[Array]:
    """Shrink the largest rows, and return the factor of each.

    Where the model only just fires or fails to, derivatives are vast and hold for no useful move.
    """
    squares = np.append(room**2, 0).astype(np.float32)
    sizes = [np.sqrt(np.einsum("ij,ij,j->i", x, x, squares)) + 1e-30 for x in rows]
    most = _LEVERAGE * np.median(np.concatenate([*sizes, [1.0]]))
    factors = [np.minimum(most / size, 1.0) for size in sizes]
    for own, factor in zip(rows, factors, strict=True):
        own[factor < 1] *= factor[factor < 1, None]
    return factors


def _products(rows: Rows) -> Array:
    """Return the products of the columns, in double precision since the fit is ill-conditioned."""
    own = rows.astype(float)
    return own.T @ own


def _summed_products(runs: Sequence[Rows], pool: Executor) -> Array:
    return np.asarray(sum(pool.map(_products, runs)))


def _visited(runs: Sequence[Steps], at: Layout, p: Array, rules: Rules) -> Array:
    """Return the lowest and highest value of each state."""
    ends = []
    for one in runs:
        states = np.full((len(one.h), 1 + at.states), np.nan)
        run(one, at, p, rules, _NO_ROWS, np.empty((2, len(one.h))), states)
        ends += [np.nanmin(states, axis=0), np.nanmax(states, axis=0)]
    return np.column_stack([np.min(ends, axis=0), np.max(ends, axis=0)])


def fitted(
    runs: Sequence[Steps], states: int, gain: float, pool: Executor, report: Callable[[float], None]
) -> Iterator[Fit]:
    """Fit so many z, and yield the result of each stage in which the model fires by itself.

    `gain` is the speed of v under a unit of current, on the whole capacitance.
    """
    (at, start, rules, _), room = _start(runs, states, gain)
    pull, duration = 0.5 / room**2, sum(one.weight.sum() for one in runs)
    observations = duration / _INDEPENDENT

    def descend(p: Array, stage: Stage, done: int) -> Array:
        free, spikes, costs = _free(at, stage), _SPIKE_WEIGHT * (stage.window > 0), list[float]()
        passes: list[_Pass] = []  # at the point of the present iteration

        def tried(p: Array, derive: bool = False) -> tuple[list[_Pass], float, float]:
            """Return the passes, their cost, and the weight of v's rows in that."""
            results = list(pool.map(lambda one: _pass(one, at, p, rules, derive), runs))
            errors, mistimed = np.sum([one.losses for one in results], axis=0)
            errors += 1e-8 * duration
            cost = observations * math.log(errors) + spikes * mistimed + pull @ (p - start) ** 2
            return results, cost if math.isfinite(cost) else math.inf, observations / errors

        def model(p: Array, iteration: int, _stalled: int) -> Quadratic[Array] | None:
            if len(costs) > _PATIENCE and costs[-1 - _PATIENCE] - costs[-1] < _PATIENCE * _SETTLED:
                return None
            report((done + iteration) / sum(one.iterations for one in _STAGES))
            passes.clear()  # before the next are made, since their rows take most of the memory
            derived, cost, weight = tried(p, True)
            passes.extend(derived)
            costs.append(cost)
            voltage, firing = [x.voltage for x in passes], [x.firing for x in passes]
            shrunk, _ = _tamed(voltage, room), _tamed(firing, room)
            sums = weight * _summed_products(voltage, pool)
            sums += spikes * _summed_products(firing, pool)
            curvature = sums[np.ix_(free, free)] + np.diag(pull[free])
            # Halfway between Marquardt's scaling, which lets idle parameters run, and the prior's.
            ratios = np.diag(curvature) / pull[free]
            scaling, damped = pull[free] * np.sqrt(ratios * np.median(ratios)), curvature.copy()

            def padding(damping: float) -> Array:
                np.fill_diagonal(damped, np.diag(curvature) + damping * scaling)
                return damping * scaling

            def moved(move: Array) -> tuple[Array, float]:
                """Try a move, and then one that bends with the valley, as its errors show that."""
                step = np.bincount(free, move, at.size + 1)
                others, then, _ = tried(trial := p + step[:-1])
                bend = np.zeros(at.size + 1)
                for old, new, factor in zip(passes, others, shrunk, strict=True):
                    linear = old.voltage @ step.astype(np.float32)
                    most = _BENT * stage.scale * old.factors
                    miss = (factor * old.factors * (new.errors - old.errors) - linear).clip(
                        -most, most
                    )
                    bend += np.nan_to_num(miss).astype(np.float32) @ old.voltage
                bent = trial - np.bincount(
                    free, np.linalg.solve(damped, weight * bend[free]), at.size
                )
                return min((trial, then), (bent, tried(bent)[1]), key=lambda one: one[1])

            slope = (sums[-1, :-1] + pull * (p - start))[free]
            return Quadratic(cost + _SLACK * (spikes > 0), slope, curvature, padding, moved)

        return minimise(model, p, stage.iterations, _DAMPING)

    p, done = start, 0
    for stage in _STAGES:
        fence = _FENCE / gain
        rules = Rules(*rules[:4], 1 / (gain * stage.observer), stage.scale, stage.window, fence)
        p, done = descend(p, stage, done), done + stage.iterations
        if stage.window:
            yield Fit(at, p, rules, _visited(runs, at, p, rules))
