"""Equilibria and their stability, for any model.

Every equilibrium is the steady state of some voltage, so V parameterises the whole branch and
nothing needs continuation.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bio2if.cells.cell import Cell
from bio2if.errors import ReductionError
from bio2if.reduction.dynamics import RELATIVE, dynamics
from bio2if.simulation.system import (
    Model,
    derivatives,
    resets,
    steady_current,
    steady_state,
    system,
    vector_field_at,
    voltage_shift,
)
from bio2if.units import Array

LOWEST_VOLTAGE, HIGHEST_VOLTAGE = -120.0, 20.0
_SCAN_STEP, _ROOT_TOLERANCE = 0.25, 1e-10  # mV
_STANDSTILL = 1e-7  # 1/ms; a smaller rate is the rounding error of an amount that is conserved
_NO_CURRENT = 1e-9  # µA/cm²
_MOST_TURNS = 12  # of a steady-state I-V curve; more are rounding error, or jumps between branches


@dataclass(frozen=True)
class Equilibrium:
    """A fixed point, with the eigenvalues of its Jacobian in 1/ms."""

    V: float
    state: Array
    eigenvalues: NDArray[np.complex128]

    @property
    def stable(self) -> bool:
        """Whether every perturbation decays."""
        return bool(np.all(self.eigenvalues.real < 0))

    @property
    def saddle(self) -> bool:
        """Whether exactly one direction is unstable."""
        return int(np.sum(self.eigenvalues.real > 0)) == 1

    @property
    def leading(self) -> tuple[float, float]:
        """The real parts nearest to 0, above and below: how a saddle repels and attracts."""
        real = self.eigenvalues.real
        return float(real[real > 0].min(initial=np.inf)), float(real[real < 0].max(initial=-np.inf))


def voltage_scan(model: Model) -> Array:
    """Return the voltages on which roots are bracketed: for a neuron, up to its threshold."""
    shift = voltage_shift(model)
    top = dynamics(model).highest_rest if resets(model) else HIGHEST_VOLTAGE + shift
    return np.append(np.arange(LOWEST_VOLTAGE + shift, top - 1e-6, _SCAN_STEP), top)


def roots(
    function: Callable[[Array], Array],
    scan: Array,
    wanted: Callable[[Array], bool] = lambda _: True,
) -> list[float]:
    """Return a root of a vectorised function in each `wanted` step of `scan` that changes sign."""
    values = function(scan)
    changes = ((values[:-1] > 0) != (values[1:] > 0)) & np.isfinite(values[:-1] + values[1:])
    return [
        _root(function, *scan[k : k + 2].tolist(), *values[k : k + 2].tolist())
        for k in np.flatnonzero(changes)
        if wanted(scan[k : k + 2])
    ]


def _root(function: Callable[[Array], Array], a: float, b: float, f_a: float, f_b: float) -> float:
    """Close a bracket by the Illinois method, with every fourth step a bisection.

    SciPy has better ones, but importing them takes longer than most analyses.
    """
    for step in range(1, 200):
        if f_a == 0 or f_b == 0 or abs(b - a) < _ROOT_TOLERANCE:
            break
        share = f_b / (f_b - f_a) if step % 4 else 0.5
        c = b + (a - b) * (share if 0 < share < 1 else 0.5)
        f_c = float(function(np.array([c]))[0])
        if step % 4 and abs(c - b) < _ROOT_TOLERANCE and abs(f_c) < abs(f_b):
            return c
        a, f_a = (b, f_b) if (f_c > 0) != (f_b > 0) else (a, f_a / 2)
        b, f_b = c, f_c
    return a if f_a == 0 else b


def state_scale(model: Model, states: Array) -> Array:
    """Return each variable's natural size, for finite differences."""
    scales = dynamics(model).scales
    return np.where(scales == RELATIVE, np.abs(states) + 1e-9, scales)


def jacobian(model: Model, states: ArrayLike) -> Array:
    """Return the Jacobian at each state, by central differences."""
    points = np.asarray(states, dtype=float)
    steps = 1e-5 * state_scale(model, points)
    shifts = steps[..., None] * np.eye(points.shape[-1])
    ahead, behind = derivatives(model, [points[..., None, :] + sign * shifts for sign in (1, -1)])
    return np.swapaxes((ahead - behind) / (2 * steps[..., None]), -1, -2)


def eigenvalues(model: Model, V: ArrayLike) -> NDArray[np.complex128]:
    """Return the eigenvalues of the equilibrium at each voltage."""
    matrices = np.nan_to_num(jacobian(model, steady_state(model, V)))
    return np.linalg.eigvals(matrices).astype(complex)


def slope_conductance(model: Model, V: Array) -> Array:
    """Return the slope of the steady-state I-V curve, which is 0 at a fold."""
    above, below = steady_current(model, [V + 1e-3, V - 1e-3])
    return (above - below) / 2e-3


def has_drifting_pools(model: Model) -> bool:
    """Tell a cell whose pools have no single steady state at a voltage, as in models of the heart.

    If all currents feed pools, a clamp moves those until no current flows, and the steady-state
    I-V curve is rounding error. If nearly all do, it jumps between far concentrations.
    """
    if not isinstance(model, Cell) or not model.pools:
        return False
    currents = steady_current(model, voltage_scan(model)[::2])
    rises = np.diff(currents) > 0
    turns = np.count_nonzero(rises[1:] != rises[:-1])
    return bool(turns > _MOST_TURNS or np.all(np.abs(currents) < _NO_CURRENT))


def folds(model: Model) -> list[float]:
    """Return the voltages at which the steady-state I-V curve turns."""
    if has_drifting_pools(model):
        raise ReductionError(
            "the cell's pools have no single steady state, as when all of its currents feed them, "
            "so it has no rest or steady firing to analyse or fit. Make the largest pool, such as "
            "the potassium inside, a parameter"
        )
    return roots(lambda V: slope_conductance(model, V), voltage_scan(model))


def equilibria(model: Model, current: float) -> list[Equilibrium]:
    """Return the equilibria at an applied current, from low to high voltage.

    Parameters
    ----------
    model
        A cell or a reduced neuron.
    current
        The constant applied current, in µA/cm².

    Returns
    -------
    list of Equilibrium
        Each has `V` in mV, its `state`, its `eigenvalues` in 1/ms, and `stable`.

    Examples
    --------
    >>> import bio2if
    >>> cell = bio2if.load("connor_stevens")
    >>> [(round(one.V, 1), one.stable) for one in equilibria(cell, 0.0)]
    [(-68.0, True)]
    """
    scan = np.union1d(voltage_scan(model), folds(model))  # so that no close pair is missed
    voltages = roots(lambda V: steady_current(model, V) - current, scan)
    return [Equilibrium(V, steady_state(model, V), eigenvalues(model, V)) for V in voltages]


def nearby_equilibrium(
    model: Model, current: float, state: Array, reach: float
) -> Equilibrium | None:
    """Return the equilibrium within `reach` of a state, in units of `state_scale`, if any."""
    code, scale, point = system(model), state_scale(model, state), state
    identity = np.eye(len(state))
    shifts = 1e-5 * np.concatenate([0 * identity[:1], identity, -identity]) * scale
    for _ in range(12):
        f = vector_field_at(code, point + shifts) / scale
        f[0, 0] += current / code.capacitance / scale[0]
        matrix = (f[1 : len(state) + 1] - f[len(state) + 1 :]).T / 2e-5
        if not np.isfinite(f).all():
            return None
        step = np.linalg.solve(matrix - 1e-10 * identity, f[0])  # a standstill is a row of zeros
        point = point - step * scale
        if not (np.abs(point - state) < reach * scale).all():
            return None
        if np.abs(step).max() < 1e-4:
            return Equilibrium(float(point[0]), point, np.linalg.eigvals(matrix).astype(complex))
    return None


def clamped_jacobians(model: Model) -> Array:
    """Return the Jacobian of the variables after V, clamped at each of a few voltages near rest."""
    V = voltage_shift(model) + np.array([-75.0, -65.0, -55.0])
    return jacobian(model, steady_state(model, V))[:, 1:, 1:]


def slowest_time_constant(model: Model) -> float:
    """Return the slowest filter's time constant, or the slowest gate's or pool's near rest."""
    own = dynamics(model)
    if known := own.time_constants:
        return max(known)
    matrices = clamped_jacobians(model)
    rates = -np.diagonal(matrices, axis1=1, axis2=2)
    if len(system(model).ion.cell.plan):  # states that exchange quickly may drift slowly together
        rates = -np.linalg.eigvals(np.nan_to_num(matrices)).real
    elif np.count_nonzero(own.scales == RELATIVE) > 1:  # and so may pools
        joint = -np.linalg.eigvals(np.nan_to_num(matrices)).real
        slower = (joint > _STANDSTILL) & (joint < rates[rates > 0].min(initial=1.0) / 2)
        rates = np.append(rates, joint[slower])
    return float(1 / rates[rates > 0].min(initial=1.0))
