"""What simulation and analysis ask of any model, and a cell's answers to it."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from bio2if import units
from bio2if.cells import equations
from bio2if.cells.cell import Cell
from bio2if.errors import InputError
from bio2if.reduction.fast_form import FastForm
from bio2if.reduction.fitted import Fitted, Ranges
from bio2if.reduction.ion_current import IonCode, formula_code
from bio2if.units import Array

if TYPE_CHECKING:
    import xarray as xr

VOLTAGE, FRACTION, RELATIVE = 10.0, 1.0, 0.0
"""The scales of variables. A concentration has none, and is measured against its own value."""
_SLACK = 1e-4  # by which a solver may leave a gate beyond its ends


class System(NamedTuple):
    """A model as kernels see it. A cell is all in `ion.cell`, and has no addresses here."""

    ion: IonCode
    capacitance: float
    scales: Array
    field: int = 0  # writes I_ion and a 0, then the slope and the decay rate of each other state
    threshold: int = 0  # writes the voltage at which a state spikes
    reset: int = 0  # from the state and the input's I and g and a chance, writes state and hold
    closed_form: bool = False  # whether I_ion is that of `ion`, which no formula can state
    # A quicker stand-in: from `compile_ion_current` for the closed form, or else a field that reads
    # the table in `ion.cell` after the state.
    fast: int = 0


class Dynamics(ABC):
    """A cell or a neuron as a dynamical system. Its state starts with V.

    Attributes
    ----------
    resets
        Whether a spike ends in a reset. If not, it is only counted as V passes the threshold.
    ranges
        Lowest and highest value of each voltage in the operating range, where that was measured.
    scorecard
        How well a neuron matches what it stands for, where `bio2if.reduce` made it.
    fitted
        The inputs and parameters that a neuron was fitted for.
    """

    resets: ClassVar[bool]
    scorecard: "xr.Dataset | None" = None
    fitted: Fitted | None = None
    ranges: tuple[tuple[float, float], ...] | None = None

    @property
    @abstractmethod
    def system(self) -> System:
        """The model as kernels take it."""

    @property
    @abstractmethod
    def state_units(self) -> dict[str, str]:
        """The units of each variable that a run shows, by name and in order."""

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """Return the name and parameters, for provenance."""

    @abstractmethod
    def steady_state(self, V: ArrayLike) -> Array:
        """Return the state that a long clamp at each voltage leaves, along a new last axis."""

    @abstractmethod
    def initial_state(self) -> Array:
        """Return the state in which runs start by default."""

    @abstractmethod
    def state_with(self, values: Mapping[str, float]) -> Array:
        """Return a state with these values of the shown variables, and all else steady."""

    @abstractmethod
    def with_parameters(self, parameters: Mapping[str, float]) -> "Dynamics":
        """Return a copy with other values for some `parameters`."""

    @property
    @abstractmethod
    def capacitance(self) -> float:
        """That of the voltage equation, in µF/cm²."""

    @property
    @abstractmethod
    def spike_threshold(self) -> float:
        """The voltage at which a spike is counted; the highest one, if it moves."""

    @property
    def source(self) -> Cell | None:
        """The cell that this model is or stands for, if there is one."""
        return None

    @cached_property
    def name(self) -> str:
        """What messages and exports call the model."""
        return str(self.describe()["model"])

    @cached_property
    def parameters(self) -> Mapping[str, float]:
        """The values that `with_parameters` can change."""
        return self.source.parameters if self.source else {}

    @property
    def area(self) -> float | None:
        """The membrane's area in µm², if it is known. 1 pA is 100 / area µA/cm²."""
        return self.source.area if self.source else None

    @property
    def voltage_shift(self) -> float:
        """How far above the usual its voltages lie, in mV; see `Cell.voltage_shift`."""
        return self.source.voltage_shift if self.source else 0.0

    @property
    def varied(self) -> Ranges:
        """The parameters that a neuron was fitted across, each with its range."""
        return {}

    @cached_property
    def fast_forms(self) -> dict[object, FastForm]:
        """What `bio2if.fast.fit.fast_form` has fitted; a changed copy starts without any.

        A neuron's own form, with nothing adjustable, has the key ``()``.
        """
        return {}

    @property
    def state_names(self) -> list[str]:
        """The names of what integrators advance, which no other model's state can be taken for."""
        return list(self.state_units)

    @property
    def scales(self) -> Array:
        """The natural size of each variable in the state."""
        return self.system.scales

    @property
    def time_constants(self) -> tuple[float, ...]:
        """Those of the variables after V in ms, if they do not depend on the state."""
        return ()

    @property
    def fixed_reset(self) -> Array | None:
        """The state that every spike ends in, if that is always the same."""
        return None

    @property
    def highest_rest(self) -> float:
        """The voltage in mV up to which a steady state does not spike."""
        return self.spike_threshold

    def require_followed(self, used: Ranges) -> None:  # noqa: B027 (a cell's equations follow all)
        """Refuse ranges of parameters for which it has no equations."""

    def warn_unless_good(self, stacklevel: int = 2) -> None:  # noqa: B027 (a cell has no verdict)
        """Warn with the verdict and its reasons, if a scorecard has found faults."""

    @property
    def noisy(self) -> bool:
        """Whether it spikes at random."""
        return False

    def with_noise(self, noise: bool = True) -> Self:
        """Return the model with its own spiking noise or without. Only a fit to recordings has any.

        Parameters
        ----------
        noise
            Whether it is to spike at random, in runs, populations and exports.

        Examples
        --------
        >>> import bio2if
        >>> neuron = bio2if.identify(bio2if.load("connor_stevens"), (0.022, 6.7), 0.58, -40, -25)
        >>> neuron.with_noise().noisy
        False
        """
        return self

    def drawn(self, state: Array, chance: float) -> Array:
        """Return a state to start from, with its random part set by a number between 0 and 1."""
        return state

    def voltages_of(self, states: Array) -> Array:
        """Return the variables that a run shows, for each row of states."""
        return states

    def used(self, ranges: Ranges | None = None) -> Ranges:
        """Return each parameter's lowest and highest value: in `ranges`, or else its own."""
        return {name: (x, x) for name, x in self.parameters.items()} | dict(ranges or {})

    def start_reads(self, parameters: Collection[str]) -> bool:
        """Tell whether the initial state may depend on any of these parameters."""
        return False

    def tabulated(self, varied: Collection[str]) -> System:
        """Return `system` with tables for what is slow to compute and reads none of `varied`."""
        return self.system


def gated_scales(gates: int, pools: int) -> Array:
    """Return the scales of V, of so many gates and states of schemes, and of so many pools."""
    return np.array([VOLTAGE, *[FRACTION] * gates, *[RELATIVE] * pools])


def _in_gates(cell: Cell, parameters: Collection[str]) -> bool:
    gates = (gate for channel in cell.channels.values() for gate in channel.gates.values())
    kinetics = [text for gate in gates for text in gate.formulas.values()]
    kinetics += [rate for _, scheme in cell.ordered_schemes() for *_, rate in scheme.edges]
    return bool(parameters and cell.inputs(*kinetics) & set(parameters))


class CellDynamics(Dynamics):
    """A biophysical cell, which knows nothing of its compiled equations itself."""

    resets = False

    def __init__(self, cell: Cell) -> None:
        self.cell = cell

    source = property(lambda self: self.cell)
    capacitance = property(lambda self: self.cell.capacitance)
    spike_threshold = property(lambda self: self.cell.spike_threshold)

    @property
    def system(self) -> System:
        code = equations.cell_code(self.cell)
        scales = gated_scales(code.first_pool - 1, code.size - code.first_pool)
        return System(formula_code(code), code.capacitance, scales)

    @property
    def scales(self) -> Array:
        channels = self.cell.channels.values()  # counted here, since `system` takes longer
        gates = sum(not gate.instantaneous for one in channels for gate in one.gates.values())
        gates += sum(len(scheme.states) - 1 for one in channels for scheme in one.schemes.values())
        return gated_scales(gates, len(self.cell.pools))

    @property
    def state_units(self) -> dict[str, str]:
        known = {"V": units.VOLTAGE} | {name: one.units for name, one in self.cell.pools.items()}
        return {name: known.get(name, units.NONE) for name in equations.state_names(self.cell)}

    def describe(self) -> dict[str, Any]:
        return {"model": self.cell.name, "temperature": self.cell.temperature, **self.parameters}

    def steady_state(self, V: ArrayLike) -> Array:
        return equations.steady_state(self.cell, V)

    def initial_state(self) -> Array:
        return equations.initial_state(self.cell)

    def state_with(self, values: Mapping[str, float]) -> Array:
        usual = self.steady_state(values["V"]) if "V" in values else self.initial_state()
        state = dict(zip(self.state_units, usual.tolist(), strict=True)) | dict(values)
        _require_possible(self.cell, state, values)
        return np.array(list(state.values()))

    def with_parameters(self, parameters: Mapping[str, float]) -> "CellDynamics":
        return CellDynamics(self.cell.with_parameters(parameters))

    def start_reads(self, parameters: Collection[str]) -> bool:
        settled = any(pool.initial is None for pool in self.cell.pools.values())
        return bool(parameters) and (settled or _in_gates(self.cell, parameters))

    def tabulated(self, varied: Collection[str]) -> System:
        code = self.system
        if _in_gates(self.cell, varied):
            return code
        return code._replace(ion=formula_code(equations.with_gate_table(code.ion.cell)))


def _require_possible(cell: Cell, state: dict[str, float], given: Mapping[str, float]) -> None:
    names = list(state)
    reach = equations.steady_state(cell, np.arange(-150.0, 101.0, 5.0) + cell.voltage_shift)
    usual = np.vstack([np.nan_to_num(reach), equations.initial_state(cell)])
    for name in (name for name in names[1:] if name in given):
        own = usual[:, names.index(name)]
        low, high = min(own.min(), 0.0), max(own.max(), 1.0)
        slack = _SLACK
        if pool := cell.pools.get(name):
            slack, high = _SLACK * float(np.abs(own).min()) + 1e-12, np.inf
            molar = pool.units.endswith("M") and low == 0
            low = pool.minimum if pool.minimum is not None else 0.0 if molar else -np.inf
            slack += _SLACK * abs(low) if low > -np.inf else 0.0
        if not low - slack <= state[name] <= high + slack:
            span = f"be at least {low:g}" if pool else f"lie between {low:.3g} and {high:.3g}"
            raise InputError(
                f"the initial {name} must {span}, and is {state[name]:g}; "
                f"the states are, in order: {', '.join(names)}"
            )
    for _, (_, *own_states), _, _ in equations.equations(cell).schemes:
        if (total := sum(state[name] for name in own_states)) > 1 + _SLACK:
            raise InputError(f"the initial {', '.join(own_states)} sum to {total:g}, more than 1")


def dynamics(model: object) -> Dynamics:
    """Return a cell or a neuron as what answers for it, and refuse anything else."""
    if isinstance(model, Cell):
        return CellDynamics(model)
    if not isinstance(model, Dynamics):
        raise InputError(f"the model must be a cell or neuron from bio2if.load, not {model!r}")
    return model
