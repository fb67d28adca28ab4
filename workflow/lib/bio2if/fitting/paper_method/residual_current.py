"""The paper's fit: bounded least squares on the residual current of current-clamp data."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.optimize import OptimizeResult, least_squares

from bio2if.cells.cell import Cell
from bio2if.errors import ReductionError
from bio2if.fitting.data.filters import Trace, filter_rows, filter_trace
from bio2if.fitting.data.input_ranges import Survey, training_current
from bio2if.fitting.data.recording import record, spike_shape
from bio2if.fitting.paper_method.time_constants import INTERVAL, Realisation, time_constants
from bio2if.reduction.neuron import ReducedNeuron
from bio2if.reduction.structure import Precompensation, Structure
from bio2if.simulation.run import simulate
from bio2if.simulation.stimuli import Stimulus, ramp, step
from bio2if.simulation.system import Model
from bio2if.units import Array

if TYPE_CHECKING:
    import xarray as xr

_HOLDING = (10.0, 17.5, 25.0, 32.5, 40.0)  # mV below V_max
# Other starts: the factors on C, tau_f and the slower time constants, and the mV added to V_s,r.
_RESTARTS = ((0.4, 0.3, 4.0, -10.0), (1.0, 0.3, 0.5, 0.0), (1.0, 4.0, 0.5, 25.0))
_ROUGH_SAMPLES = 1500  # are enough to tell their minima apart
_RESET_MARGIN = 20.0  # mV; the paper starts V_s,r this far above V_r


def clamp_data(model: Model, current: Stimulus, duration: float) -> "xr.Dataset":
    """Simulate the paper's test data: V and I_app at 100 kHz."""
    return simulate(model, current, duration, record_interval=INTERVAL, tolerance=1e-7)


class ResidualCurrent:
    """``I_res = C dV/dt - I_app + I_ion(V, V_s, V_us)`` on data with the spikes removed.

    Attributes
    ----------
    time
        The times of the samples that count: below V_max, and after the `transient`.
    spike_duration
        The median time that a spike spends above V_max.
    """

    def __init__(self, cell: Cell, data: "xr.Dataset", V_max: float, transient: float) -> None:
        self.cell, self.V_max = cell, V_max
        time, V, I_app = (data[name].values for name in ("time", "V", "I_app"))
        above = V >= V_max
        # An integrate-and-fire model's data shows its spikes only as times.
        after = np.searchsorted(time, data["spike_time"].values)
        above[after[after < len(V)]] = True
        kept = np.flatnonzero(~above)
        first = np.append(True, np.diff(kept) > 1)
        if first.sum() < 3:
            raise ReductionError(
                f"the test data crosses V_max = {V_max:g} mV fewer than twice; "
                "raise the current or lower V_max"
            )
        interval = time[1] - time[0]
        previous = V[kept - 1]
        # Each reset happens where V falls through V_max, a fraction of a step before the sample.
        fall = np.clip((V_max - V[kept]) / np.maximum(previous - V[kept], 1e-12), 1e-6, 1.0)
        resets = np.flatnonzero(first)[1:]
        dt = np.append(0.0, np.where(first, fall, 1.0)[1:] * interval)
        values, dt = np.insert(V[kept], resets, V_max), np.insert(dt, resets, 0.0)
        mean = (values + np.roll(values, 1)) / 2
        self._trace = Trace(values, dt, mean, np.array([0, len(values)]))
        self.spike_duration = float(np.median(np.diff(kept)[first[1:]]) - 1) * interval

        # Central differences need both neighbours, and the same applied current on either side.
        inner = ~first & ~np.roll(first, -1) & (time[kept] >= transient)
        bend = np.abs(np.roll(I_app, -1) - 2 * I_app + np.roll(I_app, 1))[kept]
        inner &= bend < 1e-6
        if inner.sum() < 100:
            raise ReductionError(f"no test data is left after a transient of {transient:g} ms")
        self._rows = (np.arange(len(kept)) + np.cumsum(first) - 1)[inner]
        samples = kept[inner]
        self.time, self._I_app = time[samples], I_app[samples]
        self._slope = (V[samples + 1] - V[samples - 1]) / (2 * interval)

    def voltages(self, structure: Structure, stride: int = 1) -> Array:
        """Return (V, V_s, ...) at `time`, filtered and reset as the structure says."""
        return filter_trace(self._trace, filter_rows(structure), self.V_max)[0][
            self._rows[::stride]
        ]

    def __call__(self, structure: Structure, stride: int = 1) -> Array:
        I_ion = ReducedNeuron(structure, self.cell).I_ion(*self.voltages(structure, stride).T)
        return structure.C * self._slope[::stride] - self._I_app[::stride] + I_ion

    def cost(self, structure: Structure) -> float:
        """Return the mean square of the residual current, in (µA/cm²)²."""
        return float(np.mean(self(structure) ** 2))


def initial_structure(
    model: Model, timescales: int, V_max: float, precompensation: Precompensation = "none"
) -> tuple[Structure, Realisation]:
    """Initialise as the paper does: realised time constants, C = 1, V_s,r = V_r + 20, ΔV_us = 0."""
    found = time_constants(model, [V_max - depth for depth in _HOLDING], timescales)
    structure = Structure.paper(
        found.tau, 1.0, V_max, V_max + _RESET_MARGIN, 0.0, 0.0, precompensation
    )
    return structure, found


@dataclass(frozen=True)
class PaperFit:
    """The fitted structure, its cost, and the parameters that ended on a bound."""

    structure: Structure
    cost: float
    at_bounds: tuple[str, ...]


def fit_structure(
    residual: ResidualCurrent, start: Structure, stride: int = 1, restarts: bool = False
) -> PaperFit:
    """Minimise the residual current over C, the time constants, V_s,r and ΔV_us.

    This is SciPy's Trust Region Reflective method. A first pass on every tenth sample does most
    of the way; the second uses every `stride`-th. Bounds keep the parameters physiological and
    the time constants in order. With `restarts` the first pass also starts from `_RESTARTS` around
    `start`, and the lowest minimum goes on. A fit that ends on a bound, other than ΔV_us = 0, was
    running away, as toward C = 0, and counts only if all do.
    """
    count, V_max = start.timescales, start.V_max
    names = (
        "C",
        "tau_f",
        *["tau_s", "tau_us", "tau_uus"][: count - 1],
        "V_s_reset",
        *["delta_V_us"] * (count - 2),
    )
    # C and tau_f are held as logarithms, each slower time constant as the log of its ratio.
    lower = [
        np.log(0.05),
        np.log(1e-3),
        *[np.log(1.05)] * (count - 1),
        V_max - 30,
        *[0.0] * (count - 2),
    ]
    upper = [np.log(20.0), np.log(5.0), *[np.log(1e4)] * (count - 1), 60.0, *[30.0] * (count - 2)]
    scale = [*[1.0] * (count + 1), 20.0, *[2.0] * (count - 2)]

    def structure(x: Array) -> Structure:
        return replace(
            start,
            C=float(np.exp(x[0])),
            tau=tuple(np.exp(np.cumsum(x[1 : count + 1])).tolist()),
            reset_offset=tuple(x[count + 1 :].tolist()),
        )

    def descend(x: Array, every: int, evaluations: int) -> OptimizeResult:
        return least_squares(
            lambda x: np.nan_to_num(residual(structure(x), every), nan=1e6),
            x,
            bounds=(lower, upper),
            x_scale=scale,
            method="trf",
            ftol=1e-5,
            max_nfev=evaluations,
        )

    def moved(C: float, fast: float, slow: float, reset: float) -> Array:
        tau = np.multiply(start.tau, [fast, *[slow] * (count - 1)])
        x = np.array([np.log(C * start.C), *np.diff(np.log(tau), prepend=0.0), *start.reset_offset])
        x[count + 1] += reset
        return np.clip(x, np.add(lower, 1e-3), np.subtract(upper, 1e-3))

    def at_bounds(x: Array) -> list[str]:
        stuck: list[str] = np.array(names)[np.minimum(x - lower, upper - x) < 1e-3].tolist()
        return stuck

    def rank(fit: OptimizeResult) -> tuple[bool, float]:
        return bool(set(at_bounds(fit.x)) - {"delta_V_us"}), float(fit.cost)

    starts = [moved(1.0, 1.0, 1.0, 0.0), *(moved(*one) for one in _RESTARTS if restarts)]
    every = max(10 * stride, len(residual.time) // _ROUGH_SAMPLES * restarts)
    fit = descend(min((descend(x, every, 100) for x in starts), key=rank).x, stride, 12)
    return PaperFit(structure(fit.x), float(np.mean(fit.fun**2)), tuple(at_bounds(fit.x)))


def automatic_protocol(found: Survey) -> tuple[Stimulus, float, float]:
    """Return the paper's kind of current for any cell, with its duration and transient.

    That is a step down for a cell that starts firing in bursts, and otherwise a falling ramp.
    """
    transient, length = max(50.0, 2 * found.memory), max(500.0, 5 * found.memory)
    if found.excitability.firing.pattern == "bursting":
        high, low = (found.first + part * found.span for part in (0.25, 0.025))
        return step(high, low, transient + length / 4), transient + length, transient
    low = found.excitability.lowest_current - 0.05 * found.span
    return ramp(found.first + 2 * found.span, low, length, transient), transient + length, transient


def automatic_V_max(found: Survey) -> float:
    """Return the voltage at which the cell's spikes have become certain."""
    current = training_current(found, 4000.0, np.random.default_rng(0))
    return spike_shape(found.cell, record(found.cell, current, current.end), None, None, 1.0).V_max


def automatic_residual(found: Survey, V_max: float) -> ResidualCurrent:
    """Simulate test data with `automatic_protocol`, and return its residual current."""
    current, duration, transient = automatic_protocol(found)
    return ResidualCurrent(found.cell, clamp_data(found.cell, current, duration), V_max, transient)


def fitted_neuron(
    residual: ResidualCurrent, timescales: int, precompensation: Precompensation
) -> ReducedNeuron:
    """Initialise and fit on at most 30,000 samples, then add the spike duration."""
    start, _ = initial_structure(residual.cell, timescales, residual.V_max, precompensation)
    structure = fit_structure(residual, start, stride=1 + len(residual.time) // 30_000).structure
    return ReducedNeuron(replace(structure, spike_duration=residual.spike_duration), residual.cell)
