"""A spike threshold for a cell whose file states none, and whose spikes 0 mV does not count."""

import warnings

import numpy as np

from bio2if.analysis.equilibria import equilibria, has_drifting_pools
from bio2if.cells.cell import Cell
from bio2if.cells.equations import evaluate, initial_state
from bio2if.errors import Assumption
from bio2if.simulation.integrate import integrate
from bio2if.simulation.swings import Swings
from bio2if.units import Array

_STEP = 300.0  # ms
_SLOPES = np.geomspace(0.05, 400.0, 23)  # mV/ms at which the steps start to charge the membrane
_NEVER = 1e4  # mV; a threshold that leaves every oscillation uncounted
_CLEAR = 2.0  # mV by which a threshold must miss the peaks and the troughs
_HIGH_REST = -25.0  # mV; a cell that rests above it has its voltages counted from rest
_LESSER = 30.0  # mV; oscillations this far below the tallest are no spikes, but slow waves


def _rest(cell: Cell) -> tuple[float, Array] | None:
    """Return the lowest equilibrium, stable or not, which may lie beyond the usual scan.

    A cell that has no equilibrium of its own gives its initial state.
    """
    if has_drifting_pools(cell):
        return cell.initial_voltage, initial_state(cell)
    for start in (cell.initial_voltage, 0.0):
        trial = cell.model_copy(update={"initial_voltage": start, "spike_threshold": start + 50})
        for point in equilibria(trial, 0.0):
            return point.V, point.state
    return None


def _spikes(cell: Cell, start: Array) -> Swings | None:
    """Return the oscillations under the weakest step that gives spikes."""
    found = []
    for current in cell.capacitance * _SLOPES:
        run = integrate(cell, current, _STEP, initial=start, threshold=_NEVER, tolerance=1e-3)
        if run.diverged:
            break
        if run.uncounted.number:
            found.append(run.uncounted)
            if found[-1].number > 2 and found[-1].peak > _CLEAR:
                break
    repeating = [one for one in found if one.number > 2] or found
    tallest = max((one.peak for one in repeating), default=0.0)
    return next((one for one in repeating if one.peak > tallest - _LESSER), None)


def with_threshold(cell: Cell, source: object) -> Cell:
    """Return the cell, with a threshold and a start that suit it where its defaults do not."""
    stated = cell.model_fields_set
    if {"spike_threshold", "initial_voltage"} <= stated or (rest := _rest(cell)) is None:
        return cell
    (V, state), changes, reasons = rest, {}, []
    reversals = [c.reversal for c in cell.channels.values() if c.reversal]
    high = "initial_voltage" not in stated and V > _HIGH_REST
    if high and evaluate(cell, reversals, state).min(initial=np.inf) > -45:
        changes["initial_voltage"] = round(V, 2) + 0.0
        reasons.append(f"runs start at its rest of {changes['initial_voltage']:g} mV, not at -65")
    if "spike_threshold" not in stated:
        shifted = changes.get("initial_voltage", cell.initial_voltage) > _HIGH_REST < V
        spikes = _spikes(cell, state)
        if spikes and (shifted or not spikes.trough + _CLEAR < 0 < spikes.peak - _CLEAR):
            low = max(spikes.trough, V) if V < spikes.peak - 20 else spikes.trough
            changes["spike_threshold"] = float(round((low + spikes.peak) / 2))
            reasons.append(
                f"its spikes run from {spikes.trough:.0f} to {spikes.peak:.0f} mV, so they are "
                f"counted at {changes['spike_threshold']:g} mV, not at 0"
            )
    if changes:
        keys = " and ".join(changes)
        message = f"{source}: {'; '.join(reasons)}. To choose, state {keys} in the file"
        warnings.warn(message, Assumption, stacklevel=4)
    return cell.model_copy(update=changes) if changes else cell
