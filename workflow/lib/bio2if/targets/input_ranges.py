"""A cell's operating range, measured from the cell itself, and stimuli that cover it."""

from dataclasses import dataclass

import numpy as np

from bio2if import tuning
from bio2if.analysis.equilibria import slowest_time_constant
from bio2if.analysis.excitability import Excitability, spiking_branch
from bio2if.analysis.firing import Firing
from bio2if.analysis.first_firing import NeverSpikes
from bio2if.analysis.operating_range import operating_range as measured
from bio2if.analysis.phasic import tonic_or_phasic
from bio2if.cells.cell import Cell
from bio2if.errors import finite
from bio2if.simulation import stimuli
from bio2if.simulation.conductances import Input, combined
from bio2if.simulation.integrate import integrate
from bio2if.simulation.outcomes import better_threshold, warn_recounted
from bio2if.simulation.stimuli import Stimulus
from bio2if.units import Array

SAMPLE_INTERVAL = 0.1  # ms
NOISE_LEVELS = (0.5, 1.5, 4.0)  # in the survey's unit of noise
SPARSE_RATE = 6.0  # Hz
_LONGEST_MEMORY = 400.0  # ms; slower processes do not lengthen the data any further


@dataclass(frozen=True)
class Survey:
    """Where a cell works.

    Attributes
    ----------
    first, span
        Firing starts at the current `first`, which is 0 for a phasic cell;
        the operating range ends `span` above it.
    noise
        The unit of noise; see `noise_and_span`.
    sparse_means
        For each of `NOISE_LEVELS`, the mean current at which that noise drives `SPARSE_RATE`.
    memory
        The slowest time constant that the stimuli allow for.
    """

    cell: Cell
    excitability: Excitability
    first: float
    span: float
    noise: float
    sparse_means: tuple[float, ...]
    memory: float

    @property
    def slow(self) -> bool:
        """Whether the cell has a process far slower than its spikes."""
        return self.memory > 30.0

    @property
    def needs_kinetics(self) -> bool:
        """Whether the cell is slow, or has what linear filters can hardly stand in for."""
        return self.slow or bool(self.cell.scheme_states) or self.cell.has_coupled_pools

    def sparse_mean(self, sd: float) -> float:
        """Return the mean at which noise of this sd drives `SPARSE_RATE`."""
        return float(np.interp(sd / self.noise, NOISE_LEVELS, self.sparse_means))

    def test_levels(self) -> list[tuple[float, float]]:
        """Return (mean, sd) of three noisy currents: sparse, moderate and mean-driven firing."""
        unit = self.noise
        return [
            (self.sparse_mean(2 * unit) + 0.5 * unit, 2 * unit),
            (self.sparse_mean(unit) + 0.8 * unit, unit),
            (self.first + 0.3 * self.span, 1.5 * unit),
        ]

    @property
    def synapses(self) -> list[tuple[float, float]]:
        """The mean conductance and the reversal of an excitatory and an inhibitory input.

        At threshold their mean currents cancel, and each fluctuates by about a unit of noise.
        """
        point, phasic = self.excitability.onset, self.excitability.type == "III"
        V = self.excitability.last_state[0] if phasic else self.cell.spike_threshold - 55
        V = round(point.V if point else V)
        size = self.noise / tuning.SYNAPTIC_VARIATION * (tuning.PHASIC_SYNAPSES if phasic else 1)
        return [(size / abs(force), V + force) for force, _ in tuning.SYNAPSES]

    def synaptic_input(
        self, current: Stimulus, strength: Array | float, rng: np.random.Generator
    ) -> Input:
        """Add noisy `synapses` to a sampled current, times a `strength` for each sample."""
        parts = []
        for (mean, reversal), (_, tau) in zip(self.synapses, tuning.SYNAPSES, strict=True):
            g = stimuli.ornstein_uhlenbeck(
                mean, tuning.SYNAPTIC_VARIATION * mean, current.end, rng, tau
            )
            values = np.maximum(np.resize(g.values, len(current.values)), 0) * strength
            parts.append((current._replace(values=values), reversal))
        return combined(current, parts)

    def steady_firing(self, currents: Array, extra: int) -> tuple[Array, list[Firing]]:
        """Return currents and the cell's firing at each, with `extra` more where it bursts.

        Bursts change quickly with the current.
        """
        firing = spiking_branch(self.cell, currents, self.excitability)
        bursting = currents[[one.pattern == "bursting" for one in firing]]
        if not len(bursting) or not extra:
            return currents, firing
        more = self.first + (bursting.max() - self.first) * np.linspace(0.3, 0.95, extra) ** 2
        firing = firing + spiking_branch(self.cell, more, self.excitability)
        return np.append(currents, more), firing


def checked_range(currents: tuple[float, float]) -> tuple[float, float]:
    """Return the argument `operating_range` as numbers, or refuse it."""
    first = finite("the operating range's start", currents[0])
    return first, finite("the operating range's end", currents[1], above=first)


def survey(cell: Cell, operating_range: tuple[float, float] | None = None) -> Survey:
    """Measure a cell; `operating_range` overrides the lowest and highest constant current."""
    try:
        found = tonic_or_phasic(cell)
    except NeverSpikes as error:
        raise NeverSpikes(
            f"{cell.name} does not spike, so there is nothing to reduce: {error}. A spike counts "
            f"when V rises through {cell.spike_threshold:g} mV; check the conductances"
        ) from None
    first, span, noise = measured(cell, found)
    if operating_range is not None:
        first, end = checked_range(operating_range)
        span = end - first
    memory = min(slowest_time_constant(cell), _LONGEST_MEMORY)
    means = tuple(_sparse_mean(cell, found, level * noise) for level in NOISE_LEVELS)
    return Survey(cell, found, first, span, noise, means, memory)


def counting_threshold(found: Survey) -> float | None:
    """Return a lower threshold, and warn, if the default loses spikes in the trained range."""
    cell, top = found.cell, found.first + tuning.TRAINED_SPANS * found.span
    if "spike_threshold" in cell.model_fields_set or found.excitability.type == "III":
        return None
    run = integrate(cell, top, 500.0, initial=found.excitability.firing.state, tolerance=1e-3)
    missed = run.uncounted
    new = better_threshold(cell, None, missed) if missed.number > len(run.spike_time) else None
    if new is not None:
        warn_recounted(new, missed)
    return new


def counted_survey(cell: Cell, V_max: float | None = None) -> Survey:
    """Survey a cell, with the threshold lowered, though not below `V_max`, if it loses spikes."""
    found = survey(cell)
    if (threshold := counting_threshold(found)) is None:
        return found
    threshold = threshold if V_max is None else max(threshold, V_max)
    return survey(cell.model_copy(update={"spike_threshold": threshold}))


def _sparse_mean(cell: Cell, found: Excitability, sd: float) -> float:
    if found.type == "III":  # its rate follows the noise, and hardly the mean
        return 0.0
    noise = stimuli.ornstein_uhlenbeck(0.0, sd, 2500.0, seed=0, interval=0.5)
    enough = round(SPARSE_RATE * noise.end / 1000)
    low, high = found.lowest_current - 4 * sd, found.first_current + sd
    for _ in range(6):
        mean = (low + high) / 2
        drive = noise._replace(values=noise.values + mean)
        spikes = integrate(cell, drive, noise.end, max_spikes=enough, tolerance=1e-2).spike_time
        low, high = (low, mean) if len(spikes) == enough else (mean, high)
    return (low + high) / 2


def stretch_length(found: Survey, duration: float) -> float:
    """Return how long each stretch of a training current lasts."""
    return float(np.clip(2 * found.memory, 100.0, duration / 40))


def training_current(found: Survey, duration: float, rng: np.random.Generator) -> Stimulus:
    """Return stretches of noise and of nearly constant current, from sparse firing to the top."""
    length = stretch_length(found, duration)
    count = round(duration / length)
    levels, loudness = ((rng.permutation(count) + rng.random(count)) / count for _ in range(2))
    top, pieces = found.first + tuning.TRAINED_SPANS * found.span, []
    for k, level in enumerate(levels):
        sd = found.noise * NOISE_LEVELS[0] * (NOISE_LEVELS[-1] / NOISE_LEVELS[0]) ** loudness[k]
        bottom = found.sparse_mean(sd)
        room = max(top - bottom - 1.6 * sd, 0)
        mean = bottom + sd * (2 * level - 0.4) + room * level**tuning.NOISY_MEAN_POWER
        if k % tuning.QUIET_EVERY == 0:
            sd = 0.02 * found.noise
            mean = found.first + (top - found.first) * level**tuning.QUIET_MEAN_POWER
        pieces.append(stimuli.ornstein_uhlenbeck(mean, sd, length, rng).values)
    return stimuli.sampled(np.concatenate(pieces), SAMPLE_INTERVAL)
