"""What every export is written from: a neuron, its fast form and the inputs of the examples."""

import hashlib
import keyword
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from bio2if.errors import InputError, finite, identifier, unknown
from bio2if.export.comments import as_identifier, comment_lines, inert
from bio2if.export.example_inputs import DRIVING_FORCE, example_inputs, firing_range
from bio2if.expressions.printers import inputs
from bio2if.expressions.statements import Statement
from bio2if.fast import statements
from bio2if.fast.fit import fast_form, warn_if_doubtful
from bio2if.fast.fixed_step import FixedStep
from bio2if.fast.long_steps import longest_step
from bio2if.reduction.base import Adjustable, Neuron
from bio2if.reduction.fast_form import ROUNDING, STEP, FastForm
from bio2if.reduction.fitted import warn_outside

MARK = "made by bio2if"  # in the opening lines of the files that a later export may clear away
_AREA = 1000.0  # µm², for a cell that has none
_SMOOTHING = 100.0  # ms over which an export averages its input, to compare it with the fitted ones
_ROOM_ABOVE = 0.1  # of the fitted currents' range, by which that mean may lie above them
_ROOM_BELOW = 0.02  # and below them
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


class Limits(NamedTuple):
    """The values in mS/cm² that an adjustable conductance may take, and what is said beyond."""

    low: float
    high: float
    refusal: str


@dataclass(frozen=True)
class Contents:
    """A neuron with the fast form in which `conductances` stay adjustable.

    Attributes
    ----------
    example
        A current at which the neuron fires, and a strong synaptic conductance.
    longest_step
        In ms. An export refuses a longer one.
    """

    neuron: Neuron
    form: FastForm
    example: tuple[float, float]
    longest_step: float

    @property
    def conductances(self) -> tuple[str, ...]:
        """The adjustable parameters."""
        return self.form.adjustable

    @property
    def name(self) -> str:
        """The cell's name, cut down to what is safe in any language."""
        return as_identifier(self.neuron.name)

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
    def limits(self) -> dict[str, Limits]:
        """The limits of each adjustable parameter. A run stops where one lies beyond them."""
        limits = {}
        for name, (low, high) in self.form.ranges.items():
            refusal = (
                f"{name} must lie between {low:g} and {high:g} mS/cm2, "
                f"the range for which {self.name} was exported"
            )
            limits[name] = Limits(low - ROUNDING * high, high + ROUNDING * high, refusal)
        return limits

    @property
    def step_refusal(self) -> str:
        """What a simulator says of a step above `longest_step`."""
        return (
            f"{self.name} needs a time step of at most {self.longest_step:g} ms; "
            "a longer one would change its firing"
        )

    @property
    def unread_constants(self) -> list[str]:
        """The structure's numbers that only describe the neuron, so that a change does nothing."""
        s = self.neuron.structure
        read = inputs(self.clocked_step() + statements.reset(s, self.form))
        return [name for name in s.constants if name not in read]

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

    @property
    def lowest_current(self) -> float | None:
        """The most hyperpolarising current that the neuron was fitted for, if it is known."""
        fitted = self.neuron.fitted
        return fitted.lowest if fitted and np.isfinite(fitted.lowest) else None

    def watch(self, speed: str) -> list[Statement]:
        """Move `drive` toward the input over C, which is `speed`. It moves during a spike too."""
        moved = f"drive + ({speed} - drive) * dt * {1 / _SMOOTHING!r}"
        return [("drive", moved)] if self.currents else []

    def excess_below_fit(self) -> list[Statement]:
        """Add to `excess` how far `drive` lies below the fitted currents."""
        if self.currents is None or self.lowest_current is None:
            return []
        low, high = self.currents
        limit = (self.lowest_current - _ROOM_BELOW * (high - low)) / self.neuron.structure.C
        return [("excess", f"excess + max({float(f'{limit:.5g}')!r} - drive, 0.0)")]

    def too_strong(self, drive: str) -> str:
        """Return the condition that `drive`, under this name, lies above the fitted currents."""
        if not self.currents:
            return "1 < 0"
        low, high = self.currents
        limit = (high + _ROOM_ABOVE * (high - low)) / self.neuron.structure.C
        return f"{drive} > {float(f'{limit:.5g}')!r}"

    def clocked_step(self) -> list[Statement]:
        """Return a step under currents and conductances, which also watches the input."""
        step = statements.clocked_step(self.neuron.structure, self.form, synaptic=True)
        return [*step, *self.watch("I_in * (1.0 / C)"), *self.excess_below_fit()]

    @property
    def beyond(self) -> str:
        """What a simulator says of a neuron that fires under too strong an input."""
        span = ", {:.3g} to {:.3g} uA/cm2".format(*self.currents) if self.currents else ""
        return f"fired above the fitted currents{span}, where the cell may be silent"

    @property
    def outside(self) -> str:
        """What a simulator says of a neuron that has steps to count in `steps_outside_table`."""
        if self.lowest_current is None:
            return "left the bounds of I_ion"
        lowest = f"{self.lowest_current:.3g} uA/cm2"
        return f"left the bounds of I_ion, or ran below the fitted currents, which end at {lowest}"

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
        sizes = {"conductance": conductance, "kick": DRIVING_FORCE * conductance}
        return {"current": f"{current:.4g}"} | {name: f"{x:.2g}" for name, x in sizes.items()}

    @property
    def verdict(self) -> list[str]:
        """Lines that say how well the neuron follows what it was made from."""
        if text := self.neuron.verdict_text:
            return comment_lines(f"The verdict of its scorecard is {text.rstrip('.')}.")
        return ["It has no scorecard, so how well it follows its cell is not known."]

    @property
    def about(self) -> list[str]:
        """Lines that say what was exported, and where it holds."""
        form, s = self.form, self.neuron.structure
        lines = self.verdict
        for name, meaning in zip(s.states, self.neuron.meanings().values(), strict=True):
            if name in self.starts:
                lines += comment_lines(f"{name} is {meaning}.")
        size = f"The formula has {form.units} terms. " if form.units else ""
        lines += comment_lines(f"{size}At a step of {STEP} ms, {form.accuracy}.")
        lines.append(f"A step above {self.longest_step:g} ms is refused.")
        lines += [inert(f"{limits.refusal}.") for limits in self.limits.values()]
        lines.append("It holds within these bounds, in mV. Steps beyond are counted.")
        for name, (low, high) in zip(s.states, form.bounds.tolist(), strict=False):
            if high < np.inf:
                lines.append(f"    {name} from {low:g} to {high:g}")
        if self.currents:
            low, high = self.currents
            lines += comment_lines(
                f"Fitted for {low:.3g} to {high:.3g} uA/cm2. spikes_beyond_fit counts the spikes "
                f"at a higher mean over {_SMOOTHING:g} ms."
            )
        if self.lowest_current is not None:
            lines.append(f"Steps at a mean below {self.lowest_current:.3g} uA/cm2 are counted too.")
        return lines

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


def _require_identifiers(names: Iterable[str]) -> None:
    """Refuse names that generated code could take for anything but a variable's."""
    for name in names:
        if inert(identifier(name)) != name:
            raise InputError(f"{name!r} cannot be the name of a variable in an export; rename it")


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
    _require_identifiers(ranges)
    neuron.require_followed(neuron.used(ranges))
    if neuron.fitted:
        warn_outside(neuron.fitted.beyond_parameters(fitted, neuron.used(ranges)))
    form = fast_form(neuron, ranges).in_units(neuron.conductance_factors)
    warn_if_doubtful(form, "compare the export with `bio2if simulate` before you rely on it")
    noiseless = neuron.with_noise(False)
    run = FixedStep(noiseless.structure, fast_form(noiseless, ranges))
    values = [neuron.parameters[name] for name in ranges]
    firing = firing_range(noiseless, run, values)
    step = longest_step(run, noiseless.initial_state(), values, firing)
    return Contents(neuron, form, example_inputs(firing), step)
