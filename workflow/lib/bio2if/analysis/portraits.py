"""Phase portraits in the (V, V_s) plane, and their family along V_us."""

import math
from dataclasses import dataclass

import numpy as np

from bio2if.analysis.bifurcations import Bifurcation, onset
from bio2if.analysis.cycles import CycleEnd, cycle_end, reset_state
from bio2if.analysis.firing import steady_firing
from bio2if.reduction.base import Neuron
from bio2if.units import Array

Range = tuple[float, float]


def nullclines(
    neuron: Neuron, current: float, V: Range, V_s: Range, points: int = 241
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

    x, y = np.linspace(*V, points), np.linspace(*V_s, points)
    lines = contour_generator(x, y, neuron.I_ion(x, y[:, None])).lines(current)
    return [np.asarray(line) for line in lines]


@dataclass(frozen=True)
class FastSlow:
    """The bifurcations of the fast subsystem in V_us; None and NaN where there is none.

    Below `V_us_rest` there is no rest, and above `cycle.parameter` no spiking. In between the two
    coexist.
    """

    rest: Bifurcation | None
    V_us_rest: float
    cycle: CycleEnd | None


def fast_slow(neuron: Neuron, current: float, V_us: Range) -> FastSlow:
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
    >>> found = fast_slow(neuron, -1.6, V_us=(-78, -60))
    >>> found.rest.kind, found.cycle.kind
    ('fold', 'homoclinic')
    """
    from scipy.optimize import brentq

    def margin(value: float) -> float:
        point = onset(neuron.fast_subsystem(value))
        return math.nan if point is None else point.current - current

    def fires(value: float) -> bool:
        fast = neuron.fast_subsystem(value)
        return steady_firing(fast, current, reset_state(fast)).spiking

    scan = np.linspace(*V_us, 13)
    rest, V_us_rest, cycle = None, math.nan, None
    margins = np.array([margin(value) for value in scan])
    for k in np.flatnonzero((margins[:-1] < 0) & (margins[1:] >= 0))[:1]:
        V_us_rest = brentq(margin, scan[k], scan[k + 1], xtol=1e-6)
        rest = onset(neuron.fast_subsystem(V_us_rest))
    firing = np.array([fires(value) for value in scan])
    for k in np.flatnonzero(firing[:-1] & ~firing[1:])[-1:]:
        start = reset_state(neuron.fast_subsystem(scan[k]))
        cycle = cycle_end(
            lambda v: (neuron.fast_subsystem(v), current), scan[k], scan[k + 1], start
        )
        if abs(cycle.parameter - V_us_rest) < 1e-2:
            cycle = CycleEnd("SNIC", V_us_rest, math.inf)
    return FastSlow(rest, V_us_rest, cycle)
