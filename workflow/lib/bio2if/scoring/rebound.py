"""A neuron beside its target under hyperpolarising steps, and after their release."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bio2if import units
from bio2if.simulation.integrate import Trajectory
from bio2if.simulation.system import Model
from bio2if.targets.experiments import RECORD_INTERVAL, run_model
from bio2if.targets.protocols import RELEASE_DURATION, step_and_release
from bio2if.targets.target import Entries, Target
from bio2if.units import Array


class StepDown(NamedTuple):
    """A step's share of the deepest one, and its ms."""

    depth: float
    duration: float


SCORED_STEPS = (StepDown(0.4, 500.0), StepDown(0.7, 500.0), StepDown(1.0, 500.0))
VALIDATED_STEPS = (
    StepDown(0.5, 700.0),
    StepDown(0.65, 300.0),
    StepDown(0.8, 700.0),
    StepDown(0.9, 400.0),
    StepDown(1.02, 600.0),
)
_SHOWN_EVERY = 5  # samples, of the trace that a scorecard stores
_BROKEN_RUN_ERROR = 100.0  # mV that count for each sample after a run has broken off


class Rebound:
    """Steps down from each of the target's two holding currents, and its responses."""

    def __init__(self, target: Target, steps: Sequence[StepDown]) -> None:
        self._lead_in = target.hyperpolarisation.lead_in
        self._experiments = [
            step_and_release(target, holding, step.depth, step.duration)
            for holding in target.hyperpolarisation.holding_currents
            for step in steps
        ]
        self._releases = [each.duration - RELEASE_DURATION for each in self._experiments]
        self._truth = target.run(self._experiments)

    def entries(self, neuron: Model) -> Entries:
        """Return a scorecard's entries, with the trace of the step that rebounds most."""
        runs = [run_model(neuron, experiment) for experiment in self._experiments]
        true_counts = self._spikes_after_release(self._truth)
        counts = self._spikes_after_release(runs)
        levels = np.array([experiment.input.current.values for experiment in self._experiments])
        _, step_currents, holding_currents = levels.T
        shown = np.lexsort((-step_currents, true_counts))[-1]
        return {
            "rebound_holding": (("rebound",), holding_currents, units.CURRENT),
            "rebound_step": (("rebound",), step_currents, units.CURRENT),
            "rebound_count_biophysical": (("rebound",), true_counts, units.NONE),
            "rebound_count_reduced": (("rebound",), counts, units.NONE),
            "rebound_error": ((), _miscounted(true_counts, counts), "%"),
            "sag_error": ((), self._sag_error(runs), units.VOLTAGE),
            **_trace_entries(self._truth[shown], runs[shown]),
        }

    def _spikes_after_release(self, runs: Sequence[Trajectory]) -> Array:
        pairs = zip(runs, self._releases, strict=True)
        return np.array([np.sum(run.spike_time > release) for run, release in pairs])

    def _sag_error(self, runs: Sequence[Trajectory]) -> float:
        """Return the RMS error of V during the steps."""
        errors = []
        for truth, run, release in zip(self._truth, runs, self._releases, strict=True):
            during = slice(round(self._lead_in / RECORD_INTERVAL), round(release / RECORD_INTERVAL))
            errors.append((_voltage_like(truth, run) - truth.states[:, 0])[during])
        squares = np.nan_to_num(np.concatenate(errors), nan=_BROKEN_RUN_ERROR) ** 2
        return float(np.sqrt(squares.mean()))


def _miscounted(true_counts: Array, counts: Array) -> float:
    """Return the % of rebound spikes that are miscounted, at the worse holding current.

    Each counts apart, since the cell may fire all along at one of them.
    """
    wrong = np.abs(counts - true_counts).reshape(2, -1).sum(axis=1)
    total = true_counts.reshape(2, -1).sum(axis=1)
    return 100 * float((wrong / np.maximum(total, 1)).max())


def _voltage_like(truth: Trajectory, run: Trajectory) -> Array:
    """Return a run's V at the truth's times, and NaN once it has broken off."""
    V = run.states[: len(truth.time), 0]
    return np.pad(V, (0, len(truth.time) - len(V)), constant_values=np.nan)


def _trace_entries(truth: Trajectory, run: Trajectory) -> Entries:
    along = ("rebound_time",)
    time = truth.time[::_SHOWN_EVERY]
    entries: Entries = {"rebound_time": (along, time, units.TIME)}
    for side, shown in (("biophysical", truth), ("reduced", run)):
        V = _voltage_like(truth, shown)[::_SHOWN_EVERY]
        spikes, _ = np.histogram(shown.spike_time, np.append(time, np.inf))
        entries[f"rebound_V_{side}"] = along, V, units.VOLTAGE
        entries[f"rebound_spikes_{side}"] = along, spikes.astype(np.int8), units.NONE
    return entries
