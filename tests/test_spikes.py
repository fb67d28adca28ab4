"""Spikes in sampled traces, against the crossings of a sine, which are known exactly."""

import numpy as np
import pytest
from hypothesis import given, strategies as st

from bio2if import spikes

INTERVAL = 0.025
TIME = np.arange(0, 100, INTERVAL)


@given(st.floats(7, 30), st.floats(-0.9, 0.9), st.floats(0.01, 0.99))
def test_a_sine_is_above_a_level_when_its_arcsine_says(period, level, phase):
    V = np.sin(2 * np.pi * (TIME / period + phase))
    first_rise = period * (np.arcsin(level) / (2 * np.pi) - phase)
    rises = first_rise + period * np.arange(20)
    width = period * np.arccos(level) / np.pi
    starts, ends = spikes.times_above(V, INTERVAL, level)
    whole = rises[(rises > 0) & (rises + width < TIME[-1])]
    assert starts == pytest.approx(whole, abs=1e-3)
    assert ends == pytest.approx(whole + width, abs=1e-3)
    inside = rises[(rises > 0) & (rises < TIME[-1])]
    assert spikes.spike_times(V, INTERVAL, level) == pytest.approx(inside, abs=1e-3)


def test_a_drift_through_the_level_is_no_spike():
    V = np.interp(TIME, [0, 20, 20.5, 22, 100], [-60, -60, 30, -60, 30])
    assert len(spikes.spike_times(V, INTERVAL, 0.0)) == 2
    assert spikes.spike_times(V, INTERVAL, 0.0, least_rise=5.0) == pytest.approx([20 + 1 / 3])


def test_a_rise_that_falls_back_is_not_the_spikes():
    V = np.interp(TIME, [0, 10, 20, 30, 31, 33], [-60, -40, -60, -40, 30, -60])
    (sample,) = spikes.last_rise_before(V, INTERVAL, -45.0, np.array([30.5]))
    assert INTERVAL * sample == pytest.approx(27.5, abs=1.01 * INTERVAL)


def test_peaks_are_found_at_any_height():
    V = np.interp(TIME, [0, 20, 21, 23, 60, 61, 63], [-60, -60, 30, -60, -60, -35, -60])
    assert INTERVAL * spikes.peaks(V, INTERVAL, 20.0, 2.0) == pytest.approx([21, 61])
