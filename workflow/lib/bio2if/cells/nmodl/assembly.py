"""A segment's mechanisms as the parameters, channels and pools of a cell."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

from bio2if.cells import physical_units
from bio2if.cells.nmodl import channels
from bio2if.cells.nmodl.dynamics import Current, dynamics
from bio2if.cells.nmodl.mechanism import Instance, Step, Surroundings
from bio2if.cells.nmodl.printing import Printer, unique
from bio2if.cells.nmodl.reactions import Chain
from bio2if.cells.nmodl.terms import ZERO, Term, evaluate, number, symbol, walk
from bio2if.errors import InputError

_LABELS = {"mV", "ms", "mM", "cm/s", "um", "1/ms"}  # units that need no conversion


def cell_parts(
    instances: Sequence[Instance], surroundings: Surroundings, area: float
) -> dict[str, Any]:
    """Return the fields of a `Cell` that mechanisms give, for a segment of `area` µm²."""
    return _Assembly([Step(one, surroundings) for one in instances], surroundings, area).data()


class _Assembly:
    def __init__(self, steps: list[Step], surroundings: Surroundings, area: float) -> None:
        self.area = area
        self.totals = {f"i{ion.name}" for step in steps for ion in step.instance.source.ions}
        self.found = found = dynamics(steps, self.totals)
        self.starts = {name: x for step in steps for name, x in step.starts.items()}
        self.starts |= surroundings.starts
        symbols = (term for term in walk(found.terms) if term.op == "symbol")
        self.parameters = {x.name: x.value for x in symbols if x.value is not None}
        self.declared = {name: unit for step in steps for name, unit in step.units.items()}
        self.units: dict[str, str] = {}
        self.factors: dict[str, float] = {}
        self._convert_conductances()
        self.gates = self._gates()
        self.names: dict[str, str] = {}
        self.taken = {"V", *self.parameters, *self.totals}
        self.carriers: dict[str, list[str]] = {name: [] for name in sorted(self.totals)}
        self.channels = dict(self._channels())
        self.pools = self._place_the_rest()

    def _convert_conductances(self) -> None:
        """Let formulas read conductances in mS/cm², while parameters keep NEURON's values."""
        given = dict(self.declared)
        for step, _, term in self.found.currents:
            for part in channels.addends(term):
                one = channels.product(part, self.found.slopes, self.found.chains)
                if one.reversal is not None and len(one.conductance.reads) == 1:
                    (name,) = one.conductance.reads
                    given[name] = given.get(name) or ("uS" if step.instance.point else "S/cm2")
        values = {}
        for name, value in self.parameters.items():
            text = re.sub(r"\s", "", given.get(name, ""))
            text = re.sub("mhos?|siemens", "S", re.sub("^/", "1/", text))
            for long, short in (("milli", "m"), ("micro", "u"), ("nano", "n"), ("pico", "p")):
                text = text.replace(f"{long}S", f"{short}S")
            if name not in given:  # an ion's
                text = "mM" if f"i{name[:-1]}" in self.totals else "mV"
            if re.fullmatch("[munp]?S(/[cu]m2)?", text):
                factor = physical_units.parse_unit(text).factor(self.area)
                values[name] = number(1 / factor) * symbol(name, factor * value)
                self.factors |= {name: factor} if factor != 1 else {}
            if name in values or text in _LABELS:
                self.units[name] = text
        self.found.substitute(values)

    def _gates(self) -> dict[str, dict[str, Term]]:
        """Return the formulas of the states that can be gates: all that read only V and pools."""
        found, gates = self.found, {}
        chained = {name for chain in found.chains for name in chain.states}
        for name, slope in found.slopes.items():
            step = found.owners[name]
            own = step.labels[name] != name and name not in found.floors
            plain = own and step.currents and not slope.varying & (chained | self.totals)
            if plain and (formulas := channels.gate_formulas(name, slope, self.starts)):
                gates[name] = formulas
        return {x: one for x, one in gates.items() if not found.slopes[x].varying & {*gates} - {x}}

    def _channels(self) -> Iterator[tuple[str, dict[str, Any]]]:
        currents = [
            Current(step, name, part)
            for step, name, term in self.found.currents
            for part in channels.addends(term)
            if part is not ZERO
        ]
        names: set[str] = set()
        for step, variable, term in currents:
            siblings = [one.name for one in currents if one.step is step]
            own = term.args[-1].label[1] if siblings.count(variable) > 1 and term.args else ""
            prefix = re.sub("^i_?(?=[A-Za-z])", "", own or variable) + "_"
            name = unique(prefix * (len(siblings) > 1) + step.instance.name, names)
            if ion := step.instance.source.currents[variable]:
                self.carriers[f"i{ion}"].append(f"I_{name}")
            if term.varying & self.totals:
                raise InputError(
                    f"{step.place(variable)}: a current that follows at once from an ion's total "
                    "current cannot be translated"
                )
            yield name, self._channel(name, step, term)

    def _channel(self, name: str, step: Step, term: Term) -> dict[str, Any]:
        def free(state: str) -> bool:
            return self.found.owners[state] is step and state not in self.names

        chains = {c.states[0]: c for c in self.found.chains if free(c.states[0])}
        one = channels.product(term, list(filter(free, self.gates)), chains.values())
        channel: dict[str, Any] = {"conductance": one.conductance, "gates": {}, "schemes": {}}
        drives = {"reversal": one.reversal, "driving_force": one.driving_force}
        channel |= {key: drive for key, drive in drives.items() if drive is not None}
        channel["step"] = step
        for state, power in one.gates.items():
            self._add_gate(name, channel, state, power)
        for first, (weights, power) in one.open.items():
            self._add_scheme(name, channel, chains[first], weights, power)
        for factor, power in one.instantaneous.items():
            label = self._claim(factor.label[1] or "factor", name)
            channel["gates"][label] = {"power": power, "steady_state": factor}
        return channel

    def _claim(self, label: str, channel: str, state: str | None = None) -> str:
        """Return a label within a channel whose full name is free, and give it to a state."""
        label = label.lstrip("_")
        while f"{label}_{channel}" in self.taken or label == "I":
            label += "_"
        self.taken.add(f"{label}_{channel}")
        self.names |= {state: f"{label}_{channel}"} if state else {}
        return label

    def _add_gate(self, name: str, channel: dict[str, Any], state: str, power: float) -> None:
        gate: dict[str, Any] = {"power": power, **self.gates[state]}
        inflow, start = self.found.slopes[state], self.starts[state]
        here, nudged = (evaluate(inflow, self.starts | {state: x}) for x in (start, start + 1e-9))
        if not abs(here) <= abs(nudged - here):
            gate["initial"] = start
        channel["gates"][self._claim(channel["step"].labels[state], name, state)] = gate

    def _add_scheme(
        self, name: str, channel: dict[str, Any], chain: Chain, open: dict[str, Term], power: float
    ) -> None:
        labels = {x: self._claim(channel["step"].labels[x], name, x) for x in chain.states}
        transitions: dict[str, list[Term]] = {}
        drift = dict.fromkeys(chain.states, 0.0)
        for a, b, forward, backward in chain.steps:
            earlier = transitions.get(key := f"{labels[a]} <-> {labels[b]}", [ZERO, ZERO])
            transitions[key] = [earlier[0] + forward, earlier[1] + backward]
            flux = evaluate(forward * symbol(a) - backward * symbol(b), self.starts)
            drift[a], drift[b] = drift[a] - flux, drift[b] + flux
        scheme: dict[str, Any] = {"transitions": transitions, "power": power}
        scheme["open"] = {labels[x]: weight for x, weight in open.items()}
        if not all(abs(change) < 1e-11 for change in drift.values()):
            scheme["initial"] = {labels[x]: self.starts[x] for x in chain.states if self.starts[x]}
        channel["schemes"][unique("scheme", set(channel["schemes"]))] = scheme

    def _place_the_rest(self) -> dict[str, dict[str, Any]]:
        """Put gates and chains that are no factor of a current in a channel; return the pools."""
        found = self.found

        def home(state: str) -> tuple[str, dict[str, Any]]:
            step = found.owners[state]
            own = (pair for pair in self.channels.items() if pair[1]["step"] is step)
            return next(own, None) or next(iter(self.channels.items()))

        for state in (state for state in self.gates if state not in self.names):
            self._add_gate(*home(state), state, 0)
        for chain in (chain for chain in found.chains if chain.states[0] not in self.names):
            self._add_scheme(*home(chain.states[0]), chain, {}, 1)
        pools = {}
        for state, slope in found.slopes.items():
            if state not in self.names:
                step = found.owners[state]
                self.names[state] = name = unique(state.lstrip("_"), self.taken)
                unit = step.instance.source.units.get(step.labels[state].rstrip("0123456789"))
                pools[name] = {"derivative": slope, "initial": self.starts[state], "step": step}
                pools[name] |= {"minimum": found.floors[state]} if state in found.floors else {}
                pools[name] |= (
                    {"units": "mM"} if unit == "mM" or step.labels[state] == state else {}
                )
        return pools

    def data(self) -> dict[str, Any]:
        parts = {"channels": self.channels, "pools": self.pools}
        roots = list(_terms(parts))
        printer = Printer(roots, self.names, self.taken | {f"I_{x}" for x in self.channels})
        data: dict[str, Any] = {
            section: {
                name: _printed(entry, printer, entry["step"].instance.name)
                for name, entry in entries.items()
            }
            for section, entries in parts.items()
        }
        read = {name for root in roots for name in root.reads}
        totals = {
            name: f"({' + '.join(carriers)}) / 1000" if carriers else "0"
            for name, carriers in self.carriers.items()
            if name in read
        }
        kept = {name: value for name, value in self.parameters.items() if name in read}
        return data | {
            "definitions": totals | printer.definitions,
            "parameters": kept,
            "parameter_units": {name: x for name, x in self.units.items() if name in kept},
            "parameter_factors": {name: x for name, x in self.factors.items() if name in kept},
        }


def _terms(data: Any) -> Iterator[Term]:
    if isinstance(data, Term):
        yield data
    elif isinstance(data, dict | list):
        for item in data.values() if isinstance(data, dict) else data:
            yield from _terms(item)


def _printed(data: Any, printer: Printer, owner: str) -> Any:
    if isinstance(data, dict):
        return {
            key: _printed(x, printer, owner) for key, x in data.items() if not isinstance(x, Step)
        }
    if isinstance(data, list):
        return [_printed(item, printer, owner) for item in data]
    return printer.text(data, owner) if isinstance(data, Term) else data
