"""A scorecard's entries, from the runs of a target and of its neuron.

Names that end in `biophysical` are the target's, and those in `reduced` the neuron's.
docs/reducing.md defines each entry.
"""

import math
from collections.abc import Sequence

import numpy as np

from bio2if import tuning, units
from bio2if.analysis.excitability import Excitability
from bio2if.analysis.firing import Firing
from bio2if.fast.fixed_step import FixedStep
from bio2if.files.outputs import labelled_dataset
from bio2if.reduction.fast_form import FastForm
from bio2if.reduction.neuron import Neuron
from bio2if.scoring.checks import FAST_GAMMA_LOSS, mean_gamma_error
from bio2if.scoring.measures import fi_error, pattern_agreement, voltage_error
from bio2if.scoring.spike_times import CURRENTS, Observation, SpikeTimes
from bio2if.simulation.integrate import Trajectory
from bio2if.targets.cost import export_cost
from bio2if.targets.experiments import Experiment
from bio2if.targets.target import Entries, Target
from bio2if.units import Array

_SHOWN_LEVEL = 1  # of noise, whose trace is stored
_SHOWN_DURATION = 1000.0  # ms


def _mean_rate(run: Trajectory) -> float:
    return 1000 * len(run.spike_time) / run.end


def of_noise(
    target: Target, observations: Sequence[Observation], runs: Sequence[Trajectory]
) -> Entries:
    """Return the noisy currents, the rates and the voltage error under them, and one trace."""
    truths = [observed.truth for observed in observations]
    levels = target.noise_levels()
    errors = [voltage_error(truth, run) for truth, run in zip(truths, runs, strict=True)]
    time = truths[_SHOWN_LEVEL].time
    time = time[time < _SHOWN_DURATION]
    entries: Entries = {
        "noise_mean": (("level",), [level.mean for level in levels], units.CURRENT),
        "noise_sd": (("level",), [level.sd for level in levels], units.CURRENT),
        "voltage_error": (("level",), errors, units.VOLTAGE),
        "time": (("time",), time, units.TIME),
    }
    for side, side_runs in (("biophysical", truths), ("reduced", runs)):
        shown = side_runs[_SHOWN_LEVEL]
        V = np.full(len(time), np.nan)
        V[: len(shown.time)] = shown.states[: len(time), 0]
        spikes = np.bincount(np.searchsorted(shown.time, shown.spike_time), minlength=len(time))
        entries[f"noise_rate_{side}"] = ("level",), list(map(_mean_rate, side_runs)), units.RATE
        entries[f"V_{side}"] = ("time",), V, units.VOLTAGE
        entries[f"spikes_{side}"] = ("time",), spikes[: len(time)].astype(np.int8), units.NONE
    return entries


def of_conductances(target: Target, observed: Observation, run: Trajectory) -> Entries:
    """Return the noisy conductances, and the rates under them."""
    synapses = target.synapses
    return {
        "conductance_rate_biophysical": ((), _mean_rate(observed.truth), units.RATE),
        "conductance_rate_reduced": ((), _mean_rate(run), units.RATE),
        "conductance_current": ((), target.synaptic_bias, units.CURRENT),
        "conductance_mean": (("synapse",), [each.mean for each in synapses], units.CONDUCTANCE),
        "conductance_reversal": (("synapse",), [each.reversal for each in synapses], units.VOLTAGE),
    }


def _pattern_in_words(firing: Firing) -> str:
    if firing.pattern == "bursting":
        return f"bursts of {firing.bursts.spikes:.3g}"
    return firing.pattern


def of_steady_firing(currents: Array, truth: Sequence[Firing], firing: Sequence[Firing]) -> Entries:
    """Return the rates and patterns at constant currents, and how well they agree."""
    entries: Entries = {
        "current": (("current",), currents, units.CURRENT),
        "fi_error": ((), fi_error(truth, firing), "%"),
        "pattern_agreement": ((), pattern_agreement(truth, firing), "%"),
    }
    for side, curve in (("biophysical", truth), ("reduced", firing)):
        entries[f"rate_{side}"] = ("current",), [each.rate for each in curve], units.RATE
        entries[f"pattern_{side}"] = ("current",), list(map(_pattern_in_words, curve)), units.NONE
    return entries


def of_excitability(truth: Excitability, reduced: Excitability | None) -> Entries:
    """Return the type and the onset of firing. A neuron that never fires has neither."""
    entries: Entries = {}
    for side, excitability in (("biophysical", truth), ("reduced", reduced)):
        onset = excitability.first_current if excitability else math.nan
        entries[f"type_{side}"] = (), excitability.type if excitability else "none", units.NONE
        entries[f"onset_current_{side}"] = (), onset, units.CURRENT
    return entries


def of_fast_form(neuron: Neuron, form: FastForm, spike_times: SpikeTimes) -> Entries:
    """Return the fast form's size, cost and errors, and its Γ when it is run as exports run it.

    Repeats are added to `spike_times` while its loss of Γ is too close to the limit to tell.
    """
    fixed_step = FixedStep(neuron.structure, form)

    def spikes_in(experiment: Experiment) -> Array:
        return fixed_step(experiment.input, experiment.duration, neuron.initial_state())

    while True:
        gamma_fast: Entries = {
            "gamma_fast": (("level",), spike_times.gammas_of(spikes_in), units.NONE)
        }
        card = labelled_dataset(spike_times.entries() | gamma_fast)
        excess_loss = float((card["gamma"] - card["gamma_fast"]).mean()) - FAST_GAMMA_LOSS
        is_borderline = 0 < excess_loss < (1 + tuning.DECIDED_SE) * mean_gamma_error(card)
        if not is_borderline or not spike_times.add_repeat(CURRENTS):
            break
    return gamma_fast | {
        "fast_rate_error": ((), form.rate_error, "%"),
        "fast_current_error": ((), 100 * form.error, "%"),
        "fast_units": ((), form.units, units.NONE),
        "operations_reduced": ((), export_cost(neuron.structure, form), "1/ms"),
    }
