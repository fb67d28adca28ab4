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
from bio2if.reduction.initial_values import require_possible_state
from bio2if.reduction.ion_current import IonCode, formula_code
from bio2if.units import Array

if TYPE_CHECKING:
    import xarray as xr

# The scales of variables: the sizes against which integrators measure their errors.
VOLTAGE_SCALE = 10.0  # mV
FRACTION_SCALE = 1.0  # for a gate, or a state of a kinetic scheme
RELATIVE_SCALE = 0.0  # marks a concentration, which is measured against its own value


class System(NamedTuple):
    """A model as kernels see it. A cell is all in `ion.cell`, and has no addresses here.

    Attributes
    ----------
    field
        The address of a function that writes I_ion and a 0, and then for each variable after V
        its time derivative and its decay rate.
    threshold
        The address of a function that writes the voltage at which a state spikes.
    reset
        The address of a function that writes the state after a spike, and the hold in ms. It
        reads the state, the input's current and conductance, and a uniform random number.
    closed_form
        Whether I_ion comes from the clamp protocol of `ion`, which no formula can state.
    fast
        The address of a quicker stand-in, or 0. For a closed form it comes from
        `compile_ion_current`. Otherwise it is a `field` that expects the state to be followed by
        values from the table in `ion.cell`.
    """

    ion: IonCode
    capacitance: float
    scales: Array
    field: int = 0
    threshold: int = 0
    reset: int = 0
    closed_form: bool = False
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

    # What it is

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """Return the name and the parameters, which results record as their origin."""

    @property
    def source(self) -> Cell | None:
        """The cell that this model is or stands for, if there is one."""
        return None

    @cached_property
    def name(self) -> str:
        """What messages and exports call the model."""
        return str(self.describe()["model"])

    @property
    def area(self) -> float | None:
        """The membrane's area in µm², if it is known. 1 pA is 100 / area µA/cm²."""
        return self.source.area if self.source else None

    @property
    def voltage_shift(self) -> float:
        """How far above the usual its voltages lie, in mV; see `Cell.voltage_shift`."""
        return self.source.voltage_shift if self.source else 0.0

    def warn_unless_good(self, stacklevel: int = 2) -> None:  # noqa: B027 (a cell has no verdict)
        """Warn with the verdict and its reasons, if the scorecard shows faults."""

    # Its parameters

    @cached_property
    def parameters(self) -> Mapping[str, float]:
        """The values that `with_parameters` can change."""
        return self.source.parameters if self.source else {}

    @abstractmethod
    def with_parameters(self, parameters: Mapping[str, float]) -> "Dynamics":
        """Return a copy with other values for some `parameters`."""

    @property
    def varied(self) -> Ranges:
        """The parameters that a neuron was fitted across, each with its range."""
        return {}

    def used(self, ranges: Ranges | None = None) -> Ranges:
        """Return each parameter's lowest and highest value in a run.

        They are those in `ranges`, or else both equal to the model's own value.
        """
        fixed = {name: (value, value) for name, value in self.parameters.items()}
        return fixed | dict(ranges or {})

    def require_supported(self, used: Ranges) -> None:  # noqa: B027 (a cell takes any value)
        """Refuse ranges of parameters for which the model has no equations."""

    # Its variables

    @property
    @abstractmethod
    def state_units(self) -> dict[str, str]:
        """The units of each variable that a run shows, by name and in order."""

    @property
    def state_names(self) -> list[str]:
        """The names of what integrators advance. They tell its state from another model's."""
        return list(self.state_units)

    def voltages_of(self, states: Array) -> Array:
        """Return the variables that a run shows, for each row of states."""
        return states

    @property
    def scales(self) -> Array:
        """The natural size of each variable in the state."""
        return self.system.scales

    @property
    def time_constants(self) -> tuple[float, ...]:
        """The time constants in ms of the variables after V, if they do not depend on the state."""
        return ()

    @abstractmethod
    def steady_state(self, V: ArrayLike) -> Array:
        """Return the state that a long clamp at each voltage leaves, along a new last axis."""

    @abstractmethod
    def initial_state(self) -> Array:
        """Return the state in which runs start by default."""

    def start_depends_on(self, parameters: Collection[str]) -> bool:
        """Return whether the initial state may depend on any of these parameters."""
        return False

    @abstractmethod
    def state_with(self, values: Mapping[str, float]) -> Array:
        """Return a state with these values of the shown variables, and all else steady."""

    # Its equations

    @property
    @abstractmethod
    def system(self) -> System:
        """The model as kernels take it."""

    def tabulated(self, varied: Collection[str]) -> System:
        """Return `system` with tables for what is slow to compute and reads none of `varied`."""
        return self.system

    @property
    @abstractmethod
    def capacitance(self) -> float:
        """The C of the voltage equation, in µF/cm²."""

    @cached_property
    def fast_forms(self) -> dict[object, FastForm]:
        """The forms that `bio2if.fast.fit.fast_form` has fitted. A changed copy starts with none.

        A neuron's usual form, with nothing adjustable, has the key ``()``.
        """
        return {}

    # Its spikes

    @property
    @abstractmethod
    def spike_threshold(self) -> float:
        """The voltage in mV at which a spike is counted; the highest one, if it moves."""

    @property
    def highest_rest(self) -> float:
        """The voltage in mV up to which a steady state does not spike."""
        return self.spike_threshold

    @property
    def fixed_reset(self) -> Array | None:
        """The state that every spike ends in, if that is always the same."""
        return None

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

    def with_random_start(self, state: Array, chance: float) -> Array:
        """Return `state` with its random variable, if any, set from a uniform number in (0, 1)."""
        return state


def gated_scales(gates: int, pools: int) -> Array:
    """Return the scales of V, of so many gates and states of schemes, and of so many pools."""
    gate_scales = [FRACTION_SCALE] * gates
    pool_scales = [RELATIVE_SCALE] * pools
    return np.array([VOLTAGE_SCALE, *gate_scales, *pool_scales])


class CellDynamics(Dynamics):
    """A biophysical cell as a dynamical system. `Cell` itself is only its description."""

    resets = False

    def __init__(self, cell: Cell) -> None:
        self.cell = cell

    @property
    def source(self) -> Cell:
        return self.cell

    @property
    def capacitance(self) -> float:
        return self.cell.capacitance

    @property
    def spike_threshold(self) -> float:
        return self.cell.spike_threshold

    @property
    def system(self) -> System:
        code = equations.cell_code(self.cell)
        scales = gated_scales(gates=code.first_pool - 1, pools=code.size - code.first_pool)
        return System(formula_code(code), code.capacitance, scales)

    @property
    def scales(self) -> Array:
        gates = 0  # counted here, since `system` takes longer
        for channel in self.cell.channels.values():
            gates += sum(not gate.instantaneous for gate in channel.gates.values())
            gates += sum(len(scheme.states) - 1 for scheme in channel.schemes.values())
        return gated_scales(gates, pools=len(self.cell.pools))

    @property
    def state_units(self) -> dict[str, str]:
        pool_units = {name: pool.units for name, pool in self.cell.pools.items()}
        known = {"V": units.VOLTAGE} | pool_units
        return {name: known.get(name, units.NONE) for name in equations.state_names(self.cell)}

    def describe(self) -> dict[str, Any]:
        return {"model": self.cell.name, "temperature": self.cell.temperature, **self.parameters}

    def steady_state(self, V: ArrayLike) -> Array:
        return equations.steady_state(self.cell, V)

    def initial_state(self) -> Array:
        return equations.initial_state(self.cell)

    def state_with(self, values: Mapping[str, float]) -> Array:
        defaults = self.steady_state(values["V"]) if "V" in values else self.initial_state()
        state = dict(zip(self.state_units, defaults.tolist(), strict=True))
        state.update(values)
        require_possible_state(self.cell, state, given=values)
        return np.array(list(state.values()))

    def with_parameters(self, parameters: Mapping[str, float]) -> "CellDynamics":
        return CellDynamics(self.cell.with_parameters(parameters))

    def start_depends_on(self, parameters: Collection[str]) -> bool:
        if not parameters:
            return False
        # A pool without an initial value starts at its steady state, which any parameter may move.
        a_pool_starts_steady = any(pool.initial is None for pool in self.cell.pools.values())
        return a_pool_starts_steady or _kinetics_read(self.cell, parameters)

    def tabulated(self, varied: Collection[str]) -> System:
        system = self.system
        if _kinetics_read(self.cell, varied):
            return system
        return system._replace(ion=formula_code(equations.with_gate_table(system.ion.cell)))


def _kinetics_read(cell: Cell, parameters: Collection[str]) -> bool:
    """Return whether a gate or a kinetic scheme of the cell depends on any of these parameters."""
    if not parameters:
        return False
    formulas: list[str] = []
    for channel in cell.channels.values():
        for gate in channel.gates.values():
            formulas.extend(gate.formulas.values())
    for _, scheme in cell.ordered_schemes():
        formulas.extend(rate for _, _, rate in scheme.edges)
    return not cell.inputs(*formulas).isdisjoint(parameters)


def dynamics(model: object) -> Dynamics:
    """Return the `Dynamics` of a cell or a neuron, and refuse anything else."""
    if isinstance(model, Cell):
        return CellDynamics(model)
    if not isinstance(model, Dynamics):
        raise InputError(f"the model must be a cell or neuron from bio2if.load, not {model!r}")
    return model
