"""Fold and Hopf bifurcations of the equilibria, found as roots of test functions."""

import math
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bio2if.analysis import equilibria as branch
from bio2if.analysis.equilibria import Equilibrium, eigenvalues, equilibria, roots, voltage_scan
from bio2if.analysis.firing import FiringProbe
from bio2if.simulation.system import Model, derivatives, resets, steady_current, steady_state
from bio2if.units import Array

Complex = NDArray[Any]
_JUST_PAST = 0.002  # µA/cm² beyond the end of a rest


@dataclass(frozen=True)
class Bifurcation:
    """A point of the equilibrium branch.

    The kind "threshold" is a neuron's stable equilibrium reaching V_max. `lyapunov` is the first
    Lyapunov coefficient of a Hopf point, and is positive if that is subcritical.
    """

    kind: Literal["fold", "Hopf", "threshold"]
    current: float
    V: float
    lyapunov: float = float("nan")

    @property
    def name(self) -> str:
        """The kind, with a Hopf point's criticality."""
        if self.kind != "Hopf":
            return self.kind
        return "subcritical Hopf" if self.lyapunov > 0 else "supercritical Hopf"

    def period(self, model: Model) -> float:
        """Return the period in ms with which a cycle begins at a Hopf point."""
        values = eigenvalues(model, self.V)
        return 2 * math.pi / min(values[values.imag > 0], key=lambda value: abs(value.real)).imag


class Rest(NamedTuple):
    """A stretch of stable equilibria: its range of V and of currents, and what ends it above."""

    voltages: tuple[float, float]
    currents: tuple[float, float]
    end: Bifurcation | None


@cache
def _pairs(count: int) -> tuple[NDArray[np.intp], ...]:
    return np.triu_indices(count, k=1)


def _pair_sums(model: Model, V: Array) -> tuple[Complex, Complex]:
    values = eigenvalues(model, V)
    i, j = _pairs(values.shape[-1])
    a, b = values[..., i], values[..., j]
    return (a + b) / (np.abs(a) + np.abs(b) + 1e-300), a


def _hopf_test(model: Model, V: Array) -> Array:
    """Change sign where two eigenvalues sum to 0: at Hopf points and neutral saddles."""
    sums, _ = _pair_sums(model, V)
    sign = np.sign(np.cos(np.angle(sums).sum(axis=-1)))
    return sign * np.abs(sums).min(axis=-1, initial=1.0)


def _neutral_saddle(model: Model, V: Array) -> bool:
    """Tell whether the pair that sums to about 0 is real at each voltage, with opposite signs."""
    sums, first = _pair_sums(model, V)
    nearest = np.arange(len(V)), np.abs(sums).argmin(axis=-1)
    return bool(np.all((first[nearest].imag == 0) & (np.abs(sums[nearest]) < 0.9)))


def _hopf_scan(model: Model, turns: list[float]) -> Array:
    """Return the voltages of the scan near which, by every fourth one, a Hopf point may lie."""
    scan = voltage_scan(model)
    coarse = np.append(scan[:-1:4], scan[-1])
    test = _hopf_test(model, coarse)
    close = (test[:-1] * test[1:] <= 0) | (np.minimum(abs(test[:-1]), abs(test[1:])) < 0.2)
    close[np.searchsorted(coarse, turns) - 1] = True
    ends = np.concatenate([coarse[:-1][close], coarse[1:][close], turns])
    return np.union1d(scan[:-1][np.repeat(close, 4)[: len(scan) - 1]], ends)


def bifurcations(model: Model) -> list[Bifurcation]:
    """Return all fold and Hopf points, from low to high voltage.

    Parameters
    ----------
    model
        A cell or a reduced neuron.

    Returns
    -------
    list of Bifurcation
        Each has its `current` in µA/cm², `V` in mV, and a `name`: "fold", "subcritical Hopf" or
        "supercritical Hopf".

    Examples
    --------
    >>> import bio2if
    >>> cell = bio2if.load("connor_stevens", parameters={"g_A": 0})
    >>> [(point.name, round(point.current, 1)) for point in bifurcations(cell)]
    [('subcritical Hopf', -6.4), ('supercritical Hopf', 177.8)]
    """
    turns = branch.folds(model)
    points = [Bifurcation("fold", float(steady_current(model, V)), V) for V in turns]
    # Near a Bogdanov-Takens point a Hopf point and a neutral saddle lie on either side of a fold.
    scan = _hopf_scan(model, turns)
    for V in roots(lambda V: _hopf_test(model, V), scan, lambda V: not _neutral_saddle(model, V)):
        sums, first = _pair_sums(model, np.array(V))
        pair = np.argmin(np.abs(sums))
        if abs(sums[pair]) < 1e-3 and abs(first[pair].imag) > abs(first[pair].real):
            current = float(steady_current(model, V))
            points.append(Bifurcation("Hopf", current, V, lyapunov_coefficient(model, V)))
    return sorted(points, key=lambda point: point.V)


def rests(model: Model) -> list[Rest]:
    """Return the stretches of stable equilibria, from low to high voltage."""
    points, scan = bifurcations(model), voltage_scan(model)
    bottom, top = steady_current(model, scan[[0, -1]]).tolist()
    last = Bifurcation("threshold", top, scan[-1]) if resets(model) else None
    V = np.array([scan[0], *(point.V for point in points), scan[-1]])
    currents = [bottom, *(point.current for point in points), top if last else math.inf]
    stable = eigenvalues(model, (V[:-1] + V[1:]) / 2).real.max(axis=-1) < 0
    return [
        Rest((V[k], V[k + 1]), (currents[k], currents[k + 1]), end)
        for k, end in enumerate([*points, last])
        if stable[k]
    ]


def losses_of_stability(model: Model) -> list[Bifurcation]:
    """Return the points at which a stable equilibrium ends as the current rises."""
    return [rest.end for rest in rests(model) if rest.end]


def departure(model: Model, stretches: list[Rest]) -> Bifurcation | None:
    """Return where a slowly rising current leaves the model's `rests` for a cycle, if it does.

    Where one rest ends and another exists, a run shows whether the model only jumps to that.
    """
    rest = stretches[0] if stretches else None
    while rest and (point := rest.end):
        others = [one for one in stretches if one.currents[0] <= point.current < one.currents[1]]
        if not others or point.kind == "threshold":
            return point
        room = min(one.currents[1] for one in others) - point.current
        gap = min(min(abs(V - point.V) for V in one.voltages) for one in others)
        start = steady_state(model, point.V + min(1.0, gap / 2) * (point.kind == "fold"))
        start[0] += min(1.0, gap / 2) * (point.kind == "Hopf")
        settled = FiringProbe(model)(point.current + min(_JUST_PAST, room / 2), start)
        V = settled.state[0] if settled.pattern == "silent" else math.nan
        # The highest stretch of a cell goes on beyond the voltages that are scanned.
        reached = [o for o in others if o.voltages[0] < V and (V < o.voltages[1] or not o.end)]
        if not reached:
            return point
        rest = reached[0]
    return None


def onset(model: Model) -> Bifurcation | None:
    """Return where a rising current ends rest, passing over jumps from one rest to another.

    If those jumps never lead to a cycle, it is the first of them.

    Parameters
    ----------
    model
        A cell or a reduced neuron.

    Returns
    -------
    Bifurcation or None
        One of `bifurcations`, or "threshold" where a neuron's rest reaches V_max. None if rest is
        never lost.

    Examples
    --------
    >>> import bio2if
    >>> cell = bio2if.load("connor_stevens")
    >>> point = onset(cell)
    >>> point.name, round(point.current, 2), round(point.V, 1)
    ('fold', 8.11, -57.1)
    """
    stretches = rests(model)
    losses = [rest.end for rest in stretches if rest.end]
    return (len(losses) > 1 and departure(model, stretches)) or next(iter(losses), None)


def resting_state(model: Model, current: float = 0.0) -> Equilibrium | None:
    """Return the stable equilibrium below the onset, if any; a depolarised plateau is no rest.

    Parameters
    ----------
    model
        A cell or a reduced neuron.
    current
        The constant applied current, in µA/cm².

    Returns
    -------
    Equilibrium or None
        The lowest such one of `equilibria`.

    Examples
    --------
    >>> import bio2if
    >>> cell = bio2if.load("connor_stevens")
    >>> round(resting_state(cell).V, 1), resting_state(cell, 20.0)
    (-68.0, None)
    """
    point = onset(model)
    below = (one for one in equilibria(model, current) if point is None or one.V <= point.V)
    return next((one for one in below if one.stable), None)


def lyapunov_coefficient(model: Model, V: float) -> float:
    """Return the first Lyapunov coefficient of the Hopf point at `V`.

    This is the projection formula of Kuznetsov's Elements of Applied Bifurcation Theory, with
    the second and third derivatives taken by finite differences.
    """
    state = steady_state(model, V)
    scale = branch.state_scale(model, state)
    A = branch.jacobian(model, state) * scale / scale[:, None]
    values, right = np.linalg.eig(A)
    k = np.argmin(np.where(values.imag > 0, np.abs(values.real), np.inf))
    omega, q, p = values[k].imag, right[:, k], np.linalg.inv(right)[k]

    def form(*vectors: Complex) -> Complex:
        """Apply the second or third derivative to complex vectors."""
        h, order = 2e-3, len(vectors)
        signs = np.array(list(product((1.0, -1.0), repeat=order)))
        parts = np.array(list(product((0, 1), repeat=order)))
        real = np.where(parts[..., None], np.imag(vectors), np.real(vectors))
        sizes = np.linalg.norm(real, axis=-1) + 1e-300
        f = derivatives(model, state + scale * h * (signs @ (real / sizes[..., None]))) / scale
        weights = 1j ** parts.sum(axis=1) * sizes.prod(axis=1)
        return weights @ (signs.prod(axis=1) @ f) / (2 * h) ** order

    mean = np.linalg.lstsq(A, form(q, q.conj()))[0]  # a state at a standstill is a 0 row
    harmonic = np.linalg.solve(2j * omega * np.eye(len(A)) - A, form(q, q))
    cubic = form(q, q, q.conj()) - 2 * form(q, mean) + form(q.conj(), harmonic)
    return float((p @ cubic).real / (2 * omega))
