"""Onset of firing, bistability, excitability type and f-I curves, with protocols that adapt."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bio2if.analysis.bifurcations import Bifurcation, bifurcations, resting_state
from bio2if.analysis.equilibria import nearby_equilibrium, voltage_scan
from bio2if.analysis.firing import Firing, FiringProbe
from bio2if.analysis.firing_range import cycle_limit, falling_limit
from bio2if.analysis.first_firing import first_firing
from bio2if.simulation.integrate import integrate
from bio2if.simulation.system import Model, resets, steady_current, steady_state
from bio2if.units import Array

RATE_SPAN = 100.0  # Hz that the operating range adds to the rate at onset
# A bistable range narrower than this share of the operating range still counts as Type I. The
# paper's own two-timescale Type I model has one of 2 %; `cycles.firing_end` tells it from a SNIC.
BISTABLE_FRACTION = 0.03
_FARTHEST_BLOCK = 30.0  # operating ranges above the onset
_STEP = 400.0  # ms
_PLATEAU = 10.0  # mV above the onset
_RIPPLE = 0.5  # mV


@dataclass(frozen=True)
class Excitability:
    """How a model starts and stops firing.

    Attributes
    ----------
    onset
        Where a rising current leaves rest for a cycle; None if firing only ever coexists with
        a stable rest.
    first_current, lowest_current
        Where firing begins as the current rises (the onset, if any), and ends as it falls.
    span
        The current above `first_current` that adds `RATE_SPAN` to the rate, or nearly keeps the
        spikes from their threshold.
    firing
        Steady firing at `firing_current`, a little above the onset. If cycles begin too small
        to reach the spike threshold, it is where they first do.
    last_state
        A state on the firing at `lowest_current`.
    """

    onset: Bifurcation | None
    first_current: float
    lowest_current: float
    span: float
    firing_current: float
    firing: Firing
    last_state: Array

    @property
    def bistable_width(self) -> float:
        """The range of currents in which rest and firing coexist."""
        return max(self.first_current - self.lowest_current, 0.0)

    @property
    def working_current(self) -> float:
        """Where inputs are centred: the onset of firing, or rest for a phasic model."""
        return self.first_current if self.firing.fires else 0.0

    @property
    def type(self) -> str:
        """The type: II without a fold at onset; with one, II* if firing outlasts it, else I.

        It is III for a model that `phasic.phasic` describes.
        """
        return self.type_with(BISTABLE_FRACTION)

    def type_with(self, margin: float) -> str:
        """Return the type if a bistable share `margin` of the operating range counts as none."""
        if not self.firing.fires:
            return "III"
        if self.onset is None or self.onset.kind == "Hopf":
            return "II"
        return "II*" if self.bistable_width > margin * self.span else "I"


def _span(probe: FiringProbe, first: float, step: float, start: Firing) -> float:
    target, low, high, firing = start.rate + RATE_SPAN, step, math.inf, start
    rate_high = 0.0
    for _ in range(30):
        if high < (1.3 if rate_high == 0 else 3.1) * low:
            break
        trial = 3 * low if high == math.inf else math.sqrt(low * high)
        result = probe.after(firing, first + trial)
        if result.fires and result.rate < target:
            low, firing = trial, result
        else:
            high, rate_high = trial, result.rate if result.fires else 0.0
    if rate_high == 0:
        return 0.8 * low
    return low + (high - low) * (target - firing.rate) / (rate_high - firing.rate)


def excitability(model: Model, span: float | None = None) -> Excitability:
    """Find where a model starts and stops firing, and its type.

    Parameters
    ----------
    model
        A cell or a reduced neuron.
    span
        The width of the operating range in µA/cm², by default the model's own. Give a cell's to
        judge its reduction on the same scale.

    Returns
    -------
    Excitability
        The `type` ("I", "II" or "II*") and the `onset`; in µA/cm², the `first_current` that fires
        as the current rises, the `lowest_current` as it falls, `bistable_width` and `span`.

    Raises
    ------
    NeverSpikes
        If no constant current makes it fire repetitively.

    Examples
    --------
    >>> import bio2if
    >>> result = excitability(bio2if.load("connor_stevens", parameters={"g_A": 200}))
    >>> result.type, result.onset.name, round(result.onset.current, 2)
    ('II*', 'fold', 71.64)
    """
    probe = FiringProbe(model)
    onset, first, step, firing = first_firing(probe)
    span = span or _span(probe.of_spikes(firing.counted), first, step, firing)
    # Fits ask this of hundreds of neurons, whose spikes are all that matters to them.
    falling = probe.of_spikes(firing.counted and resets(model))
    lowest, last = falling_limit(falling, onset, first, step, firing, span)
    if onset is None:
        first, step = lowest, first + step - lowest
    return Excitability(onset, first, lowest, span, first + step, firing, last.state)


def _approached(probe: FiringProbe, start: float, firing: Firing, current: float) -> Firing:
    """Return the firing at `current`, from the `firing` at `start`.

    A jump can throw a model off a cycle that exists, so silence is checked in smaller steps.
    """
    if (jumped := probe.after(firing, current)).pattern != "silent":
        return jumped
    for share in (0.6, 0.9, 1.0):
        if not (firing := probe.after(firing, start + share * (current - start))).fires:
            return jumped
    return firing


def spiking_branch(model: Model, currents: ArrayLike, found: Excitability) -> list[Firing]:
    """Return steady firing at each current, reached from firing: the f-I curve going down."""
    levels = np.asarray(currents, dtype=float)
    probe, results = FiringProbe(model), {}
    order = np.argsort(levels)
    above = levels[order] >= found.firing_current
    for indices in (order[above], order[~above][::-1]):
        start, firing = found.firing_current, found.firing
        for index in indices:
            current = levels[index]
            if firing.fires and current > start:
                firing = _approached(probe, start, firing, current)
            elif current < found.lowest_current and not resets(model):
                firing = probe.of_spikes(found.firing.counted).after(firing, current)
            elif not (firing := probe.after(firing, current)).fires and _bistable(found, current):
                firing = FiringProbe(model, precision=1e-4)(current, found.last_state)
            start, results[index] = current, firing
    return [results[index] for index in range(len(levels))]


def _bistable(found: Excitability, current: float) -> bool:
    return found.bistable_width > 0 and found.lowest_current <= current <= found.first_current


def _small_cycle(probe: FiringProbe, current: float, onset: Bifurcation) -> Firing | None:
    """Return what the model settles to from beside the equilibrium that a Hopf point has left."""
    model, V = probe.model, voltage_scan(probe.model)
    V = V[V > onset.V]
    if not len(V := V[steady_current(model, V) >= current]):
        return None
    point = nearby_equilibrium(model, current, steady_state(model, V[0]), 1.0)
    if point is None:
        return None
    return probe(current, point.state + _RIPPLE * (np.arange(len(point.state)) == 0))


def _rising(
    model: Model, levels: Array, falling: list[Firing], found: Excitability
) -> list[Firing]:
    """Return the firing at currents above the onset as the current rises, given that as it falls.

    They differ where a supercritical Hopf point leads to small cycles, and spikes coexist.
    """
    results = list(falling)
    if found.onset and found.onset.name == "supercritical Hopf":
        probe = FiringProbe(model)
        for index in np.argsort(levels):
            if levels[index] > found.first_current and falling[index].spiking:
                small = _small_cycle(probe, levels[index], found.onset)
                if small is None or math.isclose(small.rate, falling[index].rate, rel_tol=0.01):
                    break
                results[index] = small
    return results


def fi_curves(model: Model, currents: ArrayLike, found: Excitability) -> tuple[Array, Array]:
    """Return the steady rates as the current rises slowly from rest, and as it falls.

    Parameters
    ----------
    model
        A cell or a reduced neuron.
    currents
        Constant currents in µA/cm², in any order.
    found
        The result of `excitability` for this model.

    Returns
    -------
    up, down : numpy.ndarray
        The rate at each current in Hz: 0 for silence, and NaN where the model runs away.

    Examples
    --------
    >>> import bio2if
    >>> cell = bio2if.load("connor_stevens")
    >>> up, down = fi_curves(cell, [0, 12], excitability(cell))
    >>> up.round().tolist()
    [0.0, 59.0]
    """
    levels = np.asarray(currents, dtype=float)
    falling = spiking_branch(model, levels, found)
    up, down = (
        np.array([firing.rate for firing in branch])
        for branch in (_rising(model, levels, falling, found), falling)
    )
    return np.where(levels > found.first_current, up, 0.0), down


def firing_from_rest(model: Model, current: float, found: Excitability | None) -> Firing:
    """Return what the model does once the current has risen slowly to `current`."""
    if found is not None and current > found.first_current:
        levels = np.array([current], dtype=float)
        return _rising(model, levels, spiking_branch(model, levels, found), found)[0]
    if (rest := resting_state(model, current)) is None:
        return FiringProbe(model)(current)
    return Firing("silent", np.zeros(0), rest.state)


def block_current(model: Model, found: Excitability) -> float:
    """Return where a rising current ends the cycles, or NaN if none within reach does.

    It is exact for a cell that fires tonically there, and else good to 5 % of the way there.

    Parameters
    ----------
    model
        A cell or a reduced neuron.
    found
        The result of `excitability` for this model.

    Returns
    -------
    float
        The current in µA/cm².

    Examples
    --------
    >>> import bio2if
    >>> cell = bio2if.load("connor_stevens")
    >>> round(block_current(cell, excitability(cell)))
    178
    """
    if not found.firing.fires:
        return math.nan
    first, probe = found.first_current, FiringProbe(model, precision=3e-2, most_spikes=8)
    low, high, state = found.span, math.inf, found.firing.state
    while high > 1.1 * low and low < _FARTHEST_BLOCK * found.span:
        trial = min(2 * low, math.sqrt(low * high))
        if (firing := probe(first + trial, state)).fires:
            low, state = trial, firing.state
        else:
            high = trial
    if not resets(model):
        probe, start = FiringProbe(model), first + 0.9 * low
        if not (firing := probe(start, state)).fires:
            start, firing = found.firing_current, found.firing
        points = bifurcations(model)
        way = max(low, *(point.current - first for point in points), 0.0)
        current, _, known = cycle_limit(probe, start, firing, way, rising=True)
        if known:
            return current
        for point in points:  # bursts and beats cannot be continued, but may end here too
            near = 0.9 * low < point.current - first < 1.1 * high < math.inf
            if near and point.name == "supercritical Hopf":
                return point.current
    return first + math.sqrt(low * high) if high < math.inf else math.nan


def _swing(V: Array) -> float:
    """Return how far V has both risen and fallen, which a drift does not."""
    return min((V - np.minimum.accumulate(V)).max(), (np.maximum.accumulate(V) - V).max())


def step_block_current(model: Model, found: Excitability) -> float:
    """Return about the smallest step from the initial state that ends on a silent plateau.

    It lies below `block_current` where a slow current adapts. It is NaN if there is none in reach.
    """
    if not found.firing.fires or found.onset is None:
        return math.nan
    plateau = found.onset.V + _PLATEAU

    def blocks(excess: float) -> bool:
        options = {"record_interval": 0.5, "voltage_only": True, "tolerance": 1e-3}
        run = integrate(model, found.first_current + excess, _STEP, **options)  # type: ignore[arg-type]
        V = run.states[len(run.time) // 2 :, 0]
        if len(V) < 2 or (run.spike_time > _STEP / 2).any() or not V.min() > plateau:
            return False
        earlier, later = map(_swing, np.array_split(V, 2))
        return later < max(earlier / 2, _RIPPLE)

    steps = found.span * np.geomspace(1 / 8, _FARTHEST_BLOCK, 9)
    # A silent gap between two kinds of firing is no block.
    lasting = (float(x) for k, x in enumerate(steps) if all(map(blocks, steps[k : k + 3])))
    if (high := next(lasting, None)) is None:
        return math.nan
    low = high / 2
    for _ in range(3):
        middle = math.sqrt(low * high)
        low, high = (low, middle) if blocks(middle) else (middle, high)
    return found.first_current + math.sqrt(low * high)
