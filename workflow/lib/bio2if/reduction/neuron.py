"""Multi-scale integrate-and-fire neurons: a structure and a static I_ion."""

import math
import os
import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from importlib import import_module
from itertools import pairwise
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from bio2if import units
from bio2if.cells import expressions
from bio2if.cells.cell import Cell
from bio2if.cells.equations import cell_code
from bio2if.cells.kernels import CellCode
from bio2if.cells.native import compile_formulas
from bio2if.cells.read_only import ReadOnlyDict, read_only
from bio2if.errors import InputError, NoFastForm, OutsideFit, unknown
from bio2if.files.arrays import Arrays
from bio2if.files.outputs import labelled_arrays
from bio2if.files.ownership import require_replaceable
from bio2if.limits import MAX_GRID_POINTS, MAX_TIMESCALES
from bio2if.reduction.correction import Correction, no_correction
from bio2if.reduction.fast_form import FastForm
from bio2if.reduction.fitted import Fitted, Ranges
from bio2if.reduction.ion_current import IonCode, formula_code, ion_currents_at
from bio2if.reduction.protocol import step_durations, step_voltages
from bio2if.reduction.structure import Precompensation, Structure
from bio2if.units import Array

if TYPE_CHECKING:
    import xarray as xr

    from bio2if.export.contents import Adjustable


@dataclass(frozen=True, eq=False, repr=False)
class Neuron(ABC):
    """What every integrate-and-fire model here has; see `Structure` for the equations."""

    structure: Structure

    @property
    @abstractmethod
    def code(self) -> IonCode:
        """I_ion as kernels take it."""

    @property
    @abstractmethod
    def initial_voltage(self) -> float:
        """Where runs start, with every filter at the same voltage."""

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """Return the name and parameters, for provenance."""

    @cached_property
    def fast_forms(self) -> dict[object, FastForm]:
        """What `bio2if.fast.fit.fast_form` has fitted; a changed copy starts without any.

        The neuron's own form, with nothing adjustable, has the key ``()``.
        """
        return {}

    def __repr__(self) -> str:
        card, s = getattr(self, "scorecard", None), self.structure
        verdict = "" if card is None else f", {card.attrs['verdict']}"
        return (
            f"<{type(self).__name__} {self.describe()['model']!r:.60}: {s.timescales} variables, "
            f"V_max = {s.V_max:.1f} mV{verdict}>"
        )

    def __getstate__(self) -> dict[str, Any]:
        # Compiled addresses mean nothing in another process.
        return {name: value for name, value in vars(self).items() if name != "code"}

    def steady_state(self, V: ArrayLike) -> Array:
        """Return the state that a long clamp at each voltage leaves, along a new last axis."""
        return np.repeat(np.asarray(V, dtype=float)[..., None], self.structure.timescales, axis=-1)

    def initial_state(self) -> Array:
        """Return the state in which runs start by default."""
        return self.steady_state(self.initial_voltage)

    def state_of(self, voltages: Array) -> Array:
        """Return the state that integrators advance, from (V, V_s, ...) along the last axis."""
        return voltages

    def voltages_of(self, states: Array) -> Array:
        """Return (V, V_s, ...) for each row of states."""
        return states

    def meanings(self) -> dict[str, str]:
        """Return in words what each variable stands for."""
        s = self.structure
        filters = zip(s.voltages[1:], s.tau[1:], strict=True)
        lagged = {name: f"V through a linear filter of {tau:.3g} ms" for name, tau in filters}
        return {"V": "the membrane potential"} | lagged

    def _currents(self, points: Array) -> Array:
        return ion_currents_at(self.code, points)

    def channel_currents(self, *voltages: ArrayLike) -> Array:
        """Return each channel's share of I_ion(V, V_s, ...), along a new last axis."""
        names = self.structure.voltages
        if len(voltages) != len(names):
            raise InputError(
                f"I_ion of this neuron takes {len(names)} voltages ({', '.join(names)}), "
                f"not {len(voltages)}"
            )
        points = np.stack(np.broadcast_arrays(*voltages), axis=-1, dtype=float)
        currents = self._currents(np.ascontiguousarray(points.reshape(-1, len(names))))
        return currents.reshape(*points.shape[:-1], currents.shape[1])

    def I_ion(self, *voltages: ArrayLike) -> Array:
        """Return I_ion(V, V_s[, V_us, ...]) in µA/cm², outward positive. Arguments broadcast."""
        return self.channel_currents(*voltages).sum(axis=-1)

    def with_structure(self, **changes: Any) -> Self:
        """Return a copy with other structural parameters, such as ``spike_duration=1.2``."""
        return replace(self, structure=replace(self.structure, **changes))

    def fast_subsystem(self, V_us: float) -> "Neuron":
        """Return the two-variable neuron in which V_us and slower filters are fixed at `V_us`."""
        s = self.structure
        if s.timescales == 2:
            return self
        fast = replace(
            s,
            tau=s.tau[:2],
            clamp_tau=None,
            reset_retention=s.reset_retention[:1],
            reset_offset=s.reset_offset[:1],
        )
        return _FastSubsystem(fast, self, float(V_us))


@dataclass(frozen=True, eq=False, repr=False)
class _FastSubsystem(Neuron):
    whole: Neuron
    V_us: float

    @cached_property
    def code(self) -> IonCode:
        frozen = np.full(self.whole.structure.timescales - 2, self.V_us)
        return self.whole.code._replace(frozen=frozen)

    @property
    def initial_voltage(self) -> float:
        return self.whole.initial_voltage

    def describe(self) -> dict[str, Any]:
        return self.whole.describe() | {"V_us": self.V_us}


@dataclass(frozen=True, eq=False, repr=False)
class FormulaNeuron(Neuron):
    """A neuron whose I_ion is an expression in V, V_s, ... and `parameters`, such as the MQIF."""

    formula: str
    parameters: Mapping[str, float] = field(default_factory=dict)
    start: float = -65.0
    name: str = "formula"

    def __post_init__(self) -> None:
        object.__setattr__(self, "parameters", ReadOnlyDict(self.parameters))

    @cached_property
    def code(self) -> IonCode:
        known = {*self.structure.voltages, *self.parameters}
        for name in expressions.reads(self.formula) - known:
            raise InputError(f"I_ion: {unknown('name', name, known)}")
        address = compile_formulas([self.formula], self.structure.voltages, list(self.parameters))
        values = np.array(list(self.parameters.values()), dtype=float)
        return formula_code(CellCode(0, 0, address, 1, 1, 1, 1, 1.0, values, np.zeros((0, 0))))

    @property
    def initial_voltage(self) -> float:
        return self.start

    def describe(self) -> dict[str, Any]:
        return {
            "model": self.name,
            "I_ion": self.formula,
            **self.parameters,
            **vars(self.structure),
        }


@dataclass(frozen=True, eq=False, repr=False)
class ReducedNeuron(Neuron):
    """A neuron whose I_ion is identified, channel by channel, from a biophysical cell.

    Attributes
    ----------
    correction
        The refined method's factor on each channel; empty for the paper's closed form.
    ranges
        Lowest and highest value of each voltage in the operating range, where that was measured.
    scorecard
        How well the neuron matches the cell, where `bio2if.reduce` made it.
    fitted
        The inputs and parameters that `bio2if.reduce` fitted it for.
    """

    cell: Cell = field(repr=False)
    correction: Correction = field(default_factory=no_correction, repr=False)
    ranges: tuple[tuple[float, float], ...] | None = None
    scorecard: "xr.Dataset | None" = field(default=None, repr=False)
    fitted: Fitted | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "cell", read_only(self.cell))

    @cached_property
    def code(self) -> IonCode:
        tau = self.structure.clamp_tau or self.structure.tau
        voltages = step_voltages(tau, self.structure.precompensation)
        return IonCode(
            cell_code(self.cell), step_durations(tau), voltages, self.correction, np.zeros(0)
        )

    @property
    def initial_voltage(self) -> float:
        return min(self.cell.initial_voltage, self.structure.V_max - 1.0)

    @property
    def varied(self) -> Mapping[str, tuple[float, float]]:
        """The parameters that the neuron was fitted across, each with its range."""
        return {}

    def describe(self) -> dict[str, Any]:
        return {"model": self.cell.name, **self.cell.parameters, **vars(self.structure)}

    def with_parameters(self, parameters: Mapping[str, float]) -> Self:
        """Re-identify I_ion for other cell parameters, keeping structure and correction.

        The scorecard no longer applies, and is dropped. A value outside `varied` gets a warning.
        """
        cell = self.cell.with_parameters(parameters)
        for name, (low, high) in self.varied.items():
            if name in parameters and not low <= cell.parameters[name] <= high:
                message = f"is {cell.parameters[name]:g}, outside the fitted {low:g} to {high:g}"
                warnings.warn(f"{name} {message}", OutsideFit, 2)
        return self if cell == self.cell else replace(self, cell=cell, scorecard=None)

    def used(self, ranges: Ranges | None = None) -> Ranges:
        """Return each parameter's lowest and highest value: in `ranges`, or else the cell's own."""
        return {name: (x, x) for name, x in self.cell.parameters.items()} | dict(ranges or {})

    def grid(self, axes: Sequence[ArrayLike] | None = None) -> "xr.Dataset":
        """Tabulate I_ion and each channel's share; by default coarsely, over `ranges`.

        With more than four variables, the default is the steady state along V alone.
        """
        return self.grid_arrays(axes).dataset()

    def grid_arrays(self, axes: Sequence[ArrayLike] | None = None) -> Arrays:
        """Return `grid` without xarray."""
        s = self.structure
        names = s.voltages
        if axes is None:
            filters = (-100.0, max(s.V_max, s.V_s_reset) + 10.0)
            ranges = self.ranges or ((-100.0, s.V_max), *[filters] * (s.timescales - 1))
            names = names if s.timescales <= MAX_TIMESCALES else names[:1]
            points = {3: 31, 4: 13}.get(len(names), 121)
            axes = [np.linspace(low, high, points) for low, high in ranges[: len(names)]]
        nodes = [np.asarray(axis, dtype=float) for axis in axes]
        if math.prod(map(len, nodes)) * len(self.cell.channels) > MAX_GRID_POINTS:
            raise InputError(
                f"a grid may hold at most {MAX_GRID_POINTS:,} values; use fewer points"
            )
        mesh = np.meshgrid(*nodes, indexing="ij", sparse=True)
        currents = self.channel_currents(*mesh, *[mesh[0]] * (s.timescales - len(names)))
        entries = {
            "I_ion": (names, currents.sum(axis=-1), units.CURRENT),
            "I_channel": ((*names, "channel"), currents, units.CURRENT),
            **{n: ((n,), axis, units.VOLTAGE) for n, axis in zip(names, nodes, strict=True)},
            "channel": (("channel",), list(self.cell.channels), units.NONE),
        }
        return labelled_arrays(entries, **self.describe())

    def save(self, path: str | os.PathLike[str], force: bool = False) -> None:
        """Write one self-contained netCDF file, which `bio2if.load` reads, with the fast form.

        Only with `force` does it replace a file that is no reduced neuron.
        """
        require_replaceable(path, "reduced neuron", force)
        with suppress(NoFastForm):
            _above("fast.fit").fast_form(self)
        _above("reduction.storage").write_neuron(self, path)

    def export(
        self,
        to: str,
        folder: str | os.PathLike[str],
        conductances: "Adjustable" = (),
        force: bool = False,
    ) -> list[Path]:
        """Write the neuron for "brian2", "neuron" or "nest"; see `bio2if.export.folder.export`."""
        return list(_above("export.folder").export(self, to, folder, conductances, force))


def _above(module: str) -> ModuleType:
    """Import a higher layer by name, so that the workflow's rules do not all depend on it."""
    return import_module(f"bio2if.{module}")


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
    tau
        (tau_f, tau_s) or (tau_f, tau_s, tau_us) in ms, from fast to slow.
    C, V_max, V_s_reset, delta_V_us
        The paper's C, V_max (which is also V_r), V_s,r and ΔV_us.
    spike_duration
        How long the reset state is held; 0 gives the equations as the paper writes them.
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
        np.atleast_1d(tau).tolist(),
        C,
        V_max,
        V_s_reset,
        delta_V_us,
        spike_duration,
        precompensation,
    )
    if any(fast >= slow for fast, slow in pairwise(structure.tau)):
        raise InputError(f"tau must increase from fast to slow: {structure.tau}")
    if structure.timescales == 2 and delta_V_us != 0:
        raise InputError("delta_V_us needs a third time constant in tau")
    return ReducedNeuron(structure, cell)
