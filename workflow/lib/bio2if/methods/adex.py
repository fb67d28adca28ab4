"""An adaptive exponential integrate-and-fire model, fitted to the same data for comparison."""

import math
from functools import partial
from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d
from scipy.optimize import differential_evolution
from scipy.signal import lfilter

from bio2if.analysis.scores import away_from
from bio2if.reduction.formula_neuron import FormulaNeuron
from bio2if.reduction.structure import Structure
from bio2if.runtime.compiling import kernel
from bio2if.simulation.integrate import Trajectory, integrate
from bio2if.targets.cell import CellTarget
from bio2if.targets.protocols import SAMPLE_INTERVAL, standard_training_current
from bio2if.units import Array

_FORMULA = "g_L * (V - E_L) - g_L * Delta_T * exp((V - V_T) / Delta_T) + a * (V_s - E_L)"
_CUT_OFF = 4.0  # slope factors above V_T
_BIN = 1.0  # ms
_REFRACTORY = 3.0  # ms, at the start of the search
_POPULATION = 40
_TIME_STEPS = 1e9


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
            times[count] = (n - 0.5) * dt
            V, w, n, count = min(V_r, V_max), w + b, n + round(refractory / dt), count + 1
    return times[:count]


def _regressions(run: Trajectory, current: Array) -> list[Array]:
    """Return AdEx parameters that fit dV/dt between spikes, for several Delta_T and tau_w."""
    V, time = run.states[:-1, 0], run.time[:-1]
    slope = np.diff(run.states[:, 0]) / SAMPLE_INTERVAL
    rows = np.flatnonzero(away_from(run.spike_time, time, before=0.7, after=_REFRACTORY))[::3]
    top = np.quantile(V[rows], 0.99)
    pulses = np.bincount(np.searchsorted(time, run.spike_time), minlength=len(V) + 1)[:-1]
    V_r = float(np.median(np.interp(run.spike_time + _REFRACTORY, time, V)))
    fits = []
    for tau_w, Delta_T in product((3.0, 8.0, 25.0, 80.0, 250.0), (0.7, 1.5, 3.0, 6.0)):
        keep = math.exp(-SAMPLE_INTERVAL / tau_w)
        V_s = lfilter([1 - keep], [1, -keep], np.minimum(V, top) - top)
        rise = np.exp((np.minimum(V, top + 3) - top) / Delta_T)
        terms = np.column_stack(
            [current, top - V, np.ones(len(V)), rise, -V_s, -lfilter([1], [1, -keep], pulses)]
        )
        weights = np.linalg.lstsq(terms[rows], slope[rows])[0]
        C = 1 / weights[0]
        g_L, bias, gain, a, b = C * weights[1:]
        if min(C, g_L, gain, g_L + a) > 0:
            V_T = top + Delta_T * math.log(g_L * Delta_T / gain)
            E_L = top + bias / (g_L + a)
            fits.append(np.array([C, g_L, E_L, V_T, Delta_T, a, tau_w, b, V_r, _REFRACTORY]))
    return fits


class _Search:
    """Coordinates in which every cell has much the same bounds.

    Spike times do not change if all voltages shift together, so V_T stays at the cell's onset.
    """

    bounds = np.array(  # the lowest and the highest of each, in the order of `values`
        [(-1, -1.2, -4, 0.3, -0.8, 0, -2.5, -6, 0), (1.5, 4.5, 4, 7, 3, 6.5, 4, 40, 6)]
    )

    def __init__(self, found: CellTarget) -> None:
        onset = found.excitability.onset
        self.found, self.V_T = found, -55.0 if onset is None else onset.V

    def values(self, x: Array) -> Array:
        """Return the arguments of `adex`."""
        log_C, log_tau_m, rheobase, Delta_T, coupling, log_tau_w, jump, depth, refractory = x
        C, noise = self.found.cell.capacitance * math.exp(log_C), self.found.operating_range.noise
        g_L = C / math.exp(log_tau_m)
        a, tau_w = g_L * math.sinh(coupling), math.exp(log_tau_w)
        E_L = self.V_T - (self.found.operating_range.start + rheobase * noise + g_L * Delta_T) / (
            g_L + a
        )
        b = math.sinh(jump) * noise / math.sqrt(tau_w)
        return np.array([C, g_L, E_L, self.V_T, Delta_T, a, tau_w, b, self.V_T - depth, refractory])

    def point(self, values: Array) -> Array:
        """Undo `values`, within the bounds."""
        C, g_L, E_L, V_T, Delta_T, a, tau_w, b, V_r, refractory = values
        noise = self.found.operating_range.noise
        rheobase = (
            (V_T - E_L) * (g_L + a) - g_L * Delta_T - self.found.operating_range.start
        ) / noise
        log_C, log_tau_m, log_tau_w = np.log([C / self.found.cell.capacitance, C / g_L, tau_w])
        coupling, jump = np.arcsinh([a / g_L, b * math.sqrt(tau_w) / noise])
        x = [log_C, log_tau_m, rheobase, Delta_T, coupling, log_tau_w, jump, V_T - V_r, refractory]
        return np.clip(x, *self.bounds)


def fit_adex(found: CellTarget, seed: int = 0, effort: float = 1.0) -> FormulaNeuron:
    """Fit spike times on the refined method's training current, by differential evolution.

    The search starts from regressions of dV/dt. An `effort` of 1 takes about as much processor
    time as `reduce`.
    """
    current, search = standard_training_current(found, seed), _Search(found)
    record = partial(integrate, record_interval=SAMPLE_INTERVAL, voltage_only=True)
    run = record(found.cell, current, current.end, tolerance=1e-4)

    def counts(spikes: Array) -> NDArray[np.intp]:
        return np.bincount((spikes / _BIN).astype(int), minlength=int(current.end / _BIN) + 1)

    # Fast firing holds most of the spikes; a stretch of it should count no more than a sparse one.
    truth = counts(run.spike_time)
    weights = 1 / (uniform_filter1d(truth * 1000.0 / _BIN, 100) + 15.0)

    def loss(x: Array) -> float:
        """Compare spike counts in windows from 4 to 200 ms; the long ones lead the way."""
        spikes = _spikes(search.values(x), current.values, SAMPLE_INTERVAL)
        excess = np.cumsum(weights * (counts(spikes) - truth))
        return float(sum(np.sum((excess[k:] - excess[:-k]) ** 2) / k for k in (4, 8, 30, 200)))

    rng = np.random.default_rng([seed, 8])
    low, high = search.bounds
    start = rng.uniform(low, high, (_POPULATION, len(low)))
    for k, values in enumerate(_regressions(run, current.at(run.time[:-1]))):
        start[k] = search.point(values)
    best = differential_evolution(
        loss,
        search.bounds.T,
        init=start,
        maxiter=max(1, round(effort * _TIME_STEPS / len(current.values) / _POPULATION)),
        tol=0,
        polish=False,
        seed=rng,
        recombination=0.9,
        mutation=(0.4, 0.9),
    )
    return adex(*search.values(best.x).tolist())
