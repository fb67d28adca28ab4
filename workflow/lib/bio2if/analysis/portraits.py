"""Phase portraits in the (V, V_s) plane, and how they change along V_us."""

import math
from dataclasses import dataclass

import numpy as np

from bio2if.analysis.bifurcations import Bifurcation, onset
from bio2if.analysis.cycles import reset_state
from bio2if.analysis.ends import CycleEnd
from bio2if.analysis.firing import steady_firing
from bio2if.analysis.simulated_ends import bisect_cycle_end
from bio2if.reduction.neuron import Neuron
from bio2if.units import Array

VoltageRange = tuple[float, float]
"""The lowest and the highest value of a voltage, in mV."""

_V_US_POINTS = 13  # across the range of V_us, on which the ends of rest and spiking are bracketed
_V_US_TOLERANCE = 1e-6  # mV, for the end of rest
_SAME_V_US = 1e-2  # mV; if spiking ends this close to where rest begins, the two are one SNIC


def nullclines(
    neuron: Neuron, current: float, V: VoltageRange, V_s: VoltageRange, points: int = 241
) -> list[Array]:
    """Return the branches of the V-nullcline, I_ion(V, V_s) = current.

    The V_s-nullcline is always the diagonal.

    Parameters
    ----------
    neuron
        A reduced neuron with two timescales; `fast_subsystem` gives one from more.
    current
        The constant applied current, in µA/cm².
    V, V_s
        The lowest and the highest value of each, in mV.
    points
        The number of grid points along each of them.

    Returns
    -------
    list of numpy.ndarray
        Each branch as rows (V, V_s), in mV.

    Examples
    --------
    >>> import bio2if
    >>> cell = bio2if.load("connor_stevens")
    >>> neuron = bio2if.identify(cell, tau=(0.022, 6.7), C=0.58, V_max=-40, V_s_reset=-25)
    >>> len(nullclines(neuron, 0.0, V=(-80, -40), V_s=(-80, -20)))
    2
    """
    from contourpy import contour_generator

    V_grid = np.linspace(*V, points)
    V_s_grid = np.linspace(*V_s, points)
    I_ion = neuron.I_ion(V_grid, V_s_grid[:, None])
    return [np.asarray(line) for line in contour_generator(V_grid, V_s_grid, I_ion).lines(current)]


@dataclass(frozen=True)
class FastSlow:
    """The bifurcations of the fast subsystem in V_us; None and NaN where there is none.

    Below `V_us_rest` there is no rest, and above `cycle.parameter` no spiking. In between the two
    coexist.
    """

    rest: Bifurcation | None
    V_us_rest: float
    cycle: CycleEnd | None


def fast_slow(neuron: Neuron, current: float, V_us: VoltageRange) -> FastSlow:
    """Find where rest and spiking end as V_us, taken as a parameter, crosses a range.

    Parameters
    ----------
    neuron
        A reduced neuron with three or more timescales, whose filters are linear.
    current
        The constant applied current, in µA/cm².
    V_us
        The lowest and the highest value, in mV.

    Returns
    -------
    FastSlow
        The bifurcation in which `rest` ends, at `V_us_rest`, and how the `cycle` does, at
        `cycle.parameter`; both in mV.

    Examples
    --------
    >>> import bio2if
    >>> neuron = bio2if.identify(
    ...     bio2if.load("drion2018"), (0.89, 4.3, 278), C=0.82, V_max=-45, V_s_reset=7.5
    ... )
    >>> ends = fast_slow(neuron, -1.6, V_us=(-78, -60))
    >>> ends.rest.kind, ends.cycle.kind
    ('fold', 'homoclinic')
    """
    scan = np.linspace(*V_us, _V_US_POINTS)
    V_us_rest = _end_of_rest(neuron, current, scan)
    rest = None if math.isnan(V_us_rest) else onset(neuron.fast_subsystem(V_us_rest))
    cycle = _end_of_spiking(neuron, current, scan)
    if cycle is not None and abs(cycle.parameter - V_us_rest) < _SAME_V_US:
        cycle = CycleEnd("SNIC", V_us_rest, math.inf)
    return FastSlow(rest, V_us_rest, cycle)


def _end_of_rest(neuron: Neuron, current: float, scan: Array) -> float:
    """Return the lowest V_us at which the fast subsystem's onset rises past `current`, or NaN."""
    from scipy.optimize import brentq

    def onset_above_current(V_us: float) -> float:
        point = onset(neuron.fast_subsystem(V_us))
        return math.nan if point is None else point.current - current

    margins = np.array([onset_above_current(V_us) for V_us in scan])
    crossings = np.flatnonzero((margins[:-1] < 0) & (margins[1:] >= 0))
    if not len(crossings):
        return math.nan
    first = crossings[0]
    return brentq(onset_above_current, scan[first], scan[first + 1], xtol=_V_US_TOLERANCE)


def _end_of_spiking(neuron: Neuron, current: float, scan: Array) -> CycleEnd | None:
    """Return the highest V_us at which the fast subsystem stops spiking, and how it does."""
    is_spiking = np.array([_keeps_spiking(neuron.fast_subsystem(V_us), current) for V_us in scan])
    stops = np.flatnonzero(is_spiking[:-1] & ~is_spiking[1:])
    if not len(stops):
        return None
    last = stops[-1]
    return bisect_cycle_end(
        lambda V_us: (neuron.fast_subsystem(V_us), current),
        firing_at=scan[last],
        silent_at=scan[last + 1],
        state=reset_state(neuron.fast_subsystem(scan[last])),
    )


def _keeps_spiking(subsystem: Neuron, current: float) -> bool:
    return steady_firing(subsystem, current, reset_state(subsystem)).spiking
