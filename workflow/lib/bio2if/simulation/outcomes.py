"""What a user is told about a run: why it failed, and what it may have got wrong."""

import warnings

import numpy as np

from bio2if.errors import Assumption
from bio2if.reduction.dynamics import RELATIVE_SCALE, dynamics
from bio2if.reduction.fitted import AVERAGING_TIME, warn_outside
from bio2if.simulation import system
from bio2if.simulation.conductances import NO_SHUNT, Input
from bio2if.simulation.stimuli import Stimulus
from bio2if.simulation.swings import Swings
from bio2if.simulation.system import Model
from bio2if.units import Array

_STALLING_RATE = 1e3  # per ms; a variable that relaxes more slowly does not stall the solver
_DIFFERENCE_STEP = 1e-6  # of a variable's value, for the finite difference that gives that rate
_SPIKE_LIKE = 35.0  # mV below the threshold that a shrunken spike may peak; a slow wave stays lower
_LEAST_GAP = 10.0  # mV between all troughs and all peaks, for one threshold to count them all
_MAX_BLOCKS = 200_000  # over which an input is averaged; a longer run has longer blocks


def stall_cause(model: Model, state: Array) -> str:
    """Return, as part of a message, what keeps the solver's steps so short near a state."""
    rates = _relaxation_rates(model, state)
    fastest = max(rates, key=lambda name: rates[name])
    if rates[fastest] < _STALLING_RATE:
        return f"a current or a rate jumps at V = {state[0]:.4g} mV, and holds the state there"
    time_constant = 1 / rates[fastest]
    if fastest != "V":
        return f"the pool {fastest} has a time constant of {time_constant:.1g} ms; check its units"
    return (
        f"the membrane's time constant is {time_constant:.1g} ms; check the units of the "
        f"capacitance, which is {system.capacitance(model):g} µF/cm², and of the conductances"
    )


def _relaxation_rates(model: Model, state: Array) -> dict[str, float]:
    """Return the size of the Jacobian's diagonal, per ms, for V and each pool.

    Gates are left out: the solver integrates their decay exactly, however fast it is.
    """
    steps = _DIFFERENCE_STEP * (np.abs(state) + _DIFFERENCE_STEP)
    above, below = system.derivatives(model, [state + np.diag(steps), state - np.diag(steps)])
    rates = np.nan_to_num(np.abs(np.diagonal(above - below) / (2 * steps)))
    variables = zip(dynamics(model).state_names, rates, dynamics(model).scales, strict=True)
    return {name: rate for name, rate, scale in variables if name == "V" or scale == RELATIVE_SCALE}


def better_threshold(model: Model, used: float | None, missed: Swings) -> float | None:
    """Return a threshold that counts the `missed` oscillations too, if they look like spikes.

    `used` is the threshold that missed them, or None for the cell's default. The result is None for
    a cell that states its threshold.
    """
    if not missed.number or missed.lowest_peak < missed.highest_trough + _LEAST_GAP:
        return None
    cell = dynamics(model).source
    if cell is None or "spike_threshold" in cell.model_fields_set:
        return None
    if used is None:
        used = model.spike_threshold
    if not model.spike_threshold - _SPIKE_LIKE < missed.lowest_peak < used:
        return None
    return float(round(0.7 * missed.lowest_peak + 0.3 * missed.highest_trough))


def warn_recounted(threshold: float, missed: Swings) -> None:
    """Warn that spikes were counted at another threshold than the default."""
    warnings.warn(
        f"{missed.number} spikes peak as low as {missed.lowest_peak:.0f} mV and miss the default "
        f"threshold, so all are counted at {threshold:g} mV; state a threshold to choose",
        Assumption,
        stacklevel=4,
    )


def warn_uncounted(model: Model, threshold: float | None, missed: Swings) -> None:
    """Warn of a cell's large oscillations that are not among its spikes, if there are any."""
    if not missed.number:
        return
    if threshold is None:
        threshold = model.spike_threshold
    noun = "oscillations" if missed.number > 1 else "oscillation"
    warnings.warn(
        f"{missed.number} large {noun}, from about {missed.trough:.0f} to {missed.peak:.0f} mV, "
        f"went uncounted: a spike must rise through the threshold of {threshold:g} mV",
        Assumption,
        stacklevel=4,
    )


def warn_if_beyond_fit(model: Model, drive: Input, duration: float) -> None:
    """Warn if a reduced neuron has other parameters or stronger input than it was fitted for.

    The input is judged by its means over `AVERAGING_TIME` ms, so that brief peaks of noise pass.
    """
    neuron = dynamics(model)
    fitted = neuron.fitted
    if fitted is None:
        return
    block_count = min(max(round(duration / AVERAGING_TIME), 1), _MAX_BLOCKS)
    block_edges = np.linspace(0, duration, block_count + 1)
    mean_currents = _block_means(drive.current, block_edges)[None]
    mean_shunts = NO_SHUNT
    if len(drive.shunt):
        shunt = drive.current._replace(values=drive.shunt[0], slopes=drive.shunt[1])
        mean_shunts = _block_means(shunt, block_edges)[None]

    parameters = neuron.used()
    neuron.require_supported(parameters)
    warn_outside(fitted.beyond_parameters(neuron.varied, parameters))
    fitted_currents = fitted.currents_for(neuron.varied, parameters)
    warn_outside(fitted.beyond_inputs(fitted_currents, mean_currents, mean_shunts))


def _block_means(stimulus: Stimulus, edges: Array) -> Array:
    """Return the exact mean of a stimulus between each two successive times of `edges`."""
    values = stimulus.values
    slopes = stimulus.slopes
    piece_lengths = np.diff(stimulus.times)
    piece_areas = piece_lengths * (values[:-1] + 0.5 * piece_lengths * slopes[:-1])
    area_before_piece = np.append(0.0, np.cumsum(piece_areas))
    piece = stimulus.piece(edges)
    time_in_piece = edges - stimulus.times[piece]
    area_in_piece = time_in_piece * (values[piece] + 0.5 * time_in_piece * slopes[piece])
    return np.diff(area_before_piece[piece] + area_in_piece) / np.diff(edges)
