"""What one mechanism does in a time step, as formulas of the values before that step."""

import math
import re
from collections.abc import Callable, Mapping
from typing import NamedTuple

from bio2if.cells.nmodl.interpreter import NmodlInterpreter, is_derivative, is_local
from bio2if.cells.nmodl.reactions import MarkovChain
from bio2if.cells.nmodl.source import Node, Source, node_text
from bio2if.cells.nmodl.terms import DT, V, untranslatable
from bio2if.errors import InputError
from bio2if.expressions.algebra import substitute
from bio2if.expressions.tree import ZERO, Expression, number, symbol

_BINDING_REACTION = re.compile(r"~(\[.*?\]|[^(\[\n])*\+")  # one with two partners on a side
_SOLVABLE_BLOCKS = ("DERIVATIVE", "KINETIC", "PROCEDURE")
_OCCUPANCY_TOLERANCE = 1e-6  # states whose sum is so near to 1 are a kinetic scheme's
_CONSTANT_TOLERANCE = 1e-4  # relative; beyond it, NEURON's value is not the one from INITIAL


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
    """What all mechanisms of a segment see.

    Attributes
    ----------
    terms
        The expression for `celsius`, `diam`, `area` and each variable of an ion.
    starts
        The first values of V and of the variables in those expressions.
    """

    terms: Mapping[str, Expression]
    starts: Mapping[str, float]


class MechanismStep:
    """A mechanism's time step, found by running its blocks in NEURON's order.

    Within the mechanism a variable goes by the interpreter's key, such as `m` or `ca[2]`. In the
    attributes it has NEURON's name, such as `m_hh` or `cai`.

    Attributes
    ----------
    currents
        Each in µA/cm², under the name that the mechanism has for it.
    updates
        What the step assigns to each variable that it passes on to the next step.
    derivatives
        Those that DERIVATIVE and KINETIC blocks give.
    chains
        The kinetic schemes. Their states get `derivatives` only through `use_mass_action`.
    starts
        Each variable's first value.
    labels
        Each variable's name within the mechanism.
    units
        Each parameter's unit, or "" if it declares none.
    """

    def __init__(self, instance: Instance, surroundings: Surroundings) -> None:
        source = instance.source
        self.instance = instance
        self.units: dict[str, str] = {}
        self.chains: list[MarkovChain] = []
        self._surroundings = surroundings
        self._outer_starts = {name: number(value) for name, value in surroundings.starts.items()}
        self._interpreter = NmodlInterpreter(
            source,
            read_unassigned=self._read_unassigned,
            use_tables=bool(instance.held("usetable")),
            look_up=instance.look_up,
        )
        # The concentrations and reversal potentials that it writes, and so shares with others.
        self._shared = {name for ion in source.ions for name in ion.writes} - source.currents.keys()
        self._states = _state_keys(source)
        self._carried: set[str] = set()  # the names that a step may pass on to the next
        self._carried_and_read: set[str] = set()  # keys

        after_initial = self._run_initial()
        self.currents = self._run_step()

        values = self._interpreter.values
        keys = {*self._states, *self._shared, *self._carried_and_read}
        keys.update(filter(self._is_carried, values))
        self._names = {key: self._neuron_name(key) for key in sorted(keys)}
        self._keys = {name: key for key, name in self._names.items()}
        self.labels = {name: re.sub(r"\W", "", key) for key, name in self._names.items()}
        self.updates = {name: self._interpreter.read(key) for key, name in self._names.items()}
        self.derivatives = {
            self._names[key]: values[f"{key}'"] for key in self._states if f"{key}'" in values
        }
        starts = {key: self._first_value(key, after_initial) for key in keys}
        self._starts_by_key = self._interpreter.network.conserve(starts)
        self.starts = {self._names[key]: value for key, value in self._starts_by_key.items()}
        self._sort_reactions()
        # `_solve` may have read a derivative before it was known.
        primed = {f"{name}'": self.derivatives.get(name, ZERO) for name in self.updates}
        self.updates = {name: substitute(update, primed) for name, update in self.updates.items()}

    @property
    def fixed_parameters(self) -> set[str]:
        """The parameters whose values have gone into the formulas as numbers."""
        return self._interpreter.fixed_parameters

    def place(self, name: str) -> str:
        """Return the file and line where a variable, or a current, gets its value."""
        key = self._keys.get(name, name)
        if key in self._interpreter.places:
            return self.instance.source.place(*self._interpreter.places[key])
        return self.instance.source.file

    def use_mass_action(self, states: list[str]) -> None:
        """Give states that react with each other derivatives of their own, in place of a chain."""
        network = self._interpreter.network
        keys = [self._keys[name] for name in states]
        # Totals imply the last states, so those that other mechanisms read come first.
        group = sorted(keys, key=lambda key: key not in self._shared)
        derivatives, implied = network.mass_action(group, self._names, self._starts_by_key)
        self.derivatives |= derivatives
        self.updates |= implied
        self.chains = [chain for chain in self.chains if chain.states != states]
        if implied:  # the totals are numbers now
            self.fixed_parameters.update(*(self._read_by_start[key] for key in group))
            self.fixed_parameters.update(*(amount.reads for _, amount in network.conserved))

    def _neuron_name(self, key: str) -> str:
        return key if key in self._shared else re.sub(r"\W", "", f"{key}_{self.instance.name}")

    def _is_carried(self, key: str) -> bool:
        return key.partition("[")[0] in self._carried and not is_derivative(key)

    def _first_value(self, key: str, after_initial: Mapping[str, Expression]) -> float:
        value = None if key in self._shared else self.instance.held(key)
        if value is None and key in after_initial:
            value = after_initial[key].value
        return value or 0.0

    def _read_unassigned(self, key: str) -> Expression:
        """Return a variable that the code reads before it has assigned it."""
        source = self.instance.source
        name = key.partition("[")[0]
        if self._is_carried(key):
            self._carried_and_read.add(key)
            return symbol(self._neuron_name(key))
        if name == "t" or name in source.pointers:
            what = "the time t" if name == "t" else f"the POINTER {name}"
            place = self._interpreter.current_place()
            return untranslatable(f"{place}: what depends on {what} cannot be translated")
        if key == "dt":
            return DT
        if key in ("celsius", "diam", "area"):
            return self._surroundings.terms[key]
        constant = source.constant(key)
        if constant is not None:
            return number(constant)
        held = self.instance.held(key)
        if held is None:
            return number(source.defaults.get(key, 0.0))
        if key in self._states:
            return number(held)
        self.units[self._neuron_name(key)] = source.units.get(name, "")
        return symbol(self._neuron_name(key), held)

    def _blocks(self, *moments: str) -> list[Node]:
        blocks = self.instance.source.blocks
        return [block for moment in moments for block in blocks.get(moment, ())]

    def _run(self, blocks: list[Node]) -> None:
        """Run blocks as NEURON does, which first hands each the voltage and the ions."""
        ion_variables = {name for ion in self.instance.source.ions for name in ion.reads}
        for block in blocks:
            for name in ion_variables - self._shared:
                self._interpreter.values[name] = self._surroundings.terms[name]
            self._interpreter.values["v"] = V
            self._interpreter.call(block)

    def _run_initial(self) -> dict[str, Expression]:
        """Run INITIAL for its constants, and return all values. The states' are NEURON's."""
        interpreter = self._interpreter
        held = {key: self._outer_starts[key] for key in self._shared}
        for key in self._states:
            if key not in held:
                held[key] = number(self.instance.held(key) or 0.0)
        interpreter.values = dict(held)
        interpreter.keep_guards = True  # the initial voltage may be the very one that is guarded
        interpreter.on_solve = lambda _: interpreter.values.update(held)
        self._run(self._blocks("BEFORE INITIAL", "Initial", "AFTER INITIAL"))
        values = {
            key: substitute(value, self._outer_starts)
            for key, value in interpreter.values.items()
            if not is_local(key)
        }
        self._read_by_start = {key: values[key].reads for key in self._states}
        return values | held

    def _run_step(self) -> dict[str, Expression]:
        """Run the blocks of one time step, and return the currents."""
        interpreter = self._interpreter
        source = self.instance.source
        before = self._blocks("BEFORE STEP", "BEFORE BREAKPOINT")
        breakpoint_blocks = self._blocks("Breakpoint")
        after = self._blocks("AFTER SOLVE")
        assigned = source.assigned_names(before + breakpoint_blocks + after)
        self._carried = {*assigned, *source.states, *self._shared} - {"v"}
        interpreter.values = {
            key: self._as_held(key, substitute(value, self._outer_starts))
            for key, value in interpreter.values.items()
            if not (self._is_carried(key) or is_local(key) or is_derivative(key))
        }

        solve_statements: list[Node] = []
        interpreter.keep_guards = False
        interpreter.on_solve = solve_statements.append
        self._run(before + breakpoint_blocks)
        if source.currents:
            # NEURON evaluates currents twice, for their slope, and so any update among them too.
            self._run(breakpoint_blocks)
            del solve_statements[len(solve_statements) // 2 :]
        density = number(self.instance.density)
        currents = {name: density * interpreter.read(name) for name in source.currents}
        for statement in solve_statements:
            self._solve(statement)
        self._run(after)
        return currents

    def _as_held(self, key: str, constant: Expression) -> Expression:
        """Return a constant from INITIAL, or NEURON's value if an init() has left another."""
        held = None if key == "v" else self.instance.held(key)
        if held is None or constant.value is None:
            return constant
        agrees = math.isclose(held, constant.value, rel_tol=_CONSTANT_TOLERANCE)
        return constant if agrees else number(held)

    def _solve(self, statement: Node) -> None:
        """Run the block that a SOLVE statement names."""
        source = self.instance.source
        routine = source.routines.get(node_text(statement.block_name))
        code = "" if routine is None else node_text(routine)
        if not code.startswith(_SOLVABLE_BLOCKS) or statement.steadystate is not None:
            raise InputError(
                f"{source.place(statement)}: only a {' or '.join(_SOLVABLE_BLOCKS)} block that "
                "advances in time can be translated"
            )
        interpreter = self._interpreter
        interpreter.on_solve = self._solve

        # A solver that iterates shows its block the states at the step's end. That matters only for
        # those that are overwritten in each step, whose change lives on in what is made of them.
        method = statement.method and node_text(statement.method)
        overwritten = {}
        if method == "derivimplicit" or (method == "sparse" and _BINDING_REACTION.search(code)):
            for key in self._states:
                value = interpreter.read(key)
                if self._neuron_name(key) not in value.reads:
                    overwritten[key] = value
        at_end = {
            key: value + DT * symbol(f"{self._neuron_name(key)}'")
            for key, value in overwritten.items()
        }
        interpreter.values |= at_end
        self._run([routine])
        for key, value in overwritten.items():
            if interpreter.values[key] is at_end[key]:
                interpreter.values[key] = value

    def _sort_reactions(self) -> None:
        """Make each group of reacting states a kinetic scheme, or else give it derivatives."""
        network = self._interpreter.network
        names = {key: self._names[key] for key in self._states}
        for group in network.groups(names):
            chain = network.as_chain(group, names)
            occupancy = sum(self._starts_by_key[key] for key in group)
            sums_to_one = abs(occupancy - 1) < _OCCUPANCY_TOLERANCE
            if chain and sums_to_one and self._shared.isdisjoint(group):
                self.chains.append(chain)
            else:
                self.use_mass_action([names[key] for key in group])


def _state_keys(source: Source) -> list[str]:
    """Return the key of each STATE, and of each element of one that is an array."""
    keys = []
    for name, length in source.states.items():
        keys += [f"{name}[{index}]" for index in range(length)] if length else [name]
    return keys
