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
        """Reset the variables under `I_in` and `g_in`, and set `pause` to the hold's length.

        `varied` has an expression for each varied parameter, and `offsets` for each reset_offset.
        """
        states = structure.states[1:]
        sources = zip([*states, "I_in", "g_in", *varied], self.bounds.tolist(), strict=True)
        lines = [(f"r{k}", _within(source, *ends)) for k, (source, ends) in enumerate(sources)]
        inputs = [name for name, _ in lines]
        units = [f"unit{j}" for j in range(len(self.weights))]
        for unit, weights in zip(units, self.weights, strict=True):
            lines += [(unit, linear(weights, inputs)), (unit, f"{unit} / (1.0 + {unit}*{unit})")]
        outputs = zip(
            structure.reset(list(offsets)), self.amplitudes, self.limits.tolist(), strict=True
        )
        for (name, start), amplitudes, ends in outputs:
            total = f"{start} + {linear(amplitudes, inputs + units)}".replace("+ -", "- ")
            lines += [("total", total), (name, _within("total", *ends))]
        return lines


def _within(text: str, low: float, high: float) -> str:
    text = f"max({text}, {low!r})" if np.isfinite(low) else text
    return f"min({text}, {high!r})" if np.isfinite(high) else text
