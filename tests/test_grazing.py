"""Spikes that dwindle toward the level at which they count, and the fits that must heed them."""

import numpy as np
import pytest

import bio2if
from bio2if.analysis.operating_range import OperatingRange
from bio2if.fast.calibration import fit_adjustment
from bio2if.fast.grazing import grazing_counts
from bio2if.methods.filters.recording import TRAINING_INTERVAL
from bio2if.methods.kinetic.runs import choose_spike_cut
from bio2if.simulation import stimuli
from support import HH_CELL, needs_neuroml, shared_cell, spikes

pytestmark = pytest.mark.filterwarnings("ignore:.*(uncounted|miss the default)")


def test_only_spikes_that_graze_are_counted():
    cell = bio2if.load(HH_CELL)
    currents = OperatingRange(10.0, 30.0, 2.0)
    assert grazing_counts(cell, currents, -35.0) == []
    high = cell.model_copy(update={"spike_threshold": 20.0})
    (count,) = grazing_counts(high, currents, 20.0)
    assert abs(count.error(spikes(high, count.noise))) < 0.05
    assert count.error(spikes(cell, count.noise)) > 1


def test_a_run_that_cannot_be_mended_leaves_the_others_to_be():
    def errors(x):
        shift = np.clip(x, -8, 8) @ [0.5, -0.13]
        return np.array([1.9 + 0.1 * x[0] - 0.2 * max(x[1], 0) ** 0.1, *[0.8 + shift] * 7])

    assert errors(fit_adjustment(errors, errors, 2))[1:] == pytest.approx(0, abs=0.02)


def test_the_cut_lies_above_the_small_spikes_of_any_one_run():
    def train(peaks):
        shape = np.exp(-((np.arange(-5, 5, TRAINING_INTERVAL) / 0.4) ** 2))
        return np.concatenate([-65 + (peak + 65) * shape for peak in peaks])

    cell, steady = bio2if.load(HH_CELL), train([30] * 400)
    assert choose_spike_cut(cell, [steady], None).V_max < -40
    assert -20 < choose_spike_cut(cell, [steady, train([30, 20, 10, 5, -20])], None).V_max <= -19
    plateau = np.append(train([30])[:208], np.full(4000, -25.0))
    assert -25 < choose_spike_cut(cell, [steady, plateau], None).V_max <= -24


@needs_neuroml
@pytest.mark.extended
def test_a_smaller_neuron_counts_a_grazing_cells_spikes_at_an_exports_step():
    cell = shared_cell("nml2_ghk")
    neuron = bio2if.reduce(cell, timescales=5)
    noise = stimuli.ornstein_uhlenbeck(0, 12, 1000 * 64, seed=5).values[: 64 * 10_000]
    currents = 25 + noise.reshape(64, -1)
    cell_spikes, neuron_spikes = (
        bio2if.simulate_population(model, currents, sample_interval=0.1)["spike_time"].size
        for model in (cell, neuron)
    )
    assert neuron_spikes == pytest.approx(cell_spikes, rel=0.01)
