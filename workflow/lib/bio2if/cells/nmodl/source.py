"""A mechanism's declarations and blocks, from NEURON's own parser."""

import re
from typing import Any, NamedTuple

from bio2if.cells.nmodl.locations import CodeLines, nmodl_only
from bio2if.cells.physical_units import nmodl_constant
from bio2if.errors import InputError

Node = Any
"""A node of the syntax tree that NEURON's parser gives."""

_ROUTINES = ("Function", "Procedure", "Derivative", "Kinetic", "Linear", "NonLinear", "Discrete")


def node_type(node: Node) -> str:
    """Return the name of a node's type, such as "IfStatement"."""
    return str(node.get_node_type_name())


def node_text(node: Node) -> str:
    """Return a node as NMODL."""
    from neuron.nmodl import to_nmodl

    return str(to_nmodl(node)).strip()


def _node_names(nodes: list[Node]) -> list[str]:
    return [node.get_node_name() for node in nodes]


class IonUse(NamedTuple):
    """A USEION statement."""

    name: str
    reads: list[str]
    writes: list[str]


class Source:
    """One mechanism's .mod file.

    Attributes
    ----------
    currents
        Each current that it writes, with its ion if it has one.
    electrode
        Whether it has an ELECTRODE_CURRENT.
    states
        The length of each STATE, or 0 for one that is no array.
    defaults, constants
        The values that the file gives. Only the defaults can have been changed from hoc.
    units
        The unit of each variable that declares one.
    routines
        The blocks that can be called or solved, by name.
    blocks
        All other blocks, by type ("Initial") or by moment ("AFTER SOLVE").
    """

    def __init__(self, code: str, file: str) -> None:
        self.file = file
        self.ions: list[IonUse] = []
        self.currents: dict[str, str | None] = {}
        self.electrode = False
        self.states: dict[str, int] = {}
        self.defaults: dict[str, float] = {}
        self.constants: dict[str, float] = {}
        self.units: dict[str, str] = {}
        self.pointers: set[str] = set()
        self.function_tables: set[str] = set()
        self.routines: dict[str, Node] = {}
        self.blocks: dict[str, list[Node]] = {}
        self._unit_factors: dict[str, Node] = {}  # such as FARADAY = (faraday) (coulomb)
        self._unit_aliases: dict[str, str] = {}  # such as (mV) = (millivolt)
        self._lines = CodeLines(code, file)
        self._program = self._parse()  # it owns the nodes
        for block in self._program.blocks:
            self._read_block(block)

    def _parse(self) -> Node:
        from neuron.nmodl import NmodlDriver

        try:
            return NmodlDriver().parse_string(self._lines.code + "\n")
        except RuntimeError as error:
            place = self.file
            cause = str(error)
            if match := re.search(r"Error : (.*?) ?\[Location : (\d+)", cause):
                origins = self._lines.origins
                place = origins[min(int(match[2]), len(origins)) - 1]
                cause = match[1]
            raise InputError(f"{place}: NEURON's NMODL parser cannot read it: {cause}") from None

    def _read_block(self, block: Node) -> None:
        block_type = node_type(block).removesuffix("Block")
        if block_type in _ROUTINES:
            self.routines[block.get_node_name()] = block
        elif block_type in ("Before", "After"):
            heading = node_text(block).partition("{")[0]
            self.blocks.setdefault(" ".join(heading.split()), []).append(block.bablock)
        elif block_type == "Neuron":
            for statement in block.statement_block.statements:
                self._read_interface(statement)
        elif block_type == "Unit":
            for definition in block.definitions:
                self._read_unit(definition)
        elif block_type in ("Param", "Constant", "Assigned", "State"):
            has_values = block_type in ("Param", "Constant")
            for entry in block.statements if has_values else block.definitions:
                self._read_variable(block_type, getattr(entry, "constant", entry))
        elif block_type == "FunctionTable":
            self.function_tables.add(block.get_node_name())
        elif block_type == "Define":
            self.constants[block.get_node_name()] = float(block.value.value)
        else:
            self.blocks.setdefault(block_type, []).append(block)

    def _read_interface(self, statement: Node) -> None:
        """Take in a statement of the NEURON block."""
        match node_type(statement):
            case "Useion":
                ion = IonUse(
                    name=node_text(statement.name),
                    reads=_node_names(statement.readlist),
                    writes=_node_names(statement.writelist),
                )
                self.ions.append(ion)
                if f"i{ion.name}" in ion.writes:
                    self.currents[f"i{ion.name}"] = ion.name
            case "Nonspecific":
                self.currents |= dict.fromkeys(_node_names(statement.currents))
            case "ElectrodeCurrent":
                self.electrode = True
            case "Pointer" | "BbcorePointer":
                self.pointers.update(_node_names(statement.variables))

    def _read_unit(self, definition: Node) -> None:
        if node_type(definition) == "FactorDef":
            self._unit_factors[definition.get_node_name()] = definition
        elif node_type(definition) == "UnitDef":
            self._unit_aliases[definition.unit1.get_node_name()] = definition.unit2.get_node_name()

    def _read_variable(self, block_type: str, node: Node) -> None:
        if not hasattr(node, "unit"):  # a comment
            return
        name = node.get_node_name()
        if node.unit is not None:
            self.units[name] = node.unit.get_node_name().strip()
        if block_type == "State":
            self.states[name] = node.length.value if node.length is not None else 0
        elif getattr(node, "value", None) is not None:
            values = self.constants if block_type == "Constant" else self.defaults
            values[name] = float(node.value.value)

    def constant(self, name: str) -> float | None:
        """Return the value of a CONSTANT, a DEFINE or a factor from the UNITS block, or None."""
        if name in self.constants or name not in self._unit_factors:
            return self.constants.get(name)
        factor = self._unit_factors[name]
        if factor.value is not None:
            return float(factor.value.value)
        quantity, unit = _node_names([factor.unit1, factor.unit2])
        try:
            self.constants[name] = nmodl_constant(quantity, unit, self._unit_aliases)
        except InputError as error:
            raise InputError(f"{self.place(factor)}: {error}") from None
        return self.constants[name]

    def mentions(self, words: str, block: str | None = None) -> bool:
        """Tell whether the code, or its blocks of one type, has a word that matches a pattern."""
        if block is None:
            code = self._lines.code
        else:
            code = "\n".join(map(node_text, self.blocks.get(block, ())))
        return bool(re.search(rf"\b({words})\b", nmodl_only(code)))

    def assigned_names(self, blocks: list[Node]) -> set[str]:
        """Return the names that some blocks assign to, with the routines that they call."""
        from neuron.nmodl import ast, visitor

        def find(block: Node, wanted_type: Any) -> list[Node]:
            return list(visitor.AstLookupVisitor().lookup(block, wanted_type))

        assigned = set()
        visited: set[str] = set()
        pending = list(blocks)
        while pending:
            block = pending.pop()
            for expression in find(block, ast.AstNodeType.BINARY_EXPRESSION):
                if expression.op.eval() == "=":
                    assigned.add(expression.lhs.get_node_name())
            called = set(_node_names(find(block, ast.AstNodeType.FUNCTION_CALL)))
            for solve in find(block, ast.AstNodeType.SOLVE_BLOCK):
                called.add(node_text(solve.block_name))
            pending += [self.routines[name] for name in called - visited if name in self.routines]
            visited |= called
        return assigned

    def place(self, node: Node, within: Node = None) -> str:
        """Return the file and line of a node, which lies `within` a block if one is given."""
        return self._lines.locate(node_text(piece) for piece in (within, node) if piece)
