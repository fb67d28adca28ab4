"""Equilibria and their stability, for any model.

Every equilibrium is the steady state of some voltage V, at the current ``steady_current(V)``. So V
runs along the whole branch of equilibria, and nothing here needs numerical continuation.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bio2if.cells.cell import Cell
from bio2if.errors import ReductionError
from bio2if.reduction.dynamics import RELATIVE_SCALE, dynamics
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

LOWEST_VOLTAGE = -120.0  # mV; equilibria are sought from here
HIGHEST_VOLTAGE = 20.0  # mV; to here, in a cell
_SCAN_STEP = 0.25  # mV between the voltages at which roots are bracketed
_ROOT_TOLERANCE = 1e-10  # mV
_MAX_ROOT_STEPS = 200  # a safeguard; the bisections alone reach the tolerance sooner
_VOLTAGES_NEAR_REST = (-75.0, -65.0, -55.0)  # mV, at which time constants are measured

_JACOBIAN_STEP = 1e-5  # of each variable's scale, for central differences
_SLOPE_STEP = 1e-3  # mV, for the slope of the I-V curve
_SMALLEST_SCALE = 1e-9  # that of a pool which is empty

_MAX_NEWTON_STEPS = 12  # from a state that is near an equilibrium, a few are enough
_NEWTON_CONVERGED = 1e-4  # of each variable's scale; the error after such a step is its square
_REGULARISATION = 1e-10  # per ms; a variable that never changes is a row of zeros in the Jacobian

CONSERVED_RATE = 1e-7  # per ms; a smaller rate is the rounding error of an amount that is conserved
_NO_CURRENT = 1e-9  # µA/cm²; a smaller one is rounding error
_MAX_TURNS = 12  # of a steady-state I-V curve; more are rounding error, or jumps between branches


@dataclass(frozen=True)
class Equilibrium:
    """A fixed point: its `V` in mV, its whole `state`, and its Jacobian's `eigenvalues` in 1/ms."""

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
        """The positive and the negative real part nearest to 0: how a saddle repels, attracts."""
        real = self.eigenvalues.real
        repelling = real[real > 0].min(initial=np.inf)
        attracting = real[real < 0].max(initial=-np.inf)
        return float(repelling), float(attracting)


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
    >>> [(round(point.V, 1), point.stable) for point in equilibria(cell, 0.0)]
    [(-68.0, True)]
    """
    # With the folds in the scan, two close equilibria on either side of one are both bracketed.
    scan = np.union1d(voltage_scan(model), folds(model))
    voltages = find_roots(lambda V: steady_current(model, V) - current, scan)
    return [Equilibrium(V, steady_state(model, V), eigenvalues(model, V)) for V in voltages]


def folds(model: Model) -> list[float]:
    """Return the voltages at which the steady-state I-V curve turns."""
    if has_drifting_pools(model):
        raise ReductionError(
            "the cell's pools have no single steady state, as when all of its currents feed them, "
            "so it has no rest or steady firing to analyse or fit. Make the largest pool, such as "
            "the potassium inside, a parameter"
        )
    return find_roots(lambda V: slope_conductance(model, V), voltage_scan(model))


def slope_conductance(model: Model, V: Array) -> Array:
    """Return the slope of the steady-state I-V curve in mS/cm², which is 0 at a fold."""
    above, below = steady_current(model, [V + _SLOPE_STEP, V - _SLOPE_STEP])
    return (above - below) / (2 * _SLOPE_STEP)


def has_drifting_pools(model: Model) -> bool:
    """Tell whether a cell's pools lack a single steady state at a voltage, as in the heart's cells.

    If all currents feed pools, a clamp moves those until no current flows, and the steady-state
    I-V curve is rounding error. If nearly all do, it jumps between far concentrations.
    """
    if not isinstance(model, Cell) or not model.pools:
        return False
    currents = steady_current(model, voltage_scan(model)[::2])
    rising = np.diff(currents) > 0
    turns = np.count_nonzero(rising[1:] != rising[:-1])
    return bool(turns > _MAX_TURNS or np.all(np.abs(currents) < _NO_CURRENT))


def voltage_scan(model: Model) -> Array:
    """Return the voltages on which roots are bracketed: for a neuron, up to its threshold."""
    shift = voltage_shift(model)
    highest = dynamics(model).highest_rest if resets(model) else HIGHEST_VOLTAGE + shift
    below_highest = np.arange(LOWEST_VOLTAGE + shift, highest - 1e-6, _SCAN_STEP)
    return np.append(below_highest, highest)


def find_roots(
    function: Callable[[Array], Array],
    scan: Array,
    is_wanted: Callable[[Array], bool] | None = None,
) -> list[float]:
    """Return a root of a vectorised function in each interval of `scan` over which it changes sign.

    `is_wanted` receives the two ends of such an interval, and can rule it out before it is refined.
    """
    values = function(scan)
    changes_sign = (values[:-1] > 0) != (values[1:] > 0)
    is_finite = np.isfinite(values[:-1] + values[1:])
    roots = []
    for i in np.flatnonzero(changes_sign & is_finite):
        if is_wanted is None or is_wanted(scan[i : i + 2]):
            a, b = scan[i : i + 2].tolist()
            f_a, f_b = values[i : i + 2].tolist()
            roots.append(_refine_root(function, a, b, f_a, f_b))
    return roots


def _refine_root(
    function: Callable[[Array], Array], a: float, b: float, f_a: float, f_b: float
) -> float:
    """Return the root between `a` and `b`, where the function is `f_a` and `f_b`.

    This is the Illinois method (Dowell and Jarratt 1971), with every fourth step a bisection. SciPy
    has better methods, but importing them takes longer than most analyses.
    """
    for step in range(1, _MAX_ROOT_STEPS):
        if f_a == 0 or f_b == 0 or abs(b - a) < _ROOT_TOLERANCE:
            break
        is_secant_step = step % 4 != 0
        share = f_b / (f_b - f_a) if is_secant_step else 0.5
        if not 0 < share < 1:
            share = 0.5
        c = b + (a - b) * share
        f_c = float(function(np.array([c]))[0])
        if is_secant_step and abs(c - b) < _ROOT_TOLERANCE and abs(f_c) < abs(f_b):
            return c
        if (f_c > 0) != (f_b > 0):
            a = b
            f_a = f_b
        else:
            f_a /= 2  # so that the end which stays does not hold the secant back
        b = c
        f_b = f_c
    return a if f_a == 0 else b


def state_scale(model: Model, states: Array) -> Array:
    """Return each variable's natural size: 10 mV for a voltage, 1 for a gate, a pool's value."""
    scales = dynamics(model).scales
    return np.where(scales == RELATIVE_SCALE, np.abs(states) + _SMALLEST_SCALE, scales)


def with_voltage_raised(state: Array, rise: float) -> Array:
    """Return a copy of a state in which V alone is `rise` mV higher."""
    raised = np.array(state, dtype=float)
    raised[0] += rise
    return raised


def jacobian(model: Model, states: ArrayLike) -> Array:
    """Return the Jacobian at each state, by central differences."""
    points = np.asarray(states, dtype=float)
    steps = _JACOBIAN_STEP * state_scale(model, points)
    shifts = steps[..., None] * np.eye(points.shape[-1])
    centres = points[..., None, :]
    above, below = derivatives(model, [centres + shifts, centres - shifts])
    return np.swapaxes((above - below) / (2 * steps[..., None]), -1, -2)


def eigenvalues(model: Model, V: ArrayLike) -> NDArray[np.complex128]:
    """Return the eigenvalues of the equilibrium at each voltage, in 1/ms."""
    matrices = np.nan_to_num(jacobian(model, steady_state(model, V)))
    return np.linalg.eigvals(matrices).astype(complex)


def nearby_equilibrium(
    model: Model, current: float, state: Array, radius: float
) -> Equilibrium | None:
    """Return the equilibrium that Newton's method reaches from a state, or None.

    It gives up once any variable is `radius` times its `state_scale` away from the state.
    """
    code = system(model)
    size = len(state)
    scale = state_scale(model, state)
    identity = np.eye(size)
    # One call evaluates the point itself, then a step up in each variable, then a step down.
    shifts = _JACOBIAN_STEP * np.concatenate([np.zeros((1, size)), identity, -identity]) * scale
    point = state
    for _ in range(_MAX_NEWTON_STEPS):
        dydt = vector_field_at(code, point + shifts) / scale
        dydt[0, 0] += current / code.capacitance / scale[0]
        matrix = (dydt[1 : size + 1] - dydt[size + 1 :]).T / (2 * _JACOBIAN_STEP)
        if not np.isfinite(dydt).all():
            return None
        step = np.linalg.solve(matrix - _REGULARISATION * identity, dydt[0])
        point = point - step * scale
        if not (np.abs(point - state) < radius * scale).all():
            return None
        if np.abs(step).max() < _NEWTON_CONVERGED:
            return Equilibrium(float(point[0]), point, np.linalg.eigvals(matrix).astype(complex))
    return None


def clamped_jacobians(model: Model) -> Array:
    """Return the Jacobian of the variables after V, with V clamped at a few voltages near rest."""
    V = voltage_shift(model) + np.array(_VOLTAGES_NEAR_REST)
    return jacobian(model, steady_state(model, V))[:, 1:, 1:]


def slowest_time_constant(model: Model) -> float:
    """Return the slowest filter's time constant, or the slowest gate's or pool's near rest (ms)."""
    model_dynamics = dynamics(model)
    if model_dynamics.time_constants:
        return max(model_dynamics.time_constants)
    matrices = clamped_jacobians(model)
    rates = -np.diagonal(matrices, axis1=1, axis2=2)
    # The states of a kinetic scheme, or several pools, can exchange quickly and yet drift slowly
    # together. Only the eigenvalues show that.
    has_coupled_states = len(system(model).ion.cell.plan) > 0
    pool_count = np.count_nonzero(model_dynamics.scales == RELATIVE_SCALE)
    if has_coupled_states:
        rates = _mode_rates(matrices)
    elif pool_count > 1:
        mode_rates = _mode_rates(matrices)
        is_slower = (mode_rates > CONSERVED_RATE) & (mode_rates < _slowest_rate(rates) / 2)
        rates = np.append(rates, mode_rates[is_slower])
    return float(1 / _slowest_rate(rates))


def _mode_rates(matrices: Array) -> Array:
    """Return the rate per ms at which each eigenmode of each matrix decays."""
    return -np.linalg.eigvals(np.nan_to_num(matrices)).real


def _slowest_rate(rates: Array) -> float:
    """Return the smallest positive rate, and at most 1 per ms."""
    return float(rates[rates > 0].min(initial=1.0))
