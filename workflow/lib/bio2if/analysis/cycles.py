"""Limit cycles: the bifurcation in which firing ends, and one turn of a neuron's hybrid cycle.

A hybrid cycle is one that passes through a reset.
"""

import math
from dataclasses import replace

import numpy as np

from bio2if.analysis.ends import CycleEnd, find_stable_end, tonic_orbit
from bio2if.analysis.excitability import Excitability
from bio2if.analysis.firing import FiringProbe, steady_firing
from bio2if.analysis.firing_range import EXACT_PRECISION
from bio2if.analysis.first_firing import NeverSpikes
from bio2if.analysis.simulated_ends import bisect_cycle_end, find_saddles
from bio2if.reduction.dynamics import dynamics
from bio2if.reduction.neuron import Neuron
from bio2if.simulation.integrate import Trajectory, integrate
from bio2if.simulation.system import Model, resets
from bio2if.units import Array

_SEARCH_MARGIN = 0.02  # of the operating range, on either side of the lowest current that fires
_SAMPLE_INTERVAL = 0.01  # ms, along a hybrid cycle
_FEWEST_SAMPLES = 2000  # over twice its length


def firing_end(model: Model, found: Excitability) -> CycleEnd:
    """Tell where and how firing ends as the current falls.

    Parameters
    ----------
    model
        A cell or a reduced neuron.
    found
        The result of `excitability` for this model.

    Returns
    -------
    CycleEnd
        The `kind` of bifurcation, its current in µA/cm² as `parameter`, and the last orbit's
        `period` in ms, `multiplier` and nearest `saddle`.

    Examples
    --------
    >>> import bio2if
    >>> from bio2if.analysis.excitability import excitability
    >>> cell = bio2if.load("connor_stevens", parameters={"g_A": 200})
    >>> end = firing_end(cell, excitability(cell))
    >>> end.kind, round(end.parameter, 3), round(sum(end.saddle.leading), 2)
    ('homoclinic', 64.481, -0.18)
    """
    if not found.firing.fires:
        return CycleEnd("undetermined", found.lowest_current, math.nan)
    onset = found.onset
    if onset is not None and found.bistable_width == 0:  # firing ends where it began
        if onset.kind == "fold":
            return CycleEnd("SNIC", onset.current, math.inf)
        if onset.name == "supercritical Hopf":
            return CycleEnd("Hopf", onset.current, onset.period(model), multiplier=1.0)
    margin = _SEARCH_MARGIN * found.span
    if not resets(model) and found.firing.pattern == "tonic":
        end = _end_by_continuation(model, found, margin)
        if end is not None:
            return end
    return bisect_cycle_end(
        lambda current: (model, current),
        firing_at=found.lowest_current + margin,
        silent_at=found.lowest_current - margin,
        state=found.last_state,
    )


def _end_by_continuation(
    model: Model, excitability: Excitability, margin: float
) -> CycleEnd | None:
    """Return the end of a cell's tonic firing; None unless that is where all its firing ends."""
    current = min(excitability.lowest_current + margin, excitability.firing_current)
    firing = FiringProbe(model, precision=EXACT_PRECISION)(current, excitability.last_state)
    orbit = tonic_orbit(model, current, firing, excitability.span, rising=False)
    end = None if orbit is None else find_stable_end(orbit)
    if end is None or not end.parameter < excitability.lowest_current + 0.1 * margin:
        return None
    if end.saddle is None:
        saddles = find_saddles(model, end.parameter)
        if saddles:  # the orbit did not reach it, so it adds nothing to the period
            return replace(end, growth=0.0, saddle=saddles[0])
    return end


def has_fixed_reset(model: Model) -> bool:
    """Tell whether every spike resets a neuron to the same state. It has no fold of cycles then."""
    return dynamics(model).fixed_reset is not None


def reset_state(neuron: Neuron) -> Array:
    """Return the state (V, V_s) to which a spike resets a two-timescale neuron from V_s = V_max."""
    structure = neuron.structure
    V_s = structure.reset_retention[0] * structure.V_max + structure.reset_offset[0]
    return np.array([structure.V_r, V_s])


def hybrid_cycle(neuron: Neuron, current: float, initial: Array | None = None) -> Trajectory:
    """Return one turn of steady firing, from a reset to the spike that closes the cycle.

    The time for which each spike is held is left out.
    """
    firing = steady_firing(neuron, current, initial)
    if not firing.spiking:
        behaviour = "only oscillates below V_max" if firing.fires else f"is {firing.pattern}"
        raise NeverSpikes(f"the neuron has no cycle at {current:g} µA/cm²: it {behaviour}")
    to_reset = integrate(neuron, current, 2 * firing.period, initial=firing.state, max_spikes=1)
    longest = (firing.period - neuron.structure.spike_duration) * 2
    return integrate(
        neuron.with_structure(spike_duration=0.0),
        current,
        longest,
        initial=to_reset.final_state,
        record_interval=min(_SAMPLE_INTERVAL, longest / _FEWEST_SAMPLES),
        max_spikes=len(firing.intervals),
    )
