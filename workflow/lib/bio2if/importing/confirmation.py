"""Confirming that a translated cell does what its model does in NEURON.

An NMODL TABLE changes a function in two ways: it interpolates, and it holds its last values beyond
its ends. A translated cell follows only the second. So NEURON runs without its TABLEs, unless
their ends matter in a trial.
"""

import warnings
from collections.abc import Callable
from functools import partial

from bio2if.cells.cell import Cell
from bio2if.errors import Assumption, SimulationError
from bio2if.importing.comparison import (
    SPIKE_TOLERANCE,
    TRIAL_DURATION,
    VOLTAGE_TOLERANCE,
    CurrentStep,
    choose_trials,
    compare_runs,
    compare_with_neuron,
    run_cell,
)
from bio2if.importing.process import NeuronProcess
from bio2if.units import Array

_NEGLIGIBLE = 0.1  # share of the tolerances within which the ends of TABLEs do not matter
_TABLE_TRIAL_STEP = 0.005  # ms, at which NEURON is compared with itself, with TABLEs and without


def confirm_translation(cell: Cell, process: NeuronProcess, say: Callable[[str], None]) -> None:
    """Refuse a cell that disagrees with the compartment that `process` has just translated."""
    threshold = cell.spike_threshold
    without_tables = process.call("translate_without_tables")  # None if it has no TABLEs
    process.call("isolate")
    interpolation_effect = None
    for trial in choose_trials(cell):
        run_with_tables = partial(_run_neuron, process, trial, True)
        run_without_tables = partial(_run_neuron, process, trial, False)
        ends_matter = without_tables is not None and _differ(cell, without_tables, trial)
        run_neuron = run_with_tables if ends_matter else run_without_tables
        agreement = compare_with_neuron(cell, trial, run_neuron)
        if ends_matter and not agreement.holds():  # the interpolation may be to blame
            interpolation_effect = agreement
            agreement = compare_with_neuron(without_tables, trial, run_without_tables)
        say(f"{trial.current:g} µA/cm² for {trial.length:g} ms: {agreement}")
        if not agreement.holds():
            causes = " ".join(process.call("likely_causes"))
            raise SimulationError(
                f"{process.model}: the translated cell disagrees with NEURON, so nothing was "
                f"written. Spikes must be as many and within {SPIKE_TOLERANCE:g} ms, "
                f"and V within {VOLTAGE_TOLERANCE:g} mV. {causes}"
            )

    # If the last trial ran without the model's TABLEs, it is repeated to see what they do.
    if without_tables is not None and not ends_matter and interpolation_effect is None:
        interpolation_effect = compare_runs(
            run_without_tables(_TABLE_TRIAL_STEP), run_with_tables(_TABLE_TRIAL_STEP), threshold
        )
    if interpolation_effect is not None and not interpolation_effect.holds():
        warnings.warn(
            "the cell does not interpolate as TABLEs do, so it was compared without them. With "
            f"them NEURON fires {interpolation_effect.neuron_spikes} spikes for "
            f"{interpolation_effect.cell_spikes} in one trial, up to "
            f"{interpolation_effect.timing_error:.3g} ms apart",
            Assumption,
            stacklevel=3,
        )


def _run_neuron(process: NeuronProcess, trial: CurrentStep, tables: bool, dt: float) -> Array:
    return process.call("run", trial.current, trial.length, TRIAL_DURATION, dt, tables)


def _differ(cell: Cell, other: Cell, trial: CurrentStep) -> bool:
    agreement = compare_runs(run_cell(cell, trial), run_cell(other, trial), cell.spike_threshold)
    return not agreement.holds(_NEGLIGIBLE)
