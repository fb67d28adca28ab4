"""From the steps of all mechanisms to differential equations, in the limit of a short step."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from bio2if.cells.nmodl import algebra, conditions
from bio2if.cells.nmodl.mechanism import Step
from bio2if.cells.nmodl.reactions import Chain
from bio2if.cells.nmodl.terms import ZERO, Term, make, number, rewritten, substituted, symbol, walk
from bio2if.errors import InputError

_CHEAP = ("symbol", "+", "-", "*", "/", "neg", "min", "max")


class Current(NamedTuple):
    """A current in µA/cm², with its mechanism and its variable there."""

    step: Step
    name: str
    term: Term


@dataclass
class Dynamics:
    """The currents, and the states that they need. Nothing in them reads dt any more."""

    owners: dict[str, Step]
    currents: list[Current] = field(default_factory=list)
    slopes: dict[str, Term] = field(default_factory=dict)
    floors: dict[str, float] = field(default_factory=dict)
    chains: list[Chain] = field(default_factory=list)

    @property
    def terms(self) -> list[Term]:
        """Every formula."""
        rates = (rate for chain in self.chains for step in chain.steps for rate in step[2:])
        return [*(current.term for current in self.currents), *self.slopes.values(), *rates]

    def substitute(self, values: dict[str, Term]) -> None:
        """Replace symbols everywhere."""
        self.currents = [one._replace(term=substituted(one.term, values)) for one in self.currents]
        self.slopes = {name: substituted(term, values) for name, term in self.slopes.items()}
        for chain in self.chains:
            chain.steps[:] = [
                (a, b, substituted(forward, values), substituted(backward, values))
                for a, b, forward, backward in chain.steps
            ]


class _Resolver:
    """Tells states from variables that only carry a value to the next block."""

    def __init__(self, steps: Sequence[Step]) -> None:
        self.owners: dict[str, Step] = {}
        for step in steps:
            for name in step.updates:
                if (other := self.owners.setdefault(name, step)) is not step:
                    raise InputError(
                        f"{step.place(name)}: {name} is also written by {other.instance.name}"
                    )
        self.known: dict[str, Term] = {}
        self.open: list[str] = []
        self.settled: set[str] = set()

    def resolved(self, term: Term) -> Term:
        names = sorted(term.varying & self.owners.keys())
        return substituted(term, {name: self._variable(name) for name in names})

    def _variable(self, name: str) -> Term:
        step = self.owners[name]
        update, own = step.updates[name], symbol(name)
        if name not in self.known:
            moves = name in step.slopes or any(name in chain.states for chain in step.chains)
            if update is own and not moves:
                self.known[name] = number(step.starts[name])
            elif name in update.reads:
                self.known[name] = own
            elif name in self.open:
                raise self._memory(name)
            else:
                self.open.append(name)
                self.known[name] = self.resolved(update)
                self.open.pop()
        return self.known[name]

    def _memory(self, name: str) -> InputError:
        step = self.owners[name]
        return InputError(
            f"{step.place(name)}: {step.labels[name]} is carried from one time step to the next in "
            "a way that no differential equation describes"
        )

    def equation(self, name: str) -> tuple[Term, float | None]:
        """Return a state's derivative, and the floor that its mechanism keeps it above."""
        step, own, bounds = self.owners[name], symbol(name), dict[str, Term]()

        def unbounded(term: Term) -> Term | None:
            if term.op in ("min", "max") and not term.args[1].varying:
                inner = rewritten(term.args[0], unbounded)
                if algebra.at_no_step(inner) is own:
                    bounds[term.op] = term.args[1]
                    self.settled |= term.args[1].reads
                    return inner
            return None

        update = self.resolved(step.updates[name])
        if reason := next((part.name for part in walk([update]) if part.op == "fault"), None):
            raise InputError(reason)
        if algebra.at_no_step(update) is not own:
            update = rewritten(update, unbounded)
        rate = algebra.rate_of(update)
        if rate is None or algebra.at_no_step(update) is not own:
            raise self._memory(name)
        slope = algebra.at_no_step(self.resolved(step.slopes.get(name, ZERO))) + rate
        if (top := bounds.get("min")) is not None:
            # Above its ceiling it is drawn back, so that one held there has a stable steady state.
            slope = make("if", make(">=", own, top), make("min", slope, top - own), slope)
        return slope, bounds["max"].value if "max" in bounds else None


def _checked(term: Term, place: str) -> Term:
    for part in walk([term]):
        if part.op == "fault":
            raise InputError(part.name)
        if not algebra.is_finite(part):
            raise InputError(f"{place}: it holds a number that is not finite, as after a 1/0")
    return term


def _costly_parameters(terms: Iterable[Term]) -> set[str]:
    """Return the parameters in exponents and constant functions, which are best made numbers."""
    found: set[str] = set()
    for term in walk(terms):
        if not term.varying and term.op not in _CHEAP:
            found |= term.reads
        elif term.op == "pow" and not term.args[1].varying:
            found |= term.args[1].reads
    return found


def dynamics(steps: Sequence[Step], ion_currents: set[str]) -> Dynamics:
    """Return the equations of a segment. Its ions' total currents stay symbols."""
    resolver = _Resolver(steps)
    found = Dynamics(resolver.owners)

    def final(term: Term) -> Term:
        return algebra.at_no_step(resolver.resolved(term))

    for step in steps:
        for name, term in step.currents.items():
            current = rewritten(_checked(final(term), step.place(name)), conditions.softened)
            found.currents.append(Current(step, name, current))
    done: set[str] = set()
    while needed := {x for term in found.terms for x in term.varying} & found.owners.keys() - done:
        step = found.owners[name := next(x for x in found.owners if x in needed)]
        if (chain := next((one for one in step.chains if name in one.states), None)) is None:
            slope, floor = resolver.equation(name)
            found.slopes[name] = _checked(slope, step.place(name))
            found.floors |= {} if floor is None else {name: floor}
            done.add(name)
            continue
        rates = [(a, b, final(forward), final(backward)) for a, b, forward, backward in chain.steps]
        reads = {x for one in rates for r in one[2:] for x in _checked(r, step.place(name)).varying}
        if reads & {*chain.states, *ion_currents}:
            step.dissolve(chain.states)
            return dynamics(steps, ion_currents)
        found.chains.append(Chain(chain.states, rates))
        done.update(chain.states)
    concentrations = {current[1:] + side for current in ion_currents for side in "io"}
    costly = _costly_parameters(found.terms) - concentrations
    fixed = resolver.settled.union(costly, *(x.settled for x in steps))
    parameters = (x for x in walk(found.terms) if x.op == "symbol" and x.name in fixed)
    found.substitute({x.name: number(x.value) for x in parameters if x.value is not None})
    return found
