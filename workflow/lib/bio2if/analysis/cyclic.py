"""The linear systems of periodic orbits: a ring of blocks, with two more unknowns and equations.

The blocks are eliminated one by one with Householder reflections, which stay accurate however fast
perturbations grow along the orbit. S. J. Wright (1992), Stable parallel algorithms for two-point
boundary value problems, SIAM Journal on Scientific and Statistical Computing 13, 742-764.
"""

import math

import numpy as np

from bio2if.runtime.compiling import inner, kernel
from bio2if.units import Array


def solve(blocks: Array, border: Array, corner: Array) -> Array:
    """Solve ``A[i] x[i] + B[i] x[i + 1] + C[i] q = r[i]`` and ``sum of D[i] x[i] + E q = s``.

    i runs around a ring, so the last block's ``x[i + 1]`` is ``x[0]``. Each x has n values, and q
    has two. There may be several right sides.

    Parameters
    ----------
    blocks
        A, B, C and the right sides r, side by side, for each i.
    border
        D, with the shape (2, i, n).
    corner
        E and the right sides s, side by side.

    Returns
    -------
    For each right side a row: all of x, then the two values of q. It is NaN if they are singular.
    """
    count, n, width = blocks.shape
    right_sides = width - 2 * n - 2
    solutions = np.empty((right_sides, count * n + 2))
    layers = np.zeros((count + 1, 2 * n + 2, width + n))
    buffer = np.empty(width + n)
    _solve_ring(blocks, border, corner, layers, buffer, solutions)
    return solutions


@kernel(_nrt=False)
def _solve_ring(
    blocks: Array, border: Array, corner: Array, layers: Array, buffer: Array, solutions: Array
) -> None:
    """Do the work of `solve`, in one kernel, since each further one adds to the time to compile.

    ``layers[i]`` is the matrix in which x[i] is eliminated. Its columns are x[i], x[i + 1], x[0], q
    and the right sides. Its rows are n that are left of the earlier blocks, the n of block i, and
    the two of the border. The first n are then finished, and stay there for the way back.
    """
    count = len(blocks)
    n = blocks.shape[1]
    right_sides = len(solutions)
    x0_column = 2 * n
    q_column = 3 * n
    border_row = 2 * n
    tail = 2 + right_sides  # the number of columns for q and the right sides
    block_tail = 2 * n  # where those start in `blocks`

    for i in range(1, count + 1):
        layer = layers[i]
        previous = layers[i - 1]
        # Take over the unfinished rows: those of block 0 and the border, or of the layer before.
        for r in range(n + 2):
            row = r if r < n else n + r
            if i == 1:
                source = blocks[0, r] if r < n else corner[r - n]
                for j in range(n):
                    layer[row, j] = source[n + j] if r < n else 0.0
                    layer[row, x0_column + j] = source[j] if r < n else border[r - n, 0, j]
                for j in range(tail):
                    layer[row, q_column + j] = source[block_tail + j if r < n else j]
            else:
                for j in range(n):
                    layer[row, j] = previous[n + r, n + j]
                for j in range(x0_column, q_column + tail):
                    layer[row, j] = previous[n + r, j]
        if i == count:
            break
        for r in range(n):
            layer[border_row, r] += border[0, i, r]
            layer[border_row + 1, r] += border[1, i, r]
            for j in range(2 * n):
                layer[n + r, j] = blocks[i, r, j]
            for j in range(tail):
                layer[n + r, q_column + j] = blocks[i, r, block_tail + j]
        _triangularise(layer, 2 * n, n, buffer)

    # The ring closes, since x[count] is x[0]. That leaves n + 2 equations for x[0] and q.
    closed = layers[0]
    last = layers[count]
    for r in range(n + 2):
        row = r if r < n else n + r
        for j in range(n + tail):
            closed[r, j] = last[row, x0_column + j] + (last[row, j] if j < n else 0.0)
    _triangularise(closed, n + 2, n + 2, buffer)

    # Substitute back: x[0] and q first, and then each x[i] from the last to x[1].
    x0_and_q = buffer
    for side in range(right_sides):
        solution = solutions[side]
        for r in range(n + 1, -1, -1):
            x0_and_q[r] = closed[r, n + 2 + side]
            for j in range(r + 1, n + 2):
                x0_and_q[r] -= closed[r, j] * x0_and_q[j]
            x0_and_q[r] /= closed[r, r]
            solution[r if r < n else count * n + r - n] = x0_and_q[r]
        for i in range(count - 1, 0, -1):
            layer = layers[i]
            next_x = (i + 1) % count * n
            for r in range(n - 1, -1, -1):
                total = layer[r, q_column + 2 + side]
                for j in range(n + 2):
                    total -= layer[r, x0_column + j] * x0_and_q[j]
                for j in range(n):
                    total -= layer[r, n + j] * solution[next_x + j]
                for j in range(r + 1, n):
                    total -= layer[r, j] * solution[i * n + j]
                solution[i * n + r] = total / layer[r, r]


@inner
def _triangularise(matrix: Array, rows: int, columns: int, update: Array) -> None:
    """Make the first `columns` of a matrix upper triangular, in place. `update` is room for a row.

    The first `rows` are reflected. Any rows below them are cleared by Gaussian elimination.
    """
    width = matrix.shape[1]
    for k in range(columns):
        squared_norm = 0.0
        for i in range(k, rows):
            squared_norm += matrix[i, k] ** 2
        pivot = -math.copysign(math.sqrt(squared_norm), matrix[k, k])
        matrix[k, k] -= pivot  # column k now holds the Householder vector
        weight = 1 / (pivot * matrix[k, k])
        for j in range(width):
            update[j] = 0.0
        for i in range(k, rows):
            factor = weight * matrix[i, k]
            for j in range(width):
                update[j] += factor * matrix[i, j]
        for i in range(k, len(matrix)):
            factor = matrix[i, k]
            if i == rows:  # the rows from here on take multiples of the finished row k
                for j in range(width):
                    update[j] = -matrix[k, j] / pivot
            for j in range(width):
                matrix[i, j] += factor * update[j]
        matrix[k, k] = pivot
