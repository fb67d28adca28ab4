"""A case's figure: a row for each setting, with the cell beside its reduction."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import MaxNLocator

from bio2if.analysis.cycles import hybrid_cycle
from bio2if.analysis.first_firing import NeverSpikes
from bio2if.files.netcdf import NoResult
from bio2if.plots import panels, style
from bio2if.reduction.neuron import ReducedNeuron
from bio2if.study.paper.case_summary import Setting

_ROW, _SHORT_ROW, _LEGEND = 1.95, 0.8, 0.75  # inches
_MOST_ROWS = 40
_HIGHEST = 30.0  # mV above V_max that a portrait shows of V_s


def _portrait(ax: Axes, neuron: ReducedNeuron, firing: xr.Dataset) -> None:
    """Draw the plane just above both onsets, with one turn of the neuron's firing."""
    s, (lowest, *_, highest) = neuron.structure, firing["fi_current"].values
    onsets = firing["onset_current"].sel(model=["biophysical", "held"]).values
    current = max([lowest, *(onsets[onsets < highest] + 0.02 * (highest - lowest))])
    V = float(np.nan_to_num(firing["onset_voltage"].values[0], nan=s.V_max - 10))
    try:
        start = np.array([s.V_r, s.V_s_reset, *[V] * (s.timescales - 2)])
        path = hybrid_cycle(neuron, current, start).states
    except NeverSpikes:
        path = np.empty((0, s.timescales))
    low = path.min(axis=0, initial=V - 8)
    top = min(max(s.V_s_reset, s.V_max), s.V_max + _HIGHEST)
    window = (low[0] - 4, s.V_max + 1), (low[1] - 4, top + 5)
    V_us = float(path[:, -1].mean()) if len(path) else V
    ax.set_title(rf"$I_\mathrm{{app}}$ = {panels.plane(ax, neuron, current, V_us, window)}", size=7)
    # Each spike of a burst starts a new piece.
    for k, piece in enumerate(np.split(path, np.flatnonzero(np.diff(path[:, 1]) > 2) + 1)):
        if len(piece) > 1 and k < 4:
            panels.orbit(ax, piece[:, :2])


def _traces(upper: Axes, lower: Axes, setting: Setting) -> None:
    try:
        run = setting.read("simulation")
    except NoResult as error:
        style.reason(upper, error.reason, 24)
        lower.axis("off")
        return
    for ax, model in ((upper, "biophysical"), (lower, "held")):
        panels.trace(ax, run, model, setting.neuron.structure.V_max)
    start, stop = run["I_app"].values[[0, -1]]
    kind = "Step" if len(np.unique(run["I_app"])) <= 2 else "Ramp"
    upper.set_title(f"{kind}, {start:.3g} to {stop:.3g} µA/cm²".replace("-", "−"), fontsize=7)
    upper.set_xticklabels([])
    lower.set_xlabel(style.TIME)


def _row(page: SubFigure, setting: Setting) -> list[Axes]:
    if not setting.fitted:
        ax = page.subplots()
        ax.axis("off")
        style.reason(ax, setting.row["status"][0], 130)
        return []
    axes = page.subplot_mosaic("PBFC;PBFN", width_ratios=(1, 1, 1, 1.25))
    firing = setting.read("excitability")
    panels.fi_curves(axes["F"], firing)
    _portrait(axes["P"], setting.neuron, firing)
    panels.diagram(axes["B"], firing)
    _traces(axes["C"], axes["N"], setting)
    cell, neuron = (setting.row[f"type_{side}"][0] for side in style.SIDES)
    axes["B"].set_title(f"Type {cell}; reduced: {neuron}", fontsize=7)
    axes["F"].set_title(f"f-I error {setting.row['fi_error'][0]:.0f} %", fontsize=7)
    for key in "PBF":
        axes[key].xaxis.set_major_locator(MaxNLocator(4))
    return [axes[key] for key in "FPB"]


def case_overview(title: str, settings: Sequence[Setting]) -> Figure:
    """Draw each setting's portrait, bifurcation diagram, f-I curves and traces.

    Of more than `_MOST_ROWS` settings, evenly spaced ones are drawn.
    """
    picked = np.unique(np.linspace(0, len(settings) - 1, _MOST_ROWS).round().astype(int))
    shown = [settings[k] for k in picked]
    heights = [_ROW if one.fitted else _SHORT_ROW for one in shown]
    figure = style.page(sum(heights) + _LEGEND, 7.4)
    pages = figure.subfigures(len(shown), height_ratios=heights, squeeze=False)[:, 0]
    axes = []
    for k, (page, one) in enumerate(zip(pages, shown, strict=True)):
        unit = {name: one.cell.units_of(name).removeprefix("1") for name in one.point}
        values = ", ".join(f"{n} = {x:g} {unit[n]}".strip() for n, x in one.point.items())
        letter = rf"$\mathbf{{{chr(65 + k)}}}$   " * (1 < len(shown) <= 26)
        page.suptitle(letter + style.typeset(values or title), x=0.01, ha="left", fontsize=9)
        axes += _row(page, one)
    if len(shown) < len(settings):
        figure.suptitle(f"{len(shown)} of {len(settings)} settings")
    if axes:
        style.legend_below(figure, axes, columns=5)
    return figure
