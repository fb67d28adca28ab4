"""Which gates and pools of a cell a neuron keeps as variables, and how the rest depend on them."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from bio2if.cells.cell import Cell
from bio2if.cells.equations import equations
from bio2if.expressions.statements import linear
from bio2if.reduction.factors import Factors, factored
from bio2if.reduction.groups import Groups, grouped
from bio2if.units import Array

LARGEST_SHIFT = 25.0  # of a dependent gate's log-odds; the gate has saturated long before
_LARGEST_LAG = 200.0  # so that its exponential does not overflow
_TINY = 1e-30  # the least argument of a logarithm, which single precision can still hold

DependentGates = Mapping[str, Mapping[str, tuple[float, float]]]
"""For each gate that is no variable, and each kept gate that moves it, the weights (a, b)."""


@dataclass(frozen=True, eq=False)
class Kinetics:
    """The states of a cell that a neuron keeps, and the dependent gates that stand for the rest.

    A kept state x obeys the cell's own equation. Its lag behind its steady state x_inf(V) moves
    the dependent gates y::

        lag = L(x) - L(x_inf),  with  L(x) = log((x - low) / (high - x))
        logit(y) = logit(y_inf) + sum over kept gates of (a + b V) lag

    At a steady state every lag is 0. So every steady state is the cell's, for any parameters.

    Attributes
    ----------
    kept
        The names of the kept states: gates, then states of kinetic schemes, then pools.
    links
        For each kept state a row of `low`, `high` (infinite for a pool), and the mV by which its
        voltage leaves V for a lag of 1. For a Boltzmann gate that voltage is the equivalent
        potential of Kepler, Abbott and Marder (1992), at which the gate's present value would be
        steady.
    factors, groups
        Kinetic schemes that are products of gates, and states of others that count as one.
        All else here is of the `core` cell.

    A kept gate that stands for others too may have a rate factor: it then relaxes so many times
    as fast as in the cell.
    """

    kept: tuple[str, ...]
    dependent_gates: DependentGates
    links: Array
    groups: Groups = ()
    factors: Factors = ()
    rate_factors: Mapping[str, float] = field(default_factory=dict)

    def core(self, cell: Cell) -> Cell:
        """Return the cell whose states are named here: the one with smaller kinetic schemes."""
        return grouped(factored(cell, self.factors), self.groups)

    def with_scaled_rates(self, definitions: Mapping[str, str]) -> dict[str, str]:
        """Return the definitions with each gate's rate multiplied by its rate factor."""
        scaled = dict(definitions)
        for gate, factor in self.rate_factors.items():
            scaled[f"_rate_{gate}"] = f"{factor} * ({definitions[f'_rate_{gate}']})"
        return scaled

    def definitions(self, cell: Cell) -> dict[str, str]:
        """Return the cell's definitions, with those of the lags and of the dependent gates."""
        definitions = self.with_scaled_rates(equations(cell).definitions)
        for name, (low, high, _) in zip(self.kept, self.links.tolist(), strict=True):
            if name not in cell.pools:
                definitions[f"_lag_{name}"] = _lag_formula(name, low, high)
        for gate, weights in self.dependent_gates.items():
            definitions |= _dependent_gate_formulas(gate, weights)
        return definitions

    def gates_moved_by(self, name: str) -> list[str]:
        """Return the dependent gates that a kept gate moves."""
        return [gate for gate, weights in self.dependent_gates.items() if name in weights]


def _lag_formula(gate: str, low: float, high: float) -> str:
    """Write a kept gate's lag with a single logarithm."""
    state = f"_state_{gate}"
    steady = f"_steady_{gate}"
    numerator = f"({state} + {-low!r}) * ({high!r} - {steady})"
    denominator = f"({steady} + {-low!r}) * ({high!r} - {state})"
    return f"log(max({numerator}, {_TINY}) / max({denominator}, {_TINY}))"


def _dependent_gate_formulas(
    gate: str, weights: Mapping[str, tuple[float, float]]
) -> dict[str, str]:
    """Write `dependent_gate_value` as definitions for one gate."""
    steady = f"_steady_{gate}"
    if not weights:
        return {f"_state_{gate}": steady}
    odds = f"_odds_{gate}"
    shift = " + ".join(f"({linear(a_b, ['V'])}) * _lag_{kept}" for kept, a_b in weights.items())
    fraction = f"min(max({steady}, 0), 1)"
    return {
        f"_state_{gate}": f"{steady} * {odds} / (1 - {fraction} + {fraction} * {odds})",
        odds: f"exp(min(max({shift}, {-LARGEST_SHIFT}), {LARGEST_SHIFT}))",
    }


def log_odds(links: Array, states: Array) -> Array:
    """Return ``log((x - low) / (high - x))`` of each state along the last axis.

    For a pool, whose `high` is infinite, it is ``log(x - low)``.
    """
    low, high, _ = links.T
    headroom = np.where(np.isfinite(high), np.maximum(high - states, _TINY), 1.0)
    return np.log(np.maximum(states - low, _TINY) / headroom)


def lags(links: Array, states: Array, steady: Array) -> Array:
    """Return the lag of each state behind its `steady` value."""
    return log_odds(links, states) - log_odds(links, steady)


def states_with_lags(links: Array, lag: Array, steady: Array) -> Array:
    """Return the states that have this `lag`; the inverse of `lags`. 0 gives `steady` exactly."""
    low, high, _ = links.T
    growth = np.expm1(np.clip(lag, -_LARGEST_LAG, _LARGEST_LAG))
    height = steady - low
    fraction = np.clip(height / (high - low), 0, 1)
    return steady + height * (1 - fraction) * growth / (1 + fraction * growth)


def dependent_gate_value(steady: Array, shift: Array) -> Array:
    """Return the value of a dependent gate whose log-odds lie `shift` above their steady state."""
    odds = np.exp(np.clip(shift, -LARGEST_SHIFT, LARGEST_SHIFT))
    fraction = np.clip(steady, 0, 1)
    return steady * odds / (1 - fraction + fraction * odds)
