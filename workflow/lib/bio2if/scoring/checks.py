"""The checks behind a verdict, and their limits. Each reads the entries of a scorecard.

Candidates undergo the same checks on validation inputs, so a new one also steers the selection.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr


class Check(NamedTuple):
    """What was checked, in a word and in full, and whether it is at least fair, and good."""

    name: str
    text: str
    fair: bool
    good: bool

    @property
    def is_on_spike_times(self) -> bool:
        """Whether more runs under noise would make it more certain."""
        return self.name in ("spike times", "synapses")


class Limits(NamedTuple):
    """The worst value that is still "good", and the worst that is still "fair"."""

    good: float
    fair: float

    def check(self, name: str, text: str, value: float) -> Check:
        """Hold a value against the limits. NaN, for nothing to score, passes."""
        if self.good > self.fair:
            return Check(name, text, fair=not value < self.fair, good=not value < self.good)
        return Check(name, text, fair=not value > self.fair, good=not value > self.good)


# Of a neuron against its cell
GAMMA_SHARE = Limits(good=0.9, fair=0.7)  # Γ over the twin's
FI_ERROR = Limits(good=3.0, fair=10.0)  # %
PATTERN_AGREEMENT = Limits(good=90.0, fair=70.0)  # % of currents
REBOUND_ERROR = Limits(good=20.0, fair=50.0)  # % of the cell's spikes that are miscounted
SAG_ERROR = Limits(good=3.0, fair=math.inf)  # mV; about a tenth of the steps
# Of a neuron against recordings
MD_STAR = Limits(good=0.7, fair=0.5)
RECORDED_GAMMA = Limits(good=0.45, fair=0.25)  # stands in for Md* if no stimulus was repeated
R_SQUARED = Limits(good=0.8, fair=0.6)
RECORDED_COUNT_ERROR = Limits(good=15.0, fair=30.0)  # %
# What the fast form may lose against the closed form
FAST_GAMMA_LOSS = 0.03  # of the mean Γ
FAST_RATE_ERROR = 1.0  # %

# A twin with a lower Γ has no spike times left to keep, and matching it would take no skill.
LOWEST_TWIN_GAMMA = 0.2
_SENSITIVE_TWIN_GAMMA = 0.9  # below this, a verdict says that the cell is sensitive


def is_of_recordings(card: xr.Dataset) -> bool:
    """Tell whether a scorecard's truth is a real cell's recordings, rather than a model."""
    return "md_star" in card


def mean_gamma_error(card: xr.Dataset) -> float:
    """Return the standard error of the mean Γ over the levels of noise."""
    return math.sqrt(float((card["gamma_error"] ** 2).sum())) / card.sizes["level"]


def fast_form_holds(card: xr.Dataset) -> bool:
    """Tell whether a scorecard finds the fast form as good as the closed form."""
    loss = float((card["gamma"] - card["gamma_fast"]).mean()) - mean_gamma_error(card)
    return not loss > FAST_GAMMA_LOSS and not float(card["fast_rate_error"]) > FAST_RATE_ERROR


def fast_form_errors(card: xr.Dataset) -> str:
    """Return the fast form's errors against the closed form, in words."""
    text = f"I_ion {float(card['fast_current_error']):.1f} %"
    rate_error = float(card["fast_rate_error"])
    return text if math.isnan(rate_error) else f"{text} and steady rates {rate_error:.2f} %"


def _check_gamma(name: str, subject: str, gamma: float, error: float, twin: float) -> Check:
    text = f"{subject} (Γ = {gamma:.2f} ± {error:.2f}, against the twin's {twin:.2f})"
    share = np.nan_to_num(gamma / max(twin, LOWEST_TWIN_GAMMA))
    return GAMMA_SHARE.check(name, text, float(share))


def _check_noise(card: xr.Dataset) -> Check:
    gamma = float(card["gamma"].mean())
    twin = float(card["gamma_twin"].mean())
    return _check_gamma("spike times", "spike times", gamma, mean_gamma_error(card), twin)


def _check_conductances(card: xr.Dataset) -> Check:
    return _check_gamma(
        "synapses",
        "spike times under conductances",
        gamma=float(card["conductance_gamma"]),
        error=float(card["conductance_gamma_error"]),
        twin=float(card["conductance_gamma_twin"]),
    )


def _ever_bursts(patterns: xr.DataArray) -> bool:
    return any(pattern.startswith("bursts") for pattern in patterns.values)


def _check_steady_firing(card: xr.Dataset) -> list[Check]:
    error = float(card["fi_error"])
    agreement = float(card["pattern_agreement"])
    pattern_text = f"the firing pattern (right at {agreement:.0f} % of currents)"
    bursts = _ever_bursts(card["pattern_reduced"]) or not _ever_bursts(card["pattern_biophysical"])
    return [
        FI_ERROR.check("rates", f"steady rates ({error:.1f} % off)", error),
        PATTERN_AGREEMENT.check("pattern", pattern_text, agreement),
        Check("pattern", "bursts (the cell has them, and it never does)", bursts, bursts),
    ]


def _check_type(card: xr.Dataset) -> Check:
    true_type = card["type_biophysical"].item()
    reduced_type = card["type_reduced"].item()
    text = f"the type ({reduced_type} for {true_type})"
    return Check("type", text, fair=True, good=reduced_type == true_type)


def _check_below_rest(card: xr.Dataset) -> list[Check]:
    true_counts = card["rebound_count_biophysical"].values
    counts = card["rebound_count_reduced"].values
    error = float(card["rebound_error"])
    spikes = f"{counts.sum()} spikes for the cell's {true_counts.sum()}"
    rebound = REBOUND_ERROR.check("rebound", f"rebound ({spikes}, {error:.0f} % miscounted)", error)
    if np.abs(counts - true_counts).max() <= 1:  # one spike is a large share of a short rebound
        rebound = rebound._replace(fair=True)
    sag = float(card["sag_error"])
    return [rebound, SAG_ERROR.check("sag", f"the voltage below rest ({sag:.1f} mV off)", sag)]


def _check_settings(card: xr.Dataset) -> list[Check]:
    gammas = card["varied_gamma"]
    twins = card["varied_gamma_twin"]
    worst_rates = float(card["varied_fi_error"].fillna(0).max())
    agreement = float(card["varied_pattern_agreement"].mean())
    return [
        _check_gamma(
            "ranges",
            "spike times across the ranges",
            gamma=float(gammas.mean()),
            error=float((gammas - twins).std()) / math.sqrt(gammas.size),
            twin=float(twins.mean()),
        ),
        FI_ERROR.check(
            "rates", f"rates across the ranges (up to {worst_rates:.1f} % off)", worst_rates
        ),
        PATTERN_AGREEMENT.check(
            "pattern", f"patterns across the ranges ({agreement:.0f} % right)", agreement
        ),
    ]


def _check_fast_form(card: xr.Dataset) -> Check:
    gamma = float(card["gamma_fast"].mean())
    scores = f"Γ = {gamma:.2f}, with {fast_form_errors(card)} off"
    # The fast form may fall behind a neuron that is closer to the cell than the twin is.
    keeps_rates = not float(card["fast_rate_error"]) > FAST_RATE_ERROR
    matches_twin = gamma >= float(card["gamma_twin"].mean()) and keeps_rates
    text = f"populations and exports (the fast form has {scores})"
    return Check("fast form", text, fair=True, good=fast_form_holds(card) or matches_twin)


def _check_recordings(card: xr.Dataset) -> list[Check]:
    md_star = float(card["md_star"])
    if math.isnan(md_star):
        gamma = float(card["gamma"])
        timing = RECORDED_GAMMA.check("spike times", f"spike times (Γ = {gamma:.2f})", gamma)
    else:
        timing = MD_STAR.check("spike times", f"spike times (Md* = {md_star:.2f})", md_star)
    r_squared = float(card["r_squared"])
    true_rate = float(card["noise_rate_biophysical"])
    rate = float(card["noise_rate_reduced"])
    noise_error = 100 * abs(rate / true_rate - 1) if true_rate else math.nan
    step_error = float(card["fi_error"])
    return [
        timing,
        R_SQUARED.check("voltage", f"the voltage (R² = {r_squared:.2f})", r_squared),
        RECORDED_COUNT_ERROR.check(
            "rates", f"rates under noise ({noise_error:.0f} % off)", noise_error
        ),
        RECORDED_COUNT_ERROR.check(
            "rates", f"rates under steps ({step_error:.0f} % off)", step_error
        ),
    ]


def run_checks(card: xr.Dataset, runaway: bool) -> list[Check]:
    """Return every check that a scorecard has the entries for.

    `runaway` says whether V ever rose straight from the reset.
    """
    if is_of_recordings(card):
        return _check_recordings(card)
    checks = [_check_noise(card), *_check_steady_firing(card)]
    if "type_reduced" in card:
        checks.append(_check_type(card))
    reset_text = "strong currents (V can rise straight from the reset)"
    checks.append(Check("reset", reset_text, fair=True, good=not runaway))
    if not math.isnan(card["conductance_gamma"]):  # else neither fires enough under them
        checks.append(_check_conductances(card))
    if "rebound_error" in card:
        checks += _check_below_rest(card)
    if "setting" in card.dims:
        checks += _check_settings(card)
    if "gamma_fast" in card:
        checks.append(_check_fast_form(card))
    return checks


def grade(checks: Sequence[Check]) -> str:
    """Return "good", "fair" or "poor", after the worst check."""
    if not all(check.fair for check in checks):
        return "poor"
    return "good" if all(check.good for check in checks) else "fair"


def verdict(card: xr.Dataset, runaway: bool, gaps: Sequence[str] = ()) -> tuple[str, str]:
    """Return a scorecard's `grade`, and the reasons for it.

    `gaps` are sentences on what the data could not show. With any, the best grade is "fair".
    """
    checks = run_checks(card, runaway)
    reasons = [f"Do not rely on it for {check.text}." for check in checks if not check.fair]
    reasons += [f"Take care with {check.text}." for check in checks if check.fair > check.good]
    reasons += gaps
    if not reasons:
        reasons.append(_what_was_passed(card))
    if not is_of_recordings(card):
        twin = float(card["gamma_twin"].mean())
        if twin < _SENSITIVE_TWIN_GAMMA:
            reasons.append(
                f"The cell is sensitive: with 1 % more capacitance it scores {twin:.2f} against "
                "itself."
            )
    worst = grade(checks)
    return "fair" if gaps and worst == "good" else worst, " ".join(reasons)


def _what_was_passed(card: xr.Dataset) -> str:
    if is_of_recordings(card):
        return "Its spikes and its voltage follow the cell."
    gamma = f"Γ = {float(card['gamma'].mean()):.2f} ± {mean_gamma_error(card):.2f}"
    passed = [f"Spike times ({gamma})", "rates"]
    if "type_reduced" in card:
        passed.append("type")
    if "rebound_error" in card:
        passed.append("rebound")
    return f"{', '.join(passed)} and firing pattern all follow the cell."
