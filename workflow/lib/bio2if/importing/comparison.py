"""Driving NEURON and a translated cell with the same currents, to see whether they agree."""

from collections.abc import Callable
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bio2if.cells.cell import Cell
from bio2if.importing.current_clamp import RECORD_INTERVAL, VARIABLE_STEP
from bio2if.simulation import stimuli
from bio2if.simulation.integrate import integrate
from bio2if.spikes import spike_times
from bio2if.units import Array

TRIAL_DURATION = 500.0  # ms
SPIKE_TOLERANCE = 1.0  # ms
VOLTAGE_TOLERANCE = 0.5  # mV
_VOLTAGE_QUANTILE = 0.9  # share of the samples that must be within that tolerance
_SHORTEST_SPAN = 50.0  # ms for which NEURON must agree with itself, for a trial to count
# NEURON's fixed steps in ms, in the order in which they are tried. Its error is in proportion.
_FIXED_STEPS = [RECORD_INTERVAL / count for count in (5, 10, 40, 160)]
_CLEARLY_AGREES = 0.5  # share of the tolerances within which no shorter step is tried
_NEURON_CONVERGED = 0.75  # share of them within which two of NEURON's own runs count as the same

_CHARGING_RATES = np.geomspace(0.02, 200.0, 25)  # mV/ms; times C, the currents that are tried
_ENOUGH_SPIKES = 5  # in a trial
_GRAZING = 3.0  # mV; where peaks come this near the threshold, their count tells nothing
_DEPOLARISED = 20.0  # mV above the threshold; a median V beyond this means too strong a current
_HYPERPOLARISED = -80.0  # mV, which the negative step is to reach


class CurrentStep(NamedTuple):
    """A step of `current` µA/cm² from time 0 that lasts `length` ms."""

    current: float
    length: float = TRIAL_DURATION


class Agreement(NamedTuple):
    """How a run of the translated cell compares with one of NEURON's.

    Attributes
    ----------
    cell_spikes, neuron_spikes
        The number of spikes in each.
    timing_error
        The largest difference of a spike's time, in ms.
    voltage_error
        The difference in mV that nine samples in ten stay within, once the spikes are aligned.
    span
        The time from the start that was compared, in ms.
    method
        How NEURON ran, in words.
    """

    cell_spikes: int
    neuron_spikes: int
    timing_error: float
    voltage_error: float
    span: float = TRIAL_DURATION
    method: str = ""

    def holds(self, share: float = 1.0) -> bool:
        """Tell whether the runs agree within a share of the tolerances."""
        return (
            self.cell_spikes == self.neuron_spikes
            and self.timing_error <= share * SPIKE_TOLERANCE
            and self.voltage_error <= share * VOLTAGE_TOLERANCE
            and self.span >= _SHORTEST_SPAN
        )

    def __str__(self) -> str:
        noun = "spike" if self.cell_spikes == 1 else "spikes"
        text = f"{self.cell_spikes} {noun}, and {self.neuron_spikes} in NEURON {self.method}"
        if self.cell_spikes and self.neuron_spikes:
            text += f", at most {self.timing_error:.2g} ms apart"
        text += f"; V within {self.voltage_error:.2g} mV."
        if self.span < TRIAL_DURATION:
            text += f" Compared for {self.span:.0f} ms; later spikes depend on NEURON's step."
        return text


def run_cell(cell: Cell, trial: CurrentStep, tolerance: float = 1e-7) -> Array:
    """Return a cell's V every `RECORD_INTERVAL`; it is NaN from where the run diverged."""
    periods = round(TRIAL_DURATION / trial.length)
    currents = [trial.current] + [0.0] * (periods - 1)
    run = integrate(
        cell,
        stimuli.sampled(currents, trial.length),
        TRIAL_DURATION,
        record_interval=RECORD_INTERVAL,
        voltage_only=True,
        tolerance=tolerance,
    )
    V = run.states[:, 0]
    missing = max(round(TRIAL_DURATION / RECORD_INTERVAL) + 1 - len(V), 0)
    return np.pad(V, (0, missing), constant_values=np.nan)


def _spikes(V: Array, threshold: float) -> Array:
    return spike_times(V, RECORD_INTERVAL, threshold)


def choose_trials(cell: Cell) -> list[CurrentStep]:
    """Choose a step that hyperpolarises and ends, and two that fire the cell if any does."""
    currents = [float(f"{current:.2g}") for current in cell.capacitance * _CHARGING_RATES]
    counts = _count_spikes_at_rising_currents(cell, currents)
    wanted_count = min(max(counts), _ENOUGH_SPIKES)
    firing = [k for k, count in enumerate(counts) if count >= wanted_count]
    # The very weakest that fires is left out: there the timing is too delicate to tell much.
    weak = firing[1] if len(firing) > 1 else firing[0]
    fastest = max(firing, key=lambda k: (counts[k], k))
    depolarising = [CurrentStep(currents[k]) for k in sorted({weak, fastest})]
    return [_hyperpolarising_step(cell, currents), *depolarising]


def _count_spikes_at_rising_currents(cell: Cell, currents: list[float]) -> list[int]:
    """Return the number of spikes at each current, until stronger ones would tell no more."""
    threshold = cell.spike_threshold
    counts: list[int] = []
    for current in currents:
        V = run_cell(cell, CurrentStep(current), tolerance=1e-3)
        if counts and not np.median(V) < threshold + _DEPOLARISED:
            break
        grazes = len(_spikes(V, threshold - _GRAZING)) != len(_spikes(V, threshold + _GRAZING))
        if grazes and max(counts, default=0) >= _ENOUGH_SPIKES:
            break
        counts.append(len(_spikes(V, threshold)))
        firing = [count for count in counts if count >= _ENOUGH_SPIKES]
        if len(firing) > 2 and counts[-1] > 2 * firing[1]:  # twice the rate of the weak trial
            break
    return counts


def _hyperpolarising_step(cell: Cell, currents: list[float]) -> CurrentStep:
    """Return the weakest negative step that takes V far below rest, for half of a trial."""
    for current in currents:
        trial = CurrentStep(-current, TRIAL_DURATION / 2)
        V = run_cell(cell, trial, tolerance=1e-4)
        V_at_end = V[round(trial.length / RECORD_INTERVAL)]
        if not V_at_end > cell.voltage_shift + _HYPERPOLARISED:
            break
    return trial


def compare_runs(
    V_cell: Array, V_neuron: Array, threshold: float, span: float = TRIAL_DURATION
) -> Agreement:
    """Compare two runs over their first `span` ms."""
    cell_spikes = _spikes(V_cell, threshold)
    cell_spikes = cell_spikes[cell_spikes <= span]
    neuron_spikes = _spikes(V_neuron, threshold)
    neuron_spikes = neuron_spikes[neuron_spikes <= span]
    paired = min(len(cell_spikes), len(neuron_spikes))
    delays = neuron_spikes[:paired] - cell_spikes[:paired]

    time = RECORD_INTERVAL * np.arange(len(V_cell))
    delay = np.interp(time, [0, *cell_spikes[:paired]], [0, *delays])
    V_aligned = np.interp(time + delay, time, V_neuron)
    errors = np.abs(V_aligned - V_cell)[time <= span]
    voltage_error = np.quantile(errors, _VOLTAGE_QUANTILE) if np.isfinite(errors).all() else np.inf

    # A spike near the end is not counted if its partner may lie just beyond it.
    latest_unpaired = span - SPIKE_TOLERANCE
    return Agreement(
        cell_spikes=paired + int(np.sum(cell_spikes[paired:] < latest_unpaired)),
        neuron_spikes=paired + int(np.sum(neuron_spikes[paired:] < latest_unpaired)),
        timing_error=float(np.abs(delays).max(initial=0.0)),
        voltage_error=float(voltage_error),
        span=span,
    )


def _extrapolate_to_zero_step(coarse: Array, fine: Array, ratio: float, threshold: float) -> Array:
    """Return the finer of two runs, with its spikes moved to where a step of 0 would put them.

    `ratio` is that of their steps, and the error of a spike's time is in proportion to the step.
    """
    coarse_spikes = _spikes(coarse, threshold)
    fine_spikes = _spikes(fine, threshold)
    paired = min(len(coarse_spikes), len(fine_spikes))
    shifts = (fine_spikes[:paired] - coarse_spikes[:paired]) / (ratio - 1)
    time = RECORD_INTERVAL * np.arange(len(fine))
    shift = np.interp(time, [0, *(fine_spikes[:paired] + shifts)], [0, *shifts])
    return np.interp(time - shift, time, fine)


def _reproducible_span(coarse: Array, fine: Array, threshold: float) -> float | None:
    """Return the time up to which two of NEURON's runs have the same spikes, or None for all."""
    coarse_times = np.append(_spikes(coarse, threshold), TRIAL_DURATION)
    fine_times = np.append(_spikes(fine, threshold), TRIAL_DURATION)
    pairs = list(zip(coarse_times, fine_times, strict=False))
    partings = [min(pair) for pair in pairs if abs(pair[0] - pair[1]) > 2 * SPIKE_TOLERANCE]
    if not partings:
        return None
    last_shared = max((pair[1] for pair in pairs if max(pair) < partings[0]), default=0.0)
    return float(last_shared) + SPIKE_TOLERANCE


def compare_with_neuron(
    cell: Cell, trial: CurrentStep, run_neuron: Callable[[float], Array]
) -> Agreement:
    """Compare a cell with NEURON at its variable step, else at ever shorter fixed ones.

    `run_neuron` takes the step. Where NEURON's two last runs part, as in chaos, only the time
    before that counts.
    """
    threshold = cell.spike_threshold
    V_cell = run_cell(cell, trial)
    V_neuron = run_neuron(VARIABLE_STEP)
    if len(V_neuron):
        agreement = compare_runs(V_cell, V_neuron, threshold)
        if agreement.holds(_CLEARLY_AGREES):
            return agreement._replace(method="with its variable step")

    run_at = cache(run_neuron)  # the longest step is run only if it is extrapolated from
    for longer_dt, dt in pairwise(_FIXED_STEPS):
        method = f"at a step of {dt:.2g} ms"
        fine = run_at(dt)
        agreement = compare_runs(V_cell, fine, threshold)._replace(method=method)
        if agreement.holds(_CLEARLY_AGREES) or np.isnan(V_cell).any():
            return agreement
        coarse = run_at(longer_dt)
        V_limit = _extrapolate_to_zero_step(coarse, fine, longer_dt / dt, threshold)
        in_the_limit = compare_runs(V_cell, V_limit, threshold)
        if in_the_limit.holds(_CLEARLY_AGREES):
            return in_the_limit._replace(method=f"{method}, extrapolated to 0")
        is_first_pair = longer_dt == _FIXED_STEPS[0]
        if not is_first_pair and compare_runs(coarse, fine, threshold).holds(_NEURON_CONVERGED):
            return agreement

    span = _reproducible_span(coarse, fine, threshold)
    if agreement.holds() or span is None:
        return agreement
    return compare_runs(V_cell, fine, threshold, span)._replace(method=method)
