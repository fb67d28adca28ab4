"""How far to trust a reduced neuron, measured on currents that neither fit nor selection saw."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr

from bio2if import tuning, units
from bio2if.analysis.excitability import block_current, step_block_current
from bio2if.analysis.firing import Firing
from bio2if.analysis.operating_range import OperatingRange
from bio2if.analysis.scores import coincidence_error, coincidence_factor, rate_error
from bio2if.fast.fixed_step import FixedStep
from bio2if.files.outputs import labelled
from bio2if.reduction.base import Neuron
from bio2if.reduction.fast_form import FastForm
from bio2if.scoring.cost import cell_cost, export_cost
from bio2if.scoring.reference import Entries, Reference
from bio2if.scoring.spike_times import CONDUCTANCES, CURRENTS, SpikeTimes
from bio2if.scoring.unseen_inputs import (
    TEST,
    Responses,
    Trial,
    same_pattern,
    steady_firing,
    synaptic_gamma,
)
from bio2if.scoring.verdict import (
    FAST_GAMMA_LOSS,
    GOOD_PATTERNS,
    mean_error,
    verdict,
)
from bio2if.simulation.integrate import Trajectory
from bio2if.targets.input_ranges import Survey
from bio2if.units import Array

DURATION = 10_000.0  # ms at each level of noise
_EXAMPLE = 1000.0  # ms of trace that is stored


def final_trial(found: Survey, seed: int, duration: float = DURATION) -> Trial:
    """Return the trial behind a scorecard."""
    currents = np.append(
        found.first + 0.02 * found.span,
        OperatingRange(found.first, found.span, found.noise).spread(10),
    )
    return Trial(found, seed, TEST, duration, currents, extra=3)


def _pattern(firing: Firing) -> str:
    return (
        f"bursts of {firing.bursts.spikes:.3g}" if firing.pattern == "bursting" else firing.pattern
    )


def side_measures(
    truth: Reference, answers: tuple[list[Firing], list[Trajectory], list[Firing]]
) -> Entries:
    """Return rates, patterns and a trace of the cell and of the neuron.

    `answers` are the cell's steady firing, and the neuron's noisy runs and steady firing.
    """
    time = truth.recorded[1].time
    entries: Entries = {"time": (("time",), time[time < _EXAMPLE], units.TIME)}
    for side, runs, firing in (
        ("biophysical", truth.recorded, answers[0]),
        ("reduced", *answers[1:]),
    ):
        shown, trace = runs[1], np.full(np.searchsorted(time, _EXAMPLE), np.nan)
        trace[: len(shown.time)] = shown.states[: len(trace), 0]
        fired = np.bincount(np.searchsorted(shown.time, shown.spike_time), minlength=len(trace))
        rates = [1000 * len(run.spike_time) / run.end for run in runs]
        entries |= {
            f"noise_rate_{side}": (("level",), rates, units.RATE),
            f"rate_{side}": (("current",), [one.rate for one in firing], units.RATE),
            f"pattern_{side}": (("current",), [_pattern(one) for one in firing], units.NONE),
            f"V_{side}": (("time",), trace, units.VOLTAGE),
            f"spikes_{side}": (("time",), fired[: len(trace)].astype(np.int8), units.NONE),
        }
    return entries


def fast_measures(neuron: Neuron, form: FastForm, truth: Reference) -> Entries:
    """Run the fast form as the exports do, on the same noise."""
    run, start = FixedStep(neuron.structure, form), neuron.initial_state()
    gammas = [
        coincidence_factor(true.spike_time, run(noise, truth.duration, start), truth.duration)
        for true, noise in zip(truth.recorded, truth.noises, strict=True)
    ]
    return {"gamma_fast": (("level",), gammas, units.NONE), **form_measures(neuron, form)}


def form_measures(neuron: Neuron, form: FastForm) -> Entries:
    """Return the fast form's size, cost and errors against the closed form."""
    return {
        "fast_rate_error": ((), form.rate_error, "%"),
        "fast_current_error": ((), 100 * form.error, "%"),
        "fast_units": ((), form.units, units.NONE),
        "operations_reduced": ((), export_cost(neuron.structure, form), "1/ms"),
    }


def conductance_measures(
    truth: Array,
    spikes: Array,
    ceiling: float,
    duration: float,
    bias: float,
    synapses: list[tuple[float, float]],
) -> Entries:
    """Compare the spikes of the cell and the neuron under conductances, beside the twin's Γ."""
    means, reversals = zip(*synapses, strict=True)
    return {
        "conductance_gamma": ((), synaptic_gamma(truth, spikes, duration), units.NONE),
        "conductance_gamma_error": ((), coincidence_error(truth, spikes, duration), units.NONE),
        "conductance_gamma_twin": ((), ceiling, units.NONE),
        "conductance_rate_biophysical": ((), 1000 * len(truth) / duration, units.RATE),
        "conductance_rate_reduced": ((), 1000 * len(spikes) / duration, units.RATE),
        "conductance_current": ((), bias, units.CURRENT),
        "conductance_mean": (("synapse",), list(means), units.CONDUCTANCE),
        "conductance_reversal": (("synapse",), list(reversals), units.VOLTAGE),
    }


def _agreement(truth: list[Firing], own: list[Firing]) -> float:
    return 100 * float(np.mean([same_pattern(*pair) for pair in zip(truth, own, strict=True)]))


def _in_doubt(truth: list[Firing], own: list[Firing]) -> bool:
    """Tell whether other currents might put the share of right patterns across its limit.

    A burst gains a spike at many currents, and a neuron may miss any one that lies close to those.
    """
    share, limit = _agreement(truth, own), GOOD_PATTERNS
    changes = share < 100 or any(one.pattern == "bursting" for one in truth)
    error = math.sqrt(limit * (100 - limit) / len(truth))
    return changes and abs(share - limit) < tuning.CLEAR_PATTERNS * error


def measures(trial: Trial, neuron: Neuron, responses: Responses, thorough: bool = True) -> Entries:
    """Return the entries on rebound and steady firing; if `thorough`, at enough currents."""
    truth = trial.truth
    currents, true, own = trial.currents, truth.firing, responses.firing
    for share in tuning.BETWEEN if thorough else ():
        if _in_doubt(true, own):
            more, firing = trial.between(share)
            currents, true = np.append(currents, more), true + firing
            own = own + steady_firing(neuron, more, responses.excitability)
    entries: Entries = {
        **side_measures(trial, (true, responses.runs, own)),
        **trial.rebound.measures(neuron),
        "fi_error": ((), rate_error([x.rate for x in true], [x.rate for x in own]), "%"),
        "pattern_agreement": ((), _agreement(true, own), "%"),
        "current": (("current",), currents, units.CURRENT),
    }
    for side, found in (("biophysical", truth.excitability), ("reduced", responses.excitability)):
        onset = found.first_current if found else math.nan
        entries[f"type_{side}"] = (), found.type if found else "none", units.NONE
        entries[f"onset_current_{side}"] = (), onset, units.CURRENT
    return entries


def across_settings(answered: Sequence[tuple[Trial, Responses]]) -> Entries:
    """Return the entries on trials at other settings of the parameters, if there are any."""
    rows = [
        (
            float(np.nan_to_num(trial.gammas(answers.runs)).mean()),
            float(np.nan_to_num(trial.ceiling).mean()),
            rate_error(trial.truth.rates, answers.rates),
            _agreement(trial.truth.firing, answers.firing),
        )
        for trial, answers in answered
    ]
    names = {"gamma": units.NONE, "gamma_twin": units.NONE, "fi_error": "%"}
    columns = zip((names | {"pattern_agreement": "%"}).items(), np.array(rows).T, strict=False)
    return {f"varied_{name}": (("setting",), values, unit) for (name, unit), values in columns}


def _settled(times: SpikeTimes, neuron: Neuron, form: FastForm | None) -> Entries:
    """Return the entries on spike times, from as much noise as leaves no check in doubt."""
    for inputs in (CURRENTS, CONDUCTANCES):
        times.settle(inputs)
    if form is None:
        return times.measures()
    run = partial(FixedStep(neuron.structure, form), duration=times.trial.duration)
    while True:
        gammas = times.gammas_of(partial(run, start=neuron.initial_state()))
        entries = times.measures() | {"gamma_fast": (("level",), gammas, units.NONE)}
        card = labelled(entries)
        loss = float((card["gamma"] - card["gamma_fast"]).mean()) - FAST_GAMMA_LOSS
        if not 0 < loss < (1 + tuning.CLEAR) * mean_error(card) or not times.extend(CURRENTS):
            return entries


def scorecard(
    neuron: Neuron,
    trial: Trial,
    method: str,
    form: FastForm | None = None,
    points: Entries | None = None,
) -> xr.Dataset:
    """Score a neuron against the trial's cell; docs/reducing.md defines each entry.

    `points` are further entries, such as the scores at other settings of its parameters.
    """
    responses, found = trial.respond(neuron), trial.survey
    trains = trial.truth.synaptic, responses.synaptic, math.nan
    entries: Entries = {
        **trial.timing(responses.runs),
        **conductance_measures(*trains, trial.duration, trial.bias, found.synapses),
        **measures(trial, neuron, responses),
        "noise_mean": (("level",), [mean for mean, _ in trial.levels], units.CURRENT),
        "noise_sd": (("level",), [sd for _, sd in trial.levels], units.CURRENT),
    }
    for name, block in (("block", block_current), ("step_block", step_block_current)):
        entries[f"{name}_current"] = (), block(found.cell, found.excitability), units.CURRENT
    if form is not None:
        entries |= form_measures(neuron, form)
        entries["operations_biophysical"] = (), cell_cost(found.cell), "1/ms"
    entries |= _settled(SpikeTimes(trial, neuron, responses), neuron, form)
    card = labelled(entries | (points or {}))
    grade, reasons = verdict(card, responses.runaway)
    return card.assign_attrs(method=method, verdict=grade, reasons=reasons)
