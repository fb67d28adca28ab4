"""The README's figures, read from the tables of the docs, where each stands with its method."""

import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from statistics import median

Rows = list[dict[str, str]]
_SIZES = ("C", "tau_f", "tau_s", "tau_us")


def _table(page: Path, first_heading: str) -> Rows:
    """Return the table of a page whose header starts with these words."""
    text = page.read_text(encoding="utf-8")
    lines = re.findall(rf"^\| {re.escape(first_heading)}.*\n(?:\|.*\n)+", text, re.MULTILINE)[0]
    header, _, *rows = ([x.strip() for x in line.split("|")[1:-1]] for line in lines.splitlines())
    return [dict(zip(header, row, strict=True)) for row in rows]


def _numbers(text: str) -> list[float]:
    return [float(x) for x in re.findall(r"-?\d+\.?\d*", text)]


def _span(values: Iterable[float], form: str) -> str:
    low, *_, high = sorted([*values] * 2)
    ends = (format(x + 0.0, form).replace("-0.00", "0.00") for x in (low, high))
    return " to ".join(dict.fromkeys(ends))


def findings(docs: Path) -> str:
    """Return what the reproduction found."""
    page = docs / "reproduction.md"
    claims = {row["claim"].partition(".")[0]: row for row in _table(page, "claim |")}
    counts = Counter(row["verdict"] for row in claims.values())
    rows = {(row["case"], row["parameters"]): row for row in _table(page, "case | parameters")}

    def off(case: str) -> float:
        ours, theirs = rows[case, "fitted"], rows[case, "published"]
        return max(100 * abs(float(ours[k]) / float(theirs[k]) - 1) for k in _SIZES if theirs[k])

    searched = max(map(off, ("cs_gA0", "cs_gA47", "cs_gA200", "drion")))
    written, held = _numbers(claims["2"]["measured"])[1:3]
    three = _numbers(claims["8"]["measured"])[1]
    ending = re.findall(r"cell: ([a-z ]+[a-z])", claims["7"]["measured"])[0]
    return (
        f"- Of {len(claims)} claims, {counts['reproduced']} reproduce, {counts['partly']} partly "
        f"and {counts['not reproduced']} do not.\n"
        f"- C and the time constants of Table 1 reproduce within {searched:.0f} % in four rows, on "
        "test data that we infer\n  from it because the paper states none, and within "
        f"{off('cs_gA47_three'):.0f} % in the three-timescale row, as a prediction.\n"
        "- The rates agree with the cell only if the reset is held for the spike's duration, which "
        f"the paper\n  does not mention. At g_A = 0 they are {written:.0f} % off as written, and "
        f"{held:.0f} % with the duration.\n"
        f"- At g_A = 47.7, three timescales leave the f-I curve {three:.0f} % off, where our limit "
        'for "almost perfectly" is 5 %.\n'
        f"- At g_A = 200 the cell's cycle has a {ending} end, and not the paper's fold of cycles.\n"
    )


def headlines(docs: Path) -> str:
    """Return the accuracy over all compared cells, and the speed of their exports."""
    cells = _table(docs / "reducing.md", "Cell | Γ: paper")
    paper, refined, adex = zip(*(_numbers(list(row.values())[1]) for row in cells), strict=True)
    twins = [float(row["Γ of the twin"]) for row in cells]
    gammas = {
        "`reduce`": refined,
        "the cell's twin": twins,
        "the paper's method": paper,
        "AdEx": adex,
    }
    accuracy = ", ".join(
        f"{_span(x, '.2f')} for {name} (median {median(x):.2f})" for name, x in gammas.items()
    )
    lines = [
        f"On [{len(cells)} cells](docs/reducing.md#accuracy) under unseen noise, the coincidence "
        f"factor Γ of the spikes is {accuracy}.\n",
        "Their default exports run this many times faster under synaptic input, on one thread: the "
        "median, and the range. [The measurements.](docs/speed.md#every-compared-cell)\n",
    ]
    header = ["Run by", "Against", "Speed-up", "At the cell's equally accurate step"]
    speeds = [x for x in _table(docs / "speed.md", "Run by | Input") if x["Input"] == "synaptic"]
    rows = [header, ["---"] * len(header), *([row[name] for name in header] for row in speeds)]
    return "\n".join([*lines, *(f"| {' | '.join(row)} |" for row in rows)]) + "\n"
