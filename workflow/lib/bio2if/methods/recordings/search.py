"""Several starts of the fit, and the choice among those that do not run away."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial

import numpy as np

from bio2if.errors import ReductionError
from bio2if.methods.recordings import free_runs
from bio2if.methods.recordings.conversion import neuron_of
from bio2if.methods.recordings.stages import Fit, Shape, fitted
from bio2if.methods.recordings.sweeps import Sweep
from bio2if.methods.recordings.traces import prepared
from bio2if.reduction.fitted import Fitted, sustained
from bio2if.reduction.recorded_neuron import RecordedNeuron
from bio2if.units import Array

GIF = Shape((5.0, 30.0, 300.0, 10.0), ridges=False, coupled=False)
_TAUS = [(3.0, 20.0, 100.0, 10.0), (5.0, 50.0, 400.0, 20.0), (10.0, 80.0, 300.0, 5.0)]
_TAUS += [(2.0, 10.0, 60.0, 5.0), (5.0, 30.0, 200.0, 10.0), (8.0, 40.0, 150.0, 40.0)]
# A fit runs away if it fires so many times as much as a GIF, which stays graded, or if this share
# of its spikes follow straight from the last.
_MOST_EXCESS, _MOST_LATCHED = np.array([1.3, 1.5, 1.6]), 0.1
# Under steps, counts start from a rheobase and grow faster than the current.
_MOST_FOR_STEPS = np.array([1.3, 2.5, 2.5])
_CHECKED = 120_000.0  # ms of sweeps that candidates run free on


def _spread(sweeps: Sequence[Sweep]) -> list[Sweep]:
    """Return sweeps from all over the data, that last about `_CHECKED` together."""
    every = max(round(sum(sweep.duration for sweep in sweeps) / _CHECKED), 1)
    firing = [sweep for sweep in sweeps if len(sweep.within(sweep.spikes))]
    chosen = [*firing[::every], *[sweep for sweep in sweeps if sweep not in firing][::every]]
    # A long sweep is cut short, though not before its tenth spike.
    ends = (min(x.window[1], max(_CHECKED, x.spikes[:10].max(initial=0) + 1)) for x in chosen)
    return [replace(sweep, window=(0.0, end)) for sweep, end in zip(chosen, ends, strict=True)]


def _range(neuron: RecordedNeuron, sweeps: Sequence[Sweep]) -> Fitted:
    levels = [
        replace(x, I=x.I[: int(x.window[1] / x.interval)]).blocks() * 100 / neuron.area
        for x in sweeps
    ]
    low, high = (
        sign * max(sustained(sign * x[None]) for x in levels if len(x)) for sign in (-1, 1)
    )
    noise = max(float(x.std()) for x in levels if len(x))
    return Fitted({}, (low, high), noise, lowest=min(low, 0.0) - noise)


def search(
    sweeps: Sequence[Sweep], gif: bool, name: str, pool: Executor, report: Callable[[float], None]
) -> RecordedNeuron:
    """Return the sound neuron of the lowest cost; without ridges, or a GIF, only if no other is."""
    (traces, frame), checked = prepared(sweeps), _spread(sweeps)

    def judged(fit: Fit) -> tuple[RecordedNeuron | None, Array, float]:
        if (neuron := neuron_of(fit, traces, frame, name)) is None:
            return None, np.ones(len(_MOST_EXCESS)), np.inf
        neuron = free_runs.with_threshold(neuron, checked)
        return neuron, *free_runs.excess(neuron, checked)

    noises = [sweep.fluctuates for sweep in sweeps]
    plain = pool.submit(lambda: judged(fitted(traces, GIF._replace(drifting=all(noises)))))
    allowed = _MOST_EXCESS if any(noises) else _MOST_FOR_STEPS

    def candidates() -> Iterator[tuple[RecordedNeuron | None, Array, float]]:
        for ridges in () if gif else (True, False):
            found, shapes = [], (Shape(x, ridges, drifting=all(noises)) for x in _TAUS)
            for one in pool.map(partial(fitted, traces), shapes):
                found.append(one)
                report(len(found) / (len(_TAUS) + 1))
            yield from map(judged, sorted(found, key=lambda one: one.cost))
        yield plain.result()

    for neuron, counts, latched in candidates():
        most = allowed * np.maximum(plain.result()[1], free_runs.GAINS)
        if neuron and (counts <= most).all() and latched <= _MOST_LATCHED:
            return replace(neuron, fitted=_range(neuron, sweeps))
    raise ReductionError(
        f"no fit to {name} is sound: each runs away under a stronger current, or falls where the "
        "current rises. Check that the current is the stimulus, with the right sign"
    )
