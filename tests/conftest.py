import os
import sys

import pytest
from hypothesis import HealthCheck, settings

from support import SHARED

collect_ignore = ["simulators"]  # scripts for the simulators' own environment

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=120,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def shared_folder(tmp_path_factory):
    if "PYTEST_XDIST_WORKER" in os.environ:
        os.environ[SHARED] = str(tmp_path_factory.getbasetemp().parent)


@pytest.fixture(autouse=True)
def neuron_defaults():
    """NEURON's globals would outlive a test, and change the cell and the step of a later one."""
    yield
    if (h := getattr(sys.modules.get("neuron"), "h", None)) is not None:
        h.celsius, h.dt, h.usetable_hh = 6.3, 0.025, 1
