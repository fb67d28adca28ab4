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
from bio2if.fitting.scoring.reference import Entries
from bio2if.fitting.scoring.unseen_inputs import TEST, Responses, Trial, same_pattern
from bio2if.fitting.scoring.verdict import (
    FAIR_GAMMA as FAIR_GAMMA,
    FAIR_RATES as FAIR_RATES,
    GOOD_GAMMA as GOOD_GAMMA,
    GOOD_RATES as GOOD_RATES,
    verdict,
)
from bio2if.reduction.fast_form import FastForm
from bio2if.reduction.neuron import Neuron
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


def _measures(trial: Trial, responses: Responses) -> Entries:
    found, shown = responses.excitability, responses.runs[1]
    trace = np.full(np.searchsorted(trial.truth.runs[1].time, _EXAMPLE), np.nan)
    trace[: len(shown.time)] = shown.states[: len(trace), 0]
    fired = np.bincount(np.searchsorted(shown.time, shown.spike_time), minlength=len(trace))
    return {
        "noise_rate": (
            ("level",),
            [1000 * len(run.spike_time) / run.end for run in responses.runs],
            units.RATE,
        ),
        "rate": (("current",), responses.rates, units.RATE),
        "pattern": (("current",), [_pattern(firing) for firing in responses.firing], units.NONE),
        "type": ((), found.type if found else "none", units.NONE),
        "onset_current": ((), found.first_current if found else math.nan, units.CURRENT),
        "V": (("time",), trace, units.VOLTAGE),
        "spikes": (("time",), fired[: len(trace)].astype(np.int8), units.NONE),
    }


def _fast_measures(neuron: Neuron, form: FastForm, trial: Trial) -> Entries:
    """Run the fast form as the exports do, on the same noise."""
    run, start = FixedStep(neuron.structure, form), neuron.initial_state()
    gammas = [
        coincidence_factor(truth.spike_time, run(noise, trial.duration, start), trial.duration)
        for truth, noise in zip(trial.truth.runs, trial.noises, strict=True)
    ]
    return {
        "gamma_fast": (("level",), gammas, units.NONE),
        "fast_rate_error": ((), form.rate_error, "%"),
        "fast_current_error": ((), 100 * form.error, "%"),
        "fast_units": ((), form.units, units.NONE),
        "operations_biophysical": ((), cell_cost(trial.survey.cell), "1/ms"),
        "operations_reduced": ((), export_cost(neuron.structure, form), "1/ms"),
    }


def _conductance_measures(spikes: Array, trial: Trial) -> Entries:
    """Compare the cell, the neuron and the twin under excitatory and inhibitory conductances."""
    truth, duration = trial.truth.synaptic, trial.duration
    twins = trial.run(trial.twin, trial.synapses).spike_time
    means, reversals = zip(*trial.survey.synapses, strict=True)
    return {
        "conductance_gamma": ((), trial.synaptic_gamma(spikes), units.NONE),
        "conductance_gamma_error": ((), coincidence_error(truth, spikes, duration), units.NONE),
        "conductance_gamma_twin": ((), coincidence_factor(truth, twins, duration), units.NONE),
        "conductance_rate_biophysical": ((), 1000 * len(truth) / duration, units.RATE),
        "conductance_rate_reduced": ((), 1000 * len(spikes) / duration, units.RATE),
        "conductance_current": ((), trial.bias, units.CURRENT),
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
    entries: Entries = {
        **trial.timing(responses.runs),
        "block_current": ((), block_current(cell, trial.survey.excitability), units.CURRENT),
        "step_block_current": (
            (),
            step_block_current(cell, trial.survey.excitability),
            units.CURRENT,
        ),
        **_conductance_measures(responses.synaptic, trial),
        "noise_mean": (("level",), [mean for mean, _ in trial.levels], units.CURRENT),
        "noise_sd": (("level",), [sd for _, sd in trial.levels], units.CURRENT),
        "fi_error": ((), rate_error(truth.rates, responses.rates), "%"),
        "pattern_agreement": ((), 100 * np.mean(matches), "%"),
        "current": (("current",), trial.currents, units.CURRENT),
    }
    for side, answers in (("biophysical", truth), ("reduced", responses)):
        entries |= {f"{name}_{side}": entry for name, entry in _measures(trial, answers).items()}
    if form is not None:
        entries |= _fast_measures(neuron, form, trial)
    time = truth.runs[1].time
    entries["time"] = (("time",), time[time < _EXAMPLE], units.TIME)
    card = labelled(entries | (points or {}))
    grade, reasons = verdict(card, any(run.runaway for run in responses.runs))
    return card.assign_attrs(method=method, verdict=grade, reasons=reasons)
