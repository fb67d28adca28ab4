"""What every method of reduction is given, and what it gives back."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Generic, cast

import numpy as np

from bio2if import tuning
from bio2if.errors import NoFastForm
from bio2if.fast.fit import fast_form
from bio2if.methods.filters.filtering import filter_rows, filter_trace
from bio2if.methods.filters.training import Training, simulate_training
from bio2if.reduction.fast_form import FastForm
from bio2if.reduction.filter_neuron import ReducedNeuron
from bio2if.reduction.neuron import Neuron
from bio2if.runtime.progress import Reporter
from bio2if.scoring.candidates import Candidate, validate
from bio2if.scoring.selection import Goal
from bio2if.scoring.test_set import TargetTestSet
from bio2if.targets.cell import CellTarget
from bio2if.targets.options import Options
from bio2if.targets.settings import VALIDATED, AnyTarget
from bio2if.targets.survey import Survey

_MOST_VALIDATED_CORNERS = 4
_KINETIC_GRID_DEPTH = 55.0  # mV below V_max that a kinetic neuron's grid covers
_GRID_MARGIN = 10.0  # mV


@dataclass(frozen=True)
class Selection:
    """The neuron that a method has selected.

    Attributes
    ----------
    method
        Its name on the scorecard.
    candidates, selected
        All that the size comparison shows, if there is one, and this neuron among them.
    doubts
        Clauses on what is doubtful about the fit itself.
    trained_inputs
        Fields of `Fitted`, where the training did not reach as far as a scorecard implies.
    """

    neuron: Neuron
    method: str
    candidates: Sequence[Candidate] = ()
    selected: Candidate | None = None
    doubts: Sequence[str] = ()
    trained_inputs: Mapping[str, Any] = field(default_factory=dict)


class ReductionJob(Generic[AnyTarget]):
    """One call of `reduce`: the surveyed target, the options, and the data that methods share."""

    def __init__(self, survey: Survey, options: Options, pool: Executor, report: Reporter) -> None:
        self.survey = survey
        self.target = cast(AnyTarget, survey.target)
        self.options = options
        self.goal = Goal(options.choose)
        self.pool = pool
        self.report = report
        self._finished: dict[Neuron, tuple[Neuron, FastForm | None]] = {}
        # A cheap target is run for its scorecard in another thread, while the fit goes on.
        self._early_test_set = None if self.target.is_costly else pool.submit(self._new_test_set)

    def _new_test_set(self) -> TargetTestSet:
        return TargetTestSet.for_scorecard(self.target, self.options.seed).prepared()

    @cached_property
    def test_set(self) -> TargetTestSet:
        """The inputs of the scorecard, on which nothing may be fitted or selected."""
        return self._early_test_set.result() if self._early_test_set else self._new_test_set()

    @cached_property
    def validation_sets(self) -> list[TargetTestSet]:
        """That of the target, and with `vary` those at new settings and at the corners.

        It uses the pool, so it must first be asked for outside it.
        """
        seed = self.options.seed
        test_sets = [TargetTestSet.for_validation(self.target, seed).prepared()]
        if self.options.vary:
            settings = self.survey.settings
            targets = [
                *self.survey.corners[:_MOST_VALIDATED_CORNERS],  # where a fit is weakest
                *settings.sample(settings.count(tuning.VALIDATED_SETTINGS), VALIDATED),
            ]
            share = tuning.SETTING_DURATION_SHARE
            test_sets += settings.map(
                lambda target: TargetTestSet.for_validation(target, seed, share).prepared(), targets
            )
        return test_sets

    @cached_property
    def filter_training(self) -> Training:
        """The data that linear filters are fitted to."""
        options = self.options
        target = cast(CellTarget, self.target)
        return simulate_training(target, options.seed, options.V_max, options.spike_duration)

    def with_given_duration(self, neuron: Neuron) -> Neuron:
        """Return a neuron with the spike duration that the user gave, if any."""
        if self.options.spike_duration is None:
            return neuron
        return neuron.with_structure(spike_duration=self.options.spike_duration)

    def validate(self, neuron: Neuron, rough: bool = False) -> Candidate:
        """Return a neuron as a candidate; a `rough` one is only for the size comparison."""
        return validate(
            self.with_given_duration(neuron),
            self.validation_sets,
            needs_accuracy=self.goal.needs_accuracy,
            rough=rough,
        )

    def finished(self, neuron: Neuron) -> tuple[Neuron, FastForm | None]:
        """Return a neuron with the voltages of its grid, and its fast form if it is to have one."""
        if neuron not in self._finished:
            complete = neuron
            if isinstance(self.target, CellTarget):
                of_cell = cast(ReducedNeuron, neuron)
                complete = replace(of_cell, ranges=self._voltage_ranges(of_cell))
            self._finished[neuron] = complete, self._fit_fast_form(complete)
        return self._finished[neuron]

    def fast_form_of(self, neuron: Neuron) -> FastForm | None:
        """Return the fast form of `finished`."""
        return self.finished(neuron)[1]

    def _fit_fast_form(self, neuron: Neuron) -> FastForm | None:
        if not self.options.fast:
            return None
        try:
            return fast_form(neuron, where=self.target.operating_range)
        except NoFastForm:  # populations and exports will name the cause
            return None

    def _voltage_ranges(self, neuron: ReducedNeuron) -> tuple[tuple[float, float], ...]:
        """Return the range of each of a neuron's voltages in the training data, with a margin."""
        structure = neuron.structure
        V_max = structure.V_max
        if structure.filters:
            trace = self.filter_training.noisy.trace
            voltages, _ = filter_trace(trace, filter_rows(structure), V_max)
        else:
            voltages = np.outer([V_max - _KINETIC_GRID_DEPTH, V_max], np.ones(structure.timescales))
        lowest = np.minimum(voltages.min(axis=0), neuron.initial_voltage) - _GRID_MARGIN
        highest = voltages.max(axis=0) + _GRID_MARGIN
        if self.options.voltage_range is not None:
            lowest[:] = self.options.voltage_range[0]
            highest = np.maximum(highest, self.options.voltage_range[1])
        highest[0] = V_max
        return tuple(zip(lowest.tolist(), highest.tolist(), strict=True))
