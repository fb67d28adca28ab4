"""What the explicit and the stiff step share: dy/dt under the input, and the measure of error."""

from bio2if.reduction.dynamics import System
from bio2if.runtime.compiling import Pointer, inlined, inner
from bio2if.simulation.system import vector_field

StepInput = tuple[bool, float, float, float, float]
"""The input during one step: ``(clamp, level, slope, shunt, shunt_slope)``.

`level` is the current at the step's start, or the voltage if `clamp` is true. `shunt` is the
synaptic conductance then. Each has its slope per ms.
"""

StepPoint = tuple[Pointer, Pointer, Pointer]
"""One end of a step: the state y, dy/dt, and the decay rate of each variable."""

_HUGE_ERROR = 1e300  # stands for any larger error and for NaN, so that `max` keeps it


@inlined
def driven_field(
    model: System, drive: StepInput, time: float, y: Pointer, dydt: Pointer, decay: Pointer
) -> None:
    """Write dy/dt and the decay rates under the input, `time` ms after the step's start."""
    clamp, level, slope, shunt, shunt_slope = drive
    vector_field(model, y, dydt, decay)
    if clamp:
        dydt[0] = slope
    else:
        decay[0] = (shunt + time * shunt_slope) / model.capacitance
        dydt[0] += (level + time * slope) / model.capacitance - decay[0] * y[0]


@inner
def call_driven_field(
    model: System, drive: StepInput, time: float, y: Pointer, dydt: Pointer, decay: Pointer
) -> None:
    """Do what `driven_field` does, without being inlined.

    Use this everywhere but in the hottest loop: each inlined copy costs a second of compilation.
    """
    driven_field(model, drive, time, y, dydt, decay)


@inlined
def relative_error(error: float, scale: float, before: float, after: float) -> float:
    """Return a variable's error in a step, divided by the variable's size.

    That size is `scale` if it is positive. If not, it is ``max(|before|, |after|) + |scale|``.
    """
    size = scale if scale > 0 else max(abs(before), abs(after)) - scale
    ratio = abs(error) / size
    return ratio if ratio < _HUGE_ERROR else _HUGE_ERROR
