"""`Neuron`: what users can do with an integrate-and-fire model of any kind.

Its equations are in `neuron_equations`, and its file is written and read by `storage`.
"""

import os
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bio2if.errors import InputError, NoFastForm, Unreliable, printable, unknown_name
from bio2if.files.nesting import nest, nested
from bio2if.files.outputs import provenance
from bio2if.files.ownership import require_replaceable
from bio2if.files.paths import without_folders
from bio2if.reduction.grid import default_axes, tabulate_currents
from bio2if.reduction.ion_current import IonCode, ion_currents_at
from bio2if.reduction.neuron_equations import NeuronEquations
from bio2if.reduction.schema.kinds import NeuronEntries, SubsystemEntries
from bio2if.reduction.structure import Structure
from bio2if.units import Array

Adjustable = Sequence[str] | Mapping[str, tuple[float, float] | None]
"""Parameters that stay adjustable: their names, or each with its lowest and highest value."""

KINDS: dict[str, type["Neuron"]] = {}
"""Each class of neuron by its `kind`. Defining a class that names a `kind` enters it here."""


@dataclass(frozen=True, eq=False, repr=False)
class Neuron(NeuronEquations):
    """An integrate-and-fire model; see `Structure` for its equations.

    A new kind overrides what differs for it, here or in `NeuronEquations`. docs/architecture.md
    has an example.

    Attributes
    ----------
    kind
        The name under which a file knows the class.
    STRUCTURE
        The class of its `structure`.
    SCHEMA
        The entries that `stored` writes. A file is checked against them before it is `restored`.
    earlier_verdict
        What `verdict_text` says once a change has dropped a scorecard that was not "good".
    """

    kind: ClassVar[str] = ""
    STRUCTURE: ClassVar[type[Structure]] = Structure
    SCHEMA: ClassVar[type[NeuronEntries]] = NeuronEntries

    earlier_verdict: str = field(default="", kw_only=True)

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            KINDS[cls.kind] = cls

    def __repr__(self) -> str:
        verdict = "" if self.scorecard is None else f", {self.scorecard.attrs['verdict']}"
        return (
            f"<{type(self).__name__} {self.name!r:.60}: {self.structure.timescales} variables, "
            f"V_max = {self.structure.V_max:.1f} mV{verdict}>"
        )

    # The verdict

    @property
    def verdict_text(self) -> str:
        """The scorecard's verdict on one line: "good", or "fair: " or "poor: " and the reasons.

        It is empty without a scorecard, unless a change has dropped one that was not "good".
        """
        if self.scorecard is None:
            return self.earlier_verdict
        verdict = self.scorecard.attrs["verdict"]
        if verdict == "good":
            return "good"
        reasons = printable(without_folders(self.scorecard.attrs["reasons"]))
        return f"{verdict}: {' '.join(reasons.split())}"

    def warn_unless_good(self, stacklevel: int = 2) -> None:
        if self.verdict_text not in ("", "good"):
            message = f"this neuron's verdict is {self.verdict_text}"
            warnings.warn(message, Unreliable, stacklevel=stacklevel + 1)

    def _verdict_after_change(self) -> str:
        """Return the `earlier_verdict` of a changed copy, which keeps any faults."""
        if self.scorecard is None:
            return self.earlier_verdict
        verdict, _, reasons = self.verdict_text.partition(": ")
        return "" if verdict == "good" else f"{verdict} before it was changed: {reasons}"

    # Its variables and currents

    def meanings(self) -> dict[str, str]:
        """Return in words what each variable stands for.

        Examples
        --------
        >>> import bio2if
        >>> neuron = bio2if.identify(bio2if.load("connor_stevens"), (0.022, 6.7), 0.58, -40, -25)
        >>> neuron.meanings()["V_s"]
        'V through a linear filter of 6.7 ms'
        """
        meanings = {"V": "the membrane potential"}
        for name, tau in zip(self.structure.voltages[1:], self.structure.tau[1:], strict=True):
            meanings[name] = f"V through a linear filter of {tau:.3g} ms"
        return meanings

    @property
    def channels(self) -> list[str]:
        """The names of the currents that I_ion is the sum of."""
        return list(self.source.channels) if self.source else ["all"]

    @property
    def conductance_factors(self) -> Mapping[str, float]:
        """The parameters that channels' conductances read, each with its factor to mS/cm²."""
        cell = self.source
        if cell is None:
            return {}
        read = cell.inputs(*(channel.conductance for channel in cell.channels.values()))
        return {
            name: cell.parameter_factors.get(name, 1.0) for name in cell.parameters if name in read
        }

    @property
    def has_planes(self) -> bool:
        """Whether the paper's phase planes and input conductances can be read off its I_ion."""
        return bool(self.structure.filters) and self.structure.clamp_tau is None

    def channel_currents(self, *voltages: ArrayLike) -> Array:
        """Return each channel's share of I_ion in µA/cm², along a new last axis.

        Parameters
        ----------
        voltages
            One for each variable, (V, V_s, ...) in mV. Arrays broadcast.

        Examples
        --------
        >>> import bio2if
        >>> neuron = bio2if.identify(bio2if.load("connor_stevens"), (0.022, 6.7), 0.58, -40, -25)
        >>> neuron.channel_currents([-60, -50, -45], -65).shape, neuron.channels
        ((3, 4), ['Na', 'K', 'A', 'L'])
        """
        names = self.structure.voltages
        if len(voltages) != len(names):
            raise InputError(
                f"I_ion of this neuron takes {len(names)} voltages ({', '.join(names)}), "
                f"not {len(voltages)}"
            )
        points = np.stack(np.broadcast_arrays(*voltages), axis=-1, dtype=float)
        rows = np.ascontiguousarray(points.reshape(-1, len(names)))
        currents = ion_currents_at(self.code, self.state_of(rows))
        return currents.reshape(*points.shape[:-1], currents.shape[1])

    def I_ion(self, *voltages: ArrayLike) -> Array:
        """Return I_ion in µA/cm², outward positive.

        Parameters
        ----------
        voltages
            One for each variable, (V, V_s, ...) in mV. Arrays broadcast.

        Examples
        --------
        >>> import bio2if
        >>> neuron = bio2if.identify(bio2if.load("connor_stevens"), (0.022, 6.7), 0.58, -40, -25)
        >>> neuron.I_ion([-60, -50], -65).round(2).tolist()
        [15.23, 35.56]
        """
        return self.channel_currents(*voltages).sum(axis=-1)

    def grid(self, axes: Sequence[ArrayLike] | None = None) -> xr.Dataset:
        """Tabulate I_ion and each channel's share, `I_channel`, in µA/cm².

        Parameters
        ----------
        axes
            The voltages along each variable, in mV. By default a coarse grid over `ranges`, and
            with more than four variables the steady state along V alone.

        Examples
        --------
        >>> import bio2if
        >>> neuron = bio2if.identify(bio2if.load("connor_stevens"), (0.022, 6.7), 0.58, -40, -25)
        >>> dict(neuron.grid([[-60, -50], [-70, -65, -60]])["I_ion"].sizes)
        {'V': 2, 'V_s': 3}
        """
        names = self.structure.voltages
        if axes is None:
            axes = default_axes(self.structure, self.ranges)
            names = names[: len(axes)]
        table = tabulate_currents(
            self.channel_currents,
            self.channels,
            names,
            axes,
            steady_variables=self.structure.timescales - len(names),
        )
        return table.assign_attrs(provenance(**self.describe()))

    # Changed copies

    def _changed(self, **fields: Any) -> Self:
        """Return a copy with other fields, and without the scorecard, which no longer holds."""
        if self.scorecard is not None:
            fields["scorecard"] = None
            fields["earlier_verdict"] = self._verdict_after_change()
        return replace(self, **fields)

    def with_parameters(self, parameters: Mapping[str, float]) -> Self:
        """Return a copy for other values of its `parameters`, with the same structure and fit.

        The scorecard no longer applies, and is dropped. A value outside `varied` gets a warning.

        Parameters
        ----------
        parameters
            New values by name, each in the units in which its cell has it.

        Examples
        --------
        >>> import bio2if
        >>> neuron = bio2if.identify(bio2if.load("connor_stevens"), (0.022, 6.7), 0.58, -40, -25)
        >>> neuron.with_parameters({"g_A": 60}).parameters["g_A"]
        60.0
        """
        if parameters:  # a kind that has parameters overrides this method
            raise InputError(unknown_name("parameter", next(iter(parameters)), self.parameters))
        return self

    def with_structure(self, **changes: Any) -> Self:
        """Return a copy with other structural parameters. A change drops the scorecard.

        Parameters
        ----------
        changes
            Fields of `structure`: `C` in µF/cm²; `V_max`, `V_r` and `reset_offset` in mV; `tau`
            and `spike_duration` in ms; `reset_retention`.

        Examples
        --------
        >>> import bio2if
        >>> neuron = bio2if.identify(bio2if.load("connor_stevens"), (0.022, 6.7), 0.58, -40, -25)
        >>> neuron.with_structure(spike_duration=1.2).structure.spike_duration
        1.2
        """
        for name in changes:
            if name not in vars(self.structure):
                raise InputError(unknown_name("structural parameter", name, vars(self.structure)))
        structure = replace(self.structure, **changes)
        if structure == self.structure:
            return replace(self)
        return self._changed(structure=structure)

    def fast_subsystem(self, V_us: float) -> "Neuron":
        """Return the two-variable neuron in which V_us and slower filters are fixed.

        Parameters
        ----------
        V_us
            Where they are fixed, in mV.

        Examples
        --------
        >>> import bio2if
        >>> neuron = bio2if.identify(bio2if.load("connor_stevens"), (0.022, 6.7), 0.58, -40, -25)
        >>> three = bio2if.identify(neuron.cell, (0.037, 1.7, 2.8), 1.2, -40, -20)
        >>> bool(three.fast_subsystem(-55).I_ion(-50, -60) == three.I_ion(-50, -60, -55))
        True
        """
        structure = self.structure
        if structure.timescales == 2:
            return self
        if not structure.filters or self.threshold != "V_max":
            raise InputError(
                "a neuron with nonlinear kinetics or a moving threshold has no (V, V_s) plane; "
                "reduce with method='paper'"
            )
        fast_structure = Structure(
            C=structure.C,
            tau=structure.tau[:2],
            V_max=structure.V_max,
            V_r=structure.V_r,
            reset_retention=structure.reset_retention[:1],
            reset_offset=structure.reset_offset[:1],
            spike_duration=structure.spike_duration,
            precompensation=structure.precompensation,
        )
        return _FastSubsystem(
            fast_structure,
            whole=self,
            V_us=float(V_us),
            earlier_verdict=self._verdict_after_change(),
        )

    # Its file and its exports

    @property
    def format_version(self) -> int:
        """The oldest file format that can hold it, so that older releases read what they can."""
        return 2 if self.kind in ("filters", "kinetic") else 3

    def stored(self) -> xr.Dataset:
        """Return the entries of a file that define the neuron. A kind adds its own to these."""
        if not self.kind:
            raise InputError(f"{type(self).__name__} cannot be saved, since it states no `kind`")
        return self.structure.stored().assign_attrs(kind=self.kind)

    @classmethod
    def restored(cls, stored: xr.Dataset, **fields: Any) -> Self:
        """Return the neuron of `stored`. A kind reads its own `fields`, and passes them on here."""
        structure = cls.STRUCTURE(**dict(NeuronEntries.of(stored)))
        return cls(structure, **fields)

    def save(self, path: str | os.PathLike[str], force: bool = False) -> None:
        """Write one self-contained netCDF file, which `bio2if.load` reads, with the fast form.

        Parameters
        ----------
        path
            The file, usually ending in ``.nc``.
        force
            Whether to replace a file that is no reduced neuron.

        Examples
        --------
        >>> import bio2if
        >>> neuron = bio2if.identify(bio2if.load("connor_stevens"), (0.022, 6.7), 0.58, -40, -25)
        >>> from tempfile import TemporaryDirectory
        >>> with TemporaryDirectory() as folder:
        ...     neuron.save(f"{folder}/neuron.nc")
        ...     bio2if.load(f"{folder}/neuron.nc")
        <ReducedNeuron 'connor_stevens': 2 variables, V_max = -40.0 mV>
        """
        require_replaceable(path, "reduced neuron", force)
        self._require_valid()
        with suppress(NoFastForm):
            _import_higher_layer("fast.fit").fast_form(self)
        _import_higher_layer("reduction.storage").write_neuron(self, path)

    def export(
        self,
        to: str,
        folder: str | os.PathLike[str],
        conductances: Adjustable = (),
        force: bool = False,
    ) -> list[Path]:
        """Write the neuron for a simulator, with an example that runs, and return the files.

        Parameters
        ----------
        to
            "brian2", "neuron" or "nest".
        folder
            Where the files go; it is made if need be.
        conductances
            Maximal conductances that stay adjustable, per neuron and during a run. Each is fitted
            from 0 to twice its value, or over its range in ``{"g_A": (0, 200)}``, in the units in
            which the cell has it.
        force
            Whether to replace files other than the unedited ones of an earlier export.

        Examples
        --------
        >>> import bio2if
        >>> neuron = bio2if.identify(bio2if.load("connor_stevens"), (0.022, 6.7), 0.58, -40, -25)
        >>> from tempfile import TemporaryDirectory
        >>> with TemporaryDirectory() as folder:
        ...     neuron.export("brian2", folder)[0].name
        'reduced_neuron.py'
        """
        self._require_valid()
        self.warn_unless_good()
        exporter = _import_higher_layer("export.folder")
        return list(exporter.export(self, to, folder, conductances, force))

    def _require_valid(self) -> None:
        """Check a neuron that may have been built in Python, as one from a file is checked."""
        try:
            if self.kind:
                self.SCHEMA.of(self.stored())
            self.checked_form()
        except InputError as error:
            raise InputError(f"the neuron {self.name!r:.60} is not valid: {error}") from None


def restore(stored: xr.Dataset, kind: object) -> Neuron:
    """Check `stored` against the schema of a `kind`, and return the neuron that it holds."""
    if not isinstance(kind, str) or kind not in KINDS:
        complaint = unknown_name("kind", f"{kind!s:.60}", KINDS)
        raise InputError(f"kind: {complaint}, or import the module that defines it")
    KINDS[kind].SCHEMA.of(stored)
    return KINDS[kind].restored(stored)


@dataclass(frozen=True, eq=False, repr=False)
class _FastSubsystem(Neuron):
    """V and V_s of a `whole` neuron, whose slower filters are all fixed at `V_us`.

    It is defined here, since it is a `Neuron` and `Neuron.fast_subsystem` makes it.
    """

    kind: ClassVar[str] = "subsystem"
    SCHEMA: ClassVar[type[NeuronEntries]] = SubsystemEntries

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

    @property
    def channels(self) -> list[str]:
        return self.whole.channels

    def stored(self) -> xr.Dataset:
        return nest(super().stored(), "whole_", self.whole.stored()).assign_attrs(V_us=self.V_us)

    @classmethod
    def restored(cls, stored: xr.Dataset, **fields: Any) -> Self:
        stored_whole = nested(stored, "whole_")
        try:
            whole = restore(stored_whole, stored_whole.attrs["kind"])
        except InputError as error:
            raise InputError(f"whole_{error}") from None
        if len(whole.structure.filters) < 2:
            raise InputError("whole_kind: a subsystem is part of a neuron with 2 or more filters")
        return super().restored(stored, whole=whole, V_us=float(stored.attrs["V_us"]), **fields)


def _import_higher_layer(module: str) -> ModuleType:
    """Import a module by its name, so that the workflow's rules do not all depend on it."""
    return import_module(f"bio2if.{module}")
