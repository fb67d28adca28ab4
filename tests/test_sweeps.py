"""A sweep's points, its batches, and what is measured at a point."""

import json

import pytest

from bio2if import ReductionError
from bio2if.study.pipeline.config_values import EvenRange
from bio2if.study.sweeps.plan import MANIFEST_SUFFIX, grid_points, id_of, plan_batches
from bio2if.study.sweeps.point import Reductions, measure_point
from support import connor_stevens, published


def test_a_longer_range_shares_its_points():
    assert set(EvenRange(start=0, stop=0.7, num=8).values()) < set(
        EvenRange(start=-0.3, stop=1.2, num=16).values()
    )
    assert id_of({"a": 1, "b": -0.0}) == id_of({"b": 0, "a": 1.0}) != id_of({"a": 0, "b": 1})


def test_finished_batches_stay_and_do_not_regroup_the_rest(tmp_path):
    points = grid_points({"a": range(7)})
    plan = plan_batches(points, 3, tmp_path)
    name = list(plan)[1]
    (tmp_path / f"{name}{MANIFEST_SUFFIX}").write_text(json.dumps(plan[name]))
    assert plan_batches(points, 3, tmp_path) == plan
    extended = plan_batches(grid_points({"a": range(-1, 9)}), 3, tmp_path)
    assert extended[name] == plan[name]
    assert sorted(point["a"] for batch in extended.values() for point in batch) == list(
        range(-1, 9)
    )


def test_a_point_that_fails_keeps_what_could_be_measured():
    def fail(_):
        raise ReductionError("no luck")

    row = measure_point(connor_stevens(), fail, [12])
    assert row["status"].value == "the fit failed: no luck"
    assert row["rate_biophysical"].value == pytest.approx([58.75], rel=5e-3)
    silent = measure_point(
        connor_stevens().with_parameters({"g_Na": 0}), Reductions(*[published("gA47")] * 2).of, [12]
    )
    assert "biophysical model never spikes" in silent["status"].value
    assert "no transcritical point" in silent["status"].value
    assert silent["pattern_reduced"].value == ["silent"]
