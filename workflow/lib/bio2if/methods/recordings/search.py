"""Several starts of the fit, and the choice among those that do not run away."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from bio2if.errors import ReductionError
from bio2if.methods.recordings import free_runs
from bio2if.methods.recordings.conversion import to_neuron
from bio2if.methods.recordings.stages import ModelVariant, RecordedFit, fit_variant
from bio2if.methods.recordings.steps import to_steps
from bio2if.methods.recordings.sweeps import RecordedSweep
from bio2if.reduction.fitted import Fitted, sustained_level
from bio2if.reduction.recorded_neuron import RecordedNeuron

# The time constants of the three filters and of θ at each start, in ms.
_STARTING_TAUS = (
    (3.0, 20.0, 100.0, 10.0),
    (5.0, 50.0, 400.0, 20.0),
    (10.0, 80.0, 300.0, 5.0),
    (2.0, 10.0, 60.0, 5.0),
    (5.0, 30.0, 200.0, 10.0),
    (8.0, 40.0, 150.0, 40.0),
)
_GIF = ModelVariant(taus=(5.0, 30.0, 300.0, 10.0), has_lorentzians=False, is_coupled=False)

# A fit runs away if, at any of `CURRENT_GAINS`, it fires this many times as much as a GIF, whose
# rate stays graded.
_MOST_EXCESS_UNDER_NOISE = np.array([1.3, 1.5, 1.6])
# Under steps, counts start from a rheobase and grow faster than the current.
_MOST_EXCESS_UNDER_STEPS = np.array([1.3, 2.5, 2.5])
# It also runs away if this share of its spikes follow straight from the last.
_MOST_IMMEDIATE_SHARE = 0.1
_CHECKED_DURATION = 120_000.0  # ms of sweeps that candidates run free on


class _CheckedNeuron(NamedTuple):
    neuron: RecordedNeuron
    overdriven: free_runs.OverdrivenFiring


def fit_and_choose(
    sweeps: Sequence[RecordedSweep],
    only_gif: bool,
    name: str,
    pool: Executor,
    report: Callable[[float], None],
) -> RecordedNeuron:
    """Return the neuron of the lowest cost that does not run away.

    One without Lorentzians is taken only if none with Lorentzians will do, and a GIF last of all.
    """
    steps, scale = to_steps(sweeps)
    checked_sweeps = _sweeps_to_check(sweeps)
    may_drift = all(sweep.fluctuates for sweep in sweeps)
    has_noise = any(sweep.fluctuates for sweep in sweeps)

    def check(fit: RecordedFit) -> _CheckedNeuron | None:
        neuron = to_neuron(fit, steps, scale, name)
        if neuron is None:
            return None
        neuron = free_runs.with_best_threshold(neuron, checked_sweeps)
        return _CheckedNeuron(neuron, free_runs.overdrive(neuron, checked_sweeps))

    gif = pool.submit(lambda: check(fit_variant(steps, _GIF._replace(may_drift=may_drift))))

    def fit_all_starts(has_lorentzians: bool) -> list[RecordedFit]:
        variants = [
            ModelVariant(taus, has_lorentzians, may_drift=may_drift) for taus in _STARTING_TAUS
        ]
        fits = []
        for fit in pool.map(partial(fit_variant, steps), variants):
            fits.append(fit)
            report(len(fits) / (len(variants) + 1))
        return sorted(fits, key=lambda fit: fit.cost)

    def candidates() -> Iterator[_CheckedNeuron | None]:
        """Yield them in the order of preference, and fit no more of them than are asked for."""
        if not only_gif:
            yield from map(check, fit_all_starts(has_lorentzians=True))
            yield from map(check, fit_all_starts(has_lorentzians=False))
        yield gif.result()

    for candidate in candidates():
        if candidate is not None and _stays_graded(candidate, gif.result(), has_noise):
            return replace(candidate.neuron, fitted=_fitted_inputs(candidate.neuron, sweeps))
    raise ReductionError(
        f"no fit to {name} is sound: each runs away under a stronger current, or falls where the "
        "current rises. Check that the current is the stimulus, with the right sign"
    )


def _stays_graded(candidate: _CheckedNeuron, gif: _CheckedNeuron | None, has_noise: bool) -> bool:
    """Tell whether a neuron's firing grows with the current about as a GIF's, or in proportion."""
    expected_ratios = np.array(free_runs.CURRENT_GAINS)
    if gif is not None:
        expected_ratios = np.maximum(gif.overdriven.count_ratios, expected_ratios)
    most_excess = _MOST_EXCESS_UNDER_NOISE if has_noise else _MOST_EXCESS_UNDER_STEPS
    firing = candidate.overdriven
    has_graded_counts = bool((firing.count_ratios <= most_excess * expected_ratios).all())
    return has_graded_counts and firing.immediate_share <= _MOST_IMMEDIATE_SHARE


def _sweeps_to_check(sweeps: Sequence[RecordedSweep]) -> list[RecordedSweep]:
    """Return sweeps from all over the data, that last about `_CHECKED_DURATION` together."""
    stride = max(round(sum(sweep.duration for sweep in sweeps) / _CHECKED_DURATION), 1)
    firing = [sweep for sweep in sweeps if len(sweep.window_spikes)]
    silent = [sweep for sweep in sweeps if not len(sweep.window_spikes)]
    chosen = []
    for sweep in firing[::stride] + silent[::stride]:
        # A long sweep is cut short, though not before its tenth spike.
        after_tenth_spike = sweep.spikes[:10].max(initial=0) + 1
        end = min(sweep.window[1], max(_CHECKED_DURATION, after_tenth_spike))
        chosen.append(replace(sweep, window=(0.0, end)))
    return chosen


def _fitted_inputs(neuron: RecordedNeuron, sweeps: Sequence[RecordedSweep]) -> Fitted:
    """Return the range of the sweeps' currents in µA/cm², beyond which the neuron will warn."""
    currents = []
    for sweep in sweeps:
        fitted_part = replace(sweep, I=sweep.I[: int(sweep.window[1] / sweep.interval)])
        current = fitted_part.block_currents() * 100 / neuron.area
        if len(current):
            currents.append(current)
    lowest = -max(sustained_level(-current[None]) for current in currents)
    highest = max(sustained_level(current[None]) for current in currents)
    noise = max(float(current.std()) for current in currents)
    return Fitted({}, (lowest, highest), noise, lowest=min(lowest, 0.0) - noise)
