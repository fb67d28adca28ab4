"""A neuron that was fitted to recordings: it has no cell, and may spike at random."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from bio2if import units
from bio2if.cells.kernels import CellCode
from bio2if.expressions.statements import Statement, compile_statements, hoisted, linear
from bio2if.files.arrays import Arrays
from bio2if.reduction.base import Neuron
from bio2if.reduction.dynamics import FRACTION, VOLTAGE
from bio2if.reduction.fast_form import IN_MV, FastForm, Part, Program, ProgramForm
from bio2if.reduction.fitted import Fitted, Ranges
from bio2if.reduction.ion_current import IonCode, formula_code
from bio2if.reduction.kinetic_neuron import KineticStructure
from bio2if.reduction.schema.kinds import NeuronEntries, RecordedEntries
from bio2if.reduction.structure import Structure
from bio2if.units import Array

if TYPE_CHECKING:
    import xarray as xr

SOFTNESS = 0.5  # the width of θ's knee, in tens of mV
*FILTERS, _THETA, _WAIT = (f"state{k}" for k in range(1, 6))
_NAMES = ("V", "V_s", "V_us", "V_uus", "V_theta", "wait")
_DEEPEST = 10.0  # mV below the fitted voltages and the reset, past which a step counts as outside
_NUMBERS = {"knee": units.VOLTAGE, "coupling": units.NONE, "lowest": units.VOLTAGE}
_NUMBERS |= {"leak": units.CONDUCTANCE, "start": units.VOLTAGE, "membrane_area": "µm²"}
_NUMBERS |= {"threshold_width": units.VOLTAGE, "threshold_offset": units.VOLTAGE, "electrode": "MΩ"}


@dataclass(frozen=True)
class RecordedStructure(KineticStructure):
    """The structure of a `RecordedNeuron`, whose spike comes before `V_max` as a rule."""

    @property
    def voltages(self) -> tuple[str, ...]:
        return _NAMES[: self.timescales]

    def summary(self) -> str:
        filters = ", ".join(f"{tau:.3g}" for tau in self.tau[1:4])
        return (
            f"5 variables, filters of {filters} ms and a threshold that moves, reset to "
            f"{self.V_r:.1f} mV for {self.spike_duration:.2f} ms"
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RecordedNeuron(Neuron):
    """V, three filters of it, and a filter θ of how far V lies above a `knee`.

    Its capacitance is 1 µF/cm² on its `area`, and its input is all the injected current.

    Attributes
    ----------
    current
        I_ion as a function of V and the filters. Below the `lowest` voltage it gains a `leak`.
    coupling
        The share of V that the filters follow: 1, or 0 for those of a GIF, which only decay.
    electrode
        The resistance in MΩ that the recordings had in series, and the neuron has not.
    threshold_weights
        The factors of 1, each filter and θ in the voltage V_T. The neuron spikes at
        ``V_T + threshold_offset``, or if it is `noisy`, at the rate
        ``exp((V - V_T) / threshold_width)`` per ms. It then has a last variable, what is left to
        `wait` of an exponentially distributed sum of that rate.
    """

    kind: ClassVar[str] = "recorded"
    closed_form: ClassVar[bool] = False
    STRUCTURE: ClassVar[type[Structure]] = RecordedStructure
    SCHEMA: ClassVar[type[NeuronEntries]] = RecordedEntries

    current: Part = field(repr=False)
    threshold_weights: Array
    threshold_width: float
    threshold_offset: float
    knee: float
    coupling: float
    lowest: float
    leak: float
    start: float
    membrane_area: float
    electrode: float = 0.0
    name: str = "recorded"
    scorecard: "xr.Dataset | None" = None
    fitted: Fitted | None = None

    @property
    def area(self) -> float:
        return self.membrane_area

    @property
    def initial_voltage(self) -> float:
        return self.start

    @property
    def noisy(self) -> bool:
        return _WAIT in self.structure.states

    def describe(self) -> dict[str, Any]:
        return {"model": self.name, "area": self.area, "noisy": self.noisy, **vars(self.structure)}

    def with_noise(self, noise: bool = True) -> Self:
        return self if noise == self.noisy else self._other

    @cached_property
    def _other(self) -> Self:
        s, size = self.structure, 4 + (not self.noisy)
        tau, kept, offset = (*s.tau, 1e3), (*s.reset_retention, 0.0), (*s.reset_offset, 0.0)
        changed = {"reset_retention": kept[:size], "reset_offset": offset[:size]}
        other = replace(self, structure=replace(s, tau=tau[: size + 1], **changed))  # type: ignore[arg-type]
        vars(other)["_other"] = self
        return other

    def _level(self, offset: float, states: tuple[str, ...]) -> str:
        return linear(self.threshold_weights + np.eye(5)[0] * offset, states)

    @property
    def threshold(self) -> str:
        level = self._level(self.threshold_offset, (*FILTERS, _THETA))
        return f"min({f'V + {_WAIT}' if self.noisy else level}, V_max)"

    def reset_statements(self, parameters: Mapping[str, str]) -> list[Statement]:
        drawn = "0.0 - log(max(chance, 1e-30))"
        return [(x, drawn if x == _WAIT else text) for x, text in self.structure.reset()]

    def _equations(self, V: str, lead: str) -> list[Statement]:
        """Return `Program.current` for the voltage `V`, with the others the time `lead` ahead."""
        width, lines = 10 * SOFTNESS, []
        lines += [("above", f"max({linear((width - self.knee, 1), [V])}, 0.0)")]
        targets = [f"{self.coupling!r}*{V}"] * 3 + [f"above * above / (above + {width!r})"]
        middles = tuple(f"{x}_half" for x in (*FILTERS, _THETA))
        for x, target, tau in zip(
            self.structure.states[1:], targets, self.time_constants, strict=False
        ):
            lines += [
                (f"{x}_rate", f"0.0*{V} + {1 / tau!r}"),
                (f"{x}_drift", f"({target} - {x}) * {1 / tau!r}"),
            ]
            lines += [(f"{x}_half", f"{x} + {lead} * {x}_drift")]
        if self.noisy:
            excess = f"({V} - ({self._level(0.0, middles)})) * {1 / self.threshold_width!r}"
            lines += [("odds", f"min(max({excess}, -30.0), 8.0)"), ("odds", "exp(odds)")]
            lines += [(f"{_WAIT}_rate", f"0.0*{V}"), (f"{_WAIT}_drift", "0.0 - odds")]
        floor = self.lowest if self.coupling else -1e3
        bounds = np.array([(self.lowest, self.structure.V_max + 1), *[(floor - 20, 1e3)] * 3])
        lines += FastForm((self.current,), bounds, self.leak).current([V, *middles[:-1]])
        return [*lines, ("excess", f"max(below - {self.lowest - self._deepest!r}, 0.0)")]

    @property
    def _deepest(self) -> float:
        return min(self.lowest, self.structure.V_r) - _DEEPEST

    def compile_field(self, compiled: Callable[[list[Statement], list[str]], int]) -> int:
        pairs = (f"{x}_{part}" for x in self.structure.states[1:] for part in ("drift", "rate"))
        return compiled([*self._equations("V", "0.0"), ("none", "0.0")], ["I_ion", "none", *pairs])

    @cached_property
    def code(self) -> IonCode:
        values: dict[str, float] = {}
        lines = hoisted(self._equations("V", "0.0"), values)
        address = compile_statements(lines, ["I_ion"], self.structure.states, list(values))
        numbers = np.array(list(values.values()))
        return formula_code(CellCode(0, 0, address, 1, 1, 1, 1, 1.0, numbers, np.zeros((0, 0))))

    def bare_form(self, ranges: Ranges) -> FastForm:
        form = super().bare_form(ranges)
        form.bounds[0] = math.floor(self._deepest), math.ceil(self.structure.V_max)
        program = Program(tuple(self._equations("V_mid", "0.5 * h")), form.reset)
        return ProgramForm((), form.bounds, 0.0, program=program, threshold=self.threshold)

    @property
    def time_constants(self) -> tuple[float, ...]:
        return self.structure.tau[1:5]

    @property
    def state_units(self) -> dict[str, str]:
        return super().state_units | ({_NAMES[-1]: units.NONE} if self.noisy else {})

    @property
    def scales(self) -> Array:
        return np.array([*[VOLTAGE] * 5, *[FRACTION] * self.noisy])

    @property
    def gates(self) -> list[str]:
        return [*FILTERS, _THETA]

    def steady_state(self, V: ArrayLike) -> Array:
        V = np.asarray(V, dtype=float)
        above = np.maximum(V - self.knee + 10 * SOFTNESS, 0)
        others = [self.coupling * V] * 3 + [above**2 / (above + 10 * SOFTNESS)]
        return np.stack([V, *others, *[0 * V + 1] * self.noisy], axis=-1)

    def drawn(self, state: Array, chance: float) -> Array:
        return np.append(state[:5], -math.log(chance)) if self.noisy else state

    def state_with(self, values: Mapping[str, float]) -> Array:
        steady = zip(self.state_units, self.steady_state(values.get("V", self.start)), strict=True)
        return np.array([values.get(name, x) for name, x in steady])

    def meanings(self) -> dict[str, str]:
        what = "V through a linear filter of" if self.coupling else "a spike's trace that decays in"
        words = [f"{what} {tau:.3g} ms" for tau in self.time_constants[:3]]
        theta = f"V's excess over {self.knee:.1f} mV through a filter of"
        words += [f"{theta} {self.time_constants[3]:.3g} ms, which moves the threshold"]
        words += ["the sum of the spiking rate that is left until the next spike"]
        return dict(zip(self.state_units, ["the membrane potential", *words], strict=False))

    def stored(self) -> Arrays:
        own: dict[str, Any] = {x: ((), getattr(self, x), {"units": u}) for x, u in _NUMBERS.items()}
        table = ("ridge", "ridge_term")
        own["ridge_weights"] = table, self.current.weights, {"units": units.NONE, **IN_MV}
        own["ridge_amplitudes"] = table, self.current.amplitudes, {"units": units.CURRENT, **IN_MV}
        own["threshold_weights"] = (
            ("threshold_term",),
            self.threshold_weights,
            {"units": units.VOLTAGE, **IN_MV},
        )
        return super().stored().assign(own).assign_attrs(name=self.name)

    @classmethod
    def restored(cls, stored: Arrays, **fields: Any) -> Self:
        entries = RecordedEntries.of(stored)
        fields |= {
            name: getattr(entries, name) for name in ("name", "threshold_weights", *_NUMBERS)
        }
        current = Part(entries.ridge_weights, entries.ridge_amplitudes)
        return super().restored(stored, current=current, **fields)
