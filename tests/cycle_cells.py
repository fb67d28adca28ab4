"""Cells with known bifurcations, and the same equations for SciPy, written out without bio2if."""

import tempfile
import warnings
from functools import cache
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

from bio2if.analysis.excitability import excitability
from support import ROOT, written

HH = ("hh_modern", "-54.387", "-54.4")
FROM_REST = ("-54.4", "10.6", '"V + 65"', "V", "reversal: 50", "reversal: 115", "-77", "-12")
SLOW_H = ("0.07*exp(-u/20), beta: 1/", "0.07/3*exp(-u/20), beta: 1/3/")
PERSISTENT = "{conductance: 0.25, reversal: 50, gates: {p: {steady_state: 1/(1+exp(-(V+50)/2))}}}"
# The file and its changes, then parameters. Morris-Lecar's sets are those of Rinzel and Ermentrout.
CELLS = {
    "hh": (HH, {}),
    "hh_from_rest": ((*HH, *FROM_REST), {}),
    "hh_mixed_mode": ((*HH, *SLOW_H), {}),
    "ml_hopf": (("ml_snic",), {"g_Ca": 4.4, "V3": 2, "V4": 30, "phi": 0.04}),
    "ml_snic": (("ml_snic",), {}),
    "ml_homoclinic": (("ml_snic",), {"phi": 0.23}),
    "ml_plateau": (("ml_snic",), {"phi": 0.25}),
    "ml_second_rest": (("ml_snic", "  L:", f"  P: {PERSISTENT}\n  L:"), {}),
    "ml_ringing": (("ml_snic",), {"g_Ca": 4.155, "V3": 3.408, "V4": 22.025, "phi": 0.235}),
}


@cache
def cell(name, threshold=None):
    if threshold is not None:
        return cell(name).model_copy(update={"spike_threshold": threshold})
    (file, *changes), parameters = CELLS.get(name, ((name,), {}))
    text = (ROOT / f"tests/cells/{file}.yaml").read_text(encoding="utf-8")
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        return written(Path(folder), text, *changes, parameters=parameters)


@cache
def analysed(name, threshold=None):
    return cell(name, threshold), excitability(cell(name, threshold))


def morris_lecar(current, g_Ca=4, V3=12, V4=17.4, phi=0.067, g_P=0):
    def field(_time, state):
        V, w = state
        inward = g_Ca * (1 + np.tanh((V + 1.2) / 18)) / 2 * (V - 120)
        inward += g_P * (V - 50) / (1 + np.exp(-(V + 50) / 2))
        steady = (1 + np.tanh((V - V3) / V4)) / 2
        return [
            (current - inward - 8 * w * (V + 84) - 2 * (V + 60)) / 20,
            phi * np.cosh((V - V3) / (2 * V4)) * (steady - w),
        ]

    return field


def sodium_potassium(current):
    def field(_time, state):
        V, n = state
        sodium = 20 * (V - 60) / (1 + np.exp((-20 - V) / 15))
        steady = 1 / (1 + np.exp((-45 - V) / 5))
        return [current - sodium - 10 * n * (V + 90) - 8 * (V + 78), steady - n]

    return field


def last_cycle(field, state, duration):
    """Return the period, the trough and the peak that SciPy ends on; time may run backward."""
    turning = lambda time, state: field(time, state)[0]  # noqa: E731
    run = solve_ivp(field, (0, duration), state, "LSODA", events=turning, rtol=1e-9, atol=1e-11)
    times, V = run.t_events[0], run.y_events[0].reshape(-1, len(state))[-2:, 0]
    if len(times) < 3 or np.ptp(V) < 0.1 or abs(times[-1]) < 0.7 * abs(duration):
        return None
    return abs(times[-1] - times[-3]), V.min(), V.max()
