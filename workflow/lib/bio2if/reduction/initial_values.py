"""The check that a cell can be in the state from which a user starts it."""

from collections.abc import Collection, Mapping

import numpy as np

from bio2if.cells import equations
from bio2if.cells.cell import Cell
from bio2if.cells.parts import Pool
from bio2if.errors import InputError
from bio2if.units import Array

_SOLVER_SLACK = 1e-4  # the share by which an earlier run may have left a variable past its limit
_CLAMP_VOLTAGES = np.arange(-150.0, 101.0, 5.0)  # mV; their steady states count as possible


def require_possible_state(cell: Cell, state: Mapping[str, float], given: Collection[str]) -> None:
    """Refuse a `state` in which a `given` variable is impossible, or a scheme sums to over 1."""
    names = list(state)
    steady = equations.steady_state(cell, _CLAMP_VOLTAGES + cell.voltage_shift)
    reachable = np.vstack([np.nan_to_num(steady), equations.initial_state(cell)])
    for column, name in enumerate(names[1:], start=1):
        if name not in given:
            continue
        if name in cell.pools:
            demand = _unmet_by_pool(state[name], reachable[:, column], cell.pools[name])
        else:
            demand = _unmet_by_gate(state[name], reachable[:, column])
        if demand:
            raise InputError(
                f"the initial {name} must {demand}, and is {state[name]:g}; "
                f"the states are, in order: {', '.join(names)}"
            )
    # The first state of a scheme is no variable: it holds what the others leave of 1.
    for _, (_, *occupancies), _, _ in equations.equations(cell).schemes:
        total = sum(state[name] for name in occupancies)
        if total > 1 + _SOLVER_SLACK:
            raise InputError(f"the initial {', '.join(occupancies)} sum to {total:g}, more than 1")


def _unmet_by_gate(value: float, reachable: Array) -> str:
    """Return in words the demand that a gate's value fails, or "" if it is possible."""
    low = min(reachable.min(), 0.0)
    high = max(reachable.max(), 1.0)
    if low - _SOLVER_SLACK <= value <= high + _SOLVER_SLACK:
        return ""
    return f"lie between {low:.3g} and {high:.3g}"


def _unmet_by_pool(value: float, reachable: Array, pool: Pool) -> str:
    """Return in words the demand that a pool's value fails, or "" if it is possible."""
    if pool.minimum is not None:
        low = pool.minimum
    elif pool.units.endswith("M") and reachable.min() >= 0:  # a concentration
        low = 0.0
    else:
        low = -np.inf
    slack = _SOLVER_SLACK * float(np.abs(reachable).min()) + 1e-12
    if low > -np.inf:
        slack += _SOLVER_SLACK * abs(low)
    return "" if value >= low - slack else f"be at least {low:g}"
