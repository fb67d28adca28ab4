"""I_ion as a short formula, which populations and all exports evaluate."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bio2if.reduction.assignments import Statement
from bio2if.units import Array

STEP = 0.1  # ms; what networks use, and what the form's error is measured at


@dataclass(frozen=True, eq=False)
class Part:
    """The sum over units j of ``(a_j · x) / (1 + (w_j · x)²)``, with x = (1, inputs).

    A unit is a linear current that is switched on near a plane of states. The first unit has no
    weights, so it is on everywhere. The sum is multiplied by the parameter `scale`, if it has one.
    """

    weights: Array
    amplitudes: Array
    scale: str | None = None

    def __call__(self, inputs: Array) -> Array:
        """Return the sum, without its scale, at rows of inputs."""
        u, a = (m[:, 0] + inputs @ m[:, 1:].T for m in (self.weights, self.amplitudes))
        return (a / (1 + u * u)).sum(axis=-1)


class Program(NamedTuple):
    """What stands in for the parts where a neuron has nonlinear kinetics.

    `current` reads `V_mid`, the states and the step `h`. It sets `I_ion`, its `slope` and `excess`,
    and each state's `_drift` and decay `_rate`. `reset` is that of `ResetMap.statements`.
    """

    current: tuple[Statement, ...]
    reset: tuple[Statement, ...]


@dataclass(frozen=True, eq=False)
class FastForm:
    """I_ion as a sum of `parts`. Their inputs are the voltages, then the `shaping` parameters.

    Attributes
    ----------
    bounds
        The lowest and highest fitted value of each voltage, then of each adjustable parameter.
    leak
        The conductance that brings V back from below its lowest bound, in mS/cm².
    step_bias
        What a reset adds to the hold (ms) and to each other variable to cancel the error of a
        step of `STEP`. It shrinks with the square of the step.
    adjustable
        The parameters that may change: the parts' scales and the `shaping` ones.
    error
        The mean error of I_ion, relative to C dV/dt, at states that the fit never saw.
    rate_error
        The RMS error of steady rates at `STEP`, against the closed form at unseen currents, in %.
        It is NaN for a neuron that does not fire steadily.
    trusted
        Whether a scorecard has found it as good as the closed form. `simulate` then uses it.
    program
        The statements of a neuron with nonlinear kinetics, which has no parts.
    reset_speed
        With a program, V's usual slope after a reset in mV/ms, which guides the first step.
    """

    parts: tuple[Part, ...]
    bounds: Array = field(repr=False)
    leak: float
    adjustable: tuple[str, ...] = ()
    shaping: tuple[str, ...] = ()
    step_bias: tuple[float, ...] = ()
    error: float = np.nan
    rate_error: float = np.nan
    trusted: bool = False
    program: Program | None = field(default=None, repr=False)
    reset_speed: float = 0.0

    @property
    def units(self) -> int:
        """The number of nonlinear units, or of exp and log, which sets the cost of a step."""
        if self.program:
            return sum(text.startswith(("exp(", "log(")) for _, text in self.program.current)
        return sum(len(part.weights) - 1 for part in self.parts)

    @property
    def accuracy(self) -> str:
        """Its errors, in words."""
        rates = f" and steady rates {self.rate_error:.2f} %" if self.rate_error >= 0 else ""
        return f"I_ion is {100 * self.error:.1f} %{rates} off the closed form"

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """The lowest and highest fitted value of each adjustable parameter."""
        rows = self.bounds[len(self.bounds) - len(self.adjustable) :].tolist()
        return {name: (low, high) for name, (low, high) in zip(self.adjustable, rows, strict=True)}

    def I_ion(self, states: Array, values: Mapping[str, Array | float] | None = None) -> Array:
        """Return I_ion at rows (V, V_s, ...) within the bounds, and adjustable `values`."""
        given = values or {}
        shaping = (np.broadcast_to(given[name], len(states)) for name in self.shaping)
        inputs = np.column_stack([states, *shaping])
        currents = [part(inputs) * (given[part.scale] if part.scale else 1) for part in self.parts]
        return np.sum(currents, axis=0)
