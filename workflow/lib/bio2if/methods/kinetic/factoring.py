"""Which kinetic schemes are exactly products of gates."""

import math

import numpy as np
from numpy.typing import NDArray

from bio2if.cells import equations
from bio2if.cells.cell import Cell
from bio2if.cells.equations import Placed
from bio2if.expressions.parsing import reads
from bio2if.methods.kinetic.grouping import free_schemes
from bio2if.reduction.factors import Factor, Factors
from bio2if.units import Array

_VOLTAGES = np.array([-93.3, -71.7, -58.1, -44.9, -23.6, 17.2])  # mV, away from any 0/0
_EXACT = 1e-6  # relative
_NUDGE = 0.1  # by which parameters are moved, so that no equality rests on their values


def _samples(cell: Cell, scheme: Placed) -> Array:
    """Return the scheme's matrix at several voltages, pools and values of the parameters."""
    rng = np.random.default_rng(0)
    moved = {k: x + _NUDGE * (abs(x) or 1.0) * rng.random() for k, x in cell.parameters.items()}
    states = equations.steady_state(cell, _VOLTAGES + cell.voltage_shift)
    states[:, 1:] *= rng.uniform(0.5, 1, states[:, 1:].shape)
    cells = cell, cell.model_copy(update={"parameters": moved})
    rates = np.vstack([equations.evaluate(one, scheme.rates, states) for one in cells])
    return equations.generators(scheme.scheme, rates)


def _counts(Q: Array) -> list[NDArray[np.intp]]:
    """Return the counts on the states whose means obey a gate's equation, whatever the voltage.

    Up to a constant, each is a left eigenvector of every matrix, and so of a mixture of them.
    """
    sizes, found = np.abs(Q).max(axis=(1, 2), keepdims=True) + 1e-300, []
    mixture = (Q / sizes * np.random.default_rng(1).uniform(0.5, 1, sizes.shape)).sum(axis=0)
    for vector in np.linalg.eig(mixture.T)[1].real.T:
        if np.ptp(vector) < _EXACT:
            continue
        share = (vector - vector.min()) / np.ptp(vector)
        count = share / share[share > _EXACT].min()
        if count.max() > len(count) or not np.allclose(count, count.round(), atol=1e-3):
            continue
        line = np.column_stack([np.ones(len(count)), count.round()])
        changes = (line[:, 1] @ Q / sizes[:, 0]).T
        if np.allclose(line @ np.linalg.lstsq(line, changes)[0], changes, rtol=0, atol=1e-9):
            found.append(count.round().astype(np.intp))
    return found


def _is_product(Q: Array, counts: NDArray[np.intp]) -> bool:
    """Tell whether each subunit of each row of `counts` opens and closes on its own."""
    corners = np.unique(counts.T, axis=0)
    if len(corners) != math.prod(counts.max(axis=1) + 1):
        return False
    steps = corners[:, None] - counts.T  # to each corner from each state
    flows, expected = (steps == 0).all(axis=2) @ Q, np.zeros((len(Q), *steps.shape[:2]))
    for k, count in enumerate(counts):
        for sign, movable in ((1, count.max() - count), (-1, count)):
            along = (steps == sign * np.eye(len(counts), dtype=int)[k]).all(axis=2)
            rate = (flows * along).sum(axis=1)[:, movable.argmax()] / count.max()
            expected += rate[:, None, None] * along * movable
    return np.allclose(flows * steps.any(axis=2), expected, rtol=_EXACT, atol=1e-12)


def _factors(cell: Cell, scheme: Placed) -> list[Factor]:
    names, opened = scheme.scheme.states, scheme.scheme.open
    inputs = cell.inputs(*(rate for *_, rate in scheme.scheme.edges))
    if len(names) < 3 or not inputs.isdisjoint(cell.state_variables):
        return []
    if not np.isfinite(Q := _samples(cell, scheme)).all() or not (counts := _counts(Q)):
        return []
    conducting = names.index(next(iter(opened), names[-1]))
    rows = np.array([x if 2 * x[conducting] >= x.max() else x.max() - x for x in counts])
    if not _is_product(Q, rows):
        return []
    # Gates say how many channels are in a corner, and not in which of its states.
    corners = [tuple(column) for column in rows.T.tolist()]
    weights = {(corner, opened.get(x)) for corner, x in zip(corners, names, strict=True)}
    shared = {x for x, at in zip(scheme.states, corners, strict=True) if corners.count(at) > 1}
    if len(weights) > len(set(corners)) or not shared.isdisjoint(_read(cell)):
        return []
    states = np.array(scheme.states)
    return [
        tuple(tuple(states[row == n].tolist()) for n in range(row.max() + 1))
        for row in sorted(rows, key=lambda row: (-row.max(), row.tolist()))
    ]


def _read(cell: Cell) -> set[str]:
    """Return the names that the cell's own formulas read."""
    texts = [*cell.definitions.values(), *(pool.derivative for pool in cell.pools.values())]
    texts += [text for gate in cell.gates.values() for text in gate.formulas.values()]
    for channel in cell.channels.values():
        texts += [x for x in (channel.conductance, channel.reversal, channel.driving_force) if x]
        texts += [weight for scheme in channel.schemes.values() for weight in scheme.open.values()]
    return set().union(*map(reads, texts))


def factors_of(cell: Cell) -> Factors:
    """Return the gates of every scheme that has exactly their current."""
    return tuple(factor for scheme in free_schemes(cell) for factor in _factors(cell, scheme))
