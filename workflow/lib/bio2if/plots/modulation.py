"""Populations under a changing conductance: the cells beside their reductions."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bio2if.plots import panels, style


def modulation_figure(examples: Sequence[dict[str, xr.Dataset]]) -> Figure:
    """Draw a column for each example: its conductance, over the rasters of both populations.

    An example has the runs of the "biophysical" and the "reduced" population.
    """
    figure = style.page(height=5.0)
    axes = figure.subplots(3, len(examples), sharex="col", height_ratios=(1, 3, 3), squeeze=False)
    for (top, *raster_axes), runs in zip(axes.T, examples, strict=True):
        _draw_conductance(top, runs["biophysical"])
        for ax, (side, run) in zip(raster_axes, runs.items(), strict=True):
            _draw_raster(ax, run, side)
        raster_axes[-1].set_xlabel(style.TIME)
    style.letter_panels(axes[0])
    return figure


def _draw_conductance(ax: Axes, run: xr.Dataset) -> None:
    ax.step(run["change_time"], run["conductance"], color=style.DARK, where="post")
    ax.set(ylabel=f"{run.attrs['parameter']}\n(mS/cm²)", title=run.attrs["title"])
    ax.margins(y=0.15)


def _draw_raster(ax: Axes, run: xr.Dataset, side: str) -> None:
    """Draw each spike at the height of its neuron's `level`, in which the neurons differ."""
    levels = run["level"].values
    ax.plot(
        run["spike_time"],
        levels[run["spike_neuron"].values],
        "|",
        markersize=3,
        markeredgewidth=0.5,
        rasterized=True,
        **panels.LINES[side],
    )
    ax.set_ylabel(run["level"].attrs["label"])
    ax.set_title(f"{side.capitalize()}: {run.sizes['spike']} spikes")
    ax.set_ylim(levels.min() - 0.03 * np.ptp(levels), None)
