"""The paper's two-timescale method on the Connor-Stevens cell, in NumPy and SciPy alone.

The numbers of equations are those of docs/method.md. Units: mV, ms, µA/cm², mS/cm², µF/cm².
"""

from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares
from scipy.signal import lfilter
from scipy.special import exprel

V_MAX = -40.0  # where spikes are cut, and where V is reset to
SAMPLE_INTERVAL = 0.01  # between samples of the test data


def kinetics(V: Any) -> tuple[Any, Any]:
    """Return the steady states and time constants of m, h, n, a and b (equation 7)."""
    exp = np.exp
    alpha = [3.8 / exprel(-(V + 29.7) / 10), 0.266 * exp(-(V + 48) / 20)]
    alpha += [0.19 / exprel(-(V + 45.7) / 10)]
    beta = [15.2 * exp(-(V + 54.7) / 18), 3.8 / (1 + exp(-(V + 18) / 10))]
    beta += [0.2375 * exp(-(V + 55.7) / 80)]
    a = (0.0761 * exp((V + 94.22) / 31.84) / (1 + exp((V + 1.17) / 28.93))) ** (1 / 3)
    b = (1 + exp((V + 53.3) / 14.54)) ** -4
    tau_a = 0.3632 + 1.158 / (1 + exp((V + 55.96) / 20.12))
    tau_b = 1.24 + 2.678 / (1 + exp((V + 50) / 16.027))
    total = np.add(alpha, beta)
    return np.array([*alpha / total, a, b]), np.array([*1 / total, tau_a, tau_b])


def cell_current(V: Any, gates: Any) -> Any:
    """Return the sum of the cell's currents."""
    m, h, n, a, b = gates
    potassium = 20 * n**4 * (V + 72) + 47.7 * a**3 * b * (V + 75)
    return 120 * m**3 * h * (V - 55) + potassium + 0.3 * (V + 17)


def I_ion(V: Any, V_s: Any, tau_f: float) -> Any:
    """Return the cell's current 3 tau_f after a clamp step from V_s to V (equations 9 and 10)."""
    before, _ = kinetics(V_s)
    after, tau = kinetics(V)
    return cell_current(V, before + (after - before) * (1 - np.exp(-3 * tau_f / tau)))


def ramp_data(start: float, stop: float, at: float, duration: float) -> tuple[Any, Any, Any]:
    """Return the time, I_app and V of the cell under a ramp that begins `at` that time."""

    def field(t: float, y: Any) -> list[float]:
        steady, tau = kinetics(y[0])
        I_app = np.interp(t, [at, duration], [start, stop])
        return [I_app - cell_current(y[0], y[1:]), *(steady - y[1:]) / tau]

    t = np.arange(0, duration, SAMPLE_INTERVAL)
    rest = [-65.0, *kinetics(-65.0)[0]]
    run = solve_ivp(field, (0, duration), rest, "LSODA", t, rtol=1e-7, atol=1e-9)
    return t, np.interp(t, [at, duration], [start, stop]), run.y[0]


def slow_voltage(V: Any, tau_s: float, V_s_reset: float) -> Any:
    """Filter V (equation 5), starting anew from V_s,r wherever it falls through V_max."""
    V_s = np.empty_like(V)
    decay = np.exp(-SAMPLE_INTERVAL / tau_s)
    starts = [0, *np.flatnonzero((V[:-1] >= V_MAX) & (V[1:] < V_MAX)) + 1]
    mean = np.append(V[0], (V[1:] + V[:-1]) / 2)
    for first, end in zip(starts, [*starts[1:], len(V)], strict=True):
        V_s[first] = V_s_reset if first else V[0]
        V_s[first + 1 : end] = lfilter(
            [1 - decay], [1, -decay], mean[first + 1 : end], zi=[decay * V_s[first]]
        )[0]
    return V_s


def fit(t: Any, I_app: Any, V: Any, transient: float) -> Any:
    """Return the C, tau_f, tau_s and V_s,r with the least residual current (equation 25)."""
    below = V < V_MAX
    counted = np.flatnonzero(below & np.roll(below, 1) & np.roll(below, -1) & (t > transient))[::5]
    slope = np.gradient(V, SAMPLE_INTERVAL)[counted]

    def residual(x: Any) -> Any:
        C, tau_f, tau_s = np.exp(x[:3])
        V_s = slow_voltage(V, tau_s, x[3])
        return C * slope - I_app[counted] + I_ion(V[counted], V_s[counted], tau_f)

    tau = kinetics(V_MAX - 15)[1]  # the library realises these from clamp steps instead
    x = least_squares(residual, [*np.log([1, tau.min(), tau.max()]), V_MAX + 20]).x
    return (*np.exp(x[:3]), x[3])


def rate(I_app: float, C: float, tau_f: float, tau_s: float, V_s_reset: float) -> float:
    """Return the reduced neuron's rate in Hz, from its reset to V_max (equations 4 and 5)."""

    def field(_t: float, y: Any) -> list[float]:
        return [(I_app - I_ion(y[0], y[1], tau_f)) / C, (y[0] - y[1]) / tau_s]

    def spike(_t: float, y: Any) -> Any:
        return y[0] - V_MAX

    spike.terminal = True  # type: ignore[attr-defined]
    spike.direction = 1  # type: ignore[attr-defined]
    run = solve_ivp(field, (0, 2000), [V_MAX, V_s_reset], "LSODA", events=spike, rtol=1e-8)
    return float(1000 / run.t[-1]) if run.status == 1 else 0.0


if __name__ == "__main__":
    parameters = fit(*ramp_data(start=45, stop=5, at=50, duration=550), transient=50)
    print("C = {:.3g}, tau_f = {:.3g}, tau_s = {:.3g}, V_s,r = {:.3g}".format(*parameters))
    for current in (10, 20, 30):
        print(f"{rate(current, *parameters):.0f} Hz at {current} µA/cm²")
