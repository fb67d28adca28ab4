"""A mechanism's declarations and blocks, from NEURON's own parser."""

import re
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

from bio2if.cells.physical_units import nmodl_constant
from bio2if.errors import InputError

_ROUTINES = ("Function", "Procedure", "Derivative", "Kinetic", "Linear", "NonLinear", "Discrete")
_NO_CODE = re.compile(
    r"\bVERBATIM\b.*?\bENDVERBATIM\b|(\bCOMMENT\b.*?\bENDCOMMENT\b|(?:[:?]|\bTITLE\b)[^\n]*)", re.S
)
# NEURON keeps an included file's text in place, between these marks.
_INCLUDED = re.compile(r':::INCLUDE "(.*)"|:::end INCLUDE')


def kind(node: Any) -> str:
    """Return the type of a node of the syntax tree."""
    return str(node.get_node_type_name())


def text(node: Any) -> str:
    """Return a node as NMODL."""
    from neuron.nmodl import to_nmodl

    return str(to_nmodl(node)).strip()


class Ion(NamedTuple):
    """A USEION statement."""

    name: str
    reads: list[str]
    writes: list[str]


class Source:
    """One mechanism's file.

    Attributes
    ----------
    currents
        Each current that it writes, with its ion if it has one.
    states
        The length of each STATE, or 0 for one that is no array.
    defaults, constants
        The values that the file gives. Only the defaults can have been changed from hoc.
    """

    def __init__(self, code: str, file: str) -> None:
        self._lines, self._origins = _with_origins(code, file)
        self.file, self.ions = file, list[Ion]()
        self.currents: dict[str, str | None] = {}
        self.states: dict[str, int] = {}
        self.defaults: dict[str, float] = {}
        self.constants: dict[str, float] = {}
        self.units: dict[str, str] = {}
        self.pointers: set[str] = set()
        self.function_tables: set[str] = set()
        self.electrode = False
        self.routines: dict[str, Any] = {}
        self.blocks: dict[str, list[Any]] = {}
        self._factors: dict[str, Any] = {}
        self._aliases: dict[str, str] = {}
        self._program = self._parse()
        for block in self._program.blocks:
            self._declare(block)

    def _parse(self) -> Any:
        from neuron.nmodl import NmodlDriver

        try:
            return NmodlDriver().parse_string("\n".join(self._lines) + "\n")
        except RuntimeError as error:
            found = re.search(r"Error : (.*?) ?\[Location : (\d+)", str(error))
            where = self._origins[min(int(found[2]), len(self._lines)) - 1] if found else self.file
            raise InputError(
                f"{where}: NEURON's NMODL parser cannot read it: {found[1] if found else error}"
            ) from None

    def _declare(self, block: Any) -> None:
        name = kind(block).removesuffix("Block")
        if name in _ROUTINES:
            self.routines[block.get_node_name()] = block
        elif name in ("Before", "After"):
            moment = " ".join(text(block).split("{")[0].split())
            self.blocks.setdefault(moment, []).append(block.bablock)
        elif name == "Neuron":
            for statement in block.statement_block.statements:
                self._interface(statement)
        elif name == "Unit":
            for one in block.definitions:
                if kind(one) == "FactorDef":
                    self._factors[one.get_node_name()] = one
                elif kind(one) == "UnitDef":
                    self._aliases[one.unit1.get_node_name()] = one.unit2.get_node_name()
        elif name in ("Param", "Constant", "Assigned", "State"):
            for one in block.statements if name in ("Param", "Constant") else block.definitions:
                self._variable(name, getattr(one, "constant", one))
        elif name == "FunctionTable":
            self.function_tables.add(block.get_node_name())
        elif name == "Define":
            self.constants[block.get_node_name()] = float(block.value.value)
        else:
            self.blocks.setdefault(name, []).append(block)

    def _interface(self, statement: Any) -> None:
        def names(nodes: Any) -> list[str]:
            return [node.get_node_name() for node in nodes]

        match kind(statement):
            case "Useion":
                ion = Ion(
                    text(statement.name), *map(names, (statement.readlist, statement.writelist))
                )
                self.ions.append(ion)
                self.currents |= {x: ion.name for x in ion.writes if x == f"i{ion.name}"}
            case "Nonspecific":
                self.currents |= dict.fromkeys(names(statement.currents))
            case "ElectrodeCurrent":
                self.electrode = True
            case "Pointer" | "BbcorePointer":
                self.pointers |= set(names(statement.variables))

    def _variable(self, block: str, node: Any) -> None:
        if not hasattr(node, "unit"):  # a comment
            return
        name = node.get_node_name()
        if node.unit is not None:
            self.units[name] = node.unit.get_node_name().strip()
        if block == "State":
            self.states[name] = node.length.value if node.length is not None else 0
        elif (value := getattr(node, "value", None)) is not None:
            (self.constants if block == "Constant" else self.defaults)[name] = float(value.value)

    def constant(self, name: str) -> float | None:
        """Return the value of a CONSTANT, a DEFINE or a factor from the UNITS block."""
        if name in self.constants or name not in self._factors:
            return self.constants.get(name)
        node = self._factors[name]
        if node.value is not None:
            return float(node.value.value)
        try:
            quantity, unit = (one.get_node_name() for one in (node.unit1, node.unit2))
            self.constants[name] = nmodl_constant(quantity, unit, self._aliases)
        except InputError as error:
            raise InputError(f"{self.place(node)}: {error}") from None
        return self.constants[name]

    def mentions(self, words: str, block: str | None = None) -> bool:
        """Tell whether the code, or its blocks of one kind, has a word that matches a pattern."""
        code = "\n".join(self._lines if block is None else map(text, self.blocks.get(block, ())))
        return bool(re.search(rf"\b({words})\b", _NO_CODE.sub("", code)))

    def assigned(self, roots: list[Any]) -> set[str]:
        """Return the names that some blocks assign to, with the routines that they call."""
        from neuron.nmodl import ast, visitor

        def find(node: Any, kind: Any) -> Iterator[Any]:
            yield from visitor.AstLookupVisitor().lookup(node, kind)

        types, found, seen, pending = ast.AstNodeType, set[str](), set[str](), list(roots)
        while pending:
            block = pending.pop()
            pairs = (x for x in find(block, types.BINARY_EXPRESSION) if x.op.eval() == "=")
            found |= {pair.lhs.get_node_name() for pair in pairs}
            called = {x.get_node_name() for x in find(block, types.FUNCTION_CALL)}
            called |= {text(x.block_name) for x in find(block, types.SOLVE_BLOCK)}
            pending += [self.routines[name] for name in called & self.routines.keys() - seen]
            seen |= called
        return found

    @cached_property
    def _letters(self) -> tuple[str, list[int]]:
        """The code in lower case without comments and spaces, and the line of each character."""
        code = _NO_CODE.sub(
            lambda found: "\n" * found[0].count("\n") if found[1] else found[0],
            "\n".join(self._lines),
        )
        lines = ["".join(line.split()) for line in code.lower().split("\n")]
        return "".join(lines), [k for k, line in enumerate(lines) for _ in line]

    def place(self, node: Any, within: Any = None) -> str:
        """Return the file and line of a node. The parser tells none, so its text is looked up."""
        letters, lines = self._letters
        start = None
        for one in filter(None, (within, node)):
            wanted = "".join(_NO_CODE.sub(lambda x: "" if x[1] else x[0], text(one)).split())
            for length in (200, 60, 20, 8):
                if (at := letters.find(wanted[:length].lower(), start)) >= 0:
                    start = at
                    break
        return self.file if start is None else self._origins[lines[start]]


def _with_origins(code: str, file: str) -> tuple[list[str], list[str]]:
    """Return the lines of a text, and each one's file and line."""
    lines, origins, files, counts = [], [], [file], [0]
    for line in code.replace("\r\n", "\n").replace("\r", "\n").split("\n"):
        if found := _INCLUDED.search(line):
            counts[-1] += 1
            files, counts = (
                ([*files, found[1]], [*counts, 0]) if found[1] else (files[:-1], counts[:-1])
            )
        elif not line.startswith(":::realpath"):
            counts[-1] += 1
            lines.append(line.encode("ascii", "replace").decode())
            origins.append(f"{files[-1]}, line {counts[-1]}")
    return lines, origins
