"""What every export is written from: a neuron, its fast form and the inputs of the examples."""

import hashlib
import keyword
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from string import Template
from textwrap import wrap

import numpy as np

from bio2if.cells.cell import Cell
from bio2if.errors import InputError, finite, unknown
from bio2if.fast import statements
from bio2if.fast.fit import fast_form, warn_if_doubtful
from bio2if.fast.visits import operating
from bio2if.reduction.assignments import Statement
from bio2if.reduction.fast_form import STEP, FastForm, Part, Program
from bio2if.reduction.fitted import warn_outside
from bio2if.reduction.neuron import ReducedNeuron

Adjustable = Sequence[str] | Mapping[str, tuple[float, float] | None]
"""Parameters that stay adjustable: their names, or each with its lowest and highest value."""

MARK = "made by bio2if"  # in the opening lines of the files that a later export may clear away
_AREA = 1000.0  # µm², for a cell that has none
_SMOOTHING = 100.0  # ms over which an export averages its input, to compare it with the fitted ones
_NOISE_ROOM = 0.1  # of the fitted currents' range
_TEMPLATES = Path(__file__).parent / "templates"


def fill(template: str, **values: object) -> str:
    """Return a file of the templates folder with its ``${name}`` fields filled in."""
    return Template((_TEMPLATES / template).read_text(encoding="utf-8")).substitute(values)


def block(lines: Iterable[str], depth: int = 1) -> str:
    """Join lines, each indented by `depth` levels."""
    return "\n".join("    " * depth + line for line in lines)


def named_by_content(source: str, placeholder: str, stem: str) -> tuple[str, str]:
    """Return a name that only this source has, and the source with it for the placeholder.

    Simulators know a model by its name alone, and would run another export or an old build.
    """
    name = f"{stem}_{hashlib.sha256(source.encode()).hexdigest()[:8]}"
    return name, source.replace(placeholder, name)


@dataclass(frozen=True)
class Contents:
    """A neuron with the fast form in which `conductances` stay adjustable.

    Attributes
    ----------
    example
        A current at which the neuron fires, and a strong synaptic conductance.
    """

    neuron: ReducedNeuron
    form: FastForm
    example: tuple[float, float]

    @property
    def conductances(self) -> tuple[str, ...]:
        """The adjustable parameters."""
        return self.form.adjustable

    @property
    def name(self) -> str:
        """The cell's name, cut down to what is safe in any language."""
        plain = re.sub(r"[^A-Za-z0-9_]", "_", self.neuron.cell.name)[:40]
        return plain.replace("COMMENT", "comment")  # it would end one in NMODL

    @property
    def area(self) -> float:
        """The area in µm², for simulators that take whole currents."""
        return self.neuron.cell.area or _AREA

    @property
    def values(self) -> dict[str, float]:
        """The value with which each adjustable parameter starts, in mS/cm²."""
        cell = self.neuron.cell
        factors = {name: cell.parameter_factors.get(name, 1.0) for name in self.conductances}
        return {
            name: float(f"{factor * cell.parameters[name]:.15g}")
            for name, factor in factors.items()
        }

    @property
    def currents(self) -> tuple[float, float] | None:
        """The constant currents that the neuron was fitted for, if they are known."""
        neuron, factors = self.neuron, self.neuron.cell.parameter_factors
        ranges = {
            n: (a / factors.get(n, 1), b / factors.get(n, 1))
            for n, (a, b) in self.form.ranges.items()
        }
        if neuron.fitted is None:
            return None
        return neuron.fitted.currents_for(neuron.varied, neuron.used(ranges))

    @property
    def memory(self) -> list[str]:
        """What a step passes on to the next, in mV/ms; `drive` is the mean input over C."""
        return [*statements.memory(self.neuron.structure), *["drive"] * bool(self.currents)]

    def watch(self, speed: str, span: str) -> list[Statement]:
        """Move `drive` toward the input over C, which is `speed`."""
        moved = f"drive + ({speed} - drive) * {span} * {1 / _SMOOTHING!r}"
        return [("drive", moved)] if self.currents else []

    def too_strong(self, drive: str) -> str:
        """Return the condition that `drive`, under this name, lies above the fitted currents."""
        if not self.currents:
            return "1 < 0"
        low, high = self.currents
        limit = (high + _NOISE_ROOM * (high - low)) / self.neuron.structure.C
        return f"{drive} > {float(f'{limit:.5g}')!r}"

    def clocked_step(self) -> list[Statement]:
        """Return a step under currents and conductances, which also watches the input."""
        step = statements.clocked_step(self.neuron.structure, self.form, synaptic=True)
        return [*step, *self.watch("I_in * (1.0 / C)", "h")]

    @property
    def beyond(self) -> str:
        """What a simulator says of a neuron that fires under too strong an input."""
        span = ", {:.3g} to {:.3g} uA/cm2".format(*self.currents) if self.currents else ""
        return f"fired above the fitted currents{span}, where the cell may be silent"

    @property
    def starts(self) -> dict[str, float]:
        """The initial value of each variable that is a gate or a pool, and no voltage."""
        s = self.neuron.structure
        pairs = zip(s.states, self.neuron.initial_state().tolist(), strict=True)
        return {name: float(f"{x:.9g}") for name, x in pairs if name not in s.voltages}

    @property
    def voltages(self) -> list[str]:
        """The other variables: V, and any filters."""
        return [name for name in self.neuron.structure.states if name not in self.starts]

    @property
    def slots(self) -> dict[str, str]:
        """The adjustable parameters, by the names under which statements read them."""
        return dict(zip(statements.slots(self.form), self.conductances, strict=True))

    @property
    def example_fields(self) -> dict[str, str]:
        """The examples' current, synaptic conductance, and the current that this passes."""
        current, conductance = self.example
        sizes = {"conductance": conductance, "kick": 50 * conductance}
        return {"current": f"{current:.4g}"} | {name: f"{x:.2g}" for name, x in sizes.items()}

    @property
    def about(self) -> list[str]:
        """Lines that say what was exported, and where it holds."""
        form, s = self.form, self.neuron.structure
        limits = zip((*s.states, *self.conductances), form.bounds.tolist(), strict=True)
        meanings = zip(s.states, self.neuron.meanings().values(), strict=True)
        legend = (f"{name} is {words}." for name, words in meanings if name in self.starts)
        return [
            *(line.replace("COMMENT", "comment") for one in legend for line in wrap(one, 96)),
            f"The formula has {form.units} terms. At a step of {STEP} ms, {form.accuracy}.",
            "It holds within these bounds, in mV and mS/cm2. Steps beyond are counted.",
            *(
                f"    {name} from {low:g} to {high:g}"
                for name, (low, high) in limits
                if high < np.inf
            ),
            *(
                f"Fitted for {low:.3g} to {high:.3g} uA/cm2. spikes_beyond_fit counts the spikes "
                f"at a higher mean over {_SMOOTHING:g} ms."
                for low, high in filter(None, [self.currents])
            ),
        ]

    def require_free_names(self, taken: Iterable[str]) -> None:
        """Refuse an adjustable parameter whose name means something else in the simulator."""
        for name in sorted({*taken, *keyword.kwlist} & set(self.conductances)):
            raise InputError(f"the conductance {name} has a name that the export uses; rename it")


def _range(cell: Cell, name: str, given: tuple[float, float] | None) -> tuple[float, float]:
    """Return the range to fit: by default from 0 to twice the cell's value."""
    if name not in cell.parameters:
        raise InputError(unknown("parameter", name, cell.parameters))
    conductances = {channel.conductance for channel in cell.channels.values()}
    if name not in cell.inputs(*conductances):
        raise InputError(
            f"{name} cannot stay adjustable in an export, because it is no channel's conductance; "
            "export once for each value with --set, or use simulate_population"
        )
    value = float(cell.parameters[name])
    if value < 0:
        raise InputError(f"{name} is negative, and so no conductance that could stay adjustable")
    if given is None:
        others = [g for other in conductances if (g := cell.parameters.get(other))]
        return 0.0, 2 * (value or float(np.median(others or [1.0])))
    low = finite(f"the start of {name}'s range", given[0], least=0)
    high = finite(f"the end of {name}'s range", given[1], above=low)
    if not low <= value <= high:
        raise InputError(
            f"{name} is {value:g}, outside its range from {low:g} to {high:g}; "
            f"widen the range, or start it inside with --set {name}=VALUE"
        )
    return low, high


def _in_densities(form: FastForm, factors: Mapping[str, float]) -> FastForm:
    """Return the form for conductances in mS/cm², whatever units the cell has them in."""
    if not factors.keys() & form.adjustable:
        return form
    own = {name: factors.get(name, 1.0) for name in form.adjustable}
    size = len(form.bounds) - len(own)
    bounds = form.bounds * np.array([*[1.0] * size, *own.values()])[:, None]
    if form.program:
        pairs = zip(statements.slots(form), own.values(), strict=True)
        read = {slot: f"({1 / factor!r}*{slot})" for slot, factor in pairs}
        current, reset = (
            tuple((name, re.sub(r"\bp\d+\b", lambda x: read[x[0]], text)) for name, text in lines)
            for lines in form.program
        )
        return replace(form, bounds=bounds, program=Program(current, reset))
    columns = np.array([*[1.0] * (1 + size), *(own[name] for name in form.shaping)])
    parts = (
        Part(p.weights / columns, p.amplitudes / columns / own.get(p.scale or "", 1.0), p.scale)
        for p in form.parts
    )
    return replace(form, bounds=bounds, parts=tuple(parts))


def contents(neuron: ReducedNeuron, conductances: Adjustable = ()) -> Contents:
    """Gather what an export needs; the fast form is fitted if the neuron has none for this.

    Conductances that the neuron was fitted across stay adjustable, over those ranges.
    """
    if isinstance(conductances, str):
        conductances = [conductances]
    given = conductances if isinstance(conductances, Mapping) else dict.fromkeys(conductances)
    cell, fitted = neuron.cell, neuron.varied
    scales = cell.inputs(*(channel.conductance for channel in cell.channels.values()))
    own = {
        n: (a, b)
        for n, (a, b) in fitted.items()
        if n in scales and 0 <= a <= cell.parameters[n] <= b
    }
    ranges = own | {name: _range(cell, name, span or own.get(name)) for name, span in given.items()}
    if neuron.fitted:
        warn_outside(neuron.fitted.beyond_parameters(fitted, neuron.used(ranges)))
    form = _in_densities(fast_form(neuron, ranges), cell.parameter_factors)
    warn_if_doubtful(form, "compare the export with `bio2if simulate` before you rely on it")
    where = operating(neuron)
    return Contents(neuron, form, (where.first + 0.3 * where.span, where.noise / 50))


Tabulated, tabulated = Contents, contents  # as `bio2if.export.tabulated` has them
