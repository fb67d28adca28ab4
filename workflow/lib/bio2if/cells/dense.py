"""Small dense linear systems inside kernels, where LAPACK would allocate."""

from bio2if.runtime.compiling import Pointer, inner


@inner
def factorise(matrix: Pointer, n: int, order: Pointer) -> None:
    """Replace n rows of n numbers by their LU factors, and note in `order` the rows swapped."""
    for k in range(n):
        best = k
        for i in range(k + 1, n):
            if abs(matrix[i * n + k]) > abs(matrix[best * n + k]):
                best = i
        order[k] = best
        for j in range(k, n):
            matrix[k * n + j], matrix[best * n + j] = matrix[best * n + j], matrix[k * n + j]
        for i in range(k + 1, n):
            if matrix[i * n + k] != 0.0:
                factor = matrix[i * n + k] = matrix[i * n + k] / matrix[k * n + k]
                for j in range(k + 1, n):
                    matrix[i * n + j] -= factor * matrix[k * n + j]


@inner
def substitute(matrix: Pointer, n: int, order: Pointer, x: Pointer) -> None:
    """Replace the right-hand side `x` by the solution, given what `factorise` left."""
    for k in range(n):
        x[k], x[int(order[k])] = x[int(order[k])], x[k]
        for i in range(k + 1, n):
            x[i] -= matrix[i * n + k] * x[k]
    for k in range(n - 1, -1, -1):
        for j in range(k + 1, n):
            x[k] -= matrix[k * n + j] * x[j]
        x[k] /= matrix[k * n + k]
