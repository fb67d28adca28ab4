"""Which swings of V count as spikes. Spike counts are those of SciPy's LSODA."""

import numpy as np
import pytest

import bio2if
from bio2if import Assumption, simulate
from bio2if.simulation import stimuli
from bio2if.targets.cell import survey_cell
from bio2if.targets.spike_threshold import threshold_for_strong_currents
from support import (
    HH_CELL,
    ROOT,
    connor_stevens,
    drion,
    spikes,
    written,
)

pytestmark = pytest.mark.filterwarnings("error::bio2if.Assumption", "error::bio2if.OutsideFit")
HH = HH_CELL.read_text(encoding="utf-8")
FROM_REST = ('"V + 65"', "V", "50", "115", "-77", "-12", "-54.387", "10.613")


def test_a_threshold_is_found_for_low_spikes():
    with pytest.warns(Assumption, match="to -11 mV, so they are counted at"):
        cell = bio2if.load(ROOT / "tests/cells/inapk_homoclinic.yaml")
    assert len(spikes(cell, 5, 100)) == 52


def test_a_cell_that_rests_at_zero(tmp_path):
    with pytest.warns(Assumption, match="start at its rest of 0 mV"):
        cell = written(tmp_path, HH, *FROM_REST)
    assert [len(spikes(cell, current, 500)) for current in (0, 10)] == [0, 35]


def test_spikes_that_shrink_are_counted_unless_a_threshold_is_stated(tmp_path):
    cell = bio2if.load(HH_CELL)
    with pytest.warns(Assumption, match="as low as -4 mV"):
        assert len(spikes(cell, 70, 500)) == 66
    with pytest.warns(Assumption, match="as low as -4 mV"):
        runs = bio2if.simulate_population(cell, [10, 70], 501)
    assert runs["spike_count"].values.tolist() == [35, 66]
    with pytest.warns(Assumption, match="64 large oscillations"):
        assert len(spikes(cell, 70, 500, threshold=0)) == 2
    with pytest.warns(Assumption, match="64 large oscillations"):
        bio2if.simulate_population(written(tmp_path, HH + "spike_threshold: 0"), [70], 500)


def test_what_the_input_alone_does_to_the_voltage_is_no_oscillation():
    square = np.tile(np.repeat([-200.0, 0.0], 200), 10)
    assert np.ptp(simulate(connor_stevens(), square, sample_interval=0.1)["V"].values) > 50
    for cell, mean, sd in ((connor_stevens(), 0, 15), (drion(), -1.6, 1)):
        assert len(spikes(cell, stimuli.ornstein_uhlenbeck(mean, sd, 5000, seed=1))) > 10


def test_reduce_counts_spikes_that_shrink_within_its_range():
    cell = bio2if.load(HH_CELL)
    assert threshold_for_strong_currents(survey_cell(cell)) is None
    with pytest.warns(Assumption, match="miss the default threshold"):
        assert -40 < threshold_for_strong_currents(survey_cell(cell, (10, 50))) < -10
