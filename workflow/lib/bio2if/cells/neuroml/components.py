"""Instances of LEMS types, whose variables become expressions of a bio2if cell on demand."""

import ast
import re
import warnings
from collections.abc import Callable, Iterator
from functools import reduce

from bio2if.cells.neuroml import algebra
from bio2if.cells.neuroml.document import Document, Element
from bio2if.cells.neuroml.quantities import Units
from bio2if.cells.neuroml.types import Cases, Select, Types
from bio2if.errors import Assumption, InputError, unknown
from bio2if.expressions.parsing import names

Lookup = Callable[[str], ast.expr | None]
_INLINE_LENGTH = 30  # a longer expression gets a definition of its own


class Workspace:
    """What the components of one cell share: types, units, and the names handed out so far."""

    def __init__(self, document: Document) -> None:
        self.types, self.units = Types(document), Units(document)
        self.definitions: dict[str, str] = {}
        self.gate_states: set[str] = set()
        self.starts: dict[str, str] = {}  # the formula for each pool's first value
        self._taken = {"V"}

    def claim(self, wish: str, *prefixes: str) -> str:
        """Return a valid name like `wish` that is still free, as it is and behind each prefix."""
        stem = re.sub(r"[^A-Za-z0-9_]", "_", wish)[:80]
        name = stem = stem if stem[:1].isalpha() else f"x{stem}"
        count = 1
        while self._taken & (wanted := {f"{prefix}{name}" for prefix in prefixes or ("",)}):
            count += 1
            name = f"{stem}_{count}"
        self._taken |= wanted
        return name

    def define(self, wish: str, tree: ast.expr) -> ast.expr:
        """Return a short tree, or one that reads a gate's state, as it is; name any other."""
        text = ast.unparse(tree)
        if len(text) <= _INLINE_LENGTH or names(tree) & self.gate_states:
            return tree
        name = self.claim(wish)
        self.definitions[name] = text
        return ast.Name(name)


class Component:
    """An element with its type and children. Its variables are in SI units.

    Parameters
    ----------
    outer
        Finds the names that the component requires of what surrounds it.
    """

    def __init__(self, element: Element, label: str, outer: Lookup, workspace: Workspace) -> None:
        self.element, self.label = element, label
        self.type = workspace.types.get(element.kind, element)
        self._outer, self.workspace = outer, workspace
        self.states: dict[str, str] = {}  # the cell's name for each state that has a derivative
        self.asked: set[str] = set()  # the names that it and its children have looked up
        self._values: dict[str, ast.expr | None] = {}
        self.children: dict[str, list[Component]] = {name: [] for name in self.type.lists}
        for child in element.children:
            self._adopt(child)

    def _adopt(self, element: Element) -> None:
        label = f"{self.label}_{element.attributes.get('id', element.tag)}"
        child = Component(element, label, self.find, self.workspace)
        role, single = child.type.role, self.type.children
        slot = element.tag if single.get(element.tag) == role else None
        if slot in self.children:
            raise element.error("it is given twice")
        if slot is None:
            lists = [name for name, holds in self.type.lists.items() if holds == role]
            if not lists:
                raise element.error(f"a {element.kind} has no place here in a {self.element.kind}")
            slot = element.tag if element.tag in lists else lists[0]
        self.children.setdefault(slot, []).append(child)

    def family(self) -> Iterator["Component"]:
        """Yield the component and all below it."""
        yield self
        for group in self.children.values():
            for child in group:
                yield from child.family()

    def error(self, problem: str) -> InputError:
        """Return an error that points at the element, and at its type if the file defines it."""
        source = self.type.source
        origin = f" (type {self.element.kind}, {source.place})" if source else ""
        return self.element.error(problem + origin)

    def __contains__(self, exposure: str) -> bool:
        return self.type.dynamics.exposures.get(exposure, exposure) in self._own_names()

    def __getitem__(self, exposure: str) -> ast.expr:
        if exposure not in self:
            raise self.error(f"its type defines no {exposure}")
        return self._required(self.type.dynamics.exposures.get(exposure, exposure))

    def _own_names(self) -> set[str]:
        kind, dynamics = self.type, self.type.dynamics
        declared = {*kind.parameters, *kind.constants, *kind.derived_parameters}
        return declared | {*dynamics.derived, *dynamics.states}

    def find(self, name: str) -> ast.expr | None:
        """Return a variable of this component or of the nearest one around it that has it."""
        own = self._own_names()
        self.asked.add(name)
        if name not in own:
            name = self.type.dynamics.exposures.get(name, name)
        if name not in own:
            return self._outer(name)
        if name not in self._values:
            self._values[name] = None
            self._values[name] = self.workspace.define(f"{self.label}_{name}", self._compute(name))
        if self._values[name] is None:
            raise self.error(f"{name} depends on itself")
        return self._values[name]

    def _required(self, name: str) -> ast.expr:
        if (found := self.find(name)) is None:
            raise self.error(unknown("variable", name, {*self._own_names(), "v", "caConc"}))
        return found

    def expression(self, text: str) -> ast.expr:
        """Return LEMS text in the cell's names."""
        try:
            tree = algebra.read(text, f"{(self.type.source or self.element).place}: ")
        except InputError as error:
            raise self.error(str(error)) from None
        return algebra.substitute(tree, self._required)

    def _compute(self, name: str) -> ast.expr:
        kind, read = self.type, self.workspace.units.read
        if name in kind.dynamics.states:
            if name in self.states:
                return ast.Name(self.states[name])
            if kind.dynamics.states[name] is not None:
                raise self.error(
                    f"only channels, gates and pools may have a state variable such as {name}"
                )
            return self.expression(kind.dynamics.start.get(name, "0"))
        if name in kind.dynamics.derived:
            rule = kind.dynamics.derived[name]
            if isinstance(rule, str):
                return self.expression(rule)
            return self._select(rule) if isinstance(rule, Select) else self._choose(name, rule)
        if name in kind.parameters:
            return algebra.number(read(self.element, name, kind.parameters[name]))
        if constant := kind.constants.get(name):
            return algebra.number(
                read(constant, "value", constant.attributes.get("dimension", "*"))
            )
        return self.expression(kind.derived_parameters[name])

    def _select(self, rule: Select) -> ast.expr:
        path = re.fullmatch(r"(\w+)(\[\*\])?/(\w+)", rule.path)
        if path is None or (path[2] and rule.reduce not in ("add", "multiply")):
            raise self.error(f"the selection {rule.path!r} is not supported")
        group = self.children.get(path[1])
        if group is None or (not path[2] and not group):
            raise self.error(f"it needs a <{path[1]}>")
        template, neutral = ("a + b", 0) if rule.reduce == "add" else ("a * b", 1)
        values = [child[path[3]] for child in group] or [algebra.number(neutral)]
        return reduce(lambda a, b: algebra.combine(template, a=a, b=b), values)

    def _choose(self, name: str, cases: Cases) -> ast.expr:
        if not cases:
            raise self.error(f"{name} has no <Case>")
        # As in jLEMS, the first case that holds wins, a default too, and without any it is 0.
        tests = [condition for condition, _ in cases]
        default = tests.index(None) if None in tests else len(cases)
        if cases[default + 1 :]:
            warnings.warn(
                f"{(self.type.source or self.element).place}: the default <Case> of {name} is not "
                "the last, so those after it never apply, as in jNeuroML; other simulators differ",
                Assumption,
                stacklevel=2,
            )
        tree = self.expression(cases[default][1] if cases[default:] else "0")
        for condition, value in reversed(cases[:default]):
            tree = ast.IfExp(self.expression(str(condition)), self.expression(value), tree)
        return tree
