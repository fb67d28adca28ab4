"""The paper's fit: bounded least squares on the residual current of current-clamp data."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from bio2if.analysis.firing import Firing, FiringProbe
from bio2if.cells.cell import Cell
from bio2if.cells.read_only import read_only
from bio2if.errors import ReductionError
from bio2if.methods.filters.filtering import Trace, filter_at, filter_rows
from bio2if.methods.filters.recording import record, spike_shape
from bio2if.methods.paper.bounds import Bounded, own_time_constants
from bio2if.methods.paper.time_constants import (
    INTERVAL,
    Realisation,
    realise,
    step_responses,
)
from bio2if.reduction.neuron import ReducedNeuron
from bio2if.reduction.structure import Precompensation, Structure
from bio2if.simulation.integrate import integrate
from bio2if.simulation.stimuli import Stimulus, from_protocol
from bio2if.simulation.system import Model, capacitance
from bio2if.targets.cell import CellTarget
from bio2if.targets.protocols import training_current
from bio2if.units import Array

if TYPE_CHECKING:
    import xarray as xr
    from scipy.optimize import OptimizeResult

    from bio2if.files.arrays import Data

_HOLDING = (10.0, 17.5, 25.0, 32.5, 40.0)  # mV below V_max
# Other starts: the factors on C, tau_f and the slower time constants, and the mV added to V_s,r.
_RESTARTS = ((0.4, 0.3, 4.0, -10.0), (1.0, 0.3, 0.5, 0.0), (1.0, 4.0, 0.5, 25.0))
_ROUGH_SAMPLES = 1500  # are enough to tell their minima apart
_RESET_MARGIN = 20.0  # mV; the paper starts V_s,r this far above V_r
_BRIEF_INTERVAL = 3 * INTERVAL
_LONGEST_MEMORY = 400.0  # ms; a slower process does not lengthen the test data any further


def clamp_data(
    model: Model, current: Stimulus, duration: float, initial: Array | None = None
) -> "xr.Dataset":
    """Simulate the paper's test data: V and I_app at 100 kHz."""
    from bio2if.simulation.run import simulate

    options: dict[str, Any] = {"record_interval": INTERVAL, "tolerance": 1e-7}
    return simulate(model, current, duration, initial=initial, **options)


def _brief_data(
    model: Model, current: Stimulus, duration: float, initial: Array | None = None
) -> "xr.Dataset":
    import xarray as xr

    options: dict[str, Any] = {"record_interval": _BRIEF_INTERVAL, "tolerance": 1e-7}
    run = integrate(model, current, duration, initial=initial, voltage_only=True, **options)
    along = {"time": run.time, "V": run.states[:, 0], "I_app": current.at(run.time)}
    variables = {name: ("time", values) for name, values in along.items()}
    return xr.Dataset(variables | {"spike_time": ("spike", run.spike_time)})


class ResidualCurrent:
    """Equation 25, ``I_res = C dV/dt - I_app + I_ion(V, V_s, V_us)``, on data without spikes.

    Attributes
    ----------
    time
        The times of the samples that count: below V_max, and after the `transient`.
    spike_duration
        The median time that a spike spends above V_max.
    """

    def __init__(self, cell: Cell, data: "Data", V_max: float, transient: float) -> None:
        self.cell, self.V_max = read_only(cell), V_max  # once, for all of a fit's neurons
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
        # An optimiser's step in one parameter leaves most filters as they were, and in C all I_ion.
        self._filtered = lru_cache(maxsize=8)(self._filter)
        self._I_ion = lru_cache(maxsize=2)(self._ionic_current)

    def _filter(self, row: tuple[float, ...], stride: int) -> Array:
        return filter_at(self._trace, np.array(row), float(self.V_max), self._rows[::stride].copy())

    def voltages(self, structure: Structure, stride: int = 1) -> Array:
        """Return (V, V_s, ...) at `time`, filtered and reset as the structure says."""
        slow = [self._filtered(tuple(row), stride) for row in filter_rows(structure).tolist()]
        return np.column_stack([self._trace.V[self._rows[::stride]], *slow])

    def _ionic_current(self, structure: Structure, stride: int) -> Array:
        return ReducedNeuron(structure, self.cell).I_ion(*self.voltages(structure, stride).T)

    def __call__(self, structure: Structure, stride: int = 1) -> Array:
        I_ion = self._I_ion(replace(structure, C=1.0), stride)
        return structure.C * self._slope[::stride] - self._I_app[::stride] + I_ion

    def cost(self, structure: Structure) -> float:
        """Return the mean square of the residual current, in (µA/cm²)²."""
        return float(np.mean(self(structure) ** 2))


def initial_structures(
    model: Model, counts: Iterable[int], V_max: float, precompensation: Precompensation = "none"
) -> dict[int, tuple[Structure, Realisation]]:
    """Initialise as the paper's sections 5.1 and 5.2 do, for each number of timescales.

    That is realised time constants, the cell's own C, V_s,r = V_r + 20 and ΔV_us = 0.
    """
    responses = step_responses(model, [V_max - depth for depth in _HOLDING])
    others = (capacitance(model), V_max, V_max + _RESET_MARGIN, 0.0, 0.0, precompensation)
    found = {count: realise(responses, INTERVAL, count) for count in counts}
    return {count: (Structure.paper(one.tau, *others), one) for count, one in found.items()}


def initial_structure(
    model: Model, timescales: int, V_max: float, precompensation: Precompensation = "none"
) -> tuple[Structure, Realisation]:
    """Return `initial_structures` for one number of timescales."""
    return initial_structures(model, [timescales], V_max, precompensation)[timescales]


@dataclass(frozen=True)
class PaperFit:
    """The fitted structure, its cost, and the parameters that ended on a bound."""

    structure: Structure
    cost: float
    at_bounds: tuple[str, ...]

    @property
    def doubts(self) -> list[str]:
        """What a status says about the fit."""
        return [f"the fit is on a bound in {', '.join(self.at_bounds)}"] * bool(self.at_bounds)


def other_starts(start: Structure) -> list[Structure]:
    """Return starts around the paper's, from which other minima are reached."""
    return [
        replace(
            start,
            C=C * start.C,
            tau=(fast * start.tau[0], *(slow * tau for tau in start.tau[1:])),
            reset_offset=(start.V_s_reset + reset, *start.reset_offset[1:]),
        )
        for C, fast, slow, reset in _RESTARTS
    ]


def _least_squares(
    residual: ResidualCurrent, space: Bounded, x: Array, stride: int, evaluations: int
) -> "OptimizeResult":
    from scipy.optimize import least_squares

    lower, upper, scale = space.limits
    return least_squares(
        lambda x: np.nan_to_num(residual(space.structure(x), stride), nan=1e6),
        x,
        bounds=(lower, upper),
        x_scale=scale,
        method="trf",
        ftol=1e-5,
        max_nfev=evaluations,
    )


def _outcome(space: Bounded, fit: "OptimizeResult") -> PaperFit:
    return PaperFit(space.structure(fit.x), float(np.mean(fit.fun**2)), space.at_bounds(fit.x))


def descend(
    residual: ResidualCurrent, start: Structure, effort: tuple[int, int], slowest: float
) -> PaperFit:
    """Descend on so many samples for so many evaluations, with no time constant past `slowest`."""
    space, (samples, evaluations) = Bounded(start, residual.cell, slowest), effort
    stride = 1 + len(residual.time) // samples
    fit = _least_squares(residual, space, space.vector(start), stride, evaluations)
    return _outcome(space, fit)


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
    space = Bounded(start, residual.cell)

    def rank(fit: "OptimizeResult") -> tuple[bool, float]:
        return bool(set(space.at_bounds(fit.x)) - {"delta_V_us"}), float(fit.cost)

    starts = map(space.vector, [start, *(other_starts(start) if restarts else ())])
    every = max(10 * stride, len(residual.time) // _ROUGH_SAMPLES * restarts)
    best = min((_least_squares(residual, space, x, every, 100) for x in starts), key=rank)
    return _outcome(space, _least_squares(residual, space, best.x, stride, 12))


def suited_protocol(found: CellTarget) -> dict[str, Any]:
    """Return the paper's kind of current for any cell, as a config's `data` with its `transient`.

    That is a ramp that falls through the operating range to where firing has ended, or for a
    burster a step from the top of that range down into its bursts. It lasts long enough for the
    slowest state that acts on V.
    """
    kind, cell = found.excitability, found.cell
    level = cell.voltage_shift - 50.0 if kind.onset is None else kind.onset.V + 5.0
    memory = min(np.nanmax(own_time_constants(cell, level), initial=1.0), _LONGEST_MEMORY)
    start = found.operating_range.start + found.operating_range.span
    interval = _firing_at(found, start).intervals.mean()
    transient = round(max(50.0, 3 * memory))
    length = round(np.clip(max(20 * memory, 30 * interval), 500.0, 2500.0))
    if kind.firing.pattern == "bursting":
        length = round(np.clip(1.5 * kind.firing.bursts.period, min(length, 1500.0), 5000.0))
        shape, stop, at = (
            "step",
            found.operating_range.start + 0.025 * found.operating_range.span,
            transient + length // 7,
        )
    else:  # an operating range that was given may lie far above the onset
        lowest = (
            kind.lowest_current
            if found.operating_range.start <= kind.first_current
            else found.operating_range.start
        )
        shape, stop, at = "ramp", lowest - 0.05 * found.operating_range.span, transient
    ends = {"start": float(f"{start:.6g}"), "stop": float(f"{stop:.6g}")}
    return {"kind": shape, **ends, "at": at, "duration": transient + length, "transient": transient}


def _firing_at(found: CellTarget, current: float) -> Firing:
    """Return the cell's firing at a current, or near its onset if it has none there."""
    if not (near_onset := found.excitability.firing).fires:
        raise ReductionError(
            f"{found.cell.name} fires only phasically, and the paper's fit needs steady firing; "
            "use the refined method"
        )
    firing = FiringProbe(found.cell)(current, near_onset.state)
    return firing if firing.fires else near_onset


def automatic_protocol(found: CellTarget) -> tuple[Stimulus, float, float]:
    """Return `suited_protocol` as a current, with its duration and transient."""
    protocol = suited_protocol(found)
    transient = protocol.pop("transient")
    return from_protocol(**protocol), protocol["duration"], transient


def automatic_V_max(found: CellTarget) -> float:
    """Return the voltage at which the cell's spikes have become certain."""
    current = training_current(found, 4000.0, np.random.default_rng(0))
    return spike_shape(found.cell, record(found.cell, current, current.end), None, None, 1.0).V_max


def automatic_data(
    found: CellTarget, V_max: float | None = None, brief: bool = False
) -> "xr.Dataset":
    """Simulate `suited_protocol`, with the attributes `V_max`, `transient` and `test_data`.

    The run starts in a trough of the cell's firing, since a step from rest may end on a plateau.
    A `brief` one has fewer samples, and warns of nothing.
    """
    protocol = suited_protocol(found)
    transient, firing = protocol.pop("transient"), _firing_at(found, protocol["start"])
    states = record(found.cell, protocol["start"], firing.intervals.max(), firing.state).states
    state = states[states[:, 0].argmin()]
    simulated = _brief_data if brief else clamp_data
    data = simulated(found.cell, from_protocol(**protocol), protocol["duration"], state)
    return data.assign_attrs(
        V_max=automatic_V_max(found) if V_max is None else V_max,
        transient=transient,
        test_data=in_words(protocol, transient),
    )


def in_words(protocol: Mapping[str, Any], transient: float) -> str:
    """Describe test data.

    Examples
    --------
    >>> in_words({"kind": "ramp", "start": 25, "stop": -5, "at": 50, "duration": 550}, 50)
    'a ramp from 25 to -5 µA/cm² at 50 ms, fitted from 50 to 550 ms'
    """
    text = "a {kind} from {start:g} to {stop:g} µA/cm² at {at:g} ms, fitted from {0:g} to "
    return (text + "{duration:g} ms").format(transient, **protocol)


def automatic_residual(found: CellTarget, V_max: float) -> ResidualCurrent:
    """Return the residual current on `automatic_data`."""
    data = automatic_data(found, V_max)
    return ResidualCurrent(found.cell, data, V_max, data.attrs["transient"])


def fitted_neuron(
    residual: ResidualCurrent, timescales: int, precompensation: Precompensation
) -> ReducedNeuron:
    """Initialise and fit on at most 30,000 samples, then add the spike duration."""
    start, _ = initial_structure(residual.cell, timescales, residual.V_max, precompensation)
    structure = fit_structure(residual, start, stride=1 + len(residual.time) // 30_000).structure
    return ReducedNeuron(replace(structure, spike_duration=residual.spike_duration), residual.cell)
