"""The first step of a reduction: from what the user gave to surveyed targets."""

import warnings
from collections.abc import Iterator, Mapping
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bio2if import tuning
from bio2if.analysis.first_firing import NeverSpikes
from bio2if.analysis.operating_range import OperatingRange
from bio2if.cells.cell import Cell
from bio2if.errors import Assumption, InputError, ReductionError, SimulationError
from bio2if.importing.command import translate_and_confirm
from bio2if.importing.whole import CellInNeuron, open_whole_cell
from bio2if.importing.whole_cell_data import SomaticInput
from bio2if.runtime.progress import Reporter
from bio2if.targets import spike_threshold
from bio2if.targets.cell import CellTarget, survey_cell
from bio2if.targets.options import Options
from bio2if.targets.settings import FITTED, Settings
from bio2if.targets.target import Target
from bio2if.targets.whole_cell import NeuronRunner, WholeCellTarget
from bio2if.targets.whole_cell_survey import SURVEY_DURATION, survey_whole_cell

# The fractions of a whole cell's reduction that are done once it is loaded, and once surveyed.
_LOADED = 0.01
WHOLE_CELL_SURVEYED = 0.12


class Survey(NamedTuple):
    """A target, and its counterparts across the ranges of the varied parameters.

    Attributes
    ----------
    target
        The cell as given, or with other values if those lie outside the ranges or silence it.
    across_ranges
        The settings whose operating range was measured. It is empty if nothing varies.
    corners
        Those of them that lie at corners of the ranges.
    """

    target: Target
    settings: Settings[Any]
    across_ranges: tuple[Target, ...] = ()
    corners: tuple[Target, ...] = ()


@contextmanager
def surveyed(model: Any, options: Options, pool: Executor, report: Reporter) -> Iterator[Survey]:
    """Yield the survey of a cell, or of a model in NEURON, which stays open meanwhile.

    A model of one compartment is translated to a cell, if that agrees with NEURON.
    """
    with ExitStack() as open_models:
        if not isinstance(model, Cell):
            model = _cell_or_whole_cell(model, options, report, open_models)
        if isinstance(model, Cell):
            options.check_against(model)
            report("Surveying the cell", 0.0)
            yield _survey_counting_all_spikes(model, options, pool)
        else:
            yield _survey_whole_cell(NeuronRunner(model, options.threads, report), options)


def _survey_counting_all_spikes(cell: Cell, options: Options, pool: Executor) -> Survey:
    """Survey a cell, and again with a lower threshold if the default loses spikes."""
    survey = _survey_cell(cell, options, pool)
    assert isinstance(survey.target, CellTarget)
    threshold = spike_threshold.threshold_for_strong_currents(survey.target)
    if threshold is None and options.method != "paper":
        threshold = spike_threshold.threshold_for_rebounds(survey.target)
    if threshold is None:
        return survey
    lowered = spike_threshold.with_threshold(cell, threshold, options.V_max)
    return _survey_cell(lowered, options, pool)


def _survey_cell(cell: Cell, options: Options, pool: Executor) -> Survey:
    def target_at(values: Mapping[str, float]) -> CellTarget | None:
        try:
            return survey_cell(cell.with_parameters(values), options.operating_range)
        except NeverSpikes:
            return None

    settings = Settings(options.vary, target_at, options.seed, pool.map)
    if not options.vary:
        return Survey(survey_cell(cell, options.operating_range), settings)

    corners = settings.corners()
    targets = corners + settings.sample(settings.count(tuning.FITTED_SETTINGS), FITTED)
    if not targets:
        raise NeverSpikes(f"{cell.name} spikes nowhere in the ranges that are to vary")
    is_inside = all(low <= cell.parameters[x] <= high for x, (low, high) in options.vary.items())
    start = target_at({}) if is_inside else None
    if start is None:
        start = min(targets, key=lambda target: np.abs(settings.scaled(target)).sum())
        values = ", ".join(f"{name} = {start.parameters[name]:.4g}" for name in options.vary)
        cause = "it does not spike with them" if is_inside else "they lie outside the ranges"
        warnings.warn(
            f"the neuron starts with {values}, not the cell's values: {cause}", stacklevel=2
        )
    return Survey(start, settings, tuple(targets), tuple(corners))


def _cell_or_whole_cell(
    model: Any, options: Options, report: Reporter, open_models: ExitStack
) -> Cell | CellInNeuron:
    """Open a model in NEURON. Return it as a cell if it can be translated, or else as it is."""
    varied = list(options.vary)

    def report_loading(stage: str, done: float) -> None:
        report(stage, _LOADED * done)

    whole = open_models.enter_context(open_whole_cell(model, varied, report_loading))
    facts = whole.facts
    reason = f"it has {facts.compartments} compartments"
    if whole.single:
        report("Translating its one compartment", _LOADED)
        voltage = getattr(model, "initial_voltage", None)
        try:
            return translate_and_confirm(
                whole.neuron, facts.site, voltage, whole.scratch, lambda _: None
            )
        except (InputError, SimulationError) as error:
            reason = f"it cannot be translated ({str(error).rstrip('.')})"
        finally:
            open_models.close()  # the comparison has altered the model
        whole = open_models.enter_context(open_whole_cell(model, varied))

    route = f"{facts.name} is fitted to its traces at {facts.site}, since {reason}"
    options.check_for_whole_cell(route)
    conditions = (
        f"NEURON starts it at {facts.start:g} mV, and runs it at {facts.temperature:g} °C in "
        f"fixed steps of {facts.step:.3g} ms."
    )
    notes = [f"{route}.", conditions, *facts.notes]
    warnings.warn(" ".join(notes), Assumption, stacklevel=2)
    return replace(whole, facts=facts._replace(notes=notes))


def _survey_whole_cell(runner: NeuronRunner, options: Options) -> Survey:
    """Survey the cell as it starts, and with each parameter alone at both ends of its range."""
    expected = SURVEY_DURATION * (1 + 2 * len(options.vary))
    runner.begin_stage("Surveying the cell", _LOADED, WHOLE_CELL_SURVEYED, expected)
    values = {
        name: _start_value(name, runner.facts.parameters[name][0], low, high)
        for name, (low, high) in options.vary.items()
    }
    ends = [(name, end) for name, span in options.vary.items() for end in span]
    # A parameter that the model will not let change is refused before any long run.
    runner([SomaticInput(np.zeros(1), None, values | {name: end}) for name, end in ends])

    start = survey_whole_cell(runner, values, options.operating_range)
    axes = {name: {value: start} for name, value in values.items()}
    for name, end in ends:
        if end == values[name]:
            continue
        try:
            setting = values | {name: end}
            axes[name][end] = survey_whole_cell(runner, setting, options.operating_range)
        except ReductionError as error:
            raise ReductionError(f"with {name} = {end:g}, {error}") from None

    settings = Settings(options.vary, partial(_interpolated, start, axes), options.seed)
    at_ends = [target for axis in axes.values() for target in axis.values() if target is not start]
    return Survey(start, settings, tuple(at_ends))


def _start_value(name: str, value: float, low: float, high: float) -> float:
    """Return the cell's value of a parameter, or the middle of its range if it lies outside."""
    if low <= value <= high:
        return value
    middle = (low + high) / 2
    warnings.warn(
        f"the neuron starts with {name} = {middle:.4g}, not the cell's {value:g}, which lies "
        "outside the range",
        Assumption,
        stacklevel=2,
    )
    return middle


def _interpolated(
    start: WholeCellTarget,
    axes: Mapping[str, Mapping[float, WholeCellTarget]],
    values: Mapping[str, float],
) -> WholeCellTarget:
    """Return the cell at a setting, with an operating range that is estimated without a run.

    What each parameter does alone is interpolated along its axis. The shifts of the range's start
    then add up, and the factors on its span and noise multiply.
    """
    base = start.operating_range
    onset, span, noise = base
    for name, axis in axes.items():
        surveyed_values = sorted(axis)
        columns = np.transpose([axis[value].operating_range for value in surveyed_values])
        alone = OperatingRange(
            *(float(np.interp(values[name], surveyed_values, column)) for column in columns)
        )
        onset += alone.start - base.start
        span *= alone.span / base.span
        noise *= alone.noise / base.noise
    return replace(start, values=values, operating_range=OperatingRange(onset, span, noise))
