"""How far a neuron's firing is from its cell's, by which minima of the paper's fit are ranked."""

from typing import NamedTuple

import numpy as np

from bio2if import tuning
from bio2if.analysis.excitability import excitability, spiking_branch
from bio2if.analysis.first_firing import NeverSpikes
from bio2if.analysis.rhythms import burst_features
from bio2if.analysis.scores import rate_error
from bio2if.reduction.filter_neuron import ReducedNeuron
from bio2if.scoring.measures import same_pattern
from bio2if.simulation.integrate import integrate
from bio2if.simulation.system import Model
from bio2if.targets.cell import CellTarget
from bio2if.units import Array

_STEP_TIME_CONSTANTS = 8  # a short step's length, in units of the cell's slowest
_STEP_DURATION_LIMITS = (300.0, 1500.0)  # ms


class FiringErrors(NamedTuple):
    """The relative error of the rates, and the penalty for wrong patterns and a wrong type."""

    rate_error: float
    penalty: float


def _compared_currents(target: CellTarget) -> Array:
    return target.operating_range.start + target.operating_range.span * tuning.PAPER_LEVELS


class SteadyFiringComparison:
    """Compares a neuron's steady firing, and its type of excitability, with the cell's."""

    def __init__(self, target: CellTarget) -> None:
        self._of_cell = target.excitability
        self._currents, self._true_firing = target.firing_curve(
            _compared_currents(target), burst_currents=3
        )

    def errors(self, neuron: ReducedNeuron) -> FiringErrors:
        """Return the errors of a neuron."""
        try:
            of_neuron = excitability(neuron, self._of_cell.span)
        except NeverSpikes:
            return FiringErrors(tuning.PAPER_SILENCE_PENALTY, 1.0)
        branch = spiking_branch(neuron, self._currents, of_neuron)

        # A rising current finds the neuron at rest until its own onset.
        past_onset = self._currents > of_neuron.first_current
        before_cell_onset = self._currents <= self._of_cell.first_current
        rates = np.where(past_onset | before_cell_onset, [firing.rate for firing in branch], 0.0)
        true_rates = [firing.rate for firing in self._true_firing]
        error = np.nan_to_num(rate_error(true_rates, rates)) / 100

        pairs = zip(self._true_firing, branch, strict=True)
        wrong_share = np.mean([not same_pattern(truth, firing) for truth, firing in pairs])
        penalty = float(tuning.PATTERN_PENALTY * wrong_share)
        if of_neuron.type != self._of_cell.type:
            penalty += tuning.PAPER_TYPE_PENALTY
        return FiringErrors(float(min(error, tuning.PAPER_SILENCE_PENALTY)), penalty)


class ShortStepComparison:
    """Compares only the spikes of short steps, which takes a fraction of the time."""

    def __init__(self, target: CellTarget) -> None:
        self._currents = _compared_currents(target)
        duration = _STEP_TIME_CONSTANTS * target.slowest_tau
        self._duration = float(np.clip(duration, *_STEP_DURATION_LIMITS))
        self._true_counts, self._truly_bursts = self._run_steps(target.cell)

    def errors(self, neuron: ReducedNeuron) -> FiringErrors:
        """Return the errors of a neuron."""
        counts, bursts = self._run_steps(neuron)
        penalty = float(tuning.PATTERN_PENALTY * np.mean(bursts != self._truly_bursts))
        if not counts.any():
            return FiringErrors(tuning.PAPER_SILENCE_PENALTY, penalty)
        capped_counts = np.minimum(counts, 2 * self._true_counts)
        error = np.nan_to_num(rate_error(self._true_counts, capped_counts)) / 100
        return FiringErrors(float(error), penalty)

    def _run_steps(self, model: Model) -> tuple[Array, Array]:
        """Return each step's number of spikes, and whether its last two thirds have bursts."""
        counts = []
        bursts = []
        most_spikes = round(self._duration / 2)
        for current in self._currents:
            run = integrate(model, current, self._duration, max_spikes=most_spikes, tolerance=1e-3)
            count = len(run.spike_time)
            counts.append(count)
            bursts.append(bool(burst_features(np.diff(run.spike_time)[count // 3 :])))
        return np.array(counts), np.array(bursts)
