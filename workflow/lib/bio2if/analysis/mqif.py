"""The transcritical singularity, and the Multi-Quadratic Integrate-and-Fire model around it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bio2if import units
from bio2if.analysis.bifurcations import onset
from bio2if.errors import InputError, ReductionError
from bio2if.reduction.base import Neuron
from bio2if.reduction.formula_neuron import FormulaNeuron
from bio2if.reduction.structure import Structure
from bio2if.units import Array

_STEP = 0.02  # mV, for finite differences
_LOWEST = -100.0  # mV, where the search ends
_BEYOND = 15.0  # mV; the paper's fit may lower V_max by as much


class NoTranscriticalPoint(ReductionError):
    """I_ion(V, V_s) has no saddle point below V_max, or just above it."""


@dataclass(frozen=True)
class Transcritical:
    """A saddle point of I_ion(V, V_s), where two branches of the V-nullcline cross."""

    V0: float
    Vs0: float
    current: float
    hessian: Array

    @property
    def taylor(self) -> tuple[float, float]:
        """(g_f, g_s) as Taylor coefficients. The paper takes twice these: the diagonal."""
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
    parameters = {f"g_{k}": value for k, value in enumerate(g)}
    parameters |= {f"V0_{k}": value for k, value in enumerate(V0)} | {"I_0": offset}
    return FormulaNeuron(structure, " + ".join(["I_0", *terms]), parameters, V0[0] - 1.0, "MQIF")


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
    return mqif(neuron.structure, point.taylor, (point.V0, point.Vs0), point.current)


def _local(neuron: Neuron, at: Array) -> tuple[Array, Array]:
    """Return the gradient and the Hessian of I_ion."""
    shifts = _STEP * np.array([-1.0, 0.0, 1.0])
    f = neuron.I_ion(at[0] + shifts[:, None], at[1] + shifts)
    gradient = np.array([f[2, 1] - f[0, 1], f[1, 2] - f[1, 0]]) / (2 * _STEP)
    mixed = (f[2, 2] - f[2, 0] - f[0, 2] + f[0, 0]) / 4
    diagonal = f[2, 1] - 2 * f[1, 1] + f[0, 1], f[1, 2] - 2 * f[1, 1] + f[1, 0]
    return gradient, np.array([[diagonal[0], mixed], [mixed, diagonal[1]]]) / _STEP**2


def _stationary(neuron: Neuron, at: Array) -> Array:
    """Go toward a zero of I_ion's gradient by Newton's steps, each of a few mV at most."""
    for _ in range(40):
        gradient, hessian = map(np.nan_to_num, _local(neuron, at))
        step = np.linalg.lstsq(hessian, gradient)[0]
        size = np.abs(step).max()
        at = at - step * min(1.0, 3.0 / max(size, 1e-300))
        if size < 1e-7:
            break
    return at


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
    for top in (neuron.structure.V_max, neuron.structure.V_max + _BEYOND):
        if (point := _saddle_below(neuron, top)) is not None:
            return point
    raise NoTranscriticalPoint(
        f"no transcritical point: I_ion has no saddle between {_LOWEST:g} and {top:.0f} mV"
    )


def _saddle_below(neuron: Neuron, top: float) -> Transcritical | None:
    V, V_s = np.linspace(_LOWEST, top, 61), np.linspace(_LOWEST, top + 20, 81)
    turning = np.ones((len(V) - 1, len(V_s) - 1), dtype=bool)
    for slope in np.gradient(neuron.I_ion(V[:, None], V_s)):
        corners = np.lib.stride_tricks.sliding_window_view(slope, (2, 2))
        turning &= (corners.min(axis=(2, 3)) <= 0) & (corners.max(axis=(2, 3)) >= 0)
    starts = sorted(([V[i], V_s[j]] for i, j in np.argwhere(turning)), key=np.ptp)
    for start in starts[:40]:
        V0, Vs0 = at = _stationary(neuron, np.array(start))
        gradient, hessian = _local(neuron, at)
        inside = _LOWEST <= V0 <= top and _LOWEST <= Vs0 <= V_s[-1]
        saddle = inside and hessian[0, 0] < 0 and np.linalg.det(hessian) < 0
        if saddle and np.abs(np.linalg.solve(hessian, gradient)).max() < 1e-3:
            return Transcritical(float(V0), float(Vs0), float(neuron.I_ion(V0, Vs0)), hessian)
    return None


def singularity_entries(neuron: Neuron) -> tuple[dict[str, tuple[float, str]], str, float]:
    """Return the transcritical point and MQIF coefficients with their units, NaN if there is none.

    Also returns "ok" or the reason, and the voltage at which V_us is fixed: that of the onset.
    """
    point = onset(neuron)
    holding = neuron.structure.V_max - 20.0 if point is None else point.V
    try:
        found, status = transcritical_point(neuron.fast_subsystem(holding)), "ok"
    except NoTranscriticalPoint as error:
        found, status = Transcritical(np.nan, np.nan, np.nan, np.full((2, 2), np.nan)), str(error)
    curvature = f"{units.CONDUCTANCE}/{units.VOLTAGE}"
    entries = {
        "V0": (found.V0, units.VOLTAGE),
        "Vs0": (found.Vs0, units.VOLTAGE),
        "I0": (found.current, units.CURRENT),
        "mqif_g_f": (found.taylor[0], curvature),
        "mqif_g_s": (found.taylor[1], curvature),
        "mqif_g_f_paper": (float(found.hessian[0, 0]), curvature),
        "mqif_g_s_paper": (float(found.hessian[1, 1]), curvature),
        "hessian_mixed": (float(found.hessian[0, 1]), curvature),
    }
    return entries, status, holding


def mqif_types() -> dict[float, FormulaNeuron]:
    """Return MQIF neurons with V_s⁰ below, at and above V⁰, by that difference.

    The paper's Figure 14 is a sketch without numbers, so these are the project's own.
    """
    structure = Structure(1.0, (0.1, 10.0), -25.0, -40.0, (0.0,), (-33.0,))
    return {
        shift: mqif(structure, (-1.0, 0.5), (-40.0, -40.0 + shift)) for shift in (-2.0, 0.0, 2.0)
    }
