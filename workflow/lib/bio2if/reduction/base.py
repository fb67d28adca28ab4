"""`Neuron`: all that is asked of an integrate-and-fire model, with a filter neuron's answers."""

import math
import os
import warnings
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from bio2if import units
from bio2if.errors import InputError, NoFastForm, Unreliable, finite, identifier, printable, unknown
from bio2if.expressions.statements import (
    Statement,
    check_statements,
    compile_statements,
    evaluate,
    hoisted,
)
from bio2if.files.arrays import Arrays
from bio2if.files.outputs import labelled_arrays, provenance
from bio2if.files.ownership import require_replaceable
from bio2if.files.paths import without_folders
from bio2if.limits import MAX_GRID_POINTS, MAX_TIMESCALES
from bio2if.reduction.dynamics import VOLTAGE, Dynamics, System
from bio2if.reduction.fast_form import FastForm
from bio2if.reduction.fitted import Ranges
from bio2if.reduction.ion_current import IonCode, ion_currents_at
from bio2if.reduction.schema.kinds import NeuronEntries, SubsystemEntries
from bio2if.reduction.structure import Structure
from bio2if.units import Array

if TYPE_CHECKING:
    import xarray as xr

Adjustable = Sequence[str] | Mapping[str, tuple[float, float] | None]
"""Parameters that stay adjustable: their names, or each with its lowest and highest value."""
KINDS: dict[str, type["Neuron"]] = {}
"""Each class of neuron by its `kind`."""


@dataclass(frozen=True, eq=False, repr=False)
class Neuron(Dynamics):
    """An integrate-and-fire model; see `Structure` for its equations.

    A new kind overrides what differs for it; docs/architecture.md has an example.

    Attributes
    ----------
    kind
        The name under which a file knows the class.
    closed_form
        Whether integrators take I_ion from `code`. If not, the field has to give it.
    SCHEMA
        The entries of `stored`, by which a file is checked before it is `restored`.
    earlier_verdict
        What `verdict_text` says once a change has dropped a scorecard that was not "good".
    """

    resets: ClassVar[bool] = True
    kind: ClassVar[str] = ""
    closed_form: ClassVar[bool] = True
    STRUCTURE: ClassVar[type[Structure]] = Structure
    SCHEMA: ClassVar[type[NeuronEntries]] = NeuronEntries

    structure: Structure
    earlier_verdict: str = field(default="", kw_only=True)

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            KINDS[cls.kind] = cls

    @property
    @abstractmethod
    def code(self) -> IonCode:
        """I_ion as kernels take it."""

    @property
    @abstractmethod
    def initial_voltage(self) -> float:
        """Where runs start, with every filter at the same voltage."""

    def __repr__(self) -> str:
        card, s = self.scorecard, self.structure
        verdict = "" if card is None else f", {card.attrs['verdict']}"
        return (
            f"<{type(self).__name__} {self.name!r:.60}: {s.timescales} variables, "
            f"V_max = {s.V_max:.1f} mV{verdict}>"
        )

    def __getstate__(self) -> dict[str, Any]:
        # Compiled addresses mean nothing in another process.
        return {
            name: x
            for name, x in vars(self).items()
            if name != "code" and not isinstance(x, System)
        }

    @property
    def verdict_text(self) -> str:
        """The scorecard's verdict: "good", or such as "poor: " and the reasons, on one line.

        It is empty without a scorecard, unless a change has dropped one that was not "good".
        """
        if self.scorecard is None:
            return self.earlier_verdict
        verdict, reasons = self.scorecard.attrs["verdict"], self.scorecard.attrs["reasons"]
        words = printable(without_folders(reasons)).split()
        return "good" if verdict == "good" else f"{verdict}: {' '.join(words)}"

    def warn_unless_good(self, stacklevel: int = 2) -> None:
        if self.verdict_text not in ("", "good"):
            message = f"this neuron's verdict is {self.verdict_text}"
            warnings.warn(message, Unreliable, stacklevel=stacklevel + 1)

    def _verdict_after_change(self) -> str:
        """Return the `earlier_verdict` of a changed copy. A change is no cure for a fault."""
        if self.scorecard is None:
            return self.earlier_verdict
        verdict, _, reasons = self.verdict_text.partition(": ")
        return "" if verdict == "good" else f"{verdict} before it was changed: {reasons}"

    @property
    def threshold(self) -> str:
        """The spike condition: V reaches this expression of the variables, at most `V_max`."""
        return "V_max"

    def reset_statements(self, parameters: Mapping[str, str]) -> list[Statement]:
        """Set the variables after a spike, and `pause` to the ms for which they are held.

        The statements may read the input's `I_in` and `g_in`, the expressions in `parameters`, and
        if the neuron is `noisy`, `chance`, which is drawn evenly between 0 and 1.
        """
        return self.structure.reset()

    def compile_field(self, compiled: Callable[[list[Statement], list[str]], int]) -> int:
        """Return `System.field`, given what compiles statements that set a list of outputs."""
        lines = [("I_ion", "0.0"), ("V_rate", "0.0")]
        for x, tau in zip(self.structure.filters, self.time_constants, strict=True):
            lines += [(f"{x}_drift", f"(V - {x}) * {1 / tau!r}"), (f"{x}_rate", repr(1 / tau))]
        return compiled(lines, [name for name, _ in lines])

    @cached_property
    def system(self) -> System:
        ion, s = self.code, self.structure
        # Parameters go by their place, since a name could be one of the statements' own.
        values = {f"p{k}": x for k, x in enumerate(ion.cell.parameters.tolist())}
        slots = dict(zip(self.parameters, values, strict=False))
        values |= s.constants

        def compiled(lines: list[Statement], outputs: list[str], *inputs: str) -> int:
            lines = hoisted(lines, values)
            return compile_statements(lines, outputs, [*s.states, *inputs], list(values))

        slopes = self.compile_field(compiled)
        top = compiled([("top", self.threshold)], ["top"])
        reset = compiled(
            self.reset_statements(slots), [*s.states, "pause"], "I_in", "g_in", "chance"
        )
        ion = ion._replace(cell=ion.cell._replace(parameters=np.array([*values.values()], float)))
        return System(ion, float(s.C), self.scales, slopes, top, reset, self.closed_form)

    def bare_form(self, ranges: Ranges) -> FastForm:
        """Return the fast form before its fit, with the parameters in `ranges` adjustable."""
        bounds = np.array([*[(-np.inf, np.inf)] * self.structure.timescales, *ranges.values()])
        form = FastForm((), bounds, 0.0, tuple(ranges), threshold=self.threshold)
        numbers = {name: repr(float(x)) for name, x in self.parameters.items()}
        reset = self.reset_statements(numbers | dict(zip(ranges, form.slots, strict=True)))
        return replace(form, reset=tuple(reset))

    @property
    def capacitance(self) -> float:
        return self.structure.C

    @property
    def spike_threshold(self) -> float:
        return self.structure.V_max

    @cached_property
    def highest_rest(self) -> float:
        s = self.structure
        if self.threshold == "V_max":
            return s.V_max
        V = s.V_max - np.arange(100.0, -1e-9, -0.05)
        scope: dict[str, Any] = s.constants | dict(
            zip(s.states, self.steady_state(V).T, strict=True)
        )
        evaluate([("past", f"V - ({self.threshold})")], scope)
        k = max(int(np.argmax(np.append(scope["past"], 0.0) >= 0)), 1)
        return float(np.interp(0, scope["past"][k - 1 : k + 1], V[k - 1 : k + 1]))

    @property
    def state_units(self) -> dict[str, str]:
        return dict.fromkeys(self.structure.voltages, units.VOLTAGE)

    @property
    def scales(self) -> Array:
        return np.full(self.structure.timescales, VOLTAGE)

    @property
    def spreads(self) -> Array | None:
        """The range of each variable after V at a spike, if they are no voltages."""
        return None

    @property
    def gates(self) -> list[str]:
        """The variables, other than filters, that relax toward a steady state at a rate."""
        return []

    @property
    def time_constants(self) -> tuple[float, ...]:
        return self.structure.tau[1 : 1 + len(self.structure.filters)]

    @property
    def channels(self) -> list[str]:
        """The names of the currents that I_ion is the sum of."""
        return list(self.source.channels) if self.source else ["all"]

    @property
    def conductance_factors(self) -> Mapping[str, float]:
        """The parameters that channels' conductances read, each with what makes it mS/cm²."""
        if (cell := self.source) is None:
            return {}
        read = cell.inputs(*(one.conductance for one in cell.channels.values()))
        return {x: cell.parameter_factors.get(x, 1.0) for x in cell.parameters if x in read}

    @property
    def fixed_reset(self) -> Array | None:
        s = self.structure
        fixed = self.reset_statements(dict.fromkeys(self.parameters, "p")) == s.reset()
        return np.array([s.V_r, *s.reset_offset]) if fixed and not any(s.reset_retention) else None

    @property
    def has_planes(self) -> bool:
        """Whether the paper's phase planes and input conductances can be read off its I_ion."""
        return bool(self.structure.filters) and self.structure.clamp_tau is None

    def steady_state(self, V: ArrayLike) -> Array:
        return np.repeat(np.asarray(V, dtype=float)[..., None], self.structure.timescales, axis=-1)

    def initial_state(self) -> Array:
        return self.steady_state(self.initial_voltage)

    def state_of(self, voltages: Array) -> Array:
        """Return the state that integrators advance, from (V, V_s, ...) along the last axis."""
        return voltages

    def state_with(self, values: Mapping[str, float]) -> Array:
        V = values.get("V", self.initial_voltage)
        return self.state_of(np.array([values.get(name, V) for name in self.state_units]))

    def meanings(self) -> dict[str, str]:
        """Return in words what each variable stands for.

        Examples
        --------
        >>> import bio2if
        >>> neuron = bio2if.identify(bio2if.load("connor_stevens"), (0.022, 6.7), 0.58, -40, -25)
        >>> neuron.meanings()["V_s"]
        'V through a linear filter of 6.7 ms'
        """
        s = self.structure
        filters = zip(s.voltages[1:], s.tau[1:], strict=True)
        lagged = {name: f"V through a linear filter of {tau:.3g} ms" for name, tau in filters}
        return {"V": "the membrane potential"} | lagged

    def _currents(self, points: Array) -> Array:
        return ion_currents_at(self.code, points)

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
        currents = self._currents(np.ascontiguousarray(points.reshape(-1, len(names))))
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

    def _changed(self, **fields: Any) -> Self:
        """Return a copy with other fields, for which the scorecard no longer holds."""
        if self.scorecard is not None:
            fields |= {"scorecard": None, "earlier_verdict": self._verdict_after_change()}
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
        for name in parameters:
            raise InputError(unknown("parameter", name, self.parameters))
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
        for name in changes.keys() - vars(self.structure).keys():
            raise InputError(unknown("structural parameter", name, vars(self.structure)))
        structure = replace(self.structure, **changes)
        return replace(self) if structure == self.structure else self._changed(structure=structure)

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
        s = self.structure
        if s.timescales == 2:
            return self
        if not s.filters or self.threshold != "V_max":
            raise InputError(
                "a neuron with nonlinear kinetics or a moving threshold has no (V, V_s) plane; "
                "reduce with method='paper'"
            )
        reset = s.reset_retention[:1], s.reset_offset[:1]
        fast = Structure(
            s.C, s.tau[:2], s.V_max, s.V_r, *reset, s.spike_duration, s.precompensation
        )
        return _FastSubsystem(fast, self, float(V_us), earlier_verdict=self._verdict_after_change())

    def grid(self, axes: Sequence[ArrayLike] | None = None) -> "xr.Dataset":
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
        if math.prod(map(len, nodes)) * len(self.channels) > MAX_GRID_POINTS:
            raise InputError(
                f"a grid may hold at most {MAX_GRID_POINTS:,} values; use fewer points"
            )
        mesh = np.meshgrid(*nodes, indexing="ij", sparse=True)
        currents = self.channel_currents(*mesh, *[mesh[0]] * (s.timescales - len(names)))
        entries = {
            "I_ion": (names, currents.sum(axis=-1), units.CURRENT),
            "I_channel": ((*names, "channel"), currents, units.CURRENT),
            **{n: ((n,), axis, units.VOLTAGE) for n, axis in zip(names, nodes, strict=True)},
            "channel": (("channel",), self.channels, units.NONE),
        }
        return Arrays(labelled_arrays(entries).variables, provenance(**self.describe()))

    @property
    def format_version(self) -> int:
        """The oldest format that can hold it, so that older releases read what they can."""
        return 2 if self.kind in ("filters", "kinetic") else 3

    def stored(self) -> Arrays:
        """Return what makes the neuron, as its file holds it. A kind adds its own to this."""
        if not self.kind:
            raise InputError(f"{type(self).__name__} cannot be saved, since it states no `kind`")
        return self.structure.stored().assign_attrs(kind=self.kind)

    @classmethod
    def restored(cls, stored: Arrays, **fields: Any) -> Self:
        """Return the neuron of `stored`. A kind reads its own `fields`, and passes them on here."""
        return cls(cls.STRUCTURE(**dict(NeuronEntries.of(stored))), **fields)

    def checked_form(self) -> FastForm | None:
        """Return the `bare_form`, if there is one, once all statements prove plain arithmetic."""
        s = self.structure
        given = [*s.states, *s.constants]
        numbers = {identifier(name): repr(finite(name, x)) for name, x in self.parameters.items()}
        check_statements([("threshold", self.threshold)], given)
        check_statements(self.reset_statements(numbers), [*given, "I_in", "g_in", "chance"])
        try:
            form = self.bare_form({})
        except NoFastForm:
            return None
        except ArithmeticError as error:
            raise InputError(f"cell: its formulas cannot be computed ({error})") from None
        if form.program:
            middles = [f"{name}_mid" for name in s.voltages]
            check_statements(form.program.current, [*given, *middles, "h"])
        return form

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
        self._check()
        with suppress(NoFastForm):
            _above("fast.fit").fast_form(self)
        _above("reduction.storage").write_neuron(self, path)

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
        self._check()
        self.warn_unless_good()
        return list(_above("export.folder").export(self, to, folder, conductances, force))

    def _check(self) -> None:
        """Hold a neuron that was built in Python to what is asked of a file."""
        try:
            if self.kind:
                self.SCHEMA.of(self.stored())
            self.checked_form()
        except InputError as error:
            raise InputError(f"the neuron {self.name!r:.60} is not valid: {error}") from None


def restore(stored: Arrays, kind: object) -> Neuron:
    """Return the neuron of a `kind` that `stored` holds, once that has passed the kind's schema."""
    if not isinstance(kind, str) or kind not in KINDS:
        complaint = unknown("kind", f"{kind!s:.60}", KINDS)
        raise InputError(f"kind: {complaint}, or import the module that defines it")
    KINDS[kind].SCHEMA.of(stored)
    return KINDS[kind].restored(stored)


@dataclass(frozen=True, eq=False, repr=False)
class _FastSubsystem(Neuron):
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

    def stored(self) -> Arrays:
        return super().stored().nest("whole_", self.whole.stored()).assign_attrs(V_us=self.V_us)

    @classmethod
    def restored(cls, stored: Arrays, **fields: Any) -> Self:
        inner = stored.nested("whole_")
        try:
            whole = restore(inner, inner.attrs["kind"])
        except InputError as error:
            raise InputError(f"whole_{error}") from None
        if len(whole.structure.filters) < 2:
            raise InputError("whole_kind: a subsystem is part of a neuron with 2 or more filters")
        return super().restored(stored, whole=whole, V_us=float(stored.attrs["V_us"]), **fields)


def _above(module: str) -> ModuleType:
    """Import a higher layer by name, so that the workflow's rules do not all depend on it."""
    return import_module(f"bio2if.{module}")
