"""Running NMODL statements on symbols, so that each variable ends as a formula.

A variable is known by its key: `x`, `x[2]`, `x'` for a derivative, and `3:x` for a LOCAL, whose
number tells it from other LOCALs of that name.
"""

import re
from collections.abc import Callable

from bio2if.cells.nmodl import conditions
from bio2if.cells.nmodl.function_tables import piecewise_linear
from bio2if.cells.nmodl.reactions import Reaction, ReactionNetwork
from bio2if.cells.nmodl.source import Node, Source, node_text, node_type
from bio2if.cells.nmodl.terms import UNTRANSLATABLE, untranslatable
from bio2if.errors import InputError
from bio2if.expressions.tree import FUNCTIONS, ONE, ZERO, Expression, make, number

# NMODL's operators and functions that have another name in the tree.
_OPS = {"^": "pow", "&&": "and", "||": "or", "fabs": "abs", "fmin": "min", "fmax": "max"}
# What has no effect on the equations.
_IGNORED_FUNCTIONS = ("printf", "fprint", "at_time")
_IGNORED_STATEMENTS = (
    "TableStatement",
    "UnitState",
    "ConductanceHint",
    "LonDiffuse",
    "LineComment",
    "BlockComment",
    "MutexLock",
    "MutexUnlock",
)
_MOST_STATEMENTS = 200_000  # that are run; this ends an endless loop
_DEEPEST_CALL = 40  # this ends an endless recursion
# How well a variable's name suits the formula that is assigned to it, as the rank of its label.
_RANK_OF_GLOBAL = 3
_RANK_OF_LOCAL = 2
_RANK_OF_RESULT = 1  # a FUNCTION's own name


def is_local(key: str) -> bool:
    """Tell whether a key is that of a LOCAL, a routine's parameter or its result."""
    return ":" in key


def is_derivative(key: str) -> bool:
    """Tell whether a key is that of a state's derivative."""
    return "'" in key


class NmodlInterpreter:
    """The variables of one mechanism, and what its statements do to them.

    Parameters
    ----------
    read_unassigned
        Gives the value of a variable that has not been assigned yet.
    use_tables
        Whether TABLE statements are in force.
    look_up
        Gives the value of a FUNCTION_TABLE, from its name and its arguments.

    Attributes
    ----------
    values
        Each variable's formula, by key.
    places
        The statement, and its routine, that last gave each variable a value or a derivative.
    fixed_parameters
        The parameters on whose values the course of the code depended.
    on_solve
        What a SOLVE statement is handed to.
    keep_guards
        Whether to keep both branches of a condition that has one outcome at nearly all voltages.
    """

    def __init__(
        self,
        source: Source,
        read_unassigned: Callable[[str], Expression],
        use_tables: bool,
        look_up: Callable[..., float] | None,
    ) -> None:
        self.source = source
        self.values: dict[str, Expression] = {}
        self.places: dict[str, tuple[Node, Node]] = {}
        self.fixed_parameters: set[str] = set()
        self.network = ReactionNetwork()
        self.on_solve: Callable[[Node], None] = lambda _: None
        self.keep_guards = False
        self._read_unassigned = read_unassigned
        self._use_tables = use_tables
        self._look_up = look_up
        self._function_tables: dict[tuple[str, tuple[Expression, ...]], Expression] = {}
        self._scopes: list[dict[str, str]] = []  # the keys of the LOCALs, innermost block last
        self._call_stack: list[Node] = []
        self._statement: Node = None
        self._reached = conditions.EVERYWHERE  # the voltages at which this branch runs
        self._open_branches = 0  # the undecided conditions around this statement
        self._count = 0  # of statements and LOCALs so far

    def current_place(self) -> str:
        """Return the file and line of the statement that is running."""
        routine = self._call_stack[-1] if self._call_stack else None
        return self.source.place(self._statement, within=routine)

    def _error(self, reason: str) -> InputError:
        return InputError(f"{self.current_place()}: {reason}")

    def call(self, routine: Node, arguments: tuple[Expression, ...] = ()) -> Expression:
        """Run a block in a scope of its own, and return its result if it is a FUNCTION."""
        if len(self._call_stack) > _DEEPEST_CALL:
            raise self._error("a routine that keeps calling itself cannot be translated")
        callers_scopes = self._scopes
        callers_statement = self._statement
        self._scopes = [{}]
        self._call_stack.append(routine)
        if self._use_tables and arguments:
            for statement in routine.statement_block.statements:
                if node_type(statement) == "TableStatement":
                    arguments = (self._clip_to_table(statement, arguments[0]),)
        for parameter, value in zip(getattr(routine, "parameters", ()), arguments, strict=False):
            self.values[self._declare_local(parameter.get_node_name())] = value
        is_function = node_type(routine) == "FunctionBlock"
        result_key = self._declare_local(routine.get_node_name() if is_function else "")
        self._run_block(routine.statement_block)
        self._call_stack.pop()
        self._scopes = callers_scopes
        self._statement = callers_statement
        return self.read(result_key)

    def _clip_to_table(self, table: Node, argument: Expression) -> Expression:
        """Return the argument of a TABLE, which keeps its last values beyond its ends."""
        for op, node in (("max", getattr(table, "from")), ("min", table.to)):
            end = self._evaluate(node)
            if conditions.bound_matters(op, argument, end):
                argument = make(op, argument, number(self._fix(end, "the range of a TABLE")))
        return argument

    # Variables

    def read(self, key: str) -> Expression:
        """Return a variable's value."""
        if key in self.values:
            return self.values[key]
        return ZERO if is_local(key) or is_derivative(key) else self._read_unassigned(key)

    def _declare_local(self, name: str) -> str:
        self._count += 1
        key = f"{self._count}:{name}"
        self._scopes[-1][name] = key
        return key

    def _key(self, node: Node) -> str:
        """Return the key of the variable that a node names."""
        match node_type(node):
            case "VarName" | "ReactVarName":
                return self._key(node.name)
            case "IndexedName":
                array, prime, _ = self._key(node.name).partition("'")
                return f"{array}[{self._whole_number(node.length)}]{prime}"
            case "PrimeName" if node.order.value > 1:
                raise self._error("only first derivatives can be translated")
            case "PrimeName":
                return f"{node.get_node_name()}'"
        name = str(node.get_node_name())
        return next((scope[name] for scope in reversed(self._scopes) if name in scope), name)

    def _assign(self, target: Node, value: Expression) -> Expression:
        key = self._key(target)
        name = re.sub(r"^\d+:|\W", "", key)
        if not is_local(key):
            rank = _RANK_OF_GLOBAL
        else:
            rank = _RANK_OF_RESULT if name in self.source.routines else _RANK_OF_LOCAL
        if value.args and rank > value.label[0] and not is_derivative(key):
            value.label = (rank, name)
        self.values[key] = value
        self.places[key.rstrip("'")] = (self._statement, self._call_stack[-1])
        return value

    # Expressions

    def _fix(self, expression: Expression, what: str = "") -> float:
        """Return a value that must be known now, which fixes the parameters that it reads."""
        if expression.value is None:
            raise self._error(f"{what} changes during a run, and so cannot be translated")
        self.fixed_parameters |= expression.reads
        return expression.value

    def _whole_number(self, node: Node) -> int:
        return int(self._fix(self._evaluate(node), "an index or the range of a loop"))

    def _evaluate(self, node: Node) -> Expression:
        match node_type(node):
            case "Integer" | "Double" | "Float":
                return number(float(node.value))
            case "DoubleUnit":
                return self._evaluate(node.value)
            case "WrappedExpression" | "ParenExpression" | "DiffEqExpression":
                return self._evaluate(node.expression)
            case "UnaryExpression":
                op = "not" if node_text(node).startswith("!") else "neg"
                return make(op, self._evaluate(node.expression))
            case "BinaryExpression" if node.op.eval() == "=":
                return self._assign(node.lhs, self._evaluate(node.rhs))
            case "BinaryExpression":
                sign = node.op.eval()
                left = self._evaluate(node.lhs)
                return make(_OPS.get(sign, sign), left, self._evaluate(node.rhs))
            case "VarName" | "Name" | "IndexedName":
                return self.read(self._key(node))
            case "FunctionCall":
                return self._call_function(node.get_node_name(), node.arguments)
            case "SolveBlock" if not self._open_branches:
                self.on_solve(node)
                return ZERO
        raise self._error(f"{node_text(node)!r:.60} cannot be translated")

    def _call_function(self, name: str, nodes: list[Node]) -> Expression:
        if name in _IGNORED_FUNCTIONS:
            return ZERO
        arguments = tuple(self._evaluate(node) for node in nodes if node_type(node) != "String")
        if name in self.source.routines:
            return self.call(self.source.routines[name], arguments)
        op = _OPS.get(name, name)
        if FUNCTIONS.get(op) == len(arguments):
            return make(op, *arguments)
        if name not in self.source.function_tables:
            return self._untranslatable(f"the function {name} cannot be translated")
        if (name, arguments) not in self._function_tables:
            self._function_tables[name, arguments] = self._function_table(name, arguments)
        return self._function_tables[name, arguments]

    def _untranslatable(self, reason: str) -> Expression:
        return untranslatable(f"{self.current_place()}: {reason}")

    def _function_table(self, name: str, arguments: tuple[Expression, ...]) -> Expression:
        """Return a FUNCTION_TABLE as a formula of the one argument that changes."""
        table = f"the FUNCTION_TABLE {name}"
        changing = {argument for argument in arguments if argument.value is None}
        if len(changing) > 1:
            return self._untranslatable(f"{table} of two changing arguments cannot be translated")
        look_up = self._look_up
        if look_up is None:
            return self._untranslatable(f"{table} cannot be translated")
        variable = changing.pop() if changing else arguments[0]
        fixed = [None if argument is variable else self._fix(argument) for argument in arguments]

        def table_at(x: float) -> float:
            return look_up(name, *(x if value is None else value for value in fixed))

        try:
            return piecewise_linear(table_at, variable)
        except RuntimeError:
            return self._untranslatable(f"{table} has been given no values")

    # Statements

    def _run_block(self, block: Node) -> None:
        self._scopes.append({})
        is_routines_body = len(self._scopes) == 2  # the first scope holds the parameters
        statements = [
            node for node in block.statements if node_type(node) not in _IGNORED_STATEMENTS
        ]
        for statement in statements:
            self._statement = statement
            self._count += 1
            if self._count > _MOST_STATEMENTS:
                raise self._error("the code runs too long to be translated")
            self._run(statement, ends_routine=is_routines_body and statement is statements[-1])
        self._scopes.pop()

    def _run(self, statement: Node, ends_routine: bool) -> None:
        match node_type(statement):
            case "ExpressionStatement" | "ProtectStatement":
                result = self._evaluate(statement.expression)
                # An unknown function that is called for its effect may do anything.
                if result.op == UNTRANSLATABLE and "=" not in node_text(statement).split("(")[0]:
                    raise InputError(result.name)
            case "LocalListStatement":
                for variable in statement.variables:
                    self._declare_local(variable.get_node_name())
            case "IfStatement":
                self._run_cases([statement, *statement.elseifs], statement.elses)
            case "FromStatement":
                self._run_from_loop(statement)
            case "WhileStatement":
                while self._fix(self._evaluate(statement.condition), "the condition of a loop"):
                    self._run_block(statement.statement_block)
                    self._statement = statement
            case "Verbatim":
                self._check_verbatim(statement.statement.value, ends_routine)
            case "ReactionStatement" if not self._open_branches:
                self._add_reaction(statement)
            case "Compartment" if not self._open_branches:
                self._add_volumes(statement)
            case "Conserve" if not self._open_branches:
                variables = self._reactants(statement.react)
                self.network.conserved.append((variables, self._evaluate(statement.expr)))
            case _:
                raise self._error(f"{node_text(statement)!r:.60} cannot be translated")

    def _run_from_loop(self, loop: Node) -> None:
        first = self._whole_number(getattr(loop, "from"))
        last = self._whole_number(loop.to)
        increment = 1 if loop.increment is None else self._whole_number(loop.increment)
        index_key = self._declare_local(node_text(loop.name))
        for index in range(first, last + 1, increment or 1):
            self.values[index_key] = number(index)
            self._run_block(loop.statement_block)

    def _check_verbatim(self, code: str, ends_routine: bool) -> None:
        """Let pass the two idioms that do nothing here: a final return, and `cai = _ion_cai`."""
        code = re.sub(r"/\*.*?\*/|//[^\n]*|\s", "", code, flags=re.S)
        code = re.sub(r"(\w+)=_ion_\1;", "", code)
        if code and not (ends_routine and re.fullmatch(r"return\(?0?\)?;", code)):
            raise self._error("C code in a VERBATIM block cannot be translated")

    def _run_cases(self, cases: list[Node], otherwise: Node) -> None:
        """Run an IF with its ELSE IFs. If either branch may be taken, variables become choices."""
        if not cases:
            if otherwise is not None:
                self._run_block(otherwise.statement_block)
            return
        condition = conditions.at_short_step(self._evaluate(cases[0].condition))
        if condition.value is not None:
            outcome: bool | None = bool(self._fix(condition))
        elif self.keep_guards:
            outcome = None
        else:
            outcome = conditions.known_outcome(condition, self._reached)
        if outcome is not None:
            self._run_branch(outcome, cases, otherwise)
            return

        before = self.values
        reached = self._reached
        holds = conditions.voltages_where(condition)
        after = {}
        self._open_branches += 1
        for truth in (False, True):
            self.values = dict(before)
            self._reached = conditions.narrow(reached, holds, truth)
            self._run_branch(truth, cases, otherwise)
            after[truth] = self.values
        self._open_branches -= 1
        self.values = before
        self._reached = reached
        self._merge_branches(condition, if_true=after[True], if_false=after[False])

    def _run_branch(self, truth: bool, cases: list[Node], otherwise: Node) -> None:
        if truth:
            self._run_block(cases[0].statement_block)
        else:
            self._run_cases(cases[1:], otherwise)

    def _merge_branches(
        self, condition: Expression, if_true: dict[str, Expression], if_false: dict[str, Expression]
    ) -> None:
        """Give each variable the choice between the values that it has after the two branches."""
        for key in if_false | if_true:
            second = if_false[key] if key in if_false else self.read(key)
            first = if_true[key] if key in if_true else self.read(key)
            merged = first
            if first is not second:
                merged = conditions.choose(condition, first, second, self._reached)
                if merged.args:
                    merged.label = max(merged.label, first.label, second.label)
            self.values[key] = merged

    # KINETIC blocks

    def _reactants(self, side: Node) -> list[str]:
        """Return the variables on one side of a reaction, each as often as it counts."""
        if side is None:
            return []
        if node_type(side) == "BinaryExpression":
            return self._reactants(side.lhs) + self._reactants(side.rhs)
        count = 1 if side.value is None else side.value.value
        return [self._key(side)] * count

    def _add_volumes(self, statement: Node) -> None:
        """Take in a COMPARTMENT, whose volume may depend on the index within an array of states."""
        index_name = node_text(statement.index_name) if statement.index_name else ""
        index_key = self._declare_local(index_name)
        for species in statement.species:
            name = species.get_node_name()
            length = self.source.states.get(name)
            for index in range(length or 1):
                self.values[index_key] = number(index)
                key = f"{name}[{index}]" if length else name
                self.network.volumes[key] = self._evaluate(statement.volume)

    def _add_reaction(self, statement: Node) -> None:
        left = self._reactants(statement.reaction1)
        right = self._reactants(statement.reaction2)
        forward, backward = (
            ZERO if rate is None else self._evaluate(rate)
            for rate in (statement.expression1, statement.expression2)
        )
        if "<<" in node_text(statement):  # a flux from outside
            left, right = [], left
        forward_flux = forward * self._product_of(left)
        backward_flux = backward * self._product_of(right)
        self.places |= dict.fromkeys(left + right, (statement, self._call_stack[-1]))
        self.values["f_flux"] = forward_flux
        self.values["b_flux"] = backward_flux
        net_flux = forward_flux - backward_flux
        self.network.reactions.append(Reaction(left, right, forward, backward, net_flux))

    def _product_of(self, keys: list[str]) -> Expression:
        return self.read(keys[0]) * self._product_of(keys[1:]) if keys else ONE
