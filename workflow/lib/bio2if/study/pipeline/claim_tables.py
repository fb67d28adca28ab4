"""What the report says about the paper's claims, from the rows of claims.csv."""

from collections import Counter
from collections.abc import Iterable, Mapping

from markupsafe import Markup

from bio2if.study.paper.catalogue import CLAIM_FIGURES, claim_number
from bio2if.study.pipeline.study_tables import CsvRow
from bio2if.study.pipeline.symbols import typeset

_VERDICTS = ("reproduced", "partly", "not reproduced", "not testable")
_CHOICE_IN_WORDS = {
    "protocol": "other test data",
    "spike_duration": "the spike duration",
    "currents": "the range of currents",
    "type_margin": "the margin of Type I",
}
_TABLE_1_LINK = Markup('<a href="#table1">Table 1</a>')


def count_verdicts(verdicts: Iterable[str]) -> dict[str, int]:
    """Count each verdict; "not testable" is listed only if it occurs."""
    occurrences = Counter(verdicts)
    counts = {verdict: occurrences[verdict] for verdict in _VERDICTS}
    if counts["not testable"] == 0:
        del counts["not testable"]
    return counts


def tally_in_words(verdicts: Iterable[str]) -> str:
    """Return the count of each verdict as text.

    Examples
    --------
    >>> tally_in_words(["partly", "reproduced", "reproduced"])
    '2 reproduced, 1 partly, 0 not reproduced'
    """
    return ", ".join(f"{count} {verdict}" for verdict, count in count_verdicts(verdicts).items())


def summarise_claims(claims: list[CsvRow], parameter_set: str, data_is_inferred: bool) -> list[str]:
    """Return the paragraphs on the verdicts, on Table 1 and on the paper's open choices."""
    return [
        _verdict_paragraph(claims, parameter_set),
        _table_1_paragraph(claims, data_is_inferred),
        _choice_paragraph(claims),
    ]


def _verdict_paragraph(claims: list[CsvRow], parameter_set: str) -> Markup:
    opening = Markup("We put {} of the paper's claims to the test, with the {} parameters.")
    text = opening.format(len(claims), parameter_set)
    for verdict in _VERDICTS[1:]:
        with_verdict = [claim for claim in claims if claim["verdict"] == verdict]
        if with_verdict:
            text += Markup(" {}: claims {}.").format(verdict.capitalize(), _link_to(with_verdict))
    near_misses = [claim for claim in claims if claim["near_miss"]]
    if near_misses:
        text += Markup(" Near misses: {}.").format(_link_to(near_misses))
    return text


def _table_1_paragraph(claims: list[CsvRow], data_is_inferred: bool) -> Markup:
    verdicts = [claim["verdict"] for claim in claims if claim["claim"].startswith("15")]
    text = Markup("The rows of {}: {}.").format(_TABLE_1_LINK, tally_in_words(verdicts))
    if data_is_inferred:
        text += (
            " The paper does not state its test data. Ours are inferred from that table, which "
            "shows that it can be reached, and not what the authors did."
        )
    return text


def _choice_paragraph(claims: list[CsvRow]) -> Markup:
    surviving = sum(claim["survives"] == "yes" for claim in claims)
    opening = Markup("The paper leaves some choices open, and {} of the verdicts survive them all.")
    text = opening.format(surviving)
    for choice in _CHOICE_IN_WORDS.values():
        changed = [claim for claim in claims if choice in _changed_verdicts(claim)]
        if changed:
            subject = choice[0].upper() + choice[1:]
            text += Markup(" {} would change {}.").format(subject, _link_to(changed))
    return text


def _link_to(claims: Iterable[CsvRow]) -> Markup:
    link = Markup('<a href="#claim{0}">{0}</a>')
    return Markup(", ").join(link.format(claim_number(claim["claim"])) for claim in claims)


def _changed_verdicts(claim: CsvRow) -> dict[str, str]:
    """Return the other verdict under each choice that changes it, by that choice in words."""
    return {
        words: claim[column]
        for column, words in _CHOICE_IN_WORDS.items()
        if claim[column] not in ("same", "unaffected")
    }


def claim_rows(
    claims: list[CsvRow], other_claims: list[CsvRow], other_set: str, titles: Mapping[str, str]
) -> list[list[str]]:
    """Return a header and a row a claim. `other_claims` are judged with the other parameters."""
    header = ["Claim", "Measured", "Verdict", "Under other choices", f"With {other_set} parameters"]
    rows = [header]
    for claim, other in zip(claims, other_claims, strict=True):
        changes = [f"{choice}: {verdict}" for choice, verdict in _changed_verdicts(claim).items()]
        # A row of Table 1 always compares both sets of parameters, so it has no second verdict.
        is_table_row = claim_number(claim["claim"]) not in CLAIM_FIGURES
        rows.append(
            [
                _claim_cell(claim, titles),
                claim["measured"],
                _verdict_cell(claim),
                "; ".join(changes) or "survives all",
                "" if is_table_row else _verdict_cell(other),
            ]
        )
    return rows


def _claim_cell(claim: CsvRow, titles: Mapping[str, str]) -> Markup:
    """Return a claim with where the paper makes it, and its criterion."""
    number = claim_number(claim["claim"])
    # A claim on Table 1 ends in the name of its case, which the page replaces by its title.
    start, colon, ending = claim["claim"].rpartition(": ")
    statement = start + colon + titles.get(ending, ending)
    link = Markup('<a href="#figure{0}">Figure {0}</a>')
    figures = Markup(", ").join(link.format(figure) for figure in CLAIM_FIGURES.get(number, ()))
    cell = Markup(
        '<span id="claim{number}">{statement}</span> (section {section}; {shown_in})'
        "<small>Criterion: {criterion}.</small>"
    )
    return cell.format(
        number=number,
        statement=typeset(statement),
        section=claim["section"],
        shown_in=figures or _TABLE_1_LINK,
        criterion=typeset(claim["criterion"]),
    )


def _verdict_cell(claim: CsvRow) -> Markup:
    cell = Markup('<span data-verdict="{0}">{0}</span>').format(claim["verdict"])
    if claim["near_miss"]:
        cell += Markup("<small>near miss: {}</small>").format(typeset(claim["near_miss"]))
    return cell
