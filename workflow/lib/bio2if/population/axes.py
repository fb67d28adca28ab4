"""The coordinates of an I_ion table, and how a table is read between its nodes.

The axes are V and each filter's lag behind V or behind the filter that it follows most closely,
so steady states lie on grid lines and a fold keeps its current. A very slow filter that follows
nothing closely is an axis as it is. Each axis is stretched, ``u = x / (x² + softness²)^(1/4)``, to
be finest at threshold and at zero lag, where a slow trajectory is most sensitive.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bio2if.units import Array

NO_PARENT = -1


@dataclass(frozen=True)
class Coordinates:
    """Axis k measures voltage k from voltage `parents[k]`, or from `centre` if it has none."""

    centre: float
    parents: tuple[int, ...]
    softness: tuple[float, ...]  # the half-width, in mV, of each axis's evenly spaced middle

    @property
    def _matrix(self) -> Array:
        count = len(self.parents)
        return np.eye(count) - (np.arange(count) == np.array(self.parents)[:, None])

    def lags(self, z: Array) -> Array:
        """Return x for rows (V, V_s, ...)."""
        return np.einsum("ij,nj->ni", self._matrix, z - self.centre)

    def stretch(self, x: Array) -> Array:
        """Return u for rows of x."""
        return x / np.sqrt(np.hypot(x, self.softness))

    def voltages(self, u: Array) -> Array:
        """Return (V, V_s, ...) for rows of u."""
        x = u * np.sqrt((u**2 + np.sqrt(u**4 + 4 * np.square(self.softness))) / 2)
        return np.einsum("ij,nj->ni", np.linalg.inv(self._matrix), x) + self.centre


@dataclass(frozen=True)
class Axes:
    """For each axis: node i lies at ``u = (first + i) * spacing``, for i below `size`.

    A lookup reads `width` nodes along it: 2 for a line, 4 for a cubic.
    """

    coordinates: Coordinates
    spacing: tuple[float, ...]
    first: tuple[int, ...]
    size: tuple[int, ...]
    width: tuple[int, ...]

    @property
    def origin(self) -> tuple[int, ...]:
        """The value of u / spacing, along each axis, where the first stencil's middle begins."""
        return tuple(
            first + width // 2 - 1 for first, width in zip(self.first, self.width, strict=True)
        )

    def slab(self, index: int) -> Array:
        """Return (V, V_s, ...) at all nodes with this index on V's axis."""
        nodes = np.indices((1, *self.size[1:])).reshape(len(self.size), -1).T
        nodes[:, 0] = index
        return self.coordinates.voltages((nodes + self.first) * self.spacing)


def stencil(width: int, t: Any) -> list[Any]:
    """Return the Lagrange weights of `width` nodes, at the fraction `t` of the middle interval."""
    if width == 2:
        return [1 - t, t]
    outer, inner = t * (t - 1) * (1 / 6), (t + 1) * (t - 2) * 0.5
    return [outer * (2 - t), inner * (t - 1), inner * t * -1, outer * (t + 1)]


def interpolate(axes: Axes, values: NDArray[np.float32], z: Array) -> Array:
    """Read one component at rows (V, V_s, ...); NaN outside the table."""
    positions = axes.coordinates.stretch(axes.coordinates.lags(z)) / axes.spacing - axes.origin
    corner = np.clip(np.floor(positions).astype(int), 0, np.subtract(axes.size, axes.width))
    weights = [stencil(w, t) for w, t in zip(axes.width, (positions - corner).T, strict=True)]
    total = np.zeros(len(z))
    for offset in np.ndindex(axes.width):
        total += (
            math.prod(w[i] for w, i in zip(weights, offset, strict=True))
            * values[*(corner + offset).T]
        )
    return np.where(np.all(corner == np.floor(positions), axis=1), total, np.nan)
