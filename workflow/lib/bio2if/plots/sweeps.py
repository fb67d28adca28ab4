"""The summary of a sweep: curves along one parameter, or maps over two."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from bio2if.plots import style

_LIGHT_GREY = "#DDDDDD"
_CATEGORY_COLOURS = {
    "type": {
        "II": style.CELL_LIGHT,
        "I": style.ACCENT,
        "II*": style.REDUCED_LIGHT,
        "none": _LIGHT_GREY,
    },
    "pattern": {
        "silent": _LIGHT_GREY,
        "tonic": style.CELL_LIGHT,
        "bursting": style.REDUCED,
        "runaway": style.DARK,
        "none": "white",
    },
}
_TIMESCALE_COLOURS = {"fast": style.DARK, "slow": style.ACCENT, "ultraslow": style.PURPLE}
_MOST_CURRENTS = 3  # whose maps of the firing pattern fit side by side
_MOST_FI_CURVES = 6  # that can be told apart in one panel
_MOST_NUMBERED_POINTS = 150  # of a map that has room for the spikes in each burst


def sweep_figure(summary: xr.Dataset) -> Figure:
    """Draw a sweep. Parameters past the second that varies are held at their first value."""
    swept = summary.attrs["swept"].split()
    varying = [name for name in swept if len(np.unique(summary[name])) > 1]
    held = {name: float(summary[name][0]) for name in varying[2:]}
    for name, value in held.items():
        summary = summary.isel(point=(summary[name] == value).values)
    shown = varying[:2] or swept[:1]
    summary = summary.sortby(shown)
    figure = _curves_figure(summary, *shown) if len(shown) == 1 else _maps_figure(summary, *shown)
    if held:
        figure.suptitle("At " + ", ".join(f"{name} = {value:g}" for name, value in held.items()))
    return figure


def _axis_label(parameter: xr.DataArray) -> str:
    unit = parameter.attrs["units"]
    return style.escape_math(str(parameter.name) if unit == "1" else f"{parameter.name} ({unit})")


def _draw_categories(ax: Axes, x: Any, y: Any, values: Any, quantity: str) -> list[Patch]:
    """Draw a map of each point's "type" or "pattern". Return the legend's entries for it."""
    colours = _CATEGORY_COLOURS[quantity]
    codes = np.vectorize(list(colours).index)(values)
    palette = ListedColormap(list(colours.values()))
    ax.pcolormesh(x, y, codes, cmap=palette, vmin=-0.5, vmax=len(colours) - 0.5, shading="nearest")
    patches = []
    for name, colour in colours.items():
        if name in values:
            label = f"Type {name}" if quantity == "type" else name
            patches.append(Patch(color=colour, label="No result" if name == "none" else label))
    return patches


# Along one parameter


def _curves_figure(summary: xr.Dataset, parameter: str) -> Figure:
    figure = style.page(height=6.8)
    layout: list[Any] = [
        ["types", "transcritical", "onset"],
        ["bistable", "fi error", "conductances"],
        ["fi curves", "fi curves", "fi curves"],
    ]
    axes = figure.subplot_mosaic(layout)
    x = summary[parameter].values

    patches = _draw_type_strips(axes["types"], x, summary)
    _draw_transcritical_points(axes["transcritical"], x, summary)
    _draw_currents(axes["onset"], x, summary, "onset_current", title="Onset")
    _draw_currents(axes["bistable"], x, summary, "bistable_width", title="Bistable range")
    _draw_fi_errors(axes["fi error"], x, summary)
    _draw_conductances(axes["conductances"], x, summary)
    for name, ax in axes.items():
        has_parameter_axis = name != "fi curves" and len(ax.get_xticks()) > 0
        if has_parameter_axis:
            ax.set(xlabel=_axis_label(summary[parameter]), xlim=axes["types"].get_xlim())
    _draw_fi_curves(axes["fi curves"], summary, parameter)
    style.letter_panels(axes.values())
    style.add_legend_below(figure, [axes["onset"]], columns=6, extra=patches)
    return figure


def _draw_type_strips(ax: Axes, x: np.ndarray, summary: xr.Dataset) -> list[Patch]:
    types = np.array([summary[f"type_{side}"].values for side in style.SIDES])
    patches = _draw_categories(ax, x, [1, 0], types, "type")
    ax.axhline(0.5, color="white", linewidth=2)
    ax.set(yticks=[1, 0], yticklabels=["Cell", "Reduced"], title="Excitability type")
    ax.tick_params(axis="y", labelrotation=90, length=0)
    return patches


def _draw_transcritical_points(ax: Axes, x: np.ndarray, summary: xr.Dataset) -> None:
    ax.plot(x, summary["Vs0"] - summary["V0"], "o-", color=style.REDUCED, markersize=2.5)
    ax.set(ylabel="$V_s^0 - V^0$ (mV)", title="Transcritical point")
    if summary["V0"].notnull().any():
        style.draw_zero_line(ax)
        return
    remarks = "; ".join(summary["status"].values).split("; ")
    relevant = [remark for remark in remarks if "transcritical" in remark or "portrait" in remark]
    style.explain_empty_panel(ax, (relevant or remarks)[0], width=26)


def _draw_currents(ax: Axes, x: np.ndarray, summary: xr.Dataset, quantity: str, title: str) -> None:
    for side, marks in (("biophysical", "o-"), ("reduced", "x--")):
        currents = summary[f"{quantity}_{side}"]
        ax.plot(x, currents, marks, color=style.SIDES[side], markersize=3, label=side.capitalize())
    ax.set(ylabel="Current (µA/cm²)", title=title)


def _draw_fi_errors(ax: Axes, x: np.ndarray, summary: xr.Dataset) -> None:
    ax.plot(x, summary["fi_error"], "o-", color=style.REDUCED, markersize=2.5)
    ax.set(ylabel="Mean error (%)", title="f-I error", ylim=(0, 1.1 * ax.get_ylim()[1]))


def _draw_conductances(ax: Axes, x: np.ndarray, summary: xr.Dataset) -> None:
    """Draw the dynamic input conductance ("dic") of each timescale that the neurons have."""
    for timescale, colour in _TIMESCALE_COLOURS.items():
        name = f"dic_{timescale}_at_onset"
        if name in summary:
            ax.plot(x, summary[name], color=colour, label=timescale.capitalize())
    if ax.lines:
        ax.legend()
    style.draw_zero_line(ax)
    ax.set(ylabel="Conductance (mS/cm²)", title="Conductances at onset")


def _draw_fi_curves(ax: Axes, summary: xr.Dataset, parameter: str) -> None:
    """Draw the cell's and the neuron's rates, at points spread over those where the cell fires."""
    ax.set_title("f-I curves")
    if "fi_current" not in summary:
        style.explain_empty_panel(ax, "the cell fires at no point", width=90)
        return
    firing_points = np.flatnonzero(summary["fi_current"].notnull().any("fi").values)
    spread = np.linspace(0, len(firing_points) - 1, _MOST_FI_CURVES).round().astype(int)
    shown = firing_points[np.unique(spread)]
    for index, shade in zip(shown, np.linspace(0.0, 0.85, len(shown)), strict=True):
        point = summary.isel(point=index)
        colour = colormaps["viridis"](shade)
        label = style.typeset(f"{parameter} = {float(point[parameter]):g}")
        currents = point["fi_current"]
        ax.plot(currents, point["fi_rate_biophysical"], color=colour, label=label)
        if "fi_rate_reduced" in point:
            ax.plot(currents, point["fi_rate_reduced"], "x--", color=colour, linewidth=0.7)
    ax.plot([], [], color=style.GREY, label="Cell")
    ax.plot([], [], "x--", color=style.GREY, linewidth=0.7, label="Reduced")
    ax.set(xlabel=style.APPLIED, ylabel=style.RATE, ylim=(0, 1.3 * ax.get_ylim()[1]))
    ax.margins(x=0.02)
    ax.legend(loc="upper center", ncols=4)


# Over two parameters


class _MapGrid:
    """The values of a map's two parameters, for points that are sorted by both."""

    def __init__(self, summary: xr.Dataset, x_name: str, y_name: str) -> None:
        self.x_name = x_name
        self.y_name = y_name
        self.x = np.unique(summary[x_name])
        self.y = np.unique(summary[y_name])

    def image(self, variable: xr.DataArray) -> np.ndarray:
        """Return a value for each point as an array with a row for each y."""
        return variable.values.reshape(len(self.x), len(self.y)).T


def _maps_figure(summary: xr.Dataset, x_name: str, y_name: str) -> Figure:
    """Draw the cell above the neuron: firing patterns at each current, or else the types.

    A last column has the cell's onset current and the f-I error.
    """
    grid = _MapGrid(summary, x_name, y_name)
    current_count = min(summary.sizes.get("current", 0), _MOST_CURRENTS)
    columns = max(current_count, 1) + 1
    figure = style.page(height=4.7, width=min(style.WIDTH, 2.5 * columns))
    axes = figure.subplots(2, columns, sharex=True, sharey=True)

    patches: list[Patch] = []
    for column in range(columns - 1):
        for ax, side in zip(axes[:, column], style.SIDES, strict=True):
            if current_count:
                patches += _draw_pattern_map(ax, grid, summary.isel(current=column), side)
            else:
                types = grid.image(summary[f"type_{side}"])
                patches += _draw_categories(ax, grid.x, grid.y, types, "type")
                ax.set_title(side.capitalize())
    for ax, name, title, unit in (
        (axes[0, -1], "onset_current_biophysical", "Cell's\nonset current", "µA/cm²"),
        (axes[1, -1], "fi_error", "Mean\nf-I error", "%"),
    ):
        values = grid.image(summary[name])
        mesh = ax.pcolormesh(grid.x, grid.y, values, cmap="Blues", shading="nearest")
        figure.colorbar(mesh, label=unit)
        ax.set_title(title)

    for ax in axes.flat:
        ax.set(xlabel=_axis_label(summary[x_name]), ylabel=_axis_label(summary[y_name]))
        ax.label_outer()
    style.letter_panels(axes.flat)
    style.add_legend_below(figure, [], columns=5, extra=patches)
    return figure


def _draw_pattern_map(ax: Axes, grid: _MapGrid, at_current: xr.Dataset, side: str) -> list[Patch]:
    """Draw one side's firing patterns at a current, with the spikes in each burst if they fit."""
    # If no point has a neuron, there are no patterns of it either, and its types are all "none".
    patterns = at_current.get(f"pattern_{side}", at_current["type_reduced"])
    patches = _draw_categories(ax, grid.x, grid.y, grid.image(patterns), "pattern")
    current = float(at_current["current"])
    ax.set_title(f"{side.capitalize()}\n$I_\\mathrm{{app}} = {current:g}$ µA/cm²")
    if f"burst_spikes_{side}" in at_current and len(grid.x) * len(grid.y) <= _MOST_NUMBERED_POINTS:
        for x, y, spikes in zip(
            at_current[grid.x_name].values,
            at_current[grid.y_name].values,
            at_current[f"burst_spikes_{side}"].values,
            strict=True,
        ):
            text = "" if np.isnan(spikes) else f"{spikes:.0f}"
            ax.text(x, y, text, color="white", ha="center", va="center", fontsize=7)
    return patches
