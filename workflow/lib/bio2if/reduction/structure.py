"""The structural parameters: everything in an integrate-and-fire model but I_ion."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Literal, get_args

import numpy as np

from bio2if import units
from bio2if.errors import InputError, require_finite, unknown_name
from bio2if.expressions.statements import Statement, linear
from bio2if.limits import MAX_TIMESCALES

if TYPE_CHECKING:
    import xarray as xr

Precompensation = Literal["none", "simple", "full"]
PRECOMPENSATIONS: tuple[Precompensation, ...] = get_args(Precompensation)
VOLTAGES = ("V", "V_s", "V_us", "V_uus")
TIME_CONSTANTS = ("tau_f", "tau_s", "tau_us", "tau_uus")
# The dimensions and the units of each numerical field in a neuron's file.
_STORED = {
    "C": ((), units.CAPACITANCE),
    "tau": (("timescale",), units.TIME),
    "clamp_tau": (("timescale",), units.TIME),
    "V_max": ((), units.VOLTAGE),
    "V_r": ((), units.VOLTAGE),
    "reset_retention": (("filter",), units.NONE),
    "reset_offset": (("filter",), units.VOLTAGE),
    "spike_duration": ((), units.TIME),
}


@dataclass(frozen=True)
class Structure:
    """Capacitance, time constants and reset of a multi-scale integrate-and-fire model.

    ``C dV/dt = I_app - I_ion(V, V_s, ...)`` and ``tau_k dV_k/dt = V - V_k`` for each filter.
    When V rises through `V_max` it is set to `V_r`, each filter is set to
    ``reset_retention[k] * V_k + reset_offset[k]``, and that state is held for `spike_duration`.

    Attributes
    ----------
    C
        The capacitance in µF/cm².
    tau
        (tau_f, tau_s, ...) in ms. tau_f enters only the clamp protocol.
    precompensation
        How the clamp protocol's voltages allow for its later steps; see `step_voltages`.
    clamp_tau
        The time constants behind the clamp protocol that defines I_ion, if they are not `tau`.
    """

    MOST_VARIABLES: ClassVar[int] = MAX_TIMESCALES

    C: float
    tau: tuple[float, ...]
    V_max: float
    V_r: float
    reset_retention: tuple[float, ...]
    reset_offset: tuple[float, ...]
    spike_duration: float = 0.0
    precompensation: Precompensation = "none"
    clamp_tau: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        self._convert_to_floats()
        self._require_consistent()

    def _convert_to_floats(self) -> None:
        """Make every number a finite Python float, since statements are written from its repr."""
        for name, (dims, _) in _STORED.items():
            value = getattr(self, name)
            if value is None:
                continue
            if dims:
                object.__setattr__(
                    self, name, tuple(require_finite(name, entry) for entry in value)
                )
            else:
                object.__setattr__(self, name, require_finite(name, value))

    def _require_consistent(self) -> None:
        if not 2 <= len(self.tau) <= self.MOST_VARIABLES:
            raise InputError(
                f"tau takes 2 to {self.MOST_VARIABLES} time constants (tau_f, tau_s, ...), "
                f"not {len(self.tau)}"
            )
        if not all(tau > 0 for tau in self.tau + (self.clamp_tau or ())):
            raise InputError(f"every time constant in tau must be positive: {self.tau}")
        if len(self.clamp_tau or self.tau) != len(self.tau):
            raise InputError("clamp_tau takes as many time constants as tau")
        if not len(self.reset_retention) == len(self.reset_offset) == len(self.tau) - 1:
            raise InputError("each filter takes one reset_retention and one reset_offset")
        require_finite("C", self.C, above=0)
        require_finite("spike_duration", self.spike_duration, least=0)
        if self.V_max < self.V_r:
            raise InputError(f"V_r ({self.V_r:g}) must not lie above V_max ({self.V_max:g})")
        if self.precompensation not in PRECOMPENSATIONS:
            raise InputError(
                unknown_name("precompensation", self.precompensation, PRECOMPENSATIONS)
            )

    @classmethod
    def paper(
        cls,
        tau: Sequence[float],
        C: float,
        V_max: float,
        V_s_reset: float,
        delta_V_us: float | Sequence[float] = 0.0,
        spike_duration: float = 0.0,
        precompensation: Precompensation = "none",
    ) -> "Structure":
        """Build the reset of equations 4 to 6: V to V_max, V_s to V_s,r, V_us up by ΔV_us.

        With four timescales `delta_V_us` is one jump for both slowest filters, or a pair.
        """
        ultraslow_count = max(len(tau) - 2, 0)
        jumps = delta_V_us if isinstance(delta_V_us, Sequence) else [delta_V_us] * ultraslow_count
        offsets = [require_finite("V_s_reset", V_s_reset)]
        offsets += [require_finite("delta_V_us", jump) for jump in jumps]
        return cls(
            C=C,
            tau=tuple(tau),
            V_max=V_max,
            V_r=V_max,
            reset_retention=(0.0,) + (1.0,) * ultraslow_count,
            reset_offset=tuple(offsets),
            spike_duration=spike_duration,
            precompensation=precompensation,
        )

    @property
    def timescales(self) -> int:
        """The number of timescales, which is also the number of variables."""
        return len(self.tau)

    @property
    def voltages(self) -> tuple[str, ...]:
        """The variables' names: V, V_s, V_us, V_uus, V_u3s, V_u4s, ..."""
        slower = (f"V_u{k - 1}s" for k in range(len(VOLTAGES), self.timescales))
        return (*VOLTAGES[: self.timescales], *slower)

    @property
    def states(self) -> tuple[str, ...]:
        """The names of what a step advances, which for filters are the voltages themselves."""
        return self.voltages

    @property
    def filters(self) -> dict[str, str]:
        """The variables that are linear filters of V, each with the name of its time constant."""
        pairs = zip(self.voltages[1:], TIME_CONSTANTS[1:], strict=False)
        return {name: tau for name, tau in pairs if name in self.states}

    @property
    def constants(self) -> dict[str, float]:
        """Its numbers, under the names that statements read."""
        constants = {name: getattr(self, name) for name in ("C", "V_max", "V_r", "spike_duration")}
        constants.update(zip(self.filters.values(), self.tau[1:], strict=False))
        return constants

    def reset(self, offsets: Sequence[float | str] | None = None) -> list[Statement]:
        """Return statements that reset each variable, and set `pause` to the hold in ms.

        `offsets` are numbers or names that take the place of `reset_offset`.
        """
        lines = [("V", "V_r")]
        for name, offset, retention in zip(
            self.states[1:], offsets or self.reset_offset, self.reset_retention, strict=True
        ):
            lines.append((name, linear((offset, retention), [name])))
        lines.append(("pause", "spike_duration"))
        return lines

    @property
    def V_s_reset(self) -> float:
        """The paper's V_s,r: where V_s is reset to, if its retention is 0."""
        return self.reset_offset[0]

    @property
    def delta_V_us(self) -> float:
        """The paper's ΔV_us: the jump of V_us, if its retention is 1; 0 with two timescales."""
        return self.reset_offset[1] if self.timescales > 2 else 0.0

    def stored(self) -> "xr.Dataset":
        """Return it as a neuron's file holds it."""
        import xarray as xr  # not before, since the config's checks import this module

        arrays = xr.Dataset(attrs={"precompensation": self.precompensation})
        for name, (dims, unit) in _STORED.items():
            value = getattr(self, name)
            if value is not None:
                arrays = arrays.assign({name: (dims, np.array(value, float), {"units": unit})})
        return arrays

    def summary(self) -> str:
        """Return the main parameters as a line of text."""
        filters = ", ".join(f"{tau:.3g}" for tau in self.tau[1:])
        return (
            f"{self.timescales} variables, filters of {filters} ms, C = {self.C:.3g} µF/cm², "
            f"V_max = {self.V_max:.1f} mV, reset to {self.V_r:.1f} mV for "
            f"{self.spike_duration:.2f} ms"
        )
