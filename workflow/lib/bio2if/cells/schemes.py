"""The linear algebra of a kinetic scheme, written out as formulas.

A scheme obeys ``dx/dt = Q x``. Its steady state, an implicit step and the exponential of Q all come
from solving ``(z - t Q) x = b``. States are eliminated one by one without any subtraction, as by
Grassmann, Taksar and Heyman (1985), so small occupancies stay accurate even in single precision.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Any

from bio2if.cells.cell import Scheme, reachable
from bio2if.expressions.native import compile_formulas


@dataclass(frozen=True)
class _Term:
    """A named number. Arithmetic on it adds definitions to a `sheet`, whose names start alike."""

    name: str
    sheet: dict[str, str]
    prefix: str

    def new(self, text: str) -> "_Term":
        name = f"{self.prefix}{len(self.sheet)}"
        self.sheet[name] = text
        return _Term(name, self.sheet, self.prefix)

    def __add__(self, other: Any) -> Any:
        return self.new(f"{self.name} + {other.name}") if type(other) is _Term else other + self

    def __sub__(self, other: "_Term") -> "_Term":
        return self.new(f"{self.name} - {other.name}")

    def __mul__(self, other: Any) -> Any:
        return self.new(f"{self.name} * {other.name}") if type(other) is _Term else other * self

    def inverse(self) -> "_Term":
        return self.new(f"1 / {self.name}")


@dataclass(frozen=True)
class _Complex:
    real: _Term
    imag: _Term

    def __add__(self, other: "_Term | _Complex") -> "_Complex":
        if isinstance(other, _Term):
            return _Complex(self.real + other, self.imag)
        return _Complex(self.real + other.real, self.imag + other.imag)

    def __mul__(self, other: "_Term | _Complex") -> "_Complex":
        if isinstance(other, _Term):
            return _Complex(self.real * other, self.imag * other)
        a, b, c, d = self.real, self.imag, other.real, other.imag
        return _Complex(a * c - b * d, a * d + b * c)

    def inverse(self) -> "_Complex":
        a, b = self.real.name, self.imag.name
        size = self.real.new(f"1 / ({a} * {a} + {b} * {b})")
        return _Complex(self.real * size, size.new(f"-{b} * {size.name}"))


class _Elimination:
    """The factors of ``z - t Q``, from each rate times t. `z` may be complex, or None for 0."""

    def __init__(self, scheme: Scheme, rates: Sequence[_Term], z: Any) -> None:
        pairs = [(a, b) for a, b, _ in scheme.edges]
        flows: dict[tuple[str, str], Any] = {}
        for pair, rate in zip(pairs, rates, strict=True):
            flows[pair] = flows[pair] + rate if pair in flows else rate
        left, excess = scheme.states, dict.fromkeys(scheme.states, z)
        self.states = scheme.states
        # A state that all others lead to goes last, so every other has a way out when it goes.
        self.last = next(x for x in left if all(x in reachable(y, pairs) for y in left))
        self.steps: list[tuple[str, Any, dict[str, Any], dict[str, Any]]] = []
        while left:
            k = min(left, key=lambda x: (x == self.last, sum(x in pair for pair in flows)))
            left.remove(k)
            into = {a: flows.pop((a, b)) for a, b in list(flows) if b == k}
            out = {b: flows.pop((a, b)) for a, b in list(flows) if a == k}
            if z is None and not left:
                break
            total = reduce(add, [*out.values(), *([excess[k]] if z else [])])
            inverse = total.inverse() if z else total.new(f"1 / max({total.name}, 1e-40)")
            into = {a: flow * inverse for a, flow in into.items()}
            for a, share in into.items():
                excess[a] = z and excess[a] + share * excess[k]
                for b in (b for b in out if b != a):
                    passed = share * out[b]
                    flows[a, b] = flows[a, b] + passed if (a, b) in flows else passed
            self.steps.append((k, inverse, into, out))

    def solve(self, right: Sequence[_Term]) -> list[Any]:
        """Return x for the right-hand side b."""
        b: dict[str, Any] = dict(zip(self.states, right, strict=True))
        for k, inverse, _, out in self.steps:
            b[k] = b[k] * inverse
            for state, flow in out.items():
                b[state] = b[state] + flow * b[k]
        return self._backward(b)

    def steady(self, one: _Term, largest: float | None) -> list[_Term]:
        """Return the occupancies that Q leaves as they are."""
        x = self._backward({k: one.new("0") for k, *_ in self.steps} | {self.last: one}, largest)
        share = reduce(add, x).inverse()
        return [part * share for part in x]

    def _backward(self, x: dict[str, Any], largest: float | None = None) -> list[Any]:
        for k, _, into, _ in reversed(self.steps):
            x[k] = reduce(add, [x[k], *(share * x[state] for state, share in into.items())])
            x[k] = x[k].new(f"min({x[k].name}, {largest!r})") if largest else x[k]
        return [x[state] for state in self.states]


def _terms(sheet: dict[str, str], prefix: str, *texts: Sequence[str]) -> list[list[_Term]]:
    seed = _Term("", sheet, prefix)
    return [[seed.new(text) for text in group] for group in texts]


def with_rest(names: Sequence[str], total: str = "1") -> list[str]:
    """Return the first state, as what the others leave of a `total`, and then those."""
    return [f"{total} - ({' + '.join(names)})", *names]


def steady_formulas(
    scheme: Scheme, rates: Sequence[str], prefix: str, largest: float | None = None
) -> tuple[dict[str, str], list[str]]:
    """Return definitions whose names start with `prefix`, and those of each steady occupancy.

    No occupancy is more than `largest` times that of the state that all others lead to.
    """
    sheet: dict[str, str] = {}
    flows, (one,) = _terms(sheet, prefix, rates, ["1"])
    return sheet, [x.name for x in _Elimination(scheme, flows, None).steady(one, largest)]


def step_formulas(
    scheme: Scheme, rates: Sequence[str], starts: Sequence[str], h: str, prefix: str
) -> tuple[dict[str, str], list[str], list[str]]:
    """Return definitions, and the names of each variable's mean over a step `h` and of its end.

    The step is Alexander's (1977) two-stage method: of second order, and stable at any rate.
    """
    gamma = 1 - 0.5**0.5
    sheet: dict[str, str] = {}
    scaled = [f"{gamma!r} * {h} * {rate}" for rate in rates]
    flows, start, (one,) = _terms(sheet, prefix, scaled, with_rest(starts), ["1"])
    factors = _Elimination(scheme, flows, one)
    first = factors.solve(start)
    lean = (1 - gamma) / gamma
    moved = (
        f"{x.name} + {lean!r} * ({y.name} - {x.name})" for x, y in zip(start, first, strict=True)
    )
    end = factors.solve([one.new(text) for text in moved])
    mean = (
        one.new(f"{1 - gamma!r} * {x.name} + {gamma!r} * {y.name}")
        for x, y in zip(first, end, strict=True)
    )
    return sheet, [x.name for x in mean][1:], [x.name for x in end][1:]


def solvers(scheme: Scheme) -> tuple[int, int]:
    """Return the addresses of two functions of (0, t, the rates, ...) and a vector of variables.

    The first goes on with z and w, and gives ``Re(w / (z - t Q))`` times the occupancies. The
    second divides changes of them, which sum to 0, by ``1 - t Q``.
    """
    rates = [f"r{k}" for k in range(len(scheme.edges))]
    vector = [f"x{k}" for k in range(1, len(scheme.states))]
    inputs, scaled = ["unused", "t", *rates, "z0", "z1", "w0", "w1"], [f"t * {r}" for r in rates]
    sheet: dict[str, str] = {}
    flows, start, change, (one, *point) = _terms(
        sheet, "_", scaled, with_rest(vector), with_rest(vector, "0"), ["1", *inputs[-4:]]
    )
    z, w = _Complex(*point[:2]), _Complex(*point[2:])
    shares = [(w * x).real for x in _Elimination(scheme, flows, z).solve(start)]
    solved = _Elimination(scheme, flows, one).solve(change)
    first, second = (
        compile_formulas([x.name for x in found[1:]], given, vector, sheet)
        for found, given in ((shares, inputs), (solved, inputs[:-4]))
    )
    return first, second
