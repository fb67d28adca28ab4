"""Exponentials of V as powers of a few, since gates' slopes are often multiples of each other."""

import math
from collections.abc import Callable, Mapping

LARGEST_EXPONENT = 40.0  # the product of two exponentials stays finite in single precision
_HIGHEST_POWER = 8  # a power multiplies the relative error of its base


def _powers(slopes: Mapping[str, float], base: float) -> dict[str, int]:
    """Return the exponentials that are a power of the one with the slope `base`."""
    ratios = {name: slope / base for name, slope in slopes.items()}
    whole = {name: round(x) for name, x in ratios.items() if math.isclose(x, round(x))}
    return {name: power for name, power in whole.items() if 0 < abs(power) <= _HIGHEST_POWER}


def _worth(powers: Mapping[str, int]) -> float:
    """Return about the exponentials that are saved, less the division and the products."""
    distinct = set(powers.values())
    return len(powers) - 1 - 0.4 * (min(distinct) < 0) - 0.05 * sum(map(abs, distinct)) ** 0.5


def shared(
    arguments: Mapping[str, tuple[float, float]],
    voltages: tuple[float, float],
    emit: Callable[[str], str],
) -> dict[str, str]:
    """Return cheaper expressions for some of ``name = exp(slope * V_safe + offset)``.

    They hold between the two `voltages`. `emit` names an expression that they are to share.
    """
    middle, half = round(sum(voltages) / 2), (voltages[1] - voltages[0]) / 2 + 1
    left = {
        name: slope
        for name, (slope, offset) in arguments.items()
        if max(abs(slope) * half, abs(slope * middle + offset)) < LARGEST_EXPONENT
    }

    def power(base: str, n: int) -> str:
        if n < 0:
            return power(emit(f"1.0 / {base}"), -n)
        return base if n == 1 else emit(f"{power(base, n // 2)}*{power(base, n - n // 2)}")

    found = {}
    while left:
        bases = [slope / k for k in range(1, 6) for slope in left.values()]
        slope = max(bases, key=lambda one: _worth(_powers(left, one)))
        if _worth(powers := _powers(left, slope)) <= 0:
            break
        base = emit(f"exp({slope!r}*(V_safe + {float(-middle)!r}))".replace("+ -", "- "))
        for name, n in powers.items():
            exponent = left.pop(name) * middle + arguments[name][1]
            found[name] = f"{math.exp(exponent):.12e}*{power(base, n)}"
            if abs(exponent) + abs(n * slope) * half > LARGEST_EXPONENT:
                found[name] = f"min({emit(found[name])}, {math.exp(LARGEST_EXPONENT):.6e})"
    return found
