"""What one mechanism does in a time step, as formulas of the values before that step."""

import math
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from bio2if.cells.nmodl.execution import Machine
from bio2if.cells.nmodl.reactions import Chain
from bio2if.cells.nmodl.source import Source, text
from bio2if.cells.nmodl.terms import DT, ZERO, Term, V, fault, number, substituted, symbol
from bio2if.errors import InputError

_BINDING = re.compile(r"~(\[.*?\]|[^(\[\n])*\+")  # a reaction with two partners on a side


class Instance(NamedTuple):
    """A mechanism in a segment.

    Attributes
    ----------
    held
        Gives the value that NEURON holds for a variable such as `x` or `x[2]`, if hoc can see it.
    density
        What turns its currents into µA/cm².
    point
        Whether it is a point process.
    look_up
        Gives the value of a FUNCTION_TABLE, from its name and its arguments.
    """

    name: str
    source: Source
    held: Callable[[str], float | None]
    density: float = 1000.0
    point: bool = False
    look_up: Callable[..., float] | None = None


class Surroundings(NamedTuple):
    """What all mechanisms see, such as `celsius` and the ions, and the variables' `starts`."""

    terms: Mapping[str, Term]
    starts: Mapping[str, float]


class Step:
    """A mechanism's step. Its variables have NEURON's names here, such as `m_hh` and `cai`.

    Attributes
    ----------
    currents
        Each in µA/cm², under the name of its variable.
    updates, slopes
        What the step assigns to each variable, and what it gives as derivatives.
    chains
        The kinetic schemes. Their states have `slopes` only after `dissolve`.
    labels
        Each variable's name within the mechanism.
    """

    def __init__(self, instance: Instance, surroundings: Surroundings) -> None:
        self.instance, self.surroundings, source = instance, surroundings, instance.source
        self.units: dict[str, str] = {}
        self._machine = machine = Machine(source, self._unset)
        machine.tabulated, machine.look_up = bool(instance.held("usetable")), instance.look_up
        self._shared = {x for ion in source.ions for x in ion.writes} - source.currents.keys()
        self._states = [
            key
            for name, length in source.states.items()
            for key in ([f"{name}[{k}]" for k in range(length)] or [name])
        ]
        self._carried, self._recalled = set[str](), set[str]()
        first = self._initialise()
        self.currents = self._step()
        keys = {*self._states, *self._shared, *filter(self._is_carried, machine.values)}
        keys |= self._recalled
        self._names = {key: self._name(key) for key in sorted(keys)}
        self.labels = {name: re.sub(r"\W", "", key) for key, name in self._names.items()}
        self.updates = {name: machine.read(key) for key, name in self._names.items()}
        self.slopes = {
            self._names[key]: machine.values[f"{key}'"]
            for key in self._states
            if f"{key}'" in machine.values
        }
        starts = {key: None if key in self._shared else instance.held(key) for key in keys}
        starts |= {key: first[key].value for key in keys & first.keys() if starts[key] is None}
        self._starts = machine.network.balanced({key: x or 0.0 for key, x in starts.items()})
        self.starts = {self._names[key]: value for key, value in self._starts.items()}
        self.chains: list[Chain] = []
        self._react()
        moves = {f"{x}'": self.slopes.get(x, ZERO) for x in self.updates}
        self.updates = {name: substituted(term, moves) for name, term in self.updates.items()}

    @property
    def settled(self) -> set[str]:
        """The parameters whose values have gone into the formulas as they are."""
        return self._machine.settled

    def place(self, name: str) -> str:
        """Return the file and line where a variable, or a current, gets its value."""
        key = next((key for key, own in self._names.items() if own == name), name)
        source, places = self.instance.source, self._machine.places
        return source.place(*places[key]) if key in places else source.file

    def _name(self, key: str) -> str:
        return key if key in self._shared else re.sub(r"\W", "", f"{key}_{self.instance.name}")

    def _is_carried(self, key: str) -> bool:
        return key.split("[")[0] in self._carried and "'" not in key

    def _unset(self, key: str) -> Term:
        source, name = self.instance.source, key.split("[")[0]
        if self._is_carried(key):
            self._recalled.add(key)
            return symbol(self._name(key))
        if name == "t" or name in source.pointers:
            what = "the time t" if name == "t" else f"the POINTER {name}"
            return fault(f"{self._machine.here()}: what depends on {what} cannot be translated")
        if key in ("celsius", "diam", "area", "dt"):
            return DT if key == "dt" else self.surroundings.terms[key]
        if (constant := source.constant(key)) is not None:
            return number(constant)
        if (value := self.instance.held(key)) is None or key in self._states:
            return number(source.defaults.get(key, 0.0) if value is None else value)
        self.units[self._name(key)] = source.units.get(name, "")
        return symbol(self._name(key), value)

    def _run(self, *moments: str) -> None:
        for moment in moments:
            for block in self.instance.source.blocks.get(moment, ()):
                self._enter(block)

    def _enter(self, block: Any) -> None:
        """Run a block as NEURON does, which first hands it the voltage and the ions."""
        read = {x for ion in self.instance.source.ions for x in ion.reads}
        self._machine.values |= {x: self.surroundings.terms[x] for x in read - self._shared}
        self._machine.values["v"] = V
        self._machine.call(block)

    def _initialise(self) -> dict[str, Term]:
        """Run INITIAL for its constants. The states' first values are NEURON's."""
        machine, given = self._machine, self.surroundings.starts
        held = {x: number(given[x]) for x in self._shared}
        held |= {x: number(self.instance.held(x) or 0.0) for x in self._states if x not in held}
        machine.values, machine.keep_guards = dict(held), True
        machine.solve = lambda _: machine.values.update(held)
        self._run("BEFORE INITIAL", "Initial", "AFTER INITIAL")
        values = {name: number(value) for name, value in given.items()}
        first = {key: substituted(x, values) for key, x in machine.values.items() if ":" not in key}
        self._given = {key: first[key].reads for key in self._states}
        return first | held

    def _step(self) -> dict[str, Term]:
        machine, source, solved = self._machine, self.instance.source, list[Any]()
        moments = ("BEFORE STEP", "BEFORE BREAKPOINT", "Breakpoint", "AFTER SOLVE")
        blocks = [block for moment in moments for block in source.blocks.get(moment, ())]
        self._carried = {*source.assigned(blocks), *source.states, *self._shared} - {"v"}
        given = {name: number(value) for name, value in self.surroundings.starts.items()}
        machine.values = {
            key: self._as_held(key, substituted(term, given))
            for key, term in machine.values.items()
            if not self._is_carried(key) and ":" not in key and "'" not in key
        }
        machine.keep_guards, machine.solve = False, solved.append
        # NEURON evaluates currents twice, for their slope; so an update among them counts twice.
        self._run(*moments[:3], *moments[2:3] * bool(source.currents))
        scale = number(self.instance.density)
        currents = {name: scale * machine.read(name) for name in source.currents}
        for node in solved[: len(solved) // (1 + bool(source.currents))]:
            self._solve(node)
        self._run("AFTER SOLVE")
        return currents

    def _as_held(self, key: str, term: Term) -> Term:
        """Return a constant from INITIAL, or NEURON's value if an init() has left another."""
        held = None if key == "v" else self.instance.held(key)
        if held is None or term.value is None or math.isclose(held, term.value, rel_tol=1e-4):
            return term
        return number(held)

    def _solve(self, node: Any) -> None:
        source = self.instance.source
        routine = source.routines.get(text(node.block_name))
        kinds = ("DERIVATIVE", "KINETIC", "PROCEDURE")
        if routine is None or not text(routine).startswith(kinds) or node.steadystate is not None:
            raise InputError(
                f"{source.place(node)}: only a {' or '.join(kinds)} block that advances in time "
                "can be translated"
            )
        machine = self._machine
        machine.solve = self._solve
        # A solver that iterates shows its block the states at the step's end. That tells only for
        # those that are overwritten in each step, whose change lives on in what is made of them.
        method = node.method and text(node.method)
        iterates = method == "derivimplicit" or (
            method == "sparse" and _BINDING.search(text(routine))
        )
        before = {key: machine.read(key) for key in self._states if iterates}
        before = {key: x for key, x in before.items() if self._name(key) not in x.reads}
        ahead = {key: x + DT * symbol(f"{self._name(key)}'") for key, x in before.items()}
        machine.values |= ahead
        self._enter(routine)
        machine.values |= {key: x for key, x in before.items() if machine.values[key] is ahead[key]}

    def _react(self) -> None:
        network = self._machine.network
        names = {key: self._names[key] for key in self._states}
        for group in network.groups(names):
            chain = network.chain(group, names)
            whole = abs(sum(self._starts[key] for key in group) - 1) < 1e-6
            if chain and whole and self._shared.isdisjoint(group):
                self.chains.append(chain)
            else:
                self.dissolve([names[key] for key in group])

    def dissolve(self, states: list[str]) -> None:
        """Give states that react with each other derivatives of their own."""
        network, keys = self._machine.network, {name: key for key, name in self._names.items()}
        group = sorted((keys[name] for name in states), key=lambda key: key not in self._shared)
        slopes, implied = network.mass_action(group, self._names, self._starts)
        self.slopes |= slopes
        self.updates |= implied
        self.chains = [chain for chain in self.chains if chain.states != states]
        if implied:  # the totals are numbers now
            self.settled.update(*(self._given[key] for key in group))
            self.settled.update(*(amount.reads for _, amount in network.conserved))
