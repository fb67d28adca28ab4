"""The size comparison of a scorecard: the candidates' accuracy and cost against their variables."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bio2if.plots import style
from bio2if.scoring.checks import GAMMA_SHARE, LOWEST_TWIN_GAMMA, PATTERN_AGREEMENT


class _KindLook(NamedTuple):
    """How the candidates of one kind are drawn."""

    label: str
    colour: str
    marker: str
    linestyle: str
    shift: float  # along the axis of sizes, which keeps the kinds apart


_LOOKS = {
    "kinetics": _KindLook("Nonlinear kinetics", style.REDUCED, "o", "-", shift=0.0),
    "filters": _KindLook("Linear filters", style.ACCENT, "s", "-", shift=0.1),
    "paper": _KindLook("The paper's method", style.DARK, "^", "none", shift=-0.1),
}


def comparison_panels(card: xr.Dataset) -> list[str]:
    """Return the names of the panels that a scorecard has the entries for, if any."""
    if "trade_variables" not in card:
        return []
    names = ["gamma by size", "pattern by size"]
    if card["operations_biophysical"].notnull():  # those of a whole cell are not counted
        names.append("cost by size")
    return names


def draw_size_comparison(axes: Mapping[str, Axes], card: xr.Dataset) -> None:
    """Draw into the `axes` that `comparison_panels` names."""
    ax = axes["gamma by size"]
    worse_share = np.fmin(_gamma_share(card, "gamma"), _gamma_share(card, "conductance_gamma"))
    _draw_scores(ax, card, worse_share, limit=GAMMA_SHARE.good)
    ax.set(title="Spike times by size", ylabel="Γ / the twin's (worse input)")

    ax = axes["pattern by size"]
    _draw_scores(ax, card, card["trade_pattern_agreement"].values, limit=PATTERN_AGREEMENT.good)
    ax.set(title="Firing pattern by size", ylabel="Right at (% of currents)")

    if "cost by size" in axes:
        ax = axes["cost by size"]
        cost = 100 * card["trade_operations"] / card["operations_biophysical"]
        _draw_scores(ax, card, cost.values)
        ax.set(title="Cost by size", ylabel="Operations (% of the cell's)")


def _gamma_share(card: xr.Dataset, name: str) -> np.ndarray:
    """Return each candidate's Γ over the twin's, as the verdict judges it."""
    twin = np.maximum(card[f"trade_{name}_twin"].values, LOWEST_TWIN_GAMMA)
    return card[f"trade_{name}"].values / twin


def _draw_scores(
    ax: Axes, card: xr.Dataset, scores: np.ndarray, limit: float | None = None
) -> None:
    """Draw a score of each candidate against its size, with a ring around the chosen one."""
    sizes = card["trade_variables"].values
    kinds = card["trade_kind"].values
    x = sizes + [_LOOKS[kind].shift for kind in kinds]
    y = np.asarray(scores, float)
    for kind, look in _LOOKS.items():
        of_kind = kinds == kind
        if not of_kind.any():
            continue
        # A NaN breaks the line wherever sizes between two candidates were not tried.
        gaps = np.flatnonzero(np.diff(sizes[of_kind]) > 1) + 1
        ax.plot(
            np.insert(x[of_kind], gaps, np.nan),
            np.insert(y[of_kind], gaps, np.nan),
            marker=look.marker,
            linestyle=look.linestyle,
            color=look.colour,
            linewidth=0.6,
            label=look.label,
        )
    is_chosen = card["trade_chosen"].values > 0
    ax.plot(
        x[is_chosen],
        y[is_chosen],
        "o",
        color=style.DARK,
        markersize=9,
        fillstyle="none",
        label="This neuron",
    )
    if limit:
        ax.axhline(limit, color=style.GREY, linestyle=":", label='The limit of "good"')

    top = np.nanmax([*y, limit or 1])
    ax.set(xlim=(1.5, sizes.max() + 0.5), ylim=(np.nanmin([*y, 0]) - 0.05 * top, 1.1 * top))
    ax.set_xlabel(f"Variables (the cell has {int(card['states_biophysical']):,})")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
