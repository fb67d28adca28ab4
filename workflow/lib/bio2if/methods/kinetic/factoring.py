"""Which kinetic schemes are exactly products of gates, as m³h is in eight states.

A gate shows in a scheme as a *count*: for each state, how many of the gate's subunits are open in
it. A *corner* is one combination of all gates' counts. Several states may share a corner.
"""

import math

import numpy as np
from numpy.typing import NDArray

from bio2if.cells import equations
from bio2if.cells.cell import Cell
from bio2if.cells.equations import SchemeInCell
from bio2if.expressions.parsing import reads
from bio2if.methods.kinetic.grouping import free_schemes
from bio2if.reduction.factors import Factor, Factors
from bio2if.units import Array

_VOLTAGES = np.array([-93.3, -71.7, -58.1, -44.9, -23.6, 17.2])  # mV, away from any 0/0
_TOLERANCE = 1e-6  # relative, within which an equality counts as exact
_PARAMETER_NUDGE = 0.1  # relative; no equality may rest on the parameters' present values


def find_gate_factors(cell: Cell) -> Factors:
    """Return the gates of every scheme that has exactly their current."""
    factors: list[Factor] = []
    for scheme in free_schemes(cell):
        factors += _scheme_factors(cell, scheme)
    return tuple(factors)


def _scheme_factors(cell: Cell, placed: SchemeInCell) -> list[Factor]:
    """Return a scheme's gates, each as its states by count; none if it is no product of gates."""
    scheme = placed.scheme
    rate_inputs = cell.inputs(*(rate for *_, rate in scheme.edges))
    if len(scheme.states) < 3 or not rate_inputs.isdisjoint(cell.state_variables):
        return []
    Q = _sample_rate_matrices(cell, placed)
    if not np.isfinite(Q).all():
        return []
    gate_counts = _gate_counts(Q)
    if not gate_counts:
        return []

    # A count may as well be of the closed subunits. Take the one that is high where it conducts.
    open_state = scheme.states.index(next(iter(scheme.open), scheme.states[-1]))
    for index, count in enumerate(gate_counts):
        if 2 * count[open_state] < count.max():
            gate_counts[index] = count.max() - count
    counts = np.array(gate_counts)
    if not _is_product(Q, counts) or not _corners_suffice(cell, placed, counts):
        return []

    states = np.array(placed.states)
    factors = []
    for count in sorted(counts, key=lambda count: (-count.max(), count.tolist())):
        factors.append(tuple(tuple(states[count == n].tolist()) for n in range(count.max() + 1)))
    return factors


def _sample_rate_matrices(cell: Cell, placed: SchemeInCell) -> Array:
    """Return the scheme's rate matrix at several voltages, pools and values of the parameters."""
    rng = np.random.default_rng(0)
    nudged_parameters = {
        name: value + _PARAMETER_NUDGE * (abs(value) or 1.0) * rng.random()
        for name, value in cell.parameters.items()
    }
    nudged_cell = cell.model_copy(update={"parameters": nudged_parameters})
    states = equations.steady_state(cell, _VOLTAGES + cell.voltage_shift)
    states[:, 1:] *= rng.uniform(0.5, 1, states[:, 1:].shape)
    rates = [equations.evaluate(variant, placed.rates, states) for variant in (cell, nudged_cell)]
    return equations.rate_matrices(placed.scheme, np.vstack(rates))


def _gate_counts(Q: Array) -> list[NDArray[np.intp]]:
    """Return the counts whose means obey a gate's equation, under each of the matrices `Q`.

    Up to a constant, each is a left eigenvector of every matrix, and so of a mixture of them.
    """
    scales = np.abs(Q).max(axis=(1, 2), keepdims=True) + 1e-300
    mixture = (Q / scales * np.random.default_rng(1).uniform(0.5, 1, scales.shape)).sum(axis=0)
    counts = []
    for eigenvector in np.linalg.eig(mixture.T)[1].real.T:
        if np.ptp(eigenvector) < _TOLERANCE:
            continue
        normalised = (eigenvector - eigenvector.min()) / np.ptp(eigenvector)
        count = normalised / normalised[normalised > _TOLERANCE].min()
        if count.max() > len(count) or not np.allclose(count, count.round(), atol=1e-3):
            continue
        # In a gate, the count's expected rate of change is linear in the count.
        basis = np.column_stack([np.ones(len(count)), count.round()])
        changes = (basis[:, 1] @ Q / scales[:, 0]).T
        linear_part = basis @ np.linalg.lstsq(basis, changes)[0]
        if np.allclose(linear_part, changes, rtol=0, atol=1e-9):
            counts.append(count.round().astype(np.intp))
    return counts


def _is_product(Q: Array, counts: NDArray[np.intp]) -> bool:
    """Tell whether each subunit of each gate (a row of `counts`) opens and closes on its own."""
    corners = np.unique(counts.T, axis=0)
    if len(corners) != math.prod(counts.max(axis=1) + 1):
        return False
    offsets = corners[:, None] - counts.T  # to each corner from each state, by gate
    rates_to_corners = (offsets == 0).all(axis=2) @ Q
    expected = np.zeros((len(Q), *offsets.shape[:2]))
    for unit_step, count in zip(np.eye(len(counts), dtype=int), counts, strict=True):
        closed = count.max() - count
        for direction, able_to_move in ((1, closed), (-1, count)):
            is_this_step = (offsets == direction * unit_step).all(axis=2)
            rates = (rates_to_corners * is_this_step).sum(axis=1)
            subunit_rate = rates[:, able_to_move.argmax()] / count.max()
            expected += subunit_rate[:, None, None] * is_this_step * able_to_move
    between_corners = rates_to_corners * offsets.any(axis=2)
    return np.allclose(between_corners, expected, rtol=_TOLERANCE, atol=1e-12)


def _corners_suffice(cell: Cell, placed: SchemeInCell, counts: NDArray[np.intp]) -> bool:
    """Tell whether the states of each corner conduct alike, and no formula tells them apart.

    Gates say how many channels are in a corner, and not in which of its states.
    """
    corners = [tuple(column) for column in counts.T.tolist()]
    conductances = {
        (corner, placed.scheme.open.get(name))
        for corner, name in zip(corners, placed.scheme.states, strict=True)
    }
    sharing_a_corner = {
        name
        for corner, name in zip(corners, placed.states, strict=True)
        if corners.count(corner) > 1
    }
    return len(conductances) == len(set(corners)) and sharing_a_corner.isdisjoint(_names_read(cell))


def _names_read(cell: Cell) -> set[str]:
    """Return the names that the cell's own formulas read."""
    formulas = list(cell.definitions.values())
    formulas += [pool.derivative for pool in cell.pools.values()]
    for gate in cell.gates.values():
        formulas += gate.formulas.values()
    for channel in cell.channels.values():
        formulas += filter(None, (channel.conductance, channel.reversal, channel.driving_force))
        for scheme in channel.schemes.values():
            formulas += scheme.open.values()
    return set().union(*map(reads, formulas))
