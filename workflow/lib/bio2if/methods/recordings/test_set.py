"""The test set of a recorded cell: the sweeps that the fit never saw."""

import math
from collections.abc import Sequence
from typing import cast

import xarray as xr

from bio2if.errors import InputError
from bio2if.files.outputs import labelled_dataset
from bio2if.methods.recordings.scores import score_sweeps
from bio2if.methods.recordings.sweeps import RecordedSweep
from bio2if.reduction.fast_form import FastForm
from bio2if.reduction.neuron import Neuron
from bio2if.reduction.recorded_neuron import RecordedNeuron
from bio2if.scoring.checks import RECORDED_COUNT_ERROR
from bio2if.scoring.scorecard import Scores, TestSet, scorecard

# With less training data than this, accuracy falls markedly.
_ENOUGH_SPIKES = 100
_ENOUGH_NOISE = 30_000.0  # ms


class RecordedTestSet(TestSet):
    """Held-out sweeps. The `training` sweeps tell what the data could not support."""

    def __init__(self, test: Sequence[RecordedSweep], training: Sequence[RecordedSweep]) -> None:
        if not any(len(sweep.window_spikes) for sweep in test):
            raise InputError(
                "the sweeps to score on have no spikes; give a test in which the cell fires"
            )
        self._test = test
        self._training = training
        self._trained_noise = sum(sweep.duration for sweep in training if sweep.fluctuates)

    def score(self, neuron: Neuron, form: FastForm | None) -> Scores:
        entries = score_sweeps(cast(RecordedNeuron, neuron), self._test)
        card = labelled_dataset(entries)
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
        spikes = sum(len(sweep.window_spikes) for sweep in self._training)
        if spikes < _ENOUGH_SPIKES or 0 < self._trained_noise < _ENOUGH_NOISE:
            seconds = self._trained_noise / 1000
            remarks.append(f"It saw {spikes} spikes and {seconds:.0f} s of noise; more would help.")
        return tuple(remarks)


def recorded_scorecard(
    neuron: RecordedNeuron, test: Sequence[RecordedSweep], training: Sequence[RecordedSweep]
) -> xr.Dataset:
    """Return the scorecard of a neuron that was fitted to the `training` sweeps."""
    method = "recorded" if neuron.coupling else "GIF"
    return scorecard(neuron, RecordedTestSet(test, training), method)
