"""`fit`: from current-clamp recordings to a scored neuron, with nothing to tune."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any, Literal

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from bio2if.errors import InputError, require_finite, require_integer, unknown_name
from bio2if.files.paths import number_duplicates
from bio2if.files.recordings.reading import Source, read_recordings
from bio2if.methods.recordings.search import fit_and_choose
from bio2if.methods.recordings.sweeps import RecordedSweep, hold_out, spike_level, sweeps_of
from bio2if.methods.recordings.test_set import recorded_scorecard
from bio2if.reduction.recorded_neuron import RecordedNeuron
from bio2if.runtime.progress import Reporter, long_work
from bio2if.runtime.threads import available_threads, stoppable_pool

METHODS = ("ridges", "gif")
_DEFAULT_THREADS = 4  # at most


def fit(
    training: Source | Sequence[Source],
    test: Source | Sequence[Source] | None = None,
    *,
    method: Literal["ridges", "gif"] = "ridges",
    threshold: float | None = None,
    name: str | None = None,
    threads: int | None = None,
    progress: Reporter | bool = False,
    **options: Any,
) -> RecordedNeuron:
    """Fit a neuron to current-clamp recordings, and score it on data that the fit never saw.

    Parameters
    ----------
    training, test
        Each a file, a Dataset from `bio2if.read_recording`, or a list of them. Without a test, a
        quarter of the data is held out.
    method
        "ridges" for a membrane with nonlinear terms, or "gif" for a generalised integrate-and-fire
        model, whose membrane is linear, as a baseline.
    threshold
        The mV at which a recorded spike is timed; by default 0, or lower if spikes are small.
    name
        What exports call the neuron; by default the first file's name.
    threads
        By default up to four. The result does not depend on it.
    progress
        True shows a progress bar; a function receives the stage and the fraction done.
    options
        Those of `bio2if.read_recording`, such as ``junction_potential`` in mV, for all recordings.

    Returns
    -------
    RecordedNeuron
        With its `scorecard`, whose attribute `assumed` says how the recordings were read. It takes
        currents in µA/cm², of which 1 pA is ``100 / neuron.area``.

    Raises
    ------
    InputError
        If a recording cannot be read, or has too few spikes.
    ReductionError
        If every fit runs away under a stronger current.

    Examples
    --------
    >>> import bio2if, xarray as xr
    >>> from bio2if.simulation.stimuli import ornstein_uhlenbeck
    >>> noise = ornstein_uhlenbeck(9, 5, duration=2000, seed=1)
    >>> run = bio2if.simulate(bio2if.load("connor_stevens"), noise, record_interval=0.1)
    >>> pA = 20 * run["I_app"].assign_attrs(units="pA")  # on 2,000 µm²
    >>> neuron = fit(xr.Dataset({"V": run["V"], "I": pA.assign_attrs(units="pA")}))
    >>> bool(neuron.scorecard["gamma"] > 0.5)
    True
    """
    training_recordings = read_recordings(training, **options)
    test_recordings = [] if test is None else read_recordings(test, **options)
    to_fit, to_score, assumed = divide_sweeps(training_recordings, test_recordings, threshold)
    if name is None:
        first_source = training_recordings[0].attrs["source"].splitlines()[0].split(", ")[0]
        name = Path(first_source).stem
    name = str(name).replace("the Dataset", "recorded")
    neuron = fit_sweeps(to_fit, method, name, threads, progress)
    card = recorded_scorecard(neuron, to_score, to_fit)
    return replace(neuron, scorecard=card.assign_attrs(assumed="\n".join(assumed)))


def divide_sweeps(
    training: Sequence[xr.Dataset], test: Sequence[xr.Dataset], threshold: float | None = None
) -> tuple[list[RecordedSweep], list[RecordedSweep], list[str]]:
    """Return the sweeps to fit and to score, and a line for each thing that was assumed."""
    level = spike_level(training) if threshold is None else require_finite("threshold", threshold)
    to_fit = sweeps_of(training, level)
    to_score = sweeps_of(test, level)

    assumed = _assumed_in_reading([*training, *test])
    assumed.append(f"Spikes are timed at {level:g} mV.")
    silent_count = sum(not len(sweep.spikes) for sweep in to_fit)
    if silent_count:
        assumed.append(
            f"{silent_count} of {len(to_fit)} sweeps have no spike, and tell of the voltage alone."
        )
    if not test:
        to_fit, to_score = hold_out(to_fit)
        assumed.append(
            "With no test given, the last quarter of each noise and every fourth step are held out."
        )
    elif any(np.array_equal(fitted.V, scored.V) for fitted, scored in product(to_fit, to_score)):
        raise InputError("a sweep of the test is among the training data; give others, or no test")
    return to_fit, to_score, assumed


def _assumed_in_reading(recordings: Sequence[xr.Dataset]) -> list[str]:
    """Return each recording's source, and below it what was assumed in reading it."""
    lines = []
    sources = number_duplicates(recording.attrs["source"] for recording in recordings)
    for source, recording in zip(sources, recordings, strict=True):
        lines.append(f"{source}:")
        lines += [f"  {line}" for line in recording.attrs["assumed"].splitlines()]
    return lines


def fit_sweeps(
    sweeps: Sequence[RecordedSweep],
    method: str,
    name: str,
    threads: int | None,
    progress: Reporter | bool,
) -> RecordedNeuron:
    """Return the neuron of `fit` before it is scored."""
    if method not in METHODS:
        raise InputError(unknown_name("method", method, METHODS))
    if threads is None:
        threads = min(available_threads(), _DEFAULT_THREADS)
    threads = require_integer("threads", threads, 1)
    with (
        long_work("Fitting", progress) as report,
        threadpool_limits(1),  # the pool has all the threads that were allowed
        stoppable_pool(threads) as pool,
    ):
        return fit_and_choose(sweeps, only_gif=method == "gif", name=name, pool=pool, report=report)
