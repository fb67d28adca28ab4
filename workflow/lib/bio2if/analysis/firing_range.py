"""How far firing lasts, once it has started, as the current falls or rises."""

import numpy as np

from bio2if.analysis.bifurcations import Bifurcation
from bio2if.analysis.ends import simple_orbit, stable_end, stable_limit
from bio2if.analysis.firing import Firing, FiringProbe
from bio2if.simulation.system import resets

_RESOLUTION = 0.002  # of the operating range
_BESIDE_A_FOLD = 1e-6  # of that range; firing that is gone this far below a fold ends at the fold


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


def cycle_limit(
    probe: FiringProbe, current: float, firing: Firing, span: float, rising: bool
) -> tuple[float, Firing, bool]:
    """Continue a cell's tonic firing, and any tonic firing that takes over from it, to its end.

    Returns the last current and firing, and whether the cell is known to be silent beyond.
    """
    model = probe.model
    orbit = simple_orbit(model, current, firing, span, rising) if not resets(model) else None
    for _ in range(4):
        if orbit is None or (found := stable_limit(orbit)) is None:
            break
        end, last = found
        if rising and (named := stable_end(last)):  # a block is asked for once, and can be exact
            end = named.parameter
        trial = end + _RESOLUTION * max(span, last.field.unit / 10) * (1 if rising else -1)
        if (beyond := probe(trial, last.state)).fires:
            beyond = FiringProbe(model, precision=1e-4)(trial, beyond.state)
        orbit = simple_orbit(model, trial, beyond, span, rising)
        # Just past its end a run lingers where the cycle was, and can seem to repeat itself.
        alike = len(beyond.intervals) == 1 and abs(beyond.intervals[0] / last.period - 1) < 0.1
        if not beyond.fires or (orbit is None and alike):
            return end, Firing("tonic", np.array([last.period]), last.state, True), True
        current, firing = trial, beyond
    return current, firing, False


def falling_limit(
    probe: FiringProbe,
    onset: Bifurcation | None,
    first: float,
    step: float,
    firing: Firing,
    span: float,
) -> tuple[float, Firing]:
    """Return where firing ends as the current falls, given the `firing` a `step` above `first`."""
    resolution, known = _RESOLUTION * span, False
    kind = onset.name if onset else None
    if kind in (None, "subcritical Hopf"):  # the cycle goes on below such a point
        current, last, known = cycle_limit(probe, first + step, firing, span, rising=False)
        if known and (onset is None or current < first):
            return current, last
    start = firing
    if kind == "fold" and step > 0.03 * span:  # from far above, a run could miss the cycle
        nearer = probe(first + resolution, firing.state)
        start = nearer if nearer.fires else firing
    last = probe(current := first - resolution, start.state)
    if beside := kind == "fold" and not last.fires:
        last = probe.of_spikes(start.counted)(current := first - _BESIDE_A_FOLD * span, start.state)
    if not last.fires:
        return first, firing
    if kind in ("fold", "supercritical Hopf") or known:
        end, last, known = cycle_limit(probe, current, last, span, rising=False)
        if known:
            return min(end, current), last
        current = end
    if beside and probe.slow:  # the end is bracketed already, and each silence takes long to tell
        return current, last
    return lowest_firing(probe, current, last, 8 * resolution, resolution)
