"""A fit in scaled units as a neuron in the project's."""

from collections.abc import Mapping

import numpy as np

from bio2if.errors import ReductionError
from bio2if.importing.driving import Facts
from bio2if.methods.recordings.traces import UNIT
from bio2if.methods.traces.stages import Fit
from bio2if.methods.traces.steps import Frame
from bio2if.reduction.fast_form import STEP
from bio2if.reduction.traced_neuron import (
    FASTEST,
    LEAST_FACTOR,
    Parameter,
    TracedNeuron,
    TracedStructure,
    Weights,
)
from bio2if.units import Array

_ROOM = 0.15  # of a state's visited range, by which a reset may leave it
_STRONGEST = 40.0  # units of noise from the onset, up to which a reset follows the input
_BELOW = 20.0  # ms in which the whole membrane returns from far below, until that is measured


def neuron_of(
    fit: Fit, frame: Frame, facts: Facts, settings: Mapping[str, Parameter]
) -> TracedNeuron:
    """Return the neuron, with its z from the fastest to the slowest."""
    a, w, log_T, u, r, M, N, c = (x.copy() for x in fit.at.parts(fit.p))
    if not (fit.p[0] > 0):
        raise ReductionError(f"the fit to {facts.name} failed: V does not lead to its spikes")
    centres, sharpness, low, high = fit.rules[:4]
    C, bounds = frame.I_unit / (UNIT * fit.p[0]), fit.bounds.copy()
    a *= -UNIT * C
    a[0, 0, 0] += frame.I_0
    for rows in (M, N):
        rows[:, 1:3] *= np.array([1, UNIT]) / frame.I_unit
        rows[:, 0] -= rows[:, 1] * frame.I_0
    bounds += _ROOM * np.ptp(bounds, axis=1)[:, None] * (-1, 1)
    bounds[0] = frame.I_0 + _STRONGEST * frame.I_unit * np.array([-1, 1])
    usual = centres[-3]
    curve = np.append(usual, 1 / (1 + (sharpness * (usual - centres)) ** 2))
    taus = FASTEST + np.exp(log_T) * np.maximum(1 + r @ curve, LEAST_FACTOR) ** 4
    z = np.argsort(taus)
    states = [0, *(1 + z)]

    def ordered(rows: Array, first: int) -> Array:
        return rows[..., [*range(first), *(first + z), *range(first + len(z), rows.shape[-1])]]

    weights = Weights(
        *(ordered(a, 2), ordered(w, 2), centres, sharpness, u[z], np.exp(log_T)[z], r[z]),
        *(ordered(M[states], 3), ordered(N, 3), bounds[states], c[states]),
    )
    top, typical = frame.V_0 + UNIT * high, weights.resets[:, 0].tolist()
    kept = tuple(np.diag(weights.resets[1:, 3:]).tolist())
    V_r = min(frame.V_0 + UNIT * typical[0], top)
    return TracedNeuron(
        TracedStructure(C, (STEP, *taus[z]), top, V_r, kept, tuple(typical[1:]), frame.hold),
        weights=weights,
        V_0=float(frame.V_0),
        lowest=float(frame.V_0 + UNIT * low),
        leak=facts.capacitance / _BELOW,
        start=facts.start,
        membrane_area=facts.area,
        settings=settings,
        name=facts.name,
    )
