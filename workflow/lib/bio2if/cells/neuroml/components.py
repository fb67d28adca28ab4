"""Instances of LEMS types, whose variables become expressions of a bio2if cell on demand."""

import re
import warnings
from collections.abc import Callable, Iterator

from bio2if.cells.neuroml import lems
from bio2if.cells.neuroml.custom_types import TypeLibrary
from bio2if.cells.neuroml.document import Document, Element
from bio2if.cells.neuroml.quantities import NeuromlUnits
from bio2if.cells.neuroml.types import ChildSelection, ConditionalValue
from bio2if.errors import Assumption, InputError, unknown_name
from bio2if.expressions.text import formula_text
from bio2if.expressions.tree import ONE, ZERO, Expression, operation, symbol

Lookup = Callable[[str], Expression | None]
"""Gives the expression for a LEMS name, or None if it knows no such name."""

_LONGEST_INLINE = 30  # characters; a longer expression gets a definition of its own
_LONGEST_NAME = 80  # characters
_LONGEST_LABEL = 40  # characters; a gate's label is only the start of a name
_SELECTION = re.compile(r"(?P<child>\w+)(?P<each>\[\*\])?/(?P<variable>\w+)")


def _as_identifier(wish: str, longest: int) -> str:
    """Return any id as a name that starts with a letter."""
    name = re.sub(r"[^A-Za-z0-9_]", "_", wish)[:longest]
    return name if name[:1].isalpha() else f"x{name}"


def take_label(wish: str, taken: set[str]) -> str:
    """Return a valid label like `wish` for a part of a channel, and add it to those `taken`."""
    label = _as_identifier(wish, _LONGEST_LABEL)
    while label in taken:
        label += "x"
    taken.add(label)
    return label


class Workspace:
    """What the components of one cell share: types, units, and the names handed out so far.

    Attributes
    ----------
    definitions
        The cell's named formulas.
    gate_states
        The cell's names for the states within channels.
    pool_starts
        The formula for each pool's first value.
    """

    def __init__(self, document: Document) -> None:
        self.types = TypeLibrary(document)
        self.units = NeuromlUnits(document)
        self.definitions: dict[str, str] = {}
        self.gate_states: set[str] = set()
        self.pool_starts: dict[str, str] = {}
        self._taken = {"V"}

    def take_name(self, wish: str, prefixes: tuple[str, ...] = ("",)) -> str:
        """Return a valid name like `wish` that is free behind each of `prefixes`, and take it."""
        stem = _as_identifier(wish, _LONGEST_NAME)
        name = stem
        count = 1
        while any(prefix + name in self._taken for prefix in prefixes):
            count += 1
            name = f"{stem}_{count}"
        self._taken.update(prefix + name for prefix in prefixes)
        return name

    def define(self, wish: str, expression: Expression) -> Expression:
        """Return a short expression, or one that reads a gate's state, as it is; name any other."""
        text = formula_text(expression)
        if len(text) <= _LONGEST_INLINE or expression.reads & self.gate_states:
            return expression
        name = self.take_name(wish)
        self.definitions[name] = text
        return symbol(name)


class Component:
    """An element with its type and children. ``component[name]`` is a variable, in SI units.

    Parameters
    ----------
    label
        What the names of its definitions start with.
    outer
        Finds the names that the component requires of what surrounds it.

    Attributes
    ----------
    children
        By the name of the child or list in its type.
    states
        The cell's name for each state that has a derivative. Its reader fills these in.
    looked_up
        The names that it and its children have asked for.
    """

    def __init__(self, element: Element, label: str, outer: Lookup, workspace: Workspace) -> None:
        self.element = element
        self.label = label
        self.workspace = workspace
        self.type = workspace.types.get(element.kind, element)
        self.children: dict[str, list[Component]] = {name: [] for name in self.type.lists}
        self.states: dict[str, str] = {}
        self.looked_up: set[str] = set()
        self._outer = outer
        self._values: dict[str, Expression] = {}
        self._in_progress: set[str] = set()
        for child in element.children:
            self._add_child(child)

    def _add_child(self, element: Element) -> None:
        label = f"{self.label}_{element.attributes.get('id', element.tag)}"
        child = Component(element, label, self.look_up, self.workspace)
        if self.type.children.get(element.tag) == child.type.role:
            if element.tag in self.children:
                raise element.error("it is given twice")
            self.children[element.tag] = [child]
            return
        lists = [name for name, role in self.type.lists.items() if role == child.type.role]
        if not lists:
            raise element.error(f"a {element.kind} has no place here in a {self.element.kind}")
        self.children[element.tag if element.tag in lists else lists[0]].append(child)

    def with_descendants(self) -> Iterator["Component"]:
        """Yield the component and all below it."""
        yield self
        for group in self.children.values():
            for child in group:
                yield from child.with_descendants()

    def error(self, problem: str) -> InputError:
        """Return an error that points at the element, and at its type if the file defines it."""
        source = self.type.source
        origin = f" (type {self.element.kind}, {source.place})" if source else ""
        return self.element.error(problem + origin)

    @property
    def _place_of_formulas(self) -> str:
        return (self.type.source or self.element).place

    def __contains__(self, exposure: str) -> bool:
        return self.type.dynamics.variable_behind(exposure) in self.type.variables

    def __getitem__(self, exposure: str) -> Expression:
        if exposure not in self:
            raise self.error(f"its type defines no {exposure}")
        return self._require(self.type.dynamics.variable_behind(exposure))

    def look_up(self, name: str) -> Expression | None:
        """Return a variable of this component, or of the nearest one around it that has it."""
        self.looked_up.add(name)
        variables = self.type.variables
        if name not in variables:
            name = self.type.dynamics.variable_behind(name)
        if name not in variables:
            return self._outer(name)
        if name not in self._values:
            if name in self._in_progress:
                raise self.error(f"{name} depends on itself")
            self._in_progress.add(name)
            self._values[name] = self.workspace.define(f"{self.label}_{name}", self._compute(name))
        return self._values[name]

    def _require(self, name: str) -> Expression:
        expression = self.look_up(name)
        if expression is None:
            raise self.error(unknown_name("variable", name, {*self.type.variables, "v", "caConc"}))
        return expression

    def translate(self, formula: str) -> Expression:
        """Return a LEMS formula in the cell's names."""
        try:
            tree = lems.parse_lems(formula, f"{self._place_of_formulas}: ")
        except InputError as error:
            raise self.error(str(error)) from None
        return lems.substitute(tree, self._require)

    def first_value(self, state: str) -> Expression:
        """Return what a state variable starts at."""
        return self.translate(self.type.dynamics.starts.get(state, "0"))

    def _compute(self, name: str) -> Expression:
        dynamics = self.type.dynamics
        read_quantity = self.workspace.units.read
        if name in self.states:
            return symbol(self.states[name])
        if name in dynamics.derivatives:
            raise self.error(
                f"only channels, gates and pools may have a state variable such as {name}"
            )
        if name in dynamics.states:
            return self.first_value(name)
        if name in dynamics.derived:
            rule = dynamics.derived[name]
            if isinstance(rule, str):
                return self.translate(rule)
            if isinstance(rule, ChildSelection):
                return self._select(rule)
            return self._choose(name, rule)
        if name in self.type.parameters:
            return lems.rounded(read_quantity(self.element, name, self.type.parameters[name]))
        if name in self.type.constants:
            constant = self.type.constants[name]
            dimension = constant.attributes.get("dimension", "*")
            return lems.rounded(read_quantity(constant, "value", dimension))
        return self.translate(self.type.derived_parameters[name])

    def _select(self, selection: ChildSelection) -> Expression:
        path = _SELECTION.fullmatch(selection.path)
        if path is None or (path["each"] and selection.reduce not in ("add", "multiply")):
            raise self.error(f"the selection {selection.path!r} is not supported")
        children = self.children.get(path["child"])
        if children is None or not (children or path["each"]):
            raise self.error(f"it needs a <{path['child']}>")
        is_sum = selection.reduce == "add"
        if not children:
            return ZERO if is_sum else ONE
        result, *others = [child[path["variable"]] for child in children]
        for other in others:
            result = lems.fill("a + b" if is_sum else "a * b", a=result, b=other)
        return result

    def _choose(self, name: str, cases: list[ConditionalValue]) -> Expression:
        """As in jLEMS, the first case that holds wins, a default too, and without any it is 0."""
        if not cases:
            raise self.error(f"{name} has no <Case>")
        conditional = []
        default = "0"
        for condition, value in cases:
            if condition is None:
                default = value
                break
            conditional.append((condition, value))
        if len(cases) > len(conditional) + 1:
            warnings.warn(
                f"{self._place_of_formulas}: the default <Case> of {name} is not the last, so "
                "those after it never apply, as in jNeuroML; other simulators differ",
                Assumption,
                stacklevel=2,
            )
        result = self.translate(default)
        for condition, value in reversed(conditional):
            result = operation("if", self.translate(condition), self.translate(value), result)
        return result
