"""The table of claims, with each verdict under the other choices that the paper leaves open."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from bio2if.study.paper.catalogue import ALTERNATIVE, CLAIM_SECTIONS, claim_number
from bio2if.study.paper.claims import judge_claims
from bio2if.study.paper.findings import Finding
from bio2if.study.paper.results import CaseResults, Study

CHOICES = ("protocol", "spike_duration", "currents", "type_margin")
UNAFFECTED = "unaffected"

# Bistable shares of the operating range that count as Type I: a third and twice of our 3 %.
_OTHER_TYPE_MARGINS = (0.01, 0.06)


def tabulate_claims(study: Study, parameters: pd.DataFrame, row_is_borrowed: bool) -> pd.DataFrame:
    """Return a row a claim: its verdict, any near miss, and its verdict under each other choice.

    The arguments are those of `judge_claims`.
    """
    findings = judge_claims(study, parameters, row_is_borrowed)
    other_findings: dict[str, dict[str, list[Finding]]] = {choice: {} for choice in CHOICES}
    for choice, label, other_study in _alternatives(study):
        other_findings[choice][label] = judge_claims(other_study, parameters, row_is_borrowed)

    rows = []
    for index, finding in enumerate(findings):
        row = {
            "claim": finding.claim,
            "criterion": finding.criterion,
            "measured": finding.measured,
            "verdict": finding.verdict,
            "near_miss": finding.near_miss,
        }
        for choice, by_label in other_findings.items():
            others = {label: judged[index] for label, judged in by_label.items()}
            row[choice] = _effect_of_choice(finding, others)
        survives = all(row[choice] in ("same", UNAFFECTED) for choice in CHOICES)
        row["survives"] = "yes" if survives else "no"
        row["section"] = CLAIM_SECTIONS[claim_number(finding.claim)]
        rows.append(row)
    return pd.DataFrame(rows)


def _effect_of_choice(ours: Finding, others: Mapping[str, Finding]) -> str:
    """Return the verdicts that differ from ours, each with the label of its alternative.

    If none differs, that is "same", or "unaffected" if not even the measured values move.
    """
    differing = [
        f"{other.verdict} ({label})" if label else other.verdict
        for label, other in others.items()
        if other.verdict != ours.verdict
    ]
    if differing:
        return "; ".join(differing)
    if any(other.measured != ours.measured for other in others.values()):
        return "same"
    return UNAFFECTED


def _alternatives(study: Study) -> list[tuple[str, str, Study]]:
    """Return each alternative to our choices: the choice, a label, and the results under it."""
    alternatives: list[tuple[str, str, Study]] = [
        ("protocol", "", {role: _on_other_data(case) for role, case in study.items()}),
        ("spike_duration", "", _with(study, holds_reset=True)),
        ("currents", "lower half", _with(study, current_range=(0.0, 0.5))),
        ("currents", "upper half", _with(study, current_range=(0.5, 1.0))),
    ]
    for margin in _OTHER_TYPE_MARGINS:
        label = f"{100 * margin:g} %"
        alternatives.append(("type_margin", label, _with(study, type_margin=margin)))
    return alternatives


def _with(study: Study, **changes: Any) -> Study:
    return {role: replace(case, **changes) for role, case in study.items()}


def _on_other_data(case: CaseResults) -> CaseResults:
    """Return a case's fit on its alternative test data. Published parameters have none."""
    if case.parameter_set == "fitted" and case.has_alternative:
        return replace(case, parameter_set=ALTERNATIVE, data_is_inferred=False)
    return case
