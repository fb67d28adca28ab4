"""The paper's neuron: linear filters of V, and an I_ion that is read off a cell's channels."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr

from bio2if import units
from bio2if.cells.cell import Cell
from bio2if.cells.equations import cell_code
from bio2if.cells.read_only import read_only
from bio2if.errors import InputError, OutsideFit
from bio2if.reduction.correction import Correction, no_correction
from bio2if.reduction.fast_form import WEIGHTS_COMMENT
from bio2if.reduction.fitted import Fitted
from bio2if.reduction.ion_current import IonCode
from bio2if.reduction.neuron import Neuron
from bio2if.reduction.protocol import step_durations, step_voltages
from bio2if.reduction.schema.kinds import FilterEntries, NeuronEntries
from bio2if.reduction.structure import Precompensation, Structure


@dataclass(frozen=True, eq=False, repr=False)
class ReducedNeuron(Neuron):
    """A neuron whose I_ion is identified, channel by channel, from a biophysical cell.

    Attributes
    ----------
    cell
        The cell whose channels give I_ion.
    correction
        The refined method's factor on each channel; empty for the paper's closed form.
    """

    kind: ClassVar[str] = "filters"
    SCHEMA: ClassVar[type[NeuronEntries]] = FilterEntries

    cell: Cell = field(repr=False)
    correction: Correction = field(default_factory=no_correction, repr=False)
    ranges: tuple[tuple[float, float], ...] | None = None
    scorecard: "xr.Dataset | None" = field(default=None, repr=False)
    fitted: Fitted | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "cell", read_only(self.cell))

    @property
    def source(self) -> Cell:
        return self.cell

    @cached_property
    def code(self) -> IonCode:
        tau = self.structure.clamp_tau or self.structure.tau
        return IonCode(
            cell=cell_code(self.cell),
            durations=step_durations(tau),
            voltages=step_voltages(tau, self.structure.precompensation),
            correction=self.correction,
            frozen=np.zeros(0),
        )

    @property
    def initial_voltage(self) -> float:
        return min(self.cell.initial_voltage, self.structure.V_max - 1.0)

    def describe(self) -> dict[str, Any]:
        return {"model": self.cell.name, **self.cell.parameters, **vars(self.structure)}

    def with_parameters(self, parameters: Mapping[str, float]) -> Self:
        cell = self.cell.with_parameters(parameters)
        for name, (low, high) in self.varied.items():
            if name in parameters and not low <= cell.parameters[name] <= high:
                value = cell.parameters[name]
                message = f"{name} is {value:g}, outside the fitted {low:g} to {high:g}"
                warnings.warn(message, OutsideFit, stacklevel=2)
        return self if cell == self.cell else self._changed(cell=cell)

    def stored(self) -> xr.Dataset:
        variables: dict[str, Any] = {}
        if self.ranges is not None:
            variables["ranges"] = (
                ("timescale", "bound"),
                np.array(self.ranges),
                {"units": units.VOLTAGE},
            )
        weights, gains = self.correction
        if len(weights):
            no_units = {"units": units.NONE}
            variables["correction_weights"] = ("unit", "term"), weights, no_units | WEIGHTS_COMMENT
            variables["correction_gains"] = ("unit", "channel"), gains, no_units
        cell = self.cell.model_dump_json(exclude_none=True)
        return super().stored().assign(variables).assign_attrs(cell=cell)

    @classmethod
    def restored(cls, stored: xr.Dataset, **fields: Any) -> Self:
        entries = FilterEntries.of(stored)
        if entries.correction_weights is not None and entries.correction_gains is not None:
            fields["correction"] = Correction(entries.correction_weights, entries.correction_gains)
        if entries.ranges is not None:
            fields["ranges"] = tuple((low, high) for low, high in entries.ranges.tolist())
        return super().restored(stored, cell=entries.cell, **fields)


def identify(
    cell: Cell,
    tau: Sequence[float],
    C: float,
    V_max: float,
    V_s_reset: float,
    delta_V_us: float = 0.0,
    spike_duration: float = 0.0,
    precompensation: Precompensation = "none",
) -> ReducedNeuron:
    """Return the paper's closed-form reduction of `cell` for given structural parameters.

    Parameters
    ----------
    cell
        A biophysical cell, from `bio2if.load`.
    tau
        (tau_f, tau_s) or (tau_f, tau_s, tau_us) in ms, from fast to slow.
    C, V_max, V_s_reset, delta_V_us
        The paper's C in µF/cm², and its V_max (which is also V_r), V_s,r and ΔV_us in mV.
    spike_duration
        How long the reset state is held, in ms; 0 gives the equations as the paper writes them.
    precompensation
        "none", "simple" (the form for tau_us >> tau_f) or "full" (the form with V-bar).

    Examples
    --------
    >>> import bio2if
    >>> cell = bio2if.load("connor_stevens")
    >>> neuron = identify(cell, tau=(0.022, 6.7), C=0.58, V_max=-40, V_s_reset=-25)
    >>> print(f"{neuron.I_ion(-50, -65):.3f}")
    35.559
    """
    if not isinstance(cell, Cell):
        raise InputError(f"identify takes a biophysical cell from bio2if.load, not {cell!r}")
    structure = Structure.paper(
        tau=np.atleast_1d(tau).tolist(),
        C=C,
        V_max=V_max,
        V_s_reset=V_s_reset,
        delta_V_us=delta_V_us,
        spike_duration=spike_duration,
        precompensation=precompensation,
    )
    if any(fast >= slow for fast, slow in pairwise(structure.tau)):
        raise InputError(f"tau must increase from fast to slow: {structure.tau}")
    if structure.timescales == 2 and delta_V_us != 0:
        raise InputError("delta_V_us needs a third time constant in tau")
    return ReducedNeuron(structure, cell)
