"""`Target`: what is reduced. Methods and scores ask it for its operating range and its runs."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bio2if import tuning
from bio2if.analysis.excitability import Excitability
from bio2if.analysis.firing import Firing
from bio2if.analysis.operating_range import OperatingRange
from bio2if.reduction.neuron import Neuron
from bio2if.simulation.integrate import Trajectory
from bio2if.targets.experiments import Experiment
from bio2if.targets.hyperpolarisation import HyperpolarisingSteps
from bio2if.units import Array

Entries = dict[str, tuple[tuple[str, ...], object, str]]
"""Variables of a scorecard by name, each as its dimensions, its values and its units."""

MEAN_DRIVEN_LEVEL = 0.3  # spans into the operating range, where the mean input drives the spikes


class NoiseLevel(NamedTuple):
    """An Ornstein-Uhlenbeck current, in µA/cm²."""

    mean: float
    sd: float


class Synapse(NamedTuple):
    """A noisy conductance: its mean in mS/cm², its reversal in mV and its time constant in ms."""

    mean: float
    reversal: float
    tau: float


class Target(ABC):
    """A cell at one setting of its parameters, with the inputs that suit it.

    `CellTarget` is a cell of one compartment, whose equations we have. `WholeCellTarget` is a
    model that only NEURON can run.

    Attributes
    ----------
    excitability
        How it starts to fire; None if that cannot be analysed.
    """

    operating_range: OperatingRange
    excitability: Excitability | None

    # What it is

    @property
    @abstractmethod
    def parameters(self) -> Mapping[str, float]:
        """The values at which it was surveyed."""

    @abstractmethod
    def units_of(self, parameter: str) -> str:
        """Return a parameter's units."""

    @property
    @abstractmethod
    def is_costly(self) -> bool:
        """Whether its runs take so long that a borderline score gets no further ones."""

    @abstractmethod
    def size_entries(self) -> Entries:
        """Return a scorecard's entries on its number of states and its cost."""

    @abstractmethod
    def describe(self) -> tuple[Entries, dict[str, object]]:
        """Return the other entries, and the attributes, that a scorecard has of it alone."""

    # The inputs that suit it

    @property
    @abstractmethod
    def spike_onset(self) -> float:
        """The mV from which its spikes set out."""

    @property
    def is_phasic(self) -> bool:
        """Whether it is known to fire at the start of a step only."""
        return self.excitability is not None and self.excitability.type == "III"

    @property
    @abstractmethod
    def noise_duration(self) -> float:
        """The ms of each run that is scored under noise."""

    @abstractmethod
    def noise_levels(self) -> list[NoiseLevel]:
        """Return three noisy currents, which drive sparse, moderate and mean-driven firing."""

    @abstractmethod
    def scored_currents(self) -> Array:
        """Return the constant currents of a scorecard."""

    @property
    @abstractmethod
    def hyperpolarisation(self) -> HyperpolarisingSteps:
        """The steps that take it below rest."""

    @property
    def synapses(self) -> list[Synapse]:
        """An excitatory and an inhibitory input.

        At `spike_onset` their mean currents cancel, and each fluctuates by a unit of noise:
        ``mean = noise / (SYNAPTIC_VARIATION * |reversal - spike_onset|)``.
        """
        mean_current = self.operating_range.noise / tuning.SYNAPTIC_VARIATION
        if self.is_phasic:
            mean_current *= tuning.PHASIC_SYNAPSE_FACTOR
        return [
            Synapse(mean_current / abs(driving_force), round(self.spike_onset) + driving_force, tau)
            for driving_force, tau in tuning.SYNAPSES
        ]

    @property
    def synaptic_bias(self) -> float:
        """The constant current that goes with the scored conductances."""
        if self.is_phasic:
            return self.operating_range.start
        return self.operating_range.start + MEAN_DRIVEN_LEVEL * self.operating_range.span

    # Its runs, and a neuron's that are measured in the same way

    @abstractmethod
    def run(self, experiments: Sequence[Experiment]) -> list[Trajectory]:
        """Return its spikes and voltage in each experiment."""

    @abstractmethod
    def steady_firing(self, currents: Array) -> list[Firing]:
        """Return its firing at each constant current."""

    @abstractmethod
    def neuron_excitability(self, neuron: Neuron) -> Excitability | None:
        """Return a neuron's counterpart of `excitability`; None if it has none."""

    @abstractmethod
    def neuron_firing(
        self, neuron: Neuron, currents: Array, excitability: Excitability | None
    ) -> list[Firing]:
        """Return a neuron's counterpart of `steady_firing`, given its `neuron_excitability`."""

    def firing_curve(self, currents: Array, burst_currents: int) -> tuple[Array, list[Firing]]:
        """Return the currents and its firing at each, with so many more currents where it bursts.

        Bursts change quickly with the current, so they need a finer grid.
        """
        firing = self.steady_firing(currents)
        bursting = currents[[each.pattern == "bursting" for each in firing]]
        if not len(bursting) or not burst_currents or self.is_costly:
            return currents, firing
        start = self.operating_range.start
        shares = np.linspace(0.3, 0.95, burst_currents) ** 2
        added = start + (bursting.max() - start) * shares
        return np.append(currents, added), firing + self.steady_firing(added)
