"""The transcritical singularity, and the Multi-Quadratic Integrate-and-Fire model around it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bio2if import units
from bio2if.analysis.bifurcations import onset
from bio2if.errors import InputError, ReductionError
from bio2if.reduction.formula_neuron import FormulaNeuron
from bio2if.reduction.neuron import Neuron
from bio2if.reduction.structure import Structure
from bio2if.units import Array

# Where a saddle of I_ion is looked for.
_LOWEST_V = -100.0  # mV
_BEYOND_V_MAX = 15.0  # mV, in a second search; the paper's fit may lower V_max by as much
_V_S_BEYOND_V = 20.0  # mV by which V_s may lie above the highest V
_GRID_POINTS_V = 61  # about one a mV
_GRID_POINTS_V_S = 81
_MAX_STARTS = 40  # cells of that grid, from which Newton's method is tried

_DIFFERENCE_STEP = 0.02  # mV, for central differences
_MAX_NEWTON_STEPS = 40
_LONGEST_NEWTON_STEP = 3.0  # mV
_CONVERGED = 1e-7  # mV; Newton's method stops after so short a step
_AT_THE_SADDLE = 1e-3  # mV; its result counts if one more step would be shorter

_HOLDING_BELOW_V_MAX = 20.0  # mV; where V_us is fixed in a neuron without an onset


class NoTranscriticalPoint(ReductionError):
    """I_ion(V, V_s) has no saddle point below V_max, or just above it."""


@dataclass(frozen=True)
class Transcritical:
    """A saddle point of I_ion(V, V_s), where two branches of the V-nullcline cross.

    Attributes
    ----------
    V0, Vs0
        Its V and V_s, in mV.
    current
        I_ion there, in µA/cm².
    hessian
        The second derivatives of I_ion there, in mS/cm²/mV.
    """

    V0: float
    Vs0: float
    current: float
    hessian: Array

    @property
    def taylor(self) -> tuple[float, float]:
        """(g_f, g_s) as Taylor coefficients: half the Hessian's diagonal. The paper's are whole."""
        return float(self.hessian[0, 0] / 2), float(self.hessian[1, 1] / 2)


def mqif(
    structure: Structure, g: Sequence[float], V0: Sequence[float], offset: float = 0.0
) -> FormulaNeuron:
    """Return the MQIF of equation 26, ``I_ion = offset + sum of g[k] (V_k - V0[k])²``.

    I_ion is outward, so the regenerative fast coefficient g[0] is negative.
    """
    if not len(g) == len(V0) == structure.timescales:
        raise InputError(f"g and V0 each take {structure.timescales} values, one a timescale")
    terms = [f"g_{k} * ({name} - V0_{k})^2" for k, name in enumerate(structure.voltages)]
    formula = " + ".join(["I_0", *terms])
    parameters = {f"g_{k}": value for k, value in enumerate(g)}
    parameters |= {f"V0_{k}": value for k, value in enumerate(V0)}
    parameters["I_0"] = offset
    initial_V = V0[0] - 1.0
    return FormulaNeuron(structure, formula, parameters, initial_V, "MQIF")


def mqif_types() -> dict[float, FormulaNeuron]:
    """Return MQIF neurons with V_s⁰ below, at and above V⁰, by that difference in mV.

    The paper's Figure 14 is a sketch without numbers, so these are the project's own.
    """
    structure = Structure(
        C=1.0,
        tau=(0.1, 10.0),
        V_max=-25.0,
        V_r=-40.0,
        reset_retention=(0.0,),
        reset_offset=(-33.0,),
    )
    return {
        difference: mqif(structure, g=(-1.0, 0.5), V0=(-40.0, -40.0 + difference))
        for difference in (-2.0, 0.0, 2.0)
    }


def local_mqif(neuron: Neuron, point: Transcritical) -> FormulaNeuron:
    """Return the MQIF with a two-timescale neuron's structure, from its Taylor coefficients.

    The mixed term of the Hessian is dropped, as the MQIF has none.

    Parameters
    ----------
    neuron
        A reduced neuron with two timescales; `fast_subsystem` gives one from more.
    point
        Its `transcritical_point`.

    Returns
    -------
    FormulaNeuron
        A neuron with ``I_ion = I_0 + g_0 (V - V0_0)² + g_1 (V_s - V0_1)²``.

    Examples
    --------
    >>> import bio2if
    >>> cell = bio2if.load("connor_stevens")
    >>> neuron = bio2if.identify(cell, tau=(0.022, 6.7), C=0.58, V_max=-40, V_s_reset=-25)
    >>> local = local_mqif(neuron, transcritical_point(neuron))
    >>> round(local.parameters["g_0"], 2), round(local.parameters["g_1"], 2)
    (-0.09, 0.15)
    """
    return mqif(neuron.structure, g=point.taylor, V0=(point.V0, point.Vs0), offset=point.current)


def transcritical_point(neuron: Neuron) -> Transcritical:
    """Solve equation 27: both slopes of a two-timescale I_ion vanish, with det Hessian < 0.

    Of several such points that curve downward in V, the one nearest the V_s-nullcline is taken.
    I_ion goes on past V_max, so where that cuts the point off, it is looked for a little higher.

    Parameters
    ----------
    neuron
        A reduced neuron with two timescales; `fast_subsystem` gives one from more.

    Returns
    -------
    Transcritical
        `V0` and `Vs0` in mV, I_ion there as `current` in µA/cm², and its `hessian` in mS/cm²/mV.

    Raises
    ------
    NoTranscriticalPoint
        If there is none. It is a `ReductionError`.

    Examples
    --------
    >>> import bio2if
    >>> cell = bio2if.load("connor_stevens")
    >>> neuron = bio2if.identify(cell, tau=(0.022, 6.7), C=0.58, V_max=-40, V_s_reset=-25)
    >>> point = transcritical_point(neuron)
    >>> round(point.V0, 1), round(point.Vs0, 1)
    (-48.9, -49.0)
    """
    V_max = neuron.structure.V_max
    for highest_V in (V_max, V_max + _BEYOND_V_MAX):
        point = _saddle_below(neuron, highest_V)
        if point is not None:
            return point
    raise NoTranscriticalPoint(
        f"no transcritical point: I_ion has no saddle between {_LOWEST_V:g} and {highest_V:.0f} mV"
    )


def singularity_entries(neuron: Neuron) -> tuple[dict[str, tuple[float, str]], str, float]:
    """Return a neuron's transcritical point and MQIF coefficients, for a table.

    Returns
    -------
    entries
        Each value with its unit, by name. The values are NaN if there is no such point.
    status
        "ok", or why there is none.
    holding
        The voltage at which V_us was fixed: that of the onset.
    """
    end_of_rest = onset(neuron)
    if end_of_rest is None:
        holding = neuron.structure.V_max - _HOLDING_BELOW_V_MAX
    else:
        holding = end_of_rest.V
    try:
        point = transcritical_point(neuron.fast_subsystem(holding))
        status = "ok"
    except NoTranscriticalPoint as error:
        point = Transcritical(np.nan, np.nan, np.nan, np.full((2, 2), np.nan))
        status = str(error)
    g_f, g_s = point.taylor
    curvature_unit = f"{units.CONDUCTANCE}/{units.VOLTAGE}"
    entries = {
        "V0": (point.V0, units.VOLTAGE),
        "Vs0": (point.Vs0, units.VOLTAGE),
        "I0": (point.current, units.CURRENT),
        "mqif_g_f": (g_f, curvature_unit),
        "mqif_g_s": (g_s, curvature_unit),
        "mqif_g_f_paper": (float(point.hessian[0, 0]), curvature_unit),
        "mqif_g_s_paper": (float(point.hessian[1, 1]), curvature_unit),
        "hessian_mixed": (float(point.hessian[0, 1]), curvature_unit),
    }
    return entries, status, holding


def _saddle_below(neuron: Neuron, highest_V: float) -> Transcritical | None:
    """Return the saddle of I_ion nearest to V = V_s, of those that curve downward in V."""
    highest_V_s = highest_V + _V_S_BEYOND_V
    V = np.linspace(_LOWEST_V, highest_V, _GRID_POINTS_V)
    V_s = np.linspace(_LOWEST_V, highest_V_s, _GRID_POINTS_V_S)
    # Start in the cells of the grid over which both slopes of I_ion change sign.
    both_change_sign = np.ones((len(V) - 1, len(V_s) - 1), dtype=bool)
    for slope in np.gradient(neuron.I_ion(V[:, None], V_s)):
        corners = np.lib.stride_tricks.sliding_window_view(slope, (2, 2))
        both_change_sign &= (corners.min(axis=(2, 3)) <= 0) & (corners.max(axis=(2, 3)) >= 0)
    starts = [np.array([V[i], V_s[j]]) for i, j in np.argwhere(both_change_sign)]
    starts.sort(key=lambda start: abs(start[0] - start[1]))

    for start in starts[:_MAX_STARTS]:
        point = _toward_stationary_point(neuron, start)
        V0, Vs0 = point
        if not (_LOWEST_V <= V0 <= highest_V and _LOWEST_V <= Vs0 <= highest_V_s):
            continue
        gradient, hessian = _gradient_and_hessian(neuron, point)
        is_saddle = hessian[0, 0] < 0 and np.linalg.det(hessian) < 0
        if is_saddle and np.abs(np.linalg.solve(hessian, gradient)).max() < _AT_THE_SADDLE:
            return Transcritical(float(V0), float(Vs0), float(neuron.I_ion(V0, Vs0)), hessian)
    return None


def _toward_stationary_point(neuron: Neuron, point: Array) -> Array:
    """Return where Newton's method for a zero of I_ion's gradient ends, from a point (V, V_s)."""
    for _ in range(_MAX_NEWTON_STEPS):
        gradient, hessian = _gradient_and_hessian(neuron, point)
        step = np.linalg.lstsq(np.nan_to_num(hessian), np.nan_to_num(gradient))[0]
        length = np.abs(step).max()
        point = point - step * min(1.0, _LONGEST_NEWTON_STEP / max(length, 1e-300))
        if length < _CONVERGED:
            break
    return point


def _gradient_and_hessian(neuron: Neuron, point: Array) -> tuple[Array, Array]:
    """Return the first and second derivatives of I_ion at (V, V_s), from a 3 × 3 grid around it."""
    h = _DIFFERENCE_STEP
    shifts = h * np.array([-1.0, 0.0, 1.0])
    I = neuron.I_ion(point[0] + shifts[:, None], point[1] + shifts)
    gradient = np.array([I[2, 1] - I[0, 1], I[1, 2] - I[1, 0]]) / (2 * h)
    twice_in_V = I[2, 1] - 2 * I[1, 1] + I[0, 1]
    twice_in_V_s = I[1, 2] - 2 * I[1, 1] + I[1, 0]
    mixed = (I[2, 2] - I[2, 0] - I[0, 2] + I[0, 0]) / 4
    hessian = np.array([[twice_in_V, mixed], [mixed, twice_in_V_s]]) / h**2
    return gradient, hessian
