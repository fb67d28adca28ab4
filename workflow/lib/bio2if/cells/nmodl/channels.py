"""Recognising gates and channels in formulas. What fits neither keeps its formula as it is."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np

from bio2if.cells.nmodl import algebra
from bio2if.cells.nmodl.reactions import Chain
from bio2if.cells.nmodl.terms import ONE, ZERO, Term, V, evaluate, number, symbol

_VOLTAGES = np.arange(-100.0, 50.0) + 0.0314  # mV, as far as cells are checked


def _is_negative(term: Term, starts: Mapping[str, float]) -> bool:
    return bool(np.any(evaluate(term, {**starts, V.name: _VOLTAGES}) < 0))


def gate_formulas(name: str, slope: Term, starts: Mapping[str, float]) -> dict[str, Term] | None:
    """Return a gate's formulas by key, if a state relaxes as a gate does."""
    parts = algebra.linear(slope, name)
    if parts is None or parts[1] is ZERO:
        return None
    inflow, rate = parts[0], algebra.summed(algebra.summands(-parts[1]))
    closing = algebra.summands(rate - inflow)
    if len(closing) < len(algebra.summands(rate)):
        rates = {"alpha": inflow, "beta": algebra.summed(closing)}
        if not any(_is_negative(term, starts) for term in rates.values()):
            return rates
    if _is_negative(rate, starts):
        return None
    return {"steady_state": algebra.ratio(inflow, rate), "tau": algebra.ratio(ONE, rate)}


@dataclass
class Product:
    """A current as the product of a channel's parts.

    Attributes
    ----------
    gates, instantaneous
        The power of each state, and of each other factor.
    open
        By a chain's first state, the weights of its states and the power of their sum.
    """

    conductance: Term = ONE
    reversal: Term | None = None
    driving_force: Term | None = None
    gates: dict[str, float] = field(default_factory=dict)
    open: dict[str, tuple[dict[str, Term], float]] = field(default_factory=dict)
    instantaneous: algebra.Factors = field(default_factory=dict)


def _reversal(term: Term) -> tuple[float, Term] | None:
    """Return the sign and E of a term that is ±(V - E)."""
    parts = algebra.summands(term)
    sign = parts.pop(V, 0.0)
    if abs(sign) != 1 or any(V.name in part.reads for part in parts):
        return None
    return sign, algebra.summed({part: -sign * size for part, size in parts.items()})


def _weights(term: Term, chain: Chain) -> dict[str, Term] | None:
    """Return the weight of each state, if a term is a weighted sum of a chain's states."""
    weights = {}
    for name in (name for name in chain.states if name in term.reads):
        if (parts := algebra.linear(term, name)) is None or parts[1].varying:
            return None
        term, weights[name] = parts
    return weights if term is ZERO else None


def addends(current: Term) -> list[Term]:
    """Split a current that is a sum of several, if each of those has a reversal potential."""
    size, parts = algebra.factors(current)
    if list(parts.values()) != [1]:
        return [current]
    split = algebra.summands(next(iter(parts)))
    ohmic = all(any(map(_reversal, algebra.factors(part)[1])) for part in split)
    return [number(size * x) * part for part, x in split.items()] if ohmic else [current]


def product(current: Term, gates: Collection[str], chains: Collection[Chain]) -> Product:
    """Take a current apart, given the gates and chains that it may have for itself."""
    states = {*gates, *(name for chain in chains for name in chain.states)}

    def whole(term: Term) -> bool:
        inner = algebra.factors(term)[1].items()
        return term.label[0] > 0 and not any(
            x.reads & states
            or (power > 0 and ((x.op == "symbol" and not x.varying) or _reversal(x)))
            for x, power in inner
        )

    size, parts = algebra.factors(current, lambda term: bool(term.varying) and whole(term))
    found, constant, rest = Product(), algebra.Factors(), algebra.Factors()
    for part, power in parts.items():
        opened = {c.states[0]: w for c in chains if (w := _weights(part, c)) and power > 0}
        if not part.varying:
            constant[part] = power
        elif part.op == "symbol" and part.name in gates and power > 0:
            found.gates[part.name] = power
        elif opened and opened.keys().isdisjoint(found.open):
            found.open |= {first: (weights, power) for first, weights in opened.items()}
        else:
            rest[part] = power
    drives = [(x, ohmic) for x, power in rest.items() if power == 1 and (ohmic := _reversal(x))]
    if len(drives) == 1 and size * drives[0][1][0] > 0 and _is_bounded(rest, drives[0][0]):
        ((drive, (sign, found.reversal)),) = drives
        del rest[drive]
        found.conductance = algebra.product(sign * size, constant)
        lumped = any(power < 0 for power in rest.values())
        found.instantaneous = {algebra.product(1, rest): 1} if lumped else rest
        return found
    scales = [x for x, power in constant.items() if x.op == "symbol" and power == 1]
    found.conductance = next((x for x in scales if x.name[0] in "gp"), [*scales, ONE][0])
    constant.pop(found.conductance, None)
    found.driving_force = algebra.product(size, constant | rest)
    return found


def _is_bounded(factors: algebra.Factors, drive: Term) -> bool:
    """Tell a driving force from the V in the numerator of a GHK current."""
    others = {part: power for part, power in factors.items() if part is not drive}
    return drive is not symbol(V.name) or all(power > 0 for power in others.values())
