"""A single-compartment conductance-based cell, as data.

The YAML format is this model written down, and the NeuroML reader builds the same one.
"""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from graphlib import CycleError, TopologicalSorter
from importlib import import_module
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from bio2if import limits
from bio2if.errors import InputError, finite, unknown
from bio2if.expressions import parsing
from bio2if.files.validation import Number, Strict


def _as_text(value: Any) -> Any:
    return repr(value) if isinstance(value, float) or type(value) is int else value


def _parsed(text: str) -> str:
    parsing.parse(text)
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

    Other formulas read a gate that is not instantaneous as `<gate>_<channel>`. One of power 0 is no
    factor of the current, and is there only for that. Without `initial` it starts at steady state.
    """

    power: Number = Field(default=1.0, ge=0, le=100)
    alpha: Expression | None = None
    beta: Expression | None = None
    steady_state: Expression | None = None
    tau: Expression | None = None
    initial: Number | None = None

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
        if self.initial is not None and self.instantaneous:
            raise InputError("initial: an instantaneous gate has no value of its own")
        return self

    @property
    def formulas(self) -> dict[str, str]:
        """The gate's parsing, by key."""
        return self.model_dump(exclude={"power", "initial"}, exclude_none=True)

    @property
    def instantaneous(self) -> bool:
        """Whether the gate is always at its steady state."""
        return self.alpha is None and self.tau is None


def spelled(transition: object) -> str:
    """Return a transition's key as a `Scheme` keeps it."""
    found = _TRANSITION.fullmatch(str(transition))
    return " ".join(map(_state, found.groups())) if found else str(transition)


def _transition(key: str) -> str:
    if not (found := _TRANSITION.fullmatch(key)) or found[1] == found[3]:
        raise InputError(
            f"{key!r} is no transition between two states: write 'A <-> B' or 'A -> B'"
        )
    return spelled(key)


def _state(name: str) -> str:
    """Keep a state called I apart from its channel's current, `I_<channel>`."""
    return "I_" if name == "I" else name


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _weighted(value: Any) -> Any:
    if isinstance(value, dict) or not all(isinstance(name, str) for name in _listed(value)):
        return value
    return dict.fromkeys(_listed(value), 1)


_TRANSITION = re.compile(r"\s*([A-Za-z]\w{0,99})\s*(<->|->)\s*([A-Za-z]\w{0,99})\s*", re.ASCII)
Rates = Annotated[
    list[Expression],
    BeforeValidator(_listed, json_schema_input_type=list[str | float] | str | float),
]
State = Annotated[Name, AfterValidator(_state)]
Weights = Annotated[
    dict[State, Expression],
    BeforeValidator(_weighted, json_schema_input_type=dict[str, str | float] | list[str] | str),
]


class Scheme(Strict):
    """A kinetic scheme: occupancies that sum to 1, and `transitions` between them at rates per ms.

    The current's factor is the weighted sum of the `open` states, to the `power`. Other formulas
    read a state as `<state>_<channel>`. Without `initial` it starts at steady state.
    """

    transitions: dict[Annotated[str, AfterValidator(_transition)], Rates] = Field(min_length=1)
    open: Weights = {}
    power: Number = Field(default=1.0, gt=0, le=100)
    initial: dict[State, Number] | None = None

    @field_validator("transitions", mode="wrap")
    @classmethod
    def _distinct(cls, given: Any, handler: Callable[[Any], Any]) -> Any:
        found = handler(given)
        if len(found) < len(given):
            raise InputError("a transition is written twice; write the sum of its rates")
        if {"I", "I_"} <= set(re.findall(r"\w+", " ".join(given))):
            raise InputError("the state I is read as I_, so rename the one that is called I_")
        return found

    @model_validator(mode="after")
    def _whole(self) -> Self:
        for key, rates in self.transitions.items():
            if len(rates) != 1 + ("<->" in key):
                wanted = "two rates, as [forward, backward]" if "<->" in key else "one rate"
                raise InputError(f"transitions: {key} takes {wanted}")
        states, edges = self.states, [(a, b) for a, b, _ in self.edges]
        if len(states) > limits.MAX_SCHEME_STATES or len(edges) > limits.MAX_RATES:
            limit = f"{limits.MAX_SCHEME_STATES} states and {limits.MAX_RATES} rates"
            raise InputError(f"transitions: a scheme may have at most {limit}")
        for key in ("open", "initial"):
            for name in sorted(set(getattr(self, key) or ()) - set(states)):
                raise InputError(f"{key}: {unknown('state', name, states)}")
        if not set.intersection(*(reachable(name, edges) for name in states)):
            raise InputError(
                "transitions: no state can be reached from all others, so there is no single "
                "steady state; join the parts, or make them separate schemes"
            )
        if self.initial is not None and abs(sum(self.initial.values()) - 1) > 1e-6:
            raise InputError("initial: the occupancies must sum to 1")
        return self

    @property
    def edges(self) -> list[tuple[str, str, str]]:
        """Each rate, after the states that it leads from and to."""
        found = []
        for key, rates in self.transitions.items():
            a, _, b = key.split()
            found += [(*ends, rate) for ends, rate in zip(((a, b), (b, a)), rates, strict=False)]
        return found

    @property
    def states(self) -> list[str]:
        """The states, as they first appear. The first is no variable: it is what the rest leave."""
        return list(dict.fromkeys(name for a, b, _ in self.edges for name in (a, b)))


def reachable(start: str, edges: Iterable[tuple[str, str]]) -> set[str]:
    """Return the names that pairs (from, to) lead to from `start`, itself included."""
    pairs, found = list(edges), {start}
    while more := {b for a, b in pairs if a in found} - found:
        found |= more
    return found


class Channel(Strict):
    """A current: conductance × gates × schemes × (V - reversal), or × a `driving_force`."""

    conductance: Expression
    reversal: Expression | None = None
    driving_force: Expression | None = None
    gates: dict[Name, Gate] = {}
    schemes: dict[Name, Scheme] = {}

    @model_validator(mode="after")
    def _one_drive(self) -> Self:
        if (self.reversal is None) == (self.driving_force is None):
            raise InputError("a channel takes either reversal or driving_force")
        return self


class Pool(Strict):
    """A concentration or any other state. Its `derivative` (per ms) may read `I_<channel>`."""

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
    channels: dict[Name, Channel] = Field(min_length=1, max_length=limits.MAX_CHANNELS)
    pools: dict[Name, Pool] = {}
    parameter_factors: dict[Name, Number] = Field(
        default={}, description="What turns a parameter into the units of the formulas."
    )

    def __repr__(self) -> str:
        pools = f"; pools {', '.join(self.pools)}" if self.pools else ""
        names = list(self.channels)
        channels = ", ".join(names[:12]) + (f" and {len(names) - 12} more" if names[12:] else "")
        return f"<Cell {self.name!r:.60}: channels {channels}{pools:.80}>"

    __str__ = __repr__

    def _repr_pretty_(self, printer: Any, _cycle: bool) -> None:
        printer.text(repr(self))

    def save(self, path: str | os.PathLike[str], force: bool = False) -> None:
        """Write the cell as YAML, which `bio2if.load` reads.

        Parameters
        ----------
        path
            The file. An empty one, or an unedited cell that bio2if wrote, is replaced.
        force
            Whether to replace any other file too.

        Examples
        --------
        >>> import tempfile
        >>> import bio2if
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     bio2if.load("connor_stevens", parameters={"g_A": 200}).save(f"{folder}/cell.yaml")
        ...     bio2if.load(f"{folder}/cell.yaml").parameters["g_A"]
        200.0
        """
        import_module("bio2if.cells.writing").write_cell(self, path, force)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._check_names()
        currents = set(self.current_names)
        known = {"V", *self.parameters, *self.definitions, *self.pools, *currents}
        moving = set(self.state_variables)
        for key, text in self.all_formulas():
            for name in sorted(parsing.reads(text) - known - moving):
                if name in self.gates:
                    raise InputError(
                        f"{key}: the gate {name} is instantaneous; put its formula under "
                        "definitions, and read that in both places"
                    )
                visible = known | moving
                hints = visible - currents if key.startswith("channels.") else visible
                raise InputError(f"{key}: {unknown('name', name, hints)}")
        for channel in self.channels.values():
            if self.parameters.get(channel.conductance, 0) < 0:
                raise InputError(f"parameters.{channel.conductance}: must not be negative")
        inputs = self._definition_inputs()
        for key, text in self.all_formulas():
            if key.startswith("channels.") and (read := _inputs(text, inputs) & currents):
                raise InputError(f"{key}: only a pool may depend on the current {min(read)}")
        for name, channel in self.channels.items():
            for label, gate in channel.gates.items():
                read = {n for text in gate.formulas.values() for n in _inputs(text, inputs)}
                if read & moving and not gate.instantaneous:
                    raise InputError(
                        f"channels.{name}.gates.{label}: its kinetics read {min(read & moving)}; "
                        "make it instantaneous, or write its derivative under the channel's states"
                    )
        self.ordered_schemes()
        if self.has_coupled_pools and len(self.pools) > limits.MAX_COUPLED_POOLS:
            raise InputError(f"pools: at most {limits.MAX_COUPLED_POOLS} may depend on each other")
        return self

    @property
    def gates(self) -> dict[str, Gate]:
        """Every gate, as `<gate>_<channel>`."""
        return {
            f"{label}_{name}": gate
            for name, channel in self.channels.items()
            for label, gate in channel.gates.items()
        }

    def _check_names(self) -> None:
        gates = [f"{gate}_{name}" for name, item in self.channels.items() for gate in item.gates]
        gates += self.scheme_states
        if len(gates) + len(self.pools) > (most := limits.MAX_STATES - 1):
            raise InputError(f"a cell may have at most {most} gates, states and pools")
        if sum(len(channel.schemes) for channel in self.channels.values()) > limits.MAX_SCHEMES:
            raise InputError(f"a cell may have at most {limits.MAX_SCHEMES} kinetic schemes")
        for section in ("parameter_units", "parameter_factors"):
            for name in getattr(self, section).keys() - self.parameters.keys():
                raise InputError(f"{section}.{name}: {unknown('parameter', name, self.parameters)}")
        taken = {"V": "the membrane potential"} | dict.fromkeys(self.current_names, "a current")
        taken |= dict.fromkeys(parsing.RESERVED, "a reserved word")
        for name in sorted(taken.keys() & self.scheme_states):
            raise InputError(f"a scheme's state would be called {name}, as {taken[name]} is")
        taken |= dict.fromkeys([*self.part_names, *self.scheme_states], "a gate or a state")
        for section in ("parameters", "definitions", "pools"):
            for name in getattr(self, section):
                if name in taken:
                    use = taken[name]
                    raise InputError(f"{section}.{name}: the name is already {use}; rename it")
                taken[name] = f"in {section}"
        states = [*gates, *self.pools]
        for name in sorted({name for name in states if states.count(name) > 1}):
            raise InputError(f"two gates or pools would both be called {name}; rename one")

    def all_formulas(self) -> Iterator[tuple[str, str]]:
        """Yield every expression of the cell, each after its dotted key."""
        for name, text in self.definitions.items():
            yield f"definitions.{name}", text
        for name, channel in self.channels.items():
            own = channel.model_dump(exclude={"gates", "schemes"}, exclude_none=True)
            for key, text in own.items():
                yield f"channels.{name}.{key}", text
            for label, gate in channel.gates.items():
                for key, text in gate.formulas.items():
                    yield f"channels.{name}.gates.{label}.{key}", text
            for label, scheme in channel.schemes.items():
                place = f"channels.{name}.schemes.{label}"
                yield from ((f"{place}.transitions", rate) for _, _, rate in scheme.edges)
                yield from ((f"{place}.open", weight) for weight in scheme.open.values())
        for name, pool in self.pools.items():
            yield f"pools.{name}.derivative", pool.derivative

    def _definition_inputs(self) -> dict[str, set[str]]:
        """Map each definition, in an order that can be evaluated, to the basic names it reads."""
        graph = {
            name: sorted(parsing.reads(text) & self.definitions.keys())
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
        """The names of the gates of power 0, which are no factors of a current."""
        return [name for name, x in self.gates.items() if x.power == 0 and not x.instantaneous]

    @property
    def scheme_states(self) -> list[str]:
        """The names `<state>_<channel>` of all states of kinetic schemes."""
        return [
            f"{state}_{name}"
            for name, channel in self.channels.items()
            for scheme in channel.schemes.values()
            for state in scheme.states
        ]

    @property
    def state_variables(self) -> list[str]:
        """The gates and schemes' states that formulas can read; any other name comes first."""
        others = {*self.parameters, *self.definitions, *self.current_names}
        gates = (name for name, gate in self.gates.items() if not gate.instantaneous)
        return [name for name in (*gates, *self.scheme_states) if name not in others]

    def ordered_schemes(self) -> list[tuple[str, Scheme]]:
        """Return each scheme with its channel's name, after the schemes that its rates read."""
        schemes = {
            f"channels.{name}.schemes.{label}": (name, scheme)
            for name, channel in self.channels.items()
            for label, scheme in channel.schemes.items()
        }
        owners = {f"{x}_{name}": key for key, (name, one) in schemes.items() for x in one.states}
        graph = {
            key: sorted({owners[x] for x in self.inputs(*(r for *_, r in one.edges)) & {*owners}})
            for key, (_, one) in schemes.items()
        }
        try:
            return [schemes[key] for key in TopologicalSorter(graph).static_order()]
        except CycleError as error:
            raise InputError(
                f"{error.args[1][0]}: its rates depend on its own states; write their "
                "derivatives under the channel's states"
            ) from None

    @property
    def has_coupled_pools(self) -> bool:
        """Whether pools read each other directly, as those of a buffer or of shells do."""
        if len(self.pools) < 2:
            return False
        known = self._definition_inputs()
        edges = [
            (name, other)
            for name, pool in self.pools.items()
            for other in _inputs(pool.derivative, known) & self.pools.keys() - {name}
        ]
        return any(a in reachable(b, edges) for a, b in edges)

    @property
    def voltage_shift(self) -> float:
        """How far above the usual its voltages lie: 65 mV if they are counted from rest."""
        from_rest = self.initial_voltage > -30 and self.spike_threshold > self.initial_voltage + 10
        return self.initial_voltage + 65.0 if from_rest else 0.0

    def inputs(self, *formulas: str) -> set[str]:
        """Return what formulas read, through any definitions: V, parameters, pools, currents."""
        known = self._definition_inputs()
        return set().union(*(_inputs(text, known) for text in formulas))

    @property
    def scales(self) -> dict[str, str]:
        """Each channel whose conductance is a parameter or a multiple of one, with that name."""
        return {
            name: parameter
            for name, channel in self.channels.items()
            for parameter in parsing.reads(channel.conductance) & self.parameters.keys()
            if parsing.is_multiple(channel.conductance, parameter)
        }

    def scales_only(self, parameter: str) -> list[str]:
        """Return the channels whose conductance a parameter is, if it does nothing else.

        I_ion is then linear in it. The list is empty if a pool feels one of those channels.
        """
        owners = [name for name, scale in self.scales.items() if scale == parameter]
        own_keys = {f"channels.{name}.conductance" for name in owners}
        elsewhere = self.inputs(*(text for key, text in self.all_formulas() if key not in own_keys))
        return [] if elsewhere & {parameter, *(f"I_{name}" for name in owners)} else owners

    def units_of(self, parameter: str) -> str:
        """Return a parameter's units: as declared, else by its use in a channel, else "1".

        Parameters
        ----------
        parameter
            Its name.

        Returns
        -------
        str
            The units in which `parameters` holds it and `with_parameters` takes it.

        Examples
        --------
        >>> import bio2if
        >>> cell = bio2if.load("connor_stevens")
        >>> cell.units_of("g_A")
        'mS/cm²'
        """
        if parameter in self.parameter_units:
            return self.parameter_units[parameter]
        for channel in self.channels.values():
            if channel.reversal == parameter:
                return "mV"
            if channel.conductance == parameter and channel.reversal is not None:
                return "mS/cm²"
        return "1"

    def with_parameters(self, parameters: Mapping[str, float]) -> "Cell":
        """Return a copy with other values for some parameters.

        Parameters
        ----------
        parameters
            New values by name, each in the units that `units_of` gives.

        Returns
        -------
        Cell
            The copy. This cell stays as it is.

        Examples
        --------
        >>> import bio2if
        >>> cell = bio2if.load("connor_stevens")
        >>> cell.with_parameters({"g_A": 200}).parameters["g_A"], cell.parameters["g_A"]
        (200.0, 47.7)
        """
        changed = dict(self.parameters)
        conductances = {channel.conductance for channel in self.channels.values()}
        for name, value in parameters.items():
            if name not in changed:
                raise InputError(f"{self.name}: {unknown('parameter', name, changed)}")
            changed[name] = finite(name, value, least=0 if name in conductances else None)
        return self.model_copy(update={"parameters": changed})


def _inputs(text: str, definitions: Mapping[str, set[str]]) -> set[str]:
    read = parsing.reads(text)
    return set().union(*(definitions.get(name, {name}) for name in read))
