"""How far firing lasts, once it has started, as the current falls or rises.

Currents are in µA/cm², and `span` is the width of the operating range.
"""

from typing import NamedTuple

import numpy as np

from bio2if.analysis.ends import find_halt, find_stable_end, tonic_orbit
from bio2if.analysis.firing import Firing, FiringProbe
from bio2if.analysis.first_firing import FirstFiring
from bio2if.simulation.system import resets

EXACT_PRECISION = 1e-4  # of a `FiringProbe` whose cycle is to be continued, or lies near its end
_RESOLUTION = 0.002  # of the span, to which simulation locates the end of firing
_BESIDE_A_FOLD = 1e-6  # of the span; firing that is gone this far below a fold ends at the fold
_FAR_ABOVE_A_FOLD = 0.03  # of the span; a run that jumps down from further up can miss the cycle
_FIRST_STEP_DOWN = 8  # times the resolution
_MAX_STEPS_DOWN = 200  # a safeguard
_MAX_BRANCHES = 4  # of tonic firing, of which each takes over from the one before
_SAME_PERIOD = 0.1  # the relative difference within which a run still follows the last cycle


class FiringLimit(NamedTuple):
    """The last `current` up to which `firing` was followed, and whether silence lies beyond it."""

    current: float
    firing: Firing
    is_end: bool


def lowest_firing(probe: FiringProbe, first: FirstFiring, span: float) -> tuple[float, Firing]:
    """Return the current at which firing ends as the current falls, and the firing there."""
    onset_name = first.onset.name if first.onset else None
    can_be_continued = onset_name in ("fold", "supercritical Hopf")
    if onset_name in (None, "subcritical Hopf"):  # the cycle goes on below such a point
        current = first.base_current + first.offset
        limit = continue_tonic_firing(probe, current, first.firing, span, rising=False)
        if limit.is_end and (first.onset is None or limit.current < first.base_current):
            return limit.current, limit.firing
        can_be_continued = limit.is_end  # that cycle ended above the onset, but another may not

    # Does the model still fire just below the onset?
    resolution = _RESOLUTION * span
    start = first.firing
    if onset_name == "fold" and first.offset > _FAR_ABOVE_A_FOLD * span:
        nearer = probe(first.base_current + resolution, start.state)
        if nearer.fires:
            start = nearer
    current = first.base_current - resolution
    firing = probe(current, start.state)
    ends_beside_fold = onset_name == "fold" and not firing.fires
    if ends_beside_fold:
        current = first.base_current - _BESIDE_A_FOLD * span
        firing = probe.with_spikes_only(start.counted)(current, start.state)
    if not firing.fires:
        return first.base_current, first.firing

    # It does, so follow it down: by continuation as far as that goes, and then by simulation.
    if can_be_continued:
        limit = continue_tonic_firing(probe, current, firing, span, rising=False)
        if limit.is_end:
            return min(limit.current, current), limit.firing
        current = limit.current
        firing = limit.firing
    if ends_beside_fold and probe.has_slow_process:
        return current, firing  # the end is bracketed already, and each silence takes long to tell
    return _simulate_downward(probe, current, firing, resolution)


def continue_tonic_firing(
    probe: FiringProbe, current: float, firing: Firing, span: float, rising: bool
) -> FiringLimit:
    """Continue a cell's tonic firing, and any tonic firing that takes over from it, to its end.

    Other firing, and a neuron's, cannot be continued. It is returned as it is, as no end.
    """
    model = probe.model
    direction = 1 if rising else -1
    orbit = None if resets(model) else tonic_orbit(model, current, firing, span, rising)
    for _ in range(_MAX_BRANCHES):
        halt = None if orbit is None else find_halt(orbit)
        if halt is None:
            break
        end_current, last_orbit = halt
        if rising:  # a block is asked for only once, so it can be exact
            exact_end = find_stable_end(last_orbit)
            if exact_end is not None:
                end_current = exact_end.parameter

        # See what the cell does just beyond.
        current = end_current + _RESOLUTION * max(span, last_orbit.current_unit / 10) * direction
        firing = probe(current, last_orbit.state)
        if firing.fires:
            firing = FiringProbe(model, precision=EXACT_PRECISION)(current, firing.state)
        orbit = tonic_orbit(model, current, firing, span, rising)
        # Just past its end a run lingers where the cycle was, and can seem to repeat itself.
        only_lingers = (
            orbit is None
            and len(firing.intervals) == 1
            and abs(firing.intervals[0] / last_orbit.period - 1) < _SAME_PERIOD
        )
        if not firing.fires or only_lingers:
            last = Firing("tonic", np.array([last_orbit.period]), last_orbit.state, periodic=True)
            return FiringLimit(end_current, last, is_end=True)
    return FiringLimit(current, firing, is_end=False)


def _simulate_downward(
    probe: FiringProbe, current: float, firing: Firing, resolution: float
) -> tuple[float, Firing]:
    """Return the lowest current that still fires: double the step until silence, then halve it."""
    step = _FIRST_STEP_DOWN * resolution
    is_bracketed = False
    for _ in range(_MAX_STEPS_DOWN):
        lower = probe(current - step, firing.state)
        if lower.fires:
            current = current - step
            firing = lower
        else:
            is_bracketed = True
        if is_bracketed and step <= resolution:
            break
        step *= 0.5 if is_bracketed else 2.0
    return current, firing
