"""The scorecard of a neuron that was fitted to recordings, on one page."""

import textwrap

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bio2if.plots import style
from bio2if.scoring.summaries import summaries

_LABELS = {"biophysical": "Cell", "reduced": "Neuron"}


def _raster(ax: Axes, card: xr.Dataset) -> None:
    """Draw the cell's repeats above the neuron's run without noise, and its runs with it."""
    ticks, top = dict[float, str](), 0
    for side, colour in style.SIDES.items():
        times, rows = (card[f"raster_{name}_{side}"].values for name in ("time", "row"))
        noisy = (rows > 0) & (side == "reduced")
        y = top + rows + noisy
        ax.vlines(
            times,
            y - 0.4,
            y + 0.4,
            np.where(noisy, style.REDUCED_LIGHT, colour).tolist(),
            linewidth=0.8,
        )
        last = rows.max(initial=0)
        ticks |= {top: "Neuron", top + last / 2 + 1.5: "with noise"} if top else {last / 2: "Cell"}
        top = last + 2
    ax.set(yticks=list(ticks), yticklabels=list(ticks.values()), xlabel=style.TIME)
    ax.set(xlim=card["time"].values[[0, -1]], title="Spikes")
    ax.invert_yaxis()


def recorded_figure(card: xr.Dataset, name: str, summary: str) -> Figure:
    """Draw an unseen trace and its raster, and the counts of any steps, under the verdict."""
    lines = card.attrs["reasons"], f"{summary}.", *summaries(card)
    text = "\n".join(textwrap.fill(line, 108) for line in lines)
    steps = card.sizes["step"] > 0
    figure, axes = style.verdict_page(
        name, card.attrs["verdict"], text, "TTT;RRF" if steps else "T;R"
    )
    ceiling = float(card["V_reduced"].max()) + 12
    for k, (side, colour) in enumerate(style.SIDES.items()):
        V = np.minimum(card[f"V_{side}"], ceiling)
        axes["T"].plot(card["time"], V, color=colour, linewidth=0.9 - 0.3 * k, label=_LABELS[side])
        if steps:
            counts = card[f"step_spikes_{side}"]
            axes["F"].plot(card["step_current"], counts, "x--" if k else "o-", color=colour)
    if steps:
        noisy = card["step_current"], card["step_spikes_noisy"]
        axes["F"].plot(*noisy, "+:", color=style.REDUCED_LIGHT, label="Neuron with noise")
        axes["F"].set(xlabel="Current (pA)", ylabel="Spikes", title="Unseen steps")
        axes["F"].margins(x=0.08)
        axes["F"].locator_params("y", integer=True)
    title = "An unseen sweep, less the electrode's voltage (spikes cut off)"
    axes["T"].set(
        xlim=card["time"].values[[0, -1]], xlabel=style.TIME, ylabel=style.VOLTAGE, title=title
    )
    _raster(axes["R"], card)
    style.legend_below(figure, tuple(axes.values()))
    return figure
