"""Self-contained HTML pages of figures and tables with their captions."""

import base64
import csv
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from jinja2 import Environment, StrictUndefined, Template
from markupsafe import Markup

from bio2if import __version__
from bio2if.files import origin
from bio2if.files.outputs import write_text
from bio2if.study.pipeline.symbols import typeset

_LONGEST_TABLE = 200  # rows that are shown
_NAMES = ("case", "cell")  # the columns that hold no numbers, whatever they look like


@dataclass(frozen=True)
class Item:
    """A PNG figure or a CSV table under a heading; `columns` picks some of a table's.

    Attributes
    ----------
    beside
        The figure's label, then the label and the file of a second one, shown if it differs.
    table
        A header and rows to show in place of the file's. If `grouped`, a first cell starts a group.
    rule, data
        The rule that made it, and the files behind it, from the page's folder.
    """

    section: str
    title: str
    file: str
    caption: str
    columns: Sequence[str] = ()
    anchor: str = ""
    beside: tuple[str, str, str] | None = None
    table: list[list[str]] | None = None
    grouped: bool = False
    rule: str = ""
    data: Sequence[str] = ()

    @property
    def image(self) -> str | None:
        """The figure as a data address, or None for a table."""
        return _address(self.file) if self.file.endswith(".png") else None

    @property
    def panels(self) -> list[tuple[str, str]]:
        """The label and the address of each figure; none for a table."""
        if (image := self.image) is None:
            return []
        if self.beside is None or (other := _address(self.beside[2])) == image:
            return [("", image)]
        return [(self.beside[0], image), (self.beside[1], other)]

    @property
    def rows(self) -> list[list[str]]:
        """The table's header and its first rows, with numbers rounded."""
        if self.table is not None:
            return self.table
        with open(self.file, encoding="utf-8", newline="") as file:
            header, *rows = csv.reader(file)
        shown = [k for k, name in enumerate(header) if not self.columns or name in self.columns]
        table = [[_heading(header[k]) for k in shown]]
        for row in rows[:_LONGEST_TABLE]:
            table.append([row[k] if header[k] in _NAMES else rounded(row[k]) for k in shown])
        more = len(rows) - _LONGEST_TABLE
        return table + ([[f"and {more} more rows in {self.file}"]] if more > 0 else [])


class Summary(NamedTuple):
    """What a page opens with: the count of each verdict, and some paragraphs."""

    tally: dict[str, int]
    paragraphs: Sequence[str]


def _address(file: str) -> str:
    return "data:image/png;base64," + base64.b64encode(Path(file).read_bytes()).decode()


def _heading(column: str) -> str:
    """Let a long name break between its words; a symbol stays as it is."""
    return column if typeset(column) != column else column.replace("_", " ")


def rounded(text: str, digits: int = 4) -> str:
    """Round text that is a number."""
    try:
        return f"{float(f'{float(text):.{digits}g}'):g}"
    except ValueError:
        return text


def caption(file: str | os.PathLike[str], config: dict[str, Any], **wildcards: str) -> str:
    """Fill in a caption from workflow/report, as `snakemake --report` does."""
    template = Template(Path(file).read_text(encoding="utf-8"), undefined=StrictUndefined)
    job = {"config": config, "params": {"config": config}, "wildcards": wildcards}
    return template.render(snakemake=job)


def write_page(
    template: str,
    title: str,
    introduction: str,
    items: Sequence[Item],
    path: str,
    summary: Summary | None = None,
) -> None:
    """Write the items into the HTML template, escaping all text."""
    environment = Environment(autoescape=True, undefined=StrictUndefined)
    environment.filters["typeset"] = lambda x: x if isinstance(x, Markup) else typeset(x)
    page = environment.from_string(Path(template).read_text(encoding="utf-8"))
    sections = {
        item.section: [one for one in items if one.section == item.section] for item in items
    }
    parts = {"title": title, "introduction": introduction, "sections": sections, "summary": summary}
    write_text(page.render(parts, version=__version__, commit=origin.commit()), path)
