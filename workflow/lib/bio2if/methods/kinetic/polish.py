"""Shifts of a kinetic neuron's reset in closed loop, so that it keeps time at constant currents.

A follower errs most on the flanks of a spike, and by much the same at every spike.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bio2if import tuning
from bio2if.cells.cell import Cell
from bio2if.errors import NoFastForm
from bio2if.fast.calibration import adjustment, rate_errors, time_error, typical
from bio2if.fast.grazing import TOLERANCE, Count
from bio2if.fast.visits import steady_runs
from bio2if.reduction.base import Neuron
from bio2if.reduction.fast_form import STEP
from bio2if.reduction.kinetic_neuron import KineticNeuron
from bio2if.simulation.integrate import integrate
from bio2if.targets.cell import CellTarget
from bio2if.units import Array

_TOLERANCE = 3e-5
_MEMORIES, _DURATION = 4, (200.0, 1200.0)  # a run lasts so many of the cell's, within these ms
# The usual size of a shift: of V in mV, of the hold in ms, of a state as a share of its range.
_V_UNIT, _HOLD_UNIT, _STATE_UNIT = 0.5, 0.03, 0.01
_FLEETING = 0.05  # ms; a scheme's state that is left this soon keeps no shift


class Reference(NamedTuple):
    """A cell's spikes after a step from its initial state, counted from the first."""

    cell: Cell
    current: float
    duration: float
    spikes: Array


def references(surveys: Sequence[CellTarget]) -> list[Reference]:
    """Run the cells at currents across their operating ranges, which they share out."""
    runs = []
    for k, level in enumerate(np.tile(tuning.TIMED_LEVELS, 1 if len(surveys) == 1 else 2)):
        found = surveys[k % len(surveys)]
        current = found.operating_range.start + float(level) * found.operating_range.span
        duration = float(np.clip(_MEMORIES * found.slowest_tau, *_DURATION))
        spikes = integrate(found.cell, current, duration, tolerance=_TOLERANCE).spike_time
        if len(spikes) > 2:
            runs.append(Reference(found.cell, current, duration, spikes[1:] - spikes[0]))
    return runs


def step_error(neuron: Neuron, found: CellTarget) -> float:
    """Return the error in % that an export's step, uncorrected, leaves in the steady rates."""
    try:
        form = neuron.bare_form({})
    except NoFastForm:
        return 0.0
    runs = steady_runs(neuron, found.operating_range, False)[::3]
    return typical(rate_errors(neuron.structure, form, runs, STEP))


def polished(
    neuron: KineticNeuron, runs: Sequence[Reference], counts: Sequence[Count] = ()
) -> KineticNeuron:
    """Return the neuron with the V_r, hold and offsets that best keep those times and counts."""
    s = neuron.structure
    spreads = np.ptp(neuron.reset.bounds[: s.timescales - 1], axis=1)
    jumps = _STATE_UNIT * spreads * np.minimum(3.0 / np.array(s.tau[1:]), 1.0)
    sizes = np.array([_V_UNIT, _HOLD_UNIT, *jumps])
    states = zip(neuron.kinetics.kept, s.tau[1:], strict=True)
    fleeting = [name in neuron.core.scheme_states and tau < _FLEETING for name, tau in states]
    shifts = np.diag(sizes)[~np.array([False, False, *fleeting])]

    def shifted(x: Array) -> KineticNeuron:
        start = np.array([s.V_r, s.spike_duration, *s.reset_offset])
        V_r, hold, *offsets = (float(f"{v:.7g}") for v in start + np.clip(x, -8, 8) @ shifts)
        return neuron.with_structure(
            V_r=min(V_r, s.V_max), spike_duration=max(hold, 0.0), reset_offset=tuple(offsets)
        )

    def errors(x: Array) -> Array:
        one, found = shifted(x), []
        for run in runs:
            options = {"tolerance": _TOLERANCE, "max_spikes": len(run.spikes) + 1}
            model = one.with_parameters(run.cell.parameters)
            options["code"] = model.system if neuron.varied else model.with_tables_of(neuron)  # type: ignore[assignment]
            spikes = integrate(model, run.current, 1.1 * run.duration, **options).spike_time  # type: ignore[arg-type]
            found.append(time_error(spikes[1:] - spikes[:1], run.spikes))
        for count in counts:
            code, noise = one.with_tables_of(neuron), count.noise
            done = integrate(one, noise, noise.end, tolerance=TOLERANCE, code=code)
            found.append(count.error(done.spike_time))
        return np.array(found)

    return shifted(adjustment(errors, errors, len(shifts))) if runs else neuron
