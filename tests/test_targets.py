"""Which methods `reduce` tries, and the settings of varied parameters that it draws."""

from types import SimpleNamespace

import numpy as np
import pytest

import bio2if
from bio2if import InputError, ReductionError
from bio2if.methods import choosing
from bio2if.targets.options import Options
from bio2if.targets.settings import FITTED, SCORED, Settings
from support import AWKWARD_CELL, connor_stevens


def tried(monkeypatch, cell, kinetic_merit=0.9, **options):
    def kinetic(_job):
        if kinetic_merit is None:
            raise ReductionError("no reset can stand in for its spikes")
        return [SimpleNamespace(kind="kinetics", merit=kinetic_merit)]

    monkeypatch.setattr(choosing, "kinetic_candidates", kinetic)
    monkeypatch.setattr(choosing, "filter_candidates", lambda _: [SimpleNamespace(kind="filters")])
    job = SimpleNamespace(target=SimpleNamespace(cell=cell), options=Options(**options))
    return [candidate.kind for candidate in choosing._refined_candidates(job)]


@pytest.mark.parametrize(
    ("options", "kinds"),
    [
        ({}, ["kinetics"]),
        ({"timescales": 2}, ["kinetics"]),
        ({"kinetics": "linear"}, ["filters"]),
        ({"precompensation": "full"}, ["filters"]),
        ({"kinetic_merit": 0.05}, ["kinetics", "filters"]),
        ({"kinetic_merit": None}, ["filters"]),
    ],
)
def test_filters_are_tried_only_if_asked_for_or_if_kinetics_fail(monkeypatch, options, kinds):
    assert tried(monkeypatch, connor_stevens(), **options) == kinds


def test_filters_take_a_size_that_the_cells_pools_exceed(monkeypatch):
    assert tried(monkeypatch, bio2if.load(AWKWARD_CELL), timescales=2) == ["filters"]


@pytest.mark.parametrize("name", ["operating_range", "voltage_range"])
@pytest.mark.parametrize("ends", [5, (1,), (1, 2, 3), (2, 1), (0, np.inf)])
def test_a_range_needs_two_rising_ends(name, ends):
    with pytest.raises(InputError, match=name.replace("_", ".")):
        bio2if.reduce(connor_stevens(), **{name: ends})


def settings(seed=0):
    ranges = {"g": (1.0, 3.0), "E": (-90.0, -70.0)}
    return Settings(ranges, lambda values: SimpleNamespace(parameters=values), seed)


@pytest.mark.parametrize(("count", "seed"), [(2, 0), (3, 1), (7, 2)])
def test_each_part_of_each_range_gets_one_setting(count, seed):
    drawn = settings(seed)
    fitted = np.array([drawn.scaled(target) for target in drawn.sample(count, FITTED)])
    parts = np.sort(np.floor((fitted + 1) / 2 * count), axis=0)
    assert parts.T.tolist() == [list(range(count))] * 2


def test_scored_settings_are_not_the_fitted_ones():
    drawn = settings()
    fitted, scored = ({x.parameters["g"] for x in drawn.sample(5, k)} for k in (FITTED, SCORED))
    assert len(fitted | scored) == 10
    assert sorted(map(drawn.values, drawn.corners())) == [[1, -90], [1, -70], [3, -90], [3, -70]]
