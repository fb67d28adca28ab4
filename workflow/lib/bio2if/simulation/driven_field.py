"""A model's vector field under its input, as the integrator's steps evaluate it."""

from bio2if.runtime.compiling import Pointer, inlined, inner
from bio2if.simulation.system import System, vector_field

# Whether V is clamped, then the input's level and its conductance, each with its slope in time.
StepInput = tuple[bool, float, float, float, float]


@inlined
def driven_field(
    model: System, drive: StepInput, time: float, y: Pointer, f: Pointer, rate: Pointer
) -> None:
    """Write dy/dt and each variable's own decay rate, `time` after the step's start."""
    clamp, level, slope, shunt, shunt_slope = drive
    vector_field(model, y, f, rate)
    if clamp:
        f[0] = slope
    else:
        rate[0] = (shunt + time * shunt_slope) / model.capacitance
        f[0] += (level + time * slope) / model.capacitance - rate[0] * y[0]


def _shared(
    model: System, drive: StepInput, time: float, y: Pointer, f: Pointer, rate: Pointer
) -> None:
    driven_field(model, drive, time, y, f, rate)


shared_field = inner(_shared)
"""`driven_field` for all but the hottest loop: each inlined copy costs a second of compilation."""


@inlined
def relative_error(error: float, scale: float, before: float, after: float) -> float:
    """Return an error over its `scale`; a negative scale is the floor of a relative error."""
    ratio = abs(error) / (scale if scale > 0 else max(abs(before), abs(after)) - scale)
    return ratio if ratio < 1e300 else 1e300  # NaN too
