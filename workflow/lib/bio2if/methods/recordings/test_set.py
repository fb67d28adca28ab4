"""The test set of a recorded cell: the sweeps that the fit never saw."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import permutations
from typing import cast

import numpy as np
import xarray as xr

from bio2if import units
from bio2if.analysis.scores import away_from, coincidence_factor, similarity
from bio2if.errors import InputError
from bio2if.files.outputs import labelled
from bio2if.methods.recordings.free_runs import start_of, stimulus_of, trains
from bio2if.methods.recordings.sweeps import Sweep, repeats
from bio2if.reduction.base import Neuron
from bio2if.reduction.fast_form import STEP, FastForm
from bio2if.reduction.recorded_neuron import RecordedNeuron
from bio2if.scoring.checks import RECORDED_COUNT_ERROR
from bio2if.scoring.measures import gamma_of_run, voltage_error
from bio2if.scoring.scorecard import Scores, TestSet, scorecard
from bio2if.simulation import stimuli
from bio2if.simulation.integrate import Trajectory, integrate
from bio2if.targets.experiments import RECORD_INTERVAL
from bio2if.targets.target import Entries
from bio2if.units import Array

_TAKES = 200  # noisy runs behind Md*, if they last no longer than this together, in ms
_LONGEST_TAKES = 2e6
_STEP_TAKES = 5
# With less training data than this, accuracy falls markedly.
_ENOUGH_SPIKES = 100
_ENOUGH_NOISE = 30_000.0  # ms
_SHOWN, _ROWS = 3000.0, 10  # the ms of the stored trace, and the trains a side of its raster


def _windowed(sweep: Sweep, interval: float, V: Array, spikes: Array) -> Trajectory:
    """Return the part of a run that is scored, on a time of its own."""
    grid = np.arange(0, sweep.duration, RECORD_INTERVAL)
    states = np.interp(grid + sweep.window[0], interval * np.arange(len(V)), V)[:, None]
    return Trajectory(grid, states, sweep.within(spikes), states[-1], sweep.duration)


def _recorded(neuron: RecordedNeuron, sweep: Sweep) -> Trajectory:
    V = sweep.V - 1e-3 * neuron.electrode * sweep.I
    return _windowed(sweep, sweep.interval, V, sweep.spikes)


def _run(neuron: RecordedNeuron, current: Array, state: Array) -> Trajectory:
    options = {"initial": state, "record_interval": RECORD_INTERVAL, "voltage_only": True}
    samples = stimuli.sampled(current, RECORD_INTERVAL)
    return integrate(neuron, samples, samples.end, **options, tolerance=1e-4)  # type: ignore[arg-type]


def _free(neuron: RecordedNeuron, sweep: Sweep) -> Trajectory:
    run = _run(neuron, stimulus_of(neuron, sweep, RECORD_INTERVAL).values, start_of(neuron, sweep))
    return _windowed(sweep, RECORD_INTERVAL, run.states[:, 0], run.spike_time)


def _forced(neuron: RecordedNeuron, sweep: Sweep) -> Array:
    """Return pairs of the recorded voltage and the neuron's, when that spikes with the cell."""
    s, silent = neuron.structure, replace(neuron, threshold_offset=1e3)
    current, state = stimulus_of(neuron, sweep, RECORD_INTERVAL).values, start_of(neuron, sweep)
    V, first = np.full(len(current), s.V_r), 0
    for last in np.minimum(
        np.rint(np.append(sweep.spikes, np.inf) / RECORD_INTERVAL), len(V)
    ).astype(int):
        if last > first:
            run = _run(silent, current[first:last], state)
            V[first:last], state = np.resize(run.states[:, 0], last - first), run.final_state
        state = np.append(s.V_r, state[1:] * s.reset_retention + s.reset_offset)
        first = last + round(s.spike_duration / RECORD_INTERVAL)
    own = _windowed(sweep, RECORD_INTERVAL, V, sweep.spikes)
    between = away_from(sweep.spikes - sweep.window[0], own.time, 2.0, s.spike_duration + 1.0)
    return np.hstack([_recorded(neuron, sweep).states, own.states])[between]


def _repeated_noise(
    neuron: RecordedNeuron, group: Sequence[Sweep]
) -> tuple[dict[str, float], list[Array]]:
    """Return the scores under one noise, and the spikes of noisy runs under it."""
    duration, recorded = group[0].duration, [_recorded(neuron, sweep) for sweep in group]
    spikes = [run.spike_time for run in recorded]
    again = [coincidence_factor(a, b, duration) for a, b in permutations(spikes, 2)] or [math.nan]
    runs = [_free(neuron, sweep) for sweep in group]
    pairs = list(zip(recorded, runs, strict=True))
    count = int(np.clip(_LONGEST_TAKES / group[0].window[1], 30, _TAKES)) if group[1:] else _ROWS
    takes = trains(neuron.with_noise(), group[0], count, 2 * STEP)
    scores = {
        "gamma": _mean([gamma_of_run(truth, run, duration) for truth, run in pairs]),
        "gamma_twin": _mean(again),
        "voltage_error": _mean([voltage_error(truth, run) for truth, run in pairs]),
    }
    scores["md_star"] = similarity(spikes, takes)
    for side, own in (("biophysical", recorded), ("reduced", runs)):
        scores[f"noise_rate_{side}"] = _mean([1000 * len(run.spike_time) / duration for run in own])
    return scores, takes


def _mean(values: Sequence[float] | Array, weights: Sequence[float] | None = None) -> float:
    """Return the mean of those that are numbers, or NaN."""
    known, sizes = (
        np.isfinite(values),
        np.ones(len(values)) if weights is None else np.array(weights),
    )
    total = sizes[known].sum()
    return float(np.array(values)[known] @ sizes[known] / total) if total else math.nan


def _step_counts(neuron: RecordedNeuron, steps: Sequence[Sweep]) -> Entries:
    """Return the spikes of each step: the cell's, the neuron's, and their mean with its noise."""
    true = np.array([len(x.within(x.spikes)) for x in steps])
    own = np.array([len(_free(neuron, x).spike_time) for x in steps])
    takes = (trains(neuron.with_noise(), x, _STEP_TAKES, 2 * STEP) for x in steps)
    noisy = np.array([sum(map(len, one)) / _STEP_TAKES for one in takes])
    entries: Entries = {
        "step_current": (("step",), [np.quantile(x.blocks(), 0.9) for x in steps], "pA")
    }
    for side, counts in (("biophysical", true), ("reduced", own), ("noisy", noisy)):
        entries[f"step_spikes_{side}"] = ("step",), counts, units.NONE
    for name, counts in (("fi_error", own), ("fi_error_noisy", noisy)):
        error = 100 * np.abs(counts - true).sum() / true.sum() if true.any() else math.nan
        entries[name] = (), error, "%"
    return entries


def _example(neuron: RecordedNeuron, group: Sequence[Sweep], takes: list[Array]) -> Entries:
    """Return the start of the first sweep, with a raster of its repeats and of noisy runs."""
    cell, own = _recorded(neuron, group[0]), _free(neuron, group[0])
    # It starts a little before the first spike.
    shown = (cell.time - max(cell.spike_time[:1].sum() - _SHOWN / 6, 0)) // _SHOWN == 0
    entries: Entries = {"time": (("time",), cell.time[shown], units.TIME)}
    sides = (
        ("biophysical", cell, [x.within(x.spikes) for x in group]),
        ("reduced", own, [own.spike_time, *takes]),
    )
    for side, run, rows in sides:
        entries[f"V_{side}"] = (("time",), run.states[shown, 0], units.VOLTAGE)
        along, rows = (f"raster_{side}",), rows[: _ROWS + (side == "reduced")]
        entries[f"raster_time_{side}"] = along, np.concatenate(rows), units.TIME
        entries[f"raster_row_{side}"] = (
            along,
            np.repeat(range(len(rows)), list(map(len, rows))),
            units.NONE,
        )
    return entries


def _entries(neuron: RecordedNeuron, test: Sequence[Sweep]) -> Entries:
    """Score a neuron without its noise, and for Md* with it; docs/recordings.md has each entry."""
    noises = repeats([sweep for sweep in test if sweep.fluctuates])
    steps = sorted((sweep for sweep in test if not sweep.fluctuates), key=lambda x: x.I.mean())
    results = [_repeated_noise(neuron, group) for group in noises]
    sizes = [sum(sweep.duration for sweep in group) for group in noises]
    known = {"md_star": units.NONE, "gamma": units.NONE, "gamma_twin": units.NONE}
    known |= {
        "voltage_error": units.VOLTAGE,
        "noise_rate_biophysical": units.RATE,
        "noise_rate_reduced": units.RATE,
    }
    entries: Entries = {
        name: ((), _mean([scores[name] for scores, _ in results], sizes), unit)
        for name, unit in known.items()
    }
    cell, own = np.vstack([_forced(neuron, sweep) for sweep in test]).T
    entries |= _step_counts(neuron, steps)
    entries |= {
        "r_squared": ((), 1 - np.mean((cell - own) ** 2) / cell.var(), units.NONE),
        "repeats": ((), max(map(len, noises), default=0), units.NONE),
        "electrode": ((), neuron.electrode, "MΩ"),
    }
    if noises:
        k = max(range(len(noises)), key=lambda k: len(noises[k]))
        entries |= _example(neuron, noises[k], results[k][1])
    else:
        entries |= _example(neuron, steps[-1:], trains(neuron.with_noise(), steps[-1], _ROWS))
    return entries


class RecordedTestSet(TestSet):
    """Held-out sweeps. The `training` sweeps tell what the data could not support."""

    def __init__(self, test: Sequence[Sweep], training: Sequence[Sweep]) -> None:
        if not any(len(sweep.within(sweep.spikes)) for sweep in test):
            raise InputError(
                "the sweeps to score on have no spikes; give a test in which the cell fires"
            )
        self._test = test
        self._training = training
        self._trained_noise = sum(sweep.duration for sweep in training if sweep.fluctuates)

    def score(self, neuron: Neuron, form: FastForm | None) -> Scores:
        entries = _entries(cast(RecordedNeuron, neuron), self._test)
        card = labelled(entries)
        return Scores(entries, {}, gaps=self._gaps(card), remarks=self._remarks(card))

    def _gaps(self, card: xr.Dataset) -> tuple[str, ...]:
        if not self._trained_noise:
            return ("Steps alone cannot support spike times; record noise for those.",)
        if math.isnan(card["gamma"]):
            return ("No noise was held out, so spike times are unscored.",)
        return ()

    def _remarks(self, card: xr.Dataset) -> tuple[str, ...]:
        remarks = []
        if card["repeats"] == 1:
            remarks.append(
                "No noise of the test is repeated, so it has no Md* and no repeatability."
            )
        step_error = float(card["fi_error"])
        if math.isnan(step_error):
            remarks.append("No step that fires was held out, so there is no f-I error.")
        elif step_error > RECORDED_COUNT_ERROR.good and card["fi_error_noisy"] < 0.6 * step_error:
            remarks.append("Under steady currents it does better with its noise.")
        if all(sweep.fluctuates for sweep in self._training):
            remarks.append(
                "A fit to noise alone may miscount the spikes of steps; fit to some too."
            )
        spikes = sum(len(sweep.within(sweep.spikes)) for sweep in self._training)
        if spikes < _ENOUGH_SPIKES or 0 < self._trained_noise < _ENOUGH_NOISE:
            seconds = self._trained_noise / 1000
            remarks.append(f"It saw {spikes} spikes and {seconds:.0f} s of noise; more would help.")
        return tuple(remarks)


def recorded_scorecard(
    neuron: RecordedNeuron, test: Sequence[Sweep], training: Sequence[Sweep]
) -> xr.Dataset:
    """Return the scorecard of a neuron that was fitted to the `training` sweeps."""
    method = "recorded" if neuron.coupling else "GIF"
    return scorecard(neuron, RecordedTestSet(test, training), method)
