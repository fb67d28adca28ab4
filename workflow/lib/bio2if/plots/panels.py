"""Panels that several figures share: traces, f-I curves, bifurcations and phase portraits."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from bio2if.analysis.equilibria import Equilibrium, equilibria
from bio2if.analysis.portraits import nullclines
from bio2if.plots import style
from bio2if.reduction.neuron import Neuron
from bio2if.simulation.integrate import integrate
from bio2if.units import Array

Window = tuple[tuple[float, float], tuple[float, float]]
"""The lowest and highest V of a phase portrait, and its lowest and highest V_s."""

SPIKE_TOP = 30.0  # mV to which a reset is drawn as a spike
_VOLTAGE_MARGIN = 4.0  # mV of room above and below what a panel shows
_SAME_VOLTAGE = 0.05  # mV within which an equilibrium counts as lying in a portrait's plane
LINES: dict[str, dict[str, Any]] = {
    "biophysical": {"color": style.CELL, "label": "Biophysical"},
    "reduced": {"color": style.REDUCED, "label": "Reduced"},
    "held": {"color": style.REDUCED_LIGHT, "label": "Reduced, with spike duration"},
}


# Runs and rates


def draw_trace(ax: Axes, run: xr.Dataset, model: str, V_max: float) -> None:
    """Draw one model's voltage from a dataset along `model`; a reset gets a vertical line."""
    model_run = run.sel(model=model)
    ax.plot(model_run["time"], model_run["V"], linewidth=0.7, **LINES[model])
    if model != "biophysical":
        spikes = model_run["spike_time"].dropna("spike")
        ax.vlines(spikes, V_max, SPIKE_TOP, color=LINES[model]["color"], linewidth=0.7)
    lowest = float(run["V"].min())
    highest = max(float(run["V"].max()), SPIKE_TOP)
    ax.set(ylabel=style.VOLTAGE, ylim=(lowest - _VOLTAGE_MARGIN, highest + _VOLTAGE_MARGIN))


def draw_applied_current(ax: Axes, run: xr.Dataset) -> None:
    """Draw a run's applied current, in a low panel under its voltages."""
    ax.plot(run["time"], run["I_app"], color=style.DARK)
    ax.set(xlabel=style.TIME, ylabel=style.APPLIED.replace(" (", "\n("))


def draw_fi_curves(ax: Axes, firing: xr.Dataset) -> None:
    """Draw each model's rates under a rising current and, dotted, under a falling one."""
    for model, line in LINES.items():
        curves = firing.sel(model=model)
        width = 1.8 if model == "biophysical" else 1.0
        ax.plot(curves["current"], curves["rate_up"], linewidth=width, **line)
        ax.plot(curves["current"], curves["rate_down"], ":", color=line["color"])
    # A hysteresis is too narrow to see unless it includes one of the evenly spaced currents.
    has_hysteresis = (firing["rate_down"] > firing["rate_up"]) & (firing["even"] > 0)
    if has_hysteresis.any():
        ax.plot([], [], ":", color=style.DARK, label="Falling current")
    ax.set(xlabel=style.APPLIED, ylabel=style.RATE)


# Bifurcation diagrams


def draw_bifurcation_diagram(ax: Axes, diagrams: xr.Dataset) -> None:
    """Draw the bifurcation diagrams of `diagram_entries`; what is unstable is dashed."""
    low, high = diagrams["diagram_currents"].values
    shown_voltages = []
    for side in style.SIDES:
        if side in diagrams["side"]:
            shown_voltages += _draw_one_diagram(ax, diagrams.sel(side=side), side, low, high)

    # Lines without points enter the legend in no model's colour.
    ax.plot([], [], color=style.DARK, label="Stable")
    ax.plot([], [], "--", color=style.DARK, label="Unstable")
    if diagrams["cycle_current"].notnull().any():
        ax.fill_between([], [], [], color=style.GREY, alpha=0.3, linewidth=0, label="Stable cycles")
    ax.set(xlim=(low, high), xlabel=style.APPLIED, ylabel=style.VOLTAGE)
    if np.isfinite(shown_voltages).any():
        bottom = np.nanmin(shown_voltages) - _VOLTAGE_MARGIN
        ax.set_ylim(bottom, np.nanmax(shown_voltages) + _VOLTAGE_MARGIN)


def _draw_one_diagram(
    ax: Axes, branches: xr.Dataset, side: str, low: float, high: float
) -> list[float]:
    """Draw one model's equilibria and cycles. Return their voltages between the two currents."""
    colour = style.SIDES[side]
    is_cell = side == "biophysical"  # it is drawn first and larger, so that both models show

    shown_voltages = []
    for kind, voltage, width in (
        ("branch", "branch_voltage", 1.9 if is_cell else 1.0),
        ("cycle", "cycle_lowest", 0.6),
        ("cycle", "cycle_highest", 0.6),
    ):
        current = branches[f"{kind}_current"].values
        V = branches[voltage].values
        for stability, dashes in ((1, "-"), (0, "--")):
            is_drawn = branches[f"{kind}_stable"].values == stability
            is_drawn[1:] |= is_drawn[:-1]  # so that the solid and the dashed line meet
            ax.plot(np.where(is_drawn, current, np.nan), V, dashes, color=colour, linewidth=width)
        shown_voltages += V[(current >= low) & (current <= high)].tolist()
    ax.fill_between(
        branches["cycle_current"].values,
        branches["cycle_lowest"],
        branches["cycle_highest"],
        where=branches["cycle_stable"].values == 1,
        color=colour,
        alpha=0.13,
        linewidth=0,
    )

    for name, current, V in zip(
        branches["point_name"].values,
        branches["point_current"].values,
        branches["point_voltage"].values,
        strict=True,
    ):
        if low <= current <= high:
            _mark_bifurcation(ax, name, (current, V), colour, size=4 if is_cell else 3)
    return shown_voltages


def _mark_bifurcation(
    ax: Axes, name: str, place: tuple[float, float], colour: str, size: float
) -> None:
    """Mark a fold or a Hopf point in its model's colour, and enter it into the legend in black."""
    marker = "D" if name == "fold" else "o"
    is_subcritical = name.startswith("sub")
    fill = "white" if is_subcritical else colour
    ax.plot(*place, marker, color=colour, markerfacecolor=fill, markersize=size, zorder=5)
    fill = "white" if is_subcritical else style.DARK
    label = name[0].upper() + name[1:]
    ax.plot([], [], marker, color=style.DARK, markerfacecolor=fill, markersize=4, label=label)


# Phase portraits


def draw_frozen_portrait(
    ax: Axes, neuron: Neuron, current: float, V_us: float, window: Window
) -> str:
    """Draw a phase portrait with any slower voltages frozen at `V_us`, and return its title.

    Only equilibria of the whole neuron are marked: at the nullclines' other crossings, the frozen
    voltages would move on.
    """
    draw_portrait(ax, neuron.fast_subsystem(V_us), current, window, points=False)
    points = equilibria(neuron, current)
    title = f"{current:.3g} µA/cm²"
    if neuron.structure.timescales != 2:
        points = [point for point in points if abs(point.V - V_us) < _SAME_VOLTAGE]
        title += f"\n$V_{{us}}$ frozen at {V_us:.1f} mV"
    _mark_equilibria(ax, points, window)
    return title.replace("-", "−")


def _mark_equilibria(ax: Axes, points: Iterable[Equilibrium], window: Window) -> None:
    lowest, highest = window[0]
    for point in points:
        if not lowest < point.V < highest:
            continue
        label = "Stable point" if point.stable else "Unstable point"
        ax.plot(
            point.V,
            point.V,
            "x" if point.saddle else "o",
            color=style.DARK,
            markerfacecolor=style.DARK if point.stable else "white",
            markersize=4.5,
            label="Saddle" if point.saddle else label,
            zorder=5,
        )


def draw_portrait(
    ax: Axes,
    neuron: Neuron,
    current: float,
    window: Window,
    colour: str = style.BLUES[1],
    label: str = "$V$-nullcline",
    points: bool = True,
) -> None:
    """Draw the nullclines of a two-timescale neuron, and with `points` its equilibria."""
    V_range, V_s_range = window
    for index, line in enumerate(nullclines(neuron, current, V_range, V_s_range)):
        ax.plot(*line.T, color=colour, label=label if index == 0 else None)
    ax.plot(V_range, V_range, "--", color=style.DARK, linewidth=0.8, label="$V_s$-nullcline")
    if points:
        _mark_equilibria(ax, equilibria(neuron, current), window)
    ax.set(xlim=V_range, ylim=V_s_range, xlabel=style.VOLTAGE, ylabel=style.SLOW)


def draw_run_to_spike(
    ax: Axes,
    neuron: Neuron,
    current: float,
    start: ArrayLike,
    duration: float = 300.0,
    reset: bool = True,
) -> None:
    """Run a two-timescale neuron from `start` to its first spike, and draw its trajectory."""
    run = integrate(neuron, current, duration, initial=start, record_interval=0.005, max_spikes=1)
    path = run.states
    if len(run.spike_time):
        path = path[run.time < run.spike_time[0]]
    if not len(path):  # it fires straight from there
        path = np.array([start])
    draw_trajectory(ax, path, reset)


def draw_trajectory(ax: Axes, path: Array, reset: bool = True) -> None:
    """Draw rows (V, V_s) as a trajectory; with `reset`, a square marks the first."""
    ax.plot(*path.T, color=style.REDUCED, label="Trajectory", zorder=4)
    if reset:
        ax.plot(*path[0], "s", color=style.REDUCED, label="Reset", zorder=4)
    _draw_arrowhead(ax, path)


def _draw_arrowhead(ax: Axes, path: Array) -> None:
    """Show a trajectory's direction about halfway along its visible part, unless that is tiny."""
    left, right = ax.get_xlim()
    bottom, top = ax.get_ylim()
    visible = path[((path > [left, bottom]) & (path < [right, top])).all(axis=1)]
    steps = np.diff(visible, axis=0) / [right - left, top - bottom]  # as shares of the panel
    lengths = np.cumsum(np.hypot(*steps.T))
    if len(lengths) and lengths[-1] > 0.1:
        middle = np.searchsorted(lengths, 0.45 * lengths[-1])
        arrow = {"arrowstyle": "-|>", "color": style.REDUCED, "mutation_scale": 13, "linewidth": 0}
        ax.annotate("", visible[middle + 1], visible[middle], arrowprops=arrow, zorder=4)
