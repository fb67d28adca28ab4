"""Shifts of a kinetic neuron's reset in closed loop, so that it keeps time at constant currents.

A dependent gate errs most on the flanks of a spike, and by much the same at every spike.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bio2if import tuning
from bio2if.cells.cell import Cell
from bio2if.errors import NoFastForm
from bio2if.fast.calibration import fit_adjustment, rate_errors, spike_timing_error, typical_error
from bio2if.fast.grazing import COUNTING_TOLERANCE, GrazingCount
from bio2if.fast.training_states import run_constant_currents
from bio2if.reduction.fast_form import EXPORT_STEP
from bio2if.reduction.kinetic_neuron import KineticNeuron
from bio2if.reduction.neuron import Neuron
from bio2if.simulation.integrate import integrate
from bio2if.targets.cell import CellTarget
from bio2if.units import Array

_TIMING_TOLERANCE = 3e-5  # of the integrator
_RUN_TIME_CONSTANTS = 4  # a run's length, in units of the cell's slowest
_RUN_DURATION_LIMITS = (200.0, 1200.0)  # ms
# The usual size of a shift.
_V_R_UNIT = 0.5  # mV
_HOLD_UNIT = 0.03  # ms
_STATE_UNIT = 0.01  # of the state's range at spikes
_MOST_UNITS = 8
_SLOW_STATE_TAU = 3.0  # ms; a slower state sums up its shifts, so they are smaller in proportion
_FLEETING_TAU = 0.05  # ms; a scheme's state that is left this soon keeps no shift


class TimedStep(NamedTuple):
    """A cell's spike times after a step from its initial state, counted from the first spike."""

    cell: Cell
    current: float
    duration: float
    spikes: Array


def run_timed_steps(targets: Sequence[CellTarget]) -> list[TimedStep]:
    """Run the cells at currents across their operating ranges, which they take in turns."""
    levels = np.tile(tuning.TIMED_LEVELS, 1 if len(targets) == 1 else 2)
    steps = []
    for index, level in enumerate(levels):
        target = targets[index % len(targets)]
        current = target.operating_range.start + float(level) * target.operating_range.span
        duration = float(np.clip(_RUN_TIME_CONSTANTS * target.slowest_tau, *_RUN_DURATION_LIMITS))
        spikes = integrate(target.cell, current, duration, tolerance=_TIMING_TOLERANCE).spike_time
        if len(spikes) > 2:
            steps.append(TimedStep(target.cell, current, duration, spikes[1:] - spikes[0]))
    return steps


def export_step_error(neuron: Neuron, target: CellTarget) -> float:
    """Return the error in % that an export's time step, uncorrected, leaves in the steady rates."""
    try:
        form = neuron.bare_form({})
    except NoFastForm:
        return 0.0
    runs = run_constant_currents(neuron, target.operating_range, False)[::3]
    return typical_error(rate_errors(neuron.structure, form, runs, EXPORT_STEP))


def polish_reset(
    neuron: KineticNeuron, steps: Sequence[TimedStep], counts: Sequence[GrazingCount] = ()
) -> KineticNeuron:
    """Return the neuron with the V_r, hold and offsets that best keep those times and counts."""
    if not steps:
        return neuron
    unit_shifts = _unit_shifts(neuron)

    def shifted(amounts: Array) -> KineticNeuron:
        return _with_shifted_reset(
            neuron, np.clip(amounts, -_MOST_UNITS, _MOST_UNITS) @ unit_shifts
        )

    def errors(amounts: Array) -> Array:
        trial = shifted(amounts)
        timing_errors = [_timing_error(trial, neuron, step) for step in steps]
        count_errors = [_count_error(trial, neuron, count) for count in counts]
        return np.array(timing_errors + count_errors)

    return shifted(fit_adjustment(errors, errors, len(unit_shifts)))


def slow_state_factors(taus: Sequence[float]) -> Array:
    """Return by how much a shift of each state's reset is scaled down, for its time constant."""
    return np.minimum(_SLOW_STATE_TAU / np.array(taus), 1.0)


def _unit_shifts(neuron: KineticNeuron) -> Array:
    """Return a row for each thing that may shift: its usual change of (V_r, hold, offsets)."""
    taus = neuron.structure.tau[1:]
    ranges = np.ptp(neuron.reset.bounds[: len(taus)], axis=1)
    state_units = _STATE_UNIT * ranges * slow_state_factors(taus)
    may_shift = [True, True]
    for name, tau in zip(neuron.kinetics.kept, taus, strict=True):
        may_shift.append(not (name in neuron.core.scheme_states and tau < _FLEETING_TAU))
    return np.diag([_V_R_UNIT, _HOLD_UNIT, *state_units])[may_shift]


def _with_shifted_reset(neuron: KineticNeuron, shift: Array) -> KineticNeuron:
    structure = neuron.structure
    values = np.array([structure.V_r, structure.spike_duration, *structure.reset_offset]) + shift
    V_r, hold, *offsets = (float(f"{value:.7g}") for value in values)
    return neuron.with_structure(
        V_r=min(V_r, structure.V_max), spike_duration=max(hold, 0.0), reset_offset=tuple(offsets)
    )


def _timing_error(trial: KineticNeuron, original: KineticNeuron, step: TimedStep) -> float:
    """Return the error of the spike times in a step. The `original` lends its tables."""
    model = trial.with_parameters(step.cell.parameters)
    spikes = integrate(
        model,
        step.current,
        1.1 * step.duration,
        tolerance=_TIMING_TOLERANCE,
        max_spikes=len(step.spikes) + 1,
        code=model.system if original.varied else model.with_tables_of(original),
    ).spike_time
    return spike_timing_error(spikes[1:] - spikes[:1], step.spikes)


def _count_error(trial: KineticNeuron, original: KineticNeuron, count: GrazingCount) -> float:
    """Return the error of the number of spikes under strong noise."""
    code = trial.with_tables_of(original)
    run = integrate(trial, count.noise, count.noise.end, tolerance=COUNTING_TOLERANCE, code=code)
    return count.error(run.spike_time)
