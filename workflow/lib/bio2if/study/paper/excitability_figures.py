"""The paper's Figures 7 to 9 and 14: the types of excitability."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bio2if.analysis.cycles import reset_state
from bio2if.analysis.excitability import excitability
from bio2if.analysis.mqif import mqif_types
from bio2if.plots import panels, style
from bio2if.study.paper.catalogue import MODELS
from bio2if.study.paper.results import CaseResults, Study

# A window is the range of V, then that of V_s, in mV.
_TRANSCRITICAL_WINDOW = ((-78, -34), (-78, -20))
_MQIF_WINDOW = ((-47.0, -34.0), (-47.0, -32.0))

_AROUND_TRANSCRITICAL = np.array([-2.0, 0.0, 2.0])  # µA/cm², for the nullclines of Figure 7
_ABOVE_ONSET = 0.5  # µA/cm², for the portraits of Figure 8
_AROUND_MQIF_ONSET = 0.6  # µA/cm² each way, for the nullclines of Figure 14


def fig07_transcritical(study: Study) -> Figure:
    """Draw nullclines around the transcritical singularity, and the limit cycle past it."""
    case = study["type_I"]
    neuron = case.neuron
    singularity = case.read("mqif")
    currents = float(singularity["I0"]) + _AROUND_TRANSCRITICAL
    labels = [rf"$I_\mathrm{{app}}$ = {current:.2f} µA/cm²" for current in currents]
    figure = style.page(3.3)
    nullcline_ax, cycle_ax = figure.subplots(1, 2)

    for current, colour, label in zip(currents, style.BLUES, labels, strict=True):
        panels.draw_portrait(
            nullcline_ax, neuron, current, _TRANSCRITICAL_WINDOW, colour, label, points=False
        )
    V0 = float(singularity["V0"])
    Vs0 = float(singularity["Vs0"])
    nullcline_ax.plot(V0, Vs0, "D", color=style.ACCENT, label="Transcritical point", zorder=5)

    reset = reset_state(neuron)
    window = ((-72, reset[0] + 2), (-56, reset[1] + 2))
    panels.draw_portrait(cycle_ax, neuron, currents[-1], window, style.BLUES[-1], labels[-1])
    panels.draw_run_to_spike(cycle_ax, neuron, currents[-1], reset)
    style.letter_panels((nullcline_ax, cycle_ax))
    style.add_legend_below(figure, (nullcline_ax, cycle_ax))
    return figure


def fig08_excitability_types(study: Study) -> Figure:
    """Draw f-I curves and phase portraits at three values of g_A."""
    figure = style.page(5.2)
    axes = figure.subplots(2, 3)
    for column, role in enumerate(("type_II", "type_I", "type_II_star")):
        _draw_fi_curves(axes[0, column], study[role])
        _draw_portrait_above_onset(axes[1, column], study[role])
    style.letter_panels(axes.flat)
    style.add_legend_below(figure, axes.flat, columns=5)
    return figure


def _draw_fi_curves(ax: Axes, case: CaseResults) -> None:
    panels.draw_fi_curves(ax, case.firing)
    g_A = case.neuron.cell.parameters.get("g_A")
    setting = case.name if g_A is None else f"$g_A$ = {g_A:g} mS/cm²"
    neuron_type = case.firing["type"].sel(model="reduced").item()
    ax.set_title(f"{setting}: Type {neuron_type}")


def _draw_portrait_above_onset(ax: Axes, case: CaseResults) -> None:
    neuron = case.neuron
    firing = case.firing.sel(model="reduced")
    current = float(firing["onset_current"]) + _ABOVE_ONSET
    onset_V = float(firing["onset_voltage"])
    reset = reset_state(neuron)
    window = ((-75, reset[0] + 2), (onset_V - 12, reset[1] + 3))
    panels.draw_portrait(ax, neuron, current, window)
    panels.draw_run_to_spike(ax, neuron, current, reset)
    if firing["bifurcation"].item() == "fold":
        lost_rest = (onset_V, onset_V)
        panels.draw_run_to_spike(ax, neuron, current, lost_rest, duration=1500.0, reset=False)
    ax.set_title(rf"$I_\mathrm{{app}}$ = {current:.1f} µA/cm²")


def fig09_three_timescales(study: Study) -> Figure:
    """Draw the three `MODELS` under a ramp of current, beside their f-I curves."""
    case = study["three_timescales"]
    run = case.read("simulation")
    figure = style.page(4.0)
    layout: list[Any] = [[panel, "rates"] for panel in (*MODELS, "current")]
    axes = figure.subplot_mosaic(layout, width_ratios=(1.5, 1), height_ratios=(2, 2, 2, 1))
    for model in MODELS:
        panels.draw_trace(axes[model], run, model, case.neuron.structure.V_max)
        axes[model].set_xticklabels([])
    panels.draw_applied_current(axes["current"], run)
    panels.draw_fi_curves(axes["rates"], case.firing)
    style.letter_panels((axes["biophysical"], axes["rates"]))
    style.add_legend_below(figure, axes.values())
    return figure


def fig14_mqif_types(_study: Study) -> Figure:
    """Draw MQIF portraits just before and after rest is lost, with V_s⁰ below, at and above V⁰."""
    figure = style.page(3.0)
    axes = figure.subplots(1, 3, sharey=True)
    for ax, (shift, neuron) in zip(axes, mqif_types().items(), strict=True):
        firing = excitability(neuron)
        before = firing.first_current - _AROUND_MQIF_ONSET
        after = firing.first_current + _AROUND_MQIF_ONSET
        panels.draw_portrait(
            ax, neuron, before, _MQIF_WINDOW, style.BLUES[0], "$V$-nullcline before"
        )
        panels.draw_portrait(
            ax, neuron, after, _MQIF_WINDOW, style.BLUES[2], "$V$-nullcline after", points=False
        )
        panels.draw_run_to_spike(ax, neuron, after, reset_state(neuron))
        relation = {-1: "<", 0: "=", 1: ">"}[int(np.sign(shift))]
        ax.set_title(f"$V_s^0 {relation} V^0$: Type {firing.type}")
        ax.label_outer()
    style.letter_panels(axes)
    style.add_legend_below(figure, axes)
    return figure
