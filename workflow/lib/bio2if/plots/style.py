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
from bio2if.files.outputs import atomic
from bio2if.files.ownership import picture_mark

# The Okabe-Ito palette, which readers with any colour vision can tell apart.
CELL, REDUCED, ACCENT = "#0072B2", "#D55E00", "#009E73"
CELL_LIGHT, REDUCED_LIGHT = "#56B4E9", "#E69F00"
DARK, GREY = "#222222", "#888888"
BLUES = ("#9ECAE1", "#4292C6", "#08306B")
CYCLE = (CELL, REDUCED, ACCENT, "#CC79A7", REDUCED_LIGHT, CELL_LIGHT, DARK)
VARIABLES = (CELL, ACCENT, "#CC79A7")  # V, V_s and V_us
SIDES = {"biophysical": CELL, "reduced": REDUCED}

TIME, VOLTAGE, SLOW = "Time (ms)", "$V$ (mV)", "$V_s$ (mV)"
APPLIED, IONIC, RATE = r"$I_\mathrm{app}$ (µA/cm²)", r"$I_\mathrm{ion}$ (µA/cm²)", "Rate (Hz)"
WIDTH = 7.0  # inches, a journal's full page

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
    """Return an empty figure, and switch Matplotlib to the project's style."""
    matplotlib.rcParams.update(_STYLE)
    return Figure(figsize=(width, height), layout="constrained")


def literal(text: str) -> str:
    """Keep a name from a file from being read as mathematics."""
    return printable(text).replace("$", r"\$")


def typeset(text: str) -> str:
    """Return plain text with conductances such as g_A set as mathematics."""
    return re.sub(r"\bg_([A-Za-z]+)\b", r"$g_\\mathrm{\1}$", literal(text))


def reason(ax: Axes, text: str, width: int = 36) -> None:
    """Say, in place of a panel, why there is nothing to draw."""
    first = text[0].upper() if text.split()[0].isalpha() else text[0]  # a name stays as it is
    sentence = textwrap.fill(literal(f"{first}{text[1:]}."), width)
    ax.text(0.5, 0.5, sentence, ha="center", va="center", transform=ax.transAxes)
    ax.set(xticks=[], yticks=[], xlabel="", ylabel="")


def letter(axes: Iterable[Axes]) -> None:
    """Letter panels in reading order."""
    for name, ax in zip(string.ascii_uppercase, axes, strict=False):
        ax.set_title(name, loc="left", fontweight="bold", fontsize=10, x=-0.04, ha="right")


def verdict_page(name: str, verdict: str, text: str, rows: str) -> tuple[Figure, dict[str, Axes]]:
    """Return a page with a verdict and its text, above `rows` of a mosaic of panels."""
    title, line, row, labels = 0.33, 0.18, 1.75, 1.7  # heights in inches
    header = title + line * (text.count("\n") + 1)
    count = rows.count(";") + 1
    figure = page(header + count * (row + labels / 2))
    mosaic = f"{'H' * rows.index(';')};{rows}"
    axes = figure.subplot_mosaic(mosaic, height_ratios=(header, *[row] * count))
    colour = {"good": ACCENT, "fair": REDUCED_LIGHT, "poor": REDUCED}[verdict]
    axes["H"].axis("off")
    heading = literal(f"{name}: {verdict}")
    axes["H"].text(0, 1, heading, va="top", fontsize=13, weight="bold", color=colour)
    axes["H"].text(0, 1 - title / header, literal(text), va="top", linespacing=1.5)
    return figure, axes


def legend_below(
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

    dropped = getattr(Options, "_drop_tables_default", [])
    before = dropped.copy()
    dropped += ["GPOS", "GSUB", "GDEF"]
    try:
        yield
    finally:
        dropped[:] = before


def save(figure: Figure, *paths: str | os.PathLike[str], kind: str = "workflow") -> None:
    """Write the figure atomically, in the format of each path's suffix, marked with its `kind`."""
    # Left to savefig, the layout would be worked out and drawn once more for each file.
    figure.set(dpi=200)
    if (engine := figure.get_layout_engine()) is not None:
        engine.execute(figure)
        figure.set_layout_engine(None)
    for path in paths:
        fonts = _without_font_layout if os.fspath(path).endswith(".pdf") else nullcontext
        with atomic(path) as temporary, fonts():
            figure.savefig(temporary, dpi=figure.dpi, metadata={"Creator": picture_mark(kind)})
