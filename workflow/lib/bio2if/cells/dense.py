"""Small dense linear systems inside kernels, where LAPACK would allocate."""

from bio2if.runtime.compiling import Pointer, inner


@inner
def factorise(matrix: Pointer, n: int, order: Pointer) -> None:
    """Replace an n × n matrix, stored row by row, by its LU factors with partial pivoting.

    `order[k]` receives the row that was swapped with row k.
    """
    for k in range(n):
        pivot = k
        for i in range(k + 1, n):
            if abs(matrix[i * n + k]) > abs(matrix[pivot * n + k]):
                pivot = i
        order[k] = pivot
        for j in range(k, n):
            matrix[k * n + j], matrix[pivot * n + j] = matrix[pivot * n + j], matrix[k * n + j]
        for i in range(k + 1, n):
            if matrix[i * n + k] != 0.0:
                factor = matrix[i * n + k] / matrix[k * n + k]
                matrix[i * n + k] = factor
                for j in range(k + 1, n):
                    matrix[i * n + j] -= factor * matrix[k * n + j]


@inner
def substitute(matrix: Pointer, n: int, order: Pointer, x: Pointer) -> None:
    """Replace the right-hand side `x` by the solution, given what `factorise` left."""
    for k in range(n):  # forward, through L
        pivot = int(order[k])
        x[k], x[pivot] = x[pivot], x[k]
        for i in range(k + 1, n):
            x[i] -= matrix[i * n + k] * x[k]
    for k in range(n - 1, -1, -1):  # backward, through U
        for j in range(k + 1, n):
            x[k] -= matrix[k * n + j] * x[j]
        x[k] /= matrix[k * n + k]
