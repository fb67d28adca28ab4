"""The model that is fitted to a whole cell, and where its parameters lie in one vector.

In the units of `TracedSteps`, with gates z, x = (1, v, z), the varied parameters q, and the
Lorentzian L(u) = 1 / (1 + u²)::

    dv/dt = gain (I - g v) + sum over units j of y_j (amplitudes_j · (1, q)) · x
    y     = 1, then v, then each L(lorentzian_weights_j · (x, q))

    tau_k dz_k/dt = steady_k · f(v) - z_k
    tau_k         = a fixed least tau + exp(log_tau_k) (1 + tau_shape_k · f(v))⁴
    f(v)          = v, then each bump L(sharpness (v - centre))

    a spike comes where v > threshold · (1, z), and after the hold
    (v, z) = reset · (s, then each L(reset_lorentzian_weights_j · s)),    s = (1, I, g, z, q)

A term with a Lorentzian acts only near a plane of states, and a bump only near one voltage.
"""

import math
from typing import NamedTuple

import numpy as np

from bio2if.units import Array

GAIN = 0  # the index of that parameter; the `TracedBlocks` follow it


class Bumps(NamedTuple):
    """The bumps' centres and inverse widths, and the bounds within which f reads v."""

    centres: Array
    sharpness: Array
    lowest_v: float
    highest_v: float


class TracedBlocks(NamedTuple):
    """Views of the blocks of a vector, in their order. Writing to them changes it."""

    amplitudes: Array
    lorentzian_weights: Array
    log_tau: Array
    steady: Array
    tau_shape: Array
    reset: Array
    reset_lorentzian_weights: Array
    threshold: Array


class VectorLayout(NamedTuple):
    """The model's sizes, the index at which each block of parameters starts, and their number."""

    gate_count: int
    lorentzian_count: int
    bump_count: int
    reset_lorentzian_count: int
    varied_count: int
    amplitudes_at: int = 0
    lorentzian_weights_at: int = 0
    log_tau_at: int = 0
    steady_at: int = 0
    tau_shape_at: int = 0
    reset_at: int = 0
    reset_lorentzian_weights_at: int = 0
    threshold_at: int = 0
    size: int = 0

    @classmethod
    def of(
        cls, gates: int, lorentzians: int, bumps: int, reset_lorentzians: int, varied: int
    ) -> "VectorLayout":
        """Lay out a model with these numbers of parts."""
        layout = cls(gates, lorentzians, bumps, reset_lorentzians, varied)
        position = GAIN + 1
        starts = {}
        for name, shape in layout._block_shapes().items():
            starts[f"{name}_at"] = position
            position += math.prod(shape)
        return layout._replace(**starts, size=position)

    def _block_shapes(self) -> dict[str, tuple[int, ...]]:
        gates = self.gate_count
        x_size = 2 + gates
        f_size = 1 + self.bump_count
        s_size = 3 + gates + self.varied_count
        return {
            "amplitudes": (2 + self.lorentzian_count, 1 + self.varied_count, x_size),
            "lorentzian_weights": (self.lorentzian_count, x_size + self.varied_count),
            "log_tau": (gates,),
            "steady": (gates, f_size),
            "tau_shape": (gates, f_size),
            "reset": (1 + gates, s_size + self.reset_lorentzian_count),
            "reset_lorentzian_weights": (self.reset_lorentzian_count, s_size),
            "threshold": (1 + gates,),
        }

    def blocks(self, vector: Array) -> TracedBlocks:
        """Return views of a vector's blocks."""
        views = {}
        for name, shape in self._block_shapes().items():
            start = getattr(self, f"{name}_at")
            views[name] = np.reshape(vector[start : start + math.prod(shape)], shape)
        return TracedBlocks(**views)
