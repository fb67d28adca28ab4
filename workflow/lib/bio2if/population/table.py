"""I_ion as a table whose range, resolution and order follow its measured error."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from numpy.typing import NDArray

from bio2if.analysis.bifurcations import onset
from bio2if.analysis.excitability import NeverSpikes, excitability
from bio2if.analysis.operating_range import noise_and_span
from bio2if.population.axes import NO_PARENT, Axes, Coordinates, interpolate
from bio2if.reduction.neuron import Neuron, ReducedNeuron
from bio2if.simulation import stimuli
from bio2if.simulation.integrate import integrate
from bio2if.simulation.system import steady_current
from bio2if.threads import available_threads
from bio2if.units import Array

TABLE_ERRORS = {2: 5e-3, 3: 5e-3, 4: 2e-2}  # by the number of axes; four finer ones must be cubic
OVERSHOOT = 4.0  # mV that the table reaches past V_max, for the step that crosses it
MOST_NODES = 2_000_000
_LOWEST_VOLTAGE = -120.0  # mV
_SLOWEST = 0.05  # mV/ms; errors are relative to dV/dt, taken as at least this
_PROBES = 2500
_SOFTNESSES = (0.6, 4.0, 25.0)  # mV
_VERY_SLOW = 50.0  # ms


@dataclass(frozen=True)
class Probe:
    """States that a neuron visits, and the size of current against which each is judged."""

    z: Array
    scale: Array
    limits: Array  # the lowest and the highest x that a table must cover
    coordinates: Coordinates

    def error(self, errors: Array) -> float:
        """Return the mean size of errors in I_ion at the states, relative to C dV/dt there."""
        return float(np.mean(np.abs(errors) / self.scale))


@dataclass(frozen=True)
class Table:
    """Values at the nodes, with a first axis of components, and their measured relative error."""

    axes: Axes
    values: NDArray[np.float32]
    error: float


def _probe_current(neuron: Neuron) -> stimuli.Stimulus:
    """Return constant and noisy currents across the neuron's own operating range."""
    try:
        found = excitability(neuron)
        first, (noise, span) = found.first_current, noise_and_span(neuron, found)
    except NeverSpikes:
        first = float(steady_current(neuron, neuron.structure.V_max - 20.0))
        noise = span = neuron.structure.C
    length = float(np.clip(3 * max(neuron.structure.tau), 150.0, 800.0))
    levels = [(0.01, 0), (0.04, 0), (0.15, 0), (0.5, 0), (1.5, 0), (-0.1, 1.0), (0.0, 2.5)]
    pieces = [
        stimuli.ornstein_uhlenbeck(first + mean * span, sd * noise, length, k, interval=0.5).values
        for k, (mean, sd) in enumerate(levels)
    ]
    return stimuli.sampled(np.concatenate(pieces), 0.5)


def probe(neurons: list[Neuron]) -> Probe:
    """Run variants of one neuron to see which states a table must hold, and hold well."""
    s, states, scales = neurons[0].structure, [], []
    for neuron in neurons:
        current = _probe_current(neuron)
        run = integrate(neuron, current, current.end, record_interval=0.05, tolerance=1e-3)
        states.append(run.states)
        chosen = np.random.default_rng(0).integers(len(run.time), size=_PROBES // len(neurons))
        drive = np.abs(current.at(run.time[chosen]) - neuron.I_ion(*run.states[chosen].T))
        scales.append((run.states[chosen], drive + _SLOWEST * s.C))
    point, visited = onset(neurons[0]), np.concatenate(states)
    centre = s.V_max - 15.0 if point is None else point.V
    coordinates = Coordinates(centre, _parents(visited, s.tau), (1.0,) * s.timescales)
    x = coordinates.lags(visited)
    margin = 0.12 * np.ptp(x, axis=0) + 5.0
    limits = np.array(
        [np.minimum(x.min(axis=0), 0) - margin, np.maximum(x.max(axis=0), 0) + margin]
    )
    ranges = neurons[0].ranges if isinstance(neurons[0], ReducedNeuron) else None
    bottom = min(_LOWEST_VOLTAGE, ranges[0][0] if ranges else 0.0, visited[:, 0].min() - 5.0)
    limits[:, 0] = bottom - centre, s.V_max + OVERSHOOT - centre
    z, scale = (np.concatenate(parts) for parts in zip(*scales, strict=True))
    return Probe(z, scale, limits, coordinates)


def _parents(z: Array, tau: tuple[float, ...]) -> tuple[int, ...]:
    """Link each filter to V through the voltages that stay closest to each other."""

    def distance(link: tuple[int, int]) -> float:
        k, parent = link
        if parent == NO_PARENT:
            return float(z[:, k].std()) if tau[k] > _VERY_SLOW else math.inf
        return float((z[:, k] - z[:, parent]).std())

    parents = {0: NO_PARENT}
    while len(parents) < len(tau):
        links = [(k, j) for k in range(len(tau)) if k not in parents for j in (NO_PARENT, *parents)]
        parents.update([min(links, key=distance)])
    return tuple(parents[k] for k in range(len(tau)))


def _choose_axes(neuron: Neuron, found: Probe, error: float, most: int) -> Axes:
    """Return the axes with the fewest cubics that reach `error` within `most` nodes.

    Each axis gets an equal share of the error. That is about a 30th of the second difference for
    a line without its bias, and a 60th of the fourth for a cubic.
    """
    count = found.z.shape[1]
    share, x = error / math.sqrt(count), found.coordinates.lags(found.z)
    best: dict[tuple[int, int], tuple[float, float, float]] = {}  # intervals, softness, spacing
    for softness in _SOFTNESSES:
        trial = replace(found.coordinates, softness=(softness,) * count)
        u, extent = trial.stretch(x), np.ptp(trial.stretch(found.limits), axis=0)
        for k, step in enumerate(extent / 60):
            f = [
                neuron.I_ion(*trial.voltages(u + i * step * np.eye(count)[k]).T)
                for i in range(-2, 3)
            ]
            for width, divisor in ((2, 30), (4, 60)):
                difference = found.error(np.diff(f, width, axis=0)[2 - width // 2]) + 1e-12
                intervals = max(60 * (difference / divisor / share) ** (1 / width), 8.0)
                option = (intervals, softness, extent[k] / intervals)
                best[k, width] = min(option, best.get((k, width), option))

    def axes(width: tuple[int, ...], coarser: float = 1.0) -> Axes:
        _, softness, spacing = np.array([best[k, w] for k, w in enumerate(width)]).T * [
            [1],
            [1],
            [coarser],
        ]
        coordinates = replace(found.coordinates, softness=tuple(softness.tolist()))
        low, high = np.floor(coordinates.stretch(found.limits) / spacing).astype(int)
        first, size = low - (np.array(width) // 2 - 1), high - low + width
        return Axes(
            coordinates, tuple(spacing.tolist()), tuple(first.tolist()), tuple(size.tolist()), width
        )

    fitting = [
        one for one in map(axes, product((2, 4), repeat=count)) if math.prod(one.size) <= most
    ]
    if fitting:
        return min(fitting, key=lambda one: (sum(one.width), math.prod(one.size)))
    coarse = (axes((4,) * count, 1.02**k) for k in range(2000))
    return next(one for one in coarse if math.prod(one.size) <= most)


def tabulate(
    neuron: Neuron,
    found: Probe,
    components: Callable[[Array], Array],
    weights: Array,
    error: float,
) -> Table:
    """Tabulate `components`, whose sum with `weights` is the neuron's I_ion.

    The table is as fine as `error` asks, within `MOST_NODES`; the error reached is measured.
    """
    axes = _choose_axes(neuron, found, error, MOST_NODES // max(1, len(weights) // 4))
    values = np.empty((len(weights), *axes.size), np.float32)

    def fill(index: int) -> None:
        slab = np.nan_to_num(components(axes.slab(index)), nan=0.0)
        values[:, index] = np.clip(slab.T, -1e7, 1e7).reshape(-1, *axes.size[1:])

    with ThreadPoolExecutor(available_threads()) as pool:
        list(pool.map(fill, range(axes.size[0])))
    # A chord lies on one side of a curve. Moving each node by a twelfth of its second difference
    # removes that bias, so that errors cancel along a trajectory. Zero lag stays exact.
    for axis in np.flatnonzero(np.equal(axes.width, 2)):
        along = np.moveaxis(values, 1 + axis, 0)
        bias = np.diff(along, n=2, axis=0) / 12
        if axes.coordinates.parents[axis] != NO_PARENT:
            bias[-axes.first[axis] - 1] = 0
        along[1:-1] -= bias
    read = interpolate(axes, np.einsum("k,k...->...", weights.astype(np.float32), values), found.z)
    return Table(axes, values, found.error(np.nan_to_num(read - neuron.I_ion(*found.z.T))))
