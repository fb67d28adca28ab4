"""A fit in scaled units as a neuron in the project's."""

import numpy as np

from bio2if.methods.recordings import passes as at
from bio2if.methods.recordings.stages import Fit
from bio2if.methods.recordings.traces import FREE, START, STEP, UNIT, Frame, Traces
from bio2if.reduction.fast_form import Part
from bio2if.reduction.recorded_neuron import RecordedNeuron, RecordedStructure

_MARGIN = 3.0  # mV below the lowest recorded voltage at which the leak takes over
_LEAST_LEAK = 0.01  # per ms
# The likelihood takes the model's own errors for noise of the cell's. So the width is narrowed by
# this factor, around the logarithm of the rate per ms at which spikes usually come.
_SHARPER, _USUAL_ODDS = 0.85, -4.0


def resistance(fit: Fit, frame: Frame) -> float:
    """Return the electrode's resistance in MΩ."""
    return float(1e3 * UNIT * fit.p[at.ELECTRODE : at.DRIFT].sum() / frame.I_unit)


def neuron_of(fit: Fit, traces: Traces, frame: Frame, name: str) -> RecordedNeuron | None:
    """Return the neuron, or None if current or voltage would act on it the wrong way round."""
    p, beta, gain = fit.p, float(fit.shape.coupled), UNIT / at.SLOW
    if not (p[at.B] > 0 and p[at.C + 1] > 0):
        return None
    # The membrane is at V_0 where v is 0, once the electrode's share of the mean current is gone.
    V_0 = frame.V_0 - 1e-3 * resistance(fit, frame) * frame.I_0
    zeros = V_0 * np.array([1, *[beta] * at.FILTERS, 0])
    scaled = np.eye(len(zeros) + 1)
    scaled[1:] = np.column_stack([-zeros, np.eye(len(zeros))]) / UNIT
    per_pA = gain * p[at.B] / frame.I_unit  # mV/ms, and so µA/cm²
    amplitudes = -gain * p[at.A : at.W].reshape(-1, at.TERMS) @ scaled[:-1, :-1]
    amplitudes[0, 0] += per_pA * frame.I_0 - gain * p[at.DRIFT : at.KNEE].mean()
    weights = np.vstack([np.zeros(at.TERMS), p[at.W : at.LOG_TAU].reshape(-1, at.TERMS)])
    count = 1 + at.RIDGES * fit.shape.ridges
    current = Part((weights @ scaled[:-1, :-1])[:count], amplitudes[:count])

    hazard = p[at.C :] @ scaled
    hazard[0] += _USUAL_ODDS * (_SHARPER - 1)
    kept, top = p[at.KEPT : at.RESET], V_0 + UNIT * at.HIGHEST
    offsets = UNIT * p[at.JUMP : at.KEPT] + (1 - kept) * zeros[1:]
    taus = (STEP, *np.exp(p[at.LOG_TAU : at.JUMP]).tolist())
    reset = min(float(V_0 + UNIT * p[at.RESET]), top), tuple(kept.tolist()), tuple(offsets.tolist())
    V = V_0 + UNIT * (traces.v - p[at.ELECTRODE : at.DRIFT].sum() * traces.electrode)
    lowest = float(np.floor(V[traces.kind == FREE].min() - _MARGIN))
    near = (lowest + np.array([[0.0], [5.0]])) * np.array([1, *[beta] * at.FILTERS])
    return RecordedNeuron(
        RecordedStructure(1.0, taus, top, *reset, frame.hold + STEP / 2),
        current=current,
        threshold_weights=-np.delete(hazard, 1) / hazard[1],
        threshold_width=float(_SHARPER / hazard[1]),
        threshold_offset=0.0,
        knee=float(V_0 + UNIT * p[at.KNEE]),
        coupling=beta,
        lowest=lowest,
        leak=max(float(np.diff(current(near))[0]) / 5, _LEAST_LEAK),
        start=float(np.median(V[traces.kind == START])),
        membrane_area=float(100 / per_pA),
        electrode=resistance(fit, frame),
        name=name,
    )
