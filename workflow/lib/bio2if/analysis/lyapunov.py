"""The first Lyapunov coefficient, whose sign tells a subcritical Hopf point from a supercritical.

Y. A. Kuznetsov, Elements of Applied Bifurcation Theory, Springer.
"""

from functools import partial
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bio2if.analysis.equilibria import jacobian, state_scale
from bio2if.simulation.system import Model, derivatives, steady_state
from bio2if.units import Array

ComplexArray = NDArray[Any]
_DIFFERENCE_STEP = 2e-3  # of each variable's scale; a third derivative needs a long step


def hopf_mode(eigenvalues: ComplexArray) -> int:
    """Return the index of a Hopf point's eigenvalue iω, with ω > 0."""
    return int(np.argmin(np.where(eigenvalues.imag > 0, np.abs(eigenvalues.real), np.inf)))


def lyapunov_coefficient(model: Model, V: float) -> float:
    """Return the first Lyapunov coefficient of the Hopf point at `V`; if subcritical, it is > 0.

    This is Kuznetsov's projection formula, in variables that are divided by their scales::

        Re <p, C(q, q, q*) - 2 B(q, A⁻¹ B(q, q*)) + B(q*, (2iω - A)⁻¹ B(q, q))> / (2ω)

    A is the Jacobian, and q and p are its right and left eigenvectors for the eigenvalue iω. B and
    C are the second and the third derivative of the vector field.
    """
    state = steady_state(model, V)
    scale = state_scale(model, state)
    A = jacobian(model, state) * scale / scale[:, None]
    eigenvalues, eigenvectors = np.linalg.eig(A)
    mode = hopf_mode(eigenvalues)
    omega = eigenvalues[mode].imag
    q = eigenvectors[:, mode]
    p = np.linalg.inv(eigenvectors)[mode]
    B = C = partial(_derivative_along, model, state, scale)

    # Least squares, since a variable that never changes makes A singular.
    mean_shift = np.linalg.lstsq(A, B(q, q.conj()))[0]
    second_harmonic = np.linalg.solve(2j * omega * np.eye(len(A)) - A, B(q, q))
    cubic_term = C(q, q, q.conj()) - 2 * B(q, mean_shift) + B(q.conj(), second_harmonic)
    return float((p @ cubic_term).real / (2 * omega))


def _derivative_along(
    model: Model, state: Array, scale: Array, *vectors: ComplexArray
) -> ComplexArray:
    """Return the n-th derivative of the scaled vector field, applied to n complex vectors.

    It is linear in each vector, so it is a sum over every choice of their real and imaginary parts.
    Each term is a central difference over the 2ⁿ corners ``state ± h u1 ± h u2 ...``.
    """
    order = len(vectors)
    corner_signs = np.array(list(product((1.0, -1.0), repeat=order)))
    is_imaginary = np.array(list(product((0, 1), repeat=order)))
    parts = np.where(is_imaginary[..., None], np.imag(vectors), np.real(vectors))
    lengths = np.linalg.norm(parts, axis=-1) + 1e-300
    corners = state + scale * _DIFFERENCE_STEP * (corner_signs @ (parts / lengths[..., None]))
    differences = corner_signs.prod(axis=1) @ (derivatives(model, corners) / scale)
    weights = 1j ** is_imaginary.sum(axis=1) * lengths.prod(axis=1)
    return weights @ differences / (2 * _DIFFERENCE_STEP) ** order
