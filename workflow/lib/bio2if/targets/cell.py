"""A cell of one compartment as a `Target`, surveyed from its own equations."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bio2if import tuning, units
from bio2if.analysis.equilibria import slowest_time_constant
from bio2if.analysis.excitability import (
    Excitability,
    block_current,
    excitability,
    spiking_branch,
    step_block_current,
)
from bio2if.analysis.firing import Firing, FiringProbe
from bio2if.analysis.first_firing import NeverSpikes
from bio2if.analysis.operating_range import OperatingRange, operating_range
from bio2if.analysis.phasic import phasic, tonic_or_phasic
from bio2if.cells.cell import Cell
from bio2if.cells.equations import state_names
from bio2if.reduction.neuron import Neuron
from bio2if.simulation import stimuli
from bio2if.simulation.integrate import Trajectory, integrate
from bio2if.targets.cost import cell_cost
from bio2if.targets.experiments import TWIN_CAPACITANCE, Experiment, run_model
from bio2if.targets.hyperpolarisation import StepsFromIVCurve
from bio2if.targets.target import MEAN_DRIVEN_LEVEL, Entries, NoiseLevel, Target
from bio2if.units import Array

SURVEYED_NOISES = (0.5, 1.5, 4.0)  # sds, in units of noise
_SPARSE_RATE = 6.0  # Hz
_SLOW_TAU = 30.0  # ms; a process this slow outlasts several spikes
_LONGEST_TAU = 400.0  # ms; slower processes do not lengthen the data any further
_USUAL_SPIKE_HEIGHT = 55.0  # mV from a spike's onset to the threshold that counts it


@dataclass(frozen=True)
class CellTarget(Target):
    """A cell, and what `survey_cell` has measured of it.

    Attributes
    ----------
    sparse_means
        For each of `SURVEYED_NOISES`, the mean current at which it fires at `_SPARSE_RATE`.
    slowest_tau
        The slowest time constant in ms that the stimuli allow for.
    """

    cell: Cell
    excitability: Excitability
    operating_range: OperatingRange
    sparse_means: tuple[float, ...]
    slowest_tau: float

    is_costly = False

    @property
    def parameters(self) -> Mapping[str, float]:
        return self.cell.parameters

    def units_of(self, parameter: str) -> str:
        return self.cell.units_of(parameter)

    @property
    def is_slow(self) -> bool:
        """Whether the cell has a process far slower than its spikes."""
        return self.slowest_tau > _SLOW_TAU

    def size_entries(self) -> Entries:
        return {
            "states_biophysical": ((), len(state_names(self.cell)), units.NONE),
            "operations_biophysical": ((), cell_cost(self.cell), "1/ms"),
        }

    def describe(self) -> tuple[Entries, dict[str, object]]:
        """Return the currents at which a ramp and a step put the cell into block."""
        ramp = block_current(self.cell, self.excitability)
        step = step_block_current(self.cell, self.excitability)
        entries: Entries = {
            "block_current": ((), ramp, units.CURRENT),
            "step_block_current": ((), step, units.CURRENT),
        }
        return entries, {}

    @property
    def spike_onset(self) -> float:
        """Where rest is lost, or for a phasic cell where it rests."""
        if self.excitability.onset:
            return self.excitability.onset.V
        if self.is_phasic:
            return float(self.excitability.last_state[0])
        return self.cell.spike_threshold - _USUAL_SPIKE_HEIGHT

    @property
    def noise_duration(self) -> float:
        return tuning.NOISE_DURATION

    def sparse_mean(self, sd: float) -> float:
        """Return the mean current at which noise of this sd drives sparse firing."""
        return float(np.interp(sd / self.operating_range.noise, SURVEYED_NOISES, self.sparse_means))

    def noise_levels(self) -> list[NoiseLevel]:
        start, span, noise = self.operating_range
        return [
            NoiseLevel(mean=self.sparse_mean(2 * noise) + 0.5 * noise, sd=2 * noise),
            NoiseLevel(mean=self.sparse_mean(noise) + 0.8 * noise, sd=noise),
            NoiseLevel(mean=start + MEAN_DRIVEN_LEVEL * span, sd=1.5 * noise),
        ]

    def scored_currents(self) -> Array:
        """Return one current just above the onset, and ten across the operating range."""
        just_above_onset = self.operating_range.start + 0.02 * self.operating_range.span
        return np.append(just_above_onset, self.operating_range.spread(10))

    @property
    def lowest_firing(self) -> float:
        """The lowest constant current at which the cell goes on firing."""
        return min(self.operating_range.start, self.excitability.lowest_current)

    @cached_property
    def hyperpolarisation(self) -> StepsFromIVCurve:
        return StepsFromIVCurve(self.cell, self.operating_range, self.lowest_firing)

    @cached_property
    def _twin(self) -> Cell:
        capacitance = TWIN_CAPACITANCE * self.cell.capacitance
        return self.cell.model_copy(update={"capacitance": capacitance})

    def run(self, experiments: Sequence[Experiment]) -> list[Trajectory]:
        return [
            run_model(self._twin if experiment.twin else self.cell, experiment)
            for experiment in experiments
        ]

    def steady_firing(self, currents: Array) -> list[Firing]:
        return spiking_branch(self.cell, currents, self.excitability)

    def neuron_excitability(self, neuron: Neuron) -> Excitability | None:
        if self.is_phasic:  # the constant currents will show any steady firing
            return phasic(neuron)
        try:
            return excitability(neuron, self.excitability.span)
        except NeverSpikes:
            return None

    def neuron_firing(
        self, neuron: Neuron, currents: Array, excitability: Excitability | None
    ) -> list[Firing]:
        if excitability is None:
            probe = FiringProbe(neuron)
            return [probe(current) for current in currents]
        return spiking_branch(neuron, currents, excitability)


def survey_cell(cell: Cell, currents: tuple[float, float] | None = None) -> CellTarget:
    """Measure where a cell works. `currents` override the two ends of its operating range."""
    try:
        onset_of_firing = tonic_or_phasic(cell)
    except NeverSpikes as error:
        raise NeverSpikes(
            f"{cell.name} does not spike, so there is nothing to reduce: {error}. A spike counts "
            f"when V rises through {cell.spike_threshold:g} mV; check the conductances"
        ) from None
    operating = operating_range(cell, onset_of_firing)
    if currents is not None:
        operating = operating._replace(start=currents[0], span=currents[1] - currents[0])
    sparse_means = [
        _find_sparse_mean(cell, onset_of_firing, sd * operating.noise) for sd in SURVEYED_NOISES
    ]
    return CellTarget(
        cell,
        excitability=onset_of_firing,
        operating_range=operating,
        sparse_means=tuple(sparse_means),
        slowest_tau=min(slowest_time_constant(cell), _LONGEST_TAU),
    )


def _find_sparse_mean(cell: Cell, onset_of_firing: Excitability, sd: float) -> float:
    """Bisect for the mean current at which noise of this sd drives `_SPARSE_RATE`."""
    if onset_of_firing.type == "III":  # its rate follows the noise, and hardly the mean
        return 0.0
    noise = stimuli.ornstein_uhlenbeck(0.0, sd, 2500.0, seed=0, interval=0.5)
    wanted_spikes = round(_SPARSE_RATE * noise.end / 1000)
    low = onset_of_firing.lowest_current - 4 * sd
    high = onset_of_firing.first_current + sd
    for _ in range(6):
        mean = (low + high) / 2
        current = noise._replace(values=noise.values + mean)
        run = integrate(cell, current, noise.end, max_spikes=wanted_spikes, tolerance=1e-2)
        if len(run.spike_time) == wanted_spikes:
            high = mean
        else:
            low = mean
    return (low + high) / 2
