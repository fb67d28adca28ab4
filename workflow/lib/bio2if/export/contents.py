"""What every export is written from: a neuron, its fast form and the inputs of the examples."""

import hashlib
import keyword
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from textwrap import wrap

import numpy as np
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from bio2if.errors import InputError, finite, unknown
from bio2if.fast import statements
from bio2if.fast.fit import fast_form, warn_if_doubtful
from bio2if.fast.visits import operating
from bio2if.reduction.assignments import Statement
from bio2if.reduction.base import Adjustable, Neuron
from bio2if.reduction.fast_form import STEP, FastForm
from bio2if.reduction.fitted import warn_outside

MARK = "made by bio2if"  # in the opening lines of the files that a later export may clear away
_AREA = 1000.0  # µm², for a cell that has none
_SMOOTHING = 100.0  # ms over which an export averages its input, to compare it with the fitted ones
_NOISE_ROOM = 0.1  # of the fitted currents' range
_JINJA = Environment(
    loader=FileSystemLoader(Path(__file__).parent / "templates"),
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    keep_trailing_newline=True,
)


def render(template: str, **values: object) -> str:
    """Return a Jinja template of the templates folder, rendered with `values`."""
    return _JINJA.get_template(template).render(values)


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

    neuron: Neuron
    form: FastForm
    example: tuple[float, float]

    @property
    def conductances(self) -> tuple[str, ...]:
        """The adjustable parameters."""
        return self.form.adjustable

    @property
    def name(self) -> str:
        """The cell's name, cut down to what is safe in any language."""
        plain = re.sub(r"[^A-Za-z0-9_]", "_", self.neuron.name)[:40]
        return plain.replace("COMMENT", "comment")  # it would end one in NMODL

    @property
    def area(self) -> float:
        """The area in µm², for simulators that take whole currents."""
        return self.neuron.area or _AREA

    @property
    def values(self) -> dict[str, float]:
        """The value with which each adjustable parameter starts, in mS/cm²."""
        values, factors = self.neuron.parameters, self.neuron.conductance_factors
        return {n: float(f"{factors.get(n, 1.0) * values[n]:.15g}") for n in self.conductances}

    @property
    def currents(self) -> tuple[float, float] | None:
        """The constant currents that the neuron was fitted for, if they are known."""
        neuron, factors = self.neuron, self.neuron.conductance_factors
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
    def waits(self) -> list[str]:
        """The variables that a spike draws by `chance`. They start exponentially distributed."""
        return [name for name, text in self.form.reset if "chance" in text]

    @property
    def voltages(self) -> list[str]:
        """The other variables: V, and any filters."""
        return [name for name in self.neuron.structure.states if name not in self.starts]

    @property
    def plain(self) -> bool:
        """Whether the neuron is no more than I_ion, linear filters and its structure's reset."""
        s, form = self.neuron.structure, self.form
        return bool(s.filters) and form.threshold == "V_max" and list(form.reset) in ([], s.reset())

    @property
    def slots(self) -> dict[str, str]:
        """The adjustable parameters, by the names under which statements read them."""
        return dict(zip(self.form.slots, self.conductances, strict=True))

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
            f"The formula has {form.units} terms. " * bool(form.units)
            + f"At a step of {STEP} ms, {form.accuracy}.",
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


def _conductances(neuron: Neuron) -> list[str]:
    return [one.conductance for one in neuron.source.channels.values()] if neuron.source else []


def _range(neuron: Neuron, name: str, given: tuple[float, float] | None) -> tuple[float, float]:
    """Return the range to fit: by default from 0 to twice the cell's value."""
    if name not in neuron.parameters:
        raise InputError(unknown("parameter", name, neuron.parameters))
    if name not in neuron.conductance_factors:
        raise InputError(
            f"{name} cannot stay adjustable in an export, because it is no channel's conductance; "
            "export once for each value with --set, or use simulate_population"
        )
    value = float(neuron.parameters[name])
    if value < 0:
        raise InputError(f"{name} is negative, and so no conductance that could stay adjustable")
    if given is None:
        others = [g for other in set(_conductances(neuron)) if (g := neuron.parameters.get(other))]
        return 0.0, 2 * (value or float(np.median(others or [1.0])))
    low = finite(f"the start of {name}'s range", given[0], least=0)
    high = finite(f"the end of {name}'s range", given[1], above=low)
    if not low <= value <= high:
        raise InputError(
            f"{name} is {value:g}, outside its range from {low:g} to {high:g}; "
            f"widen the range, or start it inside with --set {name}=VALUE"
        )
    return low, high


def contents(neuron: Neuron, conductances: Adjustable = ()) -> Contents:
    """Gather what an export needs; the fast form is fitted if the neuron has none for this.

    Conductances that the neuron was fitted across stay adjustable, over those ranges.
    """
    if isinstance(conductances, str):
        conductances = [conductances]
    given = conductances if isinstance(conductances, Mapping) else dict.fromkeys(conductances)
    fitted, scales = neuron.varied, neuron.conductance_factors
    own = {
        n: (a, b)
        for n, (a, b) in fitted.items()
        if n in scales and 0 <= a <= neuron.parameters[n] <= b
    }
    ranges = own | {
        name: _range(neuron, name, span or own.get(name)) for name, span in given.items()
    }
    if neuron.fitted:
        warn_outside(neuron.fitted.beyond_parameters(fitted, neuron.used(ranges)))
    form = fast_form(neuron, ranges).in_units(neuron.conductance_factors)
    warn_if_doubtful(form, "compare the export with `bio2if simulate` before you rely on it")
    where = operating(neuron.with_noise(False))
    return Contents(neuron, form, (where.first + 0.3 * where.span, where.noise / 50))


Tabulated, tabulated, fill = Contents, contents, render  # their released names
