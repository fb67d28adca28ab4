"""From a fit in scaled units to a neuron in mV, ms and µA/cm²."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from bio2if.errors import ReductionError
from bio2if.importing.whole_cell_data import WholeCellProperties
from bio2if.methods.sampling import V_UNIT
from bio2if.methods.traces.model import GAIN
from bio2if.methods.traces.stages import TracedFit
from bio2if.methods.traces.steps import TraceScale
from bio2if.reduction.fast_form import EXPORT_STEP
from bio2if.reduction.traced_neuron import (
    LEAST_TAU_FACTOR,
    SHORTEST_GATE_TAU,
    TracedNeuron,
    TracedParameter,
    TracedStructure,
    TracedWeights,
)
from bio2if.units import Array

_RESET_MARGIN = 0.15  # of a gate's visited range, by which a reset may leave it
_STRONGEST_INPUT = 40.0  # units of noise from the onset, up to which a reset follows the input
_GUESSED_DEEP_TAU = 20.0  # ms of the membrane far below rest, until its leak there is measured


def to_neuron(
    fit: TracedFit,
    scale: TraceScale,
    facts: WholeCellProperties,
    settings: Mapping[str, TracedParameter],
) -> TracedNeuron:
    """Return the neuron, with its gates from the fastest to the slowest."""
    if not fit.vector[GAIN] > 0:
        raise ReductionError(f"the fit to {facts.name} failed: V does not lead to its spikes")
    C = scale.I_unit / (V_UNIT * fit.vector[GAIN])
    taus = _typical_taus(fit)
    gate_order = np.argsort(taus)
    weights = _weights(fit, scale, C, gate_order)

    V_max = scale.V_0 + V_UNIT * fit.bumps.highest_v
    reset_v, *jumps = weights.resets[:, 0].tolist()
    structure = TracedStructure(
        C=C,
        tau=(EXPORT_STEP, *taus[gate_order]),
        V_max=V_max,
        V_r=min(scale.V_0 + V_UNIT * reset_v, V_max),
        reset_retention=tuple(np.diag(weights.resets[1:, 3:]).tolist()),
        reset_offset=tuple(jumps),
        spike_duration=scale.hold,
    )
    return TracedNeuron(
        structure,
        weights=weights,
        V_0=float(scale.V_0),
        lowest=float(scale.V_0 + V_UNIT * fit.bumps.lowest_v),
        leak=facts.capacitance / _GUESSED_DEEP_TAU,
        start=facts.start,
        membrane_area=facts.area,
        settings=settings,
        name=facts.name,
    )


def _typical_taus(fit: TracedFit) -> Array:
    """Return each gate's time constant in ms, at the third highest bump's centre."""
    blocks = fit.layout.blocks(fit.vector)
    v = fit.bumps.centres[-3]
    f = np.append(v, 1 / (1 + (fit.bumps.sharpness * (v - fit.bumps.centres)) ** 2))
    shape = np.maximum(1 + blocks.tau_shape @ f, LEAST_TAU_FACTOR)
    return SHORTEST_GATE_TAU + np.exp(blocks.log_tau) * shape**4


def _weights(
    fit: TracedFit, scale: TraceScale, C: float, gate_order: NDArray[np.intp]
) -> TracedWeights:
    """Return the weights for currents in µA/cm², with the gates reordered. v stays scaled."""
    blocks = fit.layout.blocks(fit.vector.copy())
    amplitudes = blocks.amplitudes * (-V_UNIT * C)  # from dv/dt to I_ion
    amplitudes[0, 0, 0] += scale.I_0
    for rows in (blocks.reset, blocks.reset_lorentzian_weights):
        rows[:, 1:3] *= np.array([1, V_UNIT]) / scale.I_unit  # the columns of I and g
        rows[:, 0] -= rows[:, 1] * scale.I_0

    # The first row bounds the input that a reset reads, and the others what it gives each gate.
    margins = _RESET_MARGIN * np.ptp(fit.state_ranges, axis=1)[:, None]
    limits = fit.state_ranges + margins * (-1, 1)
    limits[0] = scale.I_0 + _STRONGEST_INPUT * scale.I_unit * np.array([-1, 1])

    def with_gates_ordered(rows: Array, first_gate: int) -> Array:
        columns = np.arange(rows.shape[-1])
        columns[first_gate : first_gate + len(gate_order)] = first_gate + gate_order
        return rows[..., columns]

    state_order = np.append(0, 1 + gate_order)
    return TracedWeights(
        amplitudes=with_gates_ordered(amplitudes, first_gate=2),
        ridges=with_gates_ordered(blocks.lorentzian_weights, first_gate=2),
        centres=fit.bumps.centres,
        sharpness=fit.bumps.sharpness,
        targets=blocks.steady[gate_order],
        times=np.exp(blocks.log_tau)[gate_order],
        factors=blocks.tau_shape[gate_order],
        resets=with_gates_ordered(blocks.reset[state_order], first_gate=3),
        folds=with_gates_ordered(blocks.reset_lorentzian_weights, first_gate=3),
        limits=limits[state_order],
        level=blocks.threshold[state_order],
    )
