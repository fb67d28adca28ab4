"""The linear systems of periodic orbits: a ring of blocks, with two more unknowns and equations.

Blocks are eliminated by reflections, which stay accurate however fast perturbations grow along
the orbit.
"""

import math

import numpy as np

from bio2if.runtime.compiling import inner, kernel
from bio2if.units import Array


@inner
def _triangularise(work: Array, rows: int, columns: int, sums: Array) -> None:
    """Reflect the first `rows` into a triangle in the first `columns`; clear those of the rest."""
    width = work.shape[1]
    for k in range(columns):
        square = 0.0
        for i in range(k, rows):
            square += work[i, k] ** 2
        pivot = -math.copysign(math.sqrt(square), work[k, k])
        work[k, k] -= pivot
        weight = 1 / (pivot * work[k, k])
        for j in range(width):
            sums[j] = 0.0
        for i in range(k, rows):
            factor = weight * work[i, k]
            for j in range(width):
                sums[j] += factor * work[i, j]
        for i in range(k, len(work)):
            factor = work[i, k]
            if i == rows:  # the rows below take multiples of the finished one
                for j in range(width):
                    sums[j] = -work[k, j] / pivot
            for j in range(width):
                work[i, j] += factor * sums[j]
        work[k, k] = pivot


@kernel(_nrt=False)
def _solve(blocks: Array, border: Array, ends: Array, work: Array, sums: Array, x: Array) -> None:
    # The columns of `work` are x[i], x[i + 1], x[0], q and the right sides. Its rows are what is
    # left of the earlier blocks, block i and the border. Finished rows stay in its layer i.
    count, n, sides = len(blocks), blocks.shape[1], len(x)
    first, rest = 2 * n, 3 * n
    for i in range(1, count + 1):
        now, before = work[i], work[i - 1]
        for r in range(n + 2):
            row = r if r < n else n + r
            if i == 1:
                source = blocks[0, r] if r < n else ends[r - n]
                for j in range(n):
                    now[row, j] = source[n + j] if r < n else 0.0
                    now[row, first + j] = source[j] if r < n else border[r - n, 0, j]
                for j in range(2 + sides):
                    now[row, rest + j] = source[first + j if r < n else j]
            else:
                for j in range(n):
                    now[row, j] = before[n + r, n + j]
                for j in range(first, rest + 2 + sides):
                    now[row, j] = before[n + r, j]
        if i == count:
            break
        for j in range(n):
            now[first, j] += border[0, i, j]
            now[first + 1, j] += border[1, i, j]
            for k in range(first):
                now[n + j, k] = blocks[i, j, k]
            for k in range(2 + sides):
                now[n + j, rest + k] = blocks[i, j, first + k]
        _triangularise(now, first, n, sums)

    closed, last = work[0], work[count]  # the ring closes: x[count] is x[0]
    for r in range(n + 2):
        row = r if r < n else n + r
        for j in range(n + 2 + sides):
            closed[r, j] = last[row, first + j] + (last[row, j] if j < n else 0.0)
    _triangularise(closed, n + 2, n + 2, sums)
    for side in range(sides):
        found = x[side]
        for r in range(n + 1, -1, -1):
            sums[r] = closed[r, n + 2 + side]
            for j in range(r + 1, n + 2):
                sums[r] -= closed[r, j] * sums[j]
            sums[r] /= closed[r, r]
            found[r if r < n else count * n + r - n] = sums[r]
        for i in range(count - 1, 0, -1):
            now, following = work[i], (i + 1) % count * n
            for r in range(n - 1, -1, -1):
                total = now[r, rest + 2 + side]
                for j in range(n + 2):
                    total -= now[r, first + j] * sums[j]
                for j in range(n):
                    total -= now[r, n + j] * found[following + j]
                for j in range(r + 1, n):
                    total -= now[r, j] * found[i * n + j]
                found[i * n + r] = total / now[r, r]


def solve(blocks: Array, border: Array, ends: Array) -> Array:
    """Solve ``A[i] x[i] + B[i] x[i + 1] + C[i] q = r[i]`` and ``sum of D[i] x[i] + E q = s``.

    Parameters
    ----------
    blocks
        A, B, C and the right sides r, side by side, for each i around the ring.
    border, ends
        The last two equations: D with the shape (2, i, variable), and E beside the right sides s.

    Returns
    -------
    For each right side a row: all of x, then the two values of q. It is NaN if they are singular.
    """
    count, n, width = blocks.shape
    x = np.empty((width - 2 * n - 2, count * n + 2))
    _solve(
        blocks, border, ends, np.zeros((count + 1, 2 * n + 2, width + n)), np.empty(width + n), x
    )
    return x
