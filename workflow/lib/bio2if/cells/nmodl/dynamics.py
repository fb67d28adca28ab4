"""From the steps of all mechanisms to differential equations, in the limit of a short step."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from bio2if.cells.nmodl.conditions import step_as_sigmoid
from bio2if.cells.nmodl.mechanism import MechanismStep
from bio2if.cells.nmodl.reactions import MarkovChain
from bio2if.cells.nmodl.short_step import at_zero_step, rate_of_change
from bio2if.cells.nmodl.terms import UNTRANSLATABLE
from bio2if.errors import InputError
from bio2if.expressions.algebra import rewrite, substitute
from bio2if.expressions.tree import ZERO, Expression, make, number, symbol, walk

_CHEAP_OPS = ("symbol", "+", "-", "*", "/", "neg", "min", "max")


class MechanismCurrent(NamedTuple):
    """A current in µA/cm², with its mechanism and the name of its variable there."""

    step: MechanismStep
    variable: str
    formula: Expression


@dataclass
class SegmentEquations:
    """The currents, and the states that they need. Nothing in them reads dt any more.

    Attributes
    ----------
    owners
        The mechanism that writes each variable.
    derivatives
        Those of the states that are in none of the `chains`.
    floors
        The least value of each state that has one.
    """

    owners: dict[str, MechanismStep]
    currents: list[MechanismCurrent] = field(default_factory=list)
    derivatives: dict[str, Expression] = field(default_factory=dict)
    floors: dict[str, float] = field(default_factory=dict)
    chains: list[MarkovChain] = field(default_factory=list)

    @property
    def formulas(self) -> list[Expression]:
        """Every current, derivative and rate."""
        currents = [current.formula for current in self.currents]
        rates = [rate for chain in self.chains for rate in chain.rates]
        return [*currents, *self.derivatives.values(), *rates]

    @property
    def parameters(self) -> dict[str, float]:
        """The value of each parameter that a formula reads."""
        symbols = (part for part in walk(self.formulas) if part.op == "symbol")
        return {part.name: part.value for part in symbols if part.value is not None}

    def substitute(self, values: dict[str, Expression]) -> None:
        """Replace symbols in every formula."""

        def replaced(formula: Expression) -> Expression:
            return substitute(formula, values)

        self.currents = [
            current._replace(formula=replaced(current.formula)) for current in self.currents
        ]
        self.derivatives = {name: replaced(change) for name, change in self.derivatives.items()}
        self.chains = [chain.map_rates(replaced) for chain in self.chains]

    def next_missing_state(self) -> str | None:
        """Return the first state that a formula reads, and that has no equation yet."""
        missing = {name for formula in self.formulas for name in formula.varying}
        missing.difference_update(self.derivatives, *(chain.states for chain in self.chains))
        return next((name for name in self.owners if name in missing), None)


class _StateFinder:
    """Tells states from variables that only carry a value to the next block.

    Attributes
    ----------
    owners
        The mechanism that writes each variable.
    fixed_parameters
        The parameters in the bounds of states, which must become numbers.
    """

    def __init__(self, steps: Sequence[MechanismStep]) -> None:
        self.owners: dict[str, MechanismStep] = {}
        for step in steps:
            for name in step.updates:
                owner = self.owners.setdefault(name, step)
                if owner is not step:
                    raise InputError(
                        f"{step.place(name)}: {name} is also written by {owner.instance.name}"
                    )
        self.fixed_parameters: set[str] = set()
        self._formulas: dict[str, Expression] = {}
        self._in_progress: set[str] = set()

    def in_states(self, expression: Expression) -> Expression:
        """Return an expression with its formula in place of each variable that is no state."""
        names = sorted(expression.varying & self.owners.keys())
        return substitute(expression, {name: self._formula_of(name) for name in names})

    def at_present(self, expression: Expression) -> Expression:
        """Return an expression in the states as they are at the start of the step."""
        return at_zero_step(self.in_states(expression))

    def _formula_of(self, name: str) -> Expression:
        if name in self._formulas:
            return self._formulas[name]
        step = self.owners[name]
        update = step.updates[name]
        is_solved = name in step.derivatives or any(name in chain.states for chain in step.chains)
        if update is symbol(name) and not is_solved:  # nothing changes it
            formula = number(step.starts[name])
        elif name in update.reads:  # a state
            formula = symbol(name)
        elif name in self._in_progress:
            raise self._no_equation(name)
        else:
            self._in_progress.add(name)
            formula = self.in_states(update)
            self._in_progress.remove(name)
        self._formulas[name] = formula
        return formula

    def _no_equation(self, name: str) -> InputError:
        step = self.owners[name]
        return InputError(
            f"{step.place(name)}: {step.labels[name]} is carried from one time step to the next in "
            "a way that no differential equation describes"
        )

    def derivative(self, name: str) -> tuple[Expression, float | None]:
        """Return a state's derivative, and the floor that its mechanism keeps it above, if any."""
        step = self.owners[name]
        state = symbol(name)
        update = self.in_states(step.updates[name])
        for part in walk([update]):
            if part.op == UNTRANSLATABLE:
                raise InputError(part.name)
        bounds: dict[str, Expression] = {}
        if at_zero_step(update) is not state:
            update = self._without_bounds(update, state, bounds)
        rate = rate_of_change(update)
        if rate is None or at_zero_step(update) is not state:
            raise self._no_equation(name)
        derivative = self.at_present(step.derivatives.get(name, ZERO)) + rate
        if "min" in bounds:
            # Above its ceiling it is drawn back, so that one held there has a stable steady state.
            ceiling = bounds["min"]
            drawn_back = make("min", derivative, ceiling - state)
            derivative = make("if", make(">=", state, ceiling), drawn_back, derivative)
        return derivative, bounds["max"].value if "max" in bounds else None

    def _without_bounds(
        self, update: Expression, state: Expression, bounds: dict[str, Expression]
    ) -> Expression:
        """Take each "min" and "max" of a state with a constant out of an update, into `bounds`."""

        def unbounded(part: Expression) -> Expression | None:
            if part.op not in ("min", "max") or part.args[1].varying:
                return None
            inner = self._without_bounds(part.args[0], state, bounds)
            if at_zero_step(inner) is not state:
                return None
            bounds[part.op] = part.args[1]
            self.fixed_parameters |= part.args[1].reads
            return inner

        return rewrite(update, unbounded)


def segment_equations(steps: Sequence[MechanismStep], ion_currents: set[str]) -> SegmentEquations:
    """Return the equations of a segment. Its `ion_currents`, such as `ica`, stay symbols."""
    finder = _StateFinder(steps)
    equations = SegmentEquations(finder.owners)
    for step in steps:
        for variable, formula in step.currents.items():
            current = finder.at_present(formula)
            _check_translated([current], step, variable)
            smooth = rewrite(current, step_as_sigmoid)
            equations.currents.append(MechanismCurrent(step, variable, smooth))

    while name := equations.next_missing_state():
        step = equations.owners[name]
        chain = next((chain for chain in step.chains if name in chain.states), None)
        if chain is None:
            derivative, floor = finder.derivative(name)
            _check_translated([derivative], step, name)
            equations.derivatives[name] = derivative
            if floor is not None:
                equations.floors[name] = floor
            continue
        chain = chain.map_rates(finder.at_present)
        _check_translated(chain.rates, step, name)
        if any(rate.varying & {*chain.states, *ion_currents} for rate in chain.rates):
            step.use_mass_action(chain.states)  # a scheme's rates may read neither
            return segment_equations(steps, ion_currents)
        equations.chains.append(chain)

    # The inner and outer concentrations stay parameters, though Nernst's equation has their log.
    concentrations = {current[1:] + side for current in ion_currents for side in "io"}
    fixed = _costly_parameters(equations.formulas) - concentrations
    fixed.update(finder.fixed_parameters, *(step.fixed_parameters for step in steps))
    parameters = equations.parameters
    equations.substitute({name: number(parameters[name]) for name in fixed & parameters.keys()})
    return equations


def _check_translated(formulas: Iterable[Expression], step: MechanismStep, variable: str) -> None:
    """Refuse a variable's formulas if they hold something untranslatable, or infinite."""
    for part in walk(formulas):
        if part.op == UNTRANSLATABLE:
            raise InputError(part.name)
        if part.op == "number" and not math.isfinite(part.value or 0.0):
            raise InputError(
                f"{step.place(variable)}: it holds a number that is not finite, as after a 1/0"
            )


def _costly_parameters(formulas: Iterable[Expression]) -> set[str]:
    """Return the parameters in exponents and constant functions, which are best made numbers."""
    costly: set[str] = set()
    for part in walk(formulas):
        if not part.varying and part.op not in _CHEAP_OPS:
            costly |= part.reads
        elif part.op == "pow" and not part.args[1].varying:
            costly |= part.args[1].reads
    return costly
