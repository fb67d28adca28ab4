"""The fast form: I_ion as a short formula, which populations and all exports evaluate."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr

from bio2if import units
from bio2if.errors import NoFastForm
from bio2if.expressions.statements import Statement, compile_statements, linear, replace_names
from bio2if.reduction.schema.fits import FastEntries, ProgramEntries, RegressionEntries
from bio2if.units import Array

EXPORT_STEP = 0.1  # ms; the time step that networks use, and at which a form's error is measured
PARAMETER_ROUNDING = 1e-6  # the share by which single precision or other units may move a parameter
WEIGHTS_COMMENT = {"comment": "factors of 1 and of each voltage in mV"}
"""The attribute that explains a table of weights in a neuron's file."""


@dataclass(frozen=True, eq=False)
class LorentzianSum:
    """The sum over terms j of ``(a_j · x) / (1 + (w_j · x)²)``, with x = (1, inputs).

    Each term is a linear current times a Lorentzian, which switches it on near the plane
    ``w_j · x = 0``.

    Attributes
    ----------
    weights
        A row w_j for each term. The first row is 0, so that term is on everywhere.
    amplitudes
        A row a_j for each term.
    scale
        The parameter, such as a maximal conductance, by which the sum is multiplied, if any.
    """

    weights: Array
    amplitudes: Array
    scale: str | None = None

    def __call__(self, inputs: Array) -> Array:
        """Return the sum, without its scale, at rows of inputs."""
        distances = self.weights[:, 0] + inputs @ self.weights[:, 1:].T
        currents = self.amplitudes[:, 0] + inputs @ self.amplitudes[:, 1:].T
        return (currents / (1 + distances * distances)).sum(axis=-1)

    def statements(self, inputs: Sequence[str], index: int) -> tuple[list[Statement], str, str]:
        """Return statements, and the expressions that are then the sum and its slope in V.

        V is the first of the `inputs`. The `index` tells the names of several sums apart.
        """
        lines = []
        total = linear(self.amplitudes[0], inputs)
        slope = linear(self.amplitudes[0, 1:2], [])
        for w, a in zip(self.weights[1:], self.amplitudes[1:], strict=True):
            lines += [
                ("u", linear(w, inputs)),
                ("y", "1.0 / (1.0 + u*u)"),
                ("term", f"y * ({linear(a, inputs)})"),
                (f"sum{index}", f"{total} + term"),
                (f"slope{index}", f"{slope} + y * ({linear((a[1], -2 * w[1]), ['u*term'])})"),
            ]
            total = f"sum{index}"
            slope = f"slope{index}"
        return lines, total, slope


@dataclass(frozen=True, eq=False)
class FastForm:
    """I_ion as a sum of `parts`. Their inputs are the voltages, then the `shaping` parameters.

    Attributes
    ----------
    exact
        Whether the form is the neuron's own formula, and so needs no regression.
    bounds
        The lowest and highest fitted value of each voltage, then of each adjustable parameter.
    leak
        The conductance that brings V back from below its lowest bound, in mS/cm².
    adjustable
        The parameters that may change: the parts' scales and the `shaping` ones.
    shaping
        The adjustable parameters that I_ion is not linear in.
    step_bias
        What a reset adds to the hold (ms) and to each other variable to cancel the error of a
        step of `EXPORT_STEP`. It shrinks with the square of the step.
    error
        The mean error of I_ion, relative to C dV/dt, at states that the fit never saw.
    rate_error
        The RMS error of steady rates at `EXPORT_STEP`, against the closed form at unseen currents,
        in %. It is NaN for a neuron that does not fire steadily.
    trusted
        Whether a scorecard shows it to be as good as the closed form. `simulate` then uses it.
    reset_speed
        V's usual slope after a reset in mV/ms, which guides the first step.
    threshold, reset
        The neuron's spike condition and reset, as `Neuron` states them.
    """

    exact: ClassVar[bool] = False
    SCHEMA: ClassVar[type[FastEntries]] = RegressionEntries

    parts: tuple[LorentzianSum, ...]
    bounds: Array = field(repr=False)
    leak: float
    adjustable: tuple[str, ...] = ()
    shaping: tuple[str, ...] = ()
    step_bias: tuple[float, ...] = ()
    error: float = np.nan
    rate_error: float = np.nan
    trusted: bool = False
    reset_speed: float = 0.0
    threshold: str = "V_max"
    reset: tuple[Statement, ...] = field(default=(), repr=False)

    @property
    def units(self) -> int:
        """The number of nonlinear terms, which sets the cost of a step."""
        return sum(len(part.weights) - 1 for part in self.parts)

    @property
    def slots(self) -> list[str]:
        """p1, p2, ...: what statements call the adjustable parameters, so that no names clash."""
        return [f"p{k + 1}" for k in range(len(self.adjustable))]

    @property
    def accuracy(self) -> str:
        """Its errors, in words."""
        rates = f" and steady rates {self.rate_error:.2f} %" if self.rate_error >= 0 else ""
        return f"I_ion is {100 * self.error:.1f} %{rates} off the closed form"

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """The lowest and highest fitted value of each adjustable parameter."""
        rows = self.bounds[self._variable_count :].tolist()
        return {name: (low, high) for name, (low, high) in zip(self.adjustable, rows, strict=True)}

    @property
    def _variable_count(self) -> int:
        return len(self.bounds) - len(self.adjustable)

    def parameter_excesses(self) -> list[str]:
        """Return for each adjustable parameter how far it lies outside its range, as a formula."""
        formulas = []
        for slot, (low, high) in zip(self.slots, self.ranges.values(), strict=True):
            slack = PARAMETER_ROUNDING * max(abs(low), abs(high))
            formula = f"max({low - slack!r} - {slot}, 0.0) + max({slot} - {high + slack!r}, 0.0)"
            formulas.append(formula.replace("- -", "+ "))
        return formulas

    def I_ion(self, states: Array, values: Mapping[str, Array | float] | None = None) -> Array:
        """Return I_ion at rows (V, V_s, ...) within the bounds, for adjustable `values`."""
        values = values or {}
        shaping = [np.broadcast_to(values[name], len(states)) for name in self.shaping]
        inputs = np.column_stack([states, *shaping])
        currents = [part(inputs) * (values[part.scale] if part.scale else 1) for part in self.parts]
        return np.sum(currents, axis=0)

    def current(self, voltages: Sequence[str]) -> list[Statement]:
        """Return statements that set `I_ion`, its `slope` in V, and `excess`.

        `excess` is positive outside the bounds. There the formula is read at the nearest bound,
        and below V's bound the `leak` is added.
        """
        self._require_finite()
        sources = [*voltages, *self.slots]
        lines = []
        for k, (source, (low, high)) in enumerate(zip(sources, self.bounds.tolist(), strict=True)):
            lines.append((f"x{k}", f"min(max({source}, {low!r}), {high!r})"))
        distances = [f"abs({source} - x{k})" for k, source in enumerate(sources)]
        lines.append(("below", f"max(x0 - {voltages[0]}, 0.0)"))
        lines.append(("excess", " + ".join(distances)))

        position = {name: len(voltages) + k for k, name in enumerate(self.adjustable)}
        inputs = [f"x{k}" for k in range(len(voltages))]
        inputs += [f"x{position[name]}" for name in self.shaping]
        totals = []
        slopes = []
        for index, part in enumerate(self.parts):
            part_lines, total, slope = part.statements(inputs, index)
            if part.scale:
                scale = sources[position[part.scale]]
                total = f"{scale} * ({total})"
                slope = f"{scale} * ({slope})"
            lines += part_lines
            totals.append(total)
            slopes.append(slope)
        return [
            *lines,
            ("I_ion", f"{' + '.join(totals)} - {self.leak!r} * below"),
            ("share", "min(below, 1.0)"),  # over 1 mV, the slope passes to that of the leak
            ("slope", f"(1.0 - share) * ({' + '.join(slopes)}) + share * {self.leak!r}"),
        ]

    def _require_finite(self) -> None:
        numbers: list[Array | float] = [self.leak]
        for part in self.parts:
            numbers += [part.weights, part.amplitudes]
        if not all(np.isfinite(values).all() for values in numbers):
            raise NoFastForm("I_ion is not finite at all voltages that a fast form has to cover")

    def in_units(self, factors: Mapping[str, float]) -> Self:
        """Return the form for adjustable parameters that are given times their `factors`."""
        if factors.keys().isdisjoint(self.adjustable):
            return self
        factor_of = {name: factors.get(name, 1.0) for name in self.adjustable}
        ones = np.ones(self._variable_count)
        input_factors = np.array([1.0, *ones, *(factor_of[name] for name in self.shaping)])
        parts = []
        for part in self.parts:
            scale_factor = factor_of[part.scale] if part.scale else 1.0
            weights = part.weights / input_factors
            amplitudes = part.amplitudes / input_factors / scale_factor
            parts.append(LorentzianSum(weights, amplitudes, part.scale))
        bound_factors = np.array([*ones, *factor_of.values()])
        converted = replace(self, bounds=self.bounds * bound_factors[:, None], parts=tuple(parts))
        slots_in_old_units = {
            slot: f"({1 / factor!r}*{slot})"
            for slot, factor in zip(self.slots, factor_of.values(), strict=True)
        }
        return converted._substituted(slots_in_old_units)

    def _substituted(self, expressions: Mapping[str, str]) -> Self:
        """Return the form with `expressions` in the place of some names in its statements."""
        return replace(self, reset=_substitute(self.reset, expressions))

    def stored(self) -> xr.Dataset:
        """Return what a neuron's file holds of a form in which nothing is adjustable."""
        reset_bias_units = units.NONE if self.exact else units.VOLTAGE
        return xr.Dataset(
            {
                "fast_hold_bias": ((), self.step_bias[0], {"units": units.TIME}),
                "fast_reset_bias": (
                    ("filter",),
                    np.array(self.step_bias[1:]),
                    {"units": reset_bias_units},
                ),
                "fast_error": ((), self.error, {"units": units.NONE}),
                "fast_rate_error": ((), self.rate_error, {"units": "%"}),
                "fast_trusted": ((), np.int8(self.trusted), {"units": units.NONE}),
                **self._formula_entries(),
            }
        )

    def restored(self, stored: xr.Dataset) -> Self:
        """Return this bare form with the fitted numbers from `stored`, which are checked first."""
        entries = self.SCHEMA.of(stored)
        return replace(
            self,
            step_bias=(entries.fast_hold_bias, *entries.fast_reset_bias.tolist()),
            error=entries.fast_error,
            rate_error=entries.fast_rate_error,
            trusted=bool(entries.fast_trusted),
            **self._formula_fields(entries),
        )

    def _formula_entries(self) -> dict[str, Any]:
        """Return the entries of a file that only this class of form has."""
        (part,) = self.parts
        dims = ("fast_unit", "term")
        return {
            "fast_weights": (dims, part.weights, {"units": units.NONE, **WEIGHTS_COMMENT}),
            "fast_amplitudes": (dims, part.amplitudes, {"units": units.CURRENT, **WEIGHTS_COMMENT}),
            "fast_bounds": (("timescale", "bound"), self.bounds, {"units": units.VOLTAGE}),
            "fast_leak": ((), self.leak, {"units": units.CONDUCTANCE}),
        }

    def _formula_fields(self, entries: Any) -> dict[str, Any]:
        """Return the fields that `_formula_entries` has written."""
        return {
            "parts": (LorentzianSum(entries.fast_weights, entries.fast_amplitudes),),
            "bounds": entries.fast_bounds,
            "leak": entries.fast_leak,
        }


@dataclass(frozen=True, eq=False)
class ProgramForm(FastForm):
    """The form of a neuron that writes its own equations as statements, and so has no `parts`.

    Attributes
    ----------
    program
        The statements. They read `V_mid`, the states and the step `h`. They set `I_ion`, `slope`
        and `excess`, and for each state x its derivative `x_drift` and its decay rate `x_rate`.
        A file holds no code, so they are written anew from the neuron on loading.
    """

    exact: ClassVar[bool] = True
    SCHEMA: ClassVar[type[FastEntries]] = ProgramEntries

    program: tuple[Statement, ...] = field(default=(), repr=False)

    @classmethod
    def of(cls, bare: FastForm, program: Sequence[Statement]) -> Self:
        """Return a `program` as a form with the bounds, threshold and reset of a `bare` one."""
        return cls(**vars(bare), program=tuple(program))

    @property
    def units(self) -> int:
        """The number of exponentials and logarithms, which sets the cost of a step."""
        return sum(text.startswith(("exp(", "log(")) for _, text in self.program)

    def current(self, voltages: Sequence[str]) -> list[Statement]:
        return list(self.program)

    def _substituted(self, expressions: Mapping[str, str]) -> Self:
        form = super()._substituted(expressions)
        return replace(form, program=_substitute(self.program, expressions))

    def _formula_entries(self) -> dict[str, Any]:
        return {"fast_reset_speed": ((), self.reset_speed, {"units": "mV/ms"})}

    def _formula_fields(self, entries: Any) -> dict[str, Any]:
        return {"reset_speed": entries.fast_reset_speed}


def _substitute(
    lines: Sequence[Statement], expressions: Mapping[str, str]
) -> tuple[Statement, ...]:
    return tuple((name, replace_names(text, expressions)) for name, text in lines)


@lru_cache(maxsize=64)
def compile_ion_current(form: FastForm, voltages: tuple[str, ...]) -> int:
    """Return the address of a function that writes I_ion and the excess over the bounds.

    It takes the voltages where other compiled formulas take their parameters, which spares it the
    search for singularities.
    """
    lines = form.current(voltages)
    return compile_statements(lines, ["I_ion", "excess"], ["_"], voltages)
