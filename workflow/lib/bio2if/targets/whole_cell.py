"""A whole cell in NEURON as a `Target`. All its inputs and its voltage are at the soma."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bio2if import spikes, units
from bio2if.analysis.excitability import Excitability
from bio2if.analysis.firing import Firing
from bio2if.analysis.operating_range import OperatingRange
from bio2if.analysis.rhythms import burst_features
from bio2if.importing.stepping import SAMPLE_PERIOD
from bio2if.importing.whole import CellInNeuron
from bio2if.importing.whole_cell_data import SomaticInput, WholeCellProperties
from bio2if.reduction.neuron import Neuron
from bio2if.runtime.progress import Reporter
from bio2if.simulation import stimuli
from bio2if.simulation.integrate import Trajectory, as_input, integrate
from bio2if.targets.experiments import RECORD_INTERVAL, TWIN_CAPACITANCE, Experiment
from bio2if.targets.hyperpolarisation import HyperpolarisingSteps
from bio2if.targets.target import MEAN_DRIVEN_LEVEL, Entries, NoiseLevel, Target
from bio2if.units import Array

STEP_DURATION = 1500.0  # ms of the constant currents that are fitted and scored
SPIKE_DEAD_TIME = 2.0  # ms within which a second peak is a notch of the same spike
# A costly cell gets fewer ms of data to fit: `_WORK_BUDGET / facts.work`, within these limits.
TRAINING_DURATION_LIMITS = (54_000.0, 135_000.0)
_WORK_BUDGET = 6e9
_SCORED_SHARE = 0.075  # of that time, at each level of noise
_SCORED_STEPS = 8
_TRANSIENT = STEP_DURATION / 3  # ms at the start of a step that its rate leaves out
_PLATEAU = 20.0  # ms at a high voltage, which no spike lasts
_MOST_PIECES = 20_000  # of the cell's shape that a scorecard keeps


class NeuronRunner:
    """Runs a model in NEURON on several processes, and reports how far a stage has come."""

    def __init__(self, model: CellInNeuron, workers: int, report: Reporter) -> None:
        self.facts: WholeCellProperties = model.facts
        self._model = model
        self._workers = workers
        self._report = report
        self._report_share: Callable[[float], None] = lambda _share: None
        self._expected = 1.0
        self._elapsed = 0.0

    def begin_stage(self, name: str, start: float, end: float, expected: float) -> None:
        """Report the next `expected` ms of runs as the work between two fractions of the whole."""
        self._report_share = lambda share: self._report(name, start + share * (end - start))
        self._expected = expected
        self._elapsed = 0.0
        self._report_share(0.0)

    def __call__(self, jobs: Sequence[SomaticInput]) -> list[Array]:
        """Return the voltage under each job, at its start and after each `SAMPLE_PERIOD`."""
        duration = SAMPLE_PERIOD * sum(len(job.current) for job in jobs)

        def report(share_of_jobs: float) -> None:
            elapsed = self._elapsed + share_of_jobs * duration
            self._report_share(min(elapsed / self._expected, 1.0))

        voltages = self._model.run(jobs, self._workers, report)
        self._elapsed += duration
        return voltages


@dataclass(frozen=True)
class WholeCellTarget(Target):
    """A cell in NEURON, and what `survey_whole_cell` has measured of it.

    Attributes
    ----------
    values
        Those of the varied parameters.
    spike_level, onset_voltage
        The mV at which its spikes are timed, and from which they set out.
    """

    runner: NeuronRunner
    values: Mapping[str, float]
    operating_range: OperatingRange
    spike_level: float
    onset_voltage: float

    excitability = None
    is_costly = True

    @property
    def facts(self) -> WholeCellProperties:
        """What NEURON says of the cell."""
        return self.runner.facts

    @property
    def parameters(self) -> Mapping[str, float]:
        return self.values

    def units_of(self, parameter: str) -> str:
        _, unit = self.facts.parameters[parameter]
        return unit or units.NONE

    def size_entries(self) -> Entries:
        """Return its states. The operations of NEURON's mechanisms are not counted."""
        return {
            "states_biophysical": ((), self.facts.states, units.NONE),
            "operations_biophysical": ((), np.nan, "1/ms"),
        }

    def describe(self) -> tuple[Entries, dict[str, object]]:
        """Return its morphology, the site of the inputs, and what was assumed of the model."""
        facts = self.facts
        every = 1 + len(facts.shape) // _MOST_PIECES
        entries: Entries = {
            "compartments": ((), facts.compartments, units.NONE),
            "shape": (("piece", "piece_number"), facts.shape[::every], "µm"),
        }
        notes = "\n".join(facts.notes)
        return entries, {"site": facts.site, "spike_level": self.spike_level, "assumed": notes}

    @property
    def spike_onset(self) -> float:
        return self.onset_voltage

    @property
    def training_duration(self) -> float:
        """The ms of runs that it is fitted to."""
        return float(np.clip(_WORK_BUDGET / self.facts.work, *TRAINING_DURATION_LIMITS))

    @property
    def noise_duration(self) -> float:
        return round(_SCORED_SHARE * self.training_duration, -2)

    def noise_levels(self) -> list[NoiseLevel]:
        start, span, noise = self.operating_range
        return [
            NoiseLevel(mean=start, sd=2 * noise),
            NoiseLevel(mean=start + 0.1 * span, sd=noise),
            NoiseLevel(mean=start + MEAN_DRIVEN_LEVEL * span, sd=1.5 * noise),
        ]

    def scored_currents(self) -> Array:
        return self.operating_range.spread(_SCORED_STEPS)

    @cached_property
    def hyperpolarisation(self) -> HyperpolarisingSteps:
        return HyperpolarisingSteps(self.operating_range, self.operating_range.start)

    def job(self, experiment: Experiment) -> SomaticInput:
        """Return an experiment as NEURON takes it, with its input held for each `SAMPLE_PERIOD`."""
        current, shunt = experiment.input
        times = SAMPLE_PERIOD * np.arange(round(experiment.duration / SAMPLE_PERIOD))
        return SomaticInput(
            current.at(times),
            shunt[0, current.piece(times)] if len(shunt) else None,
            self.parameters,
            TWIN_CAPACITANCE if experiment.twin else 1.0,
        )

    def spike_times(self, V: Array) -> Array:
        """Return the spikes in a voltage from NEURON."""
        return spikes.spike_times(V, SAMPLE_PERIOD, self.spike_level, dead_time=SPIKE_DEAD_TIME)

    def before_block(self, V: Array) -> Array:
        """Return a voltage from NEURON up to where it diverges, or nears a plateau."""
        V = V[np.isfinite(V)]
        samples = round(_PLATEAU / SAMPLE_PERIOD)
        high_samples = np.cumsum(V > 0.6 * self.onset_voltage + 0.4 * self.spike_level)
        plateaus = np.flatnonzero(high_samples[samples:] - high_samples[:-samples] == samples)
        if not len(plateaus):
            return V
        return V[: max(plateaus[0] - 5 * samples, samples)]

    def run(self, experiments: Sequence[Experiment]) -> list[Trajectory]:
        """Run the cell from its own initial state. A run ends where it goes into block."""
        every = round(RECORD_INTERVAL / SAMPLE_PERIOD)
        runs = []
        for whole_run in self.runner([self.job(experiment) for experiment in experiments]):
            V = self.before_block(whole_run)
            time = SAMPLE_PERIOD * np.arange(len(V), dtype=float)
            run = Trajectory(
                time=time[::every],
                states=V[::every, None],
                spike_time=self.spike_times(V),
                final_state=V[-1:],
                end=float(time[-1]),
            )
            runs.append(run)
        return runs

    def steady_firing(self, currents: Array) -> list[Firing]:
        voltages = self.runner([self.job(constant_step(current)) for current in currents])
        return [firing_in_step(self.spike_times(V)) for V in voltages]

    def neuron_excitability(self, neuron: Neuron) -> None:
        return None

    def neuron_firing(
        self, neuron: Neuron, currents: Array, excitability: Excitability | None
    ) -> list[Firing]:
        runs = [integrate(neuron, float(I), STEP_DURATION, tolerance=1e-3) for I in currents]
        return [firing_in_step(run.spike_time) for run in runs]


def constant_step(current: float) -> Experiment:
    """Return a step of `STEP_DURATION` from the cell's initial state."""
    return Experiment(as_input(stimuli.constant(current)), STEP_DURATION)


def firing_in_step(spike_times: Array) -> Firing:
    """Return the firing in the later part of a step, over whole bursts if it has any."""
    no_values = np.zeros(0)
    late = spike_times[spike_times > _TRANSIENT]
    if len(late) == 1 and len(spike_times) > 1:
        late = spike_times[-2:]
    intervals = np.diff(late)
    if not len(intervals):
        return Firing("silent", no_values, no_values)
    has_stopped = STEP_DURATION - late[-1] > max(3 * intervals.max(), _TRANSIENT)
    if has_stopped:
        return Firing("silent", no_values, no_values)
    bursts = burst_features(intervals)
    if not bursts:
        return Firing("tonic", intervals, no_values)
    pauses = np.flatnonzero(intervals > 2 * 1000 / bursts.rate)
    if len(pauses) > 1:
        intervals = intervals[pauses[0] : pauses[-1]]
    return Firing("bursting" if burst_features(intervals) else "tonic", intervals, no_values)
