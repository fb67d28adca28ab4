"""Steps that take a cell far below rest and let go, which wake its sag and its rebound."""

import numpy as np

from bio2if.simulation import stimuli
from bio2if.simulation.integrate import integrate
from bio2if.simulation.outcomes import better_threshold, warn_recounted
from bio2if.simulation.stimuli import Stimulus
from bio2if.simulation.system import steady_current, steady_state
from bio2if.targets.input_ranges import SAMPLE_INTERVAL, Survey

DEEPEST = -100.0  # mV, about the reversal of potassium, below which no inhibition takes a cell
_LEAST_DEPTH = 20.0  # mV below the holding voltage that the deepest step reaches in any case
_CLEAR = (1.5, 0.5)  # units of noise below all firing: a current far from it, and one near
_STEP, _RELEASE = (100.0, 500.0), 200.0  # ms, in training
_OVERSHOOT, _LOOK = 15.0, 150.0  # mV that V may pass the deepest target by, in so many ms
_SHRINK, _TRIES, _SHORT_OF_A_TURN = 0.85, 20, 0.7


class Depths:
    """A cell's steady I-V curve below its firing.

    Attributes
    ----------
    holding
        Two currents that steps return to. One is 0, unless that lies above the operating range.
        The other leaves the cell silent, close to firing.
    """

    def __init__(self, found: Survey) -> None:
        self._cell, self._noise, self._shift = found.cell, found.noise, found.cell.voltage_shift
        self._V = self._shift + np.arange(-150.0, -30.0, 0.25)
        self._I = np.nan_to_num(steady_current(found.cell, self._V), nan=-np.inf)
        firing = min(found.first, found.excitability.lowest_current)
        far, near = (firing - clear * found.noise for clear in _CLEAR)
        self.holding = 0.0 if found.first + found.span > 0 else far, near

    def silent(self, holding: float) -> float:
        """Return a holding current, or the silent one if that is lower."""
        return min(holding, self.holding[1])

    def rest(self, holding: float) -> float:
        """Return the lowest voltage at which the `silent` current holds the cell."""
        return float(self._V[np.argmax(np.minimum(self._I, self.silent(holding)))])

    @property
    def floor(self) -> float:
        """The voltage below which the cell is held down, and far from a rebound."""
        return self.rest(self.holding[1]) - _LEAST_DEPTH / 2

    def step(self, holding: float, depth: float) -> float:
        """Return the current that takes V the share `depth` of the way from there to `DEEPEST`."""
        rest = self.rest(holding)
        target = rest + depth * min(DEEPEST + self._shift - rest, -_LEAST_DEPTH)
        start = self.silent(holding)

        def down_to(V: float) -> float:
            on_the_way = self._I[(V <= self._V) & (self._V <= rest) & np.isfinite(self._I)]
            return float(on_the_way.min(initial=start - 0.1 * depth * self._noise)) - start

        # Where a current shuts at depth, the curve turns, and past the turn V falls without limit.
        size = max(down_to(target), _SHORT_OF_A_TURN * down_to(target - 2 * _LEAST_DEPTH))
        # A current that only slow gates can balance may throw V far past its target.
        for _ in range(_TRIES):
            state = steady_state(self._cell, rest)
            run = integrate(self._cell, start + size, _LOOK, initial=state, record_interval=1.0)
            if not run.diverged and run.states[:, 0].min() > target - _OVERSHOOT * depth:
                break
            size *= _SHRINK
        return start + size


def rebound_threshold(found: Survey) -> float | None:
    """Return a lower threshold, and warn, if the default loses spikes of a strong rebound."""
    if "spike_threshold" in found.cell.model_fields_set:
        return None
    depths, levels = Depths(found), []
    for holding in depths.holding:
        levels += [depths.step(holding, 1.0), holding]
    steps = stimuli.sampled(levels, 2 * _STEP[1])
    missed = integrate(found.cell, steps, steps.end, tolerance=1e-3).uncounted
    if missed.number < 2 or (new := better_threshold(found.cell, None, missed)) is None:
        return None
    warn_recounted(new, missed)
    return new


def training_steps(found: Survey, duration: float, rng: np.random.Generator) -> Stimulus:
    """Return steps of many depths and lengths with a little noise, each followed by its release."""
    depths, pieces = Depths(found), []
    count = max(round(duration / (np.mean(_STEP) + _RELEASE)), 1)
    for k in range(count):
        holding, depth = (
            depths.holding[(k + 1) % 2],
            1.05 - 0.7 * ((k + rng.random()) / count) ** 1.5,
        )
        levels = depths.step(holding, depth), holding
        for level, length in zip(levels, (rng.uniform(*_STEP), _RELEASE), strict=True):
            pieces.append(stimuli.ornstein_uhlenbeck(level, 0.2 * found.noise, length, rng).values)
    return stimuli.sampled(np.concatenate(pieces), SAMPLE_INTERVAL)
