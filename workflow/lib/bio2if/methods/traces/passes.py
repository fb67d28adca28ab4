"""One run of the model under the cell's spikes, with its derivatives in every parameter.

In the units of `Steps`, with x = (1, v, z_1, ..., z_K) and the varied parameters q::

    dv/dt = b (I - g v) + sum over units j of y_j (a_j + q · a'_j) · x
    y     = 1, v, and for each ridge 1 / (1 + (w_j · (x, q))²)
    (FASTEST + T_k (1 + r_k · f(v))⁴) dz_k/dt = u_k · f(v) - z_k,    f = (v, bumps of v)
    spike where v > c · (1, z), and after the hold (v, z) = M (s, 1 / (1 + (N s)²))
    with s = (1, I, g, z, q)

The z are half a step ahead of v, which makes the scheme one of second order.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bio2if.methods.traces.steps import Steps
from bio2if.reduction.traced_neuron import FASTEST, LEAST_FACTOR
from bio2if.runtime.compiling import inlined, kernel
from bio2if.units import Array

Rows = NDArray[np.float32]
_VAST, _TINY = np.float32(1e6), np.float32(1e-20)  # derivatives neither overflow nor turn denormal
_USUAL_RISE = 0.1  # tens of mV per ms, by which a distance from the threshold counts as a time
_BEFORE = 1.0  # ms before the window from which derivatives are kept; more than a step
_TIMING = 0.4  # ms beyond which an error of timing counts ever less
_WILD = 5.0  # times the scale, beyond which an error of v counts ever less
_CLEARANCE = 0.2  # tens of mV above the true v at which the fence begins
_MARGIN, _FRESH = 0.4, 5.0  # tens of mV, and the weight of each ms within them
_PREMATURE = 0.5  # the weight of each ms above the threshold before a spike is due


class Rules(NamedTuple):
    """How a run is held to the cell's.

    Attributes
    ----------
    centres, sharpness, low, high
        Those of the bumps, their inverse widths, and the bounds within which they read v.
    observer, fence
        The currents toward the true v: for each unit of its error, and for the square of what that
        exceeds a clearance by. The second keeps a false spike from spoiling what follows.
    scale
        The error of v beyond which it counts in proportion.
    window
        The ms around each true spike in which the model may fire by itself. Its reset then acts
        on the states that it has in a free run, and yet the next interval starts on time.
    """

    centres: Array
    sharpness: Array
    low: float
    high: float
    observer: float = 0.0
    scale: float = 1.0
    window: float = 0.0
    fence: float = 0.0


class Layout(NamedTuple):
    """The model's sizes, and where each group of its parameters starts; b is the first."""

    states: int
    ridges: int
    bumps: int
    folds: int
    varied: int
    A: int
    W: int
    T: int
    U: int
    R: int
    M: int
    N: int
    C: int
    size: int

    @staticmethod
    def _shapes(K: int, ridges: int, bumps: int, folds: int, varied: int) -> list[tuple[int, ...]]:
        given = 3 + K + varied
        membrane = [(2 + ridges, 1 + varied, 2 + K), (ridges, 2 + K + varied)]
        reset = [(1 + K, given + folds), (folds, given)]
        return [*membrane, (K,), (K, 1 + bumps), (K, 1 + bumps), *reset, (1 + K,)]

    @classmethod
    def of(cls, *sizes: int) -> "Layout":
        """Lay out a model with so many z, ridges, bumps, folds and varied parameters."""
        return cls(*sizes, *np.cumsum([1, *map(math.prod, cls._shapes(*sizes))]).tolist())

    def parts(self, p: Array) -> list[Array]:
        """Return views of a, w, log T, u, r, M, N and c."""
        pairs = zip(np.split(p, self[5:-1])[1:], self._shapes(*self[:5]), strict=True)
        return [part.reshape(shape) for part, shape in pairs]


@inlined
def _add(into: Rows, factor: float, row: Rows) -> None:
    own = np.float32(factor)
    for i in range(len(row)):
        into[i] += own * row[i]


@inlined
def _relax(
    at: Layout,
    p: Array,
    rules: Rules,
    T: Array,
    span: float,
    x: Array,
    moves: Array,
    S: Rows,
    f: Array,
) -> None:
    """Advance the z and their derivatives by `span`, at the present v. `f` is room to work in."""
    curve, inside = 1 + at.bumps, rules.low < x[1] < rules.high
    f[0, 0], f[1, 0] = min(max(x[1], rules.low), rules.high), inside
    for m in range(at.bumps):
        u = (f[0, 0] - rules.centres[m]) * rules.sharpness[m]
        f[0, 1 + m] = 1 / (1 + u * u)
        f[1, 1 + m] = -2 * u * rules.sharpness[m] * f[0, 1 + m] ** 2 * inside
    for k in range(at.states):
        U, R = at.U + k * curve, at.R + k * curve
        target, d_target, factor, d_factor = 0.0, 0.0, 1.0, 0.0
        for m in range(curve):
            target, d_target = target + p[U + m] * f[0, m], d_target + p[U + m] * f[1, m]
            factor, d_factor = factor + p[R + m] * f[0, m], d_factor + p[R + m] * f[1, m]
        free, factor = factor > LEAST_FACTOR, max(factor, LEAST_FACTOR)
        slow = T[k] * factor**4
        inverse = 1 / (FASTEST + slow + 0.5 * span)
        gain = min(span * inverse, 1.0)
        moves[k] = gain * (target - x[2 + k])
        x[2 + k] += moves[k]
        if len(S):
            by_T = -moves[k] * inverse * slow
            by_r = 4 * by_T / factor * free
            stays, follows = np.float32(1 - gain), np.float32(gain * d_target + by_r * d_factor)
            for i in range(at.size):
                S[1 + k, i] = stays * S[1 + k, i] + follows * S[0, i] + _TINY
            S[1 + k, at.T + k] += by_T
            for m in range(curve):
                S[1 + k, U + m] += gain * f[0, m]
                S[1 + k, R + m] += by_r * f[0, m]


@inlined
def _membrane(at: Layout, p: Array, a: Array, x: Array, pull: Array, row: Rows) -> float:
    """Return the units' sum. Its slopes in x go to `pull`, and those in a and w to any `row`."""
    terms, total = 2 + at.states, 0.0
    pull[:] = 0.0
    for j in range(2 + at.ridges):
        w, linear, u = at.W + (j - 2) * len(x), 0.0, 0.0
        for i in range(terms):
            linear += a[j, i] * x[i]
        for i in range(len(x) * (j > 1)):
            u += p[w + i] * x[i]
        y = x[1] if j == 1 else 1 / (1 + u * u)
        total, bend = total + y * linear, -2 * u * y * y * linear
        pull[1] += linear * (j == 1)
        for i in range(terms):
            pull[i] += y * a[j, i]
        for i in range(terms * (j > 1)):
            pull[i] += bend * p[w + i]
        if len(row):
            for m in range(1 + at.varied):
                first, share = (
                    at.A + (j * (1 + at.varied) + m) * terms,
                    x[terms + m - 1] if m else 1.0,
                )
                for i in range(terms):
                    row[first + i] = y * share * x[i]
            for i in range(len(x) * (j > 1)):
                row[w + i] = bend * x[i]
    return total


@kernel(fastmath=True)
def _go_back(
    share: float, gap: float, moves: Array, x: Array, S: Rows, row: Rows, earlier: Rows
) -> None:
    """Take the z back to a crossing, by a `share` of their last `moves`.

    Over those, the distance from the threshold has grown by `gap`. Its derivatives are in `row`.
    The `earlier` ones are those of the distance and of the z, a step before.
    """
    x[2 : 2 + len(moves)] -= share * moves
    if len(S):
        _add(row, share, earlier[0] - row)
        for k in range(len(moves)):
            _add(S[1 + k], share, earlier[1 + k] - S[1 + k])
            _add(S[1 + k], -moves[k] / gap, row)


@kernel(fastmath=True)
def _reset(at: Layout, p: Array, current: float, shunt: float, x: Array, S: Rows) -> None:
    """Set v and the z, and their derivatives, to what they are after a spike."""
    count = len(x) + 1
    given = np.concatenate((np.array([1.0, current, shunt]), x[2:], np.zeros(at.folds)))
    S_given = np.zeros((len(given) if len(S) else 0, at.size), np.float32)
    if len(S):
        S_given[3 : 3 + at.states], S[:] = S[1:], 0.0
    for j in range(at.folds):
        w = at.N + j * count
        u = np.sum(p[w : w + count] * given[:count])
        given[count + j] = 1 / (1 + u * u)
        bend = -2 * u * given[count + j] ** 2
        for i in range(count if len(S) else 0):
            _add(S_given[count + j], bend * p[w + i], S_given[i])
            S_given[count + j, w + i] += bend * given[i]
    for k in range(1 + at.states):
        m = at.M + k * len(given)
        x[1 + k] = np.sum(p[m : m + len(given)] * given)
        for i in range(len(S_given)):
            _add(S[k], p[m + i], S_given[i])
            S[k, m + i] += given[i]


@kernel(fastmath=True)
def run(
    steps: Steps, at: Layout, p: Array, rules: Rules, rows: Rows, found: Array, states: Array
) -> tuple[float, float, int, int]:
    """Return the summed loss of v and of the spikes, and how many `rows` each has filled.

    A row is a residual's weighted derivatives and then itself; those of spikes fill from the end.
    Each error of v also goes into the first row of `found`, above the factor of its row.
    `rows` may be empty, and so may `states`, which takes v and each z in each step that is run.
    """
    K, terms, P, derive = at.states, 2 + at.states, at.size, len(rows) > 0
    x, pull, moves = np.ones(terms + at.varied), np.zeros(terms), np.zeros(K)
    S, row = np.zeros(((1 + K) * derive, P), np.float32), np.zeros(P * derive, np.float32)
    earlier = S.copy()
    T, f, c = np.exp(p[at.T : at.U]), np.zeros((2, 1 + at.bumps)), p[at.C :]
    amplitudes = p[at.A : at.W].reshape(-1, 1 + at.varied, terms)
    a = amplitudes[:, 0].copy()
    for i in range(at.varied):
        a += steps.varied[i] * amplitudes[:, 1 + i]
    x[1], x[terms:], nothing = steps.start, steps.varied, row[:0]
    errors, mistimed, compared, timed, before, last, n = 0.0, 0.0, 0, 0, 1e9, -1.0, 0
    while n < len(steps.h):
        h, v, late = steps.h[n], x[1], steps.late[n]
        span, before, due = 0.5 * (before + h), h, late > -rules.window
        _relax(at, p, rules, T, span, x, moves, S, f)
        guide, off = steps.guide[n] * (not due), v - 2 * steps.middle[n] + steps.end[n]
        over = max(off - _CLEARANCE, 0.0)
        observer = guide * (rules.observer + 2 * rules.fence * over)
        current = steps.current[n] + guide * (
            rules.observer * steps.middle[n]
            + rules.fence * over * (2 * (steps.middle[n] + _CLEARANCE) + over)
        )
        shunt = steps.shunt[n] + observer
        speed = p[0] * (current - shunt * v) + _membrane(at, p, a, x, pull, nothing)
        stride = h / max(1 - 0.5 * h * (pull[1] - p[0] * shunt), 0.5)
        end = min(max(v + stride * speed, 2 * rules.low), rules.high + 1)
        x[1] = 0.5 * (v + end)
        if len(states):
            states[n] = x[1:terms]
        if derive:  # `row` ends as the derivatives of v in the step's middle
            row[:] = 0.0
            _membrane(at, p, a, x, pull, row)
            row[0], pull[1] = current - shunt * x[1], pull[1] - p[0] * shunt
            stride = h / max(1 - 0.5 * h * pull[1], 0.5)
            for k in range(K):
                _add(row, pull[2 + k], S[1 + k])
            moving = 2 * rules.low < end < rules.high + 1
            stays, follows = (
                np.float32((1 + stride * pull[1]) * moving),
                np.float32(stride * moving),
            )
            for i in range(P):
                new = min(max(stays * S[0, i] + follows * row[i], -_VAST), _VAST)
                row[i], S[0, i] = np.float32(0.5) * (S[0, i] + new), new

        weight = steps.weight[n] * (not due)
        if weight > 0:
            error = end - steps.end[n]
            size = math.sqrt(1 + (error / rules.scale) ** 2)
            wild = 1 + (size - 1) / _WILD
            errors += weight * 2 * rules.scale**2 * _WILD * math.log(wild)
            weight /= wild
            if derive:
                rows[compared] = 0.0
                _add(rows[compared], math.sqrt(weight / size), S[0])
                rows[compared, P] = math.sqrt(weight / size) * error
            found[0, compared], found[1, compared] = error, math.sqrt(weight / size)
            compared += 1

        # Just after a reset it must keep well below the threshold, or else it may fire without end.
        fresh = (1 - steps.guide[n]) * (late < -rules.window - _BEFORE)
        past = x[1] - c[0] + _MARGIN * fresh
        for k in range(K):
            past -= c[1 + k] * x[2 + k]
        fires = (due and past > 0) or late + h > rules.window
        counts, crosses = fires or (past > 0 and rules.window > 0), due and last < 0 < past
        if derive and (counts or late > -rules.window - _BEFORE):  # `row` becomes that of `past`
            for k in range(K):
                _add(row, -c[1 + k], S[1 + k])
                row[at.C + 1 + k] -= x[2 + k]
            row[at.C] -= 1.0
            if not crosses:
                earlier[0], earlier[1:] = row, S[1:]
        rise, error = _USUAL_RISE, late * fires - past / _USUAL_RISE
        if crosses:
            back, rise = past / (past - last), (past - last) / span
            error = late - back * span
            _go_back(back, past - last, moves, x, S, row, earlier)
        if counts:
            weight = steps.importance[n] if fires else (_PREMATURE + _FRESH * fresh) * h
            size = 1 + (error / _TIMING) ** 2
            mistimed += weight * math.log(size)
            if derive:
                root, timed = math.sqrt(weight / size) / _TIMING, timed + 1
                rows[len(rows) - timed] = 0.0
                _add(rows[len(rows) - timed], -root / rise, row)
                rows[len(rows) - timed, P] = root * error
        x[1], last, n = end, past, n + 1
        if fires:
            _reset(at, p, steps.spike_current[n - 1], steps.spike_shunt[n - 1], x, S)
            before, last, n = 0.0, 1.0, steps.next[n - 1]
    return errors, mistimed, compared, timed
