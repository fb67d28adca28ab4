"""Figures 1 to 6: the model, its identification and its fit."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import FancyBboxPatch
from matplotlib.ticker import NullFormatter

from bio2if.methods.paper.residual_current import ResidualCurrent
from bio2if.plots import panels, style
from bio2if.reduction.formula_neuron import FormulaNeuron
from bio2if.reduction.neuron import ReducedNeuron
from bio2if.reduction.protocol import step_durations, step_voltages
from bio2if.reduction.structure import Structure
from bio2if.simulation import stimuli
from bio2if.simulation.run import voltage_clamp
from bio2if.study.paper.results import Study

_NAMES = ("V", "V_s", "V_{us}")
# By the number of timescales: the clamp's levels from the first on, and the time of its read-out.
_STEPS = {
    2: (("$V_0$", r"$V_\mathrm{step}$"), r"$3\tau_f$"),
    3: (("$V_0$", r"$V_\mathrm{step,1}$", r"$V_\mathrm{step,2}$"), r"$3\tau_s + 3\tau_f$"),
}


def fig01_wiener_model(_study: Study) -> Figure:
    """The voltage-clamped model as linear filters that feed one nonlinearity."""
    figure = style.page(2.7, 5.6)
    ax = figure.subplots()
    ax.set(xlim=(0, 11), ylim=(0.3, 5.6), aspect="equal")
    ax.axis("off")

    def block(x: float, y: float, size: tuple[float, float], text: str, colour: str) -> None:
        corner = (x - size[0] / 2, y - size[1] / 2)
        rounded = "round,pad=0,rounding_size=0.1"
        ax.add_patch(FancyBboxPatch(corner, *size, boxstyle=rounded, fc=f"{colour}22", ec=colour))
        ax.text(x, y, text, ha="center", va="center", fontsize=9.5)

    def wire(*points: tuple[float, float]) -> None:
        ax.plot(*zip(*points[:-1], strict=True), color=style.DARK, linewidth=0.9)
        arrow = {"arrowstyle": "-|>", "color": style.DARK, "lw": 0.9, "shrinkA": 0, "shrinkB": 0}
        ax.annotate("", points[-1], points[-2], arrowprops=arrow)

    ax.text(0.5, 2.3, "$V$", ha="right", va="center", fontsize=11)
    for y, index in ((3.6, "f"), (2.3, "s"), (1.0, "us")):
        block(3.2, y, (2.0, 1.05), rf"$\dfrac{{1}}{{\tau_{{{index}}}\,s + 1}}$", style.CELL)
        wire((0.6, 2.3), (1.3, 2.3), (1.3, y), (2.2, y))
        wire((4.2, y), (5.4, y))
        ax.text(4.8, y + 0.12, f"$V_{{{index}}}$", ha="center", va="bottom", fontsize=10)
    block(3.2, 4.95, (2.0, 0.9), r"$C\,s$", style.CELL)
    wire((1.3, 3.6), (1.3, 4.95), (2.2, 4.95))
    wire((4.2, 4.95), (9.2, 4.95), (9.2, 2.55))
    block(6.9, 2.3, (3.0, 3.65), r"$I_\mathrm{ion}(V_f, V_s, V_{us})$", style.REDUCED)
    wire((8.4, 2.3), (8.95, 2.3))
    circle = {"boxstyle": "circle,pad=0.2", "facecolor": "white", "linewidth": 0.9}
    ax.text(9.2, 2.3, "+", ha="center", va="center", bbox=circle)
    wire((9.45, 2.3), (10.1, 2.3))
    ax.text(10.15, 2.3, r"$I_\mathrm{app}$", va="center", fontsize=11)
    return figure


def _protocol(levels: Any, durations: Any, before: float) -> tuple[stimuli.Stimulus, float]:
    """Return the steps, from the holding voltage on, and the time of the read-out."""
    edges = before + np.cumsum([0.0, *durations[-2::-1]])
    return stimuli.steps([0.0, *edges[:-1]], levels[::-1]), float(edges[-1])


def _mark(ax: Axes, time: float) -> None:
    ax.axvline(time, color=style.GREY, linestyle=":", linewidth=0.8)


def _note(ax: Axes, text: str, at: Any, offset: tuple[float, float], **options: Any) -> None:
    ax.annotate(text, at, offset, textcoords="offset points", **options)


def _clamp_figure(
    neuron: ReducedNeuron, levels: tuple[float, ...], window: tuple[float, float]
) -> Figure:
    names, when = _STEPS[len(levels)]
    protocol, read_out = _protocol(levels, step_durations(neuron.structure.tau), window[0])
    run = voltage_clamp(neuron.cell, protocol, sum(window), record_interval=sum(window) / 3000)
    time, read_out = run["time"] - window[0], read_out - window[0]
    figure = style.page(2.2)
    voltage, current = figure.subplots(1, 2)
    voltage.plot(time, run["V"], color=style.DARK)
    for name, level, start in zip(names, levels[::-1], protocol.times - window[0], strict=True):
        _note(voltage, name, (start, level), (3 if level != levels[0] else 30, 3))
    current.plot(time, run["I_ion"], color=style.CELL, label="Biophysical model")
    value = neuron.I_ion(*levels)
    label = rf"$I_\mathrm{{ion}}$({', '.join(names[::-1])})"
    current.plot(read_out, value, "o", color=style.REDUCED, label=label)
    current.legend()
    for ax, quantity in ((voltage, style.VOLTAGE), (current, style.IONIC)):
        _mark(ax, read_out)
        _note(ax, when, (read_out, 1), (0, 2), xycoords=("data", "axes fraction"), ha="center")
        ax.set(xlabel=style.TIME, ylabel=quantity)
        ax.margins(y=0.18)
    style.letter((voltage, current))
    return figure


def fig02_one_step_clamp(study: Study) -> Figure:
    """One clamp step, whose current after 3 tau_f is I_ion."""
    return _clamp_figure(study["type_I"].neuron, (-42.0, -60.0), (0.2, 1.0))


def fig03_two_step_clamp(study: Study) -> Figure:
    """Two clamp steps, for three timescales."""
    return _clamp_figure(study["bursting"].neuron, (-48.0, -65.0, -80.0), (5.0, 30.0))


def fig04_precompensation(_study: Study) -> Figure:
    """Steps that bring each filter to its wanted value at the read-out."""
    figure = style.page(3.8, 5.6)
    axes = figure.subplots(2)
    examples = (((1.0, 6.0), (-45.0, -60.0)), ((0.5, 4.0, 20.0), (-45.0, -55.0, -68.0)))
    for ax, (tau, wanted) in zip(axes, examples, strict=True):
        (names, when), before = _STEPS[len(tau)], tau[1] / 3
        levels = step_voltages(tau, "full") @ wanted
        protocol, read_out = _protocol(levels, step_durations(tau), before)
        filters = FormulaNeuron(Structure.paper(tau, 1.0, 0.0, 0.0), "0")
        run = voltage_clamp(filters, protocol, 1.35 * read_out)
        for k, name in enumerate(filters.structure.voltages):
            colour = style.VARIABLES[k]
            ax.plot(run["time"] - before, run[name], color=colour, label=f"${_NAMES[k]}$")
            if k:
                ax.axhline(wanted[k], color=colour, linestyle="--", linewidth=0.7)
                ax.plot(read_out - before, wanted[k], "o", color=colour)
                edge = {"xycoords": ("axes fraction", "data"), "va": "center"}
                _note(ax, f"${_NAMES[k]}^*$", (1, wanted[k]), (3, 0), **edge)
        for name, level, start in zip(names, levels[::-1], protocol.times - before, strict=True):
            shift, side = (-3, "right") if level == levels[0] else (3, "left")
            _note(ax, name, (start, level), (shift, 3), ha=side)
        _mark(ax, read_out - before)
        ax.set(xlabel=style.TIME, ylabel="Voltage (mV)")
        ax.set_title(f"{len(tau)} timescales, read out at {when}")
        ax.margins(y=0.15)
    style.letter(axes)
    style.legend_below(figure, axes)
    return figure


def fig05_test_data(study: Study) -> Figure:
    """The test data, and what the cost function sees of it."""
    case = study["type_II"]
    data, neuron = case.read("data"), case.neuron
    residual = ResidualCurrent(neuron.cell, data, data.attrs["V_max"], data.attrs["transient"])
    z = residual.voltages(neuron.structure)
    figure = style.page(4.8)
    axes = figure.subplot_mosaic("VV;II;SC", height_ratios=(2, 1, 2))
    axes["V"].plot(data["time"], data["V"], color=style.CELL, linewidth=0.5)
    axes["V"].axhline(
        residual.V_max, color=style.GREY, linestyle="--", linewidth=0.7, label=r"$V_\mathrm{max}$"
    )
    axes["V"].set(ylabel=style.VOLTAGE, xticklabels=[])
    panels.applied(axes["I"], data)
    start = float(data["time"][-1]) / 2
    for key in "VI":
        axes[key].axvspan(start, start + 20, color=style.GREY, alpha=0.2, linewidth=0)
    shown = (residual.time > start) & (residual.time < start + 20)
    time = residual.time[shown]
    time = np.where(np.diff(time, prepend=time[0]) > 0.02, np.nan, time)  # a gap at each spike
    I_ion = neuron.I_ion(*z[shown].T)
    axes["S"].plot(time, z[shown, 0], color=style.VARIABLES[0], label="$V$")
    axes["S"].plot(time, z[shown, 1], color=style.VARIABLES[1], label="$V_s$")
    axes["S"].set(xlabel=style.TIME, ylabel="Voltage (mV)")
    measured, label = I_ion - residual(neuron.structure)[shown], r"$I_\mathrm{app} - C\,\dot{V}$"
    axes["C"].plot(time, measured, color=style.CELL_LIGHT, lw=2.2, label=label)
    axes["C"].plot(time, I_ion, color=style.REDUCED, lw=0.9, label=r"$I_\mathrm{ion}(V, V_s)$")
    axes["C"].set(xlabel=style.TIME, ylabel="Current (µA/cm²)")
    style.letter(axes[key] for key in "VSC")
    style.legend_below(figure, axes.values(), columns=5)
    return figure


def fig06_cost_landscapes(study: Study) -> Figure:
    """Contours of the residual-current and the residual-voltage cost."""
    case = study["type_II"]
    landscape = case.read("landscape")
    figure = style.page(2.9)
    axes = figure.subplots(1, 3)
    views = (
        ("current", "wide", "Residual current"),
        ("voltage", "wide", "Residual voltage"),
        ("voltage", "close", "Residual voltage, close-up"),
    )
    for ax, (kind, view, title) in zip(axes, views, strict=True):
        own = landscape.sel(view=view)
        cost = own[f"{kind}_cost"]
        levels = np.geomspace(float(cost.min()), float(cost.max()), 14)
        surface = own["tau_f"], own["tau_s"], cost, levels
        filled = ax.contourf(*surface, norm=LogNorm(), cmap="Blues_r")
        ax.contour(*surface, colors=style.DARK, linewidths=0.2)
        bar = figure.colorbar(filled, location="bottom", ticks=levels[[0, 6, -1]], format="%.3g")
        bar.set_label(f"Mean square, {cost.attrs['units']}")
        bar.ax.xaxis.set_minor_formatter(NullFormatter())
        ax.plot(*case.neuron.structure.tau[:2], "o", color=style.REDUCED, mec="white", ms=5)
        ax.set(xlabel=r"$\tau_f$ (ms)", ylabel=r"$\tau_s$ (ms)", title=title)
    style.letter(axes)
    return figure
