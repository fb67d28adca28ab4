"""A neuron beside its whole cell in NEURON, under inputs that the fit never saw."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from bio2if import units
from bio2if.analysis.firing import Firing, burst_features
from bio2if.analysis.scores import coincidence_factor, rate_error
from bio2if.files.outputs import labelled
from bio2if.importing.driving import Facts, Job
from bio2if.importing.stepping import SAMPLE
from bio2if.methods.traces import inputs
from bio2if.methods.traces.survey import STEP, Range, before_block, crossings
from bio2if.reduction.fast_form import FastForm
from bio2if.reduction.traced_neuron import TracedNeuron
from bio2if.scoring.reference import RECORD_INTERVAL, Entries, Reference
from bio2if.scoring.scorecard import conductance_measures, fast_measures, side_measures
from bio2if.scoring.unseen_inputs import same_pattern
from bio2if.scoring.verdict import verdict
from bio2if.simulation.integrate import Trajectory, integrate
from bio2if.units import Array

_SETTLING = STEP / 3  # ms of a step that its rate leaves out
_MOST_PIECES = 20_000  # of the cell's shape that a scorecard keeps


def steady_firing(spikes: Array) -> Firing:
    """Return the firing in the later part of a step, over whole bursts if it has any."""
    late, nothing = spikes[spikes > _SETTLING], np.zeros(0)
    if len(late) == 1 < len(spikes):
        late = spikes[-2:]
    intervals = np.diff(late)
    if not len(intervals) or STEP - late[-1] > max(3 * intervals.max(), _SETTLING):
        return Firing("silent", nothing, nothing)
    if bursts := burst_features(intervals):
        pauses = np.flatnonzero(intervals > 2 * 1000 / bursts.rate)
        whole = intervals[pauses[0] : pauses[-1]] if len(pauses) > 1 else intervals
        return Firing("bursting" if burst_features(whole) else "tonic", whole, nothing)
    return Firing("tonic", intervals, nothing)


class Exam:
    """Noises, conductances and steps for a cell at one setting; `jobs` also has the twin's."""

    def __init__(self, found: Range, duration: float, steps: int, stream: Sequence[int]) -> None:
        self.found = found
        self.noises, self.steps = inputs.noises(found, duration, stream), inputs.steps(found, steps)
        twins = [job._replace(capacitance=1.01) for job in self.noises]
        self.jobs: list[Job] = [*self.noises, *twins, *self.steps]

    def answer(self, voltages: Sequence[Array]) -> None:
        """Take the cell's voltage under each of the `jobs`. Noise counts up to any block."""
        count, every, level = len(self.noises), round(RECORD_INTERVAL / SAMPLE), self.found.level
        self.firing = [steady_firing(crossings(V, level)) for V in voltages[2 * count :]]
        own, twins = voltages[:count], voltages[count : 2 * count]
        sizes = [
            min(len(before_block(V, self.found)) for V in two)
            for two in zip(own, twins, strict=True)
        ]
        self.blocked = min(sizes) < len(own[0])

        def reference(chosen: slice) -> Reference:
            time = SAMPLE * np.arange(size := min(sizes[chosen]), dtype=float)
            runs = [
                Trajectory(
                    time[::every],
                    V[:size:every, None],
                    crossings(V[:size], level),
                    V[-1:],
                    time[-1],
                )
                for V in own[chosen]
            ]
            pairs = zip(runs, (crossings(V[:size], level) for V in twins[chosen]), strict=True)
            ceiling = [coincidence_factor(run.spike_time, twin, time[-1]) for run, twin in pairs]
            drives = [inputs.as_input(job) for job in self.noises[chosen]]
            return Reference(drives, time[-1], runs, np.array(ceiling))

        self.currents, self.synaptic = reference(slice(-1)), reference(slice(-1, None))

    def steady(self, neuron: TracedNeuron) -> tuple[list[Firing], float, float]:
        """Return a neuron's firing in each step, its f-I error, and its share of right patterns."""
        runs = (
            integrate(neuron, float(job.current[0]), STEP, tolerance=1e-3) for job in self.steps
        )
        own = [steady_firing(run.spike_time) for run in runs]
        error = rate_error(*([one.rate for one in side] for side in (self.firing, own)))
        right = [same_pattern(a, b) for a, b in zip(self.firing, own, strict=True)]
        return own, error, 100 * float(np.mean(right))


def _settings(neuron: TracedNeuron, exams: Sequence[Exam]) -> Entries:
    rows = []
    for exam in exams:
        own, truth = neuron.with_parameters(exam.found.parameters), exam.currents
        gammas = truth.gammas(truth.noisy_runs(own)), truth.ceiling
        rows.append([*np.nan_to_num(gammas).mean(axis=1), *exam.steady(own)[1:]])
    names = {
        "gamma": units.NONE,
        "gamma_twin": units.NONE,
        "fi_error": "%",
        "pattern_agreement": "%",
    }
    entries: Entries = {
        f"varied_{name}": (("setting",), column, unit)
        for (name, unit), column in zip(names.items(), np.transpose(rows), strict=False)
    }
    for name, one in neuron.settings.items():
        values = [exam.found.parameters[name] for exam in exams]
        entries[f"setting_{name}"] = (("setting",), values, one.units or units.NONE)
    return entries


def scorecard(
    neuron: TracedNeuron, form: FastForm | None, facts: Facts, exams: Sequence[Exam]
) -> xr.Dataset:
    """Score a neuron on the first exam, and on any others at their settings."""
    exam, *others = exams
    found, truth = exam.found, exam.currents
    runs, (firing, error, right) = truth.noisy_runs(neuron), exam.steady(neuron)
    (true,), (own,) = exam.synaptic.recorded, exam.synaptic.noisy_runs(neuron)
    trains = true.spike_time, own.spike_time, float(exam.synaptic.ceiling[0]), true.end
    means, sds = zip(*inputs.levels(found), strict=True)
    shape = facts.shape[:: 1 + len(facts.shape) // _MOST_PIECES]
    entries: Entries = {
        **truth.timing(runs),
        **conductance_measures(*trains, inputs.bias(found), inputs.synapses(found)),
        **side_measures(truth, (exam.firing, runs, firing)),
        "noise_mean": (("level",), list(means), units.CURRENT),
        "noise_sd": (("level",), list(sds), units.CURRENT),
        "fi_error": ((), error, "%"),
        "pattern_agreement": ((), right, "%"),
        "current": (("current",), [job.current[0] for job in exam.steps], units.CURRENT),
        "compartments": ((), facts.compartments, units.NONE),
        "states_biophysical": ((), facts.states, units.NONE),
        "shape": (("piece", "piece_number"), shape, "µm"),
    }
    if form is not None:
        entries |= fast_measures(neuron, form, truth)
    card = labelled(entries | _settings(neuron, others))
    grade, reasons = verdict(card, any(run.runaway for run in runs))
    if exam.blocked:
        reasons += (
            " Under one noisy input the cell or its twin goes into block, where the neuron may "
            "fire on; only the time before is scored."
        )
    return card.assign_attrs(
        method="traces",
        verdict=grade,
        reasons=reasons,
        site=facts.site,
        spike_level=found.level,
        assumed="\n".join(facts.notes),
    )
