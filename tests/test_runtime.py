"""Long work: its progress, Ctrl-C, and the number of its threads."""

import os
import signal
import threading
import time

import pytest

import bio2if
from bio2if import simulate
from bio2if.runtime.threads import available_threads
from support import (
    connor_stevens,
    drion,
    reduced_example,
)

pytestmark = pytest.mark.filterwarnings("error::bio2if.Assumption", "error::bio2if.OutsideFit")


@pytest.mark.parametrize(
    "work",
    [
        lambda report: simulate(drion(), 0, 1e8, record_interval=None, progress=report),
        lambda report: bio2if.simulate_population(drion(), [0, 0], 1e8, progress=report),
        lambda report: bio2if.simulate_population(reduced_example(), [0], 1e8, progress=report),
        lambda report: bio2if.reduce(connor_stevens(), progress=report),
    ],
)
def test_long_work_reports_and_ends_on_ctrl_c(work):
    reduced_example()
    seen = []

    def report(_stage, done):
        seen.append(done)
        if done > 0:
            signal.raise_signal(signal.SIGINT)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    try:
        with pytest.raises(KeyboardInterrupt):
            work(report)
    finally:
        signal.signal(signal.SIGINT, before)
    assert 0 < seen[-1] < 0.9
    while any(one.name.startswith("ThreadPool") and _is_busy() for one in threading.enumerate()):
        pass  # a thread that did not stop would keep this test running for hours


def _is_busy():
    before = time.process_time()
    time.sleep(0.1)
    return time.process_time() - before > 0.05


@pytest.mark.parametrize("name", ["OMP_NUM_THREADS", "NUMBA_NUM_THREADS", "SLURM_CPUS_PER_TASK"])
def test_limits_on_threads(monkeypatch, name):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(os, "environ", {name: "3,2"})
    assert available_threads() == 3
    monkeypatch.setattr(os, "environ", {name: "many"})
    assert available_threads() == 64
