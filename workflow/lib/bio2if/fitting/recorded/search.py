"""Several starts of the fit, and the choice among those that do not run away."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from bio2if.errors import ReductionError
from bio2if.fitting.recorded import free_runs
from bio2if.fitting.recorded.conversion import neuron_of
from bio2if.fitting.recorded.stages import Fit, Shape, fitted
from bio2if.fitting.recorded.sweeps import Sweep
from bio2if.fitting.recorded.traces import prepared
from bio2if.reduction.fitted import Fitted, sustained
from bio2if.reduction.recorded_neuron import RecordedNeuron
from bio2if.units import Array

GIF = Shape((5.0, 30.0, 300.0, 10.0), ridges=False, coupled=False)
_TAUS = [(3.0, 20.0, 100.0, 10.0), (5.0, 50.0, 400.0, 20.0), (10.0, 80.0, 300.0, 5.0)]
_TAUS += [(2.0, 10.0, 60.0, 5.0), (5.0, 30.0, 200.0, 10.0), (8.0, 40.0, 150.0, 40.0)]
# A fit runs away if it fires so many times as much as a GIF, which stays graded, or if this share
# of its spikes follow straight from the last.
_MOST_EXCESS, _MOST_LATCHED = np.array([1.3, 1.5, 1.6]), 0.1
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
    return Fitted({}, (low, high), max(float(x.std()) for x in levels if len(x)))


def search(
    sweeps: Sequence[Sweep], gif: bool, name: str, pool: Executor, report: Callable[[float], None]
) -> RecordedNeuron:
    """Return the sound neuron of the lowest cost; without ridges, or a GIF, only if no other is."""
    (traces, frame), checked = prepared(sweeps), _spread(sweeps)

    def tried(shape: Shape) -> tuple[Fit, RecordedNeuron | None, Array, float]:
        fit = fitted(traces, shape)
        if (neuron := neuron_of(fit, traces, frame, name)) is None:
            return fit, None, np.ones(len(_MOST_EXCESS)), np.inf
        neuron = free_runs.with_threshold(neuron, checked)
        return fit, neuron, *free_runs.excess(neuron, checked)

    plain = pool.submit(tried, GIF)
    rounds = [[Shape(taus, ridges) for taus in _TAUS] for ridges in (True, False)]
    for shapes in [*rounds * (not gif), []]:
        found = []
        for one in pool.map(tried, shapes):
            found.append(one)
            report(len(found) / len(shapes))
        most = _MOST_EXCESS * np.maximum(plain.result()[2], free_runs.GAINS)
        for one in sorted(found, key=lambda one: one[0].cost) or [plain.result()]:
            import os

            if os.environ.get("VB"):
                print(
                    [
                        (round(x[0].cost), x[2].round(2).tolist(), round(x[3], 2))
                        for x in [plain.result(), *found]
                    ]
                )
            _, neuron, counts, latched = one
            if neuron and (counts <= most).all() and latched <= _MOST_LATCHED:
                return replace(neuron, fitted=_range(neuron, sweeps))
    raise ReductionError(
        f"no fit to {name} is sound: each runs away under a stronger current, or falls where the "
        "current rises. Check that the current is the stimulus, with the right sign"
    )
