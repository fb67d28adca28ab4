"""A segment's mechanisms as the parameters, channels and pools of a cell."""

import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from bio2if.cells import physical_units
from bio2if.cells.nmodl.channels import OpenStates, factor_current, gate_formulas, split_currents
from bio2if.cells.nmodl.dynamics import MechanismCurrent, segment_equations
from bio2if.cells.nmodl.mechanism import Instance, MechanismStep, Surroundings
from bio2if.cells.nmodl.printing import DefinitionWriter, take_free_name
from bio2if.cells.nmodl.reactions import MarkovChain
from bio2if.errors import InputError
from bio2if.expressions.tree import ZERO, Expression, number, symbol, value_at

_UNCONVERTED_UNITS = {"mV", "ms", "mM", "cm/s", "um", "1/ms"}  # the cell's own, or mere labels
_CONDUCTANCE_UNIT = re.compile("[munp]?S(/[cu]m2)?")
_PREFIXES = {"milli": "m", "micro": "u", "nano": "n", "pico": "p"}
_STEADY_GATE = 1e-9  # a gate that starts so near to its steady state needs no initial value
_STEADY_SCHEME = 1e-11  # per ms; nor does a scheme whose occupancies change more slowly


class _CellEntry(NamedTuple):
    """A channel or a pool: its name, its mechanism, and its fields with expressions as formulas."""

    name: str
    step: MechanismStep
    fields: dict[str, Any]


def cell_parts(
    instances: Sequence[Instance], surroundings: Surroundings, area: float
) -> dict[str, Any]:
    """Return the fields of a `Cell` that mechanisms give, for a segment of `area` µm²."""
    steps = [MechanismStep(instance, surroundings) for instance in instances]
    return _CellAssembler(steps, surroundings, area).cell_fields()


class _CellAssembler:
    """Sorts a segment's states into gates, schemes and pools, and names them as a cell does.

    Attributes
    ----------
    ion_currents
        The channels' currents that make up each ion's total, such as `ica`.
    cell_names
        The cell's name for each state that has its place so far.
    taken
        All names of the cell so far.
    """

    def __init__(self, steps: list[MechanismStep], surroundings: Surroundings, area: float) -> None:
        totals = {f"i{ion.name}" for step in steps for ion in step.instance.source.ions}
        self.ion_currents: dict[str, list[str]] = {name: [] for name in sorted(totals)}
        self.equations = segment_equations(steps, totals)
        self.starts = {name: value for step in steps for name, value in step.starts.items()}
        self.starts |= surroundings.starts
        self.parameters = self.equations.parameters
        self.parameter_units: dict[str, str] = {}
        self.parameter_factors: dict[str, float] = {}
        self.cell_names: dict[str, str] = {}
        self.taken = {"V", *self.parameters, *totals}

        self._convert_conductances(self._declared_units(steps), area)
        self.gates = self._find_gates()
        self.channels = self._make_channels()
        self._place_other_gates_and_chains()
        self.pools = [
            self._make_pool(state)
            for state in self.equations.derivatives
            if state not in self.cell_names
        ]

    def _declared_units(self, steps: list[MechanismStep]) -> dict[str, str]:
        """Return the parameters' units. A conductance that declares none has NEURON's usual one."""
        units = {name: unit for step in steps for name, unit in step.units.items()}
        for step, _, formula in self.equations.currents:
            for current in split_currents(formula):
                factors = factor_current(current, self.equations.derivatives, self.equations.chains)
                if factors.reversal is not None and len(factors.conductance.reads) == 1:
                    (name,) = factors.conductance.reads
                    units[name] = units.get(name) or ("uS" if step.instance.point else "S/cm2")
        return units

    def _convert_conductances(self, declared_units: dict[str, str], area: float) -> None:
        """Let formulas read conductances in mS/cm², while parameters keep NEURON's values."""
        in_neuron_units = {}
        for name, value in self.parameters.items():
            if name in declared_units:
                unit = _short_unit(declared_units[name])
            else:  # an ion's concentration, such as cao, or its reversal potential
                unit = "mM" if f"i{name[:-1]}" in self.ion_currents else "mV"
            if _CONDUCTANCE_UNIT.fullmatch(unit):
                factor = physical_units.parse_unit(unit).factor(area)
                in_neuron_units[name] = number(1 / factor) * symbol(name, factor * value)
                if factor != 1:
                    self.parameter_factors[name] = factor
            if name in in_neuron_units or unit in _UNCONVERTED_UNITS:
                self.parameter_units[name] = unit
        self.equations.substitute(in_neuron_units)

    def _find_gates(self) -> dict[str, dict[str, Expression]]:
        """Return the formulas of the states that can be gates: all that read only V and pools."""
        derivatives = self.equations.derivatives
        forbidden = {state for chain in self.equations.chains for state in chain.states}
        forbidden.update(self.ion_currents)
        candidates = {}
        for state, derivative in derivatives.items():
            step = self.equations.owners[state]
            if _belongs_to_ion(state, step) or state in self.equations.floors or not step.currents:
                continue
            if derivative.varying & forbidden:
                continue
            if formulas := gate_formulas(state, derivative, self.starts):
                candidates[state] = formulas
        return {
            state: formulas
            for state, formulas in candidates.items()
            if derivatives[state].varying.isdisjoint(candidates.keys() - {state})
        }

    def _make_channels(self) -> list[_CellEntry]:
        currents = []
        for current in self.equations.currents:
            for part in split_currents(current.formula):
                if part is not ZERO:
                    currents.append(current._replace(formula=part))
        channels = []
        channel_names: set[str] = set()
        for current in currents:
            step, variable, formula = current
            name = take_free_name(_channel_name(current, currents), channel_names)
            if ion := step.instance.source.currents[variable]:
                self.ion_currents[f"i{ion}"].append(f"I_{name}")
            if formula.varying & self.ion_currents.keys():
                raise InputError(
                    f"{step.place(variable)}: a current that follows at once from an ion's total "
                    "current cannot be translated"
                )
            channels.append(self._make_channel(name, step, formula))
        return channels

    def _make_channel(self, name: str, step: MechanismStep, current: Expression) -> _CellEntry:
        def is_available(state: str) -> bool:
            return self.equations.owners[state] is step and state not in self.cell_names

        gates = [state for state in self.gates if is_available(state)]
        chains = {
            chain.states[0]: chain
            for chain in self.equations.chains
            if is_available(chain.states[0])
        }
        factors = factor_current(current, gates, chains.values())
        fields: dict[str, Any] = {"conductance": factors.conductance, "gates": {}, "schemes": {}}
        if factors.reversal is not None:
            fields["reversal"] = factors.reversal
        else:
            fields["driving_force"] = factors.driving_force
        channel = _CellEntry(name, step, fields)
        for state, power in factors.gates.items():
            self._add_gate(channel, state, power)
        for first_state, open_states in factors.open_states.items():
            self._add_scheme(channel, chains[first_state], open_states)
        for factor, power in factors.instantaneous.items():
            label = self._take_label(factor.label[1] or "factor", channel)
            fields["gates"][label] = {"power": power, "steady_state": factor}
        return channel

    def _take_label(self, wish: str, channel: _CellEntry) -> str:
        """Take and return a label in a channel whose full name, ``label_channel``, is free."""
        label = wish.lstrip("_")
        while f"{label}_{channel.name}" in self.taken or label == "I":  # I_channel is the current
            label += "_"
        self.taken.add(f"{label}_{channel.name}")
        return label

    def _name_state(self, state: str, channel: _CellEntry) -> str:
        """Give a state its name in the cell, and return its label within a channel."""
        label = self._take_label(self.equations.owners[state].labels[state], channel)
        self.cell_names[state] = f"{label}_{channel.name}"
        return label

    def _add_gate(self, channel: _CellEntry, state: str, power: float) -> None:
        gate: dict[str, Any] = {"power": power, **self.gates[state]}
        derivative = self.equations.derivatives[state]
        start = self.starts[state]
        at_start = value_at(derivative, self.starts)
        nearby = value_at(derivative, self.starts | {state: start + _STEADY_GATE})
        if not abs(at_start) <= abs(nearby - at_start):
            gate["initial"] = start
        channel.fields["gates"][self._name_state(state, channel)] = gate

    def _add_scheme(self, channel: _CellEntry, chain: MarkovChain, open_states: OpenStates) -> None:
        labels = {state: self._name_state(state, channel) for state in chain.states}
        transitions: dict[str, list[Expression]] = {}
        change_at_start = dict.fromkeys(chain.states, 0.0)
        for source, target, forward, backward in chain.links:
            rates = transitions.setdefault(f"{labels[source]} <-> {labels[target]}", [ZERO, ZERO])
            rates[0] += forward
            rates[1] += backward
            flux = value_at(forward * symbol(source) - backward * symbol(target), self.starts)
            change_at_start[source] -= flux
            change_at_start[target] += flux
        scheme: dict[str, Any] = {
            "transitions": transitions,
            "power": open_states.power,
            "open": {labels[state]: weight for state, weight in open_states.weights.items()},
        }
        if not all(abs(change) < _STEADY_SCHEME for change in change_at_start.values()):
            occupied = [state for state in chain.states if self.starts[state]]
            scheme["initial"] = {labels[state]: self.starts[state] for state in occupied}
        schemes = channel.fields["schemes"]
        schemes[take_free_name("scheme", set(schemes))] = scheme

    def _place_other_gates_and_chains(self) -> None:
        """Put those that are no factor of a current into a channel, where they conduct nothing."""
        for state in self.gates:
            if state not in self.cell_names:
                self._add_gate(self._host_channel(state), state, power=0)
        for chain in self.equations.chains:
            if chain.states[0] not in self.cell_names:
                host = self._host_channel(chain.states[0])
                self._add_scheme(host, chain, OpenStates(weights={}, power=1))

    def _host_channel(self, state: str) -> _CellEntry:
        """Return the first channel of a state's mechanism, or else the cell's first."""
        step = self.equations.owners[state]
        return next(
            (channel for channel in self.channels if channel.step is step), self.channels[0]
        )

    def _make_pool(self, state: str) -> _CellEntry:
        step = self.equations.owners[state]
        name = take_free_name(state.lstrip("_"), self.taken)
        self.cell_names[state] = name
        fields: dict[str, Any] = {
            "derivative": self.equations.derivatives[state],
            "initial": self.starts[state],
        }
        if state in self.equations.floors:
            fields["minimum"] = self.equations.floors[state]
        declared_as = step.labels[state].rstrip("0123456789")  # without an array's index
        if step.instance.source.units.get(declared_as) == "mM" or _belongs_to_ion(state, step):
            fields["units"] = "mM"
        return _CellEntry(name, step, fields)

    def cell_fields(self) -> dict[str, Any]:
        """Return the cell's fields, with text for all formulas."""
        formulas = list(_expressions_in([entry.fields for entry in self.channels + self.pools]))
        current_names = {f"I_{channel.name}" for channel in self.channels}
        writer = DefinitionWriter(formulas, self.cell_names, self.taken | current_names)

        def as_text(entries: list[_CellEntry]) -> dict[str, Any]:
            return {
                entry.name: _with_text(entry.fields, writer, entry.step.instance.name)
                for entry in entries
            }

        channels = as_text(self.channels)
        pools = as_text(self.pools)
        read = {name for formula in formulas for name in formula.reads}

        def only_read(by_name: dict[str, Any]) -> dict[str, Any]:
            return {name: value for name, value in by_name.items() if name in read}

        totals = {  # from µA/cm² to NEURON's mA/cm²
            name: f"({' + '.join(currents)}) / 1000" if currents else "0"
            for name, currents in self.ion_currents.items()
        }
        return {
            "channels": channels,
            "pools": pools,
            "definitions": only_read(totals) | writer.definitions,
            "parameters": only_read(self.parameters),
            "parameter_units": only_read(self.parameter_units),
            "parameter_factors": only_read(self.parameter_factors),
        }


def _belongs_to_ion(state: str, step: MechanismStep) -> bool:
    """Tell whether a state is an ion's, such as `cai`. Only those have no mechanism's suffix."""
    return step.labels[state] == state


def _short_unit(declared: str) -> str:
    """Return one spelling of a unit: "mS/cm2" for "millimho/cm2", and "1/ms" for "/ms"."""
    unit = re.sub(r"\s", "", declared)
    unit = re.sub("^/", "1/", unit)
    unit = re.sub("mhos?|siemens", "S", unit)
    for long, short in _PREFIXES.items():
        unit = unit.replace(f"{long}S", f"{short}S")
    return unit


def _channel_name(current: MechanismCurrent, currents: list[MechanismCurrent]) -> str:
    """Return the mechanism's name, or if that has several currents, a name such as `na_hh`."""
    mechanism = current.step.instance.name
    siblings = [other.variable for other in currents if other.step is current.step]
    if len(siblings) == 1:
        return mechanism
    variable = current.variable
    if siblings.count(variable) > 1 and current.formula.args:  # one of the parts of a sum
        variable = current.formula.args[-1].label[1] or variable
    return f"{re.sub('^i_?(?=[A-Za-z])', '', variable)}_{mechanism}"


def _expressions_in(data: Any) -> Iterator[Expression]:
    """Yield the expressions in nested dicts and lists."""
    if isinstance(data, Expression):
        yield data
    elif isinstance(data, dict | list):
        for item in data.values() if isinstance(data, dict) else data:
            yield from _expressions_in(item)


def _with_text(data: Any, writer: DefinitionWriter, mechanism: str) -> Any:
    """Return nested dicts and lists with text in place of their expressions."""
    if isinstance(data, dict):
        return {key: _with_text(item, writer, mechanism) for key, item in data.items()}
    if isinstance(data, list):
        return [_with_text(item, writer, mechanism) for item in data]
    return writer.text(data, mechanism) if isinstance(data, Expression) else data
