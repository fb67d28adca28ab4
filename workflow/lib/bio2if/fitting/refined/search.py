"""The refined fit from many starts: a first look at each, then the best of each size in full."""

import numpy as np

from bio2if.fitting import tuning
from bio2if.fitting.refined import descent
from bio2if.fitting.refined.polish import polish
from bio2if.fitting.refined.starts import closed_form_fit, time_constant_guesses
from bio2if.fitting.refined.training import Training
from bio2if.fitting.scoring.choice import Candidate, Search
from bio2if.reduction.neuron import ReducedNeuron


def search_refined(job: Search, training: Training) -> ReducedNeuron:
    """Return the chosen fit, with its steady periods adjusted if that pays."""
    seed = job.seed
    starts = [
        (tau, form)
        for count in job.timescales
        for tau in time_constant_guesses(training, count)
        for form in job.precompensations[: 1 if count == 2 < job.timescales[-1] else None]
    ]

    def explore(k: int) -> descent.Fit:
        rng = np.random.default_rng([seed, 7, k])
        fit = descent.begin(closed_form_fit(training, *starts[k], rng), training, rng)
        return descent.fit_currents(fit, training, *tuning.FIRST_LOOK, seed)

    def finish(fit: descent.Fit) -> ReducedNeuron:
        fit = descent.fit_currents(fit, training, *tuning.CURRENT_FIT, seed)
        return descent.fit_voltage(fit, training, tuning.VOLTAGE_ITERATIONS, seed).neuron

    job.progress("Trying time constants", 0.12)
    fits = sorted(job.pool.map(explore, range(len(starts))), key=lambda fit: fit.error)
    large = len(training.survey.cell.channels) > tuning.MANY_CHANNELS
    hopeful = fits[:2] if large else [f for f in fits if f.error < tuning.HOPELESS * fits[0].error]
    candidates: list[Candidate] = []

    def best(count: int) -> float:
        own = (one.merit for one in candidates if one.neuron.structure.timescales <= count)
        return max(own, default=-np.inf)

    def pursue(among: list[descent.Fit], count: int, first: int, last: int) -> None:
        own = _alternating([fit for fit in among if fit.timescales == count])[first:last]
        candidates.extend(job.pool.map(lambda fit: job.judged(finish(fit)), own))

    most = job.timescales[-1]
    for count in job.timescales:
        if best(count) <= 1 - tuning.AS_WELL:
            job.progress(f"Refining {count} variables", 0.3 + 0.15 * (count - 2))
            thorough = count == most and not large
            finalists = 4 if thorough and best(count) < tuning.NEARLY else 2
            pursue(fits if thorough else hopeful, count, 0, finalists)
    if tuning.AS_WELL < best(most) - best(most - 1) < tuning.SECOND_CHANCE:
        pursue(hopeful, most - 1, 2, 4)
    chosen = job.chosen(candidates)
    polished = polish(chosen.neuron, job.trial, chosen.responses.firing, job.pool.map)
    if polished is chosen.neuron or job.judged(polished).merit > chosen.merit - tuning.POLISH_LOSS:
        return polished
    return chosen.neuron


def _alternating(fits: list[descent.Fit]) -> list[descent.Fit]:
    """Let the pre-compensations take turns, since a first look tends to underrate one of them."""
    forms = [fit.parameters.base.structure.precompensation for fit in fits]
    order = sorted(range(len(fits)), key=lambda k: forms[:k].count(forms[k]))
    return [fits[k] for k in order]
