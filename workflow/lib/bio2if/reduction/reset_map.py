"""A reset that depends on the state at the crossing, on the input and on varied parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bio2if.expressions.statements import Statement, linear
from bio2if.reduction.structure import Structure
from bio2if.units import Array


@dataclass(frozen=True, eq=False)
class ResetMap:
    """What is added to a structure's reset: ``amplitudes · (1, x, u / (1 + u²))``.

    The inputs x are the kept states, the input's current at V_max and its conductance, and the
    varied parameters; ``u = weights · (1, x)``. The outputs are V, the kept states and the hold.

    Attributes
    ----------
    bounds
        The lowest and highest fitted value of each input; beyond, the map is read at the bound.
    limits
        The lowest and highest value of each output.
    varied
        The parameters among the inputs, each with the range that the map was fitted for.
    """

    weights: Array
    amplitudes: Array
    bounds: Array
    limits: Array
    varied: Mapping[str, tuple[float, float]]

    def statements(
        self, structure: Structure, varied: Sequence[str], offsets: Sequence[float | str]
    ) -> list[Statement]:
        """Return statements that reset the variables, and set `pause` to the hold in ms.

        They read the input's `I_in` and `g_in`. `varied` has an expression for each varied
        parameter, and `offsets` one for each `reset_offset` of the structure.
        """
        lines = []
        sources = [*structure.states[1:], "I_in", "g_in", *varied]
        inputs = [f"r{k}" for k in range(len(sources))]
        for name, source, (low, high) in zip(inputs, sources, self.bounds.tolist(), strict=True):
            lines.append((name, _clipped(source, low, high)))

        terms = [f"unit{j}" for j in range(len(self.weights))]
        for term, weights in zip(terms, self.weights, strict=True):
            lines.append((term, linear(weights, inputs)))
            lines.append((term, f"{term} / (1.0 + {term}*{term})"))

        for (name, plain_reset), amplitudes, (low, high) in zip(
            structure.reset(list(offsets)), self.amplitudes, self.limits.tolist(), strict=True
        ):
            total = f"{plain_reset} + {linear(amplitudes, inputs + terms)}"
            lines.append(("total", total.replace("+ -", "- ")))
            lines.append((name, _clipped("total", low, high)))
        return lines


def _clipped(expression: str, low: float, high: float) -> str:
    """Write an expression limited to a range, either end of which may be infinite."""
    if np.isfinite(low):
        expression = f"max({expression}, {low!r})"
    if np.isfinite(high):
        expression = f"min({expression}, {high!r})"
    return expression
