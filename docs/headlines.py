"""The README's figures, read from the tables of the docs, where each stands with its method."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from statistics import median

Row = dict[str, str]  # a table's cells by their headings
_FITTED_CONSTANTS = ("C", "tau_f", "tau_s", "tau_us")
# The rows of Table 1 whose test data were inferred from it. The remaining row is a prediction.
_INFERRED_CASES = ("cs_gA0", "cs_gA47", "cs_gA200", "drion")
_PREDICTED_CASE = "cs_gA47_three"


def _cells_of(line: str) -> list[str]:
    return [cell.strip() for cell in line.split("|")[1:-1]]


def _read_table(page: Path, header_start: str) -> list[Row]:
    """Return the table of a page whose header starts with these words."""
    text = page.read_text(encoding="utf-8")
    table = re.findall(rf"^\| {re.escape(header_start)}.*\n(?:\|.*\n)+", text, re.MULTILINE)[0]
    header, _rule, *lines = table.splitlines()
    return [dict(zip(_cells_of(header), _cells_of(line), strict=True)) for line in lines]


def _numbers(text: str) -> list[float]:
    return [float(number) for number in re.findall(r"-?\d+\.?\d*", text)]


def _range_text(values: Sequence[float]) -> str:
    low = f"{min(values):z.2f}"  # z: without the sign of -0.00
    high = f"{max(values):z.2f}"
    return low if low == high else f"{low} to {high}"


def _largest_deviation(parameters: list[Row], case: str) -> float:
    """Return the largest difference in % between a case's fitted and published constants."""
    rows = {row["parameters"]: row for row in parameters if row["case"] == case}
    fitted = rows["fitted"]
    published = rows["published"]
    names = [name for name in _FITTED_CONSTANTS if published[name]]
    return max(100 * abs(float(fitted[name]) / float(published[name]) - 1) for name in names)


def findings(docs: Path) -> str:
    """Return what the reproduction found."""
    page = docs / "reproduction.md"
    claims = {row["claim"].partition(".")[0]: row for row in _read_table(page, "claim |")}
    verdicts = Counter(row["verdict"] for row in claims.values())
    parameters = _read_table(page, "case | parameters")
    inferred = max(_largest_deviation(parameters, case) for case in _INFERRED_CASES)
    predicted = _largest_deviation(parameters, _PREDICTED_CASE)
    error_as_written, error_with_hold = _numbers(claims["2"]["measured"])[1:3]
    error_of_three = _numbers(claims["8"]["measured"])[1]
    ending = re.findall(r"cell: ([a-z ]+[a-z])", claims["7"]["measured"])[0]
    return (
        f"- Of {len(claims)} claims, {verdicts['reproduced']} reproduce, {verdicts['partly']} "
        f"partly and {verdicts['not reproduced']} do not.\n"
        f"- The capacitance and the time constants of Table 1 reproduce within {inferred:.0f} % in "
        "four rows. The paper states no test data\n  for them, so we inferred those from the "
        f"table. The three-timescale row is then a prediction, and within {predicted:.0f} %.\n"
        "- The rates agree with the cell only if the reset is held for the spike's duration, which "
        f"the paper\n  does not mention. At g_A = 0 they are {error_as_written:.0f} % off as "
        f"written, and {error_with_hold:.0f} % with the duration.\n"
        f"- At g_A = 47.7, three timescales leave the f-I curve {error_of_three:.0f} % off, where "
        'our limit for the paper\'s "almost perfectly" is 5 %.\n'
        f"- At g_A = 200 the cell's firing cycle has a {ending} end as the current falls, and not "
        "the paper's fold of cycles.\n"
    )


def _accuracy(docs: Path) -> str:
    heading = "Γ: paper / refined / AdEx"
    cells = _read_table(docs / "reducing.md", f"Cell | {heading}")
    paper, refined, adex = zip(*(_numbers(cell[heading]) for cell in cells), strict=True)
    gammas = {
        "`reduce`": refined,
        "the cell's twin": [float(cell["Γ of the twin"]) for cell in cells],
        "the paper's method": paper,
        "AdEx": adex,
    }
    rows = [
        [name, f"{median(values):.2f} ({_range_text(values)})"] for name, values in gammas.items()
    ]
    return (
        f"On [{len(cells)} cells](docs/reducing.md#accuracy), under noise that no fit has seen:\n\n"
        + markdown_table(["Model", "Γ: the median, and the range"], rows)
    )


def _speed(docs: Path) -> str:
    header = ["Run by", "Against", "Speed-up", "At the cell's equally accurate step"]
    rows = []
    for row in _read_table(docs / "speed.md", "Run by | Input"):
        if row["Input"] == "synaptic":
            rows.append([row[heading] for heading in header])
    return (
        "Their default exports run [this many times faster](docs/speed.md#every-compared-cell) "
        "under synaptic input, on one thread:\nthe median, and the range. In the last column the "
        "cell runs at the longest time step at which it is as accurate as the export.\n\n"
        + markdown_table(header, rows)
    )


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Return a table, with a line's end after its last row."""
    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)


def headlines(docs: Path) -> str:
    """Return the accuracy over all compared cells, and the speed of their exports."""
    return f"{_accuracy(docs)}\n{_speed(docs)}"
