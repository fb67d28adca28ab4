"""A single-compartment conductance-based cell, as data.

The YAML format is this model written down, and the NeuroML reader builds the same one.
"""

import os
from collections import Counter
from collections.abc import Iterator, Mapping
from graphlib import CycleError, TopologicalSorter
from importlib import import_module
from typing import Any, Self

from pydantic import Field, model_validator

from bio2if import limits
from bio2if.cells.dependencies import inputs_of_definitions, inputs_of_formulas, reachable
from bio2if.cells.parts import Channel, Expression, Gate, Name, Pool, Scheme
from bio2if.errors import InputError, require_finite, unknown_name
from bio2if.expressions import parsing
from bio2if.files.validation import Number, StrictModel

_CHANNELS_SHOWN = 12  # by name, when a cell is printed
_USUAL_REST = -65.0  # mV
_HIGHEST_REST = -30.0  # mV; a cell that starts above this may count its voltages from rest
_LEAST_THRESHOLD_DISTANCE = 10.0  # mV from the start up to the threshold, in such a cell


class Cell(StrictModel):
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
        names = list(self.channels)
        channels = ", ".join(names[:_CHANNELS_SHOWN])
        if len(names) > _CHANNELS_SHOWN:
            channels += f" and {len(names) - _CHANNELS_SHOWN} more"
        pools = f"; pools {', '.join(self.pools)}" if self.pools else ""
        return f"<Cell {self.name!r:.60}: channels {channels}{pools:.80}>"

    __str__ = __repr__

    def _repr_pretty_(self, printer: Any, _cycle: bool) -> None:
        """Keep IPython from listing every field."""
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
        # That module imports this one.
        import_module("bio2if.cells.writing").write_cell(self, path, force)

    @property
    def gates(self) -> dict[str, Gate]:
        """Every gate, under its name `<gate>_<channel>`."""
        gates = {}
        for channel_name, channel in self.channels.items():
            for label, gate in channel.gates.items():
                gates[f"{label}_{channel_name}"] = gate
        return gates

    @property
    def current_names(self) -> list[str]:
        """The names `I_<channel>` of the channels' currents."""
        return [f"I_{name}" for name in self.channels]

    @property
    def scheme_states(self) -> list[str]:
        """The names `<state>_<channel>` of all states of kinetic schemes."""
        names = []
        for channel_name, channel in self.channels.items():
            for scheme in channel.schemes.values():
                names += [f"{state}_{channel_name}" for state in scheme.states]
        return names

    @property
    def state_variables(self) -> list[str]:
        """The gates and schemes' states that formulas can read.

        A parameter, definition or current of the same name hides one.
        """
        hidden = {*self.parameters, *self.definitions, *self.current_names}
        gates = [name for name, gate in self.gates.items() if not gate.instantaneous]
        return [name for name in (*gates, *self.scheme_states) if name not in hidden]

    def all_formulas(self) -> Iterator[tuple[str, str]]:
        """Yield every formula of the cell, each after its key, such as "channels.K.reversal"."""
        for name, formula in self.definitions.items():
            yield f"definitions.{name}", formula
        for name, channel in self.channels.items():
            channel_formulas = channel.model_dump(exclude={"gates", "schemes"}, exclude_none=True)
            for key, formula in channel_formulas.items():
                yield f"channels.{name}.{key}", formula
            for label, gate in channel.gates.items():
                for key, formula in gate.formulas.items():
                    yield f"channels.{name}.gates.{label}.{key}", formula
            for label, scheme in channel.schemes.items():
                for rate in scheme.rates:
                    yield f"channels.{name}.schemes.{label}.transitions", rate
                for weight in scheme.open.values():
                    yield f"channels.{name}.schemes.{label}.open", weight
        for name, pool in self.pools.items():
            yield f"pools.{name}.derivative", pool.derivative

    def inputs(self, *formulas: str) -> set[str]:
        """Return what formulas read, through any definitions: V, parameters, states, currents."""
        return inputs_of_formulas(formulas, inputs_of_definitions(self.definitions))

    def ordered_schemes(self) -> list[tuple[str, Scheme]]:
        """Return (channel's name, scheme) pairs, each after the schemes that its rates read."""
        schemes = {}
        scheme_of_state = {}
        for channel_name, channel in self.channels.items():
            for label, scheme in channel.schemes.items():
                key = f"channels.{channel_name}.schemes.{label}"
                schemes[key] = (channel_name, scheme)
                for state in scheme.states:
                    scheme_of_state[f"{state}_{channel_name}"] = key
        graph = {}
        for key, (_, scheme) in schemes.items():
            states_read = self.inputs(*scheme.rates) & scheme_of_state.keys()
            graph[key] = sorted({scheme_of_state[state] for state in states_read})
        try:
            return [schemes[key] for key in TopologicalSorter(graph).static_order()]
        except CycleError as error:
            cycle = error.args[1]
            raise InputError(
                f"{cycle[0]}: its rates depend on its own states; write their "
                "derivatives under the channel's states"
            ) from None

    @property
    def has_coupled_pools(self) -> bool:
        """Whether pools read each other directly, as those of a buffer or of shells do."""
        if len(self.pools) < 2:
            return False
        definition_inputs = inputs_of_definitions(self.definitions)
        edges = []
        for name, pool in self.pools.items():
            read = inputs_of_formulas([pool.derivative], definition_inputs)
            edges += [(name, other) for other in self.pools if other in read and other != name]
        return any(reader in reachable(other, edges) for reader, other in edges)

    @property
    def voltage_shift(self) -> float:
        """How far above the usual its voltages lie: 65 mV if they are counted from rest, else 0."""
        counts_from_rest = (
            self.initial_voltage > _HIGHEST_REST
            and self.spike_threshold > self.initial_voltage + _LEAST_THRESHOLD_DISTANCE
        )
        return self.initial_voltage - _USUAL_REST if counts_from_rest else 0.0

    @property
    def scales(self) -> dict[str, str]:
        """For each channel whose conductance is a parameter or a multiple of it, that parameter."""
        parameter_of_channel = {}
        for name, channel in self.channels.items():
            for parameter in parsing.reads(channel.conductance) & self.parameters.keys():
                if parsing.is_multiple(channel.conductance, parameter):
                    parameter_of_channel[name] = parameter
        return parameter_of_channel

    def channels_scaled_only_by(self, parameter: str) -> list[str]:
        """Return the channels whose conductance a parameter is, if it does nothing else.

        I_ion is then linear in it. The list is empty if any other formula reads the parameter, or
        if a pool reads the current of one of those channels.
        """
        channels = [name for name, scale in self.scales.items() if scale == parameter]
        conductance_keys = {f"channels.{name}.conductance" for name in channels}
        others = [formula for key, formula in self.all_formulas() if key not in conductance_keys]
        affected = {parameter, *(f"I_{name}" for name in channels)}
        return channels if affected.isdisjoint(self.inputs(*others)) else []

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
                raise InputError(f"{self.name}: {unknown_name('parameter', name, changed)}")
            changed[name] = require_finite(name, value, least=0 if name in conductances else None)
        return self.model_copy(update={"parameters": changed})

    @model_validator(mode="after")
    def _check_consistency(self) -> Self:
        """Refuse parts that are valid one by one, but do not make a cell together."""
        self._check_size()
        self._check_names_are_distinct()
        self._check_formulas_read_known_names()
        for channel in self.channels.values():
            if self.parameters.get(channel.conductance, 0) < 0:
                raise InputError(f"parameters.{channel.conductance}: must not be negative")
        self._check_what_channels_depend_on()
        self.ordered_schemes()  # refuses schemes whose rates depend on each other in a circle
        if self.has_coupled_pools and len(self.pools) > limits.MAX_COUPLED_POOLS:
            raise InputError(f"pools: at most {limits.MAX_COUPLED_POOLS} may depend on each other")
        return self

    def _gate_state_and_pool_names(self) -> list[str]:
        """Return the name of each, twice if two have the same."""
        names = []
        for channel_name, channel in self.channels.items():
            names += [f"{label}_{channel_name}" for label in channel.gates]
        return [*names, *self.scheme_states, *self.pools]

    def _check_size(self) -> None:
        most = limits.MAX_STATES - 1  # V is a state too
        if len(self._gate_state_and_pool_names()) > most:
            raise InputError(f"a cell may have at most {most} gates, states and pools")
        if sum(len(channel.schemes) for channel in self.channels.values()) > limits.MAX_SCHEMES:
            raise InputError(f"a cell may have at most {limits.MAX_SCHEMES} kinetic schemes")

    def _check_names_are_distinct(self) -> None:
        for section in ("parameter_units", "parameter_factors"):
            for name in getattr(self, section):
                if name not in self.parameters:
                    problem = unknown_name("parameter", name, self.parameters)
                    raise InputError(f"{section}.{name}: {problem}")

        meanings = {"V": "the membrane potential"}
        meanings |= dict.fromkeys(self.current_names, "a current")
        meanings |= dict.fromkeys(parsing.RESERVED, "a reserved word")
        for name in sorted(self.scheme_states):
            if name in meanings:
                raise InputError(f"a scheme's state would be called {name}, as {meanings[name]} is")
        # A gate of power 0 exists only to be read, so no other name may hide it.
        auxiliary_gates = [name for name, gate in self.gates.items() if gate.power == 0]
        meanings |= dict.fromkeys([*auxiliary_gates, *self.scheme_states], "a gate or a state")
        for section in ("parameters", "definitions", "pools"):
            for name in getattr(self, section):
                if name in meanings:
                    raise InputError(
                        f"{section}.{name}: the name is already {meanings[name]}; rename it"
                    )
                meanings[name] = f"in {section}"

        counts = Counter(self._gate_state_and_pool_names())
        repeated = [name for name, count in counts.items() if count > 1]
        if repeated:
            raise InputError(f"two gates or pools would both be called {min(repeated)}; rename one")

    def _check_formulas_read_known_names(self) -> None:
        currents = set(self.current_names)
        known = {"V", *self.parameters, *self.definitions, *self.pools, *self.state_variables}
        known |= currents
        for key, formula in self.all_formulas():
            missing = parsing.reads(formula) - known
            if not missing:
                continue
            name = min(missing)
            if name in self.gates:
                raise InputError(
                    f"{key}: the gate {name} is instantaneous; put its formula under "
                    "definitions, and read that in both places"
                )
            suggestions = known - currents if key.startswith("channels.") else known
            raise InputError(f"{key}: {unknown_name('name', name, suggestions)}")

    def _check_what_channels_depend_on(self) -> None:
        """Refuse a channel that reads a current, and a gate whose kinetics read other gates."""
        definition_inputs = inputs_of_definitions(self.definitions)
        currents = set(self.current_names)
        for key, formula in self.all_formulas():
            if key.startswith("channels."):
                read = inputs_of_formulas([formula], definition_inputs) & currents
                if read:
                    raise InputError(f"{key}: only a pool may depend on the current {min(read)}")
        state_variables = set(self.state_variables)
        for name, channel in self.channels.items():
            for label, gate in channel.gates.items():
                inputs = inputs_of_formulas(gate.formulas.values(), definition_inputs)
                read = inputs & state_variables
                if read and not gate.instantaneous:
                    raise InputError(
                        f"channels.{name}.gates.{label}: its kinetics read {min(read)}; "
                        "make it instantaneous, or write its derivative under the channel's states"
                    )
