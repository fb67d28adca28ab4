"""The paper's analyses of any cell on one page: `bio2if analyse`.

Each `_draw_` function fills one panel and returns its title. If its analysis does not apply, it
raises a `Bio2ifError`, whose message then takes the panel's place.
"""

import textwrap
from collections.abc import Callable

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bio2if.analysis.bifurcations import onset
from bio2if.analysis.cycles import reset_state
from bio2if.analysis.first_firing import NeverSpikes
from bio2if.analysis.mqif import local_mqif, transcritical_point
from bio2if.analysis.portraits import nullclines
from bio2if.errors import Bio2ifError
from bio2if.files.ownership import ANALYSIS_FORMAT
from bio2if.plots import panels, style
from bio2if.plots.overview_data import OverviewData, prepare_overview
from bio2if.runtime.progress import Reporter
from bio2if.simulation.integrate import integrate
from bio2if.simulation.system import Model, resets

_LONGEST_TRACE = 2000.0  # ms, which a burster gets; others end after `_SPIKES_SHOWN`
_SPIKES_SHOWN = 8
_PORTRAIT_DEPTH = 25.0  # mV below the onset that a phase portrait shows
_MOST_PARAMETERS = 24  # in the title
_TITLE_WIDTH = 130  # characters


def analyse(model: Model, progress: Reporter | None = None) -> Figure:
    """Draw a cell's firing, f-I curve, bifurcations, phase portrait, MQIF and input conductances.

    A reduced neuron is drawn beside its cell. The last three panels are those of the paper's closed
    form, which is fitted here unless the neuron is one. A panel that does not apply says why.

    Parameters
    ----------
    model
        A cell or a reduced neuron.
    progress
        A function that receives the name of each stage and the fraction done. By default nothing is
        shown.

    Returns
    -------
    matplotlib.figure.Figure
        Six panels. Its `savefig` writes them to a file.

    Examples
    --------
    >>> import bio2if
    >>> cell = bio2if.load("connor_stevens")
    >>> neuron = bio2if.identify(cell, tau=(0.022, 6.7), C=0.58, V_max=-40, V_s_reset=-25)
    >>> analyse(neuron).axes[1].get_title()
    'f-I curve: Type I'
    """
    return analysis(model, progress)[0]


def analysis(model: Model, progress: Reporter | None = None) -> tuple[Figure, xr.Dataset]:
    """Return the figure of `analyse`, and the numbers that it shows."""
    report = progress or (lambda _stage, _done: None)
    data = prepare_overview(model, report)
    figure = style.page(height=6.8, width=8.6)
    figure.suptitle(_page_title(data.original))
    axes = figure.subplots(2, 3).ravel()
    for index, (name, draw) in enumerate(_PANELS.items()):
        report(name, 0.6 + 0.06 * index)
        ax = axes[index]
        try:
            ax.set_title(draw(ax, data))
        except Bio2ifError as error:
            style.explain_empty_panel(ax, str(error))
            ax.set_title(name)
        else:
            _add_legend_below(ax)
    style.letter_panels(axes)
    report("Done", 1.0)
    return figure, data.numbers.assign_attrs(format=ANALYSIS_FORMAT)


def _page_title(model: Model) -> str:
    # A line must not break inside "name = value", so until it is wrapped that has \0 for a space.
    values = [f"{name}\0=\0{value:g}" for name, value in model.parameters.items()]
    if len(values) > _MOST_PARAMETERS:
        values = [*values[:_MOST_PARAMETERS], "..."]
    lines = textwrap.fill(", ".join(values), _TITLE_WIDTH).replace("\0", " ")
    heading = style.escape_math(f"Analysis of {model.name}")
    return f"{heading}\n{style.typeset(lines)}".strip()


def _add_legend_below(ax: Axes) -> None:
    handles, labels = ax.get_legend_handles_labels()
    entries = dict(zip(labels, handles, strict=True))  # each label once
    if len(entries) > 1:
        ax.legend(
            entries.values(),
            entries.keys(),
            loc="upper center",
            bbox_to_anchor=(0.5, -0.2),
            ncols=2,
        )


def _colour_and_label(data: OverviewData, side: int) -> tuple[str, str]:
    """Return how the original (side 0) or the reduced neuron (side 1) is drawn."""
    if side == 1:
        return style.REDUCED, "Reduced"
    return style.CELL, "Neuron" if resets(data.original) else "Cell"


def _draw_firing(ax: Axes, data: OverviewData) -> str:
    survey = data.require_survey()
    start = survey.operating_range.start
    span = survey.operating_range.span
    is_bursting = survey.excitability.firing.pattern == "bursting"
    if is_bursting:  # stronger currents may turn bursts into tonic firing
        current = start + 0.02 * span
    elif survey.excitability.type == "III":
        current = 1.5 * survey.excitability.first_current
    else:
        current = start + 0.1 * span

    duration = _LONGEST_TRACE
    if not is_bursting:
        spikes = integrate(data.original, current, _LONGEST_TRACE).spike_time
        duration = 1.05 * spikes[:_SPIKES_SHOWN].max(initial=50.0)
    for side, model in enumerate(data.models):
        colour, label = _colour_and_label(data, side)
        run = integrate(model, current, duration, record_interval=0.025, voltage_only=True)
        ax.plot(run.time, run.states[:, 0], color=colour, linewidth=0.7, label=label)
        if resets(model):  # its V does not show the spikes
            _, top = ax.get_ylim()
            ax.vlines(run.spike_time, model.spike_threshold, top, colour, linewidth=0.5)
    ax.set(xlabel=style.TIME, ylabel=style.VOLTAGE)
    return f"A step to {current:.3g} µA/cm²"


def _draw_fi_curves(ax: Axes, data: OverviewData) -> str:
    excitability_type = data.require_survey().excitability.type
    if excitability_type == "III":
        raise NeverSpikes("the cell is phasic (Type III): no constant current keeps it firing")
    for side, firing in enumerate(data.steady_firing):
        if firing is None:
            continue
        colour, label = _colour_and_label(data, side)
        rising = data.numbers["rate_up"][side]
        ax.plot(data.currents, rising, color=colour, label=label, linewidth=1.0 if side else 1.8)
        if firing.bistable_width:
            falling = data.numbers["rate_down"][side]
            ax.plot(data.currents, falling, ":", color=colour, label=f"{label}, falling current")
    ax.set(xlabel=style.APPLIED, ylabel=style.RATE)
    return f"f-I curve: Type {excitability_type}"


def _draw_bifurcations(ax: Axes, data: OverviewData) -> str:
    panels.draw_bifurcation_diagram(ax, data.numbers)
    if data.closed_form is not None:
        rest = data.portrait_current, data.portrait_voltage
        ax.plot(*rest, "s", color=style.ACCENT, label="Rest in D", zorder=6)
    bifurcation = onset(data.original)
    if bifurcation is None:
        return "Rest is always stable"
    return f"Rest ends at {bifurcation.current:.4g} µA/cm²"


def _draw_phase_portrait(ax: Axes, data: OverviewData) -> str:
    neuron = data.require_closed_form()
    V_max = neuron.structure.V_max
    lowest = data.onset_voltage - _PORTRAIT_DEPTH
    # The reset is shown too, unless it lies far above V_max.
    highest_V_s = min(max(neuron.structure.V_s_reset, V_max), V_max + 25) + 5
    window = (lowest, V_max), (lowest, highest_V_s)
    title = panels.draw_frozen_portrait(
        ax, neuron, data.portrait_current, data.portrait_voltage, window
    )
    if data.steady_firing[0] is not None:
        subsystem = neuron.fast_subsystem(data.portrait_voltage)
        panels.draw_run_to_spike(ax, subsystem, data.portrait_current, reset_state(subsystem))
    return f"Phase portrait at {title}"


def _draw_mqif(ax: Axes, data: OverviewData) -> str:
    neuron = data.require_closed_form()
    subsystem = neuron.fast_subsystem(data.onset_voltage)
    point = transcritical_point(subsystem)
    V_range = (point.V0 - 8, point.V0 + 8)
    V_s_range = (point.Vs0 - 12, point.Vs0 + 12)
    for model, dashes, colour, label in (
        (subsystem, "-", style.BLUES[1], "$V$-nullcline"),
        (local_mqif(subsystem, point), "--", style.REDUCED_LIGHT, "MQIF nullcline"),
    ):
        for index, line in enumerate(nullclines(model, point.current, V_range, V_s_range)):
            ax.plot(*line.T, dashes, color=colour, label=label if index == 0 else None)
    ax.plot(point.V0, point.Vs0, "*", color=style.DARK, markersize=7, label="Transcritical point")
    ax.set(xlim=V_range, ylim=V_s_range, xlabel=style.VOLTAGE, ylabel=style.SLOW)
    title = f"MQIF: $V^0$ = {point.V0:.1f}, $V_s^0$ = {point.Vs0:.1f} mV"
    if neuron.structure.timescales > 2:
        title += f"\n$V_{{us}}$ frozen at {data.onset_voltage:.1f} mV"
    return title


def _draw_input_conductances(ax: Axes, data: OverviewData) -> str:
    data.require_closed_form()
    colours = style.CYCLE[2:]  # the first two stand for the cell and the neuron
    for curve, colour in zip(data.numbers["conductance"], colours, strict=False):
        ax.plot(
            data.numbers["V"], curve, color=colour, label=curve["timescale"].item().capitalize()
        )
    style.draw_zero_line(ax)
    ax.set(xlabel=style.VOLTAGE, ylabel="Conductance (mS/cm²)")
    return "Input conductances"


_PANELS: dict[str, Callable[[Axes, OverviewData], str]] = {
    "Firing": _draw_firing,
    "f-I curve": _draw_fi_curves,
    "Bifurcations": _draw_bifurcations,
    "Phase portrait": _draw_phase_portrait,
    "MQIF": _draw_mqif,
    "Input conductances": _draw_input_conductances,
}
