"""Maps of a sweep: curves along one parameter, images over two."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from bio2if.plots import style

_TYPES = {"II": style.CELL_LIGHT, "I": style.ACCENT, "II*": style.REDUCED_LIGHT, "none": "#DDDDDD"}
_PATTERNS = {
    "silent": "#DDDDDD",
    "tonic": style.CELL_LIGHT,
    "bursting": style.REDUCED,
    "runaway": style.DARK,
    "none": "white",
}
_TIMESCALES = {"fast": style.DARK, "slow": style.ACCENT, "ultraslow": style.CYCLE[3]}
_MOST_CURRENTS, _MOST_CURVES = 3, 6


def sweep_figure(summary: xr.Dataset) -> Figure:
    """Draw a sweep. Parameters past the second that varies are held at their first value."""
    varying = [name for name in summary.attrs["swept"].split() if len(np.unique(summary[name])) > 1]
    held = {name: float(summary[name][0]) for name in varying[2:]}
    for name, value in held.items():
        summary = summary.isel(point=(summary[name] == value).values)
    names = varying[:2] or summary.attrs["swept"].split()[:1]
    summary = summary.sortby(names)
    figure = _curves(summary, names[0]) if len(names) == 1 else _maps(summary, *names)
    if held:
        figure.suptitle("At " + ", ".join(f"{name} = {value:g}" for name, value in held.items()))
    return figure


def _label(variable: xr.DataArray) -> str:
    unit = variable.attrs["units"]
    return style.literal(str(variable.name) if unit == "1" else f"{variable.name} ({unit})")


def _categories(ax: Axes, x: Any, y: Any, values: Any, colours: dict[str, str]) -> list[Patch]:
    codes = np.vectorize(list(colours).index)(values)
    palette = ListedColormap(list(colours.values()))
    ax.pcolormesh(x, y, codes, cmap=palette, vmin=-0.5, vmax=len(colours) - 0.5, shading="nearest")
    prefix = "Type " if colours is _TYPES else ""
    shown = [name for name in colours if name in values]
    return [
        Patch(color=colours[name], label="No result" if name == "none" else f"{prefix}{name}")
        for name in shown
    ]


def _why_no_point(summary: xr.Dataset) -> str:
    parts = [part for text in summary["status"].values for part in text.split("; ")]
    telling = [part for part in parts if "transcritical" in part or "portrait" in part]
    return str((telling or parts)[0])


def _fi_curves(ax: Axes, summary: xr.Dataset, name: str) -> None:
    """Draw the cell's and the neuron's rates at some of the points."""
    ax.set_title("f-I curves")
    if "fi_current" not in summary:
        style.reason(ax, "the cell fires at no point", width=90)
        return
    firing = np.flatnonzero(summary["fi_current"].notnull().any("fi").values)
    shown = firing[np.unique(np.linspace(0, len(firing) - 1, _MOST_CURVES).round().astype(int))]
    for k, shade in zip(shown, np.linspace(0.0, 0.85, len(shown)), strict=True):
        own, colour = summary.isel(point=k), colormaps["viridis"](shade)
        label = style.typeset(f"{name} = {float(own[name]):g}")
        ax.plot(own["fi_current"], own["fi_rate_biophysical"], color=colour, label=label)
        if "fi_rate_reduced" in own:
            ax.plot(own["fi_current"], own["fi_rate_reduced"], "x--", color=colour, linewidth=0.7)
    ax.plot([], [], color=style.GREY, label="Cell")
    ax.plot([], [], "x--", color=style.GREY, linewidth=0.7, label="Reduced")
    ax.set(xlabel=style.APPLIED, ylabel=style.RATE, ylim=(0, 1.3 * ax.get_ylim()[1]))
    ax.margins(x=0.02)
    ax.legend(loc="upper center", ncols=4)


def _curves(summary: xr.Dataset, name: str) -> Figure:
    figure, x = style.page(6.8), summary[name].values
    axes = list(figure.subplot_mosaic("ABC;DEF;GGG").values())
    types = np.array([summary[f"type_{side}"].values for side in style.SIDES])
    patches = _categories(axes[0], x, [1, 0], types, _TYPES)
    axes[0].axhline(0.5, color="white", linewidth=2)
    axes[0].set(yticks=[1, 0], yticklabels=["Cell", "Reduced"], title="Excitability type")
    axes[0].tick_params(axis="y", labelrotation=90, length=0)
    axes[1].plot(x, summary["Vs0"] - summary["V0"], "o-", color=style.REDUCED, markersize=2.5)
    axes[1].set(ylabel="$V_s^0 - V^0$ (mV)", title="Transcritical point")
    if summary["V0"].notnull().any():
        axes[1].axhline(0, color=style.GREY, linewidth=0.6)
    else:
        style.reason(axes[1], _why_no_point(summary), width=26)
    for ax, quantity, title in (
        (axes[2], "onset_current", "Onset"),
        (axes[3], "bistable_width", "Bistable range"),
    ):
        for (side, colour), marks in zip(style.SIDES.items(), ("o-", "x--"), strict=True):
            y = summary[f"{quantity}_{side}"]
            ax.plot(x, y, marks, color=colour, markersize=3, label=side.capitalize())
        ax.set(ylabel="Current (µA/cm²)", title=title)
    axes[4].plot(x, summary["fi_error"], "o-", color=style.REDUCED, markersize=2.5)
    axes[4].set(ylabel="Mean error (%)", title="f-I error", ylim=(0, 1.1 * axes[4].get_ylim()[1]))
    for timescale, colour in _TIMESCALES.items():
        if (key := f"dic_{timescale}_at_onset") in summary:
            axes[5].plot(x, summary[key], color=colour, label=timescale.capitalize())
    axes[5].axhline(0, color=style.GREY, linewidth=0.6)
    axes[5].set(ylabel="Conductance (mS/cm²)", title="Conductances at onset")
    if axes[5].get_legend_handles_labels()[0]:
        axes[5].legend()
    for ax in axes[:6]:
        if len(ax.get_xticks()):
            ax.set(xlabel=_label(summary[name]), xlim=axes[0].get_xlim())
    _fi_curves(axes[6], summary, name)
    style.letter(axes)
    style.legend_below(figure, [axes[2]], 6, patches)
    return figure


def _maps(summary: xr.Dataset, first: str, second: str) -> Figure:
    x, y = np.unique(summary[first]), np.unique(summary[second])

    def image(variable: xr.DataArray) -> Any:
        return variable.values.reshape(len(x), len(y)).T

    columns = [
        (summary.isel(current=k), "pattern", _PATTERNS)
        for k in range(min(summary.sizes.get("current", 0), _MOST_CURRENTS))
    ]
    columns = columns or [(summary, "type", _TYPES)]
    figure = style.page(4.7, min(style.WIDTH, 2.5 * (len(columns) + 1)))
    axes = figure.subplots(2, len(columns) + 1, sharex=True, sharey=True)
    patches: dict[object, Patch] = {}
    for pair, (own, quantity, colours) in zip(axes.T, columns, strict=False):
        for ax, side in zip(pair, style.SIDES, strict=True):
            values = image(own.get(f"{quantity}_{side}", own["type_reduced"]))
            patches |= {one.get_label(): one for one in _categories(ax, x, y, values, colours)}
            at = ""
            if quantity == "pattern":
                at = f"\n$I_\\mathrm{{app}} = {float(own['current']):g}$ µA/cm²"
            ax.set_title(f"{side.capitalize()}{at}")
            if f"burst_spikes_{side}" in own and quantity == "pattern" and len(x) * len(y) <= 150:
                marks = (own[key].values for key in (first, second, f"burst_spikes_{side}"))
                for a, b, spikes in zip(*marks, strict=True):
                    text = "" if np.isnan(spikes) else f"{spikes:.0f}"
                    ax.text(a, b, text, color="white", ha="center", va="center", fontsize=7)
    numbers = (
        ("onset_current_biophysical", "Cell's\nonset current", "µA/cm²"),
        ("fi_error", "Mean\nf-I error", "%"),
    )
    for ax, (name, title, unit) in zip(axes[:, -1], numbers, strict=True):
        mesh = ax.pcolormesh(x, y, image(summary[name]), cmap="Blues", shading="nearest")
        figure.colorbar(mesh, label=unit)
        ax.set_title(title)
    for ax in axes.flat:
        ax.set(xlabel=_label(summary[first]), ylabel=_label(summary[second]))
        ax.label_outer()
    style.letter(axes.flat)
    style.legend_below(figure, [], 5, patches.values())
    return figure
