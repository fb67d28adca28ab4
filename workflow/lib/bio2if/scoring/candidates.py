"""A fitted neuron with its scores on validation inputs, by which one of many is selected."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from bio2if import tuning
from bio2if.analysis.firing import Firing
from bio2if.files.outputs import labelled_dataset
from bio2if.reduction.neuron import Neuron
from bio2if.scoring.checks import REBOUND_ERROR, Check, grade, run_checks
from bio2if.scoring.measures import fi_error, pattern_agreement
from bio2if.scoring.spike_times import CONDUCTANCES, CURRENTS, Margin, SpikeTimes
from bio2if.scoring.test_set import Responses, TargetTestSet, entries_across_settings

POOR, FAIR, GOOD, SURELY_GOOD = range(4)
"""The ranks of candidates."""


class Candidate(NamedTuple):
    """A fitted neuron, and what validation has found.

    Attributes
    ----------
    firing
        Its steady firing at the constant currents of the validation set.
    merit
        One figure that ranks candidates; see `merit`.
    card, checks
        A scorecard's entries from the validation inputs, and the checks of them.
    margins
        Those of Γ under currents and under conductances. There are none if it fails any other
        check, or if its Γ is clearly too low.
    """

    neuron: Neuron
    firing: Sequence[Firing]
    merit: float
    card: xr.Dataset
    checks: tuple[Check, ...]
    margins: tuple[Margin, ...]

    @property
    def size(self) -> int:
        """Its number of variables."""
        return self.neuron.structure.timescales

    @property
    def is_surely_good(self) -> bool:
        """Whether it is "good" by more than the scatter of the validation inputs."""
        return bool(self.margins) and all(each.exceeds(tuning.ACCEPT_SE) for each in self.margins)

    @property
    def rank(self) -> int:
        """`POOR`, `FAIR`, `GOOD` or `SURELY_GOOD`."""
        if self.is_surely_good:
            return SURELY_GOOD
        return {"poor": POOR, "fair": FAIR, "good": GOOD}[grade(self.checks)]

    def is_as_good_as(self, other: "Candidate") -> bool:
        """True if each Γ margin passes, or is within 2 standard errors of `other`'s."""
        for margin, rival in zip(self.margins, other.margins, strict=False):
            scatter = tuning.DECIDED_SE * math.hypot(margin.error, rival.error)
            if not margin.exceeds(tuning.ACCEPT_SE) and rival.size - margin.size > scatter:
                return False
        return bool(self.margins)


def steady_error(truth: Sequence[Firing], firing: Sequence[Firing]) -> float:
    """Return the mean relative error of the rates, plus a penalty for each wrong pattern."""
    wrong_share = 1 - pattern_agreement(truth, firing) / 100
    return (
        float(np.nan_to_num(fi_error(truth, firing))) / 100 + tuning.PATTERN_PENALTY * wrong_share
    )


def merit(test_set: TargetTestSet, responses: Responses) -> float:
    """Return the mean Γ over all inputs, less penalties for steady firing, type and runaway."""
    under_currents = np.nan_to_num(responses.spike_times.gammas(CURRENTS))
    gamma = float(np.nanmean([*under_currents, *responses.spike_times.gammas(CONDUCTANCES)]))
    penalty = tuning.RATE_PENALTY * steady_error(test_set.true_firing, responses.firing)
    truth, reduced = test_set.target.excitability, responses.excitability
    if truth is not None and (reduced is None or reduced.type != truth.type):
        penalty += tuning.TYPE_PENALTY
    if responses.runaway:
        penalty += tuning.RUNAWAY_PENALTY
    return gamma - penalty


def validate(
    neuron: Neuron,
    test_sets: Sequence[TargetTestSet],
    *,
    needs_accuracy: bool = True,
    rough: bool = False,
) -> Candidate:
    """Put a neuron through the scorecard's checks, with more inputs while those might matter.

    Parameters
    ----------
    test_sets
        That of the target, and then any at other settings of the varied parameters.
    needs_accuracy
        Whether a neuron with poor spike times is of no use, whatever else it does.
    rough
        Whether it is only for the size comparison, and gets no further inputs.
    """
    results = [
        (test_set, test_set.respond(neuron.with_parameters(test_set.target.parameters), rough))
        for test_set in test_sets
    ]
    test_set, responses = results[0]
    spike_times = responses.spike_times
    is_hopeless = spike_times.margin(CURRENTS).size < -tuning.HOPELESS_GAMMA_MARGIN
    refine = not rough and not (needs_accuracy and is_hopeless)
    entries = test_set.steady_entries(responses, refine) | entries_across_settings(results[1:])

    margins: tuple[Margin, ...] = ()
    card = labelled_dataset(entries | spike_times.entries())
    if not rough and _passes_all_but_spike_times(card, responses.runaway):
        margins = _decided_margins(spike_times)
        card = labelled_dataset(entries | spike_times.entries())
    return Candidate(
        neuron,
        firing=responses.firing,
        merit=float(np.mean([merit(*result) for result in results])),
        card=card,
        checks=tuple(run_checks(card, responses.runaway)),
        margins=margins,
    )


def _passes_all_but_spike_times(card: xr.Dataset, runaway: bool) -> bool:
    if float(card["rebound_error"]) > tuning.ACCEPT_REBOUND_SHARE * REBOUND_ERROR.good:
        return False
    return all(check.good for check in run_checks(card, runaway) if not check.is_on_spike_times)


def _decided_margins(spike_times: SpikeTimes) -> tuple[Margin, ...]:
    """Return the margins under currents and conductances, or none if either is clearly too low."""
    margins = []
    for inputs in (CURRENTS, CONDUCTANCES):
        margin = spike_times.repeat_until_decided(inputs, tuning.ACCEPT_EARLY_SE)
        if not margin.exceeds(-tuning.REJECT_SE):
            return ()
        margins.append(margin)
    return tuple(margins)
