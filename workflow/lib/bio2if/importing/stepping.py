"""The fixed step at which a model runs in NEURON."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

SAMPLE_PERIOD = 0.1  # ms for which an input is held, and between the voltages of a run
_LONGEST_STEP = 0.025  # ms, NEURON's default
SHORTEST_STEP = 1e-4  # ms; at this one, a reduction already takes days


def model_step() -> float:
    """Return the longest step that divides `SAMPLE_PERIOD` evenly.

    It is at most 0.025 ms, and at most the model's own. Under CVode the model has no step: `dt` is
    then only the last one that was taken.
    """
    from neuron import h

    step = _LONGEST_STEP
    if not h.CVode().active():
        if h.dt > 0:
            step = min(step, h.dt)
        if getattr(h, "steps_per_ms", 0) > 0:  # the standard run's setdt() shortens dt to it
            step = min(step, 1 / h.steps_per_ms)
    steps_in_a_sample = math.ceil(SAMPLE_PERIOD / step - 1e-9)  # a rounding error must not add one
    return SAMPLE_PERIOD / steps_in_a_sample


def fix_step(step: float) -> None:
    """Switch CVode off, and set the step so that the standard run's setdt() keeps it."""
    from neuron import h

    h.CVode().active(False)
    h.dt = step
    if hasattr(h, "steps_per_ms"):
        h.steps_per_ms = 1 / step


def run_serially() -> None:
    """Do without NEURON's worker threads and their lists of sections, which admit no new one.

    Their number stays, since multisplit forbids changing it.
    """
    from neuron import h

    context = h.ParallelContext()
    context.nthread(context.nthread(), False)
    context.partition()


@contextmanager
def initial_blocks_at(step: float) -> Iterator[None]:
    """Let `finitialize` run serially and see the step of the run, whatever `init()` sets before it.

    A mechanism's INITIAL block may compute its rates for a certain `dt`.
    """
    from neuron import h

    step_set_by_model = h.dt

    def impose_step() -> None:
        nonlocal step_set_by_model
        run_serially()
        step_set_by_model = h.dt
        h.dt = step

    def restore_step() -> None:
        if h.dt == step:
            h.dt = step_set_by_model

    # NEURON calls a handler of type 3 first in `finitialize`, and one of type 2 last.
    handlers = [h.FInitializeHandler(3, impose_step), h.FInitializeHandler(2, restore_step)]
    try:
        yield
    finally:
        handlers.clear()
