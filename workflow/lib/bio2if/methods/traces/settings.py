"""A whole cell's operating range across the parameters that are to vary."""

import warnings
from collections.abc import Mapping
from contextlib import suppress

import numpy as np
from scipy.stats import qmc

from bio2if.cells.physical_units import CONDUCTANCE, parse_unit
from bio2if.errors import Assumption, InputError, ReductionError
from bio2if.importing.driving import Facts, Job
from bio2if.methods.traces.survey import Range, Runner, survey
from bio2if.reduction.fitted import Ranges
from bio2if.reduction.traced_neuron import Parameter
from bio2if.units import Array

_OVERSHOOT = 1.1  # of the ranges, so that their ends are fitted too


def _parameter(name: str, value: float, unit: str, low: float, high: float) -> Parameter:
    if not low <= value <= high:
        message = (
            f"the neuron starts with {name} = {(low + high) / 2:.4g}, not the cell's {value:g}"
        )
        warnings.warn(f"{message}, which lies outside the range", Assumption, stacklevel=2)
        value = (low + high) / 2
    factor = 0.0
    with suppress(InputError):
        parsed = parse_unit(unit)
        factor = parsed.factor(1.0) * (parsed.kind == CONDUCTANCE and not parsed.whole)
    return Parameter(value, low, high, unit, factor)


class Settings:
    """Surveys at the neuron's own values, its `base`, and at both ends of each range."""

    def __init__(
        self,
        run: Runner,
        facts: Facts,
        vary: Ranges,
        currents: tuple[float, float] | None,
        seed: int,
    ) -> None:
        self.parameters = {x: _parameter(x, *facts.parameters[x], *vary[x]) for x in vary}
        own = {name: one.value for name, one in self.parameters.items()}
        # A parameter that the model will not let change is refused before any long run.
        run([Job(np.zeros(1), None, own | {name: end}) for name in vary for end in vary[name]])
        self.base, self._rng = survey(run, facts, own, currents), np.random.default_rng([seed, 1])
        self.axes = {name: {value: self.base} for name, value in own.items()}
        for name, end in ((x, end) for x in vary for end in vary[x] if end != own[x]):
            try:
                self.axes[name][end] = survey(run, facts, own | {name: end}, currents)
            except ReductionError as error:
                raise ReductionError(f"with {name} = {end:g}, {error}") from None

    def at(self, values: Mapping[str, float]) -> Range:
        """Return the range at some values, from what each of them changes alone."""
        base = np.array(self.base[:3])
        shift, factors = 0.0, np.ones(2)
        for name, found in self.axes.items():
            places = sorted(found)
            columns = np.transpose([found[x][:3] for x in places])
            own = [np.interp(values[name], places, column) for column in columns]
            shift, factors = shift + own[0] - base[0], factors * own[1:] / base[1:]
        span, noise = (base[1:] * factors).tolist()
        return self.base._replace(
            first=float(base[0] + shift), span=span, noise=noise, parameters=values
        )

    def draw(self, count: int, reach: float = _OVERSHOOT) -> list[Range]:
        """Return so many settings that fill the ranges evenly."""
        if not self.parameters:
            return [self.base] * count
        low, high = np.array([one[1:3] for one in self.parameters.values()]).T
        cube = qmc.LatinHypercube(len(low), seed=self._rng).random(count)
        rows = low + (high - low) * np.clip(0.5 + reach * (cube - 0.5), 0, 1)
        return [self.at(dict(zip(self.parameters, row, strict=True))) for row in rows.tolist()]

    def scaled(self, values: Mapping[str, float]) -> Array:
        """Return values as the neuron's q."""
        pairs = ((values[name], one) for name, one in self.parameters.items())
        return np.array([(2 * x - one.low - one.high) / (one.high - one.low) for x, one in pairs])

    def currents(self) -> tuple[tuple[float, ...], ...]:
        """Return a row for each survey: its values, and the ends of its operating range."""
        surveys = (one for found in self.axes.values() for one in found.values())
        return tuple((*s.parameters.values(), s.first, s.first + s.span) for s in surveys)
