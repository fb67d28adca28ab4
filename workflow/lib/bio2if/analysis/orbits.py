"""Periodic orbits, stable or not, as solutions of a boundary value problem.

An orbit is a ring of states, its nodes, with a cubic from each to the next. Each cubic obeys the
model's equations at its ends and in its middle. This is Hermite-Simpson collocation, of fourth
order, as in SciPy's `solve_bvp`. Unlike a simulation it can follow a repelling slow manifold, as
most unstable cycles of neurons do.

U. M. Ascher, R. M. M. Mattheij and R. D. Russell (1995), Numerical Solution of Boundary Value
Problems for Ordinary Differential Equations, SIAM.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bio2if.analysis import cyclic
from bio2if.analysis.equilibria import state_scale, voltage_scan
from bio2if.simulation.system import Model, steady_state, system, vector_field_at
from bio2if.units import Array

_LEAST_UNIT_SPEED = 2.5  # mV/ms at which the smallest unit of current charges the membrane
_VOLTAGE_RANGE = 5  # times their usual scale, since voltages range further than gates in an orbit
_JACOBIAN_STEP = 1e-7  # of each variable's scale, for forward differences
_REGULARISATION = 1e-8  # per ms; gives a variable that never changes a solvable equation

_MAX_NEWTON_STEPS = 6  # a guess that needs more was too far, and the step to it is shortened
_CONVERGED = 1e-3  # a Newton step this short leaves an error of about its square

# The mesh: each interval's length, times the fourth root of the fourth derivative in it, is this.
_MESH_SPACING = 0.14
_MIN_INTERVALS = 32
_MAX_INTERVALS = 500


class ScaledEquations:
    """A model's equations, with each variable and the current divided by its typical size.

    Parameters
    ----------
    states
        Some states of a first orbit, which tell how large the pools get.
    span
        The width of the range of currents that matters, in µA/cm².

    Attributes
    ----------
    scale
        The size of each variable.
    current_unit
        The size of the current in µA/cm²: `span`, unless that is very small.
    current_gain
        The scaled dV/dt that one such unit adds.
    """

    def __init__(self, model: Model, states: Array, span: float) -> None:
        self.model = model
        self.code = system(model)
        self.current_unit = max(span, _LEAST_UNIT_SPEED * self.code.capacitance)
        # A pool can fill far beyond what it holds on the first orbit, so steady states count too.
        steady_states = steady_state(model, voltage_scan(model)[::40])
        self.scale = np.nanmax(state_scale(model, np.vstack([states, steady_states])), axis=0)
        is_voltage = self.scale == self.scale[0]
        self.scale[is_voltage] *= _VOLTAGE_RANGE
        self.current_gain = self.current_unit / (self.code.capacitance * self.scale[0])
        # A row of zeros, and then a step in each variable.
        self._shifts = _JACOBIAN_STEP * np.eye(len(self.scale) + 1, len(self.scale), k=-1)

    def slopes(self, nodes: Array, current: float) -> Array:
        """Return dy/dt at each scaled state, under a current in µA/cm²."""
        slopes = vector_field_at(self.code, nodes * self.scale) / self.scale
        slopes[:, 0] += current / self.current_unit * self.current_gain
        return slopes

    def slopes_and_jacobians(self, nodes: Array, current: float) -> tuple[Array, Array]:
        """Return dy/dt and the Jacobian at each scaled state."""
        points = nodes[:, None] + self._shifts
        slopes = self.slopes(points.reshape(-1, len(self.scale)), current).reshape(points.shape)
        jacobians = (slopes[:, 1:] - slopes[:, :1]).transpose(0, 2, 1) / _JACOBIAN_STEP
        return slopes[:, 0], jacobians


class OrbitChange(NamedTuple):
    """A change of an orbit's scaled nodes, the logarithm of its period, and its scaled current."""

    nodes: Array
    log_period: float = 0.0
    current: float = 0.0

    def dot(self, other: "OrbitChange") -> float:
        """Return the inner product by which lengths along a branch of orbits are measured."""
        of_nodes = np.vdot(self.nodes, other.nodes) / len(self.nodes)
        return float(of_nodes + self.log_period * other.log_period + self.current * other.current)

    def times(self, factor: float) -> "OrbitChange":
        """Return a multiple."""
        return OrbitChange(factor * self.nodes, factor * self.log_period, factor * self.current)

    def normalised(self) -> "OrbitChange":
        """Return the multiple whose length is 1."""
        return self.times(self.dot(self) ** -0.5)


class OrbitGuess(NamedTuple):
    """An approximate orbit, which `solve_orbit` corrects at right angles to `tangent`."""

    nodes: Array
    durations: Array
    current: float
    tangent: OrbitChange


@dataclass(frozen=True)
class Orbit:
    """A periodic orbit, on the branch of orbits that it belongs to as the current changes.

    Attributes
    ----------
    current
        In µA/cm².
    nodes, slopes
        Scaled states around the orbit, and dy/dt at each.
    durations
        The ms from each node to the next.
    tangent
        The direction in which the branch goes on, of length 1.
    blocks
        The linearised equations of each interval, as `cyclic.solve` takes them.
    newton_steps
        How many it took to find the orbit.
    """

    equations: ScaledEquations
    current: float
    nodes: Array
    slopes: Array
    durations: Array
    tangent: OrbitChange
    blocks: Array
    newton_steps: int

    @property
    def current_unit(self) -> float:
        """The µA/cm² that a scaled current of 1 stands for."""
        return self.equations.current_unit

    @property
    def period(self) -> float:
        """The period in ms."""
        return float(self.durations.sum())

    @property
    def size(self) -> float:
        """The root mean square distance of the nodes from their centre."""
        return _rms_radius(self.nodes)

    @property
    def state(self) -> Array:
        """The state at which V rises fastest. A simulation from there stays on the orbit best."""
        return self.nodes[np.argmax(self.slopes[:, 0])] * self.equations.scale

    @property
    def slowest_state(self) -> Array:
        """The state at which the orbit moves least."""
        speeds = np.abs(_next(self.nodes) - self.nodes).max(axis=1) / self.durations
        return self.nodes[np.argmin(speeds)] * self.equations.scale

    @property
    def voltage_range(self) -> tuple[float, float]:
        """The lowest and the highest V, in mV."""
        four_per_interval = np.arange(0, len(self.durations), 0.25)
        V = self._interpolate(four_per_interval)[:, 0] * self.equations.scale[0]
        return float(V.min()), float(V.max())

    @cached_property
    def multiplier(self) -> complex:
        """The largest Floquet multiplier, apart from the 1 that belongs to the flow itself."""
        n = self.nodes.shape[1]
        # Each interval maps a perturbation at its start to one at its end.
        maps = -np.linalg.solve(self.blocks[..., n : 2 * n], self.blocks[..., :n])
        # The flow's direction is taken out at every node, before it can swamp the others.
        flow = _next(self.slopes)
        flow = flow / (np.linalg.norm(flow, axis=1, keepdims=True) + 1e-300)
        maps -= flow[:, :, None] * (flow[:, None] @ maps)
        with np.errstate(all="ignore"):
            while len(maps) > 1:  # multiply neighbours, until the map of a whole turn is left
                paired = len(maps) // 2 * 2
                products = maps[1:paired:2] @ maps[:paired:2]
                maps = np.concatenate([products, maps[paired:]])
        if not np.isfinite(maps).all():
            return complex(math.inf)
        return complex(max(np.linalg.eigvals(maps[0]), key=abs))

    @property
    def stable(self) -> bool:
        """Whether every perturbation off the orbit decays."""
        return abs(self.multiplier) < 1

    def predict(self, length: float) -> OrbitGuess:
        """Guess the orbit that lies `length` along the tangent, on a mesh that suits this one."""
        tangent = self.tangent
        positions = self._better_mesh[:-1]
        interval, x = _split_positions(positions)
        node_change = (1 - x) * tangent.nodes[interval] + x * _next(tangent.nodes)[interval]
        growth = np.exp(length * tangent.log_period * _period_shares(self.durations))
        old_node_times = np.append(0.0, np.cumsum(self.durations * growth))
        node_times = np.interp(self._better_mesh, np.arange(len(old_node_times)), old_node_times)
        return OrbitGuess(
            nodes=self._interpolate(positions) + length * node_change,
            durations=np.diff(node_times),
            current=self.current + length * tangent.current * self.current_unit,
            tangent=tangent._replace(nodes=node_change),
        )

    def _interpolate(self, positions: Array) -> Array:
        """Return the scaled states at some positions; 2.5 is half way from node 2 to node 3."""
        interval, x = _split_positions(positions)
        h = self.durations[interval, None]
        chord = (_next(self.nodes) - self.nodes)[interval]
        excess_at_start = h * self.slopes[interval] - chord
        excess_at_end = h * _next(self.slopes)[interval] - chord
        bend = (1 - x) * excess_at_start - x * excess_at_end
        return self.nodes[interval] + x * (chord + (1 - x) * bend)

    @cached_property
    def _better_mesh(self) -> Array:
        """The positions of new nodes that spread the error evenly, and last the end of the ring."""
        h = self.durations[:, None]
        chord = _next(self.nodes) - self.nodes
        third_derivative = (6 * h * (self.slopes + _next(self.slopes)) - 12 * chord) / h**3
        jump = np.abs(_next(third_derivative) - third_derivative).max(axis=1)
        fourth_derivative = jump * 2 / (self.durations + _next(self.durations))
        density = fourth_derivative**0.25  # at the end of each interval
        needs = self.durations * (density + _previous(density)) / 2
        needs = (2 * needs + _next(needs) + _previous(needs)) / 4  # smoothed
        needs = needs + 0.1 * needs.mean()  # so that no part is left without nodes
        total_need = np.append(0.0, np.cumsum(needs))
        count = min(max(math.ceil(total_need[-1] / _MESH_SPACING), _MIN_INTERVALS), _MAX_INTERVALS)
        equal_shares = np.linspace(0, total_need[-1], count + 1)
        return np.interp(equal_shares, total_need, np.arange(len(total_need)))


@np.errstate(all="ignore")
def solve_orbit(equations: ScaledEquations, guess: OrbitGuess) -> Orbit | None:
    """Return the orbit near a guess, or None if Newton's method does not reach one.

    The unknowns are the nodes, the logarithm of the period, and the current. Two more equations fix
    the last two: a correction neither shifts the phase, nor moves along the guess's tangent. A
    second right side, which asks for a move of 1 along that tangent, gives the new tangent.
    """
    nodes, durations, current, old_tangent = guess
    along_the_flow = _next(nodes) - _previous(nodes)
    border = np.array([along_the_flow, old_tangent.nodes / len(nodes)])
    corner = np.array(
        [
            [0.0, 0.0, 0.0, 0.0],
            [old_tangent.log_period, old_tangent.current, 0.0, 1.0],
        ]
    )
    longest_allowed = 1.0
    for newton_steps in range(1, _MAX_NEWTON_STEPS + 1):
        blocks = _collocation_blocks(equations, nodes, durations, current)
        correction, direction = cyclic.solve(blocks, border, corner)
        step_size = np.abs(correction).max()
        if not step_size < longest_allowed:  # which is so for NaN too
            return None
        change = _as_change(correction, nodes.shape)
        nodes = nodes + change.nodes
        durations = durations * np.exp(change.log_period * _period_shares(durations))
        current += change.current * equations.current_unit
        tangent = _as_change(direction, nodes.shape).normalised()
        # The tangent lags one step behind. Toward the end of a branch, where the current hardly
        # changes, it must still tell the current's slope, so the first steps have to be shorter.
        short_enough = 0.05 * abs(tangent.current) if newton_steps < 3 else _CONVERGED
        if step_size < min(max(short_enough, _CONVERGED**2), _CONVERGED):
            if _rms_radius(nodes) < _rms_radius(guess.nodes) / 2:
                return None  # it has collapsed to an equilibrium, which solves the equations too
            return Orbit(
                equations=equations,
                current=float(current),
                nodes=nodes,
                slopes=equations.slopes(nodes, current),
                durations=durations,
                tangent=tangent,
                blocks=blocks,
                newton_steps=newton_steps,
            )
        longest_allowed = min(longest_allowed, 2 * step_size + _CONVERGED)
    return None


def _collocation_blocks(
    equations: ScaledEquations, nodes: Array, durations: Array, current: float
) -> Array:
    """Return each interval's linearised equations, as `cyclic.solve` takes them.

    An interval of h ms from y0 to y1 must obey Simpson's rule::

        y1 - y0 - h/6 (f(y0) + 4 f(middle) + f(y1)) = 0
        middle = (y0 + y1)/2 + h/8 (f(y0) - f(y1))

    The columns are the derivatives of that by y0, y1, the period's logarithm and the current, and
    then two right sides: minus its value, and 0.
    """
    count, n = nodes.shape
    h = durations[:, None]
    next_nodes = _next(nodes)
    f_start, J_start = equations.slopes_and_jacobians(nodes, current)
    f_end = _next(f_start)
    bend = h / 8 * (f_start - f_end)
    f_middle, J_middle = equations.slopes_and_jacobians((nodes + next_nodes) / 2 + bend, current)
    simpson_step = h / 6 * (f_start + 4 * f_middle + f_end)

    # The three Jacobians, each times its weight in Simpson's rule.
    identity = np.eye(n)
    h_sixth = h[..., None] / 6
    start = h_sixth * (J_start - _REGULARISATION * identity)
    middle = 4 * h_sixth * J_middle
    end = h_sixth * (_next(J_start) - _REGULARISATION * identity)
    by_log_duration = -(simpson_step + (middle @ bend[..., None])[..., 0])

    blocks = np.zeros((count, n, 2 * n + 4))
    blocks[..., :n] = -identity - start - middle @ (identity / 2 + 0.75 * start)
    blocks[..., n : 2 * n] = identity - end - middle @ (identity / 2 - 0.75 * end)
    blocks[..., 2 * n] = by_log_duration * _period_shares(durations)[:, None]
    blocks[:, 0, 2 * n + 1] = -durations * equations.current_gain
    blocks[..., 2 * n + 2] = nodes + simpson_step - next_nodes
    return blocks


def _as_change(solution: Array, node_shape: tuple[int, ...]) -> OrbitChange:
    """Return a row of the result of `cyclic.solve` by its parts."""
    return OrbitChange(solution[:-2].reshape(node_shape), solution[-2], solution[-1])


def _period_shares(durations: Array) -> Array:
    """Return the change of each interval's logarithm, for a change of 1 in that of the period.

    The long intervals take most of it, so that spikes keep their width.
    """
    return durations * (durations.sum() / (durations @ durations))


def _split_positions(positions: Array) -> tuple[NDArray[np.intp], Array]:
    """Return the interval of each position on the ring, and as a column the fraction within it."""
    return positions.astype(int), (positions % 1)[:, None]


def _rms_radius(nodes: Array) -> float:
    return math.sqrt(nodes.var(axis=0).sum())


def _next(values: Array) -> Array:
    """Return for each node the value of the next one on the ring. `np.roll` is slower."""
    return np.concatenate([values[1:], values[:1]])


def _previous(values: Array) -> Array:
    return np.concatenate([values[-1:], values[:-1]])
