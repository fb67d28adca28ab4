"""Figures 10 to 13: spiking and bursting in the model of Drion et al."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bio2if.analysis.cycles import reset_state
from bio2if.analysis.firing import steady_firing
from bio2if.plots import panels, style
from bio2if.reduction.neuron import ReducedNeuron
from bio2if.simulation.integrate import integrate
from bio2if.study.paper.claims import SLOW_WINDOWS
from bio2if.study.paper.results import MODELS, Study


def fig10_slow_negative_conductance(study: Study) -> Figure:
    """Clamp steps from a hyperpolarised and a depolarised state."""
    found = study["bursting"].read("bursting")
    figure = style.page(2.8)
    axes = figure.subplots(1, 2, sharey=True)
    for ax, model in zip(axes, MODELS, strict=False):
        for V, colour in zip(found["holding"].values, (style.CELL, style.REDUCED), strict=True):
            current = found["clamp_current"].sel(model=model, holding=V)
            slow = current.sel(time=slice(*SLOW_WINDOWS[model]))
            ax.plot(slow["time"], slow, color=style.ACCENT, lw=5, alpha=0.45, label="Slow response")
            label = f"From {V:g} mV".replace("-", "−")
            ax.plot(current["time"], current, color=colour, label=label)
        ax.set(xlabel="Time after the step (ms)", ylabel=style.IONIC)
        ax.set_title(f"{model.capitalize()} model")
        ax.label_outer()
    style.letter(axes)
    style.legend_below(figure, axes)
    return figure


def _steady_trace(
    ax: Axes, neuron: ReducedNeuron, current: float, before: float, after: float
) -> None:
    """Draw the cell's steady firing around the spike that follows its longest interval."""
    firing = steady_firing(neuron.cell, current)
    period = float(firing.intervals.sum())
    run = integrate(
        neuron.cell,
        current,
        2.5 * period + before + after,
        initial=firing.state,
        record_interval=0.02,
        voltage_only=True,
    )
    late = run.spike_time[run.spike_time > before][: len(firing.intervals) + 1]
    time = run.time - late[1 + np.argmax(np.diff(late))] + before
    shown = (time >= 0) & (time <= before + after)
    ax.plot(time[shown], run.states[shown, 0], color=style.CELL, linewidth=0.8)
    ax.set(xlabel=style.TIME, ylabel=style.VOLTAGE)
    ax.set_title(rf"Biophysical model, $I_\mathrm{{app}} = {current:g}$ µA/cm²")


def _fast_portrait(
    ax: Axes, neuron: ReducedNeuron, current: float, V_us: float, bottom: float
) -> None:
    fast = neuron.fast_subsystem(V_us)
    start = reset_state(fast)
    panels.portrait(ax, fast, current, ((-87, start[0] + 2), (bottom, start[1] + 4)))
    panels.trajectory(ax, fast, current, start)
    ax.set_title(f"$V_{{us}} = {V_us:.1f}$ mV")


def fig11_spiking(study: Study) -> Figure:
    """Tonic spiking, and its portrait without a stable rest."""
    case = study["bursting"]
    found = case.read("bursting")
    current = float(found["current"][0])
    figure = style.page(2.9)
    left, right = figure.subplots(1, 2)
    _steady_trace(left, case.neuron, current, 20.0, 200.0)
    _fast_portrait(right, case.neuron, current, float(found["V_us_tonic"]), -85)
    style.letter((left, right))
    style.legend_below(figure, (right,), columns=5)
    return figure


def fig12_burst(study: Study) -> Figure:
    """A burst, and the fast subsystem before, during and after it."""
    case = study["bursting"]
    found, neuron = case.read("bursting"), case.neuron
    current, (low, high) = float(found["current"][1]), found["V_us_burst"].values
    begins = np.nan_to_num(float(found["V_us_rest"]), nan=low)
    ends = np.nan_to_num(float(found["V_us_cycle"]), nan=high)
    figure = style.page(4.7)
    axes = figure.subplot_mosaic("TTT;ABC", height_ratios=(1, 1.4))
    _steady_trace(axes["T"], neuron, current, 120.0, 140.0)
    phases = (
        ("A", begins - 0.7, "Rest is lost"),
        ("B", (begins + ends) / 2, "Bistable"),
        ("C", ends + 0.5, "Spiking is lost"),
    )
    for key, V_us, phase in phases:
        _fast_portrait(axes[key], neuron, current, V_us, -88)
        axes[key].set_title(f"{phase}\n{axes[key].get_title()}")
    panels.trajectory(
        axes["A"], neuron.fast_subsystem(phases[0][1]), current, (-80.0, -80.0), 2000.0, reset=False
    )
    style.letter(axes.values())
    style.legend_below(figure, axes.values())
    return figure


def fig13_hyperpolarisation(study: Study) -> Figure:
    """Both models before and after a hyperpolarising step."""
    case = study["bursting"]
    run = case.read("simulation")
    figure = style.page(3.6)
    axes = figure.subplots(3, sharex=True, height_ratios=(3, 3, 1))
    for ax, model in zip(axes[:2], MODELS, strict=False):
        panels.trace(ax, run, model, case.neuron.structure.V_max)
        ax.set_title(f"{model.capitalize()} model")
    panels.applied(axes[2], run)
    axes[2].margins(y=0.15)
    style.letter(axes[:2])
    return figure
