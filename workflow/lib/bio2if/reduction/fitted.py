"""The inputs and parameters that a neuron was fitted for, and the warnings beyond them."""

import json
import math
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from bio2if.errors import OutsideFit
from bio2if.units import Array

if TYPE_CHECKING:
    import xarray as xr

AVERAGING_TIME = 5.0  # ms over which an input is averaged first, since a membrane does about that
_SUSTAINED_BLOCKS = 10  # for so many of those averages an input must stay too high
_SLACK = 0.02  # the share of the range of currents, or of a parameter's value, that is let pass
_TRAINING_NOISE = 3.0  # the strongest noise in training, in multiples of the scorecard's
_TRAINING_CONDUCTANCE = 8.0  # the same for the sum of conductances
_PEAK_SDS = 4.0  # standard deviations of the training noise, which a brief peak may add
_BELOW_EXCITATION = 55.0  # mV by which `Fitted.voltage` lies below the excitatory reversal
_INHIBITION_DEPTH = 45.0  # mV below `Fitted.voltage`, where conductances count as hyperpolarising

Ranges = Mapping[str, tuple[float, float]]
"""The lowest and the highest value of parameters, by their names."""


@dataclass(frozen=True)
class Fitted:
    """The inputs and parameters for which a neuron holds. The fields' names are keys of its file.

    Attributes
    ----------
    parameters
        The cell's values at the fit.
    currents
        The lowest and highest scored constant current in µA/cm², for those values.
    noise
        The largest standard deviation of a current, in µA/cm².
    conductance
        The largest sum of conductances, in mS/cm².
    voltage
        The V in mV at which conductances are converted to a current.
    step_block
        The step of current from rest that stops the cell's spikes, or infinity.
    settings
        With varied parameters, rows of their values and of the two `currents` there.
    lowest
        The most hyperpolarising current that may be kept up.
    """

    parameters: Mapping[str, float]
    currents: tuple[float, float]
    noise: float
    conductance: float = math.inf
    voltage: float = -55.0
    step_block: float = math.inf
    settings: tuple[tuple[float, ...], ...] = ()
    lowest: float = -math.inf

    @classmethod
    def of(cls, card: "xr.Dataset", parameters: Mapping[str, float]) -> "Fitted":
        """Read it from a scorecard of any format."""
        fitted = cls(
            parameters=dict(parameters),
            currents=(float(card["current"].min()), float(card["current"].max())),
            noise=_TRAINING_NOISE * float(card["noise_sd"].max()),
            lowest=lowest_scored(card),
        )
        if "conductance_mean" in card:
            fitted = replace(
                fitted,
                conductance=_TRAINING_CONDUCTANCE * float(card["conductance_mean"].sum()),
                voltage=float(card["conductance_reversal"].max()) - _BELOW_EXCITATION,
            )
        step_block = float(card.get("step_block_current", math.nan))
        if step_block < math.inf:
            fitted = replace(fitted, step_block=step_block)
        return fitted

    def to_json(self) -> str:
        """Return the attribute `fitted` of a neuron's file: all but `lowest` and infinities."""
        fields = asdict(self)
        del fields["lowest"]
        return json.dumps({key: value for key, value in fields.items() if value != math.inf})

    def currents_for(self, varied: Ranges, used: Ranges) -> tuple[float, float]:
        """Return the fitted currents where the `varied` parameters lie in the ranges `used`.

        They span those of all `settings` within these ranges, and at least of the nearest two.
        """
        if not self.settings:
            return self.currents
        settings = np.array(self.settings)
        values = settings[:, :-2]
        low, high = np.array([used[name] for name in varied]).T
        widths = np.ptp(list(varied.values()), axis=1)
        distances = (np.abs(values - np.clip(values, low, high)) / widths).sum(axis=1)
        nearest = settings[distances <= np.sort(distances)[:2].max()]
        return float(nearest[:, -2].min()), float(nearest[:, -1].max())

    def beyond_parameters(self, varied: Ranges, used: Ranges) -> Iterator[str]:
        """Yield a sentence for each parameter whose `used` range was not fitted."""
        for name, (low, high) in used.items():
            usage = f"is {low:g}" if low == high else f"runs from {low:g} to {high:g}"
            if name in varied:
                fitted_low, fitted_high = varied[name]
                if low < fitted_low or high > fitted_high:
                    yield f"{name} {usage}, outside the fitted {fitted_low:g} to {fitted_high:g}"
            elif name in self.parameters:
                value = self.parameters[name]
                if max(high - value, value - low) > _SLACK * abs(value):
                    yield (
                        f"{name} {usage}, outside the fit, which was made at {value:g} alone; "
                        f"reduce with --vary {name}=LOW:HIGH for one that holds over a range"
                    )

    def beyond_inputs(
        self, currents: tuple[float, float], levels: Array, shunts: Array, noise: float = 0.0
    ) -> Iterator[str]:
        """Yield a sentence for each way in which inputs go beyond the fitted `currents`.

        `levels` is the input current at 0 mV, and `shunts` the summed conductance, which may have
        no rows. Both have a row for each neuron, of means over each `AVERAGING_TIME`.
        """
        yield from self._too_depolarising(currents, levels, shunts)
        yield from self._too_hyperpolarising(currents, levels, shunts)
        if noise > self.noise:
            yield f"the noise's sd is {noise:.3g} µA/cm², outside the fitted 0 to {self.noise:.3g}"
        if len(shunts):
            held = _sustained_above(shunts, self.conductance)
            if held > self.conductance:
                yield (
                    f"the conductances reach {held:.3g} mS/cm², outside the fitted 0 to "
                    f"{self.conductance:.3g}"
                )

    def _too_depolarising(
        self, currents: tuple[float, float], levels: Array, shunts: Array
    ) -> Iterator[str]:
        low, high = currents
        fitted_range = f"{low:.3g} to {high:.3g} µA/cm²"
        inward = levels - self.voltage * shunts if len(shunts) else levels
        limit = high + _SLACK * (high - low)
        held = _sustained_above(inward, min(limit, self.step_block))
        reached = held if held > limit else float(inward.max())
        if held > limit or reached > limit + _PEAK_SDS * self.noise:
            yield (
                f"the input reaches {reached:.4g} µA/cm², outside the fitted {fitted_range}; the "
                "neuron may fire on where the cell stops"
            )
        elif held > self.step_block:
            yield (
                f"the input reaches {held:.4g} µA/cm², and a step from rest to "
                f"{self.step_block:.3g} or more stops the cell's spikes; the fitted {fitted_range} "
                "hold for a slow rise"
            )

    def _too_hyperpolarising(
        self, currents: tuple[float, float], levels: Array, shunts: Array
    ) -> Iterator[str]:
        low, high = currents
        # Inhibition that reverses above the fitted voltages cannot take V below them.
        deep_voltage = self.voltage - _INHIBITION_DEPTH
        outward = deep_voltage * shunts - levels if len(shunts) else -levels
        limit = _SLACK * (high - low) - self.lowest
        held = _sustained_above(outward, limit)
        reached = held if held > limit else float(outward.max())
        if held > limit or reached > limit + _PEAK_SDS * self.noise:
            yield (
                f"the input falls to {-reached:.4g} µA/cm², below the fitted {self.lowest:.3g}; "
                "the neuron may miss the cell's sag and rebound"
            )


def lowest_scored(card: "xr.Dataset") -> float:
    """Return the lowest current that a scorecard's steps or noise keep up, or that of rest."""
    if "noise_mean" not in card:
        return -math.inf
    lowest_noise = float((card["noise_mean"] - 2 * card["noise_sd"]).min())
    lowest_step = float(card["rebound_step"].min()) if "rebound_step" in card else 0.0
    return min(lowest_noise, lowest_step)


def sustained_level(rows: Array) -> float:
    """Return the highest level that any row keeps up: mean less sd, in a sliding window."""
    if not len(rows):
        return -math.inf
    width = min(_SUSTAINED_BLOCKS, rows.shape[1])
    mean = _sliding_mean(rows, width)
    variance = np.maximum(_sliding_mean(rows**2, width) - mean**2, 0)
    return float((mean - np.sqrt(variance)).max())


def _sustained_above(rows: Array, limit: float) -> float:
    """Return `sustained_level` of only the rows that ever pass `limit`, which saves time."""
    return sustained_level(rows[rows.max(axis=1) > limit])


def _sliding_mean(rows: Array, width: int) -> Array:
    sums = np.cumsum(np.pad(rows, ((0, 0), (1, 0))), axis=1)
    return (sums[:, width:] - sums[:, :-width]) / width


def warn_outside(sentences: Iterator[str]) -> None:
    """Give each sentence as an `OutsideFit` warning."""
    for sentence in sentences:
        warnings.warn(sentence, OutsideFit, stacklevel=4)
