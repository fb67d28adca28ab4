"""The vector field of any model, and the other answers of `Dynamics` as functions of a model."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bio2if.cells.cell import Cell
from bio2if.cells.kernels import derivatives as cell_derivatives, evaluate
from bio2if.errors import InputError
from bio2if.reduction.base import Neuron
from bio2if.reduction.dynamics import System, dynamics
from bio2if.reduction.ion_current import ion_currents
from bio2if.reduction.tables import look_up
from bio2if.runtime.compiling import Pointer, call, inlined, kernel, pointer, scratch, shifted
from bio2if.units import Array

Model = Cell | Neuron


def system(model: Model) -> System:
    """Return the model as kernels take it."""
    return dynamics(model).system


@inlined
def vector_field(model: System, y: Pointer, f: Pointer, rate: Pointer) -> None:
    """Write dy/dt without applied current, and each variable's own linear decay rate.

    For a neuron with filters, that is the paper's equations 1 to 3.
    """
    if not model.field:
        cell_derivatives(model.ion.cell, y, f, rate)
        return
    out, given, size, exact, field = scratch(), scratch(), len(model.scales), 1.0, model.field
    rows = model.ion.cell.gate_table
    if len(rows) and look_up(rows, y[0], shifted(given, size)):
        for i in range(size):
            given[i] = y[i]
        y, field = given, model.fast
    evaluate(field, y, pointer(model.ion.cell.parameters), out, 2 * size)
    for i in range(size):
        f[i], rate[i] = out[2 * i], out[2 * i + 1]
    if (
        model.closed_form and model.fast
    ):  # within 1 mV past its bounds, it gives way to the closed form
        call(model.fast, y, y, out)
        exact = min(out[1], 1.0)
        f[0] = (1 - exact) * out[0]
    if model.closed_form and exact != 0:
        ion_currents(model.ion, y, size, out)
        for c in range(model.ion.cell.channels):
            f[0] += exact * out[c]
    f[0] /= -model.capacitance


@kernel
def vector_field_at(model: System, states: Array) -> Array:
    """Return dy/dt without applied current at each row of `states`."""
    f, y, rate = np.empty_like(states), scratch(), scratch()
    for row in range(len(states)):
        for i in range(states.shape[1]):
            y[i] = states[row, i]
        vector_field(model, y, pointer(f[row]), rate)
    return f


def resets(model: Model) -> bool:
    """Tell whether a spike ends in a reset, as opposed to running its course."""
    return dynamics(model).resets


def capacitance(model: Model) -> float:
    """Return the capacitance in the model's voltage equation."""
    return dynamics(model).capacitance


def voltage_shift(model: Model) -> float:
    """Return how far above the usual a model's voltages lie, in mV; see `Cell.voltage_shift`."""
    return dynamics(model).voltage_shift


def describe(model: Model) -> dict[str, Any]:
    """Return the model's name and parameters, for provenance."""
    return dynamics(model).describe()


def state_units(model: Model) -> dict[str, str]:
    """Return the units of each state variable, by name and in order; V comes first."""
    return dynamics(model).state_units


def steady_state(model: Model, V: ArrayLike) -> Array:
    """Return the state that a long clamp at each voltage leaves, along a new last axis."""
    return dynamics(model).steady_state(V)


def initial_state(model: Model) -> Array:
    """Return the state in which runs start by default."""
    return dynamics(model).initial_state()


def derivatives(model: Model, states: ArrayLike, current: ArrayLike = 0.0) -> Array:
    """Return dy/dt at each state (last axis) under an applied current."""
    code, points = system(model), np.array(states, dtype=float, order="C")
    size = len(code.scales)
    if points.shape[-1:] != (size,):
        raise InputError(f"a state of this model has {size} variables, not shape {points.shape}")
    f = vector_field_at(code, points.reshape(-1, size)).reshape(points.shape)
    f[..., 0] += np.asarray(current) / code.capacitance
    return f


def steady_current(model: Model, V: ArrayLike) -> Array:
    """Return the steady-state I-V curve: the applied current that makes each V an equilibrium."""
    return -capacitance(model) * derivatives(model, steady_state(model, V))[..., 0]
