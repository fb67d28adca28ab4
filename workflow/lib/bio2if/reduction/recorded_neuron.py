"""A neuron that was fitted to recordings: it has no cell, and may spike at random."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bio2if import units
from bio2if.expressions.statements import Statement, linear
from bio2if.reduction.dynamics import FRACTION_SCALE, VOLTAGE_SCALE
from bio2if.reduction.fast_form import WEIGHTS_COMMENT, FastForm, LorentzianSum
from bio2if.reduction.kinetic_neuron import KineticStructure
from bio2if.reduction.schema.kinds import NeuronEntries, RecordedEntries
from bio2if.reduction.statement_neuron import LEAK_DEPTH, StatementNeuron
from bio2if.reduction.structure import Structure
from bio2if.units import Array

KNEE_SOFTNESS = 0.5  # the width of θ's knee, in tens of mV
_KNEE_WIDTH = 10 * KNEE_SOFTNESS  # the same in mV

# The variables as runs show them, and those after V as statements call them.
_SHOWN_NAMES = ("V", "V_s", "V_us", "V_uus", "V_theta", "wait")
_FILTERS = ("state1", "state2", "state3")
_THETA = "state4"
_WAIT = "state5"

_PLAIN_VARIABLES = 5  # without `wait`
_WAIT_TAU = 1e3  # ms; `wait` has no time constant, but a structure needs one for each variable
_NO_BOUND = 1e3  # mV
_FILTER_DEPTH = 20.0  # mV below the lowest fitted V, down to which I_ion follows the filters


@dataclass(frozen=True)
class RecordedStructure(KineticStructure):
    """The structure of a `RecordedNeuron`, whose spike comes before `V_max` as a rule."""

    @property
    def voltages(self) -> tuple[str, ...]:
        return _SHOWN_NAMES[: self.timescales]

    def summary(self) -> str:
        filters = ", ".join(f"{tau:.3g}" for tau in self.tau[1:4])
        return (
            f"5 variables, filters of {filters} ms and a threshold that moves, reset to "
            f"{self.V_r:.1f} mV for {self.spike_duration:.2f} ms"
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RecordedNeuron(StatementNeuron):
    """V, three filters V_k of it, and a filter θ of how far V lies above a `knee`.

    With the knee's width w::

        tau_k dV_k/dt = coupling V - V_k
        tau_θ dθ/dt = a² / (a + w) - θ,  with  a = max(V - knee + w, 0)
        V_T = threshold_weights · (1, V_s, V_us, V_uus, θ)

    The neuron spikes where V reaches ``V_T + threshold_offset``. If it is `noisy`, it spikes at the
    rate ``exp((V - V_T) / threshold_width)`` per ms instead. A last variable `wait` then starts
    from an exponentially distributed number and falls at that rate, and the spike comes at 0.

    Its capacitance is 1 µF/cm² on its `area`, and its input is all the injected current.

    Attributes
    ----------
    current
        I_ion as a function of V and the filters.
    coupling
        The share of V that the filters follow: 1, or 0 for those of a GIF, which only decay.
    electrode
        The resistance in MΩ that the recordings had in series, and the neuron has not.
    """

    kind: ClassVar[str] = "recorded"
    STRUCTURE: ClassVar[type[Structure]] = RecordedStructure
    SCHEMA: ClassVar[type[NeuronEntries]] = RecordedEntries
    STORED_NUMBERS: ClassVar[Mapping[str, str]] = {
        "knee": units.VOLTAGE,
        "coupling": units.NONE,
        **StatementNeuron.STORED_NUMBERS,
        "threshold_width": units.VOLTAGE,
        "threshold_offset": units.VOLTAGE,
        "electrode": "MΩ",
    }

    current: LorentzianSum = field(repr=False)
    threshold_weights: Array
    threshold_width: float
    threshold_offset: float
    knee: float
    coupling: float
    electrode: float = 0.0
    name: str = "recorded"

    def describe(self) -> dict[str, Any]:
        return {"model": self.name, "area": self.area, "noisy": self.noisy, **vars(self.structure)}

    # Spiking noise

    @property
    def noisy(self) -> bool:
        return _WAIT in self.structure.states

    def with_noise(self, noise: bool = True) -> Self:
        return self if noise == self.noisy else self._with_noise_toggled

    @cached_property
    def _with_noise_toggled(self) -> Self:
        """The copy with or without `wait`. Each knows the other, so both keep their fast forms."""
        tau = self.structure.tau
        retention = self.structure.reset_retention
        offset = self.structure.reset_offset
        if self.noisy:
            structure = replace(
                self.structure,
                tau=tau[:-1],
                reset_retention=retention[:-1],
                reset_offset=offset[:-1],
            )
        else:
            structure = replace(
                self.structure,
                tau=(*tau, _WAIT_TAU),
                reset_retention=(*retention, 0.0),
                reset_offset=(*offset, 0.0),
            )
        toggled = replace(self, structure=structure)
        vars(toggled)["_with_noise_toggled"] = self
        return toggled

    def with_random_start(self, state: Array, chance: float) -> Array:
        if not self.noisy:
            return state
        return np.append(state[:_PLAIN_VARIABLES], -math.log(chance))

    # The equations

    def _moving_threshold(self, states: Sequence[str], offset: float = 0.0) -> str:
        """Write ``V_T + offset``, given the names of the filters and of θ."""
        constant, *weights = self.threshold_weights
        return linear([constant + offset, *weights], states)

    @property
    def threshold(self) -> str:
        if self.noisy:
            return f"min(V + {_WAIT}, V_max)"
        return f"min({self._moving_threshold((*_FILTERS, _THETA), self.threshold_offset)}, V_max)"

    def reset_statements(self, parameters: Mapping[str, str]) -> list[Statement]:
        new_wait = "0.0 - log(max(chance, 1e-30))"
        return [
            (name, new_wait if name == _WAIT else text) for name, text in self.structure.reset()
        ]

    @property
    def deepest_voltage(self) -> float:
        return min(self.lowest, self.structure.V_r) - LEAK_DEPTH

    def equations(self, V: str, lead: str, parameters: Mapping[str, str]) -> list[Statement]:
        # Exports assign vectors, so a constant is written as 0.0*V plus the number.
        lines = [("above", f"max({linear((_KNEE_WIDTH - self.knee, 1), [V])}, 0.0)")]
        targets = dict.fromkeys(_FILTERS, f"{self.coupling!r}*{V}")
        targets[_THETA] = f"above * above / (above + {_KNEE_WIDTH!r})"
        for (state, target), tau in zip(targets.items(), self.time_constants, strict=True):
            lines += [
                (f"{state}_rate", f"0.0*{V} + {1 / tau!r}"),
                (f"{state}_drift", f"({target} - {state}) * {1 / tau!r}"),
                (f"{state}_half", f"{state} + {lead} * {state}_drift"),
            ]
        filters_ahead = [f"{state}_half" for state in _FILTERS]
        if self.noisy:
            V_T = self._moving_threshold([*filters_ahead, f"{_THETA}_half"])
            log_rate = f"({V} - ({V_T})) * {1 / self.threshold_width!r}"
            lines += [
                ("odds", f"min(max({log_rate}, -30.0), 8.0)"),
                ("odds", "exp(odds)"),
                (f"{_WAIT}_rate", f"0.0*{V}"),
                (f"{_WAIT}_drift", "0.0 - odds"),
            ]
        lines += self._current_form().current([V, *filters_ahead])
        lines.append(("excess", f"max(below - {self.lowest - self.deepest_voltage!r}, 0.0)"))
        return lines

    def _current_form(self) -> FastForm:
        """Return I_ion with its bounds and its leak."""
        lowest_target = self.lowest if self.coupling else -_NO_BOUND
        filter_bounds = [(lowest_target - _FILTER_DEPTH, _NO_BOUND)] * len(_FILTERS)
        bounds = np.array([(self.lowest, self.structure.V_max + 1), *filter_bounds])
        return FastForm(parts=(self.current,), bounds=bounds, leak=self.leak)

    # The variables

    @property
    def time_constants(self) -> tuple[float, ...]:
        return self.structure.tau[1:_PLAIN_VARIABLES]

    @property
    def state_units(self) -> dict[str, str]:
        state_units = super().state_units
        if self.noisy:
            state_units["wait"] = units.NONE
        return state_units

    @property
    def scales(self) -> Array:
        scales = np.full(_PLAIN_VARIABLES, VOLTAGE_SCALE)
        return np.append(scales, FRACTION_SCALE) if self.noisy else scales

    @property
    def gates(self) -> list[str]:
        return [*_FILTERS, _THETA]

    def steady_state(self, V: ArrayLike) -> Array:
        V = np.asarray(V, dtype=float)
        filters = [self.coupling * V] * len(_FILTERS)
        above = np.maximum(V - self.knee + _KNEE_WIDTH, 0)
        columns = [V, *filters, above**2 / (above + _KNEE_WIDTH)]
        if self.noisy:
            columns.append(0 * V + 1)  # the mean of `wait` after a spike
        return np.stack(columns, axis=-1)

    def meanings(self) -> dict[str, str]:
        *filter_taus, theta_tau = self.time_constants
        meanings = {"V": "the membrane potential"}
        what = "V through a linear filter of" if self.coupling else "a spike's trace that decays in"
        for name, tau in zip(_SHOWN_NAMES[1:], filter_taus, strict=False):
            meanings[name] = f"{what} {tau:.3g} ms"
        meanings["V_theta"] = (
            f"V's excess over {self.knee:.1f} mV through a filter of {theta_tau:.3g} ms, which "
            "moves the threshold"
        )
        if self.noisy:
            meanings["wait"] = "the sum of the spiking rate that is left until the next spike"
        return meanings

    # The file

    def stored(self) -> xr.Dataset:
        def attributes(unit: str) -> dict[str, str]:
            return {"units": unit, **WEIGHTS_COMMENT}

        dims = ("ridge", "ridge_term")
        weights = self.threshold_weights
        variables: dict[str, Any] = {
            "ridge_weights": (dims, self.current.weights, attributes(units.NONE)),
            "ridge_amplitudes": (dims, self.current.amplitudes, attributes(units.CURRENT)),
            "threshold_weights": (("threshold_term",), weights, attributes(units.VOLTAGE)),
        }
        return super().stored().assign(variables)

    @classmethod
    def restored(cls, stored: xr.Dataset, **fields: Any) -> Self:
        entries = RecordedEntries.of(stored)
        return super().restored(
            stored,
            current=LorentzianSum(entries.ridge_weights, entries.ridge_amplitudes),
            threshold_weights=entries.threshold_weights,
            **fields,
        )
