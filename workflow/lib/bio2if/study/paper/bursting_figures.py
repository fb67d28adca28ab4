"""The paper's Figures 10 to 13: spiking and bursting in the model of Drion et al."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bio2if.analysis.cycles import reset_state
from bio2if.analysis.firing import steady_firing
from bio2if.cells.cell import Cell
from bio2if.plots import panels, style
from bio2if.reduction.filter_neuron import ReducedNeuron
from bio2if.simulation.integrate import integrate
from bio2if.study.paper.catalogue import SLOW_RESPONSE_WINDOWS
from bio2if.study.paper.results import Study

_CELL_AND_NEURON = ("biophysical", "reduced")
_TRACE_INTERVAL = 0.02  # ms, which resolves a spike's peak
_PORTRAIT_LOWEST_V = -87  # mV


def fig10_slow_negative_conductance(study: Study) -> Figure:
    """Draw the currents after clamp steps from a hyperpolarised and from a depolarised state."""
    results = study["bursting"].read("bursting")
    holding_voltages = results["holding"].values
    figure = style.page(2.8)
    axes = figure.subplots(1, 2, sharey=True)
    for ax, model in zip(axes, _CELL_AND_NEURON, strict=True):
        for holding, colour in zip(holding_voltages, (style.CELL, style.REDUCED), strict=True):
            current = results["clamp_current"].sel(model=model, holding=holding)
            slow = current.sel(time=slice(*SLOW_RESPONSE_WINDOWS[model]))
            ax.plot(slow["time"], slow, color=style.ACCENT, lw=5, alpha=0.45, label="Slow response")
            label = f"From {holding:g} mV".replace("-", "−")
            ax.plot(current["time"], current, color=colour, label=label)
        ax.set(xlabel="Time after the step (ms)", ylabel=style.IONIC)
        ax.set_title(f"{model.capitalize()} model")
        ax.label_outer()
    style.letter_panels(axes)
    style.add_legend_below(figure, axes)
    return figure


def fig11_spiking(study: Study) -> Figure:
    """Draw tonic spiking, and its phase portrait, which has no stable rest."""
    case = study["bursting"]
    results = case.read("bursting")
    current = float(results["current"][0])
    V_us = float(results["V_us_tonic"])
    figure = style.page(2.9)
    trace_ax, portrait_ax = figure.subplots(1, 2)
    _draw_steady_trace(trace_ax, case.neuron.cell, current, before=20.0, after=200.0)
    _draw_fast_portrait(portrait_ax, case.neuron, current, V_us, lowest_V_s=-85)
    style.letter_panels((trace_ax, portrait_ax))
    style.add_legend_below(figure, (portrait_ax,), columns=5)
    return figure


def fig12_burst(study: Study) -> Figure:
    """Draw a burst, and the fast subsystem at its start, in its middle and at its end."""
    case = study["bursting"]
    results = case.read("bursting")
    neuron = case.neuron
    current = float(results["current"][1])
    # The V_us of the two bifurcations; if one was not found, that end of the burst stands in.
    lowest_V_us, highest_V_us = results["V_us_burst"].values
    rest_ends = np.nan_to_num(float(results["V_us_rest"]), nan=lowest_V_us)
    cycle_ends = np.nan_to_num(float(results["V_us_cycle"]), nan=highest_V_us)
    V_us_of_phase = {
        "Rest is lost": rest_ends - 0.7,
        "Bistable": (rest_ends + cycle_ends) / 2,
        "Spiking is lost": cycle_ends + 0.5,
    }

    figure = style.page(4.7)
    layout: list[Any] = [["trace", "trace", "trace"], list(V_us_of_phase)]
    axes = figure.subplot_mosaic(layout, height_ratios=(1, 1.4))
    _draw_steady_trace(axes["trace"], neuron.cell, current, before=120.0, after=140.0)
    for phase, V_us in V_us_of_phase.items():
        _draw_fast_portrait(axes[phase], neuron, current, V_us, lowest_V_s=-88)
        axes[phase].set_title(f"{phase}\n{axes[phase].get_title()}")

    # The way from the lost rest to the first spike.
    without_rest = neuron.fast_subsystem(V_us_of_phase["Rest is lost"])
    near_rest = (-80.0, -80.0)
    panels.draw_run_to_spike(
        axes["Rest is lost"], without_rest, current, near_rest, duration=2000.0, reset=False
    )
    style.letter_panels(axes.values())
    style.add_legend_below(figure, axes.values())
    return figure


def fig13_hyperpolarisation(study: Study) -> Figure:
    """Draw both models before and after a hyperpolarising step."""
    case = study["bursting"]
    run = case.read("simulation")
    figure = style.page(3.6)
    *voltage_axes, current_ax = figure.subplots(3, sharex=True, height_ratios=(3, 3, 1))
    for ax, model in zip(voltage_axes, _CELL_AND_NEURON, strict=True):
        panels.draw_trace(ax, run, model, case.neuron.structure.V_max)
        ax.set_title(f"{model.capitalize()} model")
    panels.draw_applied_current(current_ax, run)
    current_ax.margins(y=0.15)
    style.letter_panels(voltage_axes)
    return figure


def _draw_steady_trace(ax: Axes, cell: Cell, current: float, before: float, after: float) -> None:
    """Draw steady firing, from `before` to `after` ms around the end of its longest interval."""
    firing = steady_firing(cell, current)
    period = float(firing.intervals.sum())
    run = integrate(
        cell,
        current,
        2.5 * period + before + after,
        initial=firing.state,
        record_interval=_TRACE_INTERVAL,
        voltage_only=True,
    )
    spikes_of_a_period = run.spike_time[run.spike_time > before][: len(firing.intervals) + 1]
    longest_interval = np.argmax(np.diff(spikes_of_a_period))
    time = run.time - spikes_of_a_period[longest_interval + 1] + before
    is_shown = (time >= 0) & (time <= before + after)
    ax.plot(time[is_shown], run.states[is_shown, 0], color=style.CELL, linewidth=0.8)
    ax.set(xlabel=style.TIME, ylabel=style.VOLTAGE)
    ax.set_title(rf"Biophysical model, $I_\mathrm{{app}} = {current:g}$ µA/cm²")


def _draw_fast_portrait(
    ax: Axes, neuron: ReducedNeuron, current: float, V_us: float, lowest_V_s: float
) -> None:
    """Draw the (V, V_s) plane at a fixed V_us, with the trajectory from the reset."""
    subsystem = neuron.fast_subsystem(V_us)
    reset = reset_state(subsystem)
    V_range = (_PORTRAIT_LOWEST_V, reset[0] + 2)
    V_s_range = (lowest_V_s, reset[1] + 4)
    panels.draw_portrait(ax, subsystem, current, (V_range, V_s_range))
    panels.draw_run_to_spike(ax, subsystem, current, reset)
    ax.set_title(f"$V_{{us}} = {V_us:.1f}$ mV")
