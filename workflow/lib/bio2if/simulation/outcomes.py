"""What a finished run has to tell its caller: why it failed, and what it may have got wrong."""

import warnings

import numpy as np

from bio2if.errors import Assumption
from bio2if.reduction.dynamics import RELATIVE, dynamics
from bio2if.reduction.fitted import BLOCK, warn_outside
from bio2if.simulation import system
from bio2if.simulation.conductances import NO_SHUNT, Input
from bio2if.simulation.swings import Swings
from bio2if.simulation.system import Model
from bio2if.units import Array

_MOST_BLOCKS = 200_000
_SPIKE_LIKE = 35.0  # mV below the threshold that a shrunken spike may peak; a slow wave stays lower


def stall_cause(model: Model, state: Array) -> str:
    """Name what keeps the solver's steps so short near a state."""
    steps = 1e-6 * (np.abs(state) + 1e-6)
    moved = system.derivatives(model, [state + np.diag(steps), state - np.diag(steps)])
    rates = np.nan_to_num(np.abs(np.diagonal(moved[0] - moved[1]) / (2 * steps)))
    variables = zip(dynamics(model).state_names, rates, dynamics(model).scales, strict=True)
    own = {name: rate for name, rate, scale in variables if name == "V" or scale == RELATIVE}
    name = max(own, key=lambda key: own[key])
    if own[name] < 1e3:
        return f"a current or a rate jumps at V = {state[0]:.4g} mV, and holds the state there"
    if name != "V":
        return f"the pool {name} has a time constant of {1 / own[name]:.1g} ms; check its units"
    return (
        f"the membrane's time constant is {1 / own[name]:.1g} ms; check the units of the "
        f"capacitance, which is {system.capacitance(model):g} µF/cm², and of the conductances"
    )


def better_threshold(model: Model, used: float | None, missed: Swings) -> float | None:
    """Return a threshold that counts the `missed` spikes too, if the cell states none."""
    if not missed.number or missed.lowest_peak < missed.highest_trough + 10:
        return None
    if (cell := dynamics(model).source) is None or "spike_threshold" in cell.model_fields_set:
        return None
    own = model.spike_threshold
    if not own - _SPIKE_LIKE < missed.lowest_peak < (own if used is None else used):
        return None
    return float(round(0.7 * missed.lowest_peak + 0.3 * missed.highest_trough))


def warn_recounted(threshold: float, missed: Swings) -> None:
    """Say that spikes were counted at another threshold than the default."""
    warnings.warn(
        f"{missed.number} spikes peak as low as {missed.lowest_peak:.0f} mV and miss the default "
        f"threshold, so all are counted at {threshold:g} mV; state a threshold to choose",
        Assumption,
        stacklevel=4,
    )


def warn_uncounted(model: Model, threshold: float | None, missed: Swings) -> None:
    """Warn of a cell's large oscillations that are not among its spikes."""
    if missed.number:
        level = model.spike_threshold if threshold is None else threshold
        count = f"{missed.number} large oscillation" + "s" * (missed.number > 1)
        warnings.warn(
            f"{count}, from about {missed.trough:.0f} to {missed.peak:.0f} mV, went uncounted: a "
            f"spike must rise through the threshold of {level:g} mV",
            Assumption,
            stacklevel=4,
        )


def warn_if_beyond_fit(model: Model, drive: Input, duration: float) -> None:
    """Warn if a reduced neuron has other parameters or stronger input than it was fitted for."""
    if (fitted := (own := dynamics(model)).fitted) is None:
        return
    current, shunt = drive
    edges = np.linspace(0, duration, min(max(round(duration / BLOCK), 1), _MOST_BLOCKS) + 1)
    piece, lengths = current.piece(edges), np.diff(current.times)
    into = edges - current.times[piece]

    def means(values: Array, slopes: Array) -> Array:
        whole = np.append(0.0, np.cumsum(lengths * (values[:-1] + 0.5 * lengths * slopes[:-1])))
        integral = whole[piece] + into * (values[piece] + 0.5 * into * slopes[piece])
        return (np.diff(integral) / np.diff(edges))[None]

    levels = means(current.values, current.slopes)
    shunts = means(*shunt) if len(shunt) else NO_SHUNT
    own.require_followed(own.used())
    warn_outside(fitted.beyond_parameters(own.varied, own.used()))
    warn_outside(fitted.beyond_inputs(fitted.currents_for(own.varied, own.used()), levels, shunts))
