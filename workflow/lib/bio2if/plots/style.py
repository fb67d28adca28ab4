"""One look for every figure: colours, labels, page sizes and saving."""

import os
import re
import string
import textwrap
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import matplotlib
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bio2if.errors import printable
from bio2if.files.outputs import atomic_write
from bio2if.files.ownership import picture_mark

# The Okabe-Ito palette, which readers with any colour vision can tell apart.
CELL = "#0072B2"  # blue
CELL_LIGHT = "#56B4E9"
REDUCED = "#D55E00"  # vermilion
REDUCED_LIGHT = "#E69F00"
ACCENT = "#009E73"  # green
PURPLE = "#CC79A7"
DARK = "#222222"
GREY = "#888888"
BLUES = ("#9ECAE1", "#4292C6", "#08306B")  # from light to dark
CYCLE = (CELL, REDUCED, ACCENT, PURPLE, REDUCED_LIGHT, CELL_LIGHT, DARK)
VARIABLES = (CELL, ACCENT, PURPLE)  # V, V_s and V_us
SIDES = {"biophysical": CELL, "reduced": REDUCED}  # the two sides of every comparison
_VERDICT_COLOURS = {"good": ACCENT, "fair": REDUCED_LIGHT, "poor": REDUCED}

# The labels of axes
TIME = "Time (ms)"
VOLTAGE = "$V$ (mV)"
SLOW = "$V_s$ (mV)"
APPLIED = r"$I_\mathrm{app}$ (µA/cm²)"
IONIC = r"$I_\mathrm{ion}$ (µA/cm²)"
RATE = "Rate (Hz)"

WIDTH = 7.0  # inches, a journal's full page
_DPI = 200
# The heights on a scorecard's page, in inches
_VERDICT_HEIGHT = 0.33
_TEXT_LINE_HEIGHT = 0.18
_PANEL_HEIGHT = 1.75
_PANEL_LABELS_HEIGHT = 0.85
_TEXT_WIDTH = 108  # characters that fit across that page

_STYLE: dict[Any, Any] = {
    "font.size": 8,
    "axes.titlesize": 8.5,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": matplotlib.rcsetup.cycler(color=CYCLE),
    "axes.xmargin": 0.0,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "lines.linewidth": 1.1,
    "lines.markersize": 3.5,
    "legend.fontsize": 7,
    "legend.frameon": False,
    "pdf.fonttype": 42,
}


def page(height: float, width: float = WIDTH) -> Figure:
    """Return an empty figure of so many inches, and switch Matplotlib to the project's style."""
    matplotlib.rcParams.update(_STYLE)
    return Figure(figsize=(width, height), layout="constrained")


def escape_math(text: str) -> str:
    """Keep a name from a file from being read as mathematics."""
    return printable(text).replace("$", r"\$")


def typeset(text: str) -> str:
    """Return plain text with conductances such as g_A set as mathematics."""
    return re.sub(r"\bg_([A-Za-z]+)\b", r"$g_\\mathrm{\1}$", escape_math(text))


def explain_empty_panel(ax: Axes, text: str, width: int = 36) -> None:
    """Say, in place of a panel, why there is nothing to draw. A line has `width` characters."""
    starts_with_word = text.split()[0].isalpha()  # a name such as g_A stays as it is
    if starts_with_word:
        text = text[0].upper() + text[1:]
    sentence = textwrap.fill(escape_math(f"{text}."), width)
    ax.text(0.5, 0.5, sentence, ha="center", va="center", transform=ax.transAxes)
    ax.set(xticks=[], yticks=[], xlabel="", ylabel="")


def draw_zero_line(ax: Axes) -> None:
    """Draw a thin line at y = 0."""
    ax.axhline(0, color=GREY, linewidth=0.6)


def letter_panels(axes: Iterable[Axes]) -> None:
    """Letter panels in reading order."""
    for name, ax in zip(string.ascii_uppercase, axes, strict=False):
        ax.set_title(name, loc="left", fontweight="bold", fontsize=10, x=-0.04, ha="right")


def verdict_page(
    name: str, verdict: str, paragraphs: Iterable[str], layout: list[list[str]]
) -> tuple[Figure, dict[str, Axes]]:
    """Return a page with a verdict and its paragraphs, and below those empty panels by name.

    `layout` has a list of names for each row. A panel whose name is repeated is that much wider.
    """
    text = "\n".join(textwrap.fill(paragraph, _TEXT_WIDTH) for paragraph in paragraphs)
    header_height = _VERDICT_HEIGHT + _TEXT_LINE_HEIGHT * (text.count("\n") + 1)
    figure = page(header_height + len(layout) * (_PANEL_HEIGHT + _PANEL_LABELS_HEIGHT))
    mosaic: list[Any] = [["header"] * len(layout[0]), *layout]
    heights = [header_height] + [_PANEL_HEIGHT] * len(layout)
    axes = figure.subplot_mosaic(mosaic, height_ratios=heights)

    header = axes.pop("header")
    header.axis("off")
    heading = escape_math(f"{name}: {verdict}")
    header.text(
        0, 1, heading, va="top", fontsize=13, weight="bold", color=_VERDICT_COLOURS[verdict]
    )
    header.text(
        0, 1 - _VERDICT_HEIGHT / header_height, escape_math(text), va="top", linespacing=1.5
    )
    return figure, axes


def add_legend_below(
    figure: Figure, axes: Iterable[Axes], columns: int = 4, extra: Iterable[Artist] = ()
) -> None:
    """Gather the panels' labels, each once, into a legend under the figure."""
    entries: dict[str, Any] = {str(item.get_label()): item for item in extra}
    for ax in axes:
        handles, labels = ax.get_legend_handles_labels()
        for label, handle in zip(labels, handles, strict=True):
            entries.setdefault(label, handle)
    figure.legend(entries.values(), entries.keys(), loc="outside lower center", ncols=columns)


@contextmanager
def _without_font_layout() -> Iterator[None]:
    """Keep a font's kerning and ligatures out of a PDF, which places every glyph itself.

    Subsetting those tables takes longer than drawing most figures.
    """
    from fontTools.subset import Options

    dropped_tables = getattr(Options, "_drop_tables_default", [])
    before = dropped_tables.copy()
    dropped_tables += ["GPOS", "GSUB", "GDEF"]
    try:
        yield
    finally:
        dropped_tables[:] = before


def save(figure: Figure, *paths: str | os.PathLike[str], kind: str = "workflow") -> None:
    """Write the figure to each path, whole or not at all, in the format of the path's suffix.

    The file's metadata name its `kind`, by which a later run knows that it may replace the file.
    """
    # Left to savefig, the layout would be worked out and drawn once more for each file.
    figure.set(dpi=_DPI)
    layout_engine = figure.get_layout_engine()
    if layout_engine is not None:
        layout_engine.execute(figure)
        figure.set_layout_engine(None)
    for path in paths:
        is_pdf = os.fspath(path).endswith(".pdf")
        with atomic_write(path) as temporary, _without_font_layout() if is_pdf else nullcontext():
            figure.savefig(temporary, dpi=figure.dpi, metadata={"Creator": picture_mark(kind)})
