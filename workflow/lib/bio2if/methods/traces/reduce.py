"""From a whole cell in NEURON to a scored neuron: its runs, the fits, and the choice of one."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from itertools import islice, pairwise

import numpy as np

from bio2if.analysis.operating_range import OperatingRange
from bio2if.analysis.scores import coincidence_factor
from bio2if.fast.fit import fast_form
from bio2if.fast.fixed_step import FixedStep
from bio2if.importing.driving import Job
from bio2if.importing.stepping import SAMPLE
from bio2if.importing.whole import Whole
from bio2if.methods.recordings.traces import UNIT
from bio2if.methods.traces import inputs
from bio2if.methods.traces.conversion import neuron_of
from bio2if.methods.traces.deep_leak import with_measured_leak
from bio2if.methods.traces.scorecard import Exam, scorecard
from bio2if.methods.traces.settings import Settings
from bio2if.methods.traces.stages import MOST_STATES, fitted
from bio2if.methods.traces.steps import frame_of, prepared
from bio2if.methods.traces.survey import USUAL_LENGTH, Runner, before_block, crossings
from bio2if.reduction.fitted import Fitted, Ranges
from bio2if.reduction.traced_neuron import TracedNeuron
from bio2if.runtime.progress import Reporter
from bio2if.scoring.verdict import fast_form_holds
from bio2if.units import Array

SIZES = (7, 1 + MOST_STATES)  # variables
OPENED = 0.01  # of the work, which is done once the model is loaded
# A costly cell gets fewer ms of data to fit: this budget over its `work`, within these limits.
_BUDGET, DATA = 6e9, (54_000.0, 135_000.0)
_SCORED = 0.075  # of that, at each level of noise
_STEPS, _SETTINGS = 8, 3  # that are scored
_AMPLE, _AS_WELL = 0.95, 0.02  # a merit that ends the search, and by how much a larger one must win
_COUNT_PRICE = 2.0


def _merit(
    neuron: TracedNeuron, jobs: Sequence[Job], voltages: Sequence[Array], level: float
) -> float:
    """Return Γ of free runs under the noisy jobs, less a price for the spikes that all miscount."""
    run = FixedStep(neuron.structure, neuron.bare_form(neuron.varied))
    gammas, weights, wrong, count = [0.0], [1e-9], 0, 0
    for job, V in zip(jobs, voltages, strict=True):
        truth, duration = crossings(V, level), SAMPLE * (len(V) - 1)
        values = list(job.parameters.values())
        own = run(inputs.as_input(job), duration, neuron.initial_state(), values)
        wrong, count = wrong + abs(len(own) - len(truth)), count + len(truth)
        if job.shunt is not None and len(truth):
            gammas.append(coincidence_factor(truth, own, duration))
            weights.append(duration)
    return float(np.average(gammas, weights=weights)) - _COUNT_PRICE * wrong / count


def _reporting_runner(
    cell: Whole, workers: int, expected: float, report: Callable[[float], None]
) -> Runner:
    """Return a runner that reports the share of the `expected` ms that all its calls have run."""
    elapsed = 0.0

    def run(jobs: Sequence[Job]) -> list[Array]:
        nonlocal elapsed
        length = SAMPLE * sum(len(job.current) for job in jobs)
        voltages = cell.run(
            jobs, workers, lambda done: report(min((elapsed + done * length) / expected, 1.0))
        )
        elapsed += length
        return voltages

    return run


def traced_neuron(
    cell: Whole,
    counts: tuple[int, ...],
    vary: Ranges,
    operating_range: tuple[float, float] | None,
    seed: int,
    workers: int,
    fast: bool,
    report: Reporter,
    pool: Executor,
) -> TracedNeuron:
    """Reduce a cell to the first of these `counts` of variables that a later one does not beat."""

    def part(stage: str, start: float, end: float) -> Callable[[float], None]:
        return lambda done: report(stage, start + done * (end - start))

    facts = cell.facts
    report("Surveying the cell", OPENED)
    survey_length = USUAL_LENGTH * (1 + 2 * len(vary))
    run = _reporting_runner(cell, workers, survey_length, part("Surveying the cell", OPENED, 0.12))
    settings = Settings(run, facts, vary, operating_range, seed)
    found, length = settings.base, float(np.clip(_BUDGET / facts.work, *DATA))
    jobs = inputs.training(settings.draw, length * (1.5 if vary else 1), bool(vary), [seed, 0])
    voltages = cell.run(jobs, workers, part("Running the cell, to fit", 0.12, 0.35))
    voltages = [before_block(V, found) for V in voltages]
    frame = frame_of(voltages, found)
    runs = [
        prepared(job, V, frame, settings.scaled(job.parameters))
        for job, V in zip(jobs, voltages, strict=True)
    ]

    best, gain = None, found.noise / facts.capacitance / UNIT
    edges = 0.35 + 0.35 * np.cumsum([0, *counts]) / sum(counts)
    for count, span in zip(counts, pairwise(edges), strict=True):
        fits = fitted(runs, count - 1, gain, pool, part(f"Fitting {count} variables", *span))
        neurons = [neuron_of(fit, frame, facts, settings.parameters) for fit in fits][::-1]
        merits = [_merit(one, jobs, voltages, found.level) for one in neurons]
        if best is None or max(merits) > best[0] + _AS_WELL:
            best = max(merits), neurons[int(np.argmax(merits))]
        if best[0] >= _AMPLE:
            break
    assert best is not None
    neuron = with_measured_leak(best[1], partial(cell.run, workers=workers), found)

    duration = round(_SCORED * length, -2)
    exams = [Exam(found, duration, _STEPS, [seed, 2])]
    for k, other in enumerate(settings.draw(_SETTINGS, 1.0) if vary else ()):
        exams.append(Exam(other, round(0.4 * duration, -2), _STEPS // 2, [seed, 3, k]))
    asked = [job for exam in exams for job in exam.jobs]
    answers = iter(cell.run(asked, workers, part("Running the cell, to score", 0.7, 0.95)))
    for exam in exams:
        exam.answer(list(islice(answers, len(exam.jobs))))
    report("Scoring on unseen currents", 0.95)
    form = fast_form(neuron, where=OperatingRange(*found[:3])) if fast else None
    card = scorecard(neuron, form, facts, exams).assign_attrs(seed=seed)
    known = replace(
        Fitted.of(card, neuron.parameters), **inputs.reach(found), settings=settings.currents()
    )
    neuron = replace(neuron, scorecard=card, fitted=known)
    if form is not None:
        neuron.fast_forms[()] = replace(form, trusted=fast_form_holds(card))
    return neuron
