"""The parts of a cell, as data: channels with their gates and kinetic schemes, and pools."""

import re
from collections.abc import Callable
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from bio2if import limits
from bio2if.cells.dependencies import reachable
from bio2if.errors import InputError, unknown_name
from bio2if.expressions import parsing
from bio2if.files.validation import Number, StrictModel

_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,199}")
_TRANSITION = re.compile(r"\s*([A-Za-z]\w{0,99})\s*(<->|->)\s*([A-Za-z]\w{0,99})\s*", re.ASCII)
_GATE_FORMS = ({"alpha", "beta"}, {"steady_state", "tau"}, {"steady_state"})
_OCCUPANCY_TOLERANCE = 1e-6  # by which initial occupancies may miss a sum of 1


def normalise_transition(transition: object) -> str:
    """Return a transition's key as a `Scheme` keeps it.

    Examples
    --------
    >>> normalise_transition("O<->I")
    'O <-> I_'
    """
    match = _TRANSITION.fullmatch(str(transition))
    if match is None:
        return str(transition)
    source, arrow, target = match.groups()
    return f"{_state_name(source)} {arrow} {_state_name(target)}"


def _checked_transition(key: str) -> str:
    match = _TRANSITION.fullmatch(key)
    if match is None or match[1] == match[3]:
        raise InputError(
            f"{key!r} is no transition between two states: write 'A <-> B' or 'A -> B'"
        )
    return normalise_transition(key)


def _state_name(name: str) -> str:
    """Keep a state called I apart from its channel's current, `I_<channel>`."""
    return "I_" if name == "I" else name


def _checked_name(name: str) -> str:
    if not _NAME.fullmatch(name):
        raise InputError(f"{name!r} is no name: use a letter, then letters, digits and _")
    return name


def _checked_formula(text: str) -> str:
    parsing.parse_formula(text)
    return text


def _number_as_formula(value: Any) -> Any:
    is_number = isinstance(value, float) or type(value) is int  # True is no number here
    return repr(value) if is_number else value


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _as_weights(value: Any) -> Any:
    """Give a weight of 1 to a state, or to each in a list of states."""
    names = _as_list(value)
    if all(isinstance(name, str) for name in names):
        return dict.fromkeys(names, 1)
    return value


Name = Annotated[str, AfterValidator(_checked_name)]
Expression = Annotated[
    str,
    BeforeValidator(_number_as_formula, json_schema_input_type=str | float),
    AfterValidator(_checked_formula),
]
_State = Annotated[Name, AfterValidator(_state_name)]
_Transition = Annotated[str, AfterValidator(_checked_transition)]
_Rates = Annotated[
    list[Expression],
    BeforeValidator(_as_list, json_schema_input_type=list[str | float] | str | float),
]
_Weights = Annotated[
    dict[_State, Expression],
    BeforeValidator(_as_weights, json_schema_input_type=dict[str, str | float] | list[str] | str),
]


class Gate(StrictModel):
    """A gating variable: `alpha` and `beta`, `steady_state` and `tau`, or `steady_state` alone.

    Other formulas read a gate that is not instantaneous as `<gate>_<channel>`. One of power 0 is no
    factor of the current, and is there only for that. Without `initial` it starts at steady state.
    """

    power: Number = Field(default=1.0, ge=0, le=100)
    alpha: Expression | None = None
    beta: Expression | None = None
    steady_state: Expression | None = None
    tau: Expression | None = None
    initial: Number | None = None

    @model_validator(mode="after")
    def _check_form(self) -> Self:
        if set(self.formulas) not in _GATE_FORMS:
            raise InputError(
                "a gate takes alpha and beta, or steady_state and tau, or steady_state alone "
                f"(instantaneous); this one has {' and '.join(self.formulas) or 'none of them'}"
            )
        if self.instantaneous and self.power == 0:
            raise InputError("power: an instantaneous gate of power 0 would do nothing")
        if self.instantaneous and self.initial is not None:
            raise InputError("initial: an instantaneous gate has no value of its own")
        return self

    @property
    def formulas(self) -> dict[str, str]:
        """Those of `alpha`, `beta`, `steady_state` and `tau` that the gate has, by key."""
        return self.model_dump(exclude={"power", "initial"}, exclude_none=True)

    @property
    def instantaneous(self) -> bool:
        """Whether the gate is always at its steady state."""
        return self.alpha is None and self.tau is None


class Scheme(StrictModel):
    """A kinetic scheme: occupancies that sum to 1, and `transitions` between them at rates per ms.

    The current's factor is the weighted sum of the `open` states, to the `power`. Other formulas
    read a state as `<state>_<channel>`. Without `initial` it starts at steady state.
    """

    transitions: dict[_Transition, _Rates] = Field(min_length=1)
    open: _Weights = Field(default={})
    power: Number = Field(default=1.0, gt=0, le=100)
    initial: dict[_State, Number] | None = None

    @field_validator("transitions", mode="wrap")
    @classmethod
    def _check_keys_stay_distinct(cls, written: Any, validate: Callable[[Any], Any]) -> Any:
        """Refuse keys that become the same when they are normalised."""
        transitions = validate(written)
        if len(transitions) < len(written):
            raise InputError("a transition is written twice; write the sum of its rates")
        if {"I", "I_"} <= set(re.findall(r"\w+", " ".join(written))):
            raise InputError("the state I is read as I_, so rename the one that is called I_")
        return transitions

    @model_validator(mode="after")
    def _check_states_and_rates(self) -> Self:
        for key, rates in self.transitions.items():
            if "<->" in key and len(rates) != 2:
                raise InputError(f"transitions: {key} takes two rates, as [forward, backward]")
            if "<->" not in key and len(rates) != 1:
                raise InputError(f"transitions: {key} takes one rate")
        states = self.states
        if len(states) > limits.MAX_SCHEME_STATES or len(self.edges) > limits.MAX_RATES:
            limit = f"{limits.MAX_SCHEME_STATES} states and {limits.MAX_RATES} rates"
            raise InputError(f"transitions: a scheme may have at most {limit}")
        for key, named in (("open", self.open), ("initial", self.initial or {})):
            missing = named.keys() - set(states)
            if missing:
                raise InputError(f"{key}: {unknown_name('state', min(missing), states)}")
        if not self.recurrent_states:
            raise InputError(
                "transitions: no state can be reached from all others, so there is no single "
                "steady state; join the parts, or make them separate schemes"
            )
        if self.initial is not None and abs(sum(self.initial.values()) - 1) > _OCCUPANCY_TOLERANCE:
            raise InputError("initial: the occupancies must sum to 1")
        return self

    @property
    def edges(self) -> list[tuple[str, str, str]]:
        """Each one-way transition, as (from, to, rate)."""
        edges = []
        for key, rates in self.transitions.items():
            source, _arrow, target = key.split()
            edges.append((source, target, rates[0]))
            if len(rates) > 1:
                edges.append((target, source, rates[1]))
        return edges

    @property
    def rates(self) -> list[str]:
        """The rate of each of the `edges`."""
        return [rate for _, _, rate in self.edges]

    @property
    def states(self) -> list[str]:
        """The states, as they first appear. The first is no variable, but 1 minus the others."""
        names = []
        for source, target, _ in self.edges:
            names += [source, target]
        return list(dict.fromkeys(names))

    @property
    def recurrent_states(self) -> list[str]:
        """The states that can be reached from all others."""
        states = self.states
        pairs = [(source, target) for source, target, _ in self.edges]
        common = set.intersection(*(reachable(state, pairs) for state in states))
        return [state for state in states if state in common]


class Channel(StrictModel):
    """A current: conductance × gates × schemes × (V - reversal), or × a `driving_force`."""

    conductance: Expression
    reversal: Expression | None = None
    driving_force: Expression | None = None
    gates: dict[Name, Gate] = Field(default={})
    schemes: dict[Name, Scheme] = Field(default={})

    @model_validator(mode="after")
    def _check_driving_force(self) -> Self:
        if (self.reversal is None) == (self.driving_force is None):
            raise InputError("a channel takes either reversal or driving_force")
        return self


class Pool(StrictModel):
    """A concentration or any other state. Its `derivative` (per ms) may read `I_<channel>`."""

    derivative: Expression
    initial: Number | None = None
    minimum: Number | None = None
    units: str = "1"
