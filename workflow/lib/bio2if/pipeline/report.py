"""Self-contained HTML pages of figures and tables with their captions."""

import base64
import csv
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jinja2 import Environment, StrictUndefined, Template

from bio2if import __version__
from bio2if.outputs import write_text

_LONGEST_TABLE = 200  # rows that are shown


@dataclass(frozen=True)
class Item:
    """A PNG figure or a CSV table under a heading; `columns` picks some of a table's."""

    section: str
    title: str
    file: str
    caption: str
    columns: Sequence[str] = ()

    @property
    def image(self) -> str | None:
        """The figure as a data address, or None for a table."""
        if not self.file.endswith(".png"):
            return None
        return "data:image/png;base64," + base64.b64encode(Path(self.file).read_bytes()).decode()

    @property
    def rows(self) -> list[list[str]]:
        """The table's header and its first rows, with numbers rounded."""
        with open(self.file, encoding="utf-8", newline="") as file:
            header, *rows = csv.reader(file)
        shown = [k for k, name in enumerate(header) if not self.columns or name in self.columns]
        table = [[_rounded(row[k]) for k in shown] for row in (header, *rows[:_LONGEST_TABLE])]
        more = len(rows) - _LONGEST_TABLE
        return table + ([[f"and {more} more rows in {self.file}"]] if more > 0 else [])


def _rounded(text: str) -> str:
    try:
        return f"{float(text):.4g}"
    except ValueError:
        return text


def caption(file: str | os.PathLike[str], config: dict[str, Any], **wildcards: str) -> str:
    """Fill in a caption from workflow/report, as `snakemake --report` does."""
    template = Template(Path(file).read_text(encoding="utf-8"), undefined=StrictUndefined)
    return template.render(snakemake={"config": config, "wildcards": wildcards})


def write_page(
    template: str, title: str, introduction: str, items: Sequence[Item], path: str
) -> None:
    """Write the items into the HTML template, escaping all text."""
    page = Environment(autoescape=True, undefined=StrictUndefined).from_string(
        Path(template).read_text(encoding="utf-8")
    )
    sections = {
        item.section: [one for one in items if one.section == item.section] for item in items
    }
    write_text(
        page.render(title=title, introduction=introduction, sections=sections, version=__version__),
        path,
    )
