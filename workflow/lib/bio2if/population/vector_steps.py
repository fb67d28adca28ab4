"""The tuned inner loop: steps of the fast form in single precision, one neuron a SIMD lane.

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
from bio2if.reduction.fast_form import STEP, FastForm
from bio2if.reduction.structure import Structure
from bio2if.runtime.compiling import link, native_function

TOLERANCE = 1e-2  # at which the shortest step is the exports'

# Rows of the workspace, of LANES values each. LEFT is the time to the epoch's end, and negative
# while a hold outlasts it. From STATE on come the variables, what single precision has dropped of
# each, and the adjustable parameters.
LEFT, APPLIED, SHUNT, WISH, SPEED, GAIN, OUTSIDE, STATE = range(8)

_ROUGH = (0.5, 2.0, 8.0)  # % of rate error at the exports' step; each halves a population's
_FINEST_STEP = 0.002  # ms; single precision gains nothing from a shorter one
_LONGEST_STEP = 0.8  # ms
_BEND = 0.007  # mV by which a step longer than the shortest may leave a straight line
_SLOW = 20.0  # ms; a slower filter moves too little in a step for single precision alone


def shortest_step(form: FastForm, tolerance: float) -> float:
    """Return the step for fast stretches and changing input. Errors go with its square."""
    step = STEP / 2 ** sum(form.rate_error > limit for limit in _ROUGH)
    return max(step * math.sqrt(tolerance / TOLERANCE), _FINEST_STEP)


@lru_cache(maxsize=32)
def compile_reset(structure: Structure, form: FastForm, step: float) -> int:
    """Return the address of ``reset(state, inputs, out)``, for one neuron at V_max.

    `inputs` are I_in, g_in, the adjustables and a chance; `out` is the state, speed and hold.
    """
    fixed = structure.constants | {"dt": step, "speed": 0.0, "hold": 0.0}
    lines = [(name, repr(float(x))) for name, x in fixed.items()]
    lines += statements.reset(structure, form)
    outputs, inputs = [*structure.states, "speed", "hold"], ["I_in", "g_in", *form.slots, "chance"]
    return compile_statements(lines, outputs, structure.states, inputs)


@lru_cache(maxsize=32)
def compile_steps(structure: Structure, form: FastForm, tolerance: float, synaptic: bool) -> int:
    """Return the address of ``steps(work, spiking, _)``; only if `synaptic` does it read SHUNT."""
    function = native_function("steps")
    builder = ir.IRBuilder(function.append_basic_block())
    rows = builder.bitcast(function.args[0], SINGLE.as_pointer())
    check, body, done = (function.append_basic_block() for _ in range(3))

    def load(row: int) -> Vector:
        return Vector(builder, builder.load(builder.gep(rows, [ir.IntType(32)(row)]), align=4))

    def store(row: int, value: Vector) -> None:
        builder.store(value.code, builder.gep(rows, [ir.IntType(32)(row)]), align=4)

    def unless_any(flags: Vector, none: Any, some: Any) -> Any:
        mask = flags.bits()
        builder.cbranch(builder.icmp_unsigned("==", mask, mask.type(0)), none, some)
        return mask

    builder.branch(check)
    builder.position_at_end(check)
    left = load(LEFT)
    active = left > 0
    idle = unless_any(active, done, body)

    builder.position_at_end(body)
    wish = load(WISH)
    h = (left < 1.05 * wish).pick(left.at_least(0), wish)
    rounding, values = STATE + structure.timescales, STATE + 2 * structure.timescales
    before = [load(STATE + k) for k in range(structure.timescales)]
    scope: dict[str, Any] = {**structure.constants, "h": h, "I_in": load(APPLIED)}
    scope |= dict(zip(structure.states, before, strict=True))
    scope |= {name: load(values + k) for k, name in enumerate(form.slots)}
    if synaptic:
        scope |= {"g_in": load(SHUNT), "I_in": load(APPLIED) - load(SHUNT) * before[0]}
    shortest = shortest_step(form, tolerance)
    scope["speed"] = last = load(SPEED)
    scope["gain"] = load(GAIN)
    scope["short"] = (h < 1.5 * shortest).pick(1, 0)
    evaluate(statements.step(structure, form, synaptic, "short"), scope, FUNCTIONS)
    for k, name in enumerate(structure.states):
        if k and structure.tau[k] > _SLOW:  # Kahan's summation
            dropped = load(rounding + k)
            rise = active.pick(scope[f"{name}_rise"] + dropped, 0)
            scope[name] = before[k] + rise
            store(rounding + k, active.pick(rise - (scope[name] - before[k]), dropped))
        store(STATE + k, scope[name])
    store(LEFT, left - h + scope["late"])
    store(OUTSIDE, load(OUTSIDE) + (active & (scope["excess"] > 0)).pick(1, 0))

    # Where V runs nearly straight, the next step may be longer.
    speed = scope["speed"]
    bend = abs(speed - last) * wish / (_BEND * (shortest / STEP) ** 2)
    longer = (wish * 1.6 / (1 + 0.6 * bend)).at_most(_LONGEST_STEP * shortest / STEP)
    store(WISH, active.pick(longer.at_least(shortest), wish))
    store(SPEED, active.pick(speed, last))
    if "gain" in statements.memory(structure):
        store(GAIN, active.pick(scope["gain"], load(GAIN)))
    fired = unless_any(scope["late"] > 0, check, done)

    builder.position_at_end(done)
    mask = builder.phi(fired.type)
    mask.add_incoming(idle, check)
    mask.add_incoming(fired, body)
    builder.store(mask, builder.bitcast(function.args[1], mask.type.as_pointer()))
    builder.ret(ir.IntType(32)(0))
    return link(function)
