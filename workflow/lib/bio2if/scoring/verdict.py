"""What a scorecard's numbers amount to, in words."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from bio2if.reduction.fast_form import STEP
from bio2if.scoring.cost import CELL_STEP

GOOD_GAMMA, FAIR_GAMMA = 0.9, 0.7  # as shares of the twin's
GOOD_RATES, FAIR_RATES = 3.0, 10.0  # %
GOOD_PATTERNS, FAIR_PATTERNS = 90.0, 70.0  # % of currents
GOOD_REBOUND, FAIR_REBOUND = 20.0, 50.0  # % of the cell's spikes that are miscounted
GOOD_SAG = 3.0  # mV, about a tenth of the steps
FAST_GAMMA_LOSS, FAST_RATES = 0.03, 1.0  # what the fast form may cost in mean Γ, and in % of rate
# A twin below this has no spike times left to keep, and matching it would take no skill.
LOWEST_TWIN = 0.2
_SENSITIVE = 0.9


def fast_form_holds(card: xr.Dataset) -> bool:
    """Tell whether a scorecard finds the fast form as good as the closed form."""
    loss = float((card["gamma"] - card["gamma_fast"]).mean()) - mean_error(card)
    return not loss > FAST_GAMMA_LOSS and not float(card["fast_rate_error"]) > FAST_RATES


def mean_error(card: xr.Dataset) -> float:
    """Return the standard error of the mean Γ."""
    return math.sqrt(float((card["gamma_error"] ** 2).sum())) / card.sizes["level"]


def fast_form_summary(card: xr.Dataset) -> str:
    """Return a sentence on the fast form's size and errors."""
    gammas = ", ".join(f"{gamma:.3f}" for gamma in card["gamma_fast"].values)
    terms = f"{int(card['fast_units'])} terms " if card["fast_units"] else ""
    return (
        f"Fast form, {terms}at a step of {STEP} ms: Γ = {gammas}; "
        f"{_fast_errors(card)} off the closed form."
    )


def _fast_errors(card: xr.Dataset) -> str:
    rates = float(card["fast_rate_error"])
    text = f"I_ion {float(card['fast_current_error']):.1f} %"
    return text if math.isnan(rates) else f"{text} and steady rates {rates:.2f} %"


def cost_summary(card: xr.Dataset) -> str:
    """Return a sentence on what an export costs beside its cell."""
    own, cell = (float(card[f"operations_{side}"]) for side in ("reduced", "biophysical"))
    return (
        f"Cost of 1 ms: {own:,.0f} operations in an export, and {cell:,.0f} in the cell at a step "
        f"of {CELL_STEP} ms, which is {cell / own:.1f} times as many. An export also runs "
        "several neurons at once."
    )


def coverage_summary(card: xr.Dataset) -> str:
    """Return the inputs that were scored, and where the cell goes into block."""
    text = (
        f"Scored on constant currents from {float(card['current'].min()):.3g} to "
        f"{float(card['current'].max()):.3g} µA/cm², noise up to an sd of "
        f"{float(card['noise_sd'].max()):.3g}, and conductances of "
        f"{float(card['conductance_mean'].sum()):.2g} mS/cm² in all."
    )
    block, step = (float(card.get(f"{kind}block_current", math.nan)) for kind in ("", "step_"))
    cases = [] if math.isnan(block) else [f"from about {block:.3g} µA/cm²"]
    if not math.isnan(step) and not step > block - 0.2 * (block - float(card["current"].min())):
        cases.append(f"after a step from rest to {step:.3g} µA/cm² or more")
    if not cases:
        return text
    return f"{text} The cell stops spiking {', and '.join(cases)}; the neuron may not."


def whole_cell_summary(card: xr.Dataset) -> str:
    """Return what a neuron of a whole cell stands for, and the inputs that were scored."""
    return (
        f"It stands for {int(card['compartments'])} compartments and "
        f"{int(card['states_biophysical']):,} states in NEURON. All inputs were at "
        f"{card.attrs['site']}; it says nothing of synapses on dendrites. {coverage_summary(card)}"
    )


def settings_summary(card: xr.Dataset) -> str:
    """Return the scores at settings of the varied parameters."""
    means = ("gamma", "gamma_twin", "pattern_agreement")
    gamma, twin, patterns = (float(card[f"varied_{name}"].mean()) for name in means)
    rates = card["varied_fi_error"].fillna(0)
    return (
        f"At {card.sizes['setting']} unseen settings: Γ = {gamma:.2f} (twin {twin:.2f}), f-I error "
        f"{float(rates.median()):.2f} % (at most {float(rates.max()):.2f} %), pattern right at "
        f"{patterns:.0f} % of currents."
    )


def rebound_summary(card: xr.Dataset) -> str:
    """Return a sentence on the steps below rest."""
    true, own = (int(card[f"rebound_count_{side}"].sum()) for side in ("biophysical", "reduced"))
    return (
        f"Under {card.sizes['rebound']} steps down to {float(card['rebound_step'].min()):.3g} "
        f"µA/cm², V is {float(card['sag_error']):.2f} mV off. Spikes after their release: {own}, "
        f"and {true} in the cell."
    )


def summaries(card: xr.Dataset) -> list[str]:
    """Return those of the sentences that a scorecard of any format has the entries for."""
    known = {"compartments": whole_cell_summary, "gamma_fast": fast_form_summary}
    known |= {"operations_reduced": cost_summary, "block_current": coverage_summary}
    known |= {"rebound_error": rebound_summary, "varied_gamma": settings_summary}
    if "operations_biophysical" not in card:  # a whole cell's are not counted
        del known["operations_reduced"]
    return [summary(card) for name, summary in known.items() if name in card]


class Check(NamedTuple):
    """What is checked, in a word and in full, and whether it is at least fair and at least good."""

    name: str
    text: str
    fair: bool
    good: bool

    @property
    def of_spike_times(self) -> bool:
        """Whether it is one that more noise would make more certain."""
        return self.name in ("spike times", "synapses")

    @property
    def of_patterns(self) -> bool:
        """Whether it is on the kind of steady firing."""
        return self.name == "pattern"


def _timing(name: str, what: str, gamma: float, error: float, twin: float) -> Check:
    share = gamma / max(twin, LOWEST_TWIN)
    text = f"{what} (Γ = {gamma:.2f} ± {error:.2f}, against the twin's {twin:.2f})"
    return Check(name, text, share >= FAIR_GAMMA, share >= GOOD_GAMMA)


def _rates(text: str, error: float) -> Check:
    return Check("rates", text, not error > FAIR_RATES, not error > GOOD_RATES)


def _patterns(text: str, share: float) -> Check:
    return Check("pattern", text, share >= FAIR_PATTERNS, share >= GOOD_PATTERNS)


def _across_settings(card: xr.Dataset) -> list[Check]:
    gammas, rates = card["varied_gamma"], float(card["varied_fi_error"].fillna(0).max())
    error = float((gammas - card["varied_gamma_twin"]).std()) / math.sqrt(gammas.size)
    twin, patterns = (
        float(card[f"varied_{n}"].mean()) for n in ("gamma_twin", "pattern_agreement")
    )
    return [
        _timing("ranges", "spike times across the ranges", float(gammas.mean()), error, twin),
        _rates(f"rates across the ranges (up to {rates:.1f} % off)", rates),
        _patterns(f"patterns across the ranges ({patterns:.0f} % right)", patterns),
    ]


def _below_rest(card: xr.Dataset) -> list[Check]:
    true, own = (card[f"rebound_count_{side}"].values for side in ("biophysical", "reduced"))
    error, sag = float(card["rebound_error"]), float(card["sag_error"])
    text = f"rebound ({own.sum()} spikes for the cell's {true.sum()}, {error:.0f} % miscounted)"
    fair = error <= FAIR_REBOUND or np.abs(own - true).max() <= 1
    return [
        Check("rebound", text, bool(fair), error <= GOOD_REBOUND),
        Check("sag", f"the voltage below rest ({sag:.1f} mV off)", True, sag <= GOOD_SAG),
    ]


def _fast(card: xr.Dataset) -> Check:
    gamma = float(card["gamma_fast"].mean())
    scores = f"Γ = {gamma:.2f}, with {_fast_errors(card)} off"
    text = f"populations and exports (the fast form has {scores})"
    # The fast form may fall behind a neuron that is closer to the cell than the twin is.
    as_twin = gamma >= card["gamma_twin"].mean() and not card["fast_rate_error"] > FAST_RATES
    return Check("fast form", text, True, fast_form_holds(card) or bool(as_twin))


def checks(card: xr.Dataset, runaway: bool) -> list[Check]:
    """Return every check that a scorecard has the entries for."""
    gamma, twin = (float(card[name].mean()) for name in ("gamma", "gamma_twin"))
    rates, patterns = float(card["fi_error"]), float(card["pattern_agreement"])
    types = [str(np.asarray(card.get(f"type_{side}"))) for side in ("biophysical", "reduced")]
    cell_bursts, neuron_bursts = (
        any(pattern.startswith("bursts") for pattern in card[f"pattern_{side}"].values)
        for side in ("biophysical", "reduced")
    )
    bursts = neuron_bursts or not cell_bursts
    synaptic = (
        float(card[f"conductance_{name}"]) for name in ("gamma", "gamma_error", "gamma_twin")
    )
    found = [
        _timing("spike times", "spike times", gamma, mean_error(card), twin),
        _rates(f"steady rates ({rates:.1f} % off)", rates),
        _patterns(f"the firing pattern (right at {patterns:.0f} % of currents)", patterns),
        Check("pattern", "bursts (the cell has them, and it never does)", bursts, bursts),
        Check("type", f"the type ({types[1]} for {types[0]})", True, types[0] == types[1]),
        Check("reset", "strong currents (V can rise straight from the reset)", True, not runaway),
    ]
    if not math.isnan(card["conductance_gamma"]):  # else neither fires enough under them
        found.append(_timing("synapses", "spike times under conductances", *synaptic))
    found += _below_rest(card) if "rebound_error" in card else []
    found += _across_settings(card) if "setting" in card.dims else []
    return found + ([_fast(card)] if "gamma_fast" in card else [])


def grade(found: Sequence[Check]) -> str:
    """Return the verdict of the worst check."""
    if not all(one.fair for one in found):
        return "poor"
    return "good" if all(one.good for one in found) else "fair"


def verdict(card: xr.Dataset, runaway: bool) -> tuple[str, str]:
    """Return "good", "fair" or "poor", and the reasons."""
    gamma, twin = (float(card[name].mean()) for name in ("gamma", "gamma_twin"))
    found = checks(card, runaway)
    reasons = [f"Do not rely on it for {one.text}." for one in found if not one.fair]
    reasons += [f"Take care with {one.text}." for one in found if one.fair and not one.good]
    if not reasons:
        more = ", type" * ("type_reduced" in card) + ", rebound" * ("rebound_error" in card)
        reasons = [
            f"Spike times (Γ = {gamma:.2f} ± {mean_error(card):.2f}), rates{more} and firing "
            "pattern all follow the cell."
        ]
    if twin < _SENSITIVE:
        reasons.append(
            f"The cell is sensitive: with 1 % more capacitance it scores {twin:.2f} against itself."
        )
    return grade(found), " ".join(reasons)
