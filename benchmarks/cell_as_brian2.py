"""Any cell's equations as Brian2 takes them, so that it can be timed beside its export."""

from bio2if.cells.cell import Cell
from bio2if.cells.equations import equations, initial_state
from bio2if.expressions.parsing import parse_formula, reads
from bio2if.expressions.text import Binding, FormulaPrinter, Printed
from bio2if.expressions.tree import Expression

_CALLS = {"min": "clip({}, -inf, {})", "max": "clip({}, {}, inf)"}
_START_OFFSET = 1e-4  # mV, so that a round initial voltage does not hit a 0/0 of the rates


class _Brian2Printer(FormulaPrinter):
    """Prints a formula with Brian2's functions, and with the parameters as numbers.

    Every other name gets the prefix x, since Brian2 reserves those that start with `_`.
    """

    def __init__(self, parameters: dict[str, float]) -> None:
        super().__init__({name: f"({value!r})" for name, value in parameters.items()})

    def symbol(self, name: str) -> str:
        return self.names.get(name, f"x{name}")

    def function(self, name: str, args: tuple[Expression, ...]) -> Printed:
        if name in _CALLS:
            return _CALLS[name].format(*map(self.text, args)), Binding.ATOM
        return super().function(name, args)

    def logic(self, expression: Expression) -> Printed:
        if expression.op != "if":
            return super().logic(expression)
        condition, if_true, if_false = expression.args
        if condition.op in ("!=", "=="):  # it guards a 0/0, which no run meets
            return self.printed(if_true if condition.op == "!=" else if_false)
        test, first, second = (self.operand(arg, Binding.ATOM) for arg in expression.args)
        return f"int({test}) * {first} + int(not {test}) * {second}", Binding.SUM


def _formulas(cell: Cell) -> dict[str, str]:
    """Return the cell's definitions, with the gates' rates free of guards against a 0/0."""
    formulas = dict(equations(cell).definitions)
    for name, gate in equations(cell).gates.items():
        if gate.alpha is None:
            formulas[f"_rate_{name}"] = f"1 / _a_{name}"  # _a_ is its time constant
        else:
            alpha = f"_a_{name}"
            beta = f"_b_{name}"
            formulas[f"_rate_{name}"] = f"{alpha} + {beta}"
            formulas[f"_steady_{name}"] = f"{alpha} / ({alpha} + {beta})"
    formulas["_total"] = " + ".join(cell.current_names)
    return formulas


def _derivatives(cell: Cell) -> dict[str, str]:
    """Return the derivative of each state but V."""
    derivatives = {}
    for name in equations(cell).states[1:]:
        if name in cell.pools:
            derivatives[f"_state_{name}"] = f"_change_{name}"
        else:
            derivatives[f"_state_{name}"] = f"(_steady_{name} - _state_{name}) * _rate_{name}"
    return derivatives


def _constant_over_a_step(cell: Cell) -> set[str]:
    """Return the formulas that Brian2 is to compute only once a step.

    Exponential Euler needs each equation linear in its own variable, so these are the kinetics and
    whatever else is nonlinear.
    """
    names = {f"_steady_{gate}" for gate in equations(cell).gates}
    for name, channel in cell.channels.items():
        names |= {f"_g_{name}", f"_reversal_{name}"}
        if channel.driving_force:
            names.add(f"_drive_{name}")
    for state in equations(cell).states[1:]:
        names |= {f"_change_{state}", f"_steady_{state}", f"_rate_{state}"}
    return names


def cell_equations(cell: Cell) -> tuple[str, dict[str, float]]:
    """Return a cell's equations in plain numbers, and its initial state with `v` in volts."""
    formulas = _formulas(cell)
    derivatives = _derivatives(cell)
    once_a_step = _constant_over_a_step(cell)
    parameters = dict(zip(equations(cell).parameters, cell.parameters.values(), strict=True))
    printer = _Brian2Printer(parameters)

    lines = [f"dv/dt = (I - x_total) / {cell.capacitance!r} * mV / ms : volt", "xV = v / mV : 1"]
    for state, derivative in derivatives.items():
        lines.append(f"dx{state}/dt = ({printer.text(parse_formula(derivative))}) / ms : 1")

    changes_in_time = dict.fromkeys(["V", *derivatives], True)

    def define(name: str) -> None:
        """Add a formula's line, after those of the formulas that it reads."""
        if name in changes_in_time or name not in formulas:
            return
        inputs = sorted(reads(formulas[name]))
        for other in inputs:
            define(other)
        changes_in_time[name] = any(changes_in_time.get(other) for other in inputs)
        flag = " (constant over dt)" if changes_in_time[name] and name in once_a_step else ""
        lines.append(f"x{name} = {printer.text(parse_formula(formulas[name]))} : 1{flag}")

    define("_total")
    for derivative in derivatives.values():
        for name in sorted(reads(derivative)):
            define(name)

    V, *other_states = initial_state(cell).tolist()
    start = {f"x{state}": value for state, value in zip(derivatives, other_states, strict=True)}
    start["v"] = 1e-3 * (V + _START_OFFSET)
    return "\n".join(lines), start
