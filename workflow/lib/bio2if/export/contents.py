"""What every export is written from: a neuron, its fast form and the inputs of the examples."""

import hashlib
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from string import Template
from textwrap import wrap

import numpy as np

from bio2if.cells.cell import Cell
from bio2if.errors import InputError, finite, unknown
from bio2if.fast import statements
from bio2if.fast.fit import fast_form, warn_if_doubtful
from bio2if.fast.visits import operating
from bio2if.reduction.fast_form import STEP, FastForm
from bio2if.reduction.neuron import ReducedNeuron

Adjustable = Sequence[str] | Mapping[str, tuple[float, float] | None]
"""Parameters that stay adjustable: their names, or each with its lowest and highest value."""

MARK = "made by bio2if"  # in the opening lines of the files that a later export may clear away
_AREA = 1000.0  # µm², for a cell that has none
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
        """The value with which each adjustable parameter starts."""
        return {name: float(self.neuron.cell.parameters[name]) for name in self.conductances}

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
        ]

    def require_free_names(self, taken: Iterable[str]) -> None:
        """Refuse an adjustable parameter whose name means something else in the simulator."""
        for name in sorted(set(taken) & set(self.conductances)):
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
    form = fast_form(neuron, ranges)
    warn_if_doubtful(form, "compare the export with `bio2if simulate` before you rely on it")
    where = operating(neuron)
    return Contents(neuron, form, (where.first + 0.3 * where.span, where.noise / 50))


Tabulated, tabulated = Contents, contents  # as `bio2if.export.tabulated` has them
