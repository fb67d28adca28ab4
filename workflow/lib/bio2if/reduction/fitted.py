"""The inputs and parameters that a neuron was fitted for, and the warnings beyond them."""

import json
import math
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING

import numpy as np

from bio2if.errors import OutsideFit
from bio2if.reduction.schema.fits import FitEntries
from bio2if.units import Array

if TYPE_CHECKING:
    import xarray as xr

BLOCK = 5.0  # ms over which an input is averaged first, since a membrane does about that
_SUSTAINED = 10  # blocks for which it must stay too high
_SLACK = 0.02  # of the range of currents, and of a parameter's value
# The harshest training input, in multiples of the scorecard's largest noise and its conductance.
_NOISE, _CONDUCTANCE = 3.0, 8.0
_PEAK = 4.0  # standard deviations of that noise
_DEPTH = 45.0  # mV below `Fitted.voltage`, at which conductances count as a hyperpolarising current

Ranges = Mapping[str, tuple[float, float]]


@dataclass(frozen=True)
class Fitted:
    """Where a neuron holds.

    Attributes
    ----------
    parameters
        The cell's values at the fit.
    currents
        The lowest and highest scored constant current, for those values.
    settings
        With varied parameters, rows of their values and those two currents.
    noise, conductance
        The largest sd of a current, and the largest sum of conductances.
    voltage
        Where conductances count as a current.
    step_block
        The step from rest that stops the cell's spikes, or infinity.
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
        more = {}
        if "conductance_mean" in card:
            more["conductance"] = _CONDUCTANCE * float(card["conductance_mean"].sum())
            more["voltage"] = float(card["conductance_reversal"].max()) - 55.0
        if (step := float(card.get("step_block_current", math.nan))) < math.inf:
            more["step_block"] = step
        currents = float(card["current"].min()), float(card["current"].max())
        more["lowest"] = lowest_scored(card)
        return cls(dict(parameters), currents, _NOISE * float(card["noise_sd"].max()), **more)  # type: ignore[arg-type]

    def to_json(self) -> str:
        """Return all but `lowest` as text for `from_json`."""
        own = asdict(self).items()
        return json.dumps({key: x for key, x in own if x != math.inf and key != "lowest"})

    @classmethod
    def from_json(cls, text: str) -> "Fitted":
        """Read what `to_json` wrote, or refuse it."""
        return cls(**dict(FitEntries.checked({"fitted": text}, None).fitted or {}))

    def currents_for(self, varied: Ranges, used: Ranges) -> tuple[float, float]:
        """Return the fitted currents where the `varied` parameters lie in the ranges `used`."""
        if not self.settings:
            return self.currents
        rows, (low, high) = np.array(self.settings), np.array([used[name] for name in varied]).T
        values, widths = rows[:, :-2], np.ptp(list(varied.values()), axis=1)
        distances = (np.abs(values - np.clip(values, low, high)) / widths).sum(axis=1)
        near = rows[distances <= np.sort(distances)[:2].max()]
        return float(near[:, -2].min()), float(near[:, -1].max())

    def beyond_parameters(self, varied: Ranges, used: Ranges) -> Iterator[str]:
        """Yield a sentence for each parameter whose `used` range was not fitted."""
        for name, (low, high) in used.items():
            shown = f"is {low:g}" if low == high else f"runs from {low:g} to {high:g}"
            if name in varied:
                if low < varied[name][0] or high > varied[name][1]:
                    yield "{} {}, outside the fitted {:g} to {:g}".format(
                        name, shown, *varied[name]
                    )
            elif (x := self.parameters.get(name)) is not None and max(
                high - x, x - low
            ) > _SLACK * abs(x):
                yield (
                    f"{name} {shown}, outside the fit, which was made at {self.parameters[name]:g} "
                    f"alone; reduce with --vary {name}=LOW:HIGH for one that holds over a range"
                )

    def beyond_inputs(
        self, currents: tuple[float, float], levels: Array, shunts: Array, noise: float = 0.0
    ) -> Iterator[str]:
        """Yield a sentence for each way in which inputs go too far.

        `levels` at 0 mV and any `shunts` have a row a neuron, of means over each `BLOCK`.
        """
        low, high = currents
        net = levels - self.voltage * shunts if len(shunts) else levels
        limit, scored = high + _SLACK * (high - low), f"{low:.3g} to {high:.3g} µA/cm²"
        held = sustained(net[net.max(axis=1) > min(limit, self.step_block)])
        reached = held if held > limit else float(net.max())
        if held > limit or reached > limit + _PEAK * self.noise:
            yield (
                f"the input reaches {reached:.4g} µA/cm², outside the fitted {scored}; the neuron "
                "may fire on where the cell stops"
            )
        elif held > self.step_block:
            yield (
                f"the input reaches {held:.4g} µA/cm², and a step from rest to "
                f"{self.step_block:.3g} or more stops the cell's spikes; the fitted {scored} hold "
                "for a slow rise"
            )
        # Inhibition that reverses above the fitted voltages cannot take V below them.
        down = (self.voltage - _DEPTH) * shunts - levels if len(shunts) else -levels
        limit = _SLACK * (high - low) - self.lowest
        held = sustained(down[down.max(axis=1) > limit])
        reached = held if held > limit else float(down.max())
        if held > limit or reached > limit + _PEAK * self.noise:
            yield (
                f"the input falls to {-reached:.4g} µA/cm², below the fitted {self.lowest:.3g}; "
                "the neuron may miss the cell's sag and rebound"
            )
        if noise > self.noise:
            yield f"the noise's sd is {noise:.3g} µA/cm², outside the fitted 0 to {self.noise:.3g}"
        most = self.conductance
        if len(shunts) and (g := sustained(shunts[shunts.max(axis=1) > most])) > most:
            yield f"the conductances reach {g:.3g} mS/cm², outside the fitted 0 to {most:.3g}"


def lowest_scored(card: "xr.Dataset") -> float:
    """Return the lowest current that a scorecard's steps or noise keep up, or that of rest."""
    if "noise_mean" not in card:
        return -math.inf
    noise = float((card["noise_mean"] - 2 * card["noise_sd"]).min())
    return min(noise, float(card["rebound_step"].min()) if "rebound_step" in card else 0.0)


def sustained(rows: Array) -> float:
    """Return the highest level that a row keeps up: its mean less its sd, in a sliding window."""
    if not len(rows):
        return -math.inf
    width = min(_SUSTAINED, rows.shape[1])
    sums = (np.cumsum(np.pad(x, ((0, 0), (1, 0))), axis=1) for x in (rows, rows**2))
    mean, square = ((x[:, width:] - x[:, :-width]) / width for x in sums)
    return float((mean - np.sqrt(np.maximum(square - mean**2, 0))).max())


def warn_outside(sentences: Iterator[str]) -> None:
    """Warn with each sentence."""
    for sentence in sentences:
        warnings.warn(sentence, OutsideFit, stacklevel=4)
