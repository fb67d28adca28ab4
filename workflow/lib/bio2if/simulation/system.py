"""The equations of any model, be it a biophysical cell or a reduced neuron.

`vector_field` is their compiled right side. The other functions take a model and return what its
`Dynamics` says, so that callers need not tell cells from neurons.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bio2if.cells.cell import Cell
from bio2if.cells.kernels import derivatives as cell_derivatives, evaluate
from bio2if.errors import InputError
from bio2if.reduction.dynamics import System, dynamics
from bio2if.reduction.ion_current import ion_currents
from bio2if.reduction.neuron import Neuron
from bio2if.reduction.tables import look_up
from bio2if.runtime.compiling import Pointer, call, inlined, kernel, pointer, scratch, shifted
from bio2if.units import Array

Model = Cell | Neuron


def system(model: Model) -> System:
    """Return the compiled form of a model, which is what kernels take."""
    return dynamics(model).system


@inlined
def vector_field(model: System, y: Pointer, dydt: Pointer, decay: Pointer) -> None:
    """Write dy/dt without applied current, and the rate per ms at which each variable decays.

    For a neuron with filters, that is the paper's equations 1 to 3. The decay rate of a gate or a
    filter is 1/tau; the integrator solves that part of its equation exactly.
    """
    is_cell = not model.field
    if is_cell:
        cell_derivatives(model.ion.cell, y, dydt, decay)
        return
    size = len(model.scales)
    outputs = scratch()
    field = model.field

    # Where V lies within a table of the kinetics, a faster field takes the table's values after y.
    y_and_kinetics = scratch()
    table = model.ion.cell.gate_table
    if len(table) and look_up(table, y[0], shifted(y_and_kinetics, size)):
        for i in range(size):
            y_and_kinetics[i] = y[i]
        y = y_and_kinetics
        field = model.fast
    evaluate(field, y, pointer(model.ion.cell.parameters), outputs, 2 * size)
    for i in range(size):
        dydt[i] = outputs[2 * i]
        decay[i] = outputs[2 * i + 1]

    # Until the last line, dydt[0] holds I_ion. The fast form gives I_ion and the mV by which y lies
    # outside its bounds. Over the first mV outside, it gives way to the closed form.
    closed_form_share = 1.0
    if model.closed_form and model.fast:
        call(model.fast, y, y, outputs)
        closed_form_share = min(outputs[1], 1.0)
        dydt[0] = (1 - closed_form_share) * outputs[0]
    if model.closed_form and closed_form_share != 0:
        ion_currents(model.ion, y, size, outputs)
        for channel in range(model.ion.cell.channels):
            dydt[0] += closed_form_share * outputs[channel]
    dydt[0] /= -model.capacitance


@kernel
def vector_field_at(model: System, states: Array) -> Array:
    """Return dy/dt without applied current at each row of `states`."""
    dydt = np.empty_like(states)
    y = scratch()
    decay = scratch()
    for row in range(len(states)):
        for i in range(states.shape[1]):
            y[i] = states[row, i]
        vector_field(model, y, pointer(dydt[row]), decay)
    return dydt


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
    code = system(model)
    points = np.array(states, dtype=float, order="C")
    size = len(code.scales)
    if points.shape[-1:] != (size,):
        raise InputError(f"a state of this model has {size} variables, not shape {points.shape}")
    dydt = vector_field_at(code, points.reshape(-1, size)).reshape(points.shape)
    dydt[..., 0] += np.asarray(current) / code.capacitance
    return dydt


def steady_current(model: Model, V: ArrayLike) -> Array:
    """Return the steady-state I-V curve: the applied current that makes each V an equilibrium."""
    return -capacitance(model) * derivatives(model, steady_state(model, V))[..., 0]
