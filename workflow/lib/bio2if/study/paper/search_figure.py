"""The map of the search for the test data."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from bio2if.plots import style
from bio2if.study.paper.protocol_search import PROTOCOL_KEYS

_AXIS_LABELS = {
    "start": "First current (µA/cm²)",
    "stop": "Last current (µA/cm²)",
    "at": "Start of the change (ms)",
    "duration": "End of the data (ms)",
    "transient": "Start of the data (ms)",
}
_COLOUR_SCALE = LogNorm(2.0, 200.0, clip=True)  # of the distance, in %
_DARK_FROM = 0.55  # of that scale, beyond which a field needs white text
_LARGEST_PRINTED = 999  # %; more digits would not fit a field


def draw_search_figure(tables: dict[str, pd.DataFrame]) -> Figure:
    """Draw a map of the distances from Table 1 for each case, whose table is given by its title."""
    rows = max((len(tables) + 1) // 2, 1)
    figure = style.page(0.2 + 2.7 * rows)
    axes = figure.subplots(rows, 2, squeeze=False).ravel()
    for ax in axes[len(tables) :]:
        ax.axis("off")
    for ax, (title, table) in zip(axes, tables.items(), strict=False):
        image = _draw_distances(ax, table)
        ax.set_title(style.typeset(title))
    if tables:
        ticks = [2, 5, 15, 50, 200]
        bar = figure.colorbar(image, ax=axes.tolist(), shrink=0.6, ticks=ticks, format="%g")
        bar.set_label("Largest difference from Table 1 (%)")
    style.letter_panels(axes[: len(tables)])
    return figure


def _draw_distances(ax: Axes, table: pd.DataFrame) -> AxesImage:
    """Draw the distance over the two keys with the most values, at its least over the others."""
    x_key, y_key, *_ = sorted(PROTOCOL_KEYS, key=lambda key: -table[key].nunique())
    grid = table.groupby([y_key, x_key])["distance"].min().unstack()
    image = ax.imshow(grid, norm=_COLOUR_SCALE, cmap="viridis_r", origin="lower", aspect="auto")
    for (row, column), distance in np.ndenumerate(grid.to_numpy()):
        if np.isnan(distance):
            continue
        ax.text(
            column,
            row,
            f"{distance:.0f}" if distance < _LARGEST_PRINTED else f">{_LARGEST_PRINTED}",
            ha="center",
            va="center",
            fontsize=6.5,
            color="white" if _COLOUR_SCALE(distance) > _DARK_FROM else style.DARK,
            weight="bold" if distance == table["distance"].min() else "normal",
        )
    ax.set_xticks(range(len(grid.columns)), [f"{x:g}" for x in grid.columns])
    ax.set_yticks(range(len(grid.index)), [f"{y:g}" for y in grid.index])
    ax.set(xlabel=_AXIS_LABELS[x_key], ylabel=_AXIS_LABELS[y_key])
    return image
