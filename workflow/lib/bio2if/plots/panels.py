"""Panels that several figures share: traces, f-I curves and phase portraits."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from bio2if.analysis.equilibria import Equilibrium, equilibria
from bio2if.analysis.portraits import Range, nullclines
from bio2if.plots import style
from bio2if.reduction.base import Neuron
from bio2if.simulation.integrate import integrate
from bio2if.units import Array

SPIKE_TOP = 30.0  # mV to which a reset is drawn as a spike
_POINT = ("name", "current", "voltage")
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
        spikes = own["spike_time"].dropna("spike")
        ax.vlines(spikes, V_max, SPIKE_TOP, color=LINES[model]["color"], linewidth=0.7)
    lowest, highest = float(run["V"].min()), max(float(run["V"].max()), SPIKE_TOP)
    ax.set(ylabel=style.VOLTAGE, ylim=(lowest - 4, highest + 4))


def applied(ax: Axes, run: xr.Dataset) -> None:
    """Draw a run's current, in a low panel under its voltages."""
    ax.plot(run["time"], run["I_app"], color=style.DARK)
    ax.set(xlabel=style.TIME, ylabel=style.APPLIED.replace(" (", "\n("))


def fi_curves(ax: Axes, firing: xr.Dataset) -> None:
    """Draw each model's rates going up and, dotted where they differ, going down."""
    for model, line in LINES.items():
        own, width = firing.sel(model=model), 1.8 if model == "biophysical" else 1.0
        ax.plot(own["current"], own["rate_up"], linewidth=width, **line)
        ax.plot(own["current"], own["rate_down"], ":", color=line["color"])
    # A hysteresis narrower than the curves' own spacing does not show.
    if ((firing["rate_down"] > firing["rate_up"]) & (firing["even"] > 0)).any():
        ax.plot([], [], ":", color=style.DARK, label="Falling current")
    ax.set(xlabel=style.APPLIED, ylabel=style.RATE)


def diagram(ax: Axes, found: xr.Dataset) -> None:
    """Draw a bifurcation diagram from `diagram_entries`; what is unstable is dashed."""
    low, high = found["diagram_currents"].values
    seen = []
    for k, (side, colour) in enumerate(style.SIDES.items()):
        if side not in found["side"]:
            continue
        own, width = found.sel(side=side), (1.9, 1.0)[k]
        current, V = own["branch_current"].values, own["branch_voltage"].values
        cycles, stable = own["cycle_current"].values, own["cycle_stable"].values
        for x, y, steady, size in (
            (current, V, own["branch_stable"].values, width),
            (cycles, own["cycle_lowest"].values, stable, 0.6),
            (cycles, own["cycle_highest"].values, stable, 0.6),
        ):
            for value, dashes in ((1, "-"), (0, "--")):
                shown = steady == value
                shown[1:] |= shown[:-1]  # the two kinds of line meet
                ax.plot(np.where(shown, x, np.nan), y, dashes, color=colour, linewidth=size)
            seen += y[(x >= low) & (x <= high)].tolist()
        extent = own["cycle_lowest"], own["cycle_highest"]
        ax.fill_between(cycles, *extent, where=stable == 1, color=colour, alpha=0.13, linewidth=0)
        for name, I, V in zip(*(own[f"point_{x}"].values for x in _POINT), strict=True):
            if low <= I <= high:
                _mark_bifurcation(ax, name, (I, V), colour, 4 - k)
    ax.plot([], [], color=style.DARK, label="Stable")
    ax.plot([], [], "--", color=style.DARK, label="Unstable")
    if found["cycle_current"].notnull().any():
        ax.fill_between([], [], [], color=style.GREY, alpha=0.3, linewidth=0, label="Stable cycles")
    ax.set(xlim=(low, high), xlabel=style.APPLIED, ylabel=style.VOLTAGE)
    if np.isfinite(seen).any():
        ax.set_ylim(np.nanmin(seen) - 4, np.nanmax(seen) + 4)


def _mark_bifurcation(ax: Axes, name: str, at: Range, colour: str, size: float) -> None:
    """Mark a point in its model's colour, and enter it into the legend without one."""
    marker, hollow = "D" if name == "fold" else "o", name.startswith("sub")
    ax.plot(*at, marker, color=colour, mfc="white" if hollow else colour, ms=size, zorder=5)
    fill, label = "white" if hollow else style.DARK, name[0].upper() + name[1:]
    ax.plot([], [], marker, color=style.DARK, mfc=fill, ms=4, label=label)


def plane(
    ax: Axes, neuron: Neuron, current: float, V_us: float, window: tuple[Range, Range]
) -> str:
    """Draw a portrait with any slower voltages frozen at `V_us`, and return its title.

    Only equilibria of the whole neuron are marked: the nullclines' other crossings are none.
    """
    whole = neuron.structure.timescales == 2
    portrait(ax, neuron.fast_subsystem(V_us), current, window, points=False)
    inside = (one for one in equilibria(neuron, current) if whole or abs(one.V - V_us) < 0.05)
    _mark_equilibria(ax, inside, window[0])
    frozen = "" if whole else f"\n$V_{{us}}$ frozen at {V_us:.1f} mV".replace("-", "−")
    return f"{current:.3g} µA/cm²".replace("-", "−") + frozen


def _mark_equilibria(ax: Axes, points: Iterable[Equilibrium], span: Range) -> None:
    for point in (point for point in points if span[0] < point.V < span[1]):
        name = "Saddle" if point.saddle else "Stable point" if point.stable else "Unstable point"
        marker, fill = "x" if point.saddle else "o", style.DARK if point.stable else "white"
        ax.plot(point.V, point.V, marker, color=style.DARK, mfc=fill, ms=4.5, label=name, zorder=5)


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
    _mark_equilibria(ax, equilibria(neuron, current) if points else (), window[0])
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
    orbit(ax, path, reset)


def orbit(ax: Axes, path: Array, reset: bool = True) -> None:
    """Draw rows (V, V_s) as a trajectory."""
    ax.plot(*path.T, color=style.REDUCED, label="Trajectory", zorder=4)
    if reset:
        ax.plot(*path[0], "s", color=style.REDUCED, label="Reset", zorder=4)
    # An arrowhead halfway along the visible part shows the direction.
    (left, right), (bottom, top) = ax.get_xlim(), ax.get_ylim()
    seen = path[((path > [left, bottom]) & (path < [right, top])).all(axis=1)]
    lengths = np.cumsum(np.hypot(*(np.diff(seen, axis=0) / [right - left, top - bottom]).T))
    if len(lengths) and lengths[-1] > 0.1:
        k = np.searchsorted(lengths, 0.45 * lengths[-1])
        arrow = {"arrowstyle": "-|>", "color": style.REDUCED, "mutation_scale": 13, "linewidth": 0}
        ax.annotate("", seen[k + 1], seen[k], arrowprops=arrow, zorder=4)
