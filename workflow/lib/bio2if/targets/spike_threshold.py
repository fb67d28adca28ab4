"""Lowering a cell's default spike threshold where small spikes would not be counted."""

from bio2if import tuning
from bio2if.cells.cell import Cell
from bio2if.simulation import stimuli
from bio2if.simulation.integrate import integrate
from bio2if.simulation.outcomes import better_threshold, warn_recounted
from bio2if.targets.cell import CellTarget, survey_cell

_STEP_DURATION = 500.0  # ms at the highest trained current
_REBOUND_DURATION = 1000.0  # ms of the deepest step, and as many after its release


def threshold_for_strong_currents(target: CellTarget) -> float | None:
    """Return a lower threshold, and warn, if the default loses spikes in the trained range."""
    if _has_own_threshold(target.cell) or target.is_phasic:
        return None
    start, span, _ = target.operating_range
    run = integrate(
        target.cell,
        start + tuning.TRAINED_SPANS * span,
        _STEP_DURATION,
        initial=target.excitability.firing.state,
        tolerance=1e-3,
    )
    if run.uncounted.number <= len(run.spike_time):
        return None
    threshold = better_threshold(target.cell, None, run.uncounted)
    if threshold is not None:
        warn_recounted(threshold, run.uncounted)
    return threshold


def threshold_for_rebounds(target: CellTarget) -> float | None:
    """Return a lower threshold, and warn, if the default loses spikes of a strong rebound."""
    if _has_own_threshold(target.cell):
        return None
    levels = []
    for holding in target.hyperpolarisation.holding_currents:
        levels += [target.hyperpolarisation.step_current(holding, depth=1.0), holding]
    steps = stimuli.sampled(levels, _REBOUND_DURATION)
    uncounted = integrate(target.cell, steps, steps.end, tolerance=1e-3).uncounted
    if uncounted.number < 2:
        return None
    threshold = better_threshold(target.cell, None, uncounted)
    if threshold is not None:
        warn_recounted(threshold, uncounted)
    return threshold


def with_threshold(cell: Cell, threshold: float, V_max: float | None) -> Cell:
    """Return the cell with that spike threshold, which may not lie below a given `V_max`."""
    if V_max is not None:
        threshold = max(threshold, V_max)
    return cell.model_copy(update={"spike_threshold": threshold})


def survey_counting_all_spikes(cell: Cell, V_max: float | None = None) -> CellTarget:
    """Survey a cell, with a lower threshold if the default loses spikes at strong currents."""
    target = survey_cell(cell)
    threshold = threshold_for_strong_currents(target)
    if threshold is None:
        return target
    return survey_cell(with_threshold(cell, threshold, V_max))


def _has_own_threshold(cell: Cell) -> bool:
    return "spike_threshold" in cell.model_fields_set
