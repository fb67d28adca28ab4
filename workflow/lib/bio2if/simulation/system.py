"""One view of both kinds of model as a dynamical system, for integrators and analysis."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bio2if import units
from bio2if.cells import equations
from bio2if.cells.cell import Cell
from bio2if.cells.kernels import derivatives as cell_derivatives, evaluate
from bio2if.errors import InputError
from bio2if.reduction.ion_current import IonCode, formula_code, ion_currents
from bio2if.reduction.neuron import Neuron
from bio2if.runtime.compiling import Pointer, call, inlined, kernel, pointer, scratch
from bio2if.units import Array

Model = Cell | Neuron


class System(NamedTuple):
    """A model as kernels see it. A biophysical cell is `ion.cell`, and has no `filter_rates`.

    Nor has a neuron with nonlinear kinetics, which is `ion.field`.
    """

    ion: IonCode
    capacitance: float
    filter_rates: Array
    fast: int = 0  # the address from `compile_ion_current`, if the fast form is to be used


def system(model: Model) -> System:
    """Return the model as kernels take it."""
    if isinstance(model, Neuron):
        filters = () if model.code.field else model.structure.tau[1:]
        return System(model.code, float(model.structure.C), 1 / np.array(filters, dtype=float))
    if not isinstance(model, Cell):
        raise InputError(f"the model must be a cell or neuron from bio2if.load, not {model!r}")
    return System(formula_code(equations.cell_code(model)), float(model.capacitance), np.zeros(0))


@inlined
def vector_field(model: System, y: Pointer, f: Pointer, rate: Pointer) -> None:
    """Write dy/dt without applied current, and each variable's own linear decay rate.

    For a neuron with filters, that is the paper's equations 1 to 3.
    """
    if model.ion.field:
        pairs, cell = scratch(), model.ion.cell
        evaluate(model.ion.field, y, pointer(cell.parameters), pairs, 2 * cell.size)
        for i in range(cell.size):
            f[i], rate[i] = pairs[2 * i], pairs[2 * i + 1]
        f[0] /= -model.capacitance
        return
    if len(model.filter_rates) == 0:
        cell_derivatives(model.ion.cell, y, f, rate)
        return
    currents, total, exact = scratch(), 0.0, 1.0
    if model.fast:  # within 1 mV past its bounds, it gives way to the closed form
        call(model.fast, y, y, currents)
        exact = min(currents[1], 1.0)
        total = (1 - exact) * currents[0]
    if exact != 0:
        ion_currents(model.ion, y, len(model.filter_rates) + 1, currents)
        for c in range(model.ion.cell.channels):
            total += exact * currents[c]
    f[0], rate[0] = -total / model.capacitance, 0.0
    for k in range(1, len(model.filter_rates) + 1):
        rate[k] = model.filter_rates[k - 1]
        f[k] = (y[0] - y[k]) * rate[k]


@kernel
def vector_field_at(model: System, states: Array) -> Array:
    """Return dy/dt without applied current at each row of `states`."""
    f, y, rate = np.empty_like(states), scratch(), scratch()
    for row in range(len(states)):
        for i in range(states.shape[1]):
            y[i] = states[row, i]
        vector_field(model, y, pointer(f[row]), rate)
    return f


def capacitance(model: Model) -> float:
    """Return the capacitance in the model's voltage equation."""
    return model.structure.C if isinstance(model, Neuron) else model.capacitance


def voltage_shift(model: Model) -> float:
    """Return how far above the usual a model's voltages lie, in mV; see `Cell.voltage_shift`."""
    cell = getattr(model, "cell", model)
    return cell.voltage_shift if isinstance(cell, Cell) else 0.0


def describe(model: Model) -> dict[str, Any]:
    """Return the model's name and parameters, for provenance."""
    if isinstance(model, Neuron):
        return model.describe()
    return {"model": model.name, "temperature": model.temperature, **model.parameters}


def state_units(model: Model) -> dict[str, str]:
    """Return the units of each state variable, by name and in order; V comes first."""
    if isinstance(model, Neuron):
        return dict.fromkeys(model.structure.voltages, units.VOLTAGE)
    known = {"V": units.VOLTAGE} | {name: pool.units for name, pool in model.pools.items()}
    return {name: known.get(name, units.NONE) for name in equations.state_names(model)}


def steady_state(model: Model, V: ArrayLike) -> Array:
    """Return the state that a long clamp at each voltage leaves, along a new last axis."""
    if isinstance(model, Neuron):
        return model.steady_state(V)
    return equations.steady_state(model, V)


def initial_state(model: Model) -> Array:
    """Return the state in which runs start by default."""
    if isinstance(model, Neuron):
        return model.initial_state()
    return equations.initial_state(model)


def derivatives(model: Model, states: ArrayLike, current: ArrayLike = 0.0) -> Array:
    """Return dy/dt at each state (last axis) under an applied current."""
    code, points = system(model), np.array(states, dtype=float, order="C")
    size = model.structure.timescales if isinstance(model, Neuron) else code.ion.cell.size
    if points.shape[-1:] != (size,):
        raise InputError(f"a state of this model has {size} variables, not shape {points.shape}")
    f = vector_field_at(code, points.reshape(-1, size)).reshape(points.shape)
    f[..., 0] += np.asarray(current) / code.capacitance
    return f


def steady_current(model: Model, V: ArrayLike) -> Array:
    """Return the steady-state I-V curve: the applied current that makes each V an equilibrium."""
    return -capacitance(model) * derivatives(model, steady_state(model, V))[..., 0]
