"""Populations under a changing conductance: the cells beside their reductions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from bio2if.plots import panels, style

_TICKS: dict[str, Any] = {"markersize": 3, "markeredgewidth": 0.5, "rasterized": True}


def modulation_figure(examples: Sequence[dict[str, xr.Dataset]]) -> Figure:
    """Draw, for each example, the conductance over rasters of both populations."""
    figure = style.page(5.0)
    axes = figure.subplots(3, len(examples), sharex="col", height_ratios=(1, 3, 3), squeeze=False)
    for (top, *rasters), runs in zip(axes.T, examples, strict=True):
        schedule = runs["biophysical"]
        top.step(schedule["change_time"], schedule["conductance"], color=style.DARK, where="post")
        top.set(ylabel=f"{schedule.attrs['parameter']}\n(mS/cm²)", title=schedule.attrs["title"])
        top.margins(y=0.15)
        for ax, (side, run) in zip(rasters, runs.items(), strict=True):
            levels, title = run["level"], f"{side.capitalize()}: {run.sizes['spike']} spikes"
            heights = levels.values[run["spike_neuron"].values]
            ax.plot(run["spike_time"], heights, "|", **_TICKS, **panels.LINES[side])
            ax.set(ylabel=levels.attrs["label"], title=title)
            ax.set_ylim(levels.values.min() - 0.03 * np.ptp(levels.values), None)
        rasters[-1].set_xlabel(style.TIME)
    style.letter(axes[0])
    return figure
