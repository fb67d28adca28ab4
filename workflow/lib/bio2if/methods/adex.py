"""An adaptive exponential integrate-and-fire model (AdEx), fitted to a cell for comparison.

The model is Brette and Gerstner's (2005)::

    C dV/dt     = I - g_L (V - E_L) + g_L Delta_T exp((V - V_T) / Delta_T) - w
    tau_w dw/dt = a (V - E_L) - w
    at a spike:   V = V_r,  w = w + b,  held for `refractory`
"""

import math
from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d
from scipy.optimize import differential_evolution
from scipy.signal import lfilter

from bio2if.analysis.scores import away_from_spikes
from bio2if.reduction.formula_neuron import FormulaNeuron
from bio2if.reduction.structure import Structure
from bio2if.runtime.compiling import kernel
from bio2if.simulation.integrate import Trajectory, integrate
from bio2if.targets.cell import CellTarget
from bio2if.targets.protocols import SAMPLE_INTERVAL, standard_training_current
from bio2if.units import Array

_I_ION = "g_L * (V - E_L) - g_L * Delta_T * exp((V - V_T) / Delta_T) + a * (V_s - E_L)"
_CUT_OFF = 4.0  # V_max - V_T, in units of Delta_T
_START_BELOW_V_T = 5.0  # mV, at least, at the start of a run
_USUAL_V_T = -55.0  # mV, for a cell without an onset of steady firing

# The regressions that start the search.
_FIRST_REFRACTORY = 3.0  # ms
_TRIED_TAU_W = (3.0, 8.0, 25.0, 80.0, 250.0)  # ms
_TRIED_DELTA_T = (0.7, 1.5, 3.0, 6.0)  # mV

# The search.
_POPULATION = 40
_TIME_STEPS = 1e9  # that all its runs take together, at an effort of 1
_BIN = 1.0  # ms, in which spikes are counted
_WINDOWS = (4, 8, 30, 200)  # bins over which counts are compared; the long ones lead the way
_RATE_WINDOW = 100  # bins over which the cell's rate is smoothed
_RATE_FLOOR = 15.0  # Hz added to that rate, so that silent stretches get a finite weight

# The lowest and highest value of each of `_SearchSpace`'s coordinates.
_COORDINATE_BOUNDS = {
    "log_C": (-1, 1.5),
    "log_tau_m": (-1.2, 4.5),
    "rheobase": (-4, 4),
    "Delta_T": (0.3, 7),
    "coupling": (-0.8, 3),
    "log_tau_w": (0, 6.5),
    "jump": (-2.5, 4),
    "reset_depth": (-6, 40),
    "refractory": (0, 6),
}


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
    """Return an AdEx neuron, with ``w = a (V_s - E_L)`` as its one filter."""
    a = math.copysign(max(abs(a), 1e-3 * g_L), a)  # V_s jumps by b / a
    V_max = V_T + _CUT_OFF * Delta_T
    structure = Structure(
        C=C,
        tau=(1.0, tau_w),
        V_max=V_max,
        V_r=min(V_r, V_max),
        reset_retention=(1.0,),
        reset_offset=(b / a,),
        spike_duration=refractory,
    )
    parameters = {"g_L": g_L, "E_L": E_L, "V_T": V_T, "Delta_T": Delta_T, "a": a}
    initial_voltage = min(V_r, V_T - _START_BELOW_V_T)
    return FormulaNeuron(structure, _I_ION, parameters, initial_voltage, "AdEx")


def fit_adex(target: CellTarget, seed: int = 0, effort: float = 1.0) -> FormulaNeuron:
    """Fit spike times on the refined method's training current, by differential evolution.

    The search starts from regressions of dV/dt. An `effort` of 1 takes about as much processor
    time as `reduce`.
    """
    current = standard_training_current(target, seed)
    run = integrate(
        target.cell,
        current,
        current.end,
        record_interval=SAMPLE_INTERVAL,
        voltage_only=True,
        tolerance=1e-4,
    )
    true_counts = _binned(run.spike_time, current.end)
    # Fast firing holds most of the spikes; a stretch of it should count no more than a sparse one.
    true_rate = uniform_filter1d(true_counts * 1000.0 / _BIN, _RATE_WINDOW)
    weights = 1 / (true_rate + _RATE_FLOOR)
    space = _SearchSpace(target)

    def loss(point: Array) -> float:
        """Return the squared error of the spike counts in sliding windows of several lengths."""
        spikes = _spike_times(space.parameters(point), current.values, SAMPLE_INTERVAL)
        excess = np.cumsum(weights * (_binned(spikes, current.end) - true_counts))
        return float(sum(np.sum((excess[n:] - excess[:-n]) ** 2) / n for n in _WINDOWS))

    rng = np.random.default_rng([seed, 8])
    population = rng.uniform(space.lower, space.upper, (_POPULATION, len(space.lower)))
    for index, parameters in enumerate(_regress_slope(run, current.at(run.time[:-1]))):
        population[index] = space.point(parameters)
    generations = max(1, round(effort * _TIME_STEPS / len(current.values) / _POPULATION))
    best = differential_evolution(
        loss,
        np.column_stack([space.lower, space.upper]),
        init=population,
        maxiter=generations,
        tol=0,
        polish=False,
        seed=rng,
        recombination=0.9,
        mutation=(0.4, 0.9),
    )
    return adex(*space.parameters(best.x).tolist())


def _binned(spikes: Array, duration: float) -> NDArray[np.intp]:
    """Return the number of spikes in each `_BIN`."""
    return np.bincount((spikes / _BIN).astype(int), minlength=int(duration / _BIN) + 1)


@kernel(fastmath=True)
def _spike_times(parameters: Array, current: Array, dt: float) -> Array:
    """Integrate with Heun's method, one step a sample, quickly enough for a global search."""
    C, g_L, E_L, V_T, Delta_T, a, tau_w, b, V_r, refractory = parameters
    V_max = V_T + _CUT_OFF * Delta_T
    w_rate = dt / tau_w
    elastance = dt / C  # mV that a unit of current adds in one step
    sharpness = 1 / Delta_T

    V = min(V_r, V_T - _START_BELOW_V_T)
    w = a * (V - E_L)
    n = 0
    times = np.empty(len(current) // 10)
    count = 0
    while n < len(current) and count < len(times):
        drive = current[n] - w + g_L * E_L
        first = elastance * (drive + g_L * (Delta_T * math.exp((V - V_T) * sharpness) - V))
        ahead = min(V + first, V_max)
        second = elastance * (drive + g_L * (Delta_T * math.exp((ahead - V_T) * sharpness) - ahead))
        w += w_rate * (a * (V - E_L) - w)
        V += 0.5 * (first + second)
        n += 1
        if V >= V_max:
            times[count] = (n - 0.5) * dt
            V = min(V_r, V_max)
            w += b
            n += round(refractory / dt)
            count += 1
    return times[:count]


def _regress_slope(run: Trajectory, current: Array) -> list[Array]:
    """Return AdEx parameters that fit dV/dt between spikes, for several Delta_T and tau_w.

    With those two fixed, dV/dt is linear in everything else.
    """
    V = run.states[:-1, 0]
    time = run.time[:-1]
    slope = np.diff(run.states[:, 0]) / SAMPLE_INTERVAL
    between_spikes = away_from_spikes(run.spike_time, time, before=0.7, after=_FIRST_REFRACTORY)
    rows = np.flatnonzero(between_spikes)[::3]
    V_top = np.quantile(V[rows], 0.99)
    spike_pulses = np.bincount(np.searchsorted(time, run.spike_time), minlength=len(V) + 1)[:-1]
    V_r = float(np.median(np.interp(run.spike_time + _FIRST_REFRACTORY, time, V)))

    fits = []
    for tau_w, Delta_T in product(_TRIED_TAU_W, _TRIED_DELTA_T):
        decay = math.exp(-SAMPLE_INTERVAL / tau_w)
        filtered_V = lfilter([1 - decay], [1, -decay], np.minimum(V, V_top) - V_top)
        filtered_spikes = lfilter([1], [1, -decay], spike_pulses)
        exponential = np.exp((np.minimum(V, V_top + 3) - V_top) / Delta_T)
        terms = np.column_stack(
            [current, V_top - V, np.ones(len(V)), exponential, -filtered_V, -filtered_spikes]
        )
        weights = np.linalg.lstsq(terms[rows], slope[rows])[0]
        C = 1 / weights[0]
        g_L, bias, exponential_gain, a, b = C * weights[1:]
        if min(C, g_L, exponential_gain, g_L + a) > 0:
            V_T = V_top + Delta_T * math.log(g_L * Delta_T / exponential_gain)
            E_L = V_top + bias / (g_L + a)
            fits.append(np.array([C, g_L, E_L, V_T, Delta_T, a, tau_w, b, V_r, _FIRST_REFRACTORY]))
    return fits


class _SearchSpace:
    """Coordinates in which every cell has much the same bounds.

    C is relative to the cell's, and currents are in the cell's unit of noise. Spike times do not
    change if all voltages shift together, so V_T stays at the cell's onset of firing.
    """

    def __init__(self, target: CellTarget) -> None:
        onset = target.excitability.onset
        self._V_T = _USUAL_V_T if onset is None else onset.V
        self._capacitance = target.cell.capacitance
        self._onset_current = target.operating_range.start
        self._noise = target.operating_range.noise
        self.lower, self.upper = np.array(list(_COORDINATE_BOUNDS.values())).T

    def parameters(self, point: Array) -> Array:
        """Return the arguments of `adex` at a point."""
        log_C, log_tau_m, rheobase, Delta_T, coupling, log_tau_w, jump, depth, refractory = point
        V_T = self._V_T
        C = self._capacitance * math.exp(log_C)
        g_L = C / math.exp(log_tau_m)
        a = g_L * math.sinh(coupling)
        tau_w = math.exp(log_tau_w)
        E_L = V_T - (self._onset_current + rheobase * self._noise + g_L * Delta_T) / (g_L + a)
        b = math.sinh(jump) * self._noise / math.sqrt(tau_w)
        return np.array([C, g_L, E_L, V_T, Delta_T, a, tau_w, b, V_T - depth, refractory])

    def point(self, parameters: Array) -> Array:
        """Return the point within the bounds that is nearest to arguments of `adex`."""
        C, g_L, E_L, V_T, Delta_T, a, tau_w, b, V_r, refractory = parameters
        rheobase = ((V_T - E_L) * (g_L + a) - g_L * Delta_T - self._onset_current) / self._noise
        log_C, log_tau_m, log_tau_w = np.log([C / self._capacitance, C / g_L, tau_w])
        coupling, jump = np.arcsinh([a / g_L, b * math.sqrt(tau_w) / self._noise])
        depth = V_T - V_r
        point = [log_C, log_tau_m, rheobase, Delta_T, coupling, log_tau_w, jump, depth, refractory]
        return np.clip(point, self.lower, self.upper)
