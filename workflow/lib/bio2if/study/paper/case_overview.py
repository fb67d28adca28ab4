"""A case's figure: a row of panels for each setting, with the cell beside its reduction."""

from collections.abc import Sequence
from string import ascii_uppercase
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import MaxNLocator

from bio2if.analysis.cycles import hybrid_cycle
from bio2if.analysis.first_firing import NeverSpikes
from bio2if.files.netcdf import NoResult
from bio2if.plots import panels, style
from bio2if.reduction.filter_neuron import ReducedNeuron
from bio2if.study.paper.case_summary import SettingResults
from bio2if.units import Array

_PAGE_WIDTH = 7.4  # inches
_ROW_HEIGHT = 1.95  # inches
_TEXT_ROW_HEIGHT = 0.8  # inches, for a setting that has only a reason to show
_LEGEND_HEIGHT = 0.75  # inches
_PANEL_TITLE_SIZE = 7  # points
_MOST_ROWS = 40

_MOST_V_S_ABOVE_V_MAX = 30.0  # mV; a higher reset would squeeze the rest of a portrait
_RESET_JUMP = 2  # mV; a larger rise of V_s between two samples is a reset
_MOST_SPIKES_DRAWN = 4  # of a burst, in a portrait


def draw_case_overview(title: str, settings: Sequence[SettingResults]) -> Figure:
    """Draw each setting's phase portrait, bifurcation diagram, f-I curves and traces.

    Of more than `_MOST_ROWS` settings, evenly spaced ones are drawn.
    """
    indices = np.unique(np.linspace(0, len(settings) - 1, _MOST_ROWS).round().astype(int))
    shown = [settings[index] for index in indices]
    heights = [_ROW_HEIGHT if setting.has_neuron else _TEXT_ROW_HEIGHT for setting in shown]
    figure = style.page(sum(heights) + _LEGEND_HEIGHT, _PAGE_WIDTH)
    rows = figure.subfigures(len(shown), height_ratios=heights, squeeze=False)[:, 0]

    legend_axes = []
    for index, (row, setting) in enumerate(zip(rows, shown, strict=True)):
        heading = style.typeset(_point_in_words(setting) or title)
        if 1 < len(shown) <= len(ascii_uppercase):
            heading = rf"$\mathbf{{{ascii_uppercase[index]}}}$   " + heading
        row.suptitle(heading, x=0.01, ha="left", fontsize=9)
        legend_axes += _draw_row(row, setting)
    if len(shown) < len(settings):
        figure.suptitle(f"{len(shown)} of {len(settings)} settings")
    if legend_axes:
        style.add_legend_below(figure, legend_axes, columns=5)
    return figure


def _point_in_words(setting: SettingResults) -> str:
    parts = []
    for name, value in setting.point.items():
        unit = setting.cell.units_of(name).removeprefix("1")
        parts.append(f"{name} = {value:g} {unit}".strip())
    return ", ".join(parts)


def _draw_row(row: SubFigure, setting: SettingResults) -> list[Axes]:
    """Draw a setting's panels, or why it has none. Return the axes that belong in the legend."""
    if not setting.has_neuron:
        ax = row.subplots()
        ax.axis("off")
        style.explain_empty_panel(ax, setting.row["status"].value, 130)
        return []

    layout: list[Any] = [
        ["portrait", "diagram", "rates", "cell"],
        ["portrait", "diagram", "rates", "neuron"],
    ]
    axes = row.subplot_mosaic(layout, width_ratios=(1, 1, 1, 1.25))
    firing = setting.read("excitability")
    panels.draw_fi_curves(axes["rates"], firing)
    _draw_portrait(axes["portrait"], setting.neuron, firing)
    panels.draw_bifurcation_diagram(axes["diagram"], firing)
    _draw_traces(axes["cell"], axes["neuron"], setting)

    cell_type = setting.row["type_biophysical"].value
    neuron_type = setting.row["type_reduced"].value
    fi_error = setting.row["fi_error"].value
    axes["diagram"].set_title(f"Type {cell_type}; reduced: {neuron_type}", size=_PANEL_TITLE_SIZE)
    axes["rates"].set_title(f"f-I error {fi_error:.0f} %", size=_PANEL_TITLE_SIZE)
    legend_axes = [axes["rates"], axes["portrait"], axes["diagram"]]
    for ax in legend_axes:
        ax.xaxis.set_major_locator(MaxNLocator(4))
    return legend_axes


def _draw_portrait(ax: Axes, neuron: ReducedNeuron, firing: xr.Dataset) -> None:
    """Draw the (V, V_s) plane just above both models' onsets, with one turn of the firing."""
    structure = neuron.structure
    current = _current_above_onsets(firing)
    cell_onset_voltage = firing["onset_voltage"].values[0]
    onset_V = float(np.nan_to_num(cell_onset_voltage, nan=structure.V_max - 10))
    cycle = _cycle_states(neuron, current, onset_V)

    lowest = cycle.min(axis=0, initial=onset_V - 8)
    V_s_top = np.clip(structure.V_s_reset, structure.V_max, structure.V_max + _MOST_V_S_ABOVE_V_MAX)
    V_range = (lowest[0] - 4, structure.V_max + 1)
    V_s_range = (lowest[1] - 4, V_s_top + 5)
    V_us = float(cycle[:, -1].mean()) if len(cycle) else onset_V
    label = panels.draw_frozen_portrait(ax, neuron, current, V_us, (V_range, V_s_range))
    ax.set_title(rf"$I_\mathrm{{app}}$ = {label}", size=_PANEL_TITLE_SIZE)

    resets = np.flatnonzero(np.diff(cycle[:, 1]) > _RESET_JUMP) + 1
    for between_resets in np.split(cycle, resets)[:_MOST_SPIKES_DRAWN]:
        if len(between_resets) > 1:
            panels.draw_trajectory(ax, between_resets[:, :2])


def _current_above_onsets(firing: xr.Dataset) -> float:
    """Return a current 2 % of the scored range above the higher onset, if that is in the range."""
    lowest, *_, highest = firing["fi_current"].values
    onsets = firing["onset_current"].sel(model=["biophysical", "held"]).values
    above_onsets = onsets[onsets < highest] + 0.02 * (highest - lowest)
    return max([lowest, *above_onsets])


def _cycle_states(neuron: ReducedNeuron, current: float, onset_V: float) -> Array:
    """Return the states along one turn of the firing, and none if the neuron does not fire."""
    structure = neuron.structure
    after_reset = np.full(structure.timescales, onset_V)
    after_reset[0] = structure.V_r
    after_reset[1] = structure.V_s_reset
    try:
        return hybrid_cycle(neuron, current, after_reset).states
    except NeverSpikes:
        return np.empty((0, structure.timescales))


def _draw_traces(cell_ax: Axes, neuron_ax: Axes, setting: SettingResults) -> None:
    try:
        run = setting.read("simulation")
    except NoResult as error:
        style.explain_empty_panel(cell_ax, error.reason, 24)
        neuron_ax.axis("off")
        return
    V_max = setting.neuron.structure.V_max
    panels.draw_trace(cell_ax, run, "biophysical", V_max)
    panels.draw_trace(neuron_ax, run, "held", V_max)
    start, stop = run["I_app"].values[[0, -1]]
    kind = "Step" if len(np.unique(run["I_app"])) <= 2 else "Ramp"
    title = f"{kind}, {start:.3g} to {stop:.3g} µA/cm²".replace("-", "−")
    cell_ax.set_title(title, size=_PANEL_TITLE_SIZE)
    cell_ax.set_xticklabels([])
    neuron_ax.set_xlabel(style.TIME)
