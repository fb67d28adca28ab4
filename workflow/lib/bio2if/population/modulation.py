"""I_ion under changing parameters, as a weighted sum of tables that are built once.

A maximal conductance that only scales its channel is that channel's weight, exactly. Any other
parameter, such as a conductance that feeds a pool, enters through Lagrange interpolation between
tables at a few of its values.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from bio2if.compiling import inlined, kernel
from bio2if.errors import InputError
from bio2if.population.table import Probe, Table, probe, tabulate
from bio2if.reduction.neuron import Neuron, ReducedNeuron
from bio2if.units import Array

MOST_COMPONENTS = 48
_MOST_POINTS = 9
_KEPT_TABLES = 4


class Basis(NamedTuple):
    """Component k's weight is a product over parameters j, by `terms[k, j]`.

    CONSTANT gives 1, LINEAR the parameter's value, and i >= 0 the Lagrange polynomial that is 1 at
    `points[j, i]`. Rows of `points` are padded with NaN.
    """

    terms: NDArray[np.int64]
    points: Array


CONSTANT, LINEAR = -1, -2


@inlined
def component_weight(basis: Basis, k: int, values: Array) -> float:
    """Return component k's weight at these parameter values."""
    weight = 1.0
    for j in range(len(values)):
        term = basis.terms[k, j]
        if term == LINEAR:
            weight *= values[j]
        elif term != CONSTANT:
            for i in range(basis.points.shape[1]):
                if i != term and not math.isnan(basis.points[j, i]):
                    weight *= (values[j] - basis.points[j, i]) / (
                        basis.points[j, term] - basis.points[j, i]
                    )
    return weight


@kernel
def weights_at(basis: Basis, values: Array) -> Array:
    """Return all components' weights."""
    return np.array([component_weight(basis, k, values) for k in range(len(basis.terms))])


@dataclass(frozen=True)
class Modulated:
    """A table with the basis that weighs its components."""

    table: Table
    basis: Basis


_tables: WeakKeyDictionary[Neuron, dict[object, Modulated]] = WeakKeyDictionary()


def modulated_table(neuron: Neuron, taken: Mapping[str, Array], error: float) -> Modulated:
    """Return the table for parameters that take the given values. A neuron keeps its latest few."""
    distinct = {name: np.unique(values) for name, values in taken.items()}
    # Few values are tabulated as they are; of many, only the range matters.
    spans = {
        name: tuple((v if len(v) <= 3 else v[[0, -1]]).tolist()) for name, v in distinct.items()
    }
    many = frozenset(name for name, values in distinct.items() if len(values) > 3)
    kept, key = _tables.setdefault(neuron, {}), (tuple(spans.items()), many, error)
    if key not in kept:
        if len(kept) == _KEPT_TABLES:
            del kept[next(iter(kept))]
        kept[key] = _build(neuron, spans, many, error)
    return kept[key]


def _build(
    neuron: Neuron, spans: Mapping[str, tuple[float, ...]], many: frozenset[str], error: float
) -> Modulated:
    if not spans or not isinstance(neuron, ReducedNeuron):
        table = tabulate(
            neuron, probe([neuron]), lambda z: neuron.I_ion(*z.T)[:, None], np.ones(1), error
        )
        return Modulated(table, Basis(np.zeros((1, 0), np.int64), np.zeros((0, 0))))
    top = neuron.with_parameters({name: span[-1] for name, span in spans.items()})
    bottom = neuron.with_parameters({name: span[0] for name, span in spans.items()})
    found = probe([top, bottom])
    linear = {name: owners for name in spans if (owners := neuron.cell.scales_only(name))}
    points = {
        name: _lagrange_points(top, name, span, found, error) if name in many else np.array(span)
        for name, span in spans.items()
        if name not in linear
    }
    corners = list(product(*(range(len(values)) for values in points.values())))
    if len(corners) * (1 + len(linear)) > MOST_COMPONENTS:
        raise InputError(
            f"varying {', '.join(spans)} together needs more than {MOST_COMPONENTS} tables; "
            'vary fewer of them, or pass method="exact"'
        )
    # One column for the channels that are not modulated, then one for each linear conductance.
    masks = np.array(
        [[channel in owners for owners in linear.values()] for channel in neuron.cell.channels],
        float,
    )
    masks = np.column_stack([1 - masks.sum(axis=1), masks])
    variants, terms = [], []
    for corner in corners:
        at = dict(zip(points, corner, strict=True))
        values = dict.fromkeys(linear, 1.0) | {name: points[name][i] for name, i in at.items()}
        variants.append(neuron.with_parameters(values))
        for scaled in (None, *linear):
            terms.append([at.get(name, LINEAR if name == scaled else CONSTANT) for name in spans])
    padded = np.full((len(spans), _MOST_POINTS), np.nan)
    for row, name in zip(padded, spans, strict=True):
        row[: len(points.get(name, ()))] = points.get(name, ())
    basis = Basis(np.array(terms, np.int64), padded)

    def components(z: Array) -> Array:
        return np.hstack([variant.channel_currents(*z.T) @ masks for variant in variants])

    weights = weights_at(basis, np.array([span[-1] for span in spans.values()]))
    return Modulated(tabulate(top, found, components, weights, error), basis)


def _lagrange_points(
    neuron: ReducedNeuron, name: str, span: tuple[float, ...], found: Probe, error: float
) -> Array:
    """Return the fewest Chebyshev points between which I_ion is a polynomial, within `error`."""

    def currents(values: Array) -> Array:
        return np.array(
            [neuron.with_parameters({name: value}).I_ion(*found.z.T) for value in values]
        )

    for count in range(2, _MOST_POINTS + 1):
        points = span[0] + (span[-1] - span[0]) * (1 - np.cos(np.linspace(0, np.pi, count))) / 2
        between = (points[1:] + points[:-1]) / 2
        basis = Basis(np.arange(count)[:, None], points[None])
        weights = np.array([weights_at(basis, np.array([value])) for value in between])
        if max(map(found.error, weights @ currents(points) - currents(between))) <= error:
            return points
    raise InputError(
        f"I_ion changes too sharply with {name} between {span[0]:g} and {span[-1]:g} to be "
        'tabulated; narrow that range, or pass method="exact"'
    )
