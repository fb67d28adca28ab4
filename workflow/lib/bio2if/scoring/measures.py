"""The measures by which a neuron's run, or its steady firing, is compared with the truth."""

import math
from collections.abc import Sequence

import numpy as np

from bio2if.analysis.firing import Firing
from bio2if.analysis.scores import away_from_spikes, coincidence_factor, rate_error
from bio2if.simulation.integrate import Trajectory

# The ms around any spike that an error of the voltage leaves out.
_BEFORE_SPIKE = 2.0
_AFTER_SPIKE = 5.0


def gamma_of_run(truth: Trajectory, run: Trajectory, duration: float) -> float:
    """Return the coincidence factor Γ of a run's spikes; 0 if it broke off before its end."""
    if run.end < duration:
        return 0.0
    return coincidence_factor(truth.spike_time, run.spike_time, duration)


def voltage_error(truth: Trajectory, run: Trajectory) -> float:
    """Return the RMS error of V in mV, away from the spikes of both."""
    samples = min(len(truth.time), len(run.time))
    spikes = np.concatenate([truth.spike_time, run.spike_time])
    between = away_from_spikes(spikes, run.time[:samples], before=_BEFORE_SPIKE, after=_AFTER_SPIKE)
    errors = (run.states[:samples] - truth.states[:samples])[between]
    return float(np.sqrt(np.mean(errors**2))) if len(errors) else math.nan


def cycle_length(firing: Firing) -> float:
    """Return the period of a burst, or of a tonic spike, in ms."""
    if firing.pattern == "bursting":
        return firing.bursts.period
    return 1000 / firing.rate if firing.fires else math.nan


def same_pattern(truth: Firing, other: Firing) -> bool:
    """Tell whether two models fire alike. The spikes in a burst may differ by a tenth."""
    if truth.pattern == other.pattern == "bursting":
        allowed = max(0.3, 0.1 * truth.bursts.spikes)
        return abs(truth.bursts.spikes - other.bursts.spikes) <= allowed
    return truth.pattern == other.pattern


def pattern_agreement(truth: Sequence[Firing], other: Sequence[Firing]) -> float:
    """Return the % of currents at which two models have the `same_pattern`."""
    return 100 * float(np.mean([same_pattern(*pair) for pair in zip(truth, other, strict=True)]))


def fi_error(truth: Sequence[Firing], other: Sequence[Firing]) -> float:
    """Return the mean relative error of the steady rates in %; NaN if the truth never fires."""
    return rate_error([firing.rate for firing in truth], [firing.rate for firing in other])
