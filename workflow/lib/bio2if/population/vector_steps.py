"""The tuned inner loop: adaptive Bogacki-Shampine 3(2) steps on a table, one neuron a SIMD lane.

Each lane has its own time and step, and no lane's numbers depend on its neighbours. The function
is compiled for one table and structure. It steps until some lane needs `bio2if.population.lanes`,
and returns those lanes as a bit mask.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache, reduce
from operator import add, and_
from typing import Any

from llvmlite import ir

from bio2if.compiling import link, native_function
from bio2if.limits import MAX_TIMESCALES
from bio2if.population.axes import NO_PARENT, Axes, stencil
from bio2if.population.table import OVERSHOOT
from bio2if.population.vectors import DOUBLE, INTEGER, LANES, SINGLE, Vector, constant
from bio2if.reduction.structure import Structure

# Rows of the single-precision workspace, of LANES values each.
STATE = 0  # V and the filters
BEFORE = STATE + MAX_TIMESCALES  # the same before the last step
ION, FRESH, APPLIED, WISH, STEP, RISE, OUTSIDE, WEIGHTS = range(
    2 * MAX_TIMESCALES, 2 * MAX_TIMESCALES + 8
)
# Rows of the double-precision clock. An idle lane's end is negative.
TIME, END = range(2)
SHORTEST_STEP = 1e-7  # ms
_LONGEST_STEP = 2.5  # ms
_INDEX = ir.IntType(64)


class _Writer:
    def __init__(self, structure: Structure, axes: Axes, components: int, weighted: bool) -> None:
        self.structure, self.axes, self.components, self.weighted = (
            structure,
            axes,
            components,
            weighted,
        )
        self.function = native_function("steps")
        self.builder = ir.IRBuilder(self.function.append_basic_block())
        self.work, self.clock, self.table = self.function.args

    def _row(self, row: Any, kind: ir.VectorType) -> Any:
        rows = self.builder.bitcast(self.work if kind == SINGLE else self.clock, kind.as_pointer())
        return self.builder.gep(rows, [_INDEX(row) if isinstance(row, int) else row])

    def load(self, row: Any, kind: ir.VectorType = SINGLE) -> Vector:
        return Vector(self.builder, self.builder.load(self._row(row, kind), align=4))

    def store(self, row: int, value: Vector) -> None:
        self.builder.store(value.code, self._row(row, value.code.type), align=4)

    def summed(self, count: int, term: Callable[[Any], Vector]) -> Vector:
        """Write a loop that adds up `term(0)` to `term(count - 1)`."""
        builder, entry, body = self.builder, self.builder.block, self.function.append_basic_block()
        builder.branch(body)
        builder.position_at_end(body)
        index, so_far = builder.phi(_INDEX), builder.phi(SINGLE)
        total, following = Vector(builder, so_far) + term(index), builder.add(index, _INDEX(1))
        for phi, first, later in (
            (index, _INDEX(0), following),
            (so_far, constant(SINGLE, 0), total.code),
        ):
            phi.add_incoming(first, entry)
            phi.add_incoming(later, builder.block)
        done = self.function.append_basic_block()
        builder.cbranch(builder.icmp_signed("<", following, _INDEX(count)), body, done)
        builder.position_at_end(done)
        return total

    def lookup(self, state: Sequence[Vector]) -> tuple[Vector, Vector]:
        """Return I_ion, and whether the state lies inside the table."""
        axes, builder, coordinates = self.axes, self.builder, self.axes.coordinates
        z = [state[0].at_most(self.structure.V_max + OVERSHOOT - 0.01), *state[1:]]
        strides = [math.prod(axes.size[k + 1 :]) for k in range(len(z))]
        offsets, weights, inside = [], [], []
        for k, width in enumerate(axes.width):
            parent = coordinates.parents[k]
            x = z[k] - (coordinates.centre if parent == NO_PARENT else z[parent])
            u = x * (x * x + coordinates.softness[k] ** 2).inverse_fourth_root(2)
            position = u * (1 / axes.spacing[k]) - axes.origin[k]
            inside.append((position >= 0) & (position < axes.size[k] - width + 1))
            node = inside[-1].pick(position, 0).cast("fptosi", INTEGER)
            offsets.append(node * strides[k])
            weights.append(stencil(width, position - node.cast("sitofp", SINGLE)))
        corner = reduce(add, offsets)

        def interpolated(at: Any, axis: int = 0) -> Vector:
            if axis == len(z) - 1:
                starts = (builder.add(at, _INDEX(i)) for i in range(0, axes.width[axis], 2))
                nodes = [node for start in starts for node in corner.pairs(self.table, start)]
            else:
                starts = (
                    builder.add(at, _INDEX(i * strides[axis])) for i in range(axes.width[axis])
                )
                nodes = [interpolated(start, axis + 1) for start in starts]
            if len(nodes) == 2:
                return nodes[0] + weights[axis][1] * (nodes[1] - nodes[0])
            return reduce(add, (w * node for w, node in zip(weights[axis], nodes, strict=True)))

        def component(k: Any) -> Vector:
            value = interpolated(builder.mul(k, _INDEX(math.prod(axes.size))))
            return value * self.load(builder.add(k, _INDEX(WEIGHTS)))

        current = (
            self.summed(self.components, component) if self.weighted else interpolated(_INDEX(0))
        )
        return current, reduce(and_, inside)

    def attempt(self, tolerance: float) -> Vector:
        """Write one step in all lanes; return the flags of those that need attention."""
        s, count = self.structure, self.structure.timescales
        y, applied, wish = (
            [self.load(STATE + k) for k in range(count)],
            self.load(APPLIED),
            self.load(WISH),
        )
        time, end, ion, fresh = (
            self.load(TIME, DOUBLE),
            self.load(END, DOUBLE),
            self.load(ION),
            self.load(FRESH),
        )

        def slopes(state: Sequence[Vector], current: Vector) -> list[Vector]:
            filters = [
                (state[0] - v) * (1 / tau) for v, tau in zip(state[1:], s.tau[1:], strict=True)
            ]
            return [(applied - current) * (1 / s.C), *filters]

        k = [slopes(y, ion)]
        left = (end - time).cast("fptrunc", SINGLE).at_least(0)
        reach = (s.V_max + 1 - y[0]) / k[0][0].at_least(1e-6)
        # A lane whose I_ion is stale takes a step of no length, which renews it.
        step = wish.at_most(reach.at_least(1e-4)).at_most(left) * fresh

        def combined(shares: Sequence[float], i: int) -> Vector:
            return step * reduce(
                add, (share * slope[i] for share, slope in zip(shares, k, strict=True) if share)
            )

        inside = []
        for shares in ((1 / 2,), (0, 3 / 4), (2 / 9, 1 / 3, 4 / 9)):
            new = [y[i] + combined(shares, i) for i in range(count)]
            new_ion, within = self.lookup(new)
            k.append(slopes(new, new_ion))
            inside.append(within)
        faults = (abs(combined((-5 / 72, 1 / 12, 1 / 9, -1 / 8), i)) for i in range(count))
        within = reduce(and_, inside)
        error = within.pick((reduce(add, faults) * (1 / tolerance)).at_most(1e3), 1e3)
        good = error < 1
        factor = 0.85 * (error + 1e-3).inverse_fourth_root(0)
        # A step that was cut short says nothing against the length that was wished for.
        longer = ((step < wish) & (factor >= 1)).pick((step * factor).at_least(wish), step * factor)
        # A long step may leave the table only because it is too long; a short one really does.
        outside = ~within & (step < 0.05)
        wish = outside.pick(wish, longer.at_most(_LONGEST_STEP))
        step = good.pick(step, 0)
        time = (step >= left).pick(end, time + step.cast("fpext", DOUBLE))
        after = [good.pick(b, a) for a, b in zip(y, new, strict=True)]
        for i in range(count):
            self.store(BEFORE + i, y[i])
            self.store(STATE + i, after[i])
        one = Vector(self.builder, constant(SINGLE, 1))
        results = {
            ION: good.pick(new_ion, ion),
            FRESH: one,
            WISH: wish,
            STEP: step,
            RISE: k[0][0],
            OUTSIDE: outside.pick(one, 0),
            TIME: time,
        }
        for row, value in results.items():
            self.store(row, value)
        return (end >= 0) & (
            (after[0] >= s.V_max) | (time >= end) | outside | (wish < SHORTEST_STEP)
        )


@cache
def compile_steps(
    structure: Structure, axes: Axes, components: int, tolerance: float, weighted: bool
) -> int:
    """Return the address of ``steps(work, clock, table)``; `tolerance` is a step's error in mV."""
    writer = _Writer(structure, axes, components, weighted)
    builder, loop = writer.builder, writer.function.append_basic_block()
    builder.branch(loop)
    builder.position_at_end(loop)
    mask = builder.bitcast(writer.attempt(tolerance).code, ir.IntType(LANES))
    done = writer.function.append_basic_block()
    builder.cbranch(builder.icmp_unsigned("==", mask, mask.type(0)), loop, done)
    builder.position_at_end(done)
    builder.ret(mask)
    return link(writer.function)
