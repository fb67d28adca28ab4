"""Writing a self-contained HTML page of figures and tables with their captions."""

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

_MOST_TABLE_ROWS = 200  # the rest are only in the CSV file
_NAME_COLUMNS = ("case", "cell")  # these hold no numbers, whatever they look like


class SecondFigure(NamedTuple):
    """Another version of a figure, with a label for each of the two."""

    file: str
    label: str
    label_of_first: str


@dataclass(frozen=True)
class ReportItem:
    """A PNG figure or a CSV table on a page.

    Attributes
    ----------
    columns
        Those of the file to show; by default all.
    anchor
        The id by which links reach it.
    second_figure
        Shown beside the figure, unless both are the same.
    table
        A header and rows to show in place of the file's.
    grouped
        Whether a row with text in its first cell starts a group of rows.
    rule, data_files
        The rule that made it, and the files behind it, as paths from the page's folder.
    """

    section: str
    title: str
    file: str
    caption: str
    columns: Sequence[str] = ()
    anchor: str = ""
    second_figure: SecondFigure | None = None
    table: list[list[str]] | None = None
    grouped: bool = False
    rule: str = ""
    data_files: Sequence[str] = ()

    @property
    def panels(self) -> list[tuple[str, str]]:
        """The label and the embedded image of each figure; none for a table."""
        if not self.file.endswith(".png"):
            return []
        image = _as_data_url(self.file)
        if self.second_figure is not None:
            second = self.second_figure
            second_image = _as_data_url(second.file)
            if second_image != image:
                return [(second.label_of_first, image), (second.label, second_image)]
        return [("", image)]

    @property
    def rows(self) -> list[list[str]]:
        """The table's header and its first rows, with numbers rounded."""
        if self.table is not None:
            return self.table
        with open(self.file, encoding="utf-8", newline="") as file:
            header, *rows = csv.reader(file)
        shown = {
            index: name
            for index, name in enumerate(header)
            if not self.columns or name in self.columns
        }
        table = [[_heading(name) for name in shown.values()]]
        for row in rows[:_MOST_TABLE_ROWS]:
            table.append([_cell_text(name, row[index]) for index, name in shown.items()])
        if len(rows) > _MOST_TABLE_ROWS:
            table.append([f"and {len(rows) - _MOST_TABLE_ROWS} more rows in {self.file}"])
        return table


class PageSummary(NamedTuple):
    """What a page opens with."""

    verdict_counts: dict[str, int]
    paragraphs: Sequence[str]


def write_page(
    template: str,
    title: str,
    introduction: str,
    items: Sequence[ReportItem],
    path: str,
    summary: PageSummary | None = None,
) -> None:
    """Write the items into the HTML template, by section, with all text escaped."""
    sections: dict[str, list[ReportItem]] = {}
    for item in items:
        sections.setdefault(item.section, []).append(item)

    environment = Environment(autoescape=True, undefined=StrictUndefined)
    environment.filters["typeset"] = _typeset_unless_html
    page = environment.from_string(Path(template).read_text(encoding="utf-8"))
    html = page.render(
        title=title,
        introduction=introduction,
        sections=sections,
        summary=summary,
        version=__version__,
        commit=origin.commit(),
    )
    write_text(html, path)


def render_caption(file: str | os.PathLike[str], config: dict[str, Any], **wildcards: str) -> str:
    """Fill in a caption from workflow/report, as `snakemake --report` does."""
    template = Template(Path(file).read_text(encoding="utf-8"), undefined=StrictUndefined)
    job = {"config": config, "params": {"config": config}, "wildcards": wildcards}
    return template.render(snakemake=job)


def round_text(text: str, digits: int = 4) -> str:
    """Return a number with so many significant digits, and any other text as it is."""
    try:
        number = float(text)
    except ValueError:
        return text
    rounded = float(f"{number:.{digits}g}")
    return f"{rounded:g}"  # formatted again, so that 2920 does not show as 2.92e+03


def _cell_text(column: str, text: str) -> str:
    return text if column in _NAME_COLUMNS else round_text(text)


def _heading(column: str) -> str:
    """Let a long name break between its words; a symbol stays as it is."""
    is_symbol = typeset(column) != column
    return column if is_symbol else column.replace("_", " ")


def _typeset_unless_html(text: str) -> Markup:
    return text if isinstance(text, Markup) else typeset(text)


def _as_data_url(png_file: str) -> str:
    return "data:image/png;base64," + base64.b64encode(Path(png_file).read_bytes()).decode()
