"""The current under which the paper's test data are simulated, found from the cell."""

from typing import Any

import numpy as np

from bio2if.analysis.firing import Firing, FiringProbe
from bio2if.errors import ReductionError
from bio2if.methods.paper.bounds import cell_time_constants
from bio2if.targets.cell import CellTarget

_LONGEST_TAU = 400.0  # ms; a slower process does not lengthen the test data any further
_SHORTEST_TRANSIENT = 50.0  # ms
# The ms that are fitted.
_RAMP_LENGTH_LIMITS = (500.0, 2500.0)
_SHORTEST_BURSTING_LENGTH = 1500.0
_LONGEST_BURSTING_LENGTH = 5000.0


def suited_protocol(target: CellTarget) -> tuple[dict[str, Any], float]:
    """Return the paper's kind of current for any cell, as a config's `data`, and its transient.

    That is a ramp that falls through the operating range to where firing has ended, or for a
    burster a step from the top of that range down into its bursts. It lasts long enough for the
    slowest state that acts on V.
    """
    excitability = target.excitability
    lowest_current = target.operating_range.start
    span = target.operating_range.span
    start = lowest_current + span

    slowest_tau = _slowest_tau(target)
    spike_interval = firing_at(target, start).intervals.mean()
    transient = round(max(_SHORTEST_TRANSIENT, 3 * slowest_tau))
    length = round(np.clip(max(20 * slowest_tau, 30 * spike_interval), *_RAMP_LENGTH_LIMITS))

    if excitability.firing.pattern == "bursting":
        shortest = min(length, _SHORTEST_BURSTING_LENGTH)
        period = excitability.firing.bursts.period
        length = round(np.clip(1.5 * period, shortest, _LONGEST_BURSTING_LENGTH))
        kind = "step"
        stop = lowest_current + 0.025 * span
        change_time = transient + length // 7
    else:
        # An operating range that was given may lie far above the onset.
        if lowest_current <= excitability.first_current:
            lowest_current = excitability.lowest_current
        kind = "ramp"
        stop = lowest_current - 0.05 * span
        change_time = transient

    protocol = {
        "kind": kind,
        "start": float(f"{start:.6g}"),
        "stop": float(f"{stop:.6g}"),
        "at": change_time,
        "duration": transient + length,
    }
    return protocol, transient


def _slowest_tau(target: CellTarget) -> float:
    """Return the slowest time constant in ms, up to just above the onset of a spike."""
    onset = target.excitability.onset
    V_max = target.cell.voltage_shift - 50.0 if onset is None else onset.V + 5.0
    return min(np.nanmax(cell_time_constants(target.cell, V_max), initial=1.0), _LONGEST_TAU)


def firing_at(target: CellTarget, current: float) -> Firing:
    """Return the cell's steady firing at a current, or near its onset if it has none there."""
    near_onset = target.excitability.firing
    if not near_onset.fires:
        raise ReductionError(
            f"{target.cell.name} fires only phasically, and the paper's fit needs steady firing; "
            "use the refined method"
        )
    firing = FiringProbe(target.cell)(current, near_onset.state)
    return firing if firing.fires else near_onset
