"""How far to trust a reduced neuron, measured on currents that neither fit nor selection saw."""

import math

import numpy as np
import xarray as xr

from bio2if import units
from bio2if.analysis.firing import Firing
from bio2if.analysis.operating_range import spread_currents
from bio2if.analysis.scores import away_from, coincidence_factor, rate_error
from bio2if.fast.fixed_step import FixedStep
from bio2if.fitting.data.input_ranges import Survey
from bio2if.fitting.scoring.unseen_inputs import TEST, Responses, Trial, same_pattern
from bio2if.outputs import labelled
from bio2if.reduction.fast_form import STEP, FastForm
from bio2if.reduction.neuron import Neuron
from bio2if.simulation.integrate import Trajectory

DURATION = 10_000.0  # ms at each level of noise
GOOD_GAMMA, FAIR_GAMMA = 0.9, 0.7
GOOD_RATES, FAIR_RATES = 3.0, 10.0  # %
FAST_GAMMA_LOSS, FAST_RATES = 0.03, 1.0  # what the fast form may cost in mean Γ, and in % of rate
_EXAMPLE = 1000.0  # ms of trace that is stored
_Entries = dict[str, tuple[tuple[str, ...], object, str]]


def final_trial(found: Survey, seed: int) -> Trial:
    """Return the trial behind a scorecard."""
    currents = np.append(
        found.first + 0.02 * found.span, spread_currents(found.first, found.span, 10)
    )
    return Trial(found, seed, TEST, DURATION, currents)


def _voltage_error(truth: Trajectory, run: Trajectory) -> float:
    spikes = np.concatenate([truth.spike_time, run.spike_time])
    between = away_from(spikes, run.time, before=2.0, after=5.0)
    errors = (run.states - truth.states[: len(run.time)])[between]
    return float(np.sqrt(np.mean(errors**2))) if len(errors) else math.nan


def _pattern(firing: Firing) -> str:
    return (
        f"bursts of {firing.bursts.spikes:.3g}" if firing.pattern == "bursting" else firing.pattern
    )


def _measures(trial: Trial, responses: Responses) -> _Entries:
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


def _fast_measures(neuron: Neuron, form: FastForm, trial: Trial) -> _Entries:
    """Run the fast form as the exports do, on the same noise."""
    run, start = FixedStep(neuron.structure, form), neuron.initial_voltage
    gammas = [
        coincidence_factor(truth.spike_time, run(noise, trial.duration, start), trial.duration)
        for truth, noise in zip(trial.truth.runs, trial.noises, strict=True)
    ]
    return {
        "gamma_fast": (("level",), gammas, units.NONE),
        "fast_rate_error": ((), form.rate_error, "%"),
        "fast_current_error": ((), 100 * form.error, "%"),
        "fast_units": ((), form.units, units.NONE),
    }


def fast_form_holds(card: xr.Dataset) -> bool:
    """Tell whether a scorecard finds the fast form as good as the closed form."""
    loss = float((card["gamma"] - card["gamma_fast"]).mean())
    return not loss > FAST_GAMMA_LOSS and float(card["fast_rate_error"]) <= FAST_RATES


def fast_form_summary(card: xr.Dataset) -> str:
    """Return a sentence on the fast form's size and errors."""
    gammas = ", ".join(f"{gamma:.3f}" for gamma in card["gamma_fast"].values)
    return (
        f"Fast form, {int(card['fast_units'])} terms at a step of {STEP} ms: Γ = {gammas}; I_ion "
        f"{float(card['fast_current_error']):.1f} % and steady rates "
        f"{float(card['fast_rate_error']):.2f} % off the neuron's."
    )


def scorecard(
    neuron: Neuron, trial: Trial, method: str, form: FastForm | None = None
) -> xr.Dataset:
    """Score a neuron against the trial's cell; docs/reducing.md defines each entry."""
    truth, responses, cell = trial.truth, trial.respond(neuron), trial.survey.cell
    twin = cell.model_copy(update={"capacitance": 1.01 * cell.capacitance})
    errors = [_voltage_error(a, b) for a, b in zip(truth.runs, responses.runs, strict=True)]
    matches = [same_pattern(a, b) for a, b in zip(truth.firing, responses.firing, strict=True)]
    entries: _Entries = {
        "gamma": (("level",), trial.gammas(responses.runs), units.NONE),
        "gamma_twin": (("level",), trial.gammas(trial.noisy_runs(twin)), units.NONE),
        "voltage_error": (("level",), errors, units.VOLTAGE),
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
    card = labelled(entries)
    verdict, reasons = _verdict(card, any(run.runaway for run in responses.runs))
    return card.assign_attrs(method=method, verdict=verdict, reasons=reasons)


def _verdict(card: xr.Dataset, runaway: bool) -> tuple[str, str]:
    gamma, twin = (float(card[name].mean()) for name in ("gamma", "gamma_twin"))
    rates, patterns = float(card["fi_error"]), float(card["pattern_agreement"])
    types = card["type_biophysical"].item(), card["type_reduced"].item()
    timing = f"spike times (mean Γ = {gamma:.2f})"
    if twin < GOOD_GAMMA:
        timing += (
            f", though the cell is sensitive: with 1 % more capacitance it scores {twin:.2f} "
            "against itself"
        )
    # What is checked, and whether it is at least fair and at least good.
    checks = [
        (timing, gamma >= FAIR_GAMMA, gamma >= GOOD_GAMMA),
        (f"steady rates ({rates:.1f} % off)", rates <= FAIR_RATES, rates <= GOOD_RATES),
        (
            f"the firing pattern (right at {patterns:.0f} % of currents)",
            patterns >= 70,
            patterns >= 90,
        ),
        (f"the type ({types[1]} for {types[0]})", True, types[0] == types[1]),
        ("strong currents (V can rise straight from the reset)", True, not runaway),
    ]
    if "gamma_fast" in card:
        fast = (
            "populations and exports (the fast form has "
            f"Γ = {float(card['gamma_fast'].mean()):.2f}, and rates "
            f"{float(card['fast_rate_error']):.1f} % off)"
        )
        checks.append((fast, True, fast_form_holds(card)))
    poor = [text for text, fair, _ in checks if not fair]
    rough = [text for text, fair, good in checks if fair and not good]
    reasons = [f"Do not rely on it for {text}." for text in poor]
    reasons += [f"Take care with {text}." for text in rough]
    if not reasons:
        return "good", "Spike times, rates, type and firing pattern all follow the cell."
    return "poor" if poor else "fair", " ".join(reasons)
