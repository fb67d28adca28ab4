"""How far to trust a reduced neuron, measured on currents that neither fit nor selection saw."""

import math

import numpy as np
import xarray as xr

from bio2if import units
from bio2if.analysis.excitability import block_current, step_block_current
from bio2if.analysis.firing import Firing
from bio2if.analysis.operating_range import spread_currents
from bio2if.analysis.scores import coincidence_error, coincidence_factor, rate_error
from bio2if.fast.fixed_step import FixedStep
from bio2if.files.outputs import labelled
from bio2if.fitting.data.input_ranges import Survey
from bio2if.fitting.scoring.cost import cell_cost, export_cost
from bio2if.fitting.scoring.reference import Entries, Reference
from bio2if.fitting.scoring.unseen_inputs import TEST, Trial, same_pattern, synaptic_gamma
from bio2if.fitting.scoring.verdict import (
    FAIR_GAMMA as FAIR_GAMMA,
    FAIR_RATES as FAIR_RATES,
    GOOD_GAMMA as GOOD_GAMMA,
    GOOD_RATES as GOOD_RATES,
    verdict,
)
from bio2if.reduction.fast_form import FastForm
from bio2if.reduction.neuron import Neuron
from bio2if.simulation.integrate import Trajectory
from bio2if.units import Array

DURATION = 10_000.0  # ms at each level of noise
_EXAMPLE = 1000.0  # ms of trace that is stored


def final_trial(found: Survey, seed: int, duration: float = DURATION) -> Trial:
    """Return the trial behind a scorecard."""
    currents = np.append(
        found.first + 0.02 * found.span, spread_currents(found.first, found.span, 10)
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
    return {
        "gamma_fast": (("level",), gammas, units.NONE),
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


def scorecard(
    neuron: Neuron,
    trial: Trial,
    method: str,
    form: FastForm | None = None,
    points: Entries | None = None,
) -> xr.Dataset:
    """Score a neuron against the trial's cell; docs/reducing.md defines each entry.

    `points` are the scores at other settings of its parameters.
    """
    truth, responses, cell = trial.truth, trial.respond(neuron), trial.survey.cell
    matches = [same_pattern(a, b) for a, b in zip(truth.firing, responses.firing, strict=True)]
    twins = trial.run(trial.twin, trial.synapses).spike_time
    trains = (
        truth.synaptic,
        responses.synaptic,
        coincidence_factor(truth.synaptic, twins, trial.duration),
    )
    entries: Entries = {
        **trial.timing(responses.runs),
        "block_current": ((), block_current(cell, trial.survey.excitability), units.CURRENT),
        "step_block_current": (
            (),
            step_block_current(cell, trial.survey.excitability),
            units.CURRENT,
        ),
        **conductance_measures(*trains, trial.duration, trial.bias, trial.survey.synapses),
        **side_measures(trial, (truth.firing, responses.runs, responses.firing)),
        "noise_mean": (("level",), [mean for mean, _ in trial.levels], units.CURRENT),
        "noise_sd": (("level",), [sd for _, sd in trial.levels], units.CURRENT),
        "fi_error": ((), rate_error(truth.rates, responses.rates), "%"),
        "pattern_agreement": ((), 100 * np.mean(matches), "%"),
        "current": (("current",), trial.currents, units.CURRENT),
    }
    for side, found in (("biophysical", truth.excitability), ("reduced", responses.excitability)):
        onset = found.first_current if found else math.nan
        entries[f"type_{side}"] = (), found.type if found else "none", units.NONE
        entries[f"onset_current_{side}"] = (), onset, units.CURRENT
    if form is not None:
        entries |= fast_measures(neuron, form, trial)
        entries["operations_biophysical"] = (), cell_cost(cell), "1/ms"
    card = labelled(entries | (points or {}))
    grade, reasons = verdict(card, any(run.runaway for run in responses.runs))
    return card.assign_attrs(method=method, verdict=grade, reasons=reasons)
