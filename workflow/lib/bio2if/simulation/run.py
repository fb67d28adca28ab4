"""Current clamp and voltage clamp of either kind of model, as labelled datasets."""

import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from copy import deepcopy
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bio2if import units
from bio2if.errors import InputError, SimulationError, finite, unknown
from bio2if.files.outputs import provenance, write_columns, write_dataset
from bio2if.reduction.dynamics import dynamics
from bio2if.runtime.progress import Reporter, long_work
from bio2if.simulation import outcomes, stimuli, system
from bio2if.simulation.conductances import Conductance, Input, combined, listed, require_positive
from bio2if.simulation.deferred import Traces
from bio2if.simulation.integrate import TOLERANCE, Trajectory, integrate
from bio2if.simulation.starts import Start, seeded_start, start_of, with_end
from bio2if.simulation.stimuli import Stimulus
from bio2if.simulation.system import Model
from bio2if.units import Array

Method = Literal["compiled", "exact", "BDF"]
RECORD_INTERVAL = 0.025  # ms
_RESULTS = {"time", "spike", "spike_time", "I_app", "I_syn", "I_ion"}


def simulate(
    model: Model,
    current: ArrayLike | Stimulus,
    duration: float | None = None,
    *,
    sample_interval: float | None = None,
    conductances: Sequence[Conductance] | None = None,
    threshold: float | None = None,
    initial: ArrayLike | Mapping[str, float] | xr.Dataset | None = None,
    record_interval: float | None = RECORD_INTERVAL,
    states: bool = False,
    method: Method = "compiled",
    tolerance: float = TOLERANCE,
    progress: Reporter | bool | None = None,
    seed: int | None = None,
) -> xr.Dataset:
    """Simulate a biophysical cell or a reduced neuron in current clamp.

    Parameters
    ----------
    model
        A cell or a neuron.
    current
        In µA/cm²: a constant, an array of samples that are each held for `sample_interval`, or a
        stimulus from `bio2if.simulation.stimuli`.
    duration
        In ms; by default as long as the samples last.
    sample_interval
        The ms for which each sample of an array is held.
    conductances
        Synaptic inputs, each a `Conductance`. A neuron feels none while it is held in a spike.
    threshold
        The mV at which a biophysical cell's spikes are timed; by default the cell's own. If it
        states none and spikes miss 0 mV, one is chosen, with a warning. A neuron always spikes
        at its own threshold.
    initial
        An earlier run, which this one continues, with its own time from 0; a voltage, at whose
        steady state the run starts; some states by name, with the rest steady; or all in order.
        By default the cell's initial voltage.
    record_interval
        The ms between samples of the traces; None keeps only the spikes.
    states
        Whether to keep a cell's gates and pools. A neuron's voltages are always there, but without
        this all but V are computed when one is first read, which takes the run a second time.
    method
        Unless `tolerance` is tightened, "compiled" reads a neuron's nonlinear kinetics from tables,
        and runs one with filters on its fast form if the scorecard found that as good. "exact"
        always takes the closed form, and so does "BDF", SciPy's solver, as a slow cross-check.
    tolerance
        The error allowed in a step, relative to 10 mV.
    progress
        Whether a long run shows its progress; by default on a terminal. Or a function, as for
        `bio2if.reduce`.
    seed
        Gives a neuron from `bio2if.fit` its own spiking noise; other models have none. A run that
        continues one with noise goes on with its random numbers, unless this is another seed.

    Returns
    -------
    xarray.Dataset
        `V` and `I_app` along `time`, and the interpolated `spike_time`; with conductances, their
        current `I_syn`.

    Examples
    --------
    >>> import bio2if
    >>> run = simulate(bio2if.load("connor_stevens"), 12.0, duration=100)
    >>> run["spike_time"].size
    5
    """
    stimulus = _stimulus(current, sample_interval)
    synapses = [_synapse(k, one, sample_interval) for k, one in enumerate(listed(conductances))]
    drive = combined(stimulus, synapses)
    length = _duration(drive.current, duration)
    model, start = seeded_start(model, initial, seed)
    own, shown = dynamics(model), dynamics(model).with_noise(False)
    options: dict[str, Any] = {"threshold": threshold, "tolerance": tolerance}
    options["record_interval"] = record_interval
    shortcuts = _shortcuts(model, method, tolerance)
    later = (
        own.resets and not states and method != "BDF" and _ends_on_a_sample(length, record_interval)
    )
    voltage_only = later or not (states or own.resets)
    if states or own.resets:
        _require_free_names(model)
    own.warn_unless_good()
    outcomes.warn_if_beyond_fit(model, drive, length)
    chosen = start.threshold if threshold is None else None
    with long_work("Simulating", progress) as report:

        def counted_at(level: float | None) -> Trajectory:
            options["threshold"] = level
            given = {"voltage_only": voltage_only, "report": report, **shortcuts, **options}
            return _run(model, drive, length, method, start, **given)

        run = counted_at(chosen if threshold is None else threshold)
        better = outcomes.better_threshold(model, chosen, run.uncounted)
        if threshold is None and better is not None:
            outcomes.warn_recounted(better, run.uncounted)
            run = counted_at(chosen := better)
    outcomes.warn_uncounted(model, options["threshold"], run.uncounted)
    size = len(shown.state_units) if own.resets else None
    columns: list[Any] = list(
        run.states.T if voltage_only else own.voltages_of(run.states).T[:size]
    )
    last = [x for column in (run.time, *columns) for x in column[-1:].tolist()]
    if later:  # the last sample is then the run's end
        given = {
            "initial": start.state,
            "hold": start.hold,
            "key": start.key,
            **shortcuts,
            **options,
        }
        again = partial(integrate, model, deepcopy(drive), length, **given)
        (end,) = own.voltages_of(run.final_state[None])
        traces = Traces(lambda: own.voltages_of(again().states), len(run.time), end)
        columns += map(traces.column, range(1, len(end[:size])))
        last += end[1:size].tolist()
    more = {"I_app": ("time", stimulus.at(run.time), {"units": units.CURRENT})}
    if synapses:
        I_syn = np.sum([g.at(run.time) * (E - run.states[:, 0]) for g, E in synapses], axis=0)
        more["I_syn"] = ("time", I_syn, {"units": units.CURRENT})
    more["spike_time"] = ("spike", run.spike_time, {"units": units.TIME})
    settings = {"method": method, "fast_form": bool(shortcuts.get("form")), "duration": length}
    settings |= options | ({} if start.seed is None else {"seed": start.seed})
    dataset = _dataset(model, run.time, columns, more, **settings)
    return with_end(dataset, model, run, chosen, last, start)


def _shortcuts(model: Model, method: Method, tolerance: float) -> dict[str, Any]:
    """Return the options of `integrate` with which a neuron runs faster, if it may take them."""
    own = dynamics(model)
    if not own.resets or method != "compiled" or finite("tolerance", tolerance) < TOLERANCE:
        return {}
    form = own.fast_forms.get(())
    return {
        "form": form if form and form.trusted and not form.exact else None,
        "code": own.tabulated(()),
    }


def voltage_clamp(
    model: Model,
    voltage: ArrayLike | Stimulus,
    duration: float | None = None,
    *,
    holding: float | None = None,
    sample_interval: float | None = None,
    record_interval: float = RECORD_INTERVAL,
    method: Method = "compiled",
    tolerance: float = TOLERANCE,
) -> xr.Dataset:
    """Clamp the voltage of a cell or a neuron.

    Parameters
    ----------
    model
        A cell or a neuron.
    voltage
        In mV: a constant, an array of samples, or a stimulus from `bio2if.simulation.stimuli`.
    duration
        In ms; by default as long as the samples last.
    holding
        The mV at whose steady state the run starts; by default the first voltage.
    sample_interval
        The ms for which each sample of an array is held.
    record_interval
        The ms between samples of the traces.
    method
        "compiled", or "BDF" for SciPy's solver, as a slow cross-check.
    tolerance
        The error allowed in a step, relative to 10 mV.

    Returns
    -------
    xarray.Dataset
        Every state variable, and the ionic current `I_ion` in µA/cm², along `time`. The capacitive
        current is left out.

    Examples
    --------
    >>> import bio2if
    >>> run = voltage_clamp(bio2if.load("connor_stevens"), -20, duration=5, holding=-70)
    >>> bool(run["I_ion"].min() < 0 < run["I_ion"][-1])  # inward at first, and outward later
    True
    """
    stimulus = _stimulus(voltage, sample_interval)
    length = _duration(stimulus, duration)
    start = stimulus.values[0] if holding is None else holding
    options = {"tolerance": tolerance, "record_interval": record_interval}
    _require_free_names(model)
    run = _run(model, stimulus, length, method, start_of(model, start), clamp=True, **options)
    current = -system.capacitance(model) * system.derivatives(model, run.states)[:, 0]
    columns = dynamics(model).voltages_of(run.states).T
    more = {"I_ion": ("time", current, {"units": units.CURRENT})}
    settings = {"method": method, "duration": length, "holding": start, **options}
    return _dataset(model, run.time, columns, more, **settings)


def _ends_on_a_sample(duration: float, interval: float | None) -> bool:
    if interval is None:
        return False
    return (
        abs(math.remainder(duration, finite("record_interval", interval, above=0)))
        < 1e-9
        < duration
    )


def _require_free_names(model: Model) -> None:
    for name in system.state_units(model).keys() & _RESULTS:
        raise InputError(
            f"the state {name} of this cell has the name of a run's own {name}, so it cannot be "
            "recorded; rename it in the cell's file"
        )


def _stimulus(drive: Any, sample_interval: float | None) -> Stimulus:
    if isinstance(drive, Stimulus):
        return drive
    if not isinstance(drive, list | tuple) and np.ndim(drive) == 0:
        return stimuli.constant(drive)
    if sample_interval is None:
        raise InputError("an array of samples needs sample_interval, the ms that each is held")
    return stimuli.sampled(drive, sample_interval)


def _synapse(k: int, given: Conductance, sample_interval: float | None) -> tuple[Stimulus, float]:
    try:
        g = _stimulus(given.samples, sample_interval)
    except InputError as error:
        raise InputError(f"conductance {k + 1}: {str(error).replace('current', 'value')}") from None
    ends = g.values[:-1] + g.slopes[:-1] * np.diff(g.times)
    require_positive(k, min(g.values.min(), (ends + 1e-12).min(initial=0.0)))
    return g, float(given.reversal)


def _duration(stimulus: Stimulus, duration: float | None) -> float:
    if duration is None and stimulus.end == np.inf:
        raise InputError("give a duration in ms; only a sampled stimulus has its own")
    length = finite("duration", stimulus.end if duration is None else duration, above=0)
    if length > stimulus.end * (1 + 1e-9):
        raise InputError(
            f"the samples last {stimulus.end:g} ms, less than the duration of {length:g} ms"
        )
    return length


def _run(
    model: Model,
    stimulus: Input | Stimulus,
    duration: float,
    method: Method,
    start: Start,
    **options: Any,
) -> Trajectory:
    finite("tolerance", options["tolerance"], least=1e-13)
    initial, options["hold"], options["key"] = start.state, start.hold, start.key
    if method in ("compiled", "exact"):
        run = integrate(model, stimulus, duration, initial=initial, **options)
    elif method == "BDF":
        from bio2if.simulation.bdf import integrate_bdf

        run = integrate_bdf(model, stimulus, duration, initial=initial, **options)
    else:
        raise InputError(unknown("method", method, ("compiled", "exact", "BDF")))
    if run.stalled or (run.diverged and system.capacitance(model) < 1e-3):
        cause = outcomes.stall_cause(model, run.final_state)
        raise SimulationError(f"the solver cannot advance at {run.end:g} ms: {cause}")
    if run.diverged:
        raise SimulationError(
            f"the simulation diverges at {run.end:g} ms (V = {run.final_state[0]:g} mV); "
            "check the size of the current, and that the kinetics are finite at that voltage"
        )
    if run.runaway:
        message = (
            "the neuron fires without end: V rises straight from its reset (dV/dt >= 0 at V_r); "
            "lower the current, or change V_s_reset or V_max"
        )
        if run.end < duration:
            raise SimulationError(f"at {run.end:g} ms {message}")
        warnings.warn(f"{message}. Only spike_duration limits its rate.", RuntimeWarning, 4)
    return run


def _dataset(
    model: Model, time: Array, traces: Iterable[Any], more: dict[str, Any], **settings: Any
) -> xr.Dataset:
    columns = zip(system.state_units(model).items(), traces, strict=False)
    return xr.Dataset(
        {name: ("time", column, {"units": unit}) for (name, unit), column in columns} | more,
        coords={"time": ("time", time, {"units": units.TIME})},
        attrs=provenance(**(system.describe(model) | settings)),
    )


def write_run(run: xr.Dataset, path: Path, progress: Reporter | bool | None = None) -> None:
    """Write a run as netCDF or, by the suffix, as CSV with the spike times in a last column."""
    if path.suffix.lower() != ".csv":
        write_dataset(run, path)
        return
    names = ["time", *(name for name in run.data_vars if name != "spike_time"), "spike_time"]
    columns = {f"{name} ({run[name].attrs['units']})": run[name].values for name in names}
    with long_work("Writing", progress) as report:
        write_columns(columns, path, report)
