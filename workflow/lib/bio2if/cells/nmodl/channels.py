"""Recognising gates and channels in formulas. What fits neither keeps its formula as it is."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bio2if.cells.nmodl.reactions import MarkovChain
from bio2if.cells.nmodl.terms import V
from bio2if.expressions.algebra import (
    Factors,
    join_product,
    join_sum,
    ratio,
    split_linear,
    split_product,
    split_sum,
)
from bio2if.expressions.tree import ONE, ZERO, Expression, number, value_at

_CHECKED_VOLTAGES = np.arange(-100.0, 50.0) + 0.0314  # mV, as far as cells are checked


def gate_formulas(
    name: str, derivative: Expression, starts: Mapping[str, float]
) -> dict[str, Expression] | None:
    """Return `alpha` and `beta`, or `steady_state` and `tau`, if a state relaxes as a gate does.

    A gate x obeys ``x' = inflow - rate * x``, with alpha = inflow and beta = rate - inflow.
    """
    line = split_linear(derivative, name)
    if line is None or line[1] is ZERO:
        return None
    inflow, slope = line
    rate = join_sum(split_sum(-slope))
    closing = split_sum(rate - inflow)
    if len(closing) < len(split_sum(rate)):  # the inflow has cancelled, so it was written as alpha
        beta = join_sum(closing)
        if not _can_be_negative(inflow, starts) and not _can_be_negative(beta, starts):
            return {"alpha": inflow, "beta": beta}
    if _can_be_negative(rate, starts):
        return None
    return {"steady_state": ratio(inflow, rate), "tau": ratio(ONE, rate)}


def _can_be_negative(expression: Expression, starts: Mapping[str, float]) -> bool:
    return bool(np.any(value_at(expression, {**starts, V.name: _CHECKED_VOLTAGES}) < 0))


class OpenStates(NamedTuple):
    """The weight of each conducting state of a chain, and the power of their weighted sum."""

    weights: dict[str, Expression]
    power: float


@dataclass
class ChannelFactors:
    """A current as the product of a channel's parts. It has a `reversal` or a `driving_force`.

    Attributes
    ----------
    gates, instantaneous
        The power of each state, and of each other factor.
    open_states
        Those of each chain, by its first state.
    """

    conductance: Expression = ONE
    reversal: Expression | None = None
    driving_force: Expression | None = None
    gates: dict[str, float] = field(default_factory=dict)
    open_states: dict[str, OpenStates] = field(default_factory=dict)
    instantaneous: Factors = field(default_factory=dict)


class _OhmicDrive(NamedTuple):
    """A factor ``sign * (V - reversal)``."""

    sign: float
    reversal: Expression


def _as_ohmic_drive(factor: Expression) -> _OhmicDrive | None:
    summands = split_sum(factor)
    sign = summands.pop(V, 0.0)
    if abs(sign) != 1 or any(V.name in part.reads for part in summands):
        return None
    reversal = join_sum({part: -sign * coefficient for part, coefficient in summands.items()})
    return _OhmicDrive(sign, reversal)


def split_currents(current: Expression) -> list[Expression]:
    """Split a current that is a sum of several, if each of those has a reversal potential."""
    scale, factors = split_product(current)
    if list(factors.values()) != [1]:
        return [current]
    summands = split_sum(next(iter(factors)))
    for summand in summands:
        _, its_factors = split_product(summand)
        if not any(map(_as_ohmic_drive, its_factors)):
            return [current]
    return [number(scale * coefficient) * part for part, coefficient in summands.items()]


def factor_current(
    current: Expression, gates: Collection[str], chains: Collection[MarkovChain]
) -> ChannelFactors:
    """Take a current apart, given the gates and chains that it may have for itself."""
    states = {*gates, *(name for chain in chains for name in chain.states)}
    scale, factors = split_product(current, lambda part: _is_instantaneous_gate(part, states))
    channel = ChannelFactors()
    constants: Factors = {}
    others: Factors = {}
    for factor, power in factors.items():
        open_states = _find_open_states(factor, power, chains)
        if not factor.varying:
            constants[factor] = power
        elif factor.op == "symbol" and factor.name in gates and power > 0:
            channel.gates[factor.name] = power
        elif open_states and open_states.keys().isdisjoint(channel.open_states):
            channel.open_states |= open_states
        else:
            others[factor] = power

    drives = {
        factor: drive
        for factor, power in others.items()
        if power == 1 and (drive := _as_ohmic_drive(factor))
    }
    if len(drives) == 1:
        factor, drive = drives.popitem()
        has_divisor = any(power < 0 for power in others.values())
        # A bare V over something is the numerator of a GHK current, and no driving force.
        if scale * drive.sign > 0 and not (factor is V and has_divisor):
            del others[factor]
            channel.reversal = drive.reversal
            channel.conductance = join_product(drive.sign * scale, constants)
            channel.instantaneous = {join_product(1, others): 1} if has_divisor else others
            return channel

    channel.conductance = _pick_conductance(constants)
    constants.pop(channel.conductance, None)
    channel.driving_force = join_product(scale, constants | others)
    return channel


def _is_instantaneous_gate(part: Expression, states: set[str]) -> bool:
    """Tell whether a product is to stay whole: a named one with no state, parameter or drive."""
    if not part.varying or not part.label[0]:
        return False
    _, factors = split_product(part)
    for factor, power in factors.items():
        is_parameter = factor.op == "symbol" and not factor.varying
        if factor.reads & states or (power > 0 and (is_parameter or _as_ohmic_drive(factor))):
            return False
    return True


def _find_open_states(
    factor: Expression, power: float, chains: Collection[MarkovChain]
) -> dict[str, OpenStates]:
    """Return the chain, by its first state, of whose states a factor is a weighted sum, if any."""
    open_states = {}
    for chain in chains:
        weights = _state_weights(factor, chain)
        if weights and power > 0:
            open_states[chain.states[0]] = OpenStates(weights, power)
    return open_states


def _state_weights(factor: Expression, chain: MarkovChain) -> dict[str, Expression] | None:
    weights = {}
    remainder = factor
    for state in chain.states:
        if state in remainder.reads:
            line = split_linear(remainder, state)
            if line is None or line[1].varying:
                return None
            remainder, weights[state] = line
    return weights if remainder is ZERO else None


def _pick_conductance(constants: Factors) -> Expression:
    """Return the parameter that scales a current: a g... or p..., else the first, else 1."""
    parameters = [part for part, power in constants.items() if part.op == "symbol" and power == 1]
    named_so = [parameter for parameter in parameters if parameter.name.startswith(("g", "p"))]
    return [*named_so, *parameters, ONE][0]
