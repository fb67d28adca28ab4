"""The settings of the parameters that one neuron must hold for. A setting gives each a value."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, Generic, TypeVar

import numpy as np

from bio2if.targets.target import Target
from bio2if.units import Array

Ranges = dict[str, tuple[float, float]]
"""The lowest and highest value of each varied parameter."""
Mapper = Callable[..., Iterable[Any]]
"""`map`, or that of a pool of threads."""
AnyTarget = TypeVar("AnyTarget", bound=Target, covariant=True)

# Random streams, so that fit, validation and scorecard each see other settings.
FITTED, VALIDATED, SCORED = range(3)
_ALL_CORNERS_UP_TO = 3  # parameters; more have too many corners to visit them all


@dataclass(frozen=True)
class Settings(Generic[AnyTarget]):
    """A target across the `ranges` of its varied parameters, which may be none.

    Attributes
    ----------
    target_at
        Returns the target at a setting, or None if it does not spike there.
    map
        Applies a function to several targets, side by side if their runs allow that.
    """

    ranges: Ranges
    target_at: Callable[[Mapping[str, float]], AnyTarget | None]
    seed: int
    map: Mapper = map

    def corners(self) -> list[AnyTarget]:
        """Return the target at each corner of the ranges; of many, at the lowest and highest."""
        fractions = np.array(list(product((0.0, 1.0), repeat=len(self.ranges))))
        if len(self.ranges) > _ALL_CORNERS_UP_TO:
            fractions = fractions[[0, -1]]
        return self._targets(fractions)

    def count(self, rule: tuple[int, int]) -> int:
        """Return how many settings a rule of `tuning` asks for."""
        at_least, per_parameter = rule
        return at_least + per_parameter * min(len(self.ranges), _ALL_CORNERS_UP_TO + 1)

    def sample(self, count: int, *stream: int, overshoot: float = 1.0) -> list[AnyTarget]:
        """Return the target at settings that fill the ranges evenly, as a Latin hypercube.

        With an `overshoot` above 1 the cube is that much wider, and is clipped to the ranges. So
        some settings fall on their very ends.
        """
        from scipy.stats import qmc  # slow to import, and needed only with `vary`

        dimensions = len(self.ranges)
        cube = qmc.LatinHypercube(
            dimensions,
            optimization="random-cd" if dimensions > 1 else None,
            seed=np.random.default_rng([self.seed, 15, *stream]),
        )
        fractions = np.asarray(cube.random(count))
        if overshoot != 1:
            fractions = np.clip(0.5 + overshoot * (fractions - 0.5), 0, 1)
        return self._targets(fractions)

    def _targets(self, fractions: Array) -> list[AnyTarget]:
        low, high = np.array(list(self.ranges.values())).T
        rows = (low + fractions * (high - low)).tolist()
        settings = [dict(zip(self.ranges, row, strict=True)) for row in rows]
        return [target for target in self.map(self.target_at, settings) if target is not None]

    def values(self, target: Target) -> list[float]:
        """Return a target's value of each varied parameter."""
        return [target.parameters[name] for name in self.ranges]

    def scaled(self, target: Target) -> Array:
        """Return those values from -1 at the start of their ranges to 1 at their end."""
        pairs = zip(self.values(target), self.ranges.values(), strict=True)
        return np.array([(2 * value - low - high) / (high - low) for value, (low, high) in pairs])

    def table(self, targets: Sequence[Target]) -> tuple[tuple[float, ...], ...]:
        """Return a row for each target: its `values`, and the two ends of its operating range."""
        return tuple(
            (*self.values(target), target.operating_range.start, target.operating_range.end)
            for target in targets
        )
