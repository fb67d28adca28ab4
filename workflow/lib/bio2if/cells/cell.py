"""A single-compartment conductance-based cell, as data.

The YAML format is this model written down, and the NeuroML reader builds the same one.
"""

import keyword
import re
from collections.abc import Iterator, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from bio2if.cells import expressions
from bio2if.errors import InputError, finite, unknown
from bio2if.limits import MAX_CHANNELS, MAX_STATES
from bio2if.validation import Number, Strict


def _as_text(value: Any) -> Any:
    return repr(value) if isinstance(value, float) or type(value) is int else value


def _parsed(text: str) -> str:
    expressions.parse(text)
    return text


def _identifier(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,199}", name):
        raise InputError(f"{name!r} is no name: use a letter, then letters, digits and _")
    return name


Expression = Annotated[
    str, BeforeValidator(_as_text, json_schema_input_type=str | float), AfterValidator(_parsed)
]
Name = Annotated[str, AfterValidator(_identifier)]


class Gate(Strict):
    """A gating variable: `alpha` and `beta`, `steady_state` and `tau`, or `steady_state` alone.

    A gate of power 0 is no factor of the current; instantaneous gates read it as
    `<gate>_<channel>`, which is how fast and slow fractions are summed.
    """

    power: Number = Field(default=1.0, ge=0, le=100)
    alpha: Expression | None = None
    beta: Expression | None = None
    steady_state: Expression | None = None
    tau: Expression | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if set(self.formulas) not in ({"alpha", "beta"}, {"steady_state", "tau"}, {"steady_state"}):
            raise InputError(
                "a gate takes alpha and beta, or steady_state and tau, or steady_state alone "
                f"(instantaneous); this one has {' and '.join(self.formulas) or 'none of them'}"
            )
        return self

    @model_validator(mode="after")
    def _has_an_effect(self) -> Self:
        if self.power == 0 and self.instantaneous:
            raise InputError("power: an instantaneous gate of power 0 would do nothing")
        return self

    @property
    def formulas(self) -> dict[str, str]:
        """The gate's expressions, by key."""
        return self.model_dump(exclude={"power"}, exclude_none=True)

    @property
    def instantaneous(self) -> bool:
        """Whether the gate is always at its steady state."""
        return self.alpha is None and self.tau is None


class Channel(Strict):
    """A current: conductance × gates × (V - reversal), or × `driving_force` if not ohmic."""

    conductance: Expression
    reversal: Expression | None = None
    driving_force: Expression | None = None
    gates: dict[Name, Gate] = {}

    @model_validator(mode="after")
    def _one_drive(self) -> Self:
        if (self.reversal is None) == (self.driving_force is None):
            raise InputError("a channel takes either reversal or driving_force")
        return self


class Pool(Strict):
    """A concentration. Its `derivative` (per ms) may read a channel's current as `I_<channel>`."""

    derivative: Expression
    initial: Number | None = None
    minimum: Number | None = None
    units: str = "1"


class Cell(Strict):
    """A cell that obeys ``capacitance dV/dt = I_app - sum of the channels' currents``."""

    name: str = "cell"
    description: str = ""
    capacitance: Number = Field(default=1.0, gt=0)
    area: Number | None = Field(default=None, gt=0, description="µm²")
    temperature: Number | None = Field(default=None, description="°C that the kinetics hold for")
    initial_voltage: Number = -65.0
    spike_threshold: Number = 0.0
    parameters: dict[Name, Number] = {}
    parameter_units: dict[Name, str] = {}
    definitions: dict[Name, Expression] = {}
    channels: dict[Name, Channel] = Field(min_length=1, max_length=MAX_CHANNELS)
    pools: dict[Name, Pool] = {}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._check_names()
        currents = set(self.current_names)
        known = {"V", *self.parameters, *self.definitions, *self.pools, *currents}
        instantaneous = {
            f"channels.{name}.gates.{label}.steady_state"
            for name, channel in self.channels.items()
            for label, gate in channel.gates.items()
            if gate.instantaneous
        }
        for key, text in self._formulas():
            visible = known | set(self.part_names) if key in instantaneous else known
            for name in sorted(expressions.reads(text) - visible):
                raise InputError(f"{key}: {unknown('name', name, visible)}")
        for channel in self.channels.values():
            if self.parameters.get(channel.conductance, 0) < 0:
                raise InputError(f"parameters.{channel.conductance}: must not be negative")
        inputs = self._definition_inputs()
        for key, text in self._formulas():
            if key.startswith("channels.") and (read := _inputs(text, inputs) & currents):
                raise InputError(f"{key}: only a pool may depend on the current {min(read)}")
        return self

    def _check_names(self) -> None:
        gates = [f"{gate}_{name}" for name, item in self.channels.items() for gate in item.gates]
        if len(gates) + len(self.pools) >= MAX_STATES:
            raise InputError(f"a cell may have at most {MAX_STATES - 1} gates and pools")
        for name in self.parameter_units.keys() - self.parameters.keys():
            raise InputError(
                f"parameter_units.{name}: {unknown('parameter', name, self.parameters)}"
            )
        taken = {"V": "the membrane potential"} | dict.fromkeys(self.current_names, "a current")
        taken |= dict.fromkeys(self.part_names, "a gate")
        for section in ("parameters", "definitions", "pools"):
            for name in getattr(self, section):
                if keyword.iskeyword(name) or name in taken:
                    use = taken.get(name, "a reserved word")
                    raise InputError(f"{section}.{name}: the name is already {use}; rename it")
                taken[name] = f"in {section}"
        states = [*gates, *self.pools]
        for name in sorted({name for name in states if states.count(name) > 1}):
            raise InputError(f"two gates or pools would both be called {name}; rename one")

    def _formulas(self) -> Iterator[tuple[str, str]]:
        for name, text in self.definitions.items():
            yield f"definitions.{name}", text
        for name, channel in self.channels.items():
            for key, text in channel.model_dump(exclude={"gates"}, exclude_none=True).items():
                yield f"channels.{name}.{key}", text
            for label, gate in channel.gates.items():
                for key, text in gate.formulas.items():
                    yield f"channels.{name}.gates.{label}.{key}", text
        for name, pool in self.pools.items():
            yield f"pools.{name}.derivative", pool.derivative

    def _definition_inputs(self) -> dict[str, set[str]]:
        """Map each definition, in an order that can be evaluated, to the basic names it reads."""
        graph = {
            name: sorted(expressions.reads(text) & self.definitions.keys())
            for name, text in self.definitions.items()
        }
        try:
            order = list(TopologicalSorter(graph).static_order())
        except CycleError as error:
            cycle = error.args[1]
            raise InputError(
                f"definitions.{cycle[0]}: it depends on itself ({' -> '.join(cycle)})"
            ) from None
        inputs: dict[str, set[str]] = {}
        for name in order:
            inputs[name] = _inputs(self.definitions[name], inputs)
        return inputs

    @property
    def current_names(self) -> list[str]:
        """The names `I_<channel>` of the channels' currents."""
        return [f"I_{name}" for name in self.channels]

    @property
    def part_names(self) -> list[str]:
        """The names of the gates of power 0, which instantaneous gates may read."""
        return [
            f"{label}_{name}"
            for name, channel in self.channels.items()
            for label, gate in channel.gates.items()
            if gate.power == 0 and not gate.instantaneous
        ]

    def inputs(self, *formulas: str) -> set[str]:
        """Return what formulas read, through any definitions: V, parameters, pools, currents."""
        known = self._definition_inputs()
        return set().union(*(_inputs(text, known) for text in formulas))

    def scales_only(self, parameter: str) -> list[str]:
        """Return the channels whose conductance a parameter is, if it does nothing else.

        I_ion is then linear in it. The list is empty if a pool feels one of those channels.
        """
        owners = [name for name, item in self.channels.items() if item.conductance == parameter]
        own_keys = {f"channels.{name}.conductance" for name in owners}
        elsewhere = self.inputs(*(text for key, text in self._formulas() if key not in own_keys))
        return [] if elsewhere & {parameter, *(f"I_{name}" for name in owners)} else owners

    def units_of(self, parameter: str) -> str:
        """Return a parameter's units: as declared, else by its use in a channel, else "1"."""
        if parameter in self.parameter_units:
            return self.parameter_units[parameter]
        for channel in self.channels.values():
            if channel.reversal == parameter:
                return "mV"
            if channel.conductance == parameter and channel.reversal is not None:
                return "mS/cm²"
        return "1"

    def with_parameters(self, parameters: Mapping[str, float]) -> "Cell":
        """Return a copy with other values for some parameters."""
        changed = dict(self.parameters)
        conductances = {channel.conductance for channel in self.channels.values()}
        for name, value in parameters.items():
            if name not in changed:
                raise InputError(f"{self.name}: {unknown('parameter', name, changed)}")
            changed[name] = finite(name, value, least=0 if name in conductances else None)
        return self.model_copy(update={"parameters": changed})


def _inputs(text: str, definitions: Mapping[str, set[str]]) -> set[str]:
    read = expressions.reads(text)
    return set().union(*(definitions.get(name, {name}) for name in read))
