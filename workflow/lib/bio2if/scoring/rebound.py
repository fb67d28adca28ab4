"""A neuron beside its cell under hyperpolarising steps, and after their release."""

import numpy as np

from bio2if import units
from bio2if.scoring.reference import RECORD_INTERVAL, Entries
from bio2if.simulation import stimuli
from bio2if.simulation.integrate import Trajectory, integrate
from bio2if.simulation.system import Model, steady_state
from bio2if.targets.hyperpolarisation import Depths
from bio2if.targets.input_ranges import Survey
from bio2if.units import Array

Protocol = tuple[tuple[float, float], ...]
"""Steps, each with its share of the way to the deepest voltage, and its length in ms."""
SCORED: Protocol = ((0.4, 500.0), (0.7, 500.0), (1.0, 500.0))
VALIDATED: Protocol = ((0.5, 700.0), (0.65, 300.0), (0.8, 700.0), (0.9, 400.0), (1.02, 600.0))
_BEFORE, _AFTER = 50.0, 500.0  # ms before and after a step
_SHOWN_EVERY = 5  # samples, of the trace that a scorecard stores


class Rebound:
    """Steps down from each holding current, and the cell's responses."""

    def __init__(self, found: Survey, protocol: Protocol) -> None:
        self._depths = depths = Depths(found)
        self._steps = [
            (holding, depths.step(holding, depth), _BEFORE + length)
            for holding in depths.holding
            for depth, length in protocol
        ]
        self._truth = self._runs(found.cell)

    def _runs(self, model: Model) -> list[Trajectory]:
        return [
            integrate(
                model,
                stimuli.steps([0, _BEFORE, release], [self._depths.silent(holding), step, holding]),
                release + _AFTER,
                initial=steady_state(model, self._depths.rest(holding)),
                record_interval=RECORD_INTERVAL,
                voltage_only=True,
                tolerance=1e-4,
                max_spikes=round(_AFTER),
            )
            for holding, step, release in self._steps
        ]

    def measures(self, neuron: Model) -> Entries:
        """Return a scorecard's entries, with the trace of the step that rebounds most."""
        runs, (holding, step, release) = self._runs(neuron), np.array(self._steps).T
        counts = [
            np.array([np.sum(run.spike_time > at) for run, at in zip(side, release, strict=True)])
            for side in (self._truth, runs)
        ]
        V = [[_trace(a, a), _trace(b, a)] for a, b in zip(self._truth, runs, strict=True)]
        errors = [
            (ours - cells)[round(_BEFORE / RECORD_INTERVAL) : round(at / RECORD_INTERVAL)]
            for (cells, ours), at in zip(V, release, strict=True)
        ]
        sag = np.sqrt(np.mean(np.nan_to_num(np.concatenate(errors), nan=100.0) ** 2))
        # Each holding current counts apart, since the cell may fire all along at one of them.
        true, own = np.reshape(counts, (2, 2, -1))
        wrong = (np.abs(own - true).sum(axis=1) / np.maximum(true.sum(axis=1), 1)).max()
        shown = np.lexsort((-step, counts[0]))[-1]
        time, at = self._truth[shown].time[::_SHOWN_EVERY], ("rebound",)
        entries: Entries = {
            "rebound_holding": (at, holding, units.CURRENT),
            "rebound_step": (at, step, units.CURRENT),
            "rebound_error": ((), 100 * wrong, "%"),
            "sag_error": ((), sag, units.VOLTAGE),
            "rebound_time": (("rebound_time",), time, units.TIME),
        }
        for k, (side, run) in enumerate((("biophysical", self._truth), ("reduced", runs))):
            fired = np.histogram(run[shown].spike_time, np.append(time, np.inf))[0].astype(np.int8)
            trace = V[shown][k][::_SHOWN_EVERY]
            entries |= {
                f"rebound_count_{side}": (at, counts[k], units.NONE),
                f"rebound_V_{side}": (("rebound_time",), trace, units.VOLTAGE),
                f"rebound_spikes_{side}": (("rebound_time",), fired, units.NONE),
            }
        return entries


def _trace(run: Trajectory, truth: Trajectory) -> Array:
    """Return V at the truth's times, and NaN once a run has broken off."""
    V = run.states[: len(truth.time), 0]
    return np.pad(V, (0, len(truth.time) - len(V)), constant_values=np.nan)
