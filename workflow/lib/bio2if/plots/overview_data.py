"""What `bio2if analyse` computes of a model. `overview` draws it."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np
import xarray as xr

from bio2if import units
from bio2if.analysis.bifurcations import bifurcations, onset, resting_state
from bio2if.analysis.caveats import OK, status
from bio2if.analysis.conductances import timescale_curves
from bio2if.analysis.diagrams import diagram_entries
from bio2if.analysis.excitability import Excitability, excitability, fi_curves
from bio2if.analysis.first_firing import NeverSpikes
from bio2if.analysis.mqif import singularity_entries
from bio2if.cells.cell import Cell
from bio2if.errors import Bio2ifError
from bio2if.files.outputs import labelled_dataset
from bio2if.methods.paper import residual_current
from bio2if.methods.paper.choice import portrait_fit
from bio2if.reduction.dynamics import dynamics
from bio2if.reduction.filter_neuron import ReducedNeuron
from bio2if.reduction.neuron import Neuron
from bio2if.runtime.progress import Reporter
from bio2if.runtime.threads import available_threads, stoppable_pool
from bio2if.simulation.system import Model, resets, steady_current
from bio2if.targets.cell import CellTarget, survey_cell
from bio2if.targets.spike_threshold import survey_counting_all_spikes
from bio2if.targets.target import Entries
from bio2if.units import Array

_FI_CURRENTS = 41  # evenly spaced ones in an f-I curve
_NEAR_ONSET = np.array([-1e-3, 1e-3, 4e-3, 0.01])  # further ones, in operating ranges from it
_REST_BELOW_ONSET = 3.0  # mV at which the phase portrait's neuron rests
_GUESSED_V_MAX = -40.0  # mV, for a cell that has no spikes to find it from
_GUESSED_ONSET_BELOW_V_MAX = 15.0  # mV, for a neuron whose rest ends in no bifurcation
_MOST_THREADS = 4


@dataclass(frozen=True)
class OverviewData:
    """The models of an analysis, and their numbers. Each is computed when first needed.

    Attributes
    ----------
    original
        The cell; or the user's neuron, if that has no cell.
    survey
        How `original` fires; None if it does not spike.
    reduced
        The user's neuron, if it is shown beside its cell.
    closed_form
        The neuron of the paper's kind that the phase portrait, the MQIF and the input conductances
        are those of, if there is one.
    closed_form_status
        `OK`, any doubts about its fit, or why there is none.
    """

    original: Model
    survey: CellTarget | None
    reduced: Neuron | None
    closed_form: Neuron | None
    closed_form_status: str

    def require_survey(self) -> CellTarget:
        """Return the survey, or raise the error that says why a panel stays empty."""
        if self.survey is None:
            raise NeverSpikes("the cell does not spike")
        return self.survey

    def require_closed_form(self) -> Neuron:
        """Return the closed form, or raise the error that says why a panel stays empty."""
        if self.closed_form is None:
            raise Bio2ifError(self.closed_form_status)
        return self.closed_form

    @property
    def models(self) -> list[Model]:
        """The original, and then any reduced neuron."""
        return [self.original] if self.reduced is None else [self.original, self.reduced]

    @cached_property
    def steady_firing(self) -> list[Excitability | None]:
        """The excitability of each of `models`; None if no constant current keeps it firing."""
        of_original = self.survey.excitability if self.survey else None
        results = [of_original]
        if self.reduced is not None:
            span = of_original.span if of_original else None
            try:
                results.append(excitability(self.reduced, span))
            except NeverSpikes:
                results.append(None)
        return [result if result and result.firing.fires else None for result in results]

    @cached_property
    def onset_voltage(self) -> float:
        """The mV at which the closed form's rest ends."""
        closed_form = self.require_closed_form()
        bifurcation = onset(closed_form)
        if bifurcation is None or bifurcation.kind == "threshold":
            return closed_form.structure.V_max - _GUESSED_ONSET_BELOW_V_MAX
        return bifurcation.V

    @property
    def portrait_voltage(self) -> float:
        """The mV of the equilibrium that the phase portrait shows."""
        return self.onset_voltage - _REST_BELOW_ONSET

    @cached_property
    def portrait_current(self) -> float:
        """The current that holds the closed form at `portrait_voltage`."""
        return float(steady_current(self.require_closed_form(), self.portrait_voltage))

    @cached_property
    def currents(self) -> Array:
        """The currents of the f-I curves; without firing, those around the bifurcations."""
        firing = self.steady_firing[0] if self.survey else None
        if self.survey is None or firing is None:
            return self._currents_around_bifurcations()
        start = self.survey.operating_range.start
        span = self.survey.operating_range.span
        lowest = min(firing.lowest_current, firing.first_current)
        even = np.linspace(lowest - 0.1 * span, start + span, _FI_CURRENTS)
        return np.union1d(even, firing.first_current + span * _NEAR_ONSET)

    def _currents_around_bifurcations(self) -> Array:
        rest = resting_state(self.original)
        voltages = [bifurcation.V for bifurcation in bifurcations(self.original)]
        voltages.append(rest.V if rest else self.original.initial_voltage)
        V = np.linspace(min(voltages) - 15, max(voltages) + 15, 50)
        currents = steady_current(self.original, V)
        return np.linspace(currents.min(), currents.max(), _FI_CURRENTS)

    @cached_property
    def numbers(self) -> xr.Dataset:
        """What the panels show: of each model along `side`, and of the closed form."""
        low, high = self.currents[[0, -1]]
        if self.closed_form is not None:  # the diagram also marks the portrait's equilibrium
            low = min(low, self.portrait_current - 0.03 * (high - low))
        models = list(zip(self.models, self.steady_firing, strict=True))
        entries = diagram_entries(models, low, high) | self._firing_entries()
        if self.closed_form is None:
            description = {"model": self.original.name, **self.original.parameters}
            return labelled_dataset(entries, **description).assign_attrs(
                status=self.closed_form_status
            )

        transcritical, transcritical_status, V_us = singularity_entries(self.closed_form)
        for name, (value, unit) in transcritical.items():
            entries[name] = (), value, unit
        V = np.linspace(V_us - 25, min(V_us + 8, self.closed_form.structure.V_max), 121)
        conductances = timescale_curves(self.closed_form, V, V_us)[["conductance"]]
        numbers = labelled_dataset(entries, **self.closed_form.describe()).merge(conductances)
        overall_status = status([self.closed_form_status, transcritical_status])
        return numbers.assign_attrs(status=overall_status, V_us=V_us)

    def _firing_entries(self) -> Entries:
        rates_up = []
        rates_down = []
        for model, firing in zip(self.models, self.steady_firing, strict=True):
            if firing:
                up, down = fi_curves(model, self.currents, firing)
            else:
                up = down = np.full(len(self.currents), np.nan)
            rates_up.append(up)
            rates_down.append(down)
        types = [firing.type if firing else "none" for firing in self.steady_firing]
        if self.survey:  # a phasic cell has a type, though no steady firing
            types[0] = self.survey.excitability.type
        onsets = [firing.first_current if firing else np.nan for firing in self.steady_firing]
        lowest = [firing.lowest_current if firing else np.nan for firing in self.steady_firing]
        return {
            "current": (("current",), self.currents, units.CURRENT),
            "rate_up": (("side", "current"), rates_up, units.RATE),
            "rate_down": (("side", "current"), rates_down, units.RATE),
            "type": (("side",), types, units.NONE),
            "onset_current": (("side",), onsets, units.CURRENT),
            "lowest_current": (("side",), lowest, units.CURRENT),
        }


def prepare_overview(model: Model, report: Reporter) -> OverviewData:
    """Survey a cell or a neuron, and fit the paper's closed form unless the neuron is one."""
    neuron = None
    if resets(model):
        model = neuron = cast(Neuron, model).with_noise(False)
    cell = dynamics(model).source

    report("Surveying the cell", 0.0)
    survey = None
    with suppress(NeverSpikes):
        if cell:
            survey = survey_counting_all_spikes(cell)
            cell = survey.cell  # its spike threshold may have been lowered
        else:
            survey = survey_cell(cast(Cell, model))

    report("Fitting the closed form", 0.2)
    closed_form = None
    try:
        closed_form, closed_form_status = _fit_closed_form(cell, survey, neuron)
    except Bio2ifError as error:
        closed_form_status = f"no closed form: {error}"
    return OverviewData(
        original=cell or model,
        survey=survey,
        reduced=neuron if cell else None,
        closed_form=closed_form,
        closed_form_status=closed_form_status,
    )


def _fit_closed_form(
    cell: Cell | None, survey: CellTarget | None, neuron: Neuron | None
) -> tuple[Neuron, str]:
    """Return the paper's fit and its status; where that fit fails, the neuron it starts from."""
    if neuron and neuron.has_planes:
        return neuron, OK
    if cell is None:
        raise Bio2ifError("the neuron has no cell to fit it to")
    if survey is None:
        V_max = cell.voltage_shift + _GUESSED_V_MAX
        failure = "the cell does not spike"
    else:
        try:
            with stoppable_pool(min(available_threads(), _MOST_THREADS)) as pool:
                fit = portrait_fit(survey, each=pool.map)
            return fit.neuron(cell), status(fit.doubts)
        except Bio2ifError as error:
            V_max = residual_current.automatic_V_max(survey)
            failure = str(error)
    timescales = 3 if survey and survey.is_slow else 2
    structure, _ = residual_current.initial_structure(cell, timescales, V_max)
    return ReducedNeuron(structure, cell), f"the closed form is not fitted: {failure}"
