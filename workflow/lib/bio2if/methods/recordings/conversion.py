"""From a fit in scaled units to a neuron in mV, ms and µA/cm²."""

import numpy as np

from bio2if.methods.recordings import model
from bio2if.methods.recordings.model import blocks_of
from bio2if.methods.recordings.stages import RecordedFit
from bio2if.methods.recordings.steps import FIT_STEP, FREE, START, RecordedSteps, RecordingScale
from bio2if.methods.sampling import V_UNIT
from bio2if.reduction.fast_form import LorentzianSum
from bio2if.reduction.recorded_neuron import RecordedNeuron, RecordedStructure
from bio2if.units import Array

_SPEED_UNIT = V_UNIT / model.TIME_UNIT  # mV/ms, and so µA/cm² at the neuron's 1 µF/cm²
_LEAK_MARGIN = 3.0  # mV below the lowest recorded voltage at which the leak takes over
_LEAK_SPAN = 5.0  # mV above that, over which its conductance is measured
_LEAST_LEAK = 0.01  # mS/cm²
# The likelihood takes the model's own errors for noise of the cell's. So the threshold's width is
# narrowed, around the rate at which spikes usually come.
_WIDTH_FACTOR = 0.85
_USUAL_LOG_RATE = -4.0  # per ms


def to_neuron(
    fit: RecordedFit, steps: RecordedSteps, scale: RecordingScale, name: str
) -> RecordedNeuron | None:
    """Return the neuron, or None if current or voltage would act on it the wrong way round."""
    blocks = blocks_of(fit.vector)
    if not (fit.vector[model.GAIN] > 0 and blocks.hazard[1] > 0):
        return None
    coupling = float(fit.variant.is_coupled)
    electrode_megaohms = float(1e3 * V_UNIT * blocks.electrode.sum() / scale.I_unit)
    density_per_pA = _SPEED_UNIT * fit.vector[model.GAIN] / scale.I_unit

    # The membrane is at V_0 where v is 0, once the electrode's share of the mean current is gone.
    V_0 = scale.V_0 - 1e-3 * electrode_megaohms * scale.I_0
    follows_V = np.array([1, *[coupling] * model.FILTER_COUNT])
    origins = V_0 * np.append(follows_V, 0)  # of V, the filters and θ
    # This matrix takes (1, V, filters, θ) in mV to the same in scaled units.
    to_scaled = np.eye(len(origins) + 1)
    to_scaled[1:] = np.column_stack([-origins, np.eye(len(origins))]) / V_UNIT

    I_ion = _ionic_current(fit, to_scaled[:-1, :-1], density_per_pA * scale.I_0)
    hazard = blocks.hazard @ to_scaled
    hazard[0] += _USUAL_LOG_RATE * (_WIDTH_FACTOR - 1)

    membrane_V = V_0 + V_UNIT * (steps.v - blocks.electrode.sum() * steps.end_current)
    lowest = float(np.floor(membrane_V[steps.kind == FREE].min() - _LEAK_MARGIN))
    steady_states = (lowest + np.array([[0.0], [_LEAK_SPAN]])) * follows_V
    slope_conductance = float(np.diff(I_ion(steady_states))[0]) / _LEAK_SPAN
    return RecordedNeuron(
        _structure(fit.vector, V_0, origins[1:], scale.hold),
        current=I_ion,
        threshold_weights=-np.delete(hazard, 1) / hazard[1],
        threshold_width=float(_WIDTH_FACTOR / hazard[1]),
        threshold_offset=0.0,
        knee=float(V_0 + V_UNIT * fit.vector[model.KNEE]),
        coupling=coupling,
        lowest=lowest,
        leak=max(slope_conductance, _LEAST_LEAK),
        start=float(np.median(membrane_V[steps.kind == START])),
        membrane_area=float(100 / density_per_pA),
        electrode=electrode_megaohms,
        name=name,
    )


def _ionic_current(fit: RecordedFit, to_scaled: Array, mean_input: float) -> LorentzianSum:
    """Return I_ion. It takes up the mean input, which scaled currents lack, and the mean drift."""
    blocks = blocks_of(fit.vector)
    amplitudes = -_SPEED_UNIT * blocks.amplitudes @ to_scaled
    amplitudes[0, 0] += mean_input - _SPEED_UNIT * blocks.drift.mean()
    weights = np.vstack([np.zeros(model.TERM_COUNT), blocks.lorentzian_weights]) @ to_scaled
    count = 1 + model.LORENTZIAN_COUNT if fit.variant.has_lorentzians else 1
    return LorentzianSum(weights[:count], amplitudes[:count])


def _structure(vector: Array, V_0: float, slow_origins: Array, hold: float) -> RecordedStructure:
    blocks = blocks_of(vector)
    V_max = V_0 + V_UNIT * model.HIGHEST_V
    offsets = V_UNIT * blocks.jumps + (1 - blocks.retentions) * slow_origins
    return RecordedStructure(
        C=1.0,
        tau=(FIT_STEP, *np.exp(blocks.log_taus).tolist()),
        V_max=V_max,
        V_r=min(float(V_0 + V_UNIT * vector[model.RESET]), V_max),
        reset_retention=tuple(blocks.retentions.tolist()),
        reset_offset=tuple(offsets.tolist()),
        spike_duration=hold + FIT_STEP / 2,  # a spike comes in the middle of its step, on average
    )
