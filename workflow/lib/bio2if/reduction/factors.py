"""A cell in which a kinetic scheme of independent subunits is replaced by a gate for each kind.

Hodgkin and Huxley's m³h is a scheme of eight states. Occupancies that start as a product of
binomials stay one (J. P. Keener, Invariant manifold reductions for Markovian ion channel
dynamics), so two gates give the same current.
"""

import math
from collections.abc import Collection
from typing import Any

from bio2if.cells.cell import Cell
from bio2if.cells.parts import Scheme
from bio2if.errors import InputError
from bio2if.reduction.cell_edits import (
    CellData,
    add_open_gate,
    channel_of_states,
    edit_cell,
    unused_word,
)

Factor = tuple[tuple[str, ...], ...]
"""One gate. Entry n lists the scheme's states, as the cell names them, with n subunits open."""
Factors = tuple[Factor, ...]

_OpenCounts = dict[str, int]  # for each state of a scheme, how many subunits of one gate are open


def gate_names(cell: Cell, factors: Factors) -> dict[str, Factor]:
    """Return the factors by the names of their gates in the `factored` cell."""
    channels = channel_of_states(cell)
    stem = unused_word(cell, "subunit")
    return {f"{stem}{k}_{channels[factor[0][0]]}": factor for k, factor in enumerate(factors)}


def factored(cell: Cell, factors: Factors) -> Cell:
    """Return the cell with a gate for each factor, in the place of their schemes."""
    return edit_cell(cell, _replace_schemes, factors)


def _replace_schemes(cell: Cell, data: CellData, factors: Factors) -> None:
    stem = unused_word(cell, "subunit")
    unplaced = dict(enumerate(factors))
    for channel_name, channel in cell.channels.items():
        for scheme_name, scheme in channel.schemes.items():
            short_names = {f"{state}_{channel_name}": state for state in scheme.states}
            gates = {}
            for k, factor in list(unplaced.items()):
                if _divides_states(factor, short_names):
                    del unplaced[k]
                    gates[f"{stem}{k}"] = _open_counts(factor, short_names)
            if gates:
                del data["channels"][channel_name]["schemes"][scheme_name]
                _add_gates(data, channel_name, scheme, gates)
    if unplaced:
        raise InputError("its factors do not cover the states of a scheme of its cell")


def _divides_states(factor: Factor, states: Collection[str]) -> bool:
    """Return whether a factor sorts exactly these states into two or more non-empty classes."""
    return len(factor) > 1 and all(factor) and sorted(sum(factor, ())) == sorted(states)


def _open_counts(factor: Factor, short_names: dict[str, str]) -> _OpenCounts:
    counts = {}
    for open_subunits, states in enumerate(factor):
        for state in states:
            counts[short_names[state]] = open_subunits
    return counts


def _add_gates(data: CellData, channel: str, scheme: Scheme, gates: dict[str, _OpenCounts]) -> None:
    """Write the gates into a channel, and define each state of the scheme as their product."""
    for label, open_counts in gates.items():
        data["channels"][channel]["gates"][label] = _gate(scheme, open_counts)
    for state in scheme.states:
        binomials = [
            _binomial(f"{label}_{channel}", open_counts[state], max(open_counts.values()))
            for label, open_counts in gates.items()
        ]
        # States that no gate tells apart conduct alike, and so may share their occupancy evenly.
        alike = 0
        for other in scheme.states:
            alike += all(counts[state] == counts[other] for counts in gates.values())
        data["definitions"][f"{state}_{channel}"] = f"{' * '.join(binomials)} / {alike}"
    add_open_gate(data, channel, scheme, label=f"{next(iter(gates))}open")


def _gate(scheme: Scheme, open_counts: _OpenCounts) -> dict[str, Any]:
    """Return a gate's data. n shut subunits open at n alpha, and n open ones shut at n beta."""
    subunits = max(open_counts.values())
    gate: dict[str, Any] = {"power": 0}
    for rate_name, open_before in (("alpha", 0), ("beta", subunits)):
        start = next(state for state in scheme.states if open_counts[state] == open_before)
        rates = [
            f"({rate})"
            for source, target, rate in scheme.edges
            if source == start and open_counts[target] != open_before
        ]
        gate[rate_name] = f"({' + '.join(rates) or 0}) / {subunits}"
    if scheme.initial is not None:
        mean_open = sum(share * open_counts[state] for state, share in scheme.initial.items())
        gate["initial"] = mean_open / subunits
    return gate


def _binomial(gate: str, open_subunits: int, subunits: int) -> str:
    """Write the probability that so many of the subunits are open, without powers."""
    opened = [gate] * open_subunits
    shut = [f"(1 - {gate})"] * (subunits - open_subunits)
    return " * ".join([str(math.comb(subunits, open_subunits)), *opened, *shut])
