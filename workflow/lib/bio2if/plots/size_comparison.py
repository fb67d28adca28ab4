"""What each number of variables buys and costs, in three panels."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bio2if.plots import style
from bio2if.scoring.checks import GAMMA_SHARE, LOWEST_TWIN_GAMMA, PATTERN_AGREEMENT

# Each kind's label, colour and marker, and its shift along the axis, which keeps them apart.
_KINDS = {
    "kinetics": ("Nonlinear kinetics", style.REDUCED, "o", 0.0),
    "filters": ("Linear filters", style.ACCENT, "s", 0.1),
    "paper": ("The paper's method", style.DARK, "^", -0.1),
}


def draw_trade(axes: Sequence[Axes], card: xr.Dataset) -> None:
    """Draw the candidates' spike times, firing patterns and costs against their variables."""
    noise, synapses = (
        card[f"trade_{of}gamma"] / np.maximum(card[f"trade_{of}gamma_twin"], LOWEST_TWIN_GAMMA)
        for of in ("", "conductance_")
    )
    cost = 100 * card["trade_operations"] / card["operations_biophysical"]
    panels = (
        (
            np.fmin(noise, synapses),
            "Γ over the twin's (worse input)",
            "Spike times",
            GAMMA_SHARE.good,
        ),
        (
            card["trade_pattern_agreement"],
            "Currents with it right (%)",
            "Pattern",
            PATTERN_AGREEMENT.good,
        ),
        (cost, "Operations (% of the cell's)", "Cost", None),
    )
    sizes, kinds = card["trade_variables"].values, card["trade_kind"].values
    x, chosen = sizes + [_KINDS[kind][-1] for kind in kinds], card["trade_chosen"].values > 0
    for ax, (scores, label, title, limit) in zip(axes, panels, strict=True):
        y = np.asarray(scores, float)
        for kind, (name, colour, marker, _) in _KINDS.items():
            if (own := kinds == kind).any():
                # A line joins only neighbouring sizes, since those between two others are untried.
                gaps = np.flatnonzero(np.diff(sizes[own]) > 1) + 1
                points = (np.insert(values[own], gaps, np.nan) for values in (x, y))
                line = "none" if kind == "paper" else "-"
                ax.plot(*points, marker=marker, ls=line, color=colour, linewidth=0.6, label=name)
        ring = {"color": style.DARK, "markersize": 9, "fillstyle": "none"}
        ax.plot(x[chosen], y[chosen], "o", label="This neuron", **ring)  # type: ignore[arg-type]
        if limit:
            ax.axhline(limit, color=style.GREY, linestyle=":", label='The limit of "good"')
        top = np.nanmax([*y, limit or 1])
        ax.set(xlim=(1.5, sizes.max() + 0.5), ylim=(np.nanmin([*y, 0]) - 0.05 * top, 1.1 * top))
        ax.set(xlabel=f"Variables (the cell has {int(card['states_biophysical'])})", ylabel=label)
        ax.set_title(f"The trade: {title.lower()}")
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
