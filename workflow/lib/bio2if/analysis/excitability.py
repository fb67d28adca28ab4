"""Onset of firing, bistability, excitability type and f-I curves, with protocols that adapt."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bio2if.analysis.bifurcations import Bifurcation, losses_of_stability, resting_state
from bio2if.analysis.firing import Firing, FiringProbe
from bio2if.cells.cell import Cell
from bio2if.errors import ReductionError
from bio2if.simulation.integrate import integrate
from bio2if.simulation.system import Model, steady_current, steady_state, voltage_shift
from bio2if.units import Array

RATE_SPAN = 100.0  # Hz that the operating range adds to the rate at onset
# A bistable range narrower than this share of the operating range still counts as Type I. The
# paper's own two-timescale Type I model has one of 2 %; `cycles.firing_end` tells it from a SNIC.
BISTABLE_FRACTION = 0.03
_FARTHEST_BLOCK = 30.0  # operating ranges above the onset
_STEP = 400.0  # ms
_PLATEAU = 10.0  # mV above the onset
_RESOLUTION = 0.002  # of the operating range


class NeverSpikes(ReductionError):
    """The model does not fire repetitively at any constant current."""


@dataclass(frozen=True)
class Excitability:
    """How a model starts and stops firing.

    Attributes
    ----------
    onset
        Where rest loses stability; None if firing only ever coexists with a stable rest.
    first_current, lowest_current
        Where firing begins as the current rises (the onset, if any), and ends as it falls.
    span
        The current above `first_current` that adds `RATE_SPAN` to the rate, or nearly blocks it.
    firing
        Steady firing at `firing_current`, a little above the onset.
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


def _kicked(model: Model, V: float) -> Array:
    """Return the steady state at `V` with the voltage alone raised, which starts a spike."""
    state = steady_state(model, V)
    state[0] += 10.0
    return state


def _first_firing(probe: FiringProbe) -> tuple[Bifurcation | None, float, float, Firing]:
    """Return the onset, the current it has, and a step above that at which the model fires."""
    model = probe.model
    losses = losses_of_stability(model)
    outcomes = set()
    for point in losses[:2]:
        for step in 0.02 * 4.0 ** np.arange(7):
            firing = probe(point.current + step, _kicked(model, point.V))
            outcomes.add(firing.pattern)
            if firing.fires:
                return (
                    losses[0],
                    losses[0].current,
                    point.current + step - losses[0].current,
                    firing,
                )
    # Firing may also coexist with a rest that never loses stability.
    voltages = np.arange(-70.0, -34.0, 3.0) + voltage_shift(model)
    for V, current in zip(voltages, steady_current(model, voltages), strict=True):
        if not losses and (firing := probe(current, _kicked(model, voltages[0]))).fires:
            return None, current, abs(current - float(steady_current(model, V - 1))), firing
    if "runaway" in outcomes and isinstance(model, Cell):
        raise NeverSpikes("past its onset its states grow without bound")
    if "runaway" in outcomes:
        raise NeverSpikes("past its onset it fires without end: V rises straight from its reset")
    cause = "loses stability, but no spikes follow" if losses else "is stable at every current"
    raise NeverSpikes(f"it does not fire repetitively at any constant current: its rest {cause}")


def _span(probe: FiringProbe, first: float, step: float, start: Firing) -> float:
    target, low, high, firing = start.rate + RATE_SPAN, step, math.inf, start
    rate_high = 0.0
    for _ in range(30):
        if high < (1.3 if rate_high == 0 else 3.1) * low:
            break
        trial = 3 * low if high == math.inf else math.sqrt(low * high)
        result = probe(first + trial, firing.state)
        if result.fires and result.rate < target:
            low, firing = trial, result
        else:
            high, rate_high = trial, result.rate if result.fires else 0.0
    if rate_high == 0:
        return 0.8 * low
    return low + (high - low) * (target - firing.rate) / (rate_high - firing.rate)


def lowest_firing(
    probe: FiringProbe, current: float, firing: Firing, step: float, resolution: float
) -> tuple[float, Firing]:
    """Follow steady firing down from `current`; return the lowest current at which it lasts."""
    bracketed = False
    for _ in range(200):
        result = probe(current - step, firing.state)
        if result.fires:
            current, firing = current - step, result
        bracketed |= not result.fires
        if bracketed and step <= resolution:
            break
        step *= 0.5 if bracketed else 2.0
    return current, firing


def excitability(model: Model, span: float | None = None) -> Excitability:
    """Find where a model fires. Give a cell's `span` to judge its reduction on the same scale.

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
    onset, first, step, firing = _first_firing(probe)
    span = span or _span(probe, first, step, firing)
    resolution = _RESOLUTION * span
    lowest, last, below = first, firing, probe(first - resolution, firing.state)
    if below.fires:
        lowest, last = lowest_firing(probe, first - resolution, below, 8 * resolution, resolution)
    if onset is None:
        first, step = lowest, first + step - lowest
    return Excitability(onset, first, lowest, span, first + step, firing, last.state)


def spiking_branch(model: Model, currents: ArrayLike, found: Excitability) -> list[Firing]:
    """Return steady firing at each current, reached from firing: the f-I curve going down."""
    levels = np.asarray(currents, dtype=float)
    probe, results = FiringProbe(model), {}
    order = np.argsort(levels)
    above = levels[order] >= found.firing_current
    for indices in (order[above], order[~above][::-1]):
        state = found.firing.state
        for index in indices:
            results[index] = probe(levels[index], state)
            state = results[index].state
    return [results[index] for index in range(len(levels))]


def fi_curves(model: Model, currents: ArrayLike, found: Excitability) -> tuple[Array, Array]:
    """Return the steady rates (Hz) as the current rises slowly from rest, and as it falls."""
    levels = np.asarray(currents, dtype=float)
    down = np.array([firing.rate for firing in spiking_branch(model, levels, found)])
    return np.where(levels > found.first_current, down, 0.0), down


def firing_from_rest(model: Model, current: float, found: Excitability | None) -> Firing:
    """Return what the model does once the current has risen slowly to `current`."""
    if found is not None and current > found.first_current:
        return FiringProbe(model)(current, found.firing.state)
    rest = resting_state(model, current)
    return (
        FiringProbe(model)(current) if rest is None else Firing("silent", np.zeros(0), rest.state)
    )


def block_current(model: Model, found: Excitability) -> float:
    """Return about where a rising current stops the spikes, or NaN if none within reach does."""
    if not found.firing.fires:
        return math.nan
    probe = FiringProbe(model, precision=3e-2, most_spikes=8)
    low, high, state = found.span, math.inf, found.firing.state
    while high > 1.1 * low and low < _FARTHEST_BLOCK * found.span:
        trial = min(2 * low, math.sqrt(low * high))
        if (firing := probe(found.first_current + trial, state)).fires:
            low, state = trial, firing.state
        else:
            high = trial
    return found.first_current + math.sqrt(low * high) if high < math.inf else math.nan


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
        silent = not (run.spike_time > _STEP / 2).any()
        return silent and bool(run.states[len(run.time) // 2 :].min() > plateau)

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
