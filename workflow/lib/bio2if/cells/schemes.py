"""The linear algebra of a kinetic scheme, written out as formulas.

A scheme obeys ``dx/dt = Q x``. Its steady state, an implicit step and the exponential of Q all come
from solving ``(z - t Q) x = b``. States are eliminated one by one without any subtraction, as by
Grassmann, Taksar and Heyman (1985), so small occupancies stay accurate even in single precision.

The numbers here are symbols: each operation on them writes one more definition.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import reduce
from operator import add
from typing import Any, NamedTuple

from bio2if.cells.parts import Scheme
from bio2if.expressions.native import compile_formulas

_GAMMA = 1 - 0.5**0.5  # the share of a step that each stage of Alexander's method takes implicitly
_LEAST_OUTFLOW = 1e-40  # per ms; keeps a steady state finite where all rates out of a state are 0


@dataclass
class _Worksheet:
    """The `definitions` that have been written so far. Their names start with `prefix`."""

    prefix: str
    definitions: dict[str, str] = field(default_factory=dict)

    def define(self, formula: str) -> "_RealSymbol":
        name = f"{self.prefix}{len(self.definitions)}"
        self.definitions[name] = formula
        return _RealSymbol(name, self)

    def define_all(self, formulas: Iterable[str]) -> list["_RealSymbol"]:
        return [self.define(formula) for formula in formulas]


@dataclass(frozen=True)
class _RealSymbol:
    """A real number, known by its `name` on a worksheet."""

    name: str
    sheet: _Worksheet

    def __add__(self, other: Any) -> Any:
        if isinstance(other, _ComplexSymbol):
            return other + self
        return self.sheet.define(f"{self.name} + {other.name}")

    def __sub__(self, other: "_RealSymbol") -> "_RealSymbol":
        return self.sheet.define(f"{self.name} - {other.name}")

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, _ComplexSymbol):
            return other * self
        return self.sheet.define(f"{self.name} * {other.name}")

    def inverse(self) -> "_RealSymbol":
        return self.sheet.define(f"1 / {self.name}")


@dataclass(frozen=True)
class _ComplexSymbol:
    """A complex number, as two real ones."""

    real: _RealSymbol
    imag: _RealSymbol

    def __add__(self, other: "_RealSymbol | _ComplexSymbol") -> "_ComplexSymbol":
        if isinstance(other, _RealSymbol):
            return _ComplexSymbol(self.real + other, self.imag)
        return _ComplexSymbol(self.real + other.real, self.imag + other.imag)

    def __mul__(self, other: "_RealSymbol | _ComplexSymbol") -> "_ComplexSymbol":
        if isinstance(other, _RealSymbol):
            return _ComplexSymbol(self.real * other, self.imag * other)
        real = self.real * other.real - self.imag * other.imag
        imag = self.real * other.imag + self.imag * other.real
        return _ComplexSymbol(real, imag)

    def inverse(self) -> "_ComplexSymbol":
        sheet = self.real.sheet
        a = self.real.name
        b = self.imag.name
        scale = sheet.define(f"1 / ({a} * {a} + {b} * {b})")
        return _ComplexSymbol(self.real * scale, sheet.define(f"-{b} * {scale.name}"))


class _EliminatedState(NamedTuple):
    """A state at the time of its elimination.

    Attributes
    ----------
    inverse
        1 over its entry on the diagonal.
    inflows
        The rate into it from each remaining state, times `inverse`.
    outflows
        The rate from it to each remaining state.
    """

    state: str
    inverse: Any
    inflows: dict[str, Any]
    outflows: dict[str, Any]


class _Factorisation:
    """The LU factors of ``z - t Q``, from each rate times t. `z` may be complex, or None for 0."""

    def __init__(self, scheme: Scheme, rates: Sequence[_RealSymbol], z: Any) -> None:
        self.states = scheme.states
        # A state that all others lead to goes last, so every other has a way out when it goes.
        self.last_state = scheme.recurrent_states[0]
        self.eliminated: list[_EliminatedState] = []
        self._flows: dict[tuple[str, str], Any] = {}  # between the remaining states: (from, to)
        for (source, target, _), rate in zip(scheme.edges, rates, strict=True):
            self._add_flow(source, target, rate)
        # By how much a state's entry on the diagonal exceeds the sum of its outflows.
        self._excess = None if z is None else dict.fromkeys(self.states, z)

        remaining = list(self.states)
        while remaining:
            state = min(remaining, key=self._elimination_rank)
            remaining.remove(state)
            if z is None and not remaining:  # Q is singular, so its last entry is 0
                break
            self._eliminate(state)

    def _add_flow(self, source: str, target: str, flow: Any) -> None:
        pair = (source, target)
        self._flows[pair] = self._flows[pair] + flow if pair in self._flows else flow

    def _elimination_rank(self, state: str) -> tuple[bool, int]:
        """Prefer the state with the fewest transitions, whose removal creates the fewest."""
        return state == self.last_state, sum(state in pair for pair in self._flows)

    def _eliminate(self, state: str) -> None:
        """Remove a state. What flowed through it goes straight from its sources to its targets."""
        inflows = {}
        outflows = {}
        for source, target in list(self._flows):
            if target == state:
                inflows[source] = self._flows.pop((source, target))
            elif source == state:
                outflows[target] = self._flows.pop((source, target))
        if self._excess is None:
            diagonal = reduce(add, outflows.values())
            inverse = diagonal.sheet.define(f"1 / max({diagonal.name}, {_LEAST_OUTFLOW!r})")
        else:
            inverse = reduce(add, [*outflows.values(), self._excess[state]]).inverse()
        inflows = {source: flow * inverse for source, flow in inflows.items()}
        for source, inflow in inflows.items():
            if self._excess is not None:
                self._excess[source] = self._excess[source] + inflow * self._excess[state]
            for target, outflow in outflows.items():
                if target != source:
                    self._add_flow(source, target, inflow * outflow)
        self.eliminated.append(_EliminatedState(state, inverse, inflows, outflows))

    def solve(self, right_side: Sequence[_RealSymbol]) -> list[Any]:
        """Return x of ``(z - t Q) x = right_side``."""
        b: dict[str, Any] = dict(zip(self.states, right_side, strict=True))
        for state, inverse, _, outflows in self.eliminated:
            b[state] = b[state] * inverse
            for target, outflow in outflows.items():
                b[target] = b[target] + outflow * b[state]
        return self._substitute_back(b)

    def steady_state(self, unity: _RealSymbol, largest: float | None) -> list[_RealSymbol]:
        """Return the occupancies x with ``Q x = 0`` that sum to 1."""
        start = {step.state: unity.sheet.define("0") for step in self.eliminated}
        start[self.last_state] = unity
        relative = self._substitute_back(start, largest)
        normalisation = reduce(add, relative).inverse()
        return [occupancy * normalisation for occupancy in relative]

    def _substitute_back(self, x: dict[str, Any], largest: float | None = None) -> list[Any]:
        for state, _, inflows, _ in reversed(self.eliminated):
            arriving = [inflow * x[source] for source, inflow in inflows.items()]
            x[state] = reduce(add, arriving, x[state])
            if largest:
                x[state] = x[state].sheet.define(f"min({x[state].name}, {largest!r})")
        return [x[state] for state in self.states]


def _names(symbols: Iterable[_RealSymbol]) -> list[str]:
    return [symbol.name for symbol in symbols]


def first_occupancy(others: Sequence[str], total: str = "1") -> str:
    """Return the formula of a scheme's first state: what the `others` leave of the `total`."""
    return f"{total} - ({' + '.join(others)})"


def steady_formulas(
    scheme: Scheme, rates: Sequence[str], prefix: str, largest: float | None = None
) -> tuple[dict[str, str], list[str]]:
    """Return definitions whose names start with `prefix`, and the name of each steady occupancy.

    No occupancy is more than `largest` times that of the state that all others lead to.
    """
    sheet = _Worksheet(prefix)
    flows = sheet.define_all(rates)
    unity = sheet.define("1")
    occupancies = _Factorisation(scheme, flows, z=None).steady_state(unity, largest)
    return sheet.definitions, _names(occupancies)


def step_formulas(
    scheme: Scheme, rates: Sequence[str], starts: Sequence[str], h: str, prefix: str
) -> tuple[dict[str, str], list[str], list[str]]:
    """Return definitions, and the names of each variable's mean over a step `h` and of its end.

    The variables are all states but the first, and `starts` are their values before the step.
    The step is Alexander's (1977) two-stage method: of second order, and stable at any rate.
    """
    sheet = _Worksheet(prefix)
    flows = sheet.define_all(f"{_GAMMA!r} * {h} * {rate}" for rate in rates)
    start = sheet.define_all([first_occupancy(starts), *starts])
    factors = _Factorisation(scheme, flows, z=sheet.define("1"))

    stage = factors.solve(start)
    extrapolation = (1 - _GAMMA) / _GAMMA
    extrapolated = sheet.define_all(
        f"{x0.name} + {extrapolation!r} * ({x1.name} - {x0.name})"
        for x0, x1 in zip(start, stage, strict=True)
    )
    end = factors.solve(extrapolated)
    mean = sheet.define_all(
        f"{1 - _GAMMA!r} * {x1.name} + {_GAMMA!r} * {x2.name}"
        for x1, x2 in zip(stage, end, strict=True)
    )
    return sheet.definitions, _names(mean[1:]), _names(end[1:])


def compile_solvers(scheme: Scheme) -> tuple[int, int]:
    """Return the addresses of two functions, each of some arguments and of a vector x.

    The first takes (0, t, the rates, z, w) with the scheme's variables as x. It gives
    ``Re(w (z - t Q)^-1 x)``, one term of the matrix exponential as a sum along a contour.
    The second takes (0, t, the rates) with changes of the variables as x, and gives
    ``(1 - t Q)^-1 x``, for implicit steps.
    """
    rates = [f"r{k}" for k in range(len(scheme.edges))]
    variables = [f"x{k}" for k in range(1, len(scheme.states))]
    sheet = _Worksheet("_")
    flows = sheet.define_all(f"t * {rate}" for rate in rates)
    occupancies = sheet.define_all([first_occupancy(variables), *variables])
    changes = sheet.define_all([first_occupancy(variables, total="0"), *variables])
    unity = sheet.define("1")
    z = _ComplexSymbol(sheet.define("z0"), sheet.define("z1"))
    w = _ComplexSymbol(sheet.define("w0"), sheet.define("w1"))

    contour_term = [(w * x).real for x in _Factorisation(scheme, flows, z).solve(occupancies)]
    implicit_change = _Factorisation(scheme, flows, unity).solve(changes)
    arguments = ["unused", "t", *rates]
    contour_arguments = [*arguments, "z0", "z1", "w0", "w1"]
    return (
        compile_formulas(_names(contour_term[1:]), contour_arguments, variables, sheet.definitions),
        compile_formulas(_names(implicit_change[1:]), arguments, variables, sheet.definitions),
    )
