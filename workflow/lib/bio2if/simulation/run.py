"""Current clamp and voltage clamp of either kind of model, as labelled datasets."""

import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from copy import deepcopy
from pathlib import Path
from typing import Any, Literal, NamedTuple

import xarray as xr
from numpy.typing import ArrayLike

from bio2if import units
from bio2if.errors import InputError, SimulationError, require_finite, unknown_name
from bio2if.files.outputs import provenance, write_columns, write_dataset
from bio2if.reduction.dynamics import dynamics
from bio2if.runtime.progress import Reporter, long_work
from bio2if.simulation import outcomes, system
from bio2if.simulation.applied_input import AppliedInput, applied_input, as_stimulus, run_duration
from bio2if.simulation.conductances import Conductance, Input
from bio2if.simulation.deferred import DeferredTraces
from bio2if.simulation.integrate import TOLERANCE, Trajectory, integrate
from bio2if.simulation.starts import RunStart, describe_end, seeded_start, start_from
from bio2if.simulation.stimuli import Stimulus
from bio2if.simulation.system import Model
from bio2if.units import Array

Method = Literal["compiled", "exact", "BDF"]
RECORD_INTERVAL = 0.025  # ms
_RESULT_NAMES = {"time", "spike", "spike_time", "I_app", "I_syn", "I_ion"}
_TIGHTEST_TOLERANCE = 1e-13  # below this, a step's error is the rounding error of doubles
_TIME_ROUNDING = 1e-9  # ms
_TINY_CAPACITANCE = 1e-3  # µF/cm²; a smaller one is the likely cause if a run diverges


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
    applied = applied_input(current, conductances, sample_interval)
    duration = run_duration(applied.total.current, duration)
    model, start = seeded_start(model, initial, seed)
    solver = _SolverChoice(method, tolerance, record_interval)
    simulation = _CurrentClampRun(model, applied, duration, start, solver, keep_states=states)
    dynamics(model).warn_unless_good()
    outcomes.warn_if_beyond_fit(model, applied.total, duration)
    trajectory, threshold_used = simulation.run(threshold, progress)
    return simulation.to_dataset(trajectory, threshold_used, threshold_given=threshold is not None)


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
    stimulus = as_stimulus(voltage, sample_interval)
    duration = run_duration(stimulus, duration)
    if holding is None:
        holding = stimulus.values[0]
    _require_free_names(model)
    solver = _SolverChoice(method, tolerance, record_interval)
    trajectory = _solve(model, stimulus, duration, start_from(model, holding), solver, clamp=True)
    I_ion = -system.capacitance(model) * system.derivatives(model, trajectory.states)[:, 0]
    return _labelled_run(
        model,
        trajectory.time,
        traces=dynamics(model).voltages_of(trajectory.states).T,
        results={"I_ion": ("time", I_ion, {"units": units.CURRENT})},
        settings={
            "method": method,
            "duration": duration,
            "holding": holding,
            "tolerance": tolerance,
            "record_interval": record_interval,
        },
    )


def write_run(run: xr.Dataset, path: Path, progress: Reporter | bool | None = None) -> None:
    """Write a run as netCDF or, by the suffix, as CSV with the spike times in a last column."""
    if path.suffix.lower() != ".csv":
        write_dataset(run, path)
        return
    traces = [name for name in run.data_vars if name != "spike_time"]
    columns = {}
    for name in ["time", *traces, "spike_time"]:
        columns[f"{name} ({run[name].attrs['units']})"] = run[name].values
    with long_work("Writing", progress) as report:
        write_columns(columns, path, report)


class _SolverChoice(NamedTuple):
    """These arguments of `simulate` and `voltage_clamp`."""

    method: Method
    tolerance: float
    record_interval: float | None


class _CurrentClampRun:
    """One call of `simulate`: what it records, the run itself, and its dataset."""

    def __init__(
        self,
        model: Model,
        applied: AppliedInput,
        duration: float,
        start: RunStart,
        solver: _SolverChoice,
        keep_states: bool,
    ) -> None:
        self.model = model
        self.applied = applied
        self.duration = duration
        self.start = start
        self.solver = solver
        self.shortcuts = _shortcuts(model, solver.method, solver.tolerance)

        is_neuron = system.resets(model)
        # Traces can be deferred only if their last sample is the run's final state; see `deferred`.
        self.defers_traces = (
            is_neuron
            and not keep_states
            and solver.method != "BDF"
            and _ends_on_a_sample(duration, solver.record_interval)
        )
        returns_states = keep_states or is_neuron
        self.voltage_only = self.defers_traces or not returns_states
        if returns_states:
            _require_free_names(model)

    def run(
        self, threshold: float | None, progress: Reporter | bool | None
    ) -> tuple[Trajectory, float | None]:
        """Return the run, and the threshold that counted its spikes; None is the model's own.

        If the user gave no threshold and a cell's spikes miss the default, the run is repeated with
        a lower one.
        """
        may_choose = threshold is None
        if may_choose:
            threshold = self.start.threshold
        arguments = (self.model, self.applied.total, self.duration, self.start, self.solver)
        with long_work("Simulating", progress) as report:
            options = {"voltage_only": self.voltage_only, "report": report, **self.shortcuts}
            trajectory = _solve(*arguments, threshold=threshold, **options)
            if may_choose:
                lower = outcomes.better_threshold(self.model, threshold, trajectory.uncounted)
                if lower is not None:
                    outcomes.warn_recounted(lower, trajectory.uncounted)
                    threshold = lower
                    trajectory = _solve(*arguments, threshold=threshold, **options)
        outcomes.warn_uncounted(self.model, threshold, trajectory.uncounted)
        return trajectory, threshold

    def to_dataset(
        self, trajectory: Trajectory, threshold: float | None, threshold_given: bool
    ) -> xr.Dataset:
        """Return the result of `simulate`."""
        time = trajectory.time
        results = {"I_app": ("time", self.applied.current.at(time), {"units": units.CURRENT})}
        if self.applied.synapses:
            I_syn = self.applied.synaptic_current(time, V=trajectory.states[:, 0])
            results["I_syn"] = ("time", I_syn, {"units": units.CURRENT})
        results["spike_time"] = ("spike", trajectory.spike_time, {"units": units.TIME})
        settings = {
            "method": self.solver.method,
            "fast_form": bool(self.shortcuts.get("form")),
            "duration": self.duration,
            "threshold": threshold,
            "tolerance": self.solver.tolerance,
            "record_interval": self.solver.record_interval,
        }
        if self.start.seed is not None:
            settings["seed"] = self.start.seed
        traces, last_sample = self._traces(trajectory, threshold)
        dataset = _labelled_run(self.model, time, traces, results, settings)
        dataset.attrs["end"] = describe_end(
            self.model,
            self.start,
            trajectory,
            chosen_threshold=None if threshold_given else threshold,
            last_sample=last_sample,
        )
        return dataset

    def _traces(
        self, trajectory: Trajectory, threshold: float | None
    ) -> tuple[list[Any], list[float]]:
        """Return each variable's trace, and the last sample: its time, then each trace's value."""
        model_dynamics = dynamics(self.model)
        # The variable that carries a neuron's spiking noise comes last, and is not shown.
        shown = len(model_dynamics.with_noise(False).state_units)
        if self.voltage_only:
            traces = list(trajectory.states.T)
        else:
            traces = list(model_dynamics.voltages_of(trajectory.states).T[:shown])
        last_sample = []
        if len(trajectory.time):
            last_sample = [float(values[-1]) for values in (trajectory.time, *traces)]
        if self.defers_traces:
            deferred = self._deferred_traces(trajectory, threshold)
            after_V = deferred.last_sample[1:shown].tolist()
            traces += [deferred.column(1 + index) for index in range(len(after_V))]
            last_sample += after_V
        return traces, last_sample

    def _deferred_traces(self, trajectory: Trajectory, threshold: float | None) -> DeferredTraces:
        """Return a neuron's traces, which repeat its run when they are first read."""
        model = self.model
        duration = self.duration
        drive = deepcopy(self.applied.total)  # the user may change the stimulus's arrays meanwhile
        options = _integrator_options(self.start, self.solver) | self.shortcuts

        def repeat_run() -> Array:
            repeated = integrate(model, drive, duration, threshold=threshold, **options)
            return dynamics(model).voltages_of(repeated.states)

        (last_sample,) = dynamics(model).voltages_of(trajectory.final_state[None])
        return DeferredTraces(repeat_run, len(trajectory.time), last_sample)


def _shortcuts(model: Model, method: Method, tolerance: float) -> dict[str, Any]:
    """Return the options of `integrate` with which a neuron runs faster, if it may take them."""
    neuron = dynamics(model)
    if (
        not neuron.resets
        or method != "compiled"
        or require_finite("tolerance", tolerance) < TOLERANCE
    ):
        return {}
    form = neuron.fast_forms.get(())
    is_worth_using = form and form.trusted and not form.exact
    return {"form": form if is_worth_using else None, "code": neuron.tabulated(())}


def _ends_on_a_sample(duration: float, record_interval: float | None) -> bool:
    if record_interval is None:
        return False
    overhang = math.remainder(duration, require_finite("record_interval", record_interval, above=0))
    return abs(overhang) < _TIME_ROUNDING and duration > _TIME_ROUNDING


def _require_free_names(model: Model) -> None:
    """Refuse to record a state variable that is named like one of a run's results."""
    clashes = system.state_units(model).keys() & _RESULT_NAMES
    if clashes:
        name = min(clashes)
        raise InputError(
            f"the state {name} of this cell has the name of a run's own {name}, so it cannot be "
            "recorded; rename it in the cell's file"
        )


def _integrator_options(start: RunStart, solver: _SolverChoice) -> dict[str, Any]:
    return {
        "initial": start.state,
        "hold": start.hold,
        "key": start.key,
        "tolerance": solver.tolerance,
        "record_interval": solver.record_interval,
    }


def _solve(
    model: Model,
    stimulus: Input | Stimulus,
    duration: float,
    start: RunStart,
    solver: _SolverChoice,
    **options: Any,
) -> Trajectory:
    """Run the chosen integrator with these further options, and raise an error if it fails."""
    require_finite("tolerance", solver.tolerance, least=_TIGHTEST_TOLERANCE)
    options |= _integrator_options(start, solver)
    if solver.method in ("compiled", "exact"):
        trajectory = integrate(model, stimulus, duration, **options)
    elif solver.method == "BDF":
        from bio2if.simulation.bdf import integrate_bdf

        trajectory = integrate_bdf(model, stimulus, duration, **options)
    else:
        raise InputError(unknown_name("method", solver.method, ("compiled", "exact", "BDF")))
    _report_failure(model, trajectory, duration)
    return trajectory


def _report_failure(model: Model, trajectory: Trajectory, duration: float) -> None:
    """Raise an error if a run ended early. Warn of a runaway that the spike duration kept going."""
    end = trajectory.end
    state = trajectory.final_state
    if trajectory.stalled or (
        trajectory.diverged and system.capacitance(model) < _TINY_CAPACITANCE
    ):
        cause = outcomes.stall_cause(model, state)
        raise SimulationError(f"the solver cannot advance at {end:g} ms: {cause}")
    if trajectory.diverged:
        raise SimulationError(
            f"the simulation diverges at {end:g} ms (V = {state[0]:g} mV); "
            "check the size of the current, and that the kinetics are finite at that voltage"
        )
    if trajectory.runaway:
        message = (
            "the neuron fires without end: V rises straight from its reset (dV/dt >= 0 at V_r); "
            "lower the current, or change V_s_reset or V_max"
        )
        if end < duration:
            raise SimulationError(f"at {end:g} ms {message}")
        warnings.warn(
            f"{message}. Only spike_duration limits its rate.", RuntimeWarning, stacklevel=5
        )


def _labelled_run(
    model: Model,
    time: Array,
    traces: Iterable[Any],
    results: dict[str, Any],
    settings: dict[str, Any],
) -> xr.Dataset:
    """Return a dataset of `traces`, which are the model's first variables, and other `results`."""
    variables = {}
    for (name, unit), trace in zip(system.state_units(model).items(), traces, strict=False):
        variables[name] = ("time", trace, {"units": unit})
    return xr.Dataset(
        variables | results,
        coords={"time": ("time", time, {"units": units.TIME})},
        attrs=provenance(**(system.describe(model) | settings)),
    )
