"""Settings of the parameters that one neuron must hold for: to fit on, choose on and score on."""

import warnings
from collections.abc import Mapping
from concurrent.futures import Executor
from itertools import product

import numpy as np
from scipy.stats import qmc

from bio2if import tuning
from bio2if.analysis.first_firing import NeverSpikes
from bio2if.cells.cell import Cell
from bio2if.errors import InputError, finite
from bio2if.limits import MAX_VARIED
from bio2if.reduction.neuron import ReducedNeuron
from bio2if.scoring.scorecard import Entries, across_settings, final_trial
from bio2if.scoring.unseen_inputs import Responses, Trial, validation
from bio2if.targets.input_ranges import Survey, survey
from bio2if.units import Array

Ranges = dict[str, tuple[float, float]]
_CORNERS_UP_TO = 3  # parameters; more have too many corners to visit them all


def checked(cell: Cell | None, vary: object) -> Ranges:
    """Return the argument `vary` as ranges of any cell's parameters, or refuse it."""
    if vary is None:
        return {}
    if not isinstance(vary, Mapping):
        raise InputError(f"vary takes ranges by name, as in {{'g_A': (0, 200)}}, not {vary!r}")
    if len(vary) > MAX_VARIED:
        raise InputError(f"vary takes at most {MAX_VARIED} parameters, not {len(vary)}")
    ranges = {}
    for name, span in vary.items():
        if not isinstance(span, list | tuple | np.ndarray) or len(span) != 2:
            raise InputError(f"vary takes a lowest and a highest value for {name}, not {span!r}")
        low = finite(f"the start of {name}'s range", span[0])
        ranges[name] = low, finite(f"the end of {name}'s range", span[1], above=low)
        if cell is not None:
            cell.with_parameters({name: low})
    return ranges


class Settings:
    """Surveys of a cell across ranges of its parameters, wherever it spikes.

    Attributes
    ----------
    base
        The cell as given, or with other values if those lie outside the ranges or silence it.
    training
        The corners of the ranges, and settings that fill them evenly.
    """

    def __init__(
        self,
        cell: Cell,
        ranges: Ranges,
        operating_range: tuple[float, float] | None,
        seed: int,
        pool: Executor,
    ) -> None:
        self._cell, self._ranges, self._currents = cell, ranges, operating_range
        self._seed, self._pool, count = seed, pool, len(ranges)
        self._low, self._high = np.array(list(ranges.values())).T
        corners = np.array(list(product((0.0, 1.0), repeat=count)))
        corners = corners[:: 1 if count <= _CORNERS_UP_TO else len(corners) - 1]
        self._corners = self._surveys(corners)
        self.training = self._corners + self._surveys(self._spread(tuning.FITTED_SETTINGS, 0))
        if not self.training:
            raise NeverSpikes(f"{cell.name} spikes nowhere in the ranges that are to vary")
        own = np.array([cell.parameters[name] for name in ranges])
        inside = ((self._low <= own) & (own <= self._high)).all()
        if inside and (found := self._survey(cell)):
            self.base = found
            return
        middle = (self._low + self._high) / 2
        self.base = min(
            self.training,
            key=lambda one: np.abs((self._values(one) - middle) / (self._high - self._low)).sum(),
        )
        values = ", ".join(f"{name} = {self.base.cell.parameters[name]:.4g}" for name in ranges)
        cause = "it does not spike with them" if inside else "they lie outside the ranges"
        warnings.warn(
            f"the neuron starts with {values}, not the cell's values: {cause}", stacklevel=3
        )

    def _values(self, found: Survey) -> Array:
        return np.array([found.cell.parameters[name] for name in self._ranges])

    def _spread(self, counts: tuple[int, int], stream: int) -> Array:
        """Return a Latin hypercube of so many settings, and so many more for each parameter."""
        size, rng = len(self._ranges), np.random.default_rng([self._seed, 15, stream])
        cube = qmc.LatinHypercube(size, optimization="random-cd" if size > 1 else None, seed=rng)
        return np.asarray(cube.random(counts[0] + counts[1] * min(size, _CORNERS_UP_TO + 1)))

    def _survey(self, cell: Cell) -> Survey | None:
        try:
            return survey(cell, self._currents)
        except NeverSpikes:
            return None

    def _surveys(self, fractions: Array) -> list[Survey]:
        rows = (self._low + fractions * (self._high - self._low)).tolist()
        cells = [self._cell.with_parameters(dict(zip(self._ranges, r, strict=True))) for r in rows]
        return [found for found in self._pool.map(self._survey, cells) if found]

    def currents(self) -> tuple[tuple[float, ...], ...]:
        """Return a row for each fitted setting: its values, and the ends of its operating range."""
        surveys = (self.base, *self.training)
        return tuple((*self._values(s).tolist(), s.first, s.first + s.span) for s in surveys)

    def validation(self) -> tuple[Trial, ...]:
        """Return trials at new settings, and at the corners, where a fit is weakest."""
        surveys = self._corners[:4] + self._surveys(self._spread(tuning.VALIDATED_SETTINGS, 1))
        seed, duration = self._seed, tuning.SETTING_DURATION
        return tuple(self._pool.map(lambda one: validation(one, seed, duration), surveys))

    def scores(self, neuron: ReducedNeuron) -> Entries:
        """Score a neuron at settings that neither the fit nor the choice has seen."""

        def answered(found: Survey) -> tuple[Trial, Responses]:
            trial = final_trial(found, self._seed, tuning.SETTING_DURATION)
            return trial.prepared(), trial.respond(neuron.with_parameters(found.cell.parameters))

        surveys = self._surveys(self._spread(tuning.SCORED_SETTINGS, 2))
        surveys.sort(key=lambda one: self._values(one).tolist())
        if not surveys:
            return {}
        entries = across_settings(list(self._pool.map(answered, surveys)))
        for name in self._ranges:
            values = [found.cell.parameters[name] for found in surveys]
            entries[f"setting_{name}"] = (("setting",), values, self._cell.units_of(name))
        return entries
