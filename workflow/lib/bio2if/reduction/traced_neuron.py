"""A neuron that stands for a whole cell in NEURON, as seen from its soma."""

import json
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from bio2if import units
from bio2if.cells.kernels import CellCode
from bio2if.errors import InputError, finite, identifier, unknown
from bio2if.expressions.statements import Statement, compile_statements, evaluate, hoisted, linear
from bio2if.files.arrays import Arrays
from bio2if.reduction.base import Neuron
from bio2if.reduction.dynamics import FRACTION, VOLTAGE
from bio2if.reduction.fast_form import FastForm, Program, ProgramForm
from bio2if.reduction.fitted import Fitted, Ranges
from bio2if.reduction.ion_current import IonCode, formula_code
from bio2if.reduction.kinetic_neuron import KineticStructure
from bio2if.reduction.schema.kinds import NeuronEntries, TracedEntries
from bio2if.reduction.structure import Structure
from bio2if.units import Array

if TYPE_CHECKING:
    import xarray as xr

FASTEST = 0.4  # ms that every time constant has at least, so that a step of 0.1 ms follows it
LEAST_FACTOR = 0.2  # whose fourth power a time constant may shrink by
_PER_MV = 0.1
_REACH = 0.1  # of a parameter's fitted range, by which the neuron follows it past either end
_CLEARANCE = 2.0  # mV below the threshold at which a reset leaves V at most
_DEEPEST = 10.0  # mV below the fitted voltages, past which a step counts as outside
_FITTED_LEAK = "leak_is_fitted"  # an attribute that files of version 0.1 lack
_NUMBERS = {"V_0": units.VOLTAGE, "lowest": units.VOLTAGE, "start": units.VOLTAGE}
_NUMBERS |= {"leak": units.CONDUCTANCE, "membrane_area": "µm²"}
_SCALED = {"units": units.NONE, "comment": "for v = (V - V_0) / 10 mV, and ms and µA/cm²"}


class Weights(NamedTuple):
    """The numbers of a `TracedNeuron`, with x = (1, v, z) and f = (v, a bump at each centre).

    Attributes
    ----------
    amplitudes, ridges
        I_ion sums ``y (a + q · a') · x`` over units, where y is 1, v, and for each ridge w
        ``1 / (1 + (w · (x, q))²)``.
    centres, sharpness, targets, times, factors
        Each z relaxes to ``target · f``, within ``FASTEST + time (1 + factor · f)⁴`` ms.
    resets, folds, limits
        A spike sets (v, z) to ``resets · (s, 1 / (1 + (folds · s)²))``, with s = (1, I, g, z, q).
        The limits hold for the input I, and then for each new z.
    level
        The neuron spikes where v reaches ``level · (1, z)``.
    """

    amplitudes: Array
    ridges: Array
    centres: Array
    sharpness: Array
    targets: Array
    times: Array
    factors: Array
    resets: Array
    folds: Array
    limits: Array
    level: Array


_DIMENSIONS = (
    ("unit", "one_and_varied", "term"),
    ("ridge", "ridge_term"),
    ("bump",),
    ("bump",),
    ("filter", "curve_term"),
    ("filter",),
    ("filter", "curve_term"),
    ("timescale", "reset_term"),
    ("fold", "fold_term"),
    ("timescale", "bound"),
    ("timescale",),
)


class Parameter(NamedTuple):
    """A mechanism's parameter, which q runs across from -1 at `low` to 1 at `high`.

    Its `factor` turns it into mS/cm², and is 0 if it is no conductance.
    """

    value: float
    low: float
    high: float
    units: str
    factor: float


@dataclass(frozen=True)
class TracedStructure(KineticStructure):
    """The structure of a `TracedNeuron`, whose spike comes before `V_max` as a rule."""

    @property
    def voltages(self) -> tuple[str, ...]:
        return ("V", *(f"z{k}" for k in range(1, self.timescales)))

    def summary(self) -> str:
        return (
            f"{self.timescales} variables fitted to the soma's voltage, with time constants of "
            f"{min(self.tau[1:]):.2g} to {max(self.tau[1:]):.0f} ms, a threshold that moves, and "
            f"a hold of {self.spike_duration:.2f} ms"
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TracedNeuron(Neuron):
    """V, and variables z that relax as gates do and jump at a spike; see `Weights`.

    Its `area` is that of the whole cell, and its C the share of the capacitance that the soma
    charges at once. Below the `lowest` voltage it has only a `leak`.
    """

    kind: ClassVar[str] = "traced"
    closed_form: ClassVar[bool] = False
    STRUCTURE: ClassVar[type[Structure]] = TracedStructure
    SCHEMA: ClassVar[type[NeuronEntries]] = TracedEntries

    weights: Weights = field(repr=False)
    V_0: float
    lowest: float
    leak: float
    start: float
    membrane_area: float
    settings: Mapping[str, Parameter] = field(default_factory=dict)
    name: str = "cell"
    scorecard: "xr.Dataset | None" = None
    fitted: Fitted | None = None

    def __post_init__(self) -> None:
        for name in self.settings:
            identifier(name)

    area = property(lambda self: self.membrane_area)
    initial_voltage = property(lambda self: self.start)
    gates = property(lambda self: list(self.structure.states[1:]))
    spreads = property(lambda self: np.ptp(self.weights.limits[1:], axis=1))

    @cached_property
    def parameters(self) -> Mapping[str, float]:
        return {name: one.value for name, one in self.settings.items()}

    @property
    def varied(self) -> Ranges:
        return {name: (one.low, one.high) for name, one in self.settings.items()}

    @property
    def conductance_factors(self) -> Mapping[str, float]:
        return {name: one.factor for name, one in self.settings.items() if one.factor}

    def describe(self) -> dict[str, Any]:
        return {"model": self.name, "area": self.area, **self.parameters, **vars(self.structure)}

    def with_parameters(self, parameters: Mapping[str, float]) -> Self:
        settings = dict(self.settings)
        for name, value in parameters.items():
            if name not in settings:
                raise InputError(
                    f"{unknown('parameter', name, settings)}. The neuron of a whole cell has only "
                    "those that it was reduced across, with --vary NAME=LOW:HIGH"
                )
            settings[name] = settings[name]._replace(value=finite(name, value))
            self.require_followed({name: (settings[name].value, settings[name].value)})
        return self if settings == self.settings else self._changed(settings=settings)

    def require_followed(self, used: Ranges) -> None:
        for name, (low, high) in used.items():
            own = self.settings[name]
            reach = _REACH * (own.high - own.low)
            if low < own.low - reach or high > own.high + reach:
                asked = f"be {low:g}" if low == high else f"run from {low:g} to {high:g}"
                raise InputError(
                    f"{name} cannot {asked}: this neuron was fitted from {own.low:g} to "
                    f"{own.high:g} {own.units}, and has no equations for other values; reduce the "
                    f"cell again with --vary {name}=LOW:HIGH"
                )

    def with_structure(self, **changes: Any) -> Self:
        for name in changes.keys() & vars(self.structure).keys() - {"C", "spike_duration"}:
            raise InputError(f"{name} only describes this neuron; C and spike_duration can change")
        return super().with_structure(**changes)

    def _varied(self, parameters: Mapping[str, str], stem: str = "q") -> list[Statement]:
        """Set each q from its parameter, which is given as a name or a number."""
        lines = []
        for k, (name, x) in enumerate(self.settings.items()):
            offset, factor = (x.low + x.high) / (x.low - x.high), 2 / (x.high - x.low)
            if parameters[name].isidentifier():
                text = linear((offset, factor), [parameters[name]])
            else:
                text = repr(offset + factor * float(parameters[name]))
            lines.append((f"{stem}{k}", text))
        return lines

    @property
    def threshold(self) -> str:
        level = self.weights.level / _PER_MV + np.eye(self.structure.timescales)[0] * self.V_0
        return f"min({linear(level, self.gates)}, V_max)"

    def reset_statements(self, parameters: Mapping[str, str]) -> list[Statement]:
        w, lines = self.weights, self._varied(parameters, "setting")  # NESTML declares a name once
        inputs = ["driven", "g_in", *self.gates, *dict(lines)]
        lines += [("driven", "min(max(I_in, {!r}), {!r})".format(*w.limits[0].tolist()))]
        for k, fold in enumerate(w.folds):
            lines += [("bent", linear(fold, inputs)), (f"fold{k}", "1.0 / (1.0 + bent*bent)")]
        inputs += [f"fold{k}" for k in range(len(w.folds))]
        lines += [(f"new{k}", linear(row, inputs)) for k, row in enumerate(w.resets)]
        V = linear((self.V_0, 1 / _PER_MV), ["new0"])
        for k, (name, (low, high)) in enumerate(
            zip(self.gates, w.limits[1:].tolist(), strict=True)
        ):
            lines += [(name, f"min(max(new{k + 1}, {low!r}), {high!r})")]
        lines += [("V", f"min(max({V}, {self.lowest!r}), {self.threshold} - {_CLEARANCE})")]
        return [*lines, ("pause", "spike_duration")]

    def _kinetics(self, V: str, lead: str) -> list[Statement]:
        """Set each z's drift and rate at the voltage `V`, and its value the time `lead` ahead."""
        w, bounded = self.weights, f"min(max({V}, {self.lowest!r}), {self.structure.V_max!r})"
        lines = [("x0", linear((-_PER_MV * self.V_0, _PER_MV), [bounded]))]
        for k, centre in enumerate(w.centres):
            lines += [("u", linear(w.sharpness[k] * np.array([-centre, 1]), ["x0"]))]
            lines += [(f"bump{k}", "1.0 / (1.0 + u*u)")]
        curve = ["x0", *(f"bump{k}" for k in range(len(w.centres)))]
        for x, target, time, factor in zip(self.gates, w.targets, w.times, w.factors, strict=True):
            lines += [
                ("u", f"max({linear([1, *factor], curve)}, {LEAST_FACTOR})"),
                ("u", "u*u"),
                (f"{x}_rate", f"1.0 / ({linear((FASTEST, time), ['u*u'])})"),
                (f"{x}_drift", f"({linear([0, *target], curve)} - {x}) * {x}_rate"),
                (f"{x}_half", f"{x} + {lead} * {x}_drift"),
            ]
        return lines

    def _equations(self, V: str, lead: str, parameters: Mapping[str, str]) -> list[Statement]:
        """Return `Program.current` for the voltage `V`, with the others the time `lead` ahead."""
        varied, x = self._varied(parameters), ["x0", *(f"{z}_half" for z in self.gates)]
        # Exports assign vectors, so no statement may be a plain number.
        lines = [*self._kinetics(V, lead), *((name, f"0.0*x0 + {text}") for name, text in varied)]
        q = list(dict(varied))
        for j, a in enumerate(self.weights.amplitudes):
            rows = [linear(row, x) for row in a]
            size = linear([rows[0], *(f"({row})" for row in rows[1:])], q)
            pull = f"({linear(a[:, 1], q)})"
            lines += [("term", size)]
            if j == 0:
                lines += [("sum0", "term"), ("slope0", f"0.0*x0 + {pull}")]
            elif j == 1:
                lines += [("sum0", "sum0 + x0*term"), ("slope0", f"slope0 + term + x0*{pull}")]
            else:
                w = self.weights.ridges[j - 2]
                lines += [("u", linear(w, [*x, *q])), ("y", "1.0 / (1.0 + u*u)")]
                lines += [("term", "y*term"), ("sum0", "sum0 + term")]
                lines += [("slope0", f"slope0 + y*({linear((pull, -2 * w[1]), ['u*term'])})")]
        return [
            *lines,
            ("below", f"max({self.lowest!r} - {V}, 0.0)"),
            ("I_ion", f"sum0 - {self.leak!r} * below"),
            ("share", "min(below, 1.0)"),
            ("slope", f"(1.0 - share) * {_PER_MV} * slope0 + share * {self.leak!r}"),
            ("excess", f"max(below - {_DEEPEST}, 0.0)"),
        ]

    def _at_once(self) -> list[Statement]:
        return self._equations("V", "0.0", {name: f"p{k}" for k, name in enumerate(self.settings)})

    def compile_field(self, compiled: Callable[[list[Statement], list[str]], int]) -> int:
        pairs = (f"{x}_{part}" for x in self.gates for part in ("drift", "rate"))
        return compiled([*self._at_once(), ("none", "0.0")], ["I_ion", "none", *pairs])

    @cached_property
    def code(self) -> IonCode:
        values = {f"p{k}": x for k, x in enumerate(self.parameters.values())}
        lines = hoisted(self._at_once(), values)
        address = compile_statements(lines, ["I_ion"], self.structure.states, list(values))
        numbers = np.array(list(values.values()))
        return formula_code(CellCode(0, 0, address, 1, 1, 1, 1, 1.0, numbers, np.zeros((0, 0))))

    def bare_form(self, ranges: Ranges) -> FastForm:
        form = super().bare_form(ranges)
        form.bounds[0] = math.floor(self.lowest - _DEEPEST), math.ceil(self.structure.V_max)
        given = {name: repr(x) for name, x in self.parameters.items()}
        given |= dict(zip(ranges, form.slots, strict=True))
        current = self._equations("V_mid", "0.5 * h", given)
        current += [("excess", f"excess + {beyond}") for beyond in form.parameter_excesses()]
        program = Program(tuple(current), form.reset)
        return ProgramForm(
            (), form.bounds, 0.0, form.adjustable, program=program, threshold=self.threshold
        )

    @property
    def state_units(self) -> dict[str, str]:
        return dict.fromkeys(self.structure.voltages, units.NONE) | {"V": units.VOLTAGE}

    @property
    def scales(self) -> Array:
        return np.array([VOLTAGE, *[FRACTION] * len(self.gates)])

    def steady_state(self, V: ArrayLike) -> Array:
        V = np.asarray(V, dtype=float)[..., None]
        v = (V.clip(self.lowest, self.structure.V_max) - self.V_0) * _PER_MV
        bumps = 1 / (1 + (self.weights.sharpness * (v - self.weights.centres)) ** 2)
        return np.concatenate([V, np.concatenate([v, bumps], -1) @ self.weights.targets.T], -1)

    def steady_current(self, V: Array) -> Array:
        """Return I_ion at each voltage, with every z at its steady state.

        Unlike `simulation.system.steady_current` it compiles nothing, since `load` calls it.
        """
        scope: dict[str, Any] = dict(
            zip(self.structure.states, self.steady_state(V).T, strict=True)
        )
        scope |= {f"p{k}": value for k, value in enumerate(self.parameters.values())}
        evaluate(self._at_once(), scope)
        return np.asarray(scope["I_ion"])

    def fitted_leak(self) -> float:
        """Return the mean slope of `steady_current` over the hyperpolarised voltages of the fit.

        Those are the lower three quarters from `lowest` to `start`.
        """
        span = max(0.75 * (self.start - self.lowest), 1.0)
        low, high = self.steady_current(np.array([self.lowest, self.lowest + span])).tolist()
        return (high - low) / span if high > low else self.leak

    def state_with(self, values: Mapping[str, float]) -> Array:
        steady = zip(self.state_units, self.steady_state(values.get("V", self.start)), strict=True)
        return np.array([values.get(name, x) for name, x in steady])

    def meanings(self) -> dict[str, str]:
        words = [
            f"a fitted gate of about {float(f'{tau:.2g}'):g} ms" for tau in self.structure.tau[1:]
        ]
        return dict(zip(self.state_units, ["the potential of the soma", *words], strict=True))

    def stored(self) -> Arrays:
        own: dict[str, Any] = {x: ((), getattr(self, x), {"units": u}) for x, u in _NUMBERS.items()}
        for name, dims, x in zip(Weights._fields, _DIMENSIONS, self.weights, strict=True):
            own[f"traced_{name}"] = dims, x, _SCALED
        settings = json.dumps(dict(self.settings))
        attributes = {"name": self.name, "settings": settings, _FITTED_LEAK: 1}
        return super().stored().assign(own).assign_attrs(**attributes)

    @classmethod
    def restored(cls, stored: Arrays, **fields: Any) -> Self:
        entries = TracedEntries.of(stored)
        fields |= {name: getattr(entries, name) for name in ("name", *_NUMBERS)}
        weights = Weights(*(getattr(entries, f"traced_{name}") for name in Weights._fields))
        settings = {name: Parameter(**dict(one)) for name, one in entries.settings.items()}
        neuron = super().restored(stored, weights=weights, settings=settings, **fields)
        if _FITTED_LEAK in stored.attrs:
            return neuron
        return replace(neuron, leak=neuron.fitted_leak())  # its file has a guess, C / 20 ms
