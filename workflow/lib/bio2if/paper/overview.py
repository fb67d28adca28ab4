"""The paper's analyses of any cell on one page: `bio2if analyse`."""

import textwrap
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bio2if.analysis.bifurcations import bifurcations, onset, resting_state
from bio2if.analysis.conductances import timescale_curves
from bio2if.analysis.cycles import reset_state
from bio2if.analysis.equilibria import eigenvalues, voltage_scan
from bio2if.analysis.excitability import NeverSpikes, excitability, fi_curves
from bio2if.analysis.mqif import local_mqif, transcritical_point
from bio2if.analysis.portraits import nullclines
from bio2if.cells.cell import Cell
from bio2if.errors import Bio2ifError, InputError
from bio2if.fitting.data.input_ranges import Survey, counting_threshold, survey
from bio2if.fitting.data.recording import record, spike_shape
from bio2if.fitting.paper_method import residual_current
from bio2if.fitting.refined.training import noisy_current
from bio2if.plots import panels, style
from bio2if.progress import Reporter
from bio2if.reduction.kinetic_neuron import KineticNeuron
from bio2if.reduction.neuron import ReducedNeuron
from bio2if.simulation.integrate import integrate
from bio2if.simulation.system import Model, steady_current

_CURRENTS = 41  # of the f-I curves
_SPIKES_SHOWN = 8


@dataclass(frozen=True)
class _Subject:
    """A cell, its survey if it spikes, any neuron of the user's, and the paper's closed form."""

    cell: Cell
    found: Survey | None
    neuron: ReducedNeuron | None
    closed_form: ReducedNeuron | str  # or why there is none

    def surveyed(self) -> Survey:
        if self.found is None:
            raise NeverSpikes("the cell does not spike")
        return self.found

    def plane(self) -> tuple[ReducedNeuron, float]:
        """Return the closed form, and the voltage at which slower variables are held."""
        if isinstance(self.closed_form, str):
            raise Bio2ifError(self.closed_form)
        point = onset(self.closed_form)
        below = point is not None and point.kind != "threshold"
        return (
            self.closed_form,
            point.V if point and below else self.closed_form.structure.V_max - 15,
        )

    @property
    def models(self) -> list[tuple[Model, str, str]]:
        """The models to compare, each with its colour and label."""
        shown: list[tuple[Model, str, str]] = [(self.cell, style.CELL, "Cell")]
        return shown + ([(self.neuron, style.REDUCED, "Reduced")] if self.neuron else [])


def _closed_form(cell: Cell, found: Survey | None, neuron: ReducedNeuron | None) -> ReducedNeuron:
    """Return the paper's fit; for a cell without steady firing, the start of that fit."""
    if neuron and not isinstance(neuron, KineticNeuron) and neuron.structure.clamp_tau is None:
        return neuron
    V_max = cell.voltage_shift - 40.0
    if found is not None:
        current = noisy_current(found, 0)
        V_max = spike_shape(cell, record(cell, current, current.end / 3), None, None, 1.0).V_max
    count = 3 if found and found.slow else 2
    if found is not None and found.excitability.type != "III":
        with suppress(Bio2ifError):
            residual = residual_current.automatic_residual(found, V_max)
            return residual_current.fitted_neuron(residual, count, "none")
    return ReducedNeuron(residual_current.initial_structure(cell, count, V_max, "none")[0], cell)


def _trace(ax: Axes, subject: _Subject) -> str:
    found = subject.surveyed()
    phasic = found.excitability.type == "III"
    current = 1.5 * found.excitability.first_current if phasic else found.first + 0.1 * found.span
    if bursts := found.excitability.firing.pattern == "bursting":
        current = found.first + 0.02 * found.span
    spikes = integrate(subject.cell, current, 2000.0).spike_time
    duration = 2000.0 if bursts else 1.05 * spikes[:_SPIKES_SHOWN].max(initial=50.0)
    for model, colour, label in subject.models:
        run = integrate(model, current, duration, record_interval=0.025, voltage_only=True)
        ax.plot(run.time, run.states[:, 0], color=colour, linewidth=0.7, label=label)
        if isinstance(model, ReducedNeuron):
            ax.vlines(
                run.spike_time, model.structure.V_max, ax.get_ylim()[1], colour, linewidth=0.5
            )
    ax.set(xlabel=style.TIME, ylabel=style.VOLTAGE)
    return f"A step to {current:.3g} µA/cm²"


def _rates(ax: Axes, subject: _Subject) -> str:
    found = subject.surveyed()
    own = found.excitability
    if own.type == "III":
        raise NeverSpikes("the cell is phasic (Type III): no constant current keeps it firing")
    low = min(own.lowest_current, own.first_current) - 0.1 * found.span
    near = own.first_current + found.span * np.array([-1e-3, 1e-3, 4e-3, 0.01])
    currents = np.union1d(np.linspace(low, found.first + found.span, _CURRENTS), near)
    for model, colour, label in subject.models:
        with suppress(NeverSpikes):
            kind = own if model is subject.cell else excitability(model, own.span)
            up, down = fi_curves(model, currents, kind)
            ax.plot(currents, up, color=colour, label=label, linewidth=1.8 if kind is own else 1.0)
            if kind.bistable_width:
                ax.plot(currents, down, ":", color=colour, label=f"{label}, falling current")
    ax.set(xlabel=style.APPLIED, ylabel=style.RATE)
    return f"f-I curve: Type {own.type}"


def _equilibria(ax: Axes, subject: _Subject) -> str:
    cell, points = subject.cell, bifurcations(subject.cell)
    V, rest = voltage_scan(cell), resting_state(cell)
    marks = [point.V for point in points] + [rest.V if rest else cell.initial_voltage]
    V = V[(V > min(marks) - 15) & (V < max(marks) + (3 if points else 25))]
    current, stable = steady_current(cell, V), eigenvalues(cell, V).real.max(axis=-1) < 0
    for shown, line, label in ((stable, "-", "Stable"), (~stable, "--", "Unstable")):
        if shown.any():
            ax.plot(np.where(shown, current, np.nan), V, line, color=style.CELL, label=label)
    for point in points:
        marker = "D" if point.kind == "fold" else "o"
        fill = "white" if point.name.startswith("sub") else style.ACCENT
        label = point.name[0].upper() + point.name[1:]
        ax.plot(point.current, point.V, marker, color=style.ACCENT, mfc=fill, label=label, ms=4.5)
    ax.set(xlabel=style.APPLIED, ylabel=style.VOLTAGE)
    ax.margins(x=0.05)
    first = onset(cell)
    return f"Rest ends at {first.current:.4g} µA/cm²" if first else "Rest is always stable"


def _portrait(ax: Axes, subject: _Subject) -> str:
    whole, holding = subject.plane()
    neuron, top = whole.fast_subsystem(holding), whole.structure.V_max
    current = float(steady_current(neuron, holding - 3.0))
    ceiling = min(max(whole.structure.V_s_reset, top), top + 25) + 5
    panels.portrait(ax, neuron, current, ((holding - 25, top), (holding - 25, ceiling)))
    if subject.found and subject.found.excitability.type != "III":
        panels.trajectory(ax, neuron, current, reset_state(neuron))
    return f"Phase portrait at {current:.3g} µA/cm²"


def _mqif(ax: Axes, subject: _Subject) -> str:
    whole, holding = subject.plane()
    neuron = whole.fast_subsystem(holding)
    point = transcritical_point(neuron)
    window = (point.V0 - 8, point.V0 + 8), (point.Vs0 - 12, point.Vs0 + 12)
    models = (neuron, "-", style.BLUES[1], "$V$-nullcline")
    local = (local_mqif(neuron, point), "--", style.REDUCED_LIGHT, "MQIF nullcline")
    for model, dashes, colour, label in (models, local):
        for k, line in enumerate(nullclines(model, point.current, *window)):
            ax.plot(*line.T, dashes, color=colour, label=None if k else label)
    ax.plot(point.V0, point.Vs0, "*", color=style.DARK, ms=7, label="Transcritical point")
    ax.set(xlim=window[0], ylim=window[1], xlabel=style.VOLTAGE, ylabel=style.SLOW)
    return f"MQIF: $V^0$ = {point.V0:.1f}, $V_s^0$ = {point.Vs0:.1f} mV"


def _conductances(ax: Axes, subject: _Subject) -> str:
    neuron, holding = subject.plane()
    V = np.linspace(holding - 25, min(holding + 8, neuron.structure.V_max), 121)
    curves = timescale_curves(neuron, V, holding)["conductance"]
    for curve, colour in zip(curves, style.CYCLE[2:], strict=False):
        ax.plot(V, curve, color=colour, label=curve["timescale"].item().capitalize())
    ax.axhline(0, color=style.GREY, linewidth=0.6)
    ax.set(xlabel=style.VOLTAGE, ylabel="Conductance (mS/cm²)")
    return "Input conductances"


_PANELS: dict[str, Callable[[Axes, _Subject], str]] = {
    "Firing": _trace,
    "f-I curve": _rates,
    "Bifurcations": _equilibria,
    "Phase portrait": _portrait,
    "MQIF": _mqif,
    "Input conductances": _conductances,
}


def analyse(model: Cell | ReducedNeuron, progress: Reporter | None = None) -> Figure:
    """Draw a cell's firing, f-I curve, bifurcations, phase portrait, MQIF and input conductances.

    A reduced neuron is drawn beside its cell. The last three panels are those of the paper's closed
    form, which is fitted here unless the neuron is one. A panel that does not apply says why.
    """
    if not isinstance(model, Cell | ReducedNeuron):
        raise InputError(f"analyse takes a cell or neuron from bio2if.load, not {model!r}")
    report = progress or (lambda _stage, _done: None)
    cell, neuron = (model, None) if isinstance(model, Cell) else (model.cell, model)
    report("Surveying the cell", 0.0)
    found = None
    with suppress(NeverSpikes):
        found = survey(cell)
        if (threshold := counting_threshold(found)) is not None:
            found = survey(cell := cell.model_copy(update={"spike_threshold": threshold}))
    report("Fitting the closed form", 0.2)
    try:
        subject = _Subject(cell, found, neuron, _closed_form(cell, found, neuron))
    except Bio2ifError as error:
        subject = _Subject(cell, found, neuron, f"no closed form: {error}")
    figure = style.page(6.4, 8.6)
    figure.suptitle(style.literal(f"Analysis of {cell.name}"))
    axes = figure.subplots(2, 3).ravel()
    for k, (ax, (name, draw)) in enumerate(zip(axes, _PANELS.items(), strict=True)):
        report(name, 0.6 + 0.06 * k)
        try:
            ax.set_title(draw(ax, subject))
        except Bio2ifError as error:
            reason = textwrap.fill(style.literal(f"{str(error)[0].upper()}{str(error)[1:]}."), 36)
            ax.text(0.5, 0.5, reason, ha="center", va="center", transform=ax.transAxes)
            ax.set(title=name, xticks=[], yticks=[])
            continue
        handles, labels = ax.get_legend_handles_labels()
        if len(entries := dict(zip(labels, handles, strict=True))) > 1:
            below = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.2), "ncols": 2}
            ax.legend(entries.values(), entries.keys(), **below)
    style.letter(axes)
    report("Done", 1.0)
    return figure
