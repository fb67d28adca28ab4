"""Running NMODL statements on symbols, so that each variable ends as a formula."""

import re
from collections.abc import Callable
from typing import Any

from bio2if.cells.nmodl import conditions
from bio2if.cells.nmodl.reactions import Network
from bio2if.cells.nmodl.source import Source, kind, text
from bio2if.cells.nmodl.tables import piecewise
from bio2if.cells.nmodl.terms import ONE, ZERO, Term, fault, make, number
from bio2if.errors import InputError
from bio2if.expressions.parsing import FUNCTIONS

_OPERATORS = {"^": "pow", "&&": "and", "||": "or", "fabs": "abs", "fmin": "min", "fmax": "max"}
_SILENT = ("printf", "fprint", "at_time")
_IDLE = (
    *("TableStatement", "UnitState", "ConductanceHint", "LonDiffuse", "LineComment"),
    *("BlockComment", "MutexLock", "MutexUnlock"),
)
_MOST_STATEMENTS, _DEEPEST_CALL = 200_000, 40
_GLOBAL, _LOCAL, _RESULT = 3, 2, 1  # how well a variable's name suits its formula


class Machine:
    """The variables of one mechanism, and what its statements do to them.

    Attributes
    ----------
    values
        By name: `x`, `x[2]`, `x'` for a derivative, and `3:x` for a LOCAL.
    unset
        Gives what has not been assigned yet.
    settled
        The parameters on whose values the course of the code depended.
    tabulated
        Whether TABLEs are in use.
    look_up
        Gives the value of a FUNCTION_TABLE, from its name and its arguments.
    """

    def __init__(self, source: Source, unset: Callable[[str], Term]) -> None:
        self.source, self.unset = source, unset
        self.values: dict[str, Term] = {}
        self.places: dict[str, tuple[Any, Any]] = {}
        self.settled: set[str] = set()
        self.network = Network()
        self.solve: Callable[[Any], None] = lambda _: None
        self.look_up: Callable[..., float] | None = None
        self._tables: dict[tuple[str, tuple[Term, ...]], Term] = {}
        self.keep_guards = self.tabulated = False
        self._scopes: list[dict[str, str]] = []
        self._routines: list[Any] = []
        self._statement: Any = None
        self._reached, self._branches, self._count = conditions.EVERYWHERE, 0, 0

    def here(self) -> str:
        """Return the file and line of the statement that is running."""
        return self.source.place(self._statement, self._routines[-1] if self._routines else None)

    def refuse(self, reason: str) -> InputError:
        """Return an error about the statement that is running."""
        return InputError(f"{self.here()}: {reason}")

    def call(self, routine: Any, arguments: tuple[Term, ...] = ()) -> Term:
        """Run a block, with its own scope, and return its result if it is a FUNCTION."""
        if len(self._routines) > _DEEPEST_CALL:
            raise self.refuse("a routine that keeps calling itself cannot be translated")
        outer, statement, self._scopes = self._scopes, self._statement, [{}]
        self._routines.append(routine)
        for table in routine.statement_block.statements if self.tabulated and arguments else ():
            if kind(table) == "TableStatement":
                arguments = (self._within(table, arguments[0]),)
        for parameter, value in zip(getattr(routine, "parameters", ()), arguments, strict=False):
            self.values[self._local(parameter.get_node_name())] = value
        result = self._local(routine.get_node_name() if kind(routine) == "FunctionBlock" else "")
        self._block(routine.statement_block)
        self._routines.pop()
        self._scopes, self._statement = outer, statement
        return self.read(result)

    def _within(self, table: Any, argument: Term) -> Term:
        """Return the argument of a TABLE, which keeps its last values beyond its ends."""
        for op, node in (("max", getattr(table, "from")), ("min", table.to)):
            if conditions.matters(op, argument, end := self.value(node)):
                argument = make(op, argument, number(self._known(end, "the range of a TABLE")))
        return argument

    def read(self, key: str) -> Term:
        """Return a variable's value."""
        if key in self.values:
            return self.values[key]
        return ZERO if ":" in key or "'" in key else self.unset(key)

    def _local(self, name: str) -> str:
        self._count += 1
        self._scopes[-1][name] = key = f"{self._count}:{name}"
        return key

    def key(self, node: Any) -> str:
        """Return the key in `values` of the variable that a node names."""
        match kind(node):
            case "VarName" | "ReactVarName":
                return self.key(node.name)
            case "IndexedName":
                name = self.key(node.name)
                return f"{name.rstrip(chr(39))}[{self._whole(node.length)}]" + "'" * ("'" in name)
            case "PrimeName" if node.order.value > 1:
                raise self.refuse("only first derivatives can be translated")
            case "PrimeName":
                return f"{node.get_node_name()}'"
        name = node.get_node_name()
        return str(next((scope[name] for scope in self._scopes[::-1] if name in scope), name))

    def _known(self, term: Term, what: str) -> float:
        if term.value is None:
            raise self.refuse(f"{what} changes during a run, and so cannot be translated")
        self.settled |= term.reads
        return term.value

    def _whole(self, node: Any) -> int:
        return int(self._known(self.value(node), "an index or the range of a loop"))

    def value(self, node: Any) -> Term:
        """Return the value of an expression."""
        match kind(node):
            case "Integer" | "Double" | "Float":
                return number(float(node.value))
            case "DoubleUnit":
                return self.value(node.value)
            case "WrappedExpression" | "ParenExpression" | "DiffEqExpression":
                return self.value(node.expression)
            case "UnaryExpression":
                return make("not" if text(node)[0] == "!" else "neg", self.value(node.expression))
            case "BinaryExpression" if node.op.eval() == "=":
                return self._assign(node.lhs, self.value(node.rhs))
            case "BinaryExpression":
                op = _OPERATORS.get(node.op.eval(), node.op.eval())
                return make(op, self.value(node.lhs), self.value(node.rhs))
            case "VarName" | "Name" | "IndexedName":
                return self.read(self.key(node))
            case "FunctionCall":
                return self._function(node.get_node_name(), node.arguments)
            case "SolveBlock" if not self._branches:
                self.solve(node)
                return ZERO
        raise self.refuse(f"{text(node)!r:.60} cannot be translated")

    def _assign(self, target: Any, value: Term) -> Term:
        key = self.key(target)
        name = re.sub(r"^\d+:|\W", "", key)
        rank = _GLOBAL if ":" not in key else _RESULT if name in self.source.routines else _LOCAL
        if value.args and rank > value.label[0] and "'" not in key:
            value.label = rank, name
        self.values[key] = value
        self.places[key.rstrip("'")] = self._statement, self._routines[-1]
        return value

    def _function(self, name: str, nodes: list[Any]) -> Term:
        if name in _SILENT:
            return ZERO
        arguments = tuple(self.value(node) for node in nodes if kind(node) != "String")
        if name in self.source.routines:
            return self.call(self.source.routines[name], arguments)
        if FUNCTIONS.get(op := _OPERATORS.get(name, name)) == len(arguments):
            return make(op, *arguments)
        if name not in self.source.function_tables:
            return fault(f"{self.here()}: the function {name} cannot be translated")
        if (name, arguments) not in self._tables:
            self._tables[name, arguments] = self._listed(name, arguments)
        return self._tables[name, arguments]

    def _listed(self, name: str, arguments: tuple[Term, ...]) -> Term:
        """Return a FUNCTION_TABLE as a formula of the one argument that changes."""
        look_up, moving = self.look_up, {x for x in arguments if x.value is None}
        if look_up is None or len(moving) > 1:
            why = " of two changing arguments" * (len(moving) > 1)
            return fault(f"{self.here()}: the FUNCTION_TABLE {name}{why} cannot be translated")
        free = next(iter(moving), arguments[0])
        fixed = [None if x is free else self._known(x, "") for x in arguments]
        try:
            return piecewise(lambda x: look_up(name, *(x if y is None else y for y in fixed)), free)
        except RuntimeError:
            return fault(f"{self.here()}: the FUNCTION_TABLE {name} has been given no values")

    def _block(self, block: Any) -> None:
        self._scopes.append({})
        statements = [one for one in block.statements if kind(one) not in _IDLE]
        for statement in statements:
            self._statement, self._count = statement, self._count + 1
            if self._count > _MOST_STATEMENTS:
                raise self.refuse("the code runs too long to be translated")
            self._run(statement, last=statement is statements[-1] and len(self._scopes) == 2)
        self._scopes.pop()

    def _run(self, statement: Any, last: bool) -> None:
        match kind(statement):
            case "ExpressionStatement" | "ProtectStatement":
                found = self.value(statement.expression)
                if found.op == "fault" and "=" not in text(statement).split("(")[0]:
                    raise InputError(found.name)
            case "LocalListStatement":
                for variable in statement.variables:
                    self._local(variable.get_node_name())
            case "IfStatement":
                self._choose([statement, *statement.elseifs], statement.elses)
            case "FromStatement":
                first, end = self._whole(getattr(statement, "from")), self._whole(statement.to)
                step = 1 if statement.increment is None else self._whole(statement.increment)
                index = self._local(text(statement.name))
                for k in range(first, end + 1, step or 1):
                    self.values[index] = number(k)
                    self._block(statement.statement_block)
            case "WhileStatement":
                while self._known(self.value(statement.condition), "the condition of a loop"):
                    self._block(statement.statement_block)
                    self._statement = statement
            case "Verbatim":
                self._verbatim(statement.statement.value, last)
            case "ReactionStatement" | "Compartment" | "Conserve" if not self._branches:
                self._kinetic(statement)
            case _:
                raise self.refuse(f"{text(statement)!r:.60} cannot be translated")

    def _verbatim(self, code: str, last: bool) -> None:
        """Let pass the two idioms that do nothing here: a final return, and `cai = _ion_cai`."""
        code = re.sub(r"/\*.*?\*/|//[^\n]*|\s", "", code, flags=re.S)
        code = re.sub(r"(\w+)=_ion_\1;", "", code)
        if code and not (last and re.fullmatch(r"return\(?0?\)?;", code)):
            raise self.refuse("C code in a VERBATIM block cannot be translated")

    def _choose(self, cases: list[Any], otherwise: Any) -> None:
        if not cases:
            if otherwise is not None:
                self._block(otherwise.statement_block)
            return
        condition = conditions.at_short_step(self.value(cases[0].condition))
        reached = self._reached
        branches = (
            lambda: self._choose(cases[1:], otherwise),
            lambda: self._block(cases[0].statement_block),
        )
        known = None if self.keep_guards else conditions.outcome(condition, reached)
        if condition.value is not None:
            known = bool(self._known(condition, ""))
        if known is not None:
            return branches[known]()
        before, ends, holds = self.values, [], conditions.where(condition)
        self._branches += 1
        for truth, branch in enumerate(branches):
            self.values = dict(before)
            self._reached = reached if holds is None else reached & (holds == truth)
            branch()
            ends.append(self.values)
        self._branches -= 1
        self.values, self._reached = before, reached
        for key in ends[0] | ends[1]:
            b, a = (end[key] if key in end else self.read(key) for end in ends)
            if a is not b:
                label, merged = max(a.label, b.label), conditions.chosen(condition, a, b, reached)
                merged.label = max(merged.label, label) if merged.args else merged.label
                a = merged
            self.values[key] = a

    def _side(self, node: Any) -> list[str]:
        """Return the variables on one side of a reaction, each as often as it counts."""
        if node is None:
            return []
        if kind(node) == "BinaryExpression":
            return self._side(node.lhs) + self._side(node.rhs)
        return [self.key(node)] * (1 if node.value is None else node.value.value)

    def _kinetic(self, statement: Any) -> None:
        network, lengths = self.network, self.source.states
        if kind(statement) == "Conserve":
            network.conserved.append((self._side(statement.react), self.value(statement.expr)))
        elif kind(statement) == "Compartment":
            index = statement.index_name and self._local(text(statement.index_name))
            for name in (node.get_node_name() for node in statement.species):
                for k in range(lengths.get(name) or 1):
                    self.values[index or ":"] = number(k)
                    key = f"{name}[{k}]" if lengths.get(name) else name
                    network.volumes[key] = self.value(statement.volume)
        else:
            sides = [self._side(statement.reaction1), self._side(statement.reaction2)]
            given = (statement.expression1, statement.expression2)
            rates = [ZERO if node is None else self.value(node) for node in given]
            if "<<" in text(statement):
                sides = [[], sides[0]]
            fluxes = []
            for side, rate in zip(sides, rates, strict=True):
                fluxes.append(rate * _product([self.read(key) for key in side]))
                self.places |= dict.fromkeys(side, (statement, self._routines[-1]))
            self.values["f_flux"], self.values["b_flux"] = fluxes
            network.add(sides, rates, fluxes[0] - fluxes[1])


def _product(terms: list[Term]) -> Term:
    return terms[0] * _product(terms[1:]) if terms else ONE
