"""The map of the search for the test data."""

import pandas as pd
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from bio2if.plots import style
from bio2if.study.paper.protocol_search import KEYS

_LABELS = {
    "start": "First current (µA/cm²)",
    "stop": "Last current (µA/cm²)",
    "at": "Start of the change (ms)",
    "duration": "End of the data (ms)",
    "transient": "Start of the data (ms)",
}
_SCALE = LogNorm(2.0, 200.0, clip=True)


def search_figure(tables: dict[str, pd.DataFrame]) -> Figure:
    """Draw each case's distances over its two most varied keys, at their least over the others."""
    rows = max((len(tables) + 1) // 2, 1)
    figure = style.page(0.2 + 2.7 * rows)
    axes = figure.subplots(rows, 2, squeeze=False).ravel()
    for ax in axes[len(tables) :]:
        ax.axis("off")
    for ax, (title, table) in zip(axes, tables.items(), strict=False):
        across, up = sorted(KEYS, key=lambda key: -table[key].nunique())[:2]
        grid = table.groupby([up, across])["distance"].min().unstack()
        image = ax.imshow(grid, norm=_SCALE, cmap="viridis_r", origin="lower", aspect="auto")
        for (j, i), value in pd.DataFrame(grid.to_numpy()).stack().dropna().items():
            weight = "bold" if value == table["distance"].min() else "normal"
            colour = "white" if _SCALE(value) > 0.55 else style.DARK
            text = f"{value:.0f}" if value < 999 else ">999"
            ax.text(i, j, text, ha="center", va="center", fontsize=6.5, color=colour, weight=weight)
        ax.set_xticks(range(grid.shape[1]), [f"{x:g}" for x in grid.columns])
        ax.set_yticks(range(len(grid)), [f"{y:g}" for y in grid.index])
        ax.set(xlabel=_LABELS[across], ylabel=_LABELS[up], title=style.typeset(title))
    if tables:
        bar = figure.colorbar(
            image, ax=axes.tolist(), shrink=0.6, ticks=[2, 5, 15, 50, 200], format="%g"
        )
        bar.set_label("Largest difference from Table 1 (%)")
    style.letter(axes[: len(tables)])
    return figure
