"""A neuron that stands for a whole cell in NEURON, as seen from its soma."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bio2if import units
from bio2if.errors import InputError, require_finite, require_identifier, unknown_name
from bio2if.expressions.statements import Statement, evaluate, linear
from bio2if.reduction.dynamics import FRACTION_SCALE, VOLTAGE_SCALE
from bio2if.reduction.fitted import Ranges
from bio2if.reduction.kinetic_neuron import KineticStructure
from bio2if.reduction.schema.kinds import NeuronEntries, TracedEntries
from bio2if.reduction.statement_neuron import LEAK_DEPTH, StatementNeuron
from bio2if.reduction.structure import Structure
from bio2if.units import Array

SHORTEST_GATE_TAU = (
    0.4  # ms that every time constant has at least, so that a step of 0.1 ms follows it
)
LEAST_TAU_FACTOR = 0.2  # a time constant may shrink with V by the fourth power of this
_PER_MV = 0.1  # the change of the scaled voltage v for each mV
_EXTRAPOLATION = 0.1  # the share of a parameter's fitted range by which it may pass either end
_RESET_CLEARANCE = 2.0  # mV below the threshold at which a reset leaves V at most
_CHANGEABLE = ("C", "spike_duration")  # the other fields of the structure only describe the neuron
_FITTED_LEAK = "leak_is_fitted"  # an attribute that files of version 0.1 lack
_SCALED_UNITS = {"units": units.NONE, "comment": "for v = (V - V_0) / 10 mV, and ms and µA/cm²"}


class TracedWeights(NamedTuple):
    """The fitted numbers of a `TracedNeuron`. A file holds each field as `traced_<field>`.

    The variables are v = (V - V_0) / 10 mV and the gates z. The varied parameters are q, each
    scaled to run from -1 to 1. L(u) = 1 / (1 + u²) is the Lorentzian.

    Attributes
    ----------
    amplitudes, ridges
        ``I_ion = sum_j y_j (1, q) · amplitudes_j · (1, v, z)``. The y_j are 1, v, and
        ``L(w · (1, v, z, q))`` for each row w of `ridges`.
    centres, sharpness
        The curves of v that gates read: ``f = (v, L(sharpness_k (v - centres_k)) for each k)``.
    targets, times, factors
        Gate i relaxes to ``targets_i · f``, with the time constant
        ``times_i (1 + factors_i · f)⁴`` ms more than `SHORTEST_GATE_TAU`.
    resets, folds
        A spike sets (v, z) to ``resets · (s, L(folds · s))``, with s = (1, I, g, z, q) for the
        input's current I and conductance g.
    limits
        The lowest and highest value of I as the reset reads it, and then of each new z.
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


_WEIGHT_DIMENSIONS = {
    "amplitudes": ("unit", "one_and_varied", "term"),
    "ridges": ("ridge", "ridge_term"),
    "centres": ("bump",),
    "sharpness": ("bump",),
    "targets": ("filter", "curve_term"),
    "times": ("filter",),
    "factors": ("filter", "curve_term"),
    "resets": ("timescale", "reset_term"),
    "folds": ("fold", "fold_term"),
    "limits": ("timescale", "bound"),
    "level": ("timescale",),
}


class TracedParameter(NamedTuple):
    """A mechanism's parameter, which was varied from `low` (q = -1) to `high` (q = 1).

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
class TracedNeuron(StatementNeuron):
    """V, and variables z that relax as gates do and jump at a spike; see `TracedWeights`.

    Its `area` is that of the whole cell, and its C the share of the capacitance that the soma
    charges at once.

    Attributes
    ----------
    V_0
        The V in mV at which the scaled voltage v is 0.
    settings
        The parameters that the cell was reduced across, by name.
    """

    kind: ClassVar[str] = "traced"
    STRUCTURE: ClassVar[type[Structure]] = TracedStructure
    SCHEMA: ClassVar[type[NeuronEntries]] = TracedEntries
    STORED_NUMBERS: ClassVar[Mapping[str, str]] = {
        "V_0": units.VOLTAGE,
        **StatementNeuron.STORED_NUMBERS,
    }

    weights: TracedWeights = field(repr=False)
    V_0: float
    settings: Mapping[str, TracedParameter] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in self.settings:
            require_identifier(name)

    def describe(self) -> dict[str, Any]:
        return {"model": self.name, "area": self.area, **self.parameters, **vars(self.structure)}

    # The parameters

    @cached_property
    def parameters(self) -> Mapping[str, float]:
        return {name: setting.value for name, setting in self.settings.items()}

    @property
    def varied(self) -> Ranges:
        return {name: (setting.low, setting.high) for name, setting in self.settings.items()}

    @property
    def conductance_factors(self) -> Mapping[str, float]:
        return {name: setting.factor for name, setting in self.settings.items() if setting.factor}

    def with_parameters(self, parameters: Mapping[str, float]) -> Self:
        settings = dict(self.settings)
        for name, value in parameters.items():
            if name not in settings:
                raise InputError(
                    f"{unknown_name('parameter', name, settings)}. The neuron of a whole cell "
                    "has only those that it was reduced across, with --vary NAME=LOW:HIGH"
                )
            number = require_finite(name, value)
            self.require_supported({name: (number, number)})
            settings[name] = settings[name]._replace(value=number)
        return self if settings == self.settings else self._changed(settings=settings)

    def require_supported(self, used: Ranges) -> None:
        for name, (low, high) in used.items():
            setting = self.settings[name]
            margin = _EXTRAPOLATION * (setting.high - setting.low)
            if low < setting.low - margin or high > setting.high + margin:
                asked = f"be {low:g}" if low == high else f"run from {low:g} to {high:g}"
                raise InputError(
                    f"{name} cannot {asked}: this neuron was fitted from {setting.low:g} to "
                    f"{setting.high:g} {setting.units}, and has no equations for other values; "
                    f"reduce the cell again with --vary {name}=LOW:HIGH"
                )

    def with_structure(self, **changes: Any) -> Self:
        for name in changes:
            if name in vars(self.structure) and name not in _CHANGEABLE:
                raise InputError(
                    f"{name} only describes this neuron; C and spike_duration can change"
                )
        return super().with_structure(**changes)

    def _scaled_parameters(self, parameters: Mapping[str, str], stem: str) -> dict[str, str]:
        """Return the formula of each q, named `stem` and a number, from a name or a number."""
        formulas = {}
        for k, (name, setting) in enumerate(self.settings.items()):
            offset = (setting.low + setting.high) / (setting.low - setting.high)
            factor = 2 / (setting.high - setting.low)
            if parameters[name].isidentifier():
                formulas[f"{stem}{k}"] = linear((offset, factor), [parameters[name]])
            else:
                formulas[f"{stem}{k}"] = repr(offset + factor * float(parameters[name]))
        return formulas

    # The spike and the reset

    @property
    def threshold(self) -> str:
        constant, *weights = self.weights.level / _PER_MV
        return f"min({linear([constant + self.V_0, *weights], self.gates)}, V_max)"

    def reset_statements(self, parameters: Mapping[str, str]) -> list[Statement]:
        # The q have other names than in `equations`, since NESTML declares a name only once.
        q = self._scaled_parameters(parameters, stem="setting")
        (lowest_input, highest_input), *gate_limits = self.weights.limits.tolist()
        lines = [*q.items(), ("driven", f"min(max(I_in, {lowest_input!r}), {highest_input!r})")]
        inputs = ["driven", "g_in", *self.gates, *q]
        lorentzians = [f"fold{k}" for k in range(len(self.weights.folds))]
        for name, weights in zip(lorentzians, self.weights.folds, strict=True):
            lines.append(("bent", linear(weights, inputs)))
            lines.append((name, "1.0 / (1.0 + bent*bent)"))
        for k, weights in enumerate(self.weights.resets):
            lines.append((f"new{k}", linear(weights, inputs + lorentzians)))
        for k, (gate, (low, high)) in enumerate(zip(self.gates, gate_limits, strict=True), start=1):
            lines.append((gate, f"min(max(new{k}, {low!r}), {high!r})"))
        new_V = linear((self.V_0, 1 / _PER_MV), ["new0"])
        highest_V = f"{self.threshold} - {_RESET_CLEARANCE}"
        lines.append(("V", f"min(max({new_V}, {self.lowest!r}), {highest_V})"))
        lines.append(("pause", "spike_duration"))
        return lines

    # The equations between spikes. In their statements, v is called x0.

    @property
    def deepest_voltage(self) -> float:
        return self.lowest - LEAK_DEPTH

    def equations(self, V: str, lead: str, parameters: Mapping[str, str]) -> list[Statement]:
        bounded_V = f"min(max({V}, {self.lowest!r}), {self.structure.V_max!r})"
        q = self._scaled_parameters(parameters, stem="q")
        return [
            ("x0", linear((-_PER_MV * self.V_0, _PER_MV), [bounded_V])),
            *self._gate_statements(lead),
            # Exports assign vectors, so no statement may be a plain number.
            *((name, f"0.0*x0 + {formula}") for name, formula in q.items()),
            *self._current_statements(list(q)),
            ("below", f"max({self.lowest!r} - {V}, 0.0)"),
            ("I_ion", f"sum0 - {self.leak!r} * below"),
            ("share", "min(below, 1.0)"),  # over 1 mV, the slope passes to that of the leak
            ("slope", f"(1.0 - share) * {_PER_MV} * slope0 + share * {self.leak!r}"),
            ("excess", f"max(below - {LEAK_DEPTH}, 0.0)"),
        ]

    def _gate_statements(self, lead: str) -> list[Statement]:
        """Set each gate's `_rate` and `_drift`, and as `_half` its value the time `lead` ahead."""
        weights = self.weights
        lines = []
        curves = ["x0"]
        for k, (centre, sharpness) in enumerate(
            zip(weights.centres, weights.sharpness, strict=True)
        ):
            lines.append(("u", linear((-sharpness * centre, sharpness), ["x0"])))
            lines.append((f"bump{k}", "1.0 / (1.0 + u*u)"))
            curves.append(f"bump{k}")
        for gate, target, time, factor in zip(
            self.gates, weights.targets, weights.times, weights.factors, strict=True
        ):
            tau = linear((SHORTEST_GATE_TAU, time), ["u*u"])
            lines += [
                ("u", f"max({linear([1, *factor], curves)}, {LEAST_TAU_FACTOR})"),
                ("u", "u*u"),
                (f"{gate}_rate", f"1.0 / ({tau})"),
                (f"{gate}_drift", f"({linear([0, *target], curves)} - {gate}) * {gate}_rate"),
                (f"{gate}_half", f"{gate} + {lead} * {gate}_drift"),
            ]
        return lines

    def _current_statements(self, q: list[str]) -> list[Statement]:
        """Set `sum0` to I_ion at the bounded V, and `slope0` to its slope in v."""
        variables = ["x0", *(f"{gate}_half" for gate in self.gates)]
        lines = []
        for j, amplitudes in enumerate(self.weights.amplitudes):
            without_q, *by_q = (linear(row, variables) for row in amplitudes)
            lines.append(("term", linear([without_q, *(f"({row})" for row in by_q)], q)))
            term_slope = f"({linear(amplitudes[:, 1], q)})"
            if j == 0:  # y = 1
                lines.append(("sum0", "term"))
                lines.append(("slope0", f"0.0*x0 + {term_slope}"))
            elif j == 1:  # y = v
                lines.append(("sum0", "sum0 + x0*term"))
                lines.append(("slope0", f"slope0 + term + x0*{term_slope}"))
            else:
                w = self.weights.ridges[j - 2]
                lines += [
                    ("u", linear(w, [*variables, *q])),
                    ("y", "1.0 / (1.0 + u*u)"),
                    ("term", "y*term"),
                    ("sum0", "sum0 + term"),
                    ("slope0", f"slope0 + y*({linear((term_slope, -2 * w[1]), ['u*term'])})"),
                ]
        return lines

    def steady_current(self, V: Array) -> Array:
        """Return I_ion at each voltage, with every z at its steady state.

        Unlike `simulation.system.steady_current` it compiles nothing, since `load` calls it.
        """
        scope: dict[str, Any] = self._parameter_values()
        scope.update(zip(self.structure.states, self.steady_state(V).T, strict=True))
        evaluate(self._continuous_equations(), scope)
        return np.asarray(scope["I_ion"])

    def fitted_leak(self) -> float:
        """Return the mean slope of `steady_current` over the hyperpolarised voltages of the fit.

        Those are the lower three quarters from `lowest` to `start`.
        """
        span = max(0.75 * (self.start - self.lowest), 1.0)
        low, high = self.steady_current(np.array([self.lowest, self.lowest + span])).tolist()
        return (high - low) / span if high > low else self.leak

    # The variables

    @property
    def gates(self) -> list[str]:
        return list(self.structure.states[1:])

    @property
    def spreads(self) -> Array:
        return np.ptp(self.weights.limits[1:], axis=1)

    @property
    def state_units(self) -> dict[str, str]:
        return dict.fromkeys(self.structure.voltages, units.NONE) | {"V": units.VOLTAGE}

    @property
    def scales(self) -> Array:
        return np.append(VOLTAGE_SCALE, np.full(len(self.gates), FRACTION_SCALE))

    def steady_state(self, V: ArrayLike) -> Array:
        V = np.asarray(V, dtype=float)[..., None]
        v = (V.clip(self.lowest, self.structure.V_max) - self.V_0) * _PER_MV
        lorentzians = 1 / (1 + (self.weights.sharpness * (v - self.weights.centres)) ** 2)
        curves = np.concatenate([v, lorentzians], axis=-1)
        return np.concatenate([V, curves @ self.weights.targets.T], axis=-1)

    def meanings(self) -> dict[str, str]:
        meanings = {"V": "the potential of the soma"}
        for name, tau in zip(self.structure.voltages[1:], self.structure.tau[1:], strict=True):
            two_digits = float(f"{tau:.2g}")
            meanings[name] = f"a fitted gate of about {two_digits:g} ms"
        return meanings

    # The file

    def stored(self) -> xr.Dataset:
        variables: dict[str, Any] = {
            f"traced_{name}": (dims, getattr(self.weights, name), _SCALED_UNITS)
            for name, dims in _WEIGHT_DIMENSIONS.items()
        }
        attributes = {"settings": json.dumps(dict(self.settings)), _FITTED_LEAK: 1}
        return super().stored().assign(variables).assign_attrs(**attributes)

    @classmethod
    def restored(cls, stored: xr.Dataset, **fields: Any) -> Self:
        entries = TracedEntries.of(stored)
        weights = TracedWeights(
            **{name: getattr(entries, f"traced_{name}") for name in _WEIGHT_DIMENSIONS}
        )
        settings = {
            name: TracedParameter(**dict(entry)) for name, entry in entries.settings.items()
        }
        neuron = super().restored(stored, weights=weights, settings=settings, **fields)
        if _FITTED_LEAK in stored.attrs:
            return neuron
        return replace(neuron, leak=neuron.fitted_leak())  # its file has a guess, C / 20 ms
