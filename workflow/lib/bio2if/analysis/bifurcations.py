"""Fold and Hopf bifurcations of the equilibria, and the one at which a rising current ends rest."""

import math
from dataclasses import dataclass
from functools import cache, partial
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bio2if.analysis.equilibria import (
    Equilibrium,
    eigenvalues,
    equilibria,
    find_roots,
    folds,
    voltage_scan,
    with_voltage_raised,
)
from bio2if.analysis.firing import FiringProbe
from bio2if.analysis.lyapunov import ComplexArray, lyapunov_coefficient
from bio2if.simulation.system import Model, resets, steady_current, steady_state
from bio2if.units import Array

# These three are sizes of (a + b) / (|a| + |b|), for two eigenvalues a and b.
_MAYBE_HOPF = 0.2  # below this on the coarse scan, the voltages nearby are scanned finely
_AT_HOPF = 1e-3  # a change of sign at which it is larger is a jump, and no root
_OPPOSITE_SIGNS = 0.9  # it is 1 for two real eigenvalues of the same sign
_COARSE_STRIDE = 4  # the coarse scan for Hopf points has every fourth voltage

_JUST_PAST = 0.002  # µA/cm² beyond the end of a rest, where a run shows what follows it
_START_OFFSET = 1.0  # mV above the end of that rest, at most, where the run starts


@dataclass(frozen=True)
class Bifurcation:
    """A point at which the equilibria change: its `current` in µA/cm², and its `V` in mV.

    The kind "threshold" is a neuron's stable equilibrium reaching V_max. `lyapunov` is the first
    Lyapunov coefficient of a Hopf point, and is positive if that is subcritical.
    """

    kind: Literal["fold", "Hopf", "threshold"]
    current: float
    V: float
    lyapunov: float = float("nan")

    @property
    def name(self) -> str:
        """The kind, with a Hopf point's criticality."""
        if self.kind != "Hopf":
            return self.kind
        return "subcritical Hopf" if self.lyapunov > 0 else "supercritical Hopf"

    def period(self, model: Model) -> float:
        """Return the period in ms with which a cycle begins at a Hopf point."""
        values = eigenvalues(model, self.V)
        critical = min(values[values.imag > 0], key=lambda value: abs(value.real))
        return 2 * math.pi / critical.imag


class RestRange(NamedTuple):
    """An unbroken range of stable equilibria, and the bifurcation that is its upper `end`.

    A cell's highest range may have no end: it goes on beyond the voltages that are scanned.
    """

    low_V: float
    high_V: float
    low_current: float
    high_current: float
    end: Bifurcation | None

    def has_current(self, current: float) -> bool:
        """Tell whether one of its equilibria is at this current."""
        return self.low_current <= current < self.high_current

    def has_voltage(self, V: float) -> bool:
        """Tell whether one of its equilibria is at this voltage."""
        return self.low_V < V and (V < self.high_V or self.end is None)


def bifurcations(model: Model) -> list[Bifurcation]:
    """Return all fold and Hopf points, from low to high voltage.

    Parameters
    ----------
    model
        A cell or a reduced neuron.

    Returns
    -------
    list of Bifurcation
        Each has its `current` in µA/cm², `V` in mV, and a `name`: "fold", "subcritical Hopf" or
        "supercritical Hopf".

    Examples
    --------
    >>> import bio2if
    >>> cell = bio2if.load("connor_stevens", parameters={"g_A": 0})
    >>> [(point.name, round(point.current, 1)) for point in bifurcations(cell)]
    [('subcritical Hopf', -6.4), ('supercritical Hopf', 177.8)]
    """
    fold_voltages = folds(model)
    points = [Bifurcation("fold", float(steady_current(model, V)), V) for V in fold_voltages]
    for V in _hopf_voltages(model, fold_voltages):
        current = float(steady_current(model, V))
        points.append(Bifurcation("Hopf", current, V, lyapunov_coefficient(model, V)))
    return sorted(points, key=lambda point: point.V)


def onset(model: Model) -> Bifurcation | None:
    """Return where a rising current ends rest, passing over jumps from one rest to another.

    If those jumps never lead to a cycle, the result is the point of the first jump.

    Parameters
    ----------
    model
        A cell or a reduced neuron.

    Returns
    -------
    Bifurcation or None
        One of `bifurcations`, or "threshold" where a neuron's rest reaches V_max. None if rest is
        never lost.

    Examples
    --------
    >>> import bio2if
    >>> cell = bio2if.load("connor_stevens")
    >>> point = onset(cell)
    >>> point.name, round(point.current, 2), round(point.V, 1)
    ('fold', 8.11, -57.1)
    """
    rests = rest_ranges(model)
    ends_of_rest = [rest.end for rest in rests if rest.end]
    if not ends_of_rest:
        return None
    if len(ends_of_rest) == 1:
        return ends_of_rest[0]
    return onset_of_firing(model, rests) or ends_of_rest[0]


def resting_state(model: Model, current: float = 0.0) -> Equilibrium | None:
    """Return the stable equilibrium below the onset, if any; a depolarised plateau is no rest.

    Parameters
    ----------
    model
        A cell or a reduced neuron.
    current
        The constant applied current, in µA/cm².

    Returns
    -------
    Equilibrium or None
        Of the `equilibria` that are stable and lie below the onset, the one with the lowest V.

    Examples
    --------
    >>> import bio2if
    >>> cell = bio2if.load("connor_stevens")
    >>> round(resting_state(cell).V, 1), resting_state(cell, 20.0)
    (-68.0, None)
    """
    end_of_rest = onset(model)
    highest_V = math.inf if end_of_rest is None else end_of_rest.V
    for equilibrium in equilibria(model, current):
        if equilibrium.V <= highest_V and equilibrium.stable:
            return equilibrium
    return None


def rest_ranges(model: Model) -> list[RestRange]:
    """Return the ranges of stable equilibria, from low to high voltage."""
    points = bifurcations(model)
    scan = voltage_scan(model)
    lowest_current, highest_current = steady_current(model, scan[[0, -1]]).tolist()
    if resets(model):
        last_end = Bifurcation("threshold", highest_current, scan[-1])
    else:
        last_end = None
        highest_current = math.inf
    V = np.array([scan[0], *(point.V for point in points), scan[-1]])
    currents = [lowest_current, *(point.current for point in points), highest_current]
    midpoints = (V[:-1] + V[1:]) / 2
    stable = eigenvalues(model, midpoints).real.max(axis=-1) < 0
    return [
        RestRange(
            low_V=V[i],
            high_V=V[i + 1],
            low_current=currents[i],
            high_current=currents[i + 1],
            end=end,
        )
        for i, end in enumerate([*points, last_end])
        if stable[i]
    ]


def onset_of_firing(model: Model, rests: list[RestRange]) -> Bifurcation | None:
    """Return where a slowly rising current leaves the model's `rests` for a cycle, if it does.

    Where one rest ends and another exists, a run shows whether the model only jumps to that.
    """
    rest = rests[0] if rests else None
    while rest is not None and rest.end is not None:
        end = rest.end
        other_rests = [other for other in rests if other.has_current(end.current)]
        if not other_rests or end.kind == "threshold":
            return end
        rest = _rest_after(model, end, other_rests)
        if rest is None:
            return end
    return None


def _rest_after(model: Model, end: Bifurcation, other_rests: list[RestRange]) -> RestRange | None:
    """Return the rest to which the model jumps just past the `end` of another; None if it fires."""
    # The run stays short of the other rests' own ends, and starts short of their voltages.
    current_room = min(rest.high_current for rest in other_rests) - end.current
    current = end.current + min(_JUST_PAST, current_room / 2)
    voltage_room = min(
        min(abs(rest.low_V - end.V), abs(rest.high_V - end.V)) for rest in other_rests
    )
    offset = min(_START_OFFSET, voltage_room / 2)
    if end.kind == "fold":
        start = steady_state(model, end.V + offset)
    else:
        start = with_voltage_raised(steady_state(model, end.V), offset)
    settled = FiringProbe(model)(current, start)
    if settled.pattern != "silent":
        return None
    return next((rest for rest in other_rests if rest.has_voltage(settled.state[0])), None)


def _hopf_voltages(model: Model, fold_voltages: list[float]) -> list[float]:
    """Return the voltages at which a pair of complex eigenvalues crosses the imaginary axis."""
    candidates = find_roots(
        partial(_hopf_test, model),
        _hopf_scan(model, fold_voltages),
        is_wanted=lambda bracket: not _is_neutral_saddle(model, bracket),
    )
    voltages = []
    for V in candidates:
        sums, first_of_pair = _eigenvalue_pair_sums(model, np.array(V))
        pair = np.argmin(np.abs(sums))
        eigenvalue = first_of_pair[pair]
        if abs(sums[pair]) < _AT_HOPF and abs(eigenvalue.imag) > abs(eigenvalue.real):
            voltages.append(V)
    return voltages


def _hopf_scan(model: Model, fold_voltages: list[float]) -> Array:
    """Return the voltages on which to bracket Hopf points: fine where a coarse scan suggests one.

    The folds are among them, since near a Bogdanov-Takens point a Hopf point and a neutral saddle
    lie on either side of a fold, and their two changes of sign would cancel.
    """
    fine = voltage_scan(model)
    coarse = np.append(fine[:-1:_COARSE_STRIDE], fine[-1])
    test = _hopf_test(model, coarse)
    changes_sign = test[:-1] * test[1:] <= 0
    is_small = np.minimum(abs(test[:-1]), abs(test[1:])) < _MAYBE_HOPF
    refined = changes_sign | is_small  # for each interval of the coarse scan
    refined[np.searchsorted(coarse, fold_voltages) - 1] = True
    within_refined = fine[:-1][np.repeat(refined, _COARSE_STRIDE)[: len(fine) - 1]]
    interval_ends = np.concatenate([coarse[:-1][refined], coarse[1:][refined], fold_voltages])
    return np.union1d(within_refined, interval_ends)


def _hopf_test(model: Model, V: Array) -> Array:
    """Return a function of V that changes sign where two eigenvalues sum to 0.

    They do so at a Hopf point (±iω) and at a neutral saddle (±λ). The function has the sign of the
    product of all pairs' sums, and the size of the smallest, so that it cannot underflow.
    """
    sums, _ = _eigenvalue_pair_sums(model, V)
    sign_of_product = np.sign(np.cos(np.angle(sums).sum(axis=-1)))
    return sign_of_product * np.abs(sums).min(axis=-1, initial=1.0)


def _is_neutral_saddle(model: Model, V: Array) -> bool:
    """Tell whether the pair that sums to about 0 is real at each voltage, with opposite signs."""
    sums, first_of_pair = _eigenvalue_pair_sums(model, V)
    smallest = np.arange(len(V)), np.abs(sums).argmin(axis=-1)
    is_real = first_of_pair[smallest].imag == 0
    return bool(np.all(is_real & (np.abs(sums[smallest]) < _OPPOSITE_SIGNS)))


def _eigenvalue_pair_sums(model: Model, V: Array) -> tuple[ComplexArray, ComplexArray]:
    """Return ``(a + b) / (|a| + |b|)``, and a, for each pair a, b of eigenvalues at each V."""
    values = eigenvalues(model, V)
    first, second = _pair_indices(values.shape[-1])
    a = values[..., first]
    b = values[..., second]
    return (a + b) / (np.abs(a) + np.abs(b) + 1e-300), a


@cache
def _pair_indices(count: int) -> tuple[NDArray[np.intp], ...]:
    return np.triu_indices(count, k=1)
