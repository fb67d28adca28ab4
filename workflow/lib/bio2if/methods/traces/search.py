"""The reduction of a whole cell: its runs in NEURON, the fits to them, and the selection of one."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bio2if import tuning
from bio2if.analysis.scores import coincidence_factor
from bio2if.cells.physical_units import CONDUCTANCE, parse_unit
from bio2if.errors import InputError
from bio2if.fast.fixed_step import FixedStep
from bio2if.importing.stepping import SAMPLE_PERIOD
from bio2if.methods.job import ReductionJob, Selection
from bio2if.methods.sampling import V_UNIT
from bio2if.methods.traces.conversion import to_neuron
from bio2if.methods.traces.deep_leak import with_measured_leak
from bio2if.methods.traces.stages import fit_in_stages
from bio2if.methods.traces.steps import choose_scale, to_steps
from bio2if.reduction.traced_neuron import TracedNeuron, TracedParameter
from bio2if.scoring.candidates import validate
from bio2if.targets import protocols
from bio2if.targets.experiments import Experiment
from bio2if.targets.options import MOST_WHOLE_CELL_VARIABLES
from bio2if.targets.settings import FITTED
from bio2if.targets.survey import WHOLE_CELL_SURVEYED
from bio2if.targets.whole_cell import STEP_DURATION, WholeCellTarget, constant_step
from bio2if.units import Array

_SIZES = (7, MOST_WHOLE_CELL_VARIABLES)
_SUFFICIENT_MERIT = 0.95  # ends the search
_MISCOUNT_PENALTY = 2.0  # of merit, if all spikes were miscounted
# The ms of one noisy run. With `vary` they are shorter, which gives more settings.
_RUN_DURATION = 7000.0
_VARIED_RUN_DURATION = 4000.0
_VARIED_DATA_FACTOR = 1.5
_SETTINGS_OVERSHOOT = 1.1  # so that the ends of the ranges are fitted too
# Shares of the training time. The rest are constant steps.
_GLIDING_SHARE = 0.52
_JUMPING_SHARE = 0.3
# The fractions of the whole reduction that are done after each stage.
_RUNS_DONE = 0.35
_FITS_DONE = 0.7
_SCORED_RUNS_DONE = 0.95


class _TrainingRun(NamedTuple):
    """The cell at one setting, an experiment, and its V every `SAMPLE_PERIOD` up to any block."""

    target: WholeCellTarget
    experiment: Experiment
    V: Array


class _ScoredFit(NamedTuple):
    neuron: TracedNeuron
    merit: float


def select_by_traces(job: ReductionJob[WholeCellTarget]) -> Selection:
    """Fit neurons of growing size, and select the first that a larger one does not beat.

    Runs in NEURON are too costly for a validation set, so the merit is that of free runs under the
    training inputs. The size comparison is then made on the scorecard's inputs.
    """
    target = job.target
    fits = _fit_sizes(job, _run_training(job))
    best = fits[-1] if fits[-1].merit > fits[0].merit + tuning.MERIT_TIE else fits[0]

    target.runner.begin_stage(
        "Running the cell, to score", _FITS_DONE, _SCORED_RUNS_DONE, _scored_duration(job)
    )
    neuron = with_measured_leak(best.neuron, target)
    trained_inputs = _trained_inputs(target)
    if job.options.timescales is not None:
        _ = job.test_set.rebound  # while this stage is the one that is shown
        return Selection(neuron, "traces", trained_inputs=trained_inputs)
    selected = validate(neuron, [job.test_set])
    others = [validate(fit.neuron, [job.test_set]) for fit in fits if fit is not best]
    return Selection(neuron, "traces", [selected, *others], selected, trained_inputs=trained_inputs)


def _training_experiments(
    job: ReductionJob[WholeCellTarget],
) -> list[tuple[WholeCellTarget, Experiment]]:
    """Return gliding noise, jumping noise and steps, each at its own setting if any vary."""
    is_varied = bool(job.options.vary)
    rng = np.random.default_rng([job.options.seed, 0])
    total = job.target.training_duration * (_VARIED_DATA_FACTOR if is_varied else 1)
    duration = _VARIED_RUN_DURATION if is_varied else _RUN_DURATION

    def targets(count: int, stream: int) -> list[WholeCellTarget]:
        if not is_varied:
            return [job.target] * count
        return job.survey.settings.sample(count, FITTED, stream, overshoot=_SETTINGS_OVERSHOOT)

    experiments = []
    count = round(_GLIDING_SHARE * total / duration)
    ends = protocols.glide_ends(count, rng)
    for index, target in enumerate(targets(count, stream=0)):
        has_synapses = index % 4 == 3
        noise = protocols.gliding_noise(target, duration, ends[index], has_synapses, rng)
        experiments.append((target, Experiment(noise, duration)))

    for target in targets(round(_JUMPING_SHARE * total / duration), stream=1):
        noise = protocols.jumping_noise(target, duration, rng)
        experiments.append((target, Experiment(noise, duration)))

    count = round((1 - _GLIDING_SHARE - _JUMPING_SHARE) * total / STEP_DURATION)
    levels = protocols.stratified(count, rng)
    for target, level in zip(targets(count, stream=2), levels, strict=True):
        start, span, _ = target.operating_range
        current = start + span * (protocols.WHOLE_CELL_SPANS * level**2 - 0.01)
        experiments.append((target, constant_step(current)))
    return experiments


def _run_training(job: ReductionJob[WholeCellTarget]) -> list[_TrainingRun]:
    experiments = _training_experiments(job)
    duration = sum(experiment.duration for _, experiment in experiments)
    runner = job.target.runner
    runner.begin_stage("Running the cell, to fit", WHOLE_CELL_SURVEYED, _RUNS_DONE, duration)
    voltages = runner([target.job(experiment) for target, experiment in experiments])
    return [
        _TrainingRun(target, experiment, target.before_block(V))
        for (target, experiment), V in zip(experiments, voltages, strict=True)
    ]


def _fit_sizes(job: ReductionJob[WholeCellTarget], runs: list[_TrainingRun]) -> list[_ScoredFit]:
    """Return the best fit of each size, up to the first that has sufficient merit."""
    target, settings = job.target, job.survey.settings
    scale = choose_scale([run.V for run in runs], target)
    data = [
        to_steps(run.target.job(run.experiment), run.V, scale, settings.scaled(run.target))
        for run in runs
    ]
    parameters = {name: _parameter(target, name, ends) for name, ends in settings.ranges.items()}
    gain = target.operating_range.noise / target.facts.capacitance / V_UNIT

    sizes = _SIZES if job.options.timescales is None else (job.options.timescales,)
    fractions = _RUNS_DONE + (_FITS_DONE - _RUNS_DONE) * np.cumsum([0, *sizes]) / sum(sizes)
    best_of_each_size = []
    for size, (start, end) in zip(sizes, pairwise(fractions), strict=True):

        def report(done: float, size: int = size, start: float = start, end: float = end) -> None:
            job.report(f"Fitting {size} variables", start + done * (end - start))

        stages = fit_in_stages(data, size - 1, gain, job.pool, report)
        neurons = [to_neuron(fit, scale, target.facts, parameters) for fit in stages]
        last_first = [_ScoredFit(neuron, _merit(neuron, runs)) for neuron in reversed(neurons)]
        best_of_each_size.append(max(last_first, key=lambda fit: fit.merit))
        if best_of_each_size[-1].merit >= _SUFFICIENT_MERIT:
            break
    return best_of_each_size


def _parameter(target: WholeCellTarget, name: str, ends: tuple[float, float]) -> TracedParameter:
    """Return a varied parameter as the neuron holds it."""
    _, unit = target.facts.parameters[name]
    to_density = 0.0  # for anything but a conductance per area
    with suppress(InputError):  # a mechanism may state any text as a unit
        parsed = parse_unit(unit)
        if parsed.kind == CONDUCTANCE and not parsed.whole:
            to_density = parsed.factor(1.0)
    return TracedParameter(target.parameters[name], *ends, unit, to_density)


def _merit(neuron: TracedNeuron, runs: Sequence[_TrainingRun]) -> float:
    """Return the mean Γ of free runs under the noises, less a penalty for miscounted spikes."""
    fixed_step = FixedStep(neuron.structure, neuron.bare_form(neuron.varied))
    gammas, durations = [], []
    miscounted = true_count = 0
    for target, experiment, V in runs:
        truth = target.spike_times(V)
        duration = SAMPLE_PERIOD * (len(V) - 1)
        values = list(target.parameters.values())
        spikes = fixed_step(experiment.input, duration, neuron.initial_state(), values)
        miscounted += abs(len(spikes) - len(truth))
        true_count += len(truth)
        is_noisy = len(experiment.input.current.values) > 1
        if is_noisy and len(truth):
            gammas.append(coincidence_factor(truth, spikes, duration))
            durations.append(duration)
    gamma = float(np.average(gammas, weights=durations)) if gammas else 0.0
    return gamma - _MISCOUNT_PENALTY * miscounted / true_count


def _scored_duration(job: ReductionJob[WholeCellTarget]) -> float:
    """Return about how many ms the cell and its twin are run for the scorecard."""
    target = job.target
    steps = STEP_DURATION * len(target.scored_currents())
    duration = 8 * target.noise_duration + 1.7 * steps  # with the steps below rest
    if job.options.vary:
        duration += 3 * (6 * tuning.SETTING_DURATION_SHARE * target.noise_duration + steps)
    return duration


def _trained_inputs(target: WholeCellTarget) -> dict[str, float]:
    """Return the loudest noise, the largest conductance and the lowest current of the training."""
    strongest_synapses = (1 + tuning.SYNAPTIC_VARIATION) * tuning.SYNAPTIC_STRENGTH
    noise = protocols.LOUDEST_JUMPING_NOISE * target.operating_range.noise
    return {
        "noise": noise,
        "conductance": strongest_synapses * sum(synapse.mean for synapse in target.synapses),
        "lowest": min(target.operating_range.start - 2 * noise, 0.0),
    }
