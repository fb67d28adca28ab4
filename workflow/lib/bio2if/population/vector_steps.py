"""The tuned inner loop: steps of the fast form in single precision, one neuron in each SIMD lane.

Each lane has its own time and step, and no lane's numbers depend on its neighbours. The function
is compiled for one form and structure. It steps until the epoch is over in every lane or some
lanes spike, and writes those as a bit mask.
"""

import math
from functools import lru_cache
from typing import Any

from llvmlite import ir

from bio2if.expressions.statements import compile_statements, evaluate
from bio2if.fast import statements
from bio2if.population.vectors import FUNCTIONS, SINGLE, Vector
from bio2if.reduction.fast_form import EXPORT_STEP, FastForm
from bio2if.reduction.structure import Structure
from bio2if.runtime.compiling import native_function, to_machine_code

FAST_TOLERANCE = 1e-2  # the tolerance at which the shortest step is that of the exports

# The rows of the workspace, of LANES values each.
TIME_LEFT = 0  # ms to the epoch's end; negative while a hold outlasts it
APPLIED = 1  # the input current at 0 mV
SHUNT = 2  # the input conductance
NEXT_STEP = 3  # ms
SPEED = 4  # see `statements.memory`
GAIN = 5
OUTSIDE = 6  # the count of steps outside the form's bounds
STATE = 7  # from here: the variables, the rounding error of each, and the adjustable parameters

_ROUGH_RATES = (0.5, 2.0, 8.0)  # % of `FastForm.rate_error`; each that it passes halves the step
_FINEST_STEP = 0.002  # ms; single precision gains nothing from a shorter one
_LONGEST_STEP = 0.8  # ms, where the shortest is that of the exports
_LARGEST_BEND = 0.007  # mV by which a step longer than the shortest may leave a straight line
_SLOW_TAU = 20.0  # ms; a slower variable moves too little in a step for single precision alone


def shortest_step(form: FastForm, tolerance: float) -> float:
    """Return the step in ms for fast stretches and changing input. Errors go with its square."""
    halvings = sum(form.rate_error > limit for limit in _ROUGH_RATES)
    return max(EXPORT_STEP / 2**halvings * math.sqrt(tolerance / FAST_TOLERANCE), _FINEST_STEP)


@lru_cache(maxsize=32)
def compile_reset(structure: Structure, form: FastForm, step: float) -> int:
    """Return the address of ``reset(state, inputs, out)``, for one neuron at its threshold.

    `inputs` are I_in, g_in, the adjustable parameters and a uniform random number. `out` is the
    new state, V's speed and the hold.
    """
    fixed = structure.constants | {"dt": step, "speed": 0.0, "hold": 0.0}
    lines = [(name, repr(float(value))) for name, value in fixed.items()]
    lines += statements.reset(structure, form)
    outputs = [*structure.states, "speed", "hold"]
    inputs = ["I_in", "g_in", *form.slots, "chance"]
    return compile_statements(lines, outputs, structure.states, inputs)


@lru_cache(maxsize=32)
def compile_steps(structure: Structure, form: FastForm, tolerance: float, synaptic: bool) -> int:
    """Return the address of ``steps(work, fired, _)``. Only if `synaptic` does it read SHUNT.

    The function is this loop::

        while any lane has time left:
            step all lanes
            if any lane has spiked:
                break
    """
    function = native_function("steps")
    builder = ir.IRBuilder(function.append_basic_block())
    work = _LaneRows(builder, function.args[0])
    loop_test = function.append_basic_block()
    loop_body = function.append_basic_block()
    loop_exit = function.append_basic_block()
    builder.branch(loop_test)

    builder.position_at_end(loop_test)
    time_left = work.load(TIME_LEFT)
    active = time_left > 0
    no_lanes = _branch(builder, active, if_any=loop_body, if_none=loop_exit)

    builder.position_at_end(loop_body)
    shortest = shortest_step(form, tolerance)
    spiked = _emit_step(work, structure, form, shortest, synaptic, time_left, active)
    spiked_lanes = _branch(builder, spiked, if_any=loop_exit, if_none=loop_test)

    builder.position_at_end(loop_exit)
    fired = builder.phi(spiked_lanes.type)
    fired.add_incoming(no_lanes, loop_test)
    fired.add_incoming(spiked_lanes, loop_body)
    builder.store(fired, builder.bitcast(function.args[1], fired.type.as_pointer()))
    builder.ret(ir.IntType(32)(0))
    return to_machine_code(function)


class _LaneRows:
    """Emits the instructions that read and write rows of the workspace."""

    def __init__(self, builder: ir.IRBuilder, workspace: Any) -> None:
        self._builder = builder
        self._rows = builder.bitcast(workspace, SINGLE.as_pointer())

    def _address(self, row: int) -> Any:
        return self._builder.gep(self._rows, [ir.IntType(32)(row)])

    def load(self, row: int) -> Vector:
        return Vector(self._builder, self._builder.load(self._address(row), align=4))

    def store(self, row: int, value: Vector) -> None:
        self._builder.store(value.code, self._address(row), align=4)


def _branch(builder: ir.IRBuilder, flags: Vector, if_any: Any, if_none: Any) -> Any:
    """Emit a jump by whether any lane's flag is set, and return the flags as a bit mask."""
    mask = flags.bits()
    builder.cbranch(builder.icmp_unsigned("==", mask, mask.type(0)), if_none, if_any)
    return mask


def _emit_step(
    work: _LaneRows,
    structure: Structure,
    form: FastForm,
    shortest: float,
    synaptic: bool,
    time_left: Vector,
    active: Vector,
) -> Vector:
    """Emit one step of the `active` lanes, and return the flags of those that spike in it."""
    planned = work.load(NEXT_STEP)
    # A step stretches a little to end the epoch. In a lane without time left, it is 0.
    h = (time_left < 1.05 * planned).pick(time_left.at_least(0), planned)
    first_rounding_row = STATE + structure.timescales
    first_parameter_row = STATE + 2 * structure.timescales
    before = [work.load(STATE + k) for k in range(structure.timescales)]

    scope: dict[str, Any] = {**structure.constants, "h": h, "I_in": work.load(APPLIED)}
    scope.update(zip(structure.states, before, strict=True))
    for k, slot in enumerate(form.slots):
        scope[slot] = work.load(first_parameter_row + k)
    if synaptic:
        scope["g_in"] = work.load(SHUNT)
        scope["I_in"] = scope["I_in"] - scope["g_in"] * before[0]
    last_speed = work.load(SPEED)
    scope["speed"] = last_speed
    scope["gain"] = work.load(GAIN)
    scope["short"] = (h < 1.5 * shortest).pick(1, 0)
    evaluate(statements.step(structure, form, synaptic, "short"), scope, FUNCTIONS)

    for k, name in enumerate(structure.states):
        after = scope[name]
        if k > 0 and structure.tau[k] > _SLOW_TAU:  # Kahan's summation
            rounding = work.load(first_rounding_row + k)
            rise = active.pick(scope[f"{name}_rise"] + rounding, 0)
            after = before[k] + rise
            work.store(first_rounding_row + k, active.pick(rise - (after - before[k]), rounding))
        work.store(STATE + k, after)
    work.store(TIME_LEFT, time_left - h + scope["late"])
    work.store(OUTSIDE, work.load(OUTSIDE) + (active & (scope["excess"] > 0)).pick(1, 0))
    next_step = _next_step(planned, scope["speed"] - last_speed, shortest)
    work.store(NEXT_STEP, active.pick(next_step, planned))
    work.store(SPEED, active.pick(scope["speed"], last_speed))
    if "gain" in statements.memory(structure):
        work.store(GAIN, active.pick(scope["gain"], work.load(GAIN)))
    return scope["late"] > 0


def _next_step(step: Vector, speed_change: Vector, shortest: float) -> Vector:
    """Return the next step: up to 1.6 times as long if V runs straight, shorter if it bends."""
    bend = abs(speed_change) * step / (_LARGEST_BEND * (shortest / EXPORT_STEP) ** 2)
    longest = _LONGEST_STEP * shortest / EXPORT_STEP
    return (step * 1.6 / (1 + 0.6 * bend)).at_most(longest).at_least(shortest)
