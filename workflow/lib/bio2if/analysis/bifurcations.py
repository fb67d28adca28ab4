"""Fold and Hopf bifurcations of the equilibria, found as roots of test functions."""

from dataclasses import dataclass
from itertools import product
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from bio2if.analysis.equilibria import (
    Equilibrium,
    eigenvalues,
    equilibria,
    folds,
    jacobian,
    roots,
    state_scale,
    voltage_scan,
)
from bio2if.reduction.neuron import Neuron
from bio2if.simulation.system import Model, derivatives, steady_current, steady_state
from bio2if.units import Array

Complex = NDArray[Any]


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


def _pair_sums(model: Model, V: Array) -> tuple[Complex, Complex]:
    values = eigenvalues(model, V)
    i, j = np.triu_indices(values.shape[-1], k=1)
    a, b = values[..., i], values[..., j]
    return (a + b) / (np.abs(a) + np.abs(b) + 1e-300), a


def _hopf_test(model: Model, V: Array) -> Array:
    """Change sign where two eigenvalues sum to 0: at Hopf points and neutral saddles."""
    sums, _ = _pair_sums(model, V)
    sign = np.sign(np.cos(np.angle(sums).sum(axis=-1)))
    return sign * np.abs(sums).min(axis=-1, initial=1.0)


def bifurcations(model: Model) -> list[Bifurcation]:
    """Return all fold and Hopf points, from low to high voltage."""
    turns = folds(model)
    points = [Bifurcation("fold", float(steady_current(model, V)), V) for V in turns]
    # Near a Bogdanov-Takens point a Hopf point and a neutral saddle lie on either side of a fold.
    for V in roots(lambda V: _hopf_test(model, V), np.union1d(voltage_scan(model), turns)):
        sums, first = _pair_sums(model, np.array(V))
        pair = np.argmin(np.abs(sums))
        if abs(sums[pair]) < 1e-3 and abs(first[pair].imag) > abs(first[pair].real):
            current = float(steady_current(model, V))
            points.append(Bifurcation("Hopf", current, V, lyapunov_coefficient(model, V)))
    return sorted(points, key=lambda point: point.V)


def losses_of_stability(model: Model) -> list[Bifurcation]:
    """Return the points at which a stable equilibrium ends as the current rises."""
    points, scan = bifurcations(model), voltage_scan(model)
    if isinstance(model, Neuron):
        points.append(Bifurcation("threshold", float(steady_current(model, scan[-1])), scan[-1]))
    edges = np.array([scan[0], *(point.V for point in points)])
    stable = eigenvalues(model, (edges[:-1] + edges[1:]) / 2).real.max(axis=-1) < 0
    return [point for point, was_stable in zip(points, stable, strict=True) if was_stable]


def onset(model: Model) -> Bifurcation | None:
    """Return where rest first loses stability, or None if it never does."""
    return next(iter(losses_of_stability(model)), None)


def resting_state(model: Model, current: float = 0.0) -> Equilibrium | None:
    """Return the stable equilibrium below the onset, if any; a depolarised plateau is no rest."""
    point = onset(model)
    below = (one for one in equilibria(model, current) if point is None or one.V <= point.V)
    return next((one for one in below if one.stable), None)


def lyapunov_coefficient(model: Model, V: float) -> float:
    """Return the first Lyapunov coefficient of the Hopf point at `V`.

    This is the projection formula of Kuznetsov's Elements of Applied Bifurcation Theory, with
    the second and third derivatives taken by finite differences.
    """
    state = steady_state(model, V)
    scale = state_scale(model, state)
    A = jacobian(model, state) * scale / scale[:, None]
    values, right = np.linalg.eig(A)
    k = np.argmin(np.where(values.imag > 0, np.abs(values.real), np.inf))
    omega, q, p = values[k].imag, right[:, k], np.linalg.inv(right)[k]

    def form(*vectors: Complex) -> Complex:
        """Apply the second or third derivative to complex vectors."""
        h, order = 2e-3, len(vectors)
        signs = np.array(list(product((1.0, -1.0), repeat=order)))
        total = np.zeros(len(state), dtype=complex)
        for parts in product((0, 1), repeat=order):
            real = np.array(
                [v.imag if part else v.real for v, part in zip(vectors, parts, strict=True)]
            )
            sizes = np.linalg.norm(real, axis=1) + 1e-300
            f = derivatives(model, state + scale * h * (signs @ (real / sizes[:, None]))) / scale
            total += 1j ** sum(parts) * sizes.prod() * (signs.prod(axis=1) @ f) / (2 * h) ** order
        return total

    mean = np.linalg.lstsq(A, form(q, q.conj()))[0]  # a state at a standstill is a 0 row
    harmonic = np.linalg.solve(2j * omega * np.eye(len(A)) - A, form(q, q))
    cubic = form(q, q, q.conj()) - 2 * form(q, mean) + form(q.conj(), harmonic)
    return float((p @ cubic).real / (2 * omega))
