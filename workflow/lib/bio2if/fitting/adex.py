"""An adaptive exponential integrate-and-fire model, fitted to the same data for comparison."""

import math

import numpy as np
from scipy.optimize import differential_evolution

from bio2if.analysis.scores import coincidence_factor
from bio2if.compiling import kernel
from bio2if.fitting.survey import SAMPLE_INTERVAL, Survey
from bio2if.fitting.training import noisy_current
from bio2if.reduction.neuron import FormulaNeuron
from bio2if.reduction.structure import Structure
from bio2if.simulation.integrate import integrate
from bio2if.units import Array

_FORMULA = "g_L * (V - E_L) - g_L * Delta_T * exp((V - V_T) / Delta_T) + a * (V_s - E_L)"
_CUT_OFF = 4.0  # slope factors above V_T
_POPULATION = 60
_TIME_STEPS = 1.2e9


def adex(
    C: float,
    g_L: float,
    E_L: float,
    V_T: float,
    Delta_T: float,
    a: float,
    tau_w: float,
    b: float,
    V_r: float,
    refractory: float,
) -> FormulaNeuron:
    """Return Brette and Gerstner's (2005) model, with ``w = a (V_s - E_L)`` as its one filter."""
    a = math.copysign(max(abs(a), 1e-3 * g_L), a)
    V_max = V_T + _CUT_OFF * Delta_T
    structure = Structure(C, (1.0, tau_w), V_max, min(V_r, V_max), (1.0,), (b / a,), refractory)
    parameters = {"g_L": g_L, "E_L": E_L, "V_T": V_T, "Delta_T": Delta_T, "a": a}
    return FormulaNeuron(structure, _FORMULA, parameters, min(V_r, V_T - 5.0), "AdEx")


@kernel(fastmath=True)
def _spikes(p: Array, current: Array, dt: float) -> Array:
    """Integrate with Heun's method, one step a sample, quickly enough for a global search."""
    C, g_L, E_L, V_T, Delta_T, a, tau_w, b, V_r, refractory = p
    V_max, rate, elastance, sharpness = V_T + _CUT_OFF * Delta_T, dt / tau_w, dt / C, 1 / Delta_T
    V = min(V_r, V_T - 5.0)
    w, n, times, count = a * (V - E_L), 0, np.empty(len(current) // 10), 0
    while n < len(current) and count < len(times):
        drive = current[n] - w + g_L * E_L
        first = elastance * (drive + g_L * (Delta_T * math.exp((V - V_T) * sharpness) - V))
        ahead = min(V + first, V_max)
        second = elastance * (drive + g_L * (Delta_T * math.exp((ahead - V_T) * sharpness) - ahead))
        w += rate * (a * (V - E_L) - w)
        V += 0.5 * (first + second)
        n += 1
        if V >= V_max:
            times[count] = n * dt
            V, w, n, count = min(V_r, V_max), w + b, n + round(refractory / dt), count + 1
    return times[:count]


def fit_adex(found: Survey, seed: int = 0, effort: float = 1.0) -> FormulaNeuron:
    """Maximise Γ on the refined method's training current, by differential evolution.

    An `effort` of 1 takes about as much processor time as `reduce`.
    """
    cell, current = found.cell, noisy_current(found, seed)
    truth = integrate(cell, current, current.end, tolerance=1e-4).spike_time
    onset = found.excitability.onset
    V_onset = -55.0 if onset is None else onset.V

    def values(x: Array) -> Array:
        """Undo the search's coordinates, in which every cell has much the same bounds."""
        log_C, log_tau_m, rheobase, Delta_T, coupling, log_tau_w, jump, depth, refractory = x
        C = cell.capacitance * math.exp(log_C)
        g_L = C / math.exp(log_tau_m)
        a, tau_w = g_L * math.sinh(coupling), math.exp(log_tau_w)
        E_L = V_onset - (found.first + rheobase * found.noise + g_L * Delta_T) / (g_L + a)
        b = math.sinh(jump) * found.noise / math.sqrt(tau_w)
        return np.array([C, g_L, E_L, V_onset, Delta_T, a, tau_w, b, V_onset - depth, refractory])

    def loss(x: Array) -> float:
        spikes = _spikes(values(x), current.values, SAMPLE_INTERVAL)
        gammas = [coincidence_factor(truth, spikes, current.end, window) for window in (1.0, 2.0)]
        return abs(len(spikes) / len(truth) - 1) / 4 - float(np.mean(gammas))

    bounds = [
        (-1, 1.5),
        (-1.2, 4),
        (-4, 4),
        (0.3, 6),
        (-0.7, 3),
        (0, 6.5),
        (-2.5, 4),
        (-6, 40),
        (0, 6),
    ]
    generations = max(1, round(effort * _TIME_STEPS / len(current.values) / _POPULATION))
    rng = np.random.default_rng([seed, 8])
    low, high = np.transpose(bounds)
    start = rng.uniform(low, high, (_POPULATION, len(bounds)))
    best = differential_evolution(
        loss,
        bounds,
        init=start,
        maxiter=generations,
        tol=0,
        polish=False,
        seed=rng,
        recombination=0.9,
        mutation=(0.4, 0.9),
    )
    return adex(*values(best.x).tolist())
