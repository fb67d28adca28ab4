"""Panels that several figures share: traces, f-I curves and phase portraits."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from bio2if.analysis.equilibria import equilibria
from bio2if.analysis.portraits import Range, nullclines
from bio2if.plots import style
from bio2if.reduction.neuron import Neuron
from bio2if.simulation.integrate import integrate

SPIKE_TOP = 30.0  # mV to which a reset is drawn as a spike
LINES: dict[str, dict[str, Any]] = {
    "biophysical": {"color": style.CELL, "label": "Biophysical"},
    "reduced": {"color": style.REDUCED, "label": "Reduced"},
    "held": {"color": style.REDUCED_LIGHT, "label": "Reduced, with spike duration"},
}


def trace(ax: Axes, run: xr.Dataset, model: str, V_max: float) -> None:
    """Draw one model's voltage from a dataset along `model`; a reset gets a vertical line."""
    own = run.sel(model=model)
    ax.plot(own["time"], own["V"], linewidth=0.7, **LINES[model])
    if model != "biophysical":
        ax.vlines(
            own["spike_time"].dropna("spike"),
            V_max,
            SPIKE_TOP,
            color=LINES[model]["color"],
            linewidth=0.7,
        )
    ax.set(
        ylabel=style.VOLTAGE,
        ylim=(float(run["V"].min()) - 4, max(float(run["V"].max()), SPIKE_TOP) + 4),
    )


def fi_curves(ax: Axes, firing: xr.Dataset) -> None:
    """Draw each model's rates going up and, dotted where they differ, going down."""
    for model, line in LINES.items():
        own = firing.sel(model=model)
        ax.plot(
            own["current"], own["rate_up"], linewidth=1.8 if model == "biophysical" else 1.0, **line
        )
        ax.plot(own["current"], own["rate_down"], ":", color=line["color"])
    # A hysteresis narrower than the curves' own spacing does not show.
    if ((firing["rate_down"] > firing["rate_up"]) & (firing["even"] > 0)).any():
        ax.plot([], [], ":", color=style.DARK, label="Falling current")
    ax.set(xlabel=style.APPLIED, ylabel=style.RATE)


def portrait(
    ax: Axes,
    neuron: Neuron,
    current: float,
    window: tuple[Range, Range],
    colour: str = style.BLUES[1],
    label: str = "$V$-nullcline",
    points: bool = True,
) -> None:
    """Draw the nullclines and equilibria of a two-timescale neuron."""
    for k, line in enumerate(nullclines(neuron, current, *window)):
        ax.plot(*line.T, color=colour, label=None if k else label)
    ax.plot(window[0], window[0], "--", color=style.DARK, linewidth=0.8, label="$V_s$-nullcline")
    for point in equilibria(neuron, current) if points else ():
        marker, name = (
            ("x", "Saddle")
            if point.saddle
            else ("o", "Stable point" if point.stable else "Unstable point")
        )
        if window[0][0] < point.V < window[0][1]:
            fill = style.DARK if point.stable else "white"
            ax.plot(
                point.V,
                point.V,
                marker,
                color=style.DARK,
                markerfacecolor=fill,
                markersize=4.5,
                label=name,
                zorder=5,
            )
    ax.set(xlim=window[0], ylim=window[1], xlabel=style.VOLTAGE, ylabel=style.SLOW)


def trajectory(
    ax: Axes,
    neuron: Neuron,
    current: float,
    start: ArrayLike,
    duration: float = 300.0,
    reset: bool = True,
) -> None:
    """Draw a two-timescale trajectory up to its first spike; a square marks the reset."""
    run = integrate(neuron, current, duration, initial=start, record_interval=0.005, max_spikes=1)
    path = run.states[run.time < run.spike_time[0]] if len(run.spike_time) else run.states
    path = path if len(path) else np.array([start])  # it fires straight from there
    ax.plot(*path.T, color=style.REDUCED, label="Trajectory", zorder=4)
    if reset:
        ax.plot(*path[0], "s", color=style.REDUCED, label="Reset", zorder=4)
    # An arrowhead halfway along the visible part shows the direction.
    (left, right), (bottom, top) = ax.get_xlim(), ax.get_ylim()
    seen = path[
        (path[:, 0] > left) & (path[:, 0] < right) & (path[:, 1] > bottom) & (path[:, 1] < top)
    ]
    lengths = np.cumsum(np.hypot(*(np.diff(seen, axis=0) / [right - left, top - bottom]).T))
    if len(lengths) and lengths[-1] > 0.1:
        k = np.searchsorted(lengths, 0.45 * lengths[-1])
        arrow = {"arrowstyle": "-|>", "color": style.REDUCED, "mutation_scale": 13, "linewidth": 0}
        ax.annotate("", seen[k + 1], seen[k], arrowprops=arrow, zorder=4)
