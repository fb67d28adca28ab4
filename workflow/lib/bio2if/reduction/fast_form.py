"""I_ion as a short formula, which populations and all exports evaluate."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from bio2if import units
from bio2if.errors import NoFastForm
from bio2if.expressions.statements import Statement, compile_statements, linear, renamed
from bio2if.files.arrays import Arrays
from bio2if.reduction.schema.fits import FastEntries, ProgramEntries, RegressionEntries
from bio2if.units import Array

STEP = 0.1  # ms; what networks use, and what the form's error is measured at
ROUNDING = 1e-6  # the share by which single precision or other units may move a parameter
IN_MV = {"comment": "factors of 1 and of each voltage in mV"}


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


def _sum(part: Part, inputs: Sequence[str], k: int) -> tuple[list[Statement], str, str]:
    """Return the statements of a part, and the expressions that are then its sum and slope."""
    lines = []
    total, slope = linear(part.amplitudes[0], inputs), linear(part.amplitudes[0, 1:2], [])
    for w, a in zip(part.weights[1:], part.amplitudes[1:], strict=True):
        lines += [
            ("u", linear(w, inputs)),
            ("y", "1.0 / (1.0 + u*u)"),
            ("term", f"y * ({linear(a, inputs)})"),
            (f"sum{k}", f"{total} + term"),
            (f"slope{k}", f"{slope} + y * ({linear((a[1], -2 * w[1]), ['u*term'])})"),
        ]
        total, slope = f"sum{k}", f"slope{k}"
    return lines, total, slope


class Program(NamedTuple):
    """A neuron's own equations as statements.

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
        What a `ProgramForm` has in the place of parts.
    reset_speed
        V's usual slope after a reset in mV/ms, which guides the first step.
    threshold, reset
        The neuron's spike condition and reset, as `Neuron` states them.
    """

    exact: ClassVar[bool] = False  # whether it is the neuron's own formula, and needs no regression
    SCHEMA: ClassVar[type[FastEntries]] = RegressionEntries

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
    threshold: str = "V_max"
    reset: tuple[Statement, ...] = field(default=(), repr=False)

    def __post_init__(self) -> None:
        if self.program:  # older callers and pickles give one to this class
            vars(self)["reset"] = self.program.reset
            object.__setattr__(self, "__class__", ProgramForm)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()

    @property
    def units(self) -> int:
        """The number of nonlinear units, which sets the cost of a step."""
        return sum(len(part.weights) - 1 for part in self.parts)

    @property
    def slots(self) -> list[str]:
        """What statements call the adjustable parameters, whose names could be any of theirs."""
        return [f"p{k + 1}" for k in range(len(self.adjustable))]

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

    def parameter_excesses(self) -> list[str]:
        """Return for each adjustable parameter how far it lies outside its range, as a formula."""
        formulas = []
        for slot, (low, high) in zip(self.slots, self.ranges.values(), strict=True):
            slack = ROUNDING * max(abs(low), abs(high))
            formula = f"max({low - slack!r} - {slot}, 0.0) + max({slot} - {high + slack!r}, 0.0)"
            formulas.append(formula.replace("- -", "+ "))
        return formulas

    def I_ion(self, states: Array, values: Mapping[str, Array | float] | None = None) -> Array:
        """Return I_ion at rows (V, V_s, ...) within the bounds, and adjustable `values`."""
        given = values or {}
        shaping = (np.broadcast_to(given[name], len(states)) for name in self.shaping)
        inputs = np.column_stack([states, *shaping])
        currents = [part(inputs) * (given[part.scale] if part.scale else 1) for part in self.parts]
        return np.sum(currents, axis=0)

    def current(self, voltages: Sequence[str]) -> list[Statement]:
        """Set `I_ion`, its `slope` in V, and `excess`, which is positive outside the bounds.

        There the formula is read at the nearest bound, with a leak added below V's.
        """
        tables = (table for part in self.parts for table in (part.weights, part.amplitudes))
        if not (np.isfinite(self.leak) and all(np.isfinite(table).all() for table in tables)):
            raise NoFastForm("I_ion is not finite at all voltages that a fast form has to cover")
        sources = [*voltages, *self.slots]
        places = {name: len(voltages) + k for k, name in enumerate(self.adjustable)}
        lines = [
            (f"x{k}", f"min(max({source}, {low!r}), {high!r})")
            for k, (source, (low, high)) in enumerate(
                zip(sources, self.bounds.tolist(), strict=True)
            )
        ]
        beyond = " + ".join(f"abs({source} - x{k})" for k, source in enumerate(sources))
        lines += [("below", f"max(x0 - {voltages[0]}, 0.0)"), ("excess", beyond)]
        inputs = [
            f"x{k}" for k in (*range(len(voltages)), *(places[name] for name in self.shaping))
        ]
        totals, slopes = [], []
        for k, part in enumerate(self.parts):
            own, total, slope = _sum(part, inputs, k)
            scaled = f"{sources[places[part.scale]]} * ({{}})" if part.scale else "{}"
            lines += own
            totals.append(scaled.format(total))
            slopes.append(scaled.format(slope))
        return [
            *lines,
            ("I_ion", f"{' + '.join(totals)} - {self.leak!r} * below"),
            ("share", "min(below, 1.0)"),
            ("slope", f"(1.0 - share) * ({' + '.join(slopes)}) + share * {self.leak!r}"),
        ]

    def in_units(self, factors: Mapping[str, float]) -> Self:
        """Return the form for adjustable parameters that are given times their `factors`."""
        if not factors.keys() & self.adjustable:
            return self
        own = {name: factors.get(name, 1.0) for name in self.adjustable}
        size = len(self.bounds) - len(own)
        columns = np.array([*[1.0] * (1 + size), *(own[name] for name in self.shaping)])
        read = {
            slot: f"({1 / x!r}*{slot})" for slot, x in zip(self.slots, own.values(), strict=True)
        }

        def rewritten(lines: Sequence[Statement]) -> tuple[Statement, ...]:
            return tuple((name, renamed(text, read)) for name, text in lines)

        parts = (
            Part(p.weights / columns, p.amplitudes / columns / own.get(p.scale or "", 1.0), p.scale)
            for p in self.parts
        )
        return replace(
            self,
            bounds=self.bounds * np.array([*[1.0] * size, *own.values()])[:, None],
            parts=tuple(parts),
            program=self.program and Program(*map(rewritten, self.program)),
            reset=rewritten(self.reset),
        )

    def stored(self) -> Arrays:
        """Return what a neuron's file holds of a form in which nothing is adjustable."""
        jumps = units.NONE if self.exact else units.VOLTAGE
        return Arrays({}, {}).assign(
            {
                "fast_hold_bias": ((), self.step_bias[0], {"units": units.TIME}),
                "fast_reset_bias": (("filter",), self.step_bias[1:], {"units": jumps}),
                "fast_error": ((), self.error, {"units": units.NONE}),
                "fast_rate_error": ((), self.rate_error, {"units": "%"}),
                "fast_trusted": ((), np.int8(self.trusted), {"units": units.NONE}),
                **self._entries(),
            }
        )

    def _entries(self) -> dict[str, Any]:
        (part,), table = self.parts, ("fast_unit", "term")
        return {
            "fast_weights": (table, part.weights, {"units": units.NONE, **IN_MV}),
            "fast_amplitudes": (table, part.amplitudes, {"units": units.CURRENT, **IN_MV}),
            "fast_bounds": (("timescale", "bound"), self.bounds, {"units": units.VOLTAGE}),
            "fast_leak": ((), self.leak, {"units": units.CONDUCTANCE}),
        }

    def restored(self, stored: Arrays) -> Self:
        """Return this bare form with the numbers from `stored`, which are checked first."""
        entries = self.SCHEMA.of(stored)
        return replace(
            self,
            step_bias=(entries.fast_hold_bias, *entries.fast_reset_bias.tolist()),
            error=entries.fast_error,
            rate_error=entries.fast_rate_error,
            trusted=bool(entries.fast_trusted),
            **self._fields(entries),
        )

    def _fields(self, entries: Any) -> dict[str, Any]:
        return {
            "parts": (Part(entries.fast_weights, entries.fast_amplitudes),),
            "bounds": entries.fast_bounds,
            "leak": entries.fast_leak,
        }


@dataclass(frozen=True, eq=False)
class ProgramForm(FastForm):
    """The form of a neuron that writes its own `program`. A file holds no code, and so not that."""

    exact: ClassVar[bool] = True
    SCHEMA: ClassVar[type[FastEntries]] = ProgramEntries
    program: Program = field(default=Program((), ()), repr=False)

    @property
    def units(self) -> int:
        """The number of exp and log, which sets the cost of a step."""
        return sum(text.startswith(("exp(", "log(")) for _, text in self.program.current)

    def current(self, voltages: Sequence[str]) -> list[Statement]:
        return list(self.program.current)

    def _entries(self) -> dict[str, Any]:
        return {"fast_reset_speed": ((), self.reset_speed, {"units": "mV/ms"})}

    def _fields(self, entries: Any) -> dict[str, Any]:
        return {"reset_speed": entries.fast_reset_speed}


@lru_cache(maxsize=64)
def compile_ion_current(form: FastForm, voltages: tuple[str, ...]) -> int:
    """Return the address of a function that writes I_ion and the excess over the bounds.

    It takes the voltages as its second argument, which spares it the search for singularities.
    """
    lines = form.current(voltages)
    return compile_statements(lines, ["I_ion", "excess"], ["_"], voltages)
