"""Where a model starts and stops firing, its excitability type, its f-I curves and its block.

Currents are in µA/cm². In the public functions, `found` is the result of `excitability`.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bio2if.analysis.bifurcations import Bifurcation, bifurcations, resting_state
from bio2if.analysis.equilibria import nearby_equilibrium, voltage_scan, with_voltage_raised
from bio2if.analysis.firing import Firing, FiringProbe
from bio2if.analysis.firing_range import EXACT_PRECISION, continue_tonic_firing, lowest_firing
from bio2if.analysis.first_firing import FirstFiring, find_first_firing
from bio2if.simulation.integrate import integrate
from bio2if.simulation.system import Model, resets, steady_current, steady_state
from bio2if.units import Array

RATE_SPAN = 100.0  # Hz that the operating range adds to the rate at onset
_SPAN_BELOW_BLOCK = 0.8  # the range's share of the way to where spikes end, if they end sooner
_MAX_SPAN_TRIALS = 30  # a safeguard
# A bistable range narrower than this share of the operating range still counts as Type I. The
# paper's own two-timescale Type I model has one of 2 %; `cycles.firing_end` tells it from a SNIC.
BISTABLE_FRACTION = 0.03

_APPROACH_SHARES = (0.6, 0.9, 1.0)  # of the way to a current at which one jump ended in silence
_SMALL_CYCLE_START = 0.5  # mV from an unstable equilibrium, where a run to a small cycle starts
_SAME_RATE = 0.01  # the relative difference within which two runs have found the same cycle

_FARTHEST_BLOCK = 30.0  # operating ranges above the onset
_BLOCK_STEP_DURATION = 400.0  # ms of a current step, of which the second half is judged
_PLATEAU_HEIGHT = 10.0  # mV above the onset's voltage, above which a silent model is in block
_PLATEAU_RIPPLE = 0.5  # mV; a smaller oscillation leaves a plateau silent


@dataclass(frozen=True)
class Excitability:
    """How a model starts and stops firing. Currents are in µA/cm².

    Attributes
    ----------
    onset
        Where a rising current leaves rest for a cycle; None if firing only ever coexists with
        a stable rest.
    first_current, lowest_current
        Where firing begins as the current rises (the onset, if any), and ends as it falls.
    span
        The width of the operating range: the current above `first_current` that adds `RATE_SPAN`
        to the rate, or that nearly keeps the spikes from their threshold.
    firing_current, firing
        A current a little above the onset, and the steady firing there. If cycles begin too small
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
        """The width of the range of currents in which rest and firing coexist."""
        return max(self.first_current - self.lowest_current, 0.0)

    @property
    def working_current(self) -> float:
        """Where inputs are centred: the onset of firing, or 0 for a phasic model."""
        return self.first_current if self.firing.fires else 0.0

    @property
    def type(self) -> str:
        """The excitability type.

        - "I": firing starts at a fold, and ends there as the current falls.
        - "II*": it starts at a fold, but lasts to lower currents.
        - "II": it starts at a Hopf point, or has no onset.
        - "III": there is no steady firing; see `phasic`.
        """
        return self.type_with(BISTABLE_FRACTION)

    def type_with(self, margin: float) -> str:
        """Return the type if a bistable share `margin` of the operating range counts as none."""
        if not self.firing.fires:
            return "III"
        if self.onset is None or self.onset.kind == "Hopf":
            return "II"
        return "II*" if self.bistable_width > margin * self.span else "I"

    def is_bistable_at(self, current: float) -> bool:
        """Tell whether rest and firing coexist at a current."""
        return self.bistable_width > 0 and self.lowest_current <= current <= self.first_current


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
    first = find_first_firing(probe)
    reaches_threshold = first.firing.counted
    span = span or _operating_span(probe.with_spikes_only(reaches_threshold), first)
    # Fits ask this of hundreds of neurons, whose spikes are all that matters to them.
    falling_probe = probe.with_spikes_only(reaches_threshold and resets(model))
    lowest_current, last_firing = lowest_firing(falling_probe, first, span)
    first_current = first.base_current
    offset = first.offset
    if first.onset is None:  # no rising current reaches the firing, so it starts where it ends
        first_current = lowest_current
        offset = first.base_current + first.offset - lowest_current
    return Excitability(
        onset=first.onset,
        first_current=first_current,
        lowest_current=lowest_current,
        span=span,
        firing_current=first_current + offset,
        firing=first.firing,
        last_state=last_firing.state,
    )


def _operating_span(probe: FiringProbe, first: FirstFiring) -> float:
    """Return the current above the onset that adds `RATE_SPAN` to the rate, or that nears block.

    The offset from the onset is tripled until it is too large. If firing has ended there, the end
    is bisected to within 30 %. If the rate is too high, it is interpolated.
    """
    wanted_rate = first.firing.rate + RATE_SPAN
    low = first.offset
    low_firing = first.firing
    high = math.inf
    high_rate = 0.0
    for _ in range(_MAX_SPAN_TRIALS):
        narrow_enough = 1.3 if high_rate == 0 else 3.1
        if high < narrow_enough * low:
            break
        offset = 3 * low if high == math.inf else math.sqrt(low * high)
        firing = probe.after(low_firing, first.base_current + offset)
        if firing.fires and firing.rate < wanted_rate:
            low = offset
            low_firing = firing
        else:
            high = offset
            high_rate = firing.rate if firing.fires else 0.0
    if high_rate == 0:
        return _SPAN_BELOW_BLOCK * low
    return low + (high - low) * (wanted_rate - low_firing.rate) / (high_rate - low_firing.rate)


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
    currents = np.asarray(currents, dtype=float)
    falling = spiking_branch(model, currents, found)
    rising = _rising_branch(model, currents, falling, found)
    up = np.array([firing.rate for firing in rising])
    down = np.array([firing.rate for firing in falling])
    return np.where(currents > found.first_current, up, 0.0), down


def spiking_branch(model: Model, currents: ArrayLike, excitability: Excitability) -> list[Firing]:
    """Return the steady firing at each current, reached from firing: the f-I curve going down."""
    currents = np.asarray(currents, dtype=float)
    probe = FiringProbe(model)
    # From the firing that is known, go up through the higher currents and down through the lower.
    ascending = np.argsort(currents)
    is_higher = currents[ascending] >= excitability.firing_current
    firing_by_index = {}
    for indices in (ascending[is_higher], ascending[~is_higher][::-1]):
        previous_current = excitability.firing_current
        firing = excitability.firing
        for index in indices:
            current = currents[index]
            if firing.fires and current > previous_current:
                firing = _raise_current(probe, firing, previous_current, current)
            elif current < excitability.lowest_current and not resets(model):
                firing = probe.with_spikes_only(excitability.firing.counted).after(firing, current)
            else:
                firing = probe.after(firing, current)
                if not firing.fires and excitability.is_bistable_at(current):
                    # The jump threw the model off a cycle that exists. Come from its other end.
                    exact_probe = FiringProbe(model, precision=EXACT_PRECISION)
                    firing = exact_probe(current, excitability.last_state)
            firing_by_index[index] = firing
            previous_current = current
    return [firing_by_index[index] for index in range(len(currents))]


def firing_from_rest(model: Model, current: float, excitability: Excitability | None) -> Firing:
    """Return what the model does once the current has risen slowly to `current`.

    `excitability` is None for a model that never fires.
    """
    if excitability is not None and current > excitability.first_current:
        currents = np.array([current], dtype=float)
        falling = spiking_branch(model, currents, excitability)
        return _rising_branch(model, currents, falling, excitability)[0]
    rest = resting_state(model, current)
    if rest is None:
        return FiringProbe(model)(current)
    return Firing.silent(rest.state)


def _raise_current(probe: FiringProbe, firing: Firing, start: float, stop: float) -> Firing:
    """Return what the `firing` at the current `start` turns into at the current `stop`.

    A jump can throw a model off a cycle that exists, so silence is checked in smaller steps.
    """
    after_jump = probe.after(firing, stop)
    if after_jump.pattern != "silent":
        return after_jump
    for share in _APPROACH_SHARES:
        firing = probe.after(firing, start + share * (stop - start))
        if not firing.fires:
            return after_jump
    return firing


def _rising_branch(
    model: Model, currents: Array, falling: list[Firing], excitability: Excitability
) -> list[Firing]:
    """Return the firing at currents above the onset as the current rises, given that as it falls.

    They differ only where a supercritical Hopf point leads to small cycles, and spikes coexist.
    """
    rising = list(falling)
    onset = excitability.onset
    if onset is None or onset.name != "supercritical Hopf":
        return rising
    probe = FiringProbe(model)
    for index in np.argsort(currents):
        if currents[index] > excitability.first_current and falling[index].spiking:
            small = _small_cycle(probe, currents[index], onset)
            if small is None or math.isclose(small.rate, falling[index].rate, rel_tol=_SAME_RATE):
                break
            rising[index] = small
    return rising


def _small_cycle(probe: FiringProbe, current: float, hopf: Bifurcation) -> Firing | None:
    """Return what the model settles to from beside the equilibrium that a Hopf point has left."""
    model = probe.model
    voltages = voltage_scan(model)
    voltages = voltages[voltages > hopf.V]
    voltages = voltages[steady_current(model, voltages) >= current]
    if not len(voltages):
        return None
    equilibrium = nearby_equilibrium(model, current, steady_state(model, voltages[0]), radius=1.0)
    if equilibrium is None:
        return None
    return probe(current, with_voltage_raised(equilibrium.state, _SMALL_CYCLE_START))


def block_current(model: Model, found: Excitability) -> float:
    """Return where a rising current ends the cycles, or NaN if none within reach does.

    It is exact for a cell that fires tonically there. Otherwise its error is about 5 % of its
    distance from the onset.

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
    low, high, state = _bracket_block(model, found)
    if not resets(model):
        exact = _exact_block(model, found, low, high, state)
        if exact is not None:
            return exact
    return found.first_current + math.sqrt(low * high) if high < math.inf else math.nan


def _bracket_block(model: Model, excitability: Excitability) -> tuple[float, float, Array]:
    """Return offsets from the onset with and without firing, 10 % apart, and a state of firing.

    The second offset is infinite if the model fires as far as `_FARTHEST_BLOCK`.
    """
    rough_probe = FiringProbe(model, precision=3e-2, most_spikes=8)
    low = excitability.span
    high = math.inf
    state = excitability.firing.state
    while high > 1.1 * low and low < _FARTHEST_BLOCK * excitability.span:
        offset = min(2 * low, math.sqrt(low * high))
        firing = rough_probe(excitability.first_current + offset, state)
        if firing.fires:
            low = offset
            state = firing.state
        else:
            high = offset
    return low, high, state


def _exact_block(
    model: Model, excitability: Excitability, low: float, high: float, state: Array
) -> float | None:
    """Return a cell's block by continuation or as a Hopf point, given `_bracket_block`'s result."""
    first_current = excitability.first_current
    probe = FiringProbe(model)
    current = first_current + 0.9 * low
    firing = probe(current, state)
    if not firing.fires:
        current = excitability.firing_current
        firing = excitability.firing
    points = bifurcations(model)
    span = max(low, *(point.current - first_current for point in points), 0.0)
    limit = continue_tonic_firing(probe, current, firing, span, rising=True)
    if limit.is_end:
        return limit.current
    # Bursts and beats cannot be continued, but they too may end at a Hopf point in the bracket.
    for point in points:
        is_in_bracket = high < math.inf and 0.9 * low < point.current - first_current < 1.1 * high
        if is_in_bracket and point.name == "supercritical Hopf":
            return point.current
    return None


def step_block_current(model: Model, excitability: Excitability) -> float:
    """Return about the smallest step from the initial state that ends on a silent plateau.

    It lies below `block_current` where a slow current adapts. It is NaN if there is none in reach.
    """
    if not excitability.firing.fires or excitability.onset is None:
        return math.nan
    plateau_V = excitability.onset.V + _PLATEAU_HEIGHT

    def blocks(offset: float) -> bool:
        return _ends_on_plateau(model, excitability.first_current + offset, plateau_V)

    offsets = excitability.span * np.geomspace(1 / 8, _FARTHEST_BLOCK, 9)  # each about doubles
    for i, offset in enumerate(offsets):
        # The next two must block too, since a silent gap between two kinds of firing is no block.
        if all(map(blocks, offsets[i : i + 3])):
            high = float(offset)
            break
    else:
        return math.nan
    low = high / 2
    for _ in range(3):
        middle = math.sqrt(low * high)
        if blocks(middle):
            high = middle
        else:
            low = middle
    return excitability.first_current + math.sqrt(low * high)


def _ends_on_plateau(model: Model, current: float, plateau_V: float) -> bool:
    """Tell whether a step's second half has no spike, stays above `plateau_V`, and grows calm."""
    run = integrate(
        model, current, _BLOCK_STEP_DURATION, record_interval=0.5, voltage_only=True, tolerance=1e-3
    )
    V = run.states[len(run.time) // 2 :, 0]
    spikes_late = (run.spike_time > _BLOCK_STEP_DURATION / 2).any()
    if len(V) < 2 or spikes_late or not V.min() > plateau_V:
        return False
    third_quarter, last_quarter = np.array_split(V, 2)
    calm_height = max(_oscillation_height(third_quarter) / 2, _PLATEAU_RIPPLE)
    return _oscillation_height(last_quarter) < calm_height


def _oscillation_height(V: Array) -> float:
    """Return how far V has both risen and fallen. That is 0 for a drift."""
    largest_rise = (V - np.minimum.accumulate(V)).max()
    largest_fall = (np.maximum.accumulate(V) - V).max()
    return min(largest_rise, largest_fall)
