"""The paper's analyses of any cell on one page: `bio2if analyse`."""

import textwrap
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import cast

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bio2if import units
from bio2if.analysis.bifurcations import bifurcations, onset, resting_state
from bio2if.analysis.conductances import timescale_curves
from bio2if.analysis.cycles import reset_state
from bio2if.analysis.diagrams import Entries, diagram_entries
from bio2if.analysis.doubts import OK, status
from bio2if.analysis.excitability import Excitability, excitability, fi_curves
from bio2if.analysis.first_firing import NeverSpikes
from bio2if.analysis.mqif import local_mqif, singularity_entries, transcritical_point
from bio2if.analysis.portraits import nullclines
from bio2if.cells.cell import Cell
from bio2if.errors import Bio2ifError
from bio2if.files.outputs import labelled
from bio2if.files.ownership import ANALYSIS
from bio2if.methods.paper import residual_current
from bio2if.methods.paper.choice import portrait_fit
from bio2if.plots import panels, style
from bio2if.reduction.base import Neuron
from bio2if.reduction.dynamics import dynamics
from bio2if.reduction.neuron import ReducedNeuron
from bio2if.runtime.progress import Reporter
from bio2if.runtime.threads import available_threads, stoppable_pool
from bio2if.simulation.integrate import integrate
from bio2if.simulation.system import Model, resets, steady_current
from bio2if.targets.cell import CellTarget, survey_cell
from bio2if.targets.spike_threshold import survey_counting_all_spikes
from bio2if.units import Array

_CURRENTS = 41  # of the f-I curves
_SPIKES_SHOWN = 8
_BELOW_ONSET = 3.0  # mV at which the portrait's neuron rests
_MOST_PARAMETERS = 24  # in the title


@dataclass(frozen=True)
class _Subject:
    """A cell, its survey if it spikes, any neuron of the user's, and the paper's closed form.

    A neuron that has no cell takes the cell's place.
    """

    cell: Model
    found: CellTarget | None
    neuron: Neuron | None
    closed_form: Neuron | str  # or why there is none
    doubts: str = OK  # about its fit

    def surveyed(self) -> CellTarget:
        if self.found is None:
            raise NeverSpikes("the cell does not spike")
        return self.found

    def plane(self) -> tuple[Neuron, float]:
        """Return the closed form, and the voltage at which slower variables are held."""
        if isinstance(self.closed_form, str):
            raise Bio2ifError(self.closed_form)
        point = onset(self.closed_form)
        if point is None or point.kind == "threshold":
            return self.closed_form, self.closed_form.structure.V_max - 15
        return self.closed_form, point.V

    @property
    def models(self) -> list[tuple[Model, str, str]]:
        """The models to compare, each with its colour and label."""
        first = self.cell, style.CELL, "Neuron" if resets(self.cell) else "Cell"
        return [first, (self.neuron, style.REDUCED, "Reduced")] if self.neuron else [first]

    @cached_property
    def kinds(self) -> list[tuple[Model, Excitability | None]]:
        """Each of `models`, with how it fires if it does so steadily."""
        own = self.found.excitability if self.found else None
        kinds: list[tuple[Model, Excitability | None]] = [(self.cell, own)]
        if self.neuron is not None:
            kinds.append((self.neuron, None))
            with suppress(NeverSpikes):
                kinds[1] = (self.neuron, excitability(self.neuron, own.span if own else None))
        return [(model, one if one and one.firing.fires else None) for model, one in kinds]

    @cached_property
    def rest(self) -> tuple[float, float]:
        """The voltage and the current of the equilibrium that the portrait shows."""
        whole, holding = self.plane()
        return holding - _BELOW_ONSET, float(steady_current(whole, holding - _BELOW_ONSET))

    @cached_property
    def currents(self) -> Array:
        """The currents of the f-I curves, or without firing those around the bifurcations."""
        if self.found is None or (own := self.kinds[0][1]) is None:
            rest = resting_state(self.cell)
            marks = [one.V for one in bifurcations(self.cell)]
            marks += [rest.V if rest else self.cell.initial_voltage]
            levels = steady_current(self.cell, np.linspace(min(marks) - 15, max(marks) + 15, 50))
            return np.linspace(levels.min(), levels.max(), _CURRENTS)
        low, span = min(own.lowest_current, own.first_current), self.found.operating_range.span
        near = own.first_current + span * np.array([-1e-3, 1e-3, 4e-3, 0.01])
        return np.union1d(
            np.linspace(low - 0.1 * span, self.found.operating_range.start + span, _CURRENTS), near
        )

    @cached_property
    def numbers(self) -> xr.Dataset:
        """What the panels show of each model along `side`, and of the closed form."""
        low, high = self.currents[[0, -1]]
        if not isinstance(self.closed_form, str):
            low = min(low, self.rest[1] - 0.03 * (high - low))
        entries = diagram_entries(self.kinds, low, high) | self._firing()
        doubts, described = [self.doubts], {"model": self.cell.name, **self.cell.parameters}
        if isinstance(self.closed_form, str):
            return labelled(entries, **described).assign_attrs(status=self.closed_form)
        point, outcome, holding = singularity_entries(self.closed_form)
        entries |= {name: ((), *entry) for name, entry in point.items()}
        s = self.closed_form.structure
        V = np.linspace(holding - 25, min(holding + 8, s.V_max), 121)
        curves = timescale_curves(self.closed_form, V, holding)[["conductance"]]
        numbers = labelled(entries, **self.closed_form.describe()).merge(curves)
        return numbers.assign_attrs(status=status([*doubts, outcome]), V_us=holding)

    def _firing(self) -> Entries:
        kinds = [one for _, one in self.kinds]
        none = np.full((2, len(self.currents)), np.nan)
        curves = [fi_curves(m, self.currents, one) if one else none for m, one in self.kinds]
        types = [one.type if one else "none" for one in kinds]
        types[0] = self.found.excitability.type if self.found else "none"
        first = [one.first_current if one else np.nan for one in kinds]
        lowest = [one.lowest_current if one else np.nan for one in kinds]
        return {
            "current": ("current", self.currents, units.CURRENT),
            "rate_up": (("side", "current"), [up for up, _ in curves], units.RATE),
            "rate_down": (("side", "current"), [down for _, down in curves], units.RATE),
            "type": ("side", types, units.NONE),
            "onset_current": ("side", first, units.CURRENT),
            "lowest_current": ("side", lowest, units.CURRENT),
        }


def _closed_form(
    cell: Cell | None, found: CellTarget | None, neuron: Neuron | None
) -> tuple[Neuron, str]:
    """Return the paper's fit and its status; for a cell without steady firing, the fit's start."""
    if neuron and neuron.has_planes:
        return neuron, OK
    if cell is None:
        raise Bio2ifError("the neuron has no cell to fit it to")
    V_max, doubt = cell.voltage_shift - 40.0, "the cell does not spike"
    if found is not None:
        try:
            with stoppable_pool(min(available_threads(), 4)) as pool:
                chosen = portrait_fit(found, each=pool.map)
            return chosen.neuron(cell), status(chosen.doubts)
        except Bio2ifError as error:
            V_max, doubt = residual_current.automatic_V_max(found), str(error)
    start, _ = residual_current.initial_structure(cell, 3 if found and found.is_slow else 2, V_max)
    return ReducedNeuron(start, cell), f"the closed form is not fitted: {doubt}"


def _trace(ax: Axes, subject: _Subject) -> str:
    found = subject.surveyed()
    phasic = found.excitability.type == "III"
    current = (
        1.5 * found.excitability.first_current
        if phasic
        else found.operating_range.start + 0.1 * found.operating_range.span
    )
    if bursts := found.excitability.firing.pattern == "bursting":
        current = found.operating_range.start + 0.02 * found.operating_range.span
    spikes = integrate(subject.cell, current, 2000.0).spike_time
    duration = 2000.0 if bursts else 1.05 * spikes[:_SPIKES_SHOWN].max(initial=50.0)
    for model, colour, label in subject.models:
        run = integrate(model, current, duration, record_interval=0.025, voltage_only=True)
        ax.plot(run.time, run.states[:, 0], color=colour, linewidth=0.7, label=label)
        if resets(model):
            top = ax.get_ylim()[1]
            ax.vlines(run.spike_time, model.spike_threshold, top, colour, linewidth=0.5)
    ax.set(xlabel=style.TIME, ylabel=style.VOLTAGE)
    return f"A step to {current:.3g} µA/cm²"


def _rates(ax: Axes, subject: _Subject) -> str:
    found = subject.surveyed()
    own = found.excitability
    if own.type == "III":
        raise NeverSpikes("the cell is phasic (Type III): no constant current keeps it firing")
    for k, (_, colour, label) in enumerate(subject.models):
        if (kind := subject.kinds[k][1]) is None:
            continue
        up, down = (subject.numbers[name][k] for name in ("rate_up", "rate_down"))
        ax.plot(subject.currents, up, color=colour, label=label, linewidth=1.0 if k else 1.8)
        if kind.bistable_width:
            ax.plot(subject.currents, down, ":", color=colour, label=f"{label}, falling current")
    ax.set(xlabel=style.APPLIED, ylabel=style.RATE)
    return f"f-I curve: Type {own.type}"


def _equilibria(ax: Axes, subject: _Subject) -> str:
    panels.diagram(ax, subject.numbers)
    if not isinstance(subject.closed_form, str):
        V, current = subject.rest
        ax.plot(current, V, "s", color=style.ACCENT, label="Rest in D", zorder=6)
    first = onset(subject.cell)
    return f"Rest ends at {first.current:.4g} µA/cm²" if first else "Rest is always stable"


def _portrait(ax: Axes, subject: _Subject) -> str:
    (whole, holding), (V, current) = subject.plane(), subject.rest
    top = whole.structure.V_max
    ceiling = min(max(whole.structure.V_s_reset, top), top + 25) + 5
    title = panels.plane(ax, whole, current, V, ((holding - 25, top), (holding - 25, ceiling)))
    if subject.kinds[0][1] is not None:
        neuron = whole.fast_subsystem(V)
        panels.trajectory(ax, neuron, current, reset_state(neuron))
    return f"Phase portrait at {title}"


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
    frozen = f"\n$V_{{us}}$ frozen at {holding:.1f} mV" * (whole.structure.timescales > 2)
    return f"MQIF: $V^0$ = {point.V0:.1f}, $V_s^0$ = {point.Vs0:.1f} mV{frozen}"


def _conductances(ax: Axes, subject: _Subject) -> str:
    subject.plane()
    V, curves = subject.numbers["V"], subject.numbers["conductance"]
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


def _title(cell: Model) -> str:
    values = [f"{name}\0=\0{value:g}" for name, value in cell.parameters.items()]
    values[_MOST_PARAMETERS:] = ["..."] * (len(values) > _MOST_PARAMETERS)
    lines = textwrap.fill(", ".join(values), 130).replace("\0", " ")
    return f"{style.literal(f'Analysis of {cell.name}')}\n{style.typeset(lines)}".strip()


def analysis(model: Model, progress: Reporter | None = None) -> tuple[Figure, xr.Dataset]:
    """Return the figure of `analyse`, and the numbers that it shows."""
    model = cast(Neuron, model).with_noise(False) if resets(model) else model
    cell, neuron = dynamics(model).source, cast(Neuron, model) if resets(model) else None
    report = progress or (lambda _stage, _done: None)
    report("Surveying the cell", 0.0)
    found = None
    with suppress(NeverSpikes):
        found = survey_counting_all_spikes(cell) if cell else survey_cell(cast(Cell, model))
        cell = cell and found.cell
    shown = partial(_Subject, cell or model, found, neuron if cell else None)
    report("Fitting the closed form", 0.2)
    try:
        subject = shown(*_closed_form(cell, found, neuron))
    except Bio2ifError as error:
        subject = shown(f"no closed form: {error}")
    figure = style.page(6.8, 8.6)
    figure.suptitle(_title(subject.cell))
    axes = figure.subplots(2, 3).ravel()
    for k, (ax, (name, draw)) in enumerate(zip(axes, _PANELS.items(), strict=True)):
        report(name, 0.6 + 0.06 * k)
        try:
            ax.set_title(draw(ax, subject))
        except Bio2ifError as error:
            style.reason(ax, str(error))
            ax.set_title(name)
            continue
        handles, labels = ax.get_legend_handles_labels()
        if len(entries := dict(zip(labels, handles, strict=True))) > 1:
            below = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.2), "ncols": 2}
            ax.legend(entries.values(), entries.keys(), **below)
    style.letter(axes)
    report("Done", 1.0)
    return figure, subject.numbers.assign_attrs(format=ANALYSIS)
