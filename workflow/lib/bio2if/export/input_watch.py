"""How an export notices that its input has left the currents that the neuron was fitted for.

It keeps `drive`, a running mean of the input over C in mV/ms, and compares that with two limits.
"""

from dataclasses import dataclass

import numpy as np

from bio2if.export.comments import comment_lines
from bio2if.expressions.statements import Statement
from bio2if.reduction.fast_form import FastForm
from bio2if.reduction.neuron import Neuron

_AVERAGING_TIME = 100.0  # ms, the time constant of `drive`
_MARGIN_ABOVE = 0.1  # share of the fitted currents' range by which the mean may lie above them
_MARGIN_BELOW = 0.02  # and by which it may lie below them


@dataclass(frozen=True)
class InputWatch:
    """The statements and messages with which an export watches its input.

    Attributes
    ----------
    capacitance
        In µF/cm².
    fitted_currents
        The range of constant currents that the neuron was fitted for, in µA/cm², if it is known.
        Without it nothing is watched.
    lowest_current
        The most hyperpolarising current that it was fitted for, if that is known.
    """

    capacitance: float
    fitted_currents: tuple[float, float] | None = None
    lowest_current: float | None = None

    def update_drive(self, input_over_C: str) -> list[Statement]:
        """Move `drive` toward the expression `input_over_C`. It moves during a spike too."""
        if self.fitted_currents is None:
            return []
        return [("drive", f"drive + ({input_over_C} - drive) * dt * {1 / _AVERAGING_TIME!r}")]

    def add_excess_below_fit(self) -> list[Statement]:
        """Add to `excess` how far `drive` lies below the fitted currents."""
        if self.fitted_currents is None or self.lowest_current is None:
            return []
        low, high = self.fitted_currents
        limit = self._as_drive(self.lowest_current - _MARGIN_BELOW * (high - low))
        return [("excess", f"excess + max({limit!r} - drive, 0.0)")]

    def above_fit_condition(self, drive: str) -> str:
        """Return the condition that `drive`, under this name, lies above the fitted currents."""
        if self.fitted_currents is None:
            return "1 < 0"  # false in every language
        low, high = self.fitted_currents
        limit = self._as_drive(high + _MARGIN_ABOVE * (high - low))
        return f"{drive} > {limit!r}"

    def _as_drive(self, current: float) -> float:
        """Return a current over C, rounded for the reader of the code."""
        return float(f"{current / self.capacitance:.5g}")

    @property
    def above_fit_warning(self) -> str:
        """What a simulator says of a neuron whose `spikes_beyond_fit` is above 0."""
        span = ""
        if self.fitted_currents is not None:
            low, high = self.fitted_currents
            span = f", {low:.3g} to {high:.3g} uA/cm2"
        return f"fired above the fitted currents{span}, where the cell may be silent"

    @property
    def out_of_bounds_warning(self) -> str:
        """What a simulator says of a neuron whose `steps_outside_table` is above 0."""
        if self.lowest_current is None:
            return "left the bounds of I_ion"
        lowest = f"{self.lowest_current:.3g} uA/cm2"
        return f"left the bounds of I_ion, or ran below the fitted currents, which end at {lowest}"

    @property
    def description(self) -> list[str]:
        """Lines for an export's opening comment, which say what is counted."""
        lines = []
        if self.fitted_currents is not None:
            low, high = self.fitted_currents
            lines += comment_lines(
                f"Fitted for {low:.3g} to {high:.3g} uA/cm2. spikes_beyond_fit counts the spikes "
                f"at a higher mean over {_AVERAGING_TIME:g} ms."
            )
        if self.lowest_current is not None:
            lines.append(f"Steps at a mean below {self.lowest_current:.3g} uA/cm2 are counted too.")
        return lines


def input_watch(neuron: Neuron, form: FastForm) -> InputWatch:
    """Return the watch of a neuron that is exported in a `form` whose ranges are in mS/cm²."""
    fitted = neuron.fitted
    if fitted is None:
        return InputWatch(neuron.structure.C)
    ranges = {}  # in each parameter's own units
    for name, (low, high) in form.ranges.items():
        factor = neuron.conductance_factors.get(name, 1)
        ranges[name] = (low / factor, high / factor)
    return InputWatch(
        capacitance=neuron.structure.C,
        fitted_currents=fitted.currents_for(neuron.varied, neuron.used(ranges)),
        lowest_current=fitted.lowest if np.isfinite(fitted.lowest) else None,
    )
