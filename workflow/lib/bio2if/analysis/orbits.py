"""Periodic orbits, stable or not, as solutions of a boundary value problem.

An orbit is a ring of cubics that obey the equations at their ends and middles (Hermite-Simpson
collocation, of fourth order). Unlike a simulation it can follow a repelling slow manifold, as
most unstable cycles of neurons do.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bio2if.analysis import cyclic
from bio2if.analysis.equilibria import state_scale, voltage_scan
from bio2if.simulation.system import Model, steady_state, system, vector_field_at
from bio2if.units import Array

_BRISK = 2.5  # mV/ms at which the smallest unit of current charges the membrane
_NUDGE = 1e-7  # of each variable's scale, for the Jacobian
_LEAK = 1e-8  # per ms; gives a state at a standstill a solvable equation
_CONVERGED = 1e-3  # a Newton step this short leaves an error of about its square
_ITERATIONS = 6
_SPACING = 0.14  # an interval's length, times the fourth root of the fourth derivative in it
_FEWEST, _MOST = 32, 500  # intervals


class Field:
    """A model's equations in scaled units, with the current in a `unit` of at least `span`."""

    def __init__(self, model: Model, states: Array, span: float) -> None:
        self.model, self.code = model, system(model)
        self.unit = max(span, _BRISK * self.code.capacitance)
        # A pool can fill far beyond what it holds on the first orbit of a branch.
        clamped = steady_state(model, voltage_scan(model)[::40])
        self.scale = np.nanmax(state_scale(model, np.vstack([states, clamped])), axis=0)
        self.scale[self.scale == self.scale[0]] *= 5  # voltages range further than gates
        self.gain = self.unit / (self.code.capacitance * self.scale[0])
        self._nudges = _NUDGE * np.eye(len(self.scale) + 1, len(self.scale), k=-1)

    def slopes(self, nodes: Array, current: float) -> Array:
        """Return the derivative at each node."""
        f = vector_field_at(self.code, nodes * self.scale) / self.scale
        f[:, 0] += current / self.unit * self.gain
        return f

    def linearised(self, nodes: Array, current: float) -> tuple[Array, Array]:
        """Return the derivative and the Jacobian at each node."""
        points = nodes[:, None] + self._nudges
        f = self.slopes(points.reshape(-1, len(self.scale)), current).reshape(points.shape)
        return f[:, 0], (f[:, 1:] - f[:, :1]).transpose(0, 2, 1) / _NUDGE


class Direction(NamedTuple):
    """A change of an orbit's scaled nodes, the logarithm of its period, and its scaled current."""

    nodes: Array
    period: float
    current: float

    def dot(self, other: "Direction") -> float:
        """Return the inner product in which the length of a branch is measured."""
        shape = np.vdot(self.nodes, other.nodes) / len(self.nodes)
        return float(shape + self.period * other.period + self.current * other.current)

    def times(self, factor: float) -> "Direction":
        """Return a multiple."""
        return Direction(factor * self.nodes, factor * self.period, factor * self.current)


class Guess(NamedTuple):
    """An approximate orbit, which Newton's method corrects at right angles to `direction`."""

    nodes: Array
    steps: Array
    current: float
    direction: Direction


def _next(values: Array) -> Array:
    return np.concatenate([values[1:], values[:1]])


def _previous(values: Array) -> Array:
    return np.concatenate([values[-1:], values[:-1]])


def _size(nodes: Array) -> float:
    return math.sqrt(nodes.var(axis=0).sum())


def _stretch(steps: Array) -> Array:
    """Share a change of the period among the intervals. The long ones take it, so spikes stay."""
    return steps * (steps.sum() / (steps @ steps))


@dataclass(frozen=True)
class Orbit:
    """A periodic orbit on its branch.

    Attributes
    ----------
    nodes, slopes, steps
        Scaled states, their derivatives, and the ms from each to the next.
    direction
        The branch's tangent, of length 1.
    blocks
        The linearised equations of each interval, as `cyclic.solve` takes them.
    iterations
        How many Newton steps it took.
    """

    field: Field
    current: float
    nodes: Array
    slopes: Array
    steps: Array
    direction: Direction
    blocks: Array
    iterations: int

    @property
    def period(self) -> float:
        """In ms."""
        return float(self.steps.sum())

    @property
    def size(self) -> float:
        """The root mean square distance of the nodes from their centre."""
        return _size(self.nodes)

    @property
    def state(self) -> Array:
        """The state at which V rises fastest, where a simulation holds the orbit best."""
        return self.nodes[np.argmax(self.slopes[:, 0])] * self.field.scale

    @property
    def slowest(self) -> Array:
        """The state at which the orbit moves least."""
        speeds = np.abs(_next(self.nodes) - self.nodes).max(axis=1) / self.steps
        return self.nodes[np.argmin(speeds)] * self.field.scale

    @property
    def extent(self) -> tuple[float, float]:
        """The lowest and the highest V."""
        V = self._at(np.arange(0, len(self.steps), 0.25))[:, 0] * self.field.scale[0]
        return float(V.min()), float(V.max())

    @cached_property
    def multiplier(self) -> complex:
        """The largest Floquet multiplier, apart from the 1 that belongs to the flow itself."""
        n = self.nodes.shape[1]
        maps = -np.linalg.solve(self.blocks[..., n : 2 * n], self.blocks[..., :n])
        # The flow's direction is taken out at every node, before it can swamp the others.
        flow = _next(self.slopes)
        flow = flow / (np.linalg.norm(flow, axis=1, keepdims=True) + 1e-300)
        maps -= flow[:, :, None] * (flow[:, None] @ maps)
        with np.errstate(all="ignore"):
            while len(maps) > 1:
                even = len(maps) // 2 * 2
                maps = np.concatenate([maps[1:even:2] @ maps[:even:2], maps[even:]])
        if not np.isfinite(maps).all():
            return complex(math.inf)
        return complex(max(np.linalg.eigvals(maps[0]), key=abs))

    @property
    def stable(self) -> bool:
        """Whether every perturbation off the orbit decays."""
        return abs(self.multiplier) < 1

    def _at(self, places: Array) -> Array:
        """Return the scaled states at fractional numbers of nodes."""
        i, s = places.astype(int), (places % 1)[:, None]
        h, chord = self.steps[i, None], (_next(self.nodes) - self.nodes)[i]
        bend = (1 - s) * (h * self.slopes[i] - chord) - s * (h * _next(self.slopes)[i] - chord)
        return self.nodes[i] + s * (chord + (1 - s) * bend)

    @cached_property
    def _mesh(self) -> Array:
        """The places of new nodes between which the error is even, and the end of the ring."""
        h, chord = self.steps[:, None], _next(self.nodes) - self.nodes
        third = (6 * h * (self.slopes + _next(self.slopes)) - 12 * chord) / h**3
        fourth = np.abs(_next(third) - third).max(axis=1) * 2 / (self.steps + _next(self.steps))
        density = fourth**0.25
        shares = self.steps * (density + _previous(density)) / 2
        shares = (2 * shares + _next(shares) + _previous(shares)) / 4
        total = np.append(0.0, np.cumsum(shares + 0.1 * shares.mean()))
        count = min(max(math.ceil(total[-1] / _SPACING), _FEWEST), _MOST)
        return np.interp(np.linspace(0, total[-1], count + 1), total, np.arange(len(total)))

    def ahead(self, length: float) -> Guess:
        """Predict the orbit so far along the branch, on a mesh that suits this one."""
        change, places = self.direction, self._mesh[:-1]
        i, s = places.astype(int), (places % 1)[:, None]
        moved = (1 - s) * change.nodes[i] + s * _next(change.nodes)[i]
        steps = self.steps * np.exp(length * change.period * _stretch(self.steps))
        times = np.interp(self._mesh, np.arange(len(steps) + 1), np.append(0.0, np.cumsum(steps)))
        return Guess(
            self._at(places) + length * moved,
            np.diff(times),
            self.current + length * change.current * self.field.unit,
            change._replace(nodes=moved),
        )


def _linearised(field: Field, nodes: Array, steps: Array, current: float) -> Array:
    """Return each interval's equations, with its residual and 0 as right sides."""
    (count, n), h, ends = nodes.shape, steps[:, None], _next(nodes)
    f, J = field.linearised(nodes, current)
    f_end, identity = _next(f), np.eye(n)
    bend = h / 8 * (f - f_end)
    f_middle, J_middle = field.linearised((nodes + ends) / 2 + bend, current)
    advance = h / 6 * (f + 4 * f_middle + f_end)
    sixth = h[..., None] / 6
    J_middle = 4 * sixth * J_middle
    start, end = sixth * (J - _LEAK * identity), sixth * (_next(J) - _LEAK * identity)
    blocks = np.zeros((count, n, 2 * n + 4))
    blocks[..., :n] = -identity - start - J_middle @ (identity / 2 + 0.75 * start)
    blocks[..., n : 2 * n] = identity - end - J_middle @ (identity / 2 - 0.75 * end)
    blocks[..., 2 * n] = (
        -(advance + (J_middle @ bend[..., None])[..., 0]) * _stretch(steps)[:, None]
    )
    blocks[:, 0, 2 * n + 1] = -steps * field.gain
    blocks[..., 2 * n + 2] = nodes + advance - ends
    return blocks


@np.errstate(all="ignore")
def corrected(field: Field, guess: Guess) -> Orbit | None:
    """Return the orbit near a guess, or None if Newton's method does not reach one."""
    nodes, steps, current, along = guess
    # The correction neither shifts the phase nor moves along the branch. The tangent does that.
    border = np.array([_next(nodes) - _previous(nodes), along.nodes / len(nodes)])
    ends = np.array([[0.0, 0.0, 0.0, 0.0], [along.period, along.current, 0.0, 1.0]])
    allowed = 1.0
    for iteration in range(1, _ITERATIONS + 1):
        blocks = _linearised(field, nodes, steps, current)
        step, tangent = cyclic.solve(blocks, border, ends)
        if not (size := np.abs(step).max()) < allowed:
            return None
        nodes = nodes + step[:-2].reshape(nodes.shape)
        steps = steps * np.exp(step[-2] * _stretch(steps))
        current += step[-1] * field.unit
        change = Direction(tangent[:-2].reshape(nodes.shape), *tangent[-2:])
        change = change.times(change.dot(change) ** -0.5)
        # The tangent lags one step behind. Toward an end it must still tell the current's slope.
        wanted = 0.05 * abs(change.current) if iteration < 3 else _CONVERGED
        if size < min(max(wanted, _CONVERGED**2), _CONVERGED):
            if _size(nodes) < _size(guess.nodes) / 2:  # an equilibrium solves the equations too
                return None
            slopes = field.slopes(nodes, current)
            return Orbit(field, float(current), nodes, slopes, steps, change, blocks, iteration)
        allowed = min(allowed, 2 * size + _CONVERGED)
    return None
