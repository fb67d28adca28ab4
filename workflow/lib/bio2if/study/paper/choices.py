"""Whether each verdict survives the choices that the paper leaves open."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pandas as pd

from bio2if.study.paper.catalogue import ALTERNATIVE, CLAIM_SECTIONS
from bio2if.study.paper.claims import findings
from bio2if.study.paper.results import Study

CHOICES = ("protocol", "spike_duration", "currents", "type_margin")
UNAFFECTED = "unaffected"
_MARGINS = (0.01, 0.06)


def _variants(study: Study) -> Iterator[tuple[str, str, Study]]:
    """Yield each choice with the label of one alternative, and the results as that has them."""

    def seen(**view: Any) -> Study:
        return {role: replace(case, **view) for role, case in study.items()}

    def refitted(role: str) -> Any:
        case = study[role]
        exists = case.parameter_set == "fitted" and case.has_alternative
        return replace(case, parameter_set=ALTERNATIVE, inferred=False) if exists else case

    yield "protocol", "", {role: refitted(role) for role in study}
    yield "spike_duration", "", seen(held=True)
    yield "currents", "lower half", seen(currents=(0.0, 0.5))
    yield "currents", "upper half", seen(currents=(0.5, 1.0))
    for margin in _MARGINS:
        yield "type_margin", f"{100 * margin:g} %", seen(margin=margin)


def judged_claims(study: Study, parameters: pd.DataFrame, borrowed: bool) -> pd.DataFrame:
    """Return each claim's verdict, any near miss, and the verdict under each other choice.

    A choice that does not move what a claim measures leaves it "unaffected".
    """
    own = findings(study, parameters, borrowed)
    outcomes: list[dict[str, dict[str, str]]] = [{choice: {} for choice in CHOICES} for _ in own]
    for choice, label, results in _variants(study):
        others = findings(results, parameters, borrowed)
        for first, other, outcome in zip(own, others, outcomes, strict=True):
            if (other.measured, other.verdict) != (first.measured, first.verdict):
                outcome[choice][label] = other.verdict
    rows = []
    for first, outcome in zip(own, outcomes, strict=True):
        row = dict(zip(("claim", "criterion", "measured"), first, strict=False))
        row |= {"verdict": first.verdict, "near_miss": first.near_miss}
        changed = False
        for choice, verdicts in outcome.items():
            differing = {label: v for label, v in verdicts.items() if v != first.verdict}
            words = (f"{v} ({label})" if label else v for label, v in differing.items())
            row[choice] = "; ".join(words) or ("same" if verdicts else UNAFFECTED)
            changed |= bool(differing)
        section = CLAIM_SECTIONS[first.claim.partition(".")[0].rstrip("abcde")]
        rows.append(row | {"survives": "no" if changed else "yes", "section": section})
    return pd.DataFrame(rows)
