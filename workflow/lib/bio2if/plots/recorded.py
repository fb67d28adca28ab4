"""The scorecard of a neuron that was fitted to recordings, on one page."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bio2if.plots import style
from bio2if.scoring.summaries import summaries

_SPIKE_HEIGHT = 12.0  # mV above the neuron's highest voltage at which the cell's spikes are cut off


def recorded_figure(card: xr.Dataset, name: str, summary: str) -> Figure:
    """Draw an unseen sweep, its raster and the spike counts of any steps, under the verdict."""
    layout = [["sweep"], ["raster"]]
    if card.sizes["step"] > 0:
        layout = [["sweep", "sweep", "sweep"], ["raster", "raster", "steps"]]
    paragraphs = [card.attrs["reasons"], f"{summary}.", *summaries(card)]
    figure, axes = style.verdict_page(name, card.attrs["verdict"], paragraphs, layout)
    _draw_sweep(axes["sweep"], card)
    _draw_raster(axes["raster"], card)
    if "steps" in axes:
        _draw_step_counts(axes["steps"], card)
    style.add_legend_below(figure, axes.values())
    return figure


def _draw_sweep(ax: Axes, card: xr.Dataset) -> None:
    time = card["time"].values
    ceiling = float(card["V_reduced"].max()) + _SPIKE_HEIGHT
    V_cell = np.minimum(card["V_biophysical"], ceiling)
    ax.plot(time, V_cell, color=style.CELL, linewidth=0.9, label="Cell")
    ax.plot(time, card["V_reduced"], color=style.REDUCED, linewidth=0.6, label="Neuron")
    ax.set(xlim=time[[0, -1]], xlabel=style.TIME, ylabel=style.VOLTAGE)
    ax.set_title("An unseen sweep, less the electrode's voltage (spikes cut off)")


def _draw_raster(ax: Axes, card: xr.Dataset) -> None:
    """Draw the cell's repeats, then the neuron's run without noise, then its runs with noise.

    An empty row sets each of the three apart.
    """
    cell_rows = card["raster_row_biophysical"].values
    last_cell_row = cell_rows.max(initial=0)
    cell_times = card["raster_time_biophysical"].values
    ax.vlines(cell_times, cell_rows - 0.4, cell_rows + 0.4, style.CELL, linewidth=0.8)

    runs = card["raster_row_reduced"].values  # run 0 is the one without noise
    is_noisy = runs > 0
    first_neuron_row = last_cell_row + 2
    rows = first_neuron_row + runs + is_noisy
    colours = np.where(is_noisy, style.REDUCED_LIGHT, style.REDUCED).tolist()
    ax.vlines(card["raster_time_reduced"].values, rows - 0.4, rows + 0.4, colours, linewidth=0.8)

    middle_noisy_row = first_neuron_row + runs.max(initial=0) / 2 + 1.5
    ticks = [last_cell_row / 2, first_neuron_row, middle_noisy_row]
    ax.set_yticks(ticks, ["Cell", "Neuron", "with noise"])
    ax.set(xlim=card["time"].values[[0, -1]], xlabel=style.TIME, title="Spikes")
    ax.invert_yaxis()


def _draw_step_counts(ax: Axes, card: xr.Dataset) -> None:
    current = card["step_current"]
    ax.plot(current, card["step_spikes_biophysical"], "o-", color=style.CELL)
    ax.plot(current, card["step_spikes_reduced"], "x--", color=style.REDUCED)
    noisy_counts = card["step_spikes_noisy"]
    ax.plot(current, noisy_counts, "+:", color=style.REDUCED_LIGHT, label="Neuron with noise")
    ax.set(xlabel="Current (pA)", ylabel="Spikes", title="Unseen steps")
    ax.margins(x=0.08)
    ax.locator_params("y", integer=True)
