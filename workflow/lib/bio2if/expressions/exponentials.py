"""Exponentials of V as powers of a few, since gates' slopes are often multiples of each other.

With ``base = exp(s (V - V_middle))``, any ``exp(n s V + c)`` is a number times ``base^n``.
"""

import math
from collections.abc import Callable, Mapping

from bio2if.expressions.tree import ONE, Expression, number, operation, symbol

LARGEST_EXPONENT = 40.0  # the product of two exponentials stays finite in single precision
VOLTAGE = "V_safe"
"""The name under which lowered statements read the voltage."""

_HIGHEST_POWER = 8  # a power multiplies the relative error of its base
_BASE_DIVISORS = range(1, 6)  # a base's slope is tried as each exponential's own over one of these
# Costs, in exponentials.
_DIVISION_COST = 0.4
_PRODUCT_COST = 0.05

Emit = Callable[[Expression], Expression]
"""Makes a statement of an expression, and returns the symbol that it sets."""


def share_exponentials(
    exponents: Mapping[str, tuple[float, float]], voltages: tuple[float, float], emit: Emit
) -> dict[str, Expression]:
    """Return cheaper expressions for some of ``name = exp(slope * V_safe + offset)``.

    `exponents` has each name's slope and offset. The results hold between the two `voltages`.
    """
    middle = round(sum(voltages) / 2)
    reach = (voltages[1] - voltages[0]) / 2 + 1  # mV from the rounded middle
    slopes = {
        name: slope
        for name, (slope, offset) in exponents.items()
        if max(abs(slope) * reach, abs(slope * middle + offset)) < LARGEST_EXPONENT
    }
    from_middle = operation("-" if middle > 0 else "+", symbol(VOLTAGE), number(abs(middle)))
    cheaper = {}
    while slopes:
        candidates = [slope / divisor for divisor in _BASE_DIVISORS for slope in slopes.values()]
        base_slope = max(candidates, key=lambda slope: _saving(_whole_powers(slopes, slope)))
        powers = _whole_powers(slopes, base_slope)
        if _saving(powers) <= 0:
            break
        base = emit(operation("exp", operation("*", number(base_slope), from_middle)))
        for name, power in powers.items():
            _, offset = exponents[name]
            at_middle = slopes.pop(name) * middle + offset
            factor = _rounded_exp(at_middle, decimals=12)
            product = operation("*", factor, _raise(base, power, emit))
            if abs(at_middle) + abs(power * base_slope) * reach > LARGEST_EXPONENT:
                ceiling = _rounded_exp(LARGEST_EXPONENT, decimals=6)
                product = operation("min", emit(product), ceiling)
            cheaper[name] = product
    return cheaper


def _whole_powers(slopes: Mapping[str, float], base_slope: float) -> dict[str, int]:
    """Return the exponentials that are a low power of the one with `base_slope`, and that power."""
    powers = {}
    for name, slope in slopes.items():
        ratio = slope / base_slope
        power = round(ratio)
        if math.isclose(ratio, power) and 0 < abs(power) <= _HIGHEST_POWER:
            powers[name] = power
    return powers


def _saving(powers: Mapping[str, int]) -> float:
    """Estimate the exponentials that one base saves, less its division and its products."""
    distinct = set(powers.values())
    division = _DIVISION_COST if min(distinct) < 0 else 0.0
    products = _PRODUCT_COST * sum(map(abs, distinct)) ** 0.5
    return len(powers) - 1 - division - products


def _raise(base: Expression, power: int, emit: Emit) -> Expression:
    """Return the symbol for ``base^power``, computed by repeated squaring."""
    if power < 0:
        return _raise(emit(operation("/", ONE, base)), -power, emit)
    if power == 1:
        return base
    half = power // 2
    return emit(operation("*", _raise(base, half, emit), _raise(base, power - half, emit)))


def _rounded_exp(exponent: float, decimals: int) -> Expression:
    digits = f"{math.exp(exponent):.{decimals}e}"
    return number(float(digits), digits)
