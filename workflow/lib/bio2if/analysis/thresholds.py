"""A spike threshold and an initial voltage for a cell whose file states none.

The defaults, 0 and -65 mV, do not suit a cell with low spikes, nor one whose voltages are counted
from rest, as Hodgkin and Huxley's were.
"""

import warnings

import numpy as np

from bio2if.analysis.equilibria import equilibria, has_drifting_pools
from bio2if.analysis.firing import UNREACHABLE_THRESHOLD
from bio2if.cells.cell import Cell
from bio2if.cells.equations import evaluate, initial_state
from bio2if.errors import Assumption
from bio2if.simulation.integrate import integrate
from bio2if.simulation.swings import Swings
from bio2if.units import Array

# A cell's voltages count from rest if both of these hold.
_HIGH_REST = -25.0  # mV; it rests above this
_HIGH_REVERSAL = -45.0  # mV; and all of its reversal potentials lie above this

_STEP_DURATION = 300.0  # ms
_STEP_SIZES = np.geomspace(0.05, 400.0, 23)  # mV/ms at which each starts to charge the membrane
_REPETITIVE = 3  # oscillations in a step, at least
_CLEARANCE = 2.0  # mV by which a threshold must miss the peaks and the troughs
_SLOW_WAVE = 30.0  # mV; oscillations that peak this far below the tallest are no spikes
_SPIKE_ABOVE_REST = 20.0  # mV; if spikes peak so far above rest, the threshold lies above rest too


def with_suitable_threshold(cell: Cell, source: object) -> Cell:
    """Return the cell, with a threshold and a start that suit it where its defaults do not.

    Any change is told in a warning, which names the `source` that the cell was read from.
    """
    stated = cell.model_fields_set
    if {"spike_threshold", "initial_voltage"} <= stated:
        return cell
    rest = _lowest_equilibrium(cell)
    if rest is None:
        return cell
    rest_V, rest_state = rest

    changes = {}
    reasons = []
    initial_V = cell.initial_voltage
    if "initial_voltage" not in stated and _counts_from_rest(cell, rest_V, rest_state):
        initial_V = round(rest_V, 2) + 0.0  # which turns -0 into 0
        changes["initial_voltage"] = initial_V
        reasons.append(f"runs start at its rest of {initial_V:g} mV, not at -65")

    spikes = None if "spike_threshold" in stated else _first_spikes(cell, rest_state)
    if spikes is not None:
        rests_near_zero = initial_V > _HIGH_REST and rest_V > _HIGH_REST
        spikes_cross_zero = spikes.trough + _CLEARANCE < 0 < spikes.peak - _CLEARANCE
        if rests_near_zero or not spikes_cross_zero:
            threshold = _half_height(spikes, rest_V)
            changes["spike_threshold"] = threshold
            reasons.append(
                f"its spikes run from {spikes.trough:.0f} to {spikes.peak:.0f} mV, so they are "
                f"counted at {threshold:g} mV, not at 0"
            )

    if not changes:
        return cell
    keys = " and ".join(changes)
    message = f"{source}: {'; '.join(reasons)}. To choose, state {keys} in the file"
    warnings.warn(message, Assumption, stacklevel=4)
    return cell.model_copy(update=changes)


def _lowest_equilibrium(cell: Cell) -> tuple[float, Array] | None:
    """Return V and the state of the lowest equilibrium without input, be it stable or not.

    A cell whose pools have no steady state gives its initial state.
    """
    if has_drifting_pools(cell):
        return cell.initial_voltage, initial_state(cell)
    # The scan for equilibria follows these two settings, so the second try scans higher voltages.
    for initial_V in (cell.initial_voltage, 0.0):
        settings = {"initial_voltage": initial_V, "spike_threshold": initial_V + 50}
        points = equilibria(cell.model_copy(update=settings), 0.0)
        if points:
            return points[0].V, points[0].state
    return None


def _counts_from_rest(cell: Cell, rest_V: float, rest_state: Array) -> bool:
    """Tell whether the cell's voltages are counted from rest."""
    if not rest_V > _HIGH_REST:
        return False
    reversals = [channel.reversal for channel in cell.channels.values() if channel.reversal]
    return bool(evaluate(cell, reversals, rest_state).min(initial=np.inf) > _HIGH_REVERSAL)


def _first_spikes(cell: Cell, rest_state: Array) -> Swings | None:
    """Return the oscillations under the weakest current step that gives spikes."""
    responses = []
    for current in cell.capacitance * _STEP_SIZES:
        run = integrate(
            cell,
            current,
            _STEP_DURATION,
            initial=rest_state,
            threshold=UNREACHABLE_THRESHOLD,
            tolerance=1e-3,
        )
        if run.diverged:
            break
        swings = run.uncounted
        if swings.number:
            responses.append(swings)
        if swings.number >= _REPETITIVE and swings.peak > _CLEARANCE:
            break  # ordinary spikes, so stronger steps need not be tried
    repetitive = [swings for swings in responses if swings.number >= _REPETITIVE]
    candidates = repetitive or responses
    tallest = max((swings.peak for swings in candidates), default=0.0)
    return next((swings for swings in candidates if swings.peak > tallest - _SLOW_WAVE), None)


def _half_height(spikes: Swings, rest_V: float) -> float:
    """Return the whole mV half way up the spikes, from their trough or from a rest above it."""
    base = spikes.trough
    if rest_V < spikes.peak - _SPIKE_ABOVE_REST:
        base = max(base, rest_V)
    return float(round((base + spikes.peak) / 2))
