"""The paper's Figures 1 to 6: the model, the identification of I_ion, and the fit."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import FancyBboxPatch
from matplotlib.ticker import NullFormatter

from bio2if.methods.paper.residual_current import ResidualCurrent
from bio2if.plots import panels, style
from bio2if.reduction.filter_neuron import ReducedNeuron
from bio2if.reduction.formula_neuron import FormulaNeuron
from bio2if.reduction.protocol import step_durations, step_voltages
from bio2if.reduction.structure import Structure
from bio2if.simulation import stimuli
from bio2if.simulation.run import voltage_clamp
from bio2if.study.paper.results import Study

_Position = tuple[float, float]

_VOLTAGE_SYMBOLS = ("V", "V_s", "V_{us}")
# By the number of timescales: the clamp's levels in the order of time, and when I_ion is read.
_LEVEL_LABELS = {
    2: ("$V_0$", r"$V_\mathrm{step}$"),
    3: ("$V_0$", r"$V_\mathrm{step,1}$", r"$V_\mathrm{step,2}$"),
}
_READ_OUT_LABELS = {2: r"$3\tau_f$", 3: r"$3\tau_s + 3\tau_f$"}

_CLAMP_SAMPLES = 3000
_CLOSE_UP_DURATION = 20  # ms of the test data that Figure 5 enlarges
_SPIKE_GAP = 0.02  # ms; the data's samples lie 0.01 ms apart, so a longer gap is a spike cut out
_CONTOUR_LEVELS = 14


def fig01_wiener_model(_study: Study) -> Figure:
    """Draw the voltage-clamped model as linear filters that feed one nonlinearity."""
    figure = style.page(2.7, 5.6)
    ax = figure.subplots()
    ax.set(xlim=(0, 11), ylim=(0.3, 5.6), aspect="equal")
    ax.axis("off")

    # V and its three filters.
    ax.text(0.5, 2.3, "$V$", ha="right", va="center", fontsize=11)
    for y, subscript in ((3.6, "f"), (2.3, "s"), (1.0, "us")):
        low_pass = rf"$\dfrac{{1}}{{\tau_{{{subscript}}}\,s + 1}}$"
        _draw_block(ax, low_pass, centre=(3.2, y), size=(2.0, 1.05), colour=style.CELL)
        _draw_wire(ax, (0.6, 2.3), (1.3, 2.3), (1.3, y), (2.2, y))
        _draw_wire(ax, (4.2, y), (5.4, y))
        ax.text(4.8, y + 0.12, f"$V_{{{subscript}}}$", ha="center", va="bottom", fontsize=10)

    # The capacitive current.
    _draw_block(ax, r"$C\,s$", centre=(3.2, 4.95), size=(2.0, 0.9), colour=style.CELL)
    _draw_wire(ax, (1.3, 3.6), (1.3, 4.95), (2.2, 4.95))
    _draw_wire(ax, (4.2, 4.95), (9.2, 4.95), (9.2, 2.55))

    # The ionic current, and the sum of both.
    nonlinearity = r"$I_\mathrm{ion}(V_f, V_s, V_{us})$"
    _draw_block(ax, nonlinearity, centre=(6.9, 2.3), size=(3.0, 3.65), colour=style.REDUCED)
    _draw_wire(ax, (8.4, 2.3), (8.95, 2.3))
    circle = {"boxstyle": "circle,pad=0.2", "facecolor": "white", "linewidth": 0.9}
    ax.text(9.2, 2.3, "+", ha="center", va="center", bbox=circle)
    _draw_wire(ax, (9.45, 2.3), (10.1, 2.3))
    ax.text(10.15, 2.3, r"$I_\mathrm{app}$", va="center", fontsize=11)
    return figure


def _draw_block(ax: Axes, text: str, centre: _Position, size: _Position, colour: str) -> None:
    x, y = centre
    width, height = size
    box = FancyBboxPatch(
        (x - width / 2, y - height / 2),
        width,
        height,
        boxstyle="round,pad=0,rounding_size=0.1",
        facecolor=f"{colour}22",  # the same colour, nearly transparent
        edgecolor=colour,
    )
    ax.add_patch(box)
    ax.text(x, y, text, ha="center", va="center", fontsize=9.5)


def _draw_wire(ax: Axes, *points: _Position) -> None:
    """Draw a line through the points, whose last stretch is an arrow."""
    x, y = zip(*points[:-1], strict=True)
    ax.plot(x, y, color=style.DARK, linewidth=0.9)
    arrow = {"arrowstyle": "-|>", "color": style.DARK, "lw": 0.9, "shrinkA": 0, "shrinkB": 0}
    ax.annotate("", points[-1], points[-2], arrowprops=arrow)


def fig02_one_step_clamp(study: Study) -> Figure:
    """Draw one clamp step, whose current after 3 tau_f is I_ion."""
    return _clamp_figure(study["type_I"].neuron, (-42.0, -60.0), before=0.2, after=1.0)


def fig03_two_step_clamp(study: Study) -> Figure:
    """Draw two clamp steps, which identify I_ion for three timescales."""
    return _clamp_figure(study["bursting"].neuron, (-48.0, -65.0, -80.0), before=5.0, after=30.0)


def _clamp_figure(
    neuron: ReducedNeuron, levels: tuple[float, ...], before: float, after: float
) -> Figure:
    """Draw the clamp that measures I_ion(*levels), from `before` to `after` ms around its step."""
    level_labels = _LEVEL_LABELS[len(levels)]
    duration = before + after
    steps, read_out = _clamp_steps(levels, neuron.structure.tau, before)
    run = voltage_clamp(neuron.cell, steps, duration, record_interval=duration / _CLAMP_SAMPLES)
    time = run["time"] - before
    read_out -= before

    figure = style.page(2.2)
    voltage_ax, current_ax = figure.subplots(1, 2)
    voltage_ax.plot(time, run["V"], color=style.DARK)
    for label, level, start in zip(level_labels, levels[::-1], steps.times - before, strict=True):
        is_last = level == levels[0]  # its label must clear the line of the read-out
        _annotate(voltage_ax, label, (start, level), offset=(30 if is_last else 3, 3))

    current_ax.plot(time, run["I_ion"], color=style.CELL, label="Biophysical model")
    label = rf"$I_\mathrm{{ion}}$({', '.join(level_labels[::-1])})"
    current_ax.plot(read_out, neuron.I_ion(*levels), "o", color=style.REDUCED, label=label)
    current_ax.legend()

    for ax, quantity in ((voltage_ax, style.VOLTAGE), (current_ax, style.IONIC)):
        _mark_time(ax, read_out)
        _annotate(
            ax,
            _READ_OUT_LABELS[len(levels)],
            (read_out, 1),
            offset=(0, 2),
            xycoords=("data", "axes fraction"),
            ha="center",
        )
        ax.set(xlabel=style.TIME, ylabel=quantity)
        ax.margins(y=0.18)
    style.letter_panels((voltage_ax, current_ax))
    return figure


def _clamp_steps(
    levels: Any, tau: Sequence[float], first_step: float
) -> tuple[stimuli.Stimulus, float]:
    """Return a clamp protocol, and the time at which its current is read.

    `levels` and `tau` run from the fastest timescale to the slowest. The clamp takes them the other
    way round: it holds the last level until `first_step`, and ends on the first.
    """
    durations_in_time = step_durations(tau)[-2::-1]
    *step_times, read_out = first_step + np.cumsum([0.0, *durations_in_time])
    return stimuli.steps([0.0, *step_times], levels[::-1]), float(read_out)


def _mark_time(ax: Axes, time: float) -> None:
    ax.axvline(time, color=style.GREY, linestyle=":", linewidth=0.8)


def _annotate(ax: Axes, text: str, at: _Position, offset: _Position, **options: Any) -> None:
    ax.annotate(text, at, offset, textcoords="offset points", **options)


def fig04_precompensation(_study: Study) -> Figure:
    """Draw steps that bring each filter to its wanted value at the read-out."""
    figure = style.page(3.8, 5.6)
    axes = figure.subplots(2)
    _draw_precompensation(axes[0], tau=(1.0, 6.0), wanted=(-45.0, -60.0))
    _draw_precompensation(axes[1], tau=(0.5, 4.0, 20.0), wanted=(-45.0, -55.0, -68.0))
    style.letter_panels(axes)
    style.add_legend_below(figure, axes)
    return figure


def _draw_precompensation(ax: Axes, tau: tuple[float, ...], wanted: tuple[float, ...]) -> None:
    before = tau[1] / 3
    levels = step_voltages(tau, "full") @ wanted
    steps, read_out = _clamp_steps(levels, tau, before)
    # Only the filters are shown, so the neuron needs no current.
    filters = FormulaNeuron(Structure.paper(tau, 1.0, 0.0, 0.0), "0")
    run = voltage_clamp(filters, steps, 1.35 * read_out)
    read_out -= before

    for index, name in enumerate(filters.structure.voltages):
        colour = style.VARIABLES[index]
        symbol = _VOLTAGE_SYMBOLS[index]
        ax.plot(run["time"] - before, run[name], color=colour, label=f"${symbol}$")
        if index > 0:
            ax.axhline(wanted[index], color=colour, linestyle="--", linewidth=0.7)
            ax.plot(read_out, wanted[index], "o", color=colour)
            _annotate(
                ax,
                f"${symbol}^*$",
                (1, wanted[index]),
                offset=(3, 0),
                xycoords=("axes fraction", "data"),
                va="center",
            )

    level_labels = _LEVEL_LABELS[len(tau)]
    for label, level, start in zip(level_labels, levels[::-1], steps.times - before, strict=True):
        if level == levels[0]:
            _annotate(ax, label, (start, level), offset=(-3, 3), ha="right")
        else:
            _annotate(ax, label, (start, level), offset=(3, 3), ha="left")
    _mark_time(ax, read_out)
    ax.set(xlabel=style.TIME, ylabel="Voltage (mV)")
    ax.set_title(f"{len(tau)} timescales, read out at {_READ_OUT_LABELS[len(tau)]}")
    ax.margins(y=0.15)


def fig05_test_data(study: Study) -> Figure:
    """Draw the test data, and in a close-up what the cost function sees of them."""
    case = study["type_II"]
    data = case.read("data")
    neuron = case.neuron
    residual = ResidualCurrent(neuron.cell, data, data.attrs["V_max"], data.attrs["transient"])
    figure = style.page(4.8)
    layout: list[Any] = [["V", "V"], ["I_app", "I_app"], ["voltages", "currents"]]
    axes = figure.subplot_mosaic(layout, height_ratios=(2, 1, 2))

    axes["V"].plot(data["time"], data["V"], color=style.CELL, linewidth=0.5)
    axes["V"].axhline(
        residual.V_max, color=style.GREY, linestyle="--", linewidth=0.7, label=r"$V_\mathrm{max}$"
    )
    axes["V"].set(ylabel=style.VOLTAGE, xticklabels=[])
    panels.draw_applied_current(axes["I_app"], data)

    start = float(data["time"][-1]) / 2
    stop = start + _CLOSE_UP_DURATION
    for ax in (axes["V"], axes["I_app"]):
        ax.axvspan(start, stop, color=style.GREY, alpha=0.2, linewidth=0)
    _draw_close_up(axes["voltages"], axes["currents"], neuron, residual, (start, stop))
    style.letter_panels((axes["V"], axes["voltages"], axes["currents"]))
    style.add_legend_below(figure, axes.values(), columns=5)
    return figure


def _draw_close_up(
    voltage_ax: Axes,
    current_ax: Axes,
    neuron: ReducedNeuron,
    residual: ResidualCurrent,
    window: tuple[float, float],
) -> None:
    """Draw V and V_s between spikes, and I_ion over the current that it should equal."""
    start, stop = window
    is_shown = (residual.time > start) & (residual.time < stop)
    time = residual.time[is_shown]
    follows_spike = np.diff(time, prepend=time[0]) > _SPIKE_GAP
    time = np.where(follows_spike, np.nan, time)  # NaN breaks the line

    voltages = residual.voltages(neuron.structure)[is_shown]
    voltage_ax.plot(time, voltages[:, 0], color=style.VARIABLES[0], label="$V$")
    voltage_ax.plot(time, voltages[:, 1], color=style.VARIABLES[1], label="$V_s$")
    voltage_ax.set(xlabel=style.TIME, ylabel="Voltage (mV)")

    I_ion = neuron.I_ion(*voltages.T)
    measured = I_ion - residual(neuron.structure)[is_shown]
    measured_label = r"$I_\mathrm{app} - C\,\dot{V}$"
    current_ax.plot(time, measured, color=style.CELL_LIGHT, lw=2.2, label=measured_label)
    current_ax.plot(time, I_ion, color=style.REDUCED, lw=0.9, label=r"$I_\mathrm{ion}(V, V_s)$")
    current_ax.set(xlabel=style.TIME, ylabel="Current (µA/cm²)")


def fig06_cost_landscapes(study: Study) -> Figure:
    """Draw contours of the residual-current cost and of the residual-voltage cost."""
    case = study["type_II"]
    landscape = case.read("landscape")
    tau_f, tau_s, *_ = case.neuron.structure.tau
    figure = style.page(2.9)
    axes = figure.subplots(1, 3)
    contents = (
        ("current_cost", "wide", "Residual current"),
        ("voltage_cost", "wide", "Residual voltage"),
        ("voltage_cost", "close", "Residual voltage, close-up"),
    )
    for ax, (cost_name, view, title) in zip(axes, contents, strict=True):
        _draw_contours(figure, ax, landscape.sel(view=view), cost_name)
        ax.plot(tau_f, tau_s, "o", color=style.REDUCED, markeredgecolor="white", markersize=5)
        ax.set(xlabel=r"$\tau_f$ (ms)", ylabel=r"$\tau_s$ (ms)", title=title)
    style.letter_panels(axes)
    return figure


def _draw_contours(figure: Figure, ax: Axes, view: xr.Dataset, cost_name: str) -> None:
    cost = view[cost_name]
    levels = np.geomspace(float(cost.min()), float(cost.max()), _CONTOUR_LEVELS)
    filled = ax.contourf(view["tau_f"], view["tau_s"], cost, levels, norm=LogNorm(), cmap="Blues_r")
    ax.contour(view["tau_f"], view["tau_s"], cost, levels, colors=style.DARK, linewidths=0.2)
    ticks = levels[[0, _CONTOUR_LEVELS // 2 - 1, -1]]
    bar = figure.colorbar(filled, location="bottom", ticks=ticks, format="%.3g")
    bar.set_label(f"Mean square, {cost.attrs['units']}")
    bar.ax.xaxis.set_minor_formatter(NullFormatter())
