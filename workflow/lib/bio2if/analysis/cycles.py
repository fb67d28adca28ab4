"""Limit cycles: one turn of a hybrid cycle, and the bifurcation in which a cycle ends."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bio2if.analysis.equilibria import equilibria
from bio2if.analysis.excitability import Excitability, NeverSpikes
from bio2if.analysis.firing import Firing, FiringProbe, steady_firing
from bio2if.reduction.neuron import Neuron
from bio2if.simulation.integrate import Trajectory, integrate
from bio2if.simulation.system import Model
from bio2if.units import Array

Family = Callable[[float], tuple[Model, float]]
"""A model and its applied current, for each value of a bifurcation parameter."""


@dataclass(frozen=True)
class CycleEnd:
    """Where a limit cycle ends, and the evidence for how.

    Attributes
    ----------
    kind
        "SNIC", "homoclinic", "fold of cycles", or "undetermined" if the cycle was not found again.
    growth
        How much the period grows over the last two decades of approach, over the ln(100)/λ that
        a passage by the saddle with unstable eigenvalue λ would add: 1 for a homoclinic orbit,
        0 for a fold of cycles, NaN where there is no saddle.
    """

    kind: str
    parameter: float
    period: float
    growth: float = math.nan


def reset_state(neuron: Neuron) -> Array:
    """Return the state to which a spike resets a two-timescale neuron with V_s at V_max."""
    s = neuron.structure
    return np.array([s.V_r, s.reset_retention[0] * s.V_max + s.reset_offset[0]])


def hybrid_cycle(neuron: Neuron, current: float, initial: Array | None = None) -> Trajectory:
    """Return one turn of steady firing, from a reset to the spike that closes the cycle."""
    firing = steady_firing(neuron, current, initial)
    if not firing.fires:
        raise NeverSpikes(f"the neuron has no cycle at {current:g} µA/cm²: it is {firing.pattern}")
    period = float(firing.intervals.sum())
    after_spike = integrate(neuron, current, 2 * period, initial=firing.state, max_spikes=1)
    length = (period - neuron.structure.spike_duration) * 2
    return integrate(
        neuron.with_structure(spike_duration=0.0),
        current,
        length,
        initial=after_spike.final_state,
        record_interval=min(0.01, length / 2000),
        max_spikes=len(firing.intervals),
    )


def cycle_end(family: Family, alive: float, dead: float, state: Array) -> CycleEnd:
    """Bisect between a parameter value with a cycle through `state` and one without."""

    def probe(value: float, start: Array) -> Firing:
        model, current = family(value)
        return FiringProbe(model, precision=1e-6, most_spikes=60)(current, start)

    width, firing = alive - dead, probe(alive, state)
    if not firing.fires:
        return CycleEnd("undetermined", alive, math.nan)
    for _ in range(22):
        middle = (alive + dead) / 2
        if (result := probe(middle, firing.state)).fires:
            alive, firing = middle, result
        else:
            dead = middle
    near, far = (probe(alive + width * distance, firing.state) for distance in (1e-5, 1e-3))
    period = 1000 / firing.rate
    saddles = [point for point in equilibria(*family(alive)) if point.saddle]
    if not saddles or not (near.fires and far.fires):
        return CycleEnd("fold of cycles", alive, period)
    escape = saddles[0].eigenvalues.real.max()
    growth = (1000 / near.rate - 1000 / far.rate) * escape / math.log(100)
    return CycleEnd("homoclinic" if growth > 0.5 else "fold of cycles", alive, period, growth)


def firing_end(model: Model, found: Excitability) -> CycleEnd:
    """Tell how firing ends as the current falls."""
    if found.onset is not None and found.onset.kind == "fold" and found.bistable_width == 0:
        return CycleEnd("SNIC", found.first_current, math.inf)
    margin = 0.02 * found.span
    alive, dead = found.lowest_current + margin, found.lowest_current - margin
    return cycle_end(lambda current: (model, current), alive, dead, found.last_state)
