"""The paper's fit: bounded least squares on the residual current of current-clamp data."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from bio2if.cells.cell import Cell
from bio2if.cells.read_only import read_only
from bio2if.errors import ReductionError
from bio2if.methods.filters.filtering import Trace, filter_at, filter_rows
from bio2if.methods.filters.recording import record, spike_shape
from bio2if.methods.paper.bounds import StructureBounds
from bio2if.methods.paper.protocol import firing_at, suited_protocol
from bio2if.methods.paper.time_constants import PAPER_INTERVAL, Realisation, realise, step_responses
from bio2if.reduction.filter_neuron import ReducedNeuron
from bio2if.reduction.structure import Precompensation, Structure
from bio2if.simulation.integrate import integrate
from bio2if.simulation.stimuli import Stimulus, from_protocol
from bio2if.simulation.system import Model, capacitance
from bio2if.targets.cell import CellTarget
from bio2if.targets.protocols import training_current
from bio2if.tuning import Effort
from bio2if.units import Array

if TYPE_CHECKING:
    import xarray as xr
    from scipy.optimize import OptimizeResult


class _Restart(NamedTuple):
    """How another start differs from the paper's: three factors, and mV added to V_s,r."""

    C: float
    tau_f: float
    slower_taus: float
    V_s_reset: float


_RESTARTS = (
    _Restart(C=0.4, tau_f=0.3, slower_taus=4.0, V_s_reset=-10.0),
    _Restart(C=1.0, tau_f=0.3, slower_taus=0.5, V_s_reset=0.0),
    _Restart(C=1.0, tau_f=4.0, slower_taus=0.5, V_s_reset=25.0),
)
_RESTART_SAMPLES = 1500  # are enough to tell the minima of those starts apart
_FIRST_PASS_EVALUATIONS = 100
_SECOND_PASS_EVALUATIONS = 12
_HOLDING_DEPTHS = (10.0, 17.5, 25.0, 32.5, 40.0)  # mV below V_max, of the clamp steps
_V_S_RESET_MARGIN = 20.0  # mV; the paper starts V_s,r this far above V_r
_DATA_TOLERANCE = 1e-7  # of the integrator, since the data are differentiated
_BRIEF_INTERVAL = 3 * PAPER_INTERVAL  # ms between the samples of a brief fit
_FEWEST_SAMPLES = 100


# The test data


def clamp_data(
    model: Model, current: Stimulus, duration: float, initial: Array | None = None
) -> xr.Dataset:
    """Simulate the paper's test data: V and I_app at 100 kHz."""
    from bio2if.simulation.run import simulate

    return simulate(
        model,
        current,
        duration,
        initial=initial,
        record_interval=PAPER_INTERVAL,
        tolerance=_DATA_TOLERANCE,
    )


def _brief_clamp_data(
    model: Model, current: Stimulus, duration: float, initial: Array | None = None
) -> xr.Dataset:
    """Return `clamp_data` with fewer samples, and warn of nothing."""
    import xarray as xr

    run = integrate(
        model,
        current,
        duration,
        initial=initial,
        voltage_only=True,
        record_interval=_BRIEF_INTERVAL,
        tolerance=_DATA_TOLERANCE,
    )
    return xr.Dataset(
        {
            "time": ("time", run.time),
            "V": ("time", run.states[:, 0]),
            "I_app": ("time", current.at(run.time)),
            "spike_time": ("spike", run.spike_time),
        }
    )


def automatic_V_max(target: CellTarget) -> float:
    """Return the voltage at which the cell's spikes have become certain."""
    current = training_current(target, 4000.0, np.random.default_rng(0))
    return spike_shape(target.cell, record(target.cell, current, current.end)).V_max


def automatic_data(
    target: CellTarget, V_max: float | None = None, brief: bool = False
) -> xr.Dataset:
    """Simulate `suited_protocol`, with the attributes `V_max`, `transient` and `test_data`.

    The run starts in a trough of the cell's firing, since a step from rest may end on a plateau.
    A `brief` one has fewer samples, and warns of nothing.
    """
    protocol, transient = suited_protocol(target)
    firing = firing_at(target, protocol["start"])
    cycle = record(target.cell, protocol["start"], firing.intervals.max(), firing.state).states
    trough = cycle[cycle[:, 0].argmin()]
    simulate = _brief_clamp_data if brief else clamp_data
    data = simulate(target.cell, from_protocol(**protocol), protocol["duration"], trough)
    return data.assign_attrs(
        V_max=automatic_V_max(target) if V_max is None else V_max,
        transient=transient,
        test_data=describe_test_data(protocol, transient),
    )


def describe_test_data(protocol: Mapping[str, Any], transient: float) -> str:
    """Describe test data.

    Examples
    --------
    >>> describe_test_data({"kind": "ramp", "start": 25, "stop": -5, "at": 50, "duration": 550}, 50)
    'a ramp from 25 to -5 µA/cm² at 50 ms, fitted from 50 to 550 ms'
    """
    return (
        f"a {protocol['kind']} from {protocol['start']:g} to {protocol['stop']:g} µA/cm² "
        f"at {protocol['at']:g} ms, fitted from {transient:g} to {protocol['duration']:g} ms"
    )


# The residual current


class ResidualCurrent:
    """Equation 25, ``I_res = C dV/dt - I_app + I_ion(V, V_s, V_us)``, on data without spikes.

    Attributes
    ----------
    time
        The times of the samples that count: below V_max, and after the `transient`.
    spike_duration
        The median time that a spike spends above V_max.
    """

    def __init__(self, cell: Cell, data: xr.Dataset, V_max: float, transient: float) -> None:
        self.cell = read_only(cell)  # once, for all of a fit's neurons
        self.V_max = V_max
        time = data["time"].values
        V = data["V"].values
        I_app = data["I_app"].values
        interval = time[1] - time[0]

        kept = _samples_between_spikes(time, V, data["spike_time"].values, V_max)
        starts_stretch = np.append(True, np.diff(kept) > 1)
        if starts_stretch.sum() < 3:
            raise ReductionError(
                f"the test data crosses V_max = {V_max:g} mV fewer than twice; "
                "raise the current or lower V_max"
            )
        self._trace = _trace_with_resets(V, kept, starts_stretch, V_max, interval)
        samples_per_spike = np.median(np.diff(kept)[starts_stretch[1:]]) - 1
        self.spike_duration = float(samples_per_spike) * interval

        # Central differences need both neighbours, and no jump or corner of the current.
        ends_stretch = np.roll(starts_stretch, -1)
        current_bend = np.abs(np.roll(I_app, -1) - 2 * I_app + np.roll(I_app, 1))[kept]
        counts = ~starts_stretch & ~ends_stretch & (time[kept] >= transient) & (current_bend < 1e-6)
        if counts.sum() < _FEWEST_SAMPLES:
            raise ReductionError(f"no test data is left after a transient of {transient:g} ms")
        resets_so_far = np.cumsum(starts_stretch) - 1
        self._trace_rows = (np.arange(len(kept)) + resets_so_far)[counts]
        samples = kept[counts]
        self.time = time[samples]
        self._I_app = I_app[samples]
        self._dV_dt = (V[samples + 1] - V[samples - 1]) / (2 * interval)

        # An optimiser's step in one parameter leaves most filters as they were, and in C all I_ion.
        self._cached_filter = lru_cache(maxsize=8)(self._filter)
        self._cached_I_ion = lru_cache(maxsize=2)(self._I_ion)

    def __call__(self, structure: Structure, stride: int = 1) -> Array:
        """Return the residual current at every `stride`-th of `time`."""
        I_ion = self._cached_I_ion(replace(structure, C=1.0), stride)
        return structure.C * self._dV_dt[::stride] - self._I_app[::stride] + I_ion

    def cost(self, structure: Structure) -> float:
        """Return the mean square of the residual current, in (µA/cm²)²."""
        return float(np.mean(self(structure) ** 2))

    def voltages(self, structure: Structure, stride: int = 1) -> Array:
        """Return (V, V_s, ...) at `time`, filtered and reset as the structure says."""
        V = self._trace.V[self._trace_rows[::stride]]
        slow = [self._cached_filter(tuple(row), stride) for row in filter_rows(structure).tolist()]
        return np.column_stack([V, *slow])

    def _filter(self, filter_row: tuple[float, ...], stride: int) -> Array:
        rows = self._trace_rows[::stride].copy()
        return filter_at(self._trace, np.array(filter_row), float(self.V_max), rows)

    def _I_ion(self, structure: Structure, stride: int) -> Array:
        return ReducedNeuron(structure, self.cell).I_ion(*self.voltages(structure, stride).T)


def _samples_between_spikes(
    time: Array, V: Array, spike_times: Array, V_max: float
) -> NDArray[np.intp]:
    in_spike = V >= V_max
    # An integrate-and-fire model's data shows its spikes only as times.
    after_spikes = np.searchsorted(time, spike_times)
    in_spike[after_spikes[after_spikes < len(V)]] = True
    return np.flatnonzero(~in_spike)


def _trace_with_resets(
    V: Array,
    kept: NDArray[np.intp],
    starts_stretch: NDArray[np.bool_],
    V_max: float,
    interval: float,
) -> Trace:
    """Return the `kept` samples of V, with a point at V_max for each reset.

    A reset happens where V falls through V_max, a fraction of a step before the next sample.
    """
    fall = np.maximum(V[kept - 1] - V[kept], 1e-12)
    fraction = np.clip((V_max - V[kept]) / fall, 1e-6, 1.0)
    dt = np.append(0.0, np.where(starts_stretch, fraction, 1.0)[1:] * interval)
    resets = np.flatnonzero(starts_stretch)[1:]
    values = np.insert(V[kept], resets, V_max)
    return Trace(
        V=values,
        dt=np.insert(dt, resets, 0.0),
        mean_V=(values + np.roll(values, 1)) / 2,
        bounds=np.array([0, len(values)]),
    )


# The starts


def initial_structures(
    model: Model, counts: Iterable[int], V_max: float, precompensation: Precompensation = "none"
) -> dict[int, tuple[Structure, Realisation]]:
    """Initialise as the paper's sections 5.1 and 5.2 do, for each number of timescales.

    That is realised time constants, the cell's own C, V_s,r = V_r + 20 and ΔV_us = 0.
    """
    responses = step_responses(model, [V_max - depth for depth in _HOLDING_DEPTHS])
    starts = {}
    for timescales in counts:
        realisation = realise(responses, PAPER_INTERVAL, timescales)
        structure = Structure.paper(
            realisation.tau,
            C=capacitance(model),
            V_max=V_max,
            V_s_reset=V_max + _V_S_RESET_MARGIN,
            precompensation=precompensation,
        )
        starts[timescales] = structure, realisation
    return starts


def initial_structure(
    model: Model, timescales: int, V_max: float, precompensation: Precompensation = "none"
) -> tuple[Structure, Realisation]:
    """Return `initial_structures` for one number of timescales."""
    return initial_structures(model, [timescales], V_max, precompensation)[timescales]


def other_starts(start: Structure) -> list[Structure]:
    """Return starts around the paper's, from which other minima are reached."""
    tau_f, *slower_taus = start.tau
    return [
        replace(
            start,
            C=restart.C * start.C,
            tau=(restart.tau_f * tau_f, *(restart.slower_taus * tau for tau in slower_taus)),
            reset_offset=(start.V_s_reset + restart.V_s_reset, *start.reset_offset[1:]),
        )
        for restart in _RESTARTS
    ]


# The optimisation


@dataclass(frozen=True)
class PaperFit:
    """The fitted structure, its cost, and the parameters that ended on a bound."""

    structure: Structure
    cost: float
    at_bounds: tuple[str, ...]

    @property
    def doubts(self) -> list[str]:
        """Clauses on what is doubtful about the fit, for a status."""
        if not self.at_bounds:
            return []
        return [f"the fit is on a bound in {', '.join(self.at_bounds)}"]


def fit_structure(
    residual: ResidualCurrent, start: Structure, stride: int = 1, restarts: bool = False
) -> PaperFit:
    """Minimise the residual current over C, the time constants, V_s,r and ΔV_us (section 5.3).

    This is SciPy's Trust Region Reflective method. A first pass on every tenth sample does most
    of the way; the second uses every `stride`-th. Bounds keep the parameters physiological and
    the time constants in order. With `restarts` the first pass also takes `other_starts`, and the
    lowest minimum goes on. A fit that ends on a bound, other than ΔV_us = 0, was running away, as
    toward C = 0, and counts only if all do.
    """
    bounds = StructureBounds(start, residual.cell)
    starts = [start]
    first_stride = 10 * stride
    if restarts:
        starts += other_starts(start)
        first_stride = max(first_stride, len(residual.time) // _RESTART_SAMPLES)

    def rank(result: "OptimizeResult") -> tuple[bool, float]:
        ran_away = bool(set(bounds.at_bounds(result.x)) - {"delta_V_us"})
        return ran_away, float(result.cost)

    first_pass = [
        _least_squares(residual, bounds, vector, first_stride, _FIRST_PASS_EVALUATIONS)
        for vector in map(bounds.vector, starts)
    ]
    best = min(first_pass, key=rank)
    result = _least_squares(residual, bounds, best.x, stride, _SECOND_PASS_EVALUATIONS)
    return _as_fit(result, bounds)


def descend(
    residual: ResidualCurrent, start: Structure, effort: Effort, slowest_tau: float
) -> PaperFit:
    """Minimise the residual current from one start, with no time constant past `slowest_tau`."""
    bounds = StructureBounds(start, residual.cell, slowest_tau)
    stride = 1 + len(residual.time) // effort.points
    result = _least_squares(residual, bounds, bounds.vector(start), stride, effort.iterations)
    return _as_fit(result, bounds)


def _least_squares(
    residual: ResidualCurrent, bounds: StructureBounds, start: Array, stride: int, evaluations: int
) -> "OptimizeResult":
    from scipy.optimize import least_squares

    return least_squares(
        lambda vector: np.nan_to_num(residual(bounds.structure(vector), stride), nan=1e6),
        start,
        bounds=(bounds.lower, bounds.upper),
        x_scale=bounds.typical_step,
        method="trf",
        ftol=1e-5,
        max_nfev=evaluations,
    )


def _as_fit(result: "OptimizeResult", bounds: StructureBounds) -> PaperFit:
    return PaperFit(
        structure=bounds.structure(result.x),
        cost=float(np.mean(result.fun**2)),
        at_bounds=bounds.at_bounds(result.x),
    )
