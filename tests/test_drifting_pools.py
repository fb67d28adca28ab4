"""A cell whose currents all feed its pools, so that every voltage is an equilibrium."""

import numpy as np
import pytest

import bio2if
from bio2if import ReductionError
from bio2if.analysis.equilibria import equilibria, has_drifting_pools
from bio2if.cli.terminal import show_cell
from support import AWKWARD_CELL, ROOT, drion, written

pytestmark = pytest.mark.filterwarnings("error::bio2if.Assumption")
CELL = ROOT / "tests/cells/closed_ions.yaml"
KI_POOL = "  Ki: {derivative: -1e-5 * (I_K + I_KL - 2 * I_pump), initial: 135, units: mM}"


def test_its_spikes_are_those_from_its_own_start(capsys):
    cell = bio2if.load(CELL)
    run = bio2if.simulate(cell, 0.0, 3000, record_interval=0.02)
    V, count = run["V"].values, len(run["spike_time"])
    assert cell.spike_threshold == 0
    assert count == np.sum((V[:-1] < 0) & (V[1:] >= 0)) > 100
    show_cell(cell)
    said = capsys.readouterr().out
    assert f"{count} spikes in its first 3 s" in said
    assert f"V runs from {V.min():.1f} to {V.max():.1f} mV" in said
    assert "Rheobase" not in said


def test_it_is_not_reduced_until_a_pool_is_a_parameter(tmp_path):
    with pytest.raises(ReductionError, match=r"no single steady state.*a parameter"):
        bio2if.reduce(bio2if.load(CELL))
    mended = written(tmp_path, CELL.read_text("utf-8"), KI_POOL, "parameters: {Ki: 135}")
    assert len(equilibria(mended, 0.0)) == 1


def test_pools_that_settle_are_told_apart():
    cells = drion(), bio2if.load(AWKWARD_CELL), bio2if.load(ROOT / "tests/cells/slow_burster.yaml")
    assert not any(map(has_drifting_pools, cells))
