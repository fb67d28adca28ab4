"""Figures 7 to 9 and 14, on excitability types, and the overview of any case."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bio2if.analysis.cycles import reset_state
from bio2if.analysis.excitability import excitability
from bio2if.analysis.mqif import mqif_types
from bio2if.plots import panels, style
from bio2if.study.paper.results import MODELS, CaseResults, Study


def fig07_transcritical(study: Study) -> Figure:
    """Nullclines round the transcritical singularity, and the hybrid cycle past it."""
    case = study["type_I"]
    neuron, point = case.neuron, case.read("mqif")
    V0, Vs0, critical = (float(point[name]) for name in ("V0", "Vs0", "I0"))
    figure = style.page(3.3)
    wide, close = figure.subplots(1, 2)
    currents, window = critical + np.array([-2.0, 0.0, 2.0]), ((-78, -34), (-78, -20))
    for current, colour in zip(currents, style.BLUES, strict=True):
        label = rf"$I_\mathrm{{app}}$ = {current:.2f} µA/cm²"
        panels.portrait(wide, neuron, current, window, colour, label, points=False)
    wide.plot(V0, Vs0, "D", color=style.ACCENT, label="Transcritical point", zorder=5)
    start = reset_state(neuron)
    near = (-72, start[0] + 2), (-56, start[1] + 2)
    panels.portrait(close, neuron, currents[-1], near, style.BLUES[-1], label)
    panels.trajectory(close, neuron, currents[-1], start)
    style.letter((wide, close))
    style.legend_below(figure, (wide, close))
    return figure


def fig08_excitability_types(study: Study) -> Figure:
    """f-I curves and portraits at three values of g_A."""
    figure = style.page(5.2)
    axes = figure.subplots(2, 3)
    for (curves, plane), role in zip(axes.T, ("type_II", "type_I", "type_II_star"), strict=True):
        case = study[role]
        neuron, own = case.neuron, case.firing.sel(model="reduced")
        panels.fi_curves(curves, case.firing)
        conductance = neuron.cell.parameters.get("g_A")
        setting = case.folder.name if conductance is None else f"$g_A$ = {conductance:g} mS/cm²"
        curves.set_title(f"{setting}: Type {own['type'].item()}")
        current, V = float(own["onset_current"]) + 0.5, float(own["onset_voltage"])
        start = reset_state(neuron)
        panels.portrait(plane, neuron, current, ((-75, start[0] + 2), (V - 12, start[1] + 3)))
        panels.trajectory(plane, neuron, current, start)
        if own["bifurcation"].item() == "fold":  # the way from the lost rest to the first spike
            panels.trajectory(plane, neuron, current, (V, V), duration=1500.0, reset=False)
        plane.set_title(rf"$I_\mathrm{{app}}$ = {current:.1f} µA/cm²")
    style.letter(axes.flat)
    style.legend_below(figure, axes.flat, columns=5)
    return figure


def case_figure(case: CaseResults) -> Figure:
    """Draw a case's three models under its current, beside their f-I curves."""
    run = case.read("simulation")
    figure = style.page(4.0)
    axes = figure.subplot_mosaic("AF;BF;CF;IF", width_ratios=(1.5, 1), height_ratios=(2, 2, 2, 1))
    for key, model in zip("ABC", MODELS, strict=True):
        panels.trace(axes[key], run, model, case.neuron.structure.V_max)
        axes[key].set_xticklabels([])
    panels.applied(axes["I"], run)
    panels.fi_curves(axes["F"], case.firing)
    style.letter((axes["A"], axes["F"]))
    style.legend_below(figure, axes.values())
    return figure


def fig09_three_timescales(study: Study) -> Figure:
    """The ramp and the f-I curves with three timescales."""
    return case_figure(study["three_timescales"])


def fig14_mqif_types(_study: Study) -> Figure:
    """MQIF portraits just before and after rest is lost, in the three regimes."""
    figure = style.page(3.0)
    axes = figure.subplots(1, 3, sharey=True)
    for ax, (shift, neuron) in zip(axes, mqif_types().items(), strict=True):
        found, window = excitability(neuron), ((-47.0, -34.0), (-47.0, -32.0))
        before, after = found.first_current - 0.6, found.first_current + 0.6
        panels.portrait(ax, neuron, before, window, style.BLUES[0], "$V$-nullcline before")
        panels.portrait(
            ax, neuron, after, window, style.BLUES[2], "$V$-nullcline after", points=False
        )
        panels.trajectory(ax, neuron, after, reset_state(neuron))
        relation = "<" if shift < 0 else ">" if shift > 0 else "="
        ax.set_title(f"$V_s^0 {relation} V^0$: Type {found.type}")
        ax.label_outer()
    style.letter(axes)
    style.legend_below(figure, axes)
    return figure


def ramp_figure(
    table: pd.DataFrame, published: pd.DataFrame, titles: Mapping[str, str] | None = None
) -> Figure:
    """Draw each fitted parameter against the ramp that it was fitted on, a row a case."""
    labels = {
        "C": "$C$ (µF/cm²)",
        "tau_f": r"$\tau_f$ (ms)",
        "tau_s": r"$\tau_s$ (ms)",
        "V_s_reset": "$V_{s,r}$ (mV)",
    }
    cases = list(dict.fromkeys(table["case"]))
    figure = style.page(0.4 + 1.6 * len(cases))
    if not cases:
        figure.text(0.5, 0.5, "No case has other_ramps.", ha="center", va="center")
        return figure
    axes = figure.subplots(len(cases), len(labels), squeeze=False, sharey="row")
    for row, name in zip(axes, cases, strict=True):
        own = table[table["case"] == name]
        ramps = [
            f"{start:g} to {stop:g}" for start, stop in zip(own["start"], own["stop"], strict=True)
        ]
        for ax, (key, label) in zip(row, labels.items(), strict=True):
            ax.plot(own[key], ramps, "o", color=style.REDUCED, label="Fitted")
            for value in published.loc[published["case"] == name, key]:
                ax.axvline(value, color=style.DARK, linestyle="--", linewidth=0.8, label="Table 1")
            ax.set_xlabel(label)
            ax.margins(0.15)
        row[0].set_ylabel("Ramp (µA/cm²)")
        row[0].set_title(style.typeset((titles or {}).get(name, name)), loc="left")
    style.legend_below(figure, axes.flat)
    return figure
