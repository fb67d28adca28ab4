"""Which gates and pools of a cell a neuron keeps as variables, and how the others follow them."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from bio2if.cells.cell import Cell
from bio2if.cells.equations import equations
from bio2if.expressions.statements import linear
from bio2if.reduction.factors import Factors, factored
from bio2if.reduction.groups import Groups, grouped
from bio2if.units import Array

LARGEST_SHIFT = 25.0  # of a follower's log-odds
_TINY = 1e-30

Followers = Mapping[str, Mapping[str, tuple[float, float]]]
"""For each gate that is no variable: by kept gate, the weight a + b V of its lag, as (a, b)."""


@dataclass(frozen=True, eq=False)
class Kinetics:
    """The `kept` gates, then the pools, obey the cell's own equations.

    A state's lag is ``log((x - low) / (high - x))``, less that at its steady state. A follower's
    log-odds leave their steady state by a weighted sum of the kept gates' lags. So every steady
    state is the cell's, for any parameters.

    Attributes
    ----------
    links
        For each kept state `low`, `high` (infinite for a pool), and the mV by which its voltage
        leaves V for a lag of 1. For a Boltzmann gate that voltage is the equivalent potential of
        Kepler, Abbott and Marder (1992), at which the gate's present value would be steady.
    factors, groups
        Kinetic schemes that are products of gates, and states of others that count as one.
        All else here is of the `core` cell.
    paces
        How many times as fast as in the cell a kept gate relaxes, where it stands for others too.
    """

    kept: tuple[str, ...]
    followers: Followers
    links: Array
    groups: Groups = ()
    factors: Factors = ()
    paces: Mapping[str, float] = field(default_factory=dict)

    def core(self, cell: Cell) -> Cell:
        """Return the cell whose states are named here."""
        return grouped(factored(cell, self.factors), self.groups)

    def paced(self, definitions: Mapping[str, str]) -> dict[str, str]:
        """Return definitions in which the gates' rates have their `paces`."""
        rates = {f"_rate_{name}": pace for name, pace in self.paces.items()}
        return {**definitions, **{x: f"{pace} * ({definitions[x]})" for x, pace in rates.items()}}

    def definitions(self, cell: Cell) -> dict[str, str]:
        """Return the cell's definitions, with one for each follower."""
        found = self.paced(equations(cell).definitions)
        for name, (low, high, _) in zip(self.kept, self.links.tolist(), strict=True):
            if name not in cell.pools:
                x, s = f"_state_{name}", f"_steady_{name}"
                above = f"({x} + {-low!r}) * ({high!r} - {s})"
                below = f"({s} + {-low!r}) * ({high!r} - {x})"
                found[f"_lag_{name}"] = f"log(max({above}, {_TINY}) / max({below}, {_TINY}))"
        for name, leaders in self.followers.items():
            s, odds = f"_steady_{name}", f"_odds_{name}"
            found[f"_state_{name}"] = s
            if leaders:
                shift = " + ".join(f"({linear(w, ['V'])}) * _lag_{k}" for k, w in leaders.items())
                found[odds] = f"exp(min(max({shift}, {-LARGEST_SHIFT}), {LARGEST_SHIFT}))"
                share = f"min(max({s}, 0), 1)"
                found[f"_state_{name}"] = f"{s} * {odds} / (1 - {share} + {share} * {odds})"
        return found

    def stands_for(self, name: str) -> list[str]:
        """Return the followers that a kept gate moves."""
        return [gate for gate, leaders in self.followers.items() if name in leaders]


def linked(links: Array, states: Array) -> Array:
    """Return ``log((x - low) / (high - x))`` of each state, along the last axis."""
    low, high, _ = links.T
    room = np.where(np.isfinite(high), np.maximum(high - states, _TINY), 1.0)
    return np.log(np.maximum(states - low, _TINY) / room)


def lags(links: Array, states: Array, steady: Array) -> Array:
    """Return the lag of each state behind its `steady` value."""
    return linked(links, states) - linked(links, steady)


def lagging(links: Array, lag: Array, steady: Array) -> Array:
    """Return the states that have these `lags`; a lag of 0 gives `steady` exactly."""
    low, high, _ = links.T
    growth, height = np.expm1(np.clip(lag, -200, 200)), steady - low
    share = np.clip(height / (high - low), 0, 1)
    return steady + height * (1 - share) * growth / (1 + share * growth)


def following(steady: Array, shift: Array) -> Array:
    """Return the value of a follower whose log-odds are shifted."""
    odds, share = np.exp(np.clip(shift, -LARGEST_SHIFT, LARGEST_SHIFT)), np.clip(steady, 0, 1)
    return steady * odds / (1 - share + share * odds)
