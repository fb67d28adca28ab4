"""Where a whole cell works, measured from a few short runs, since each is costly."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from bio2if import spikes
from bio2if.analysis.operating_range import FLUCTUATION, OperatingRange
from bio2if.errors import ReductionError
from bio2if.importing.stepping import SAMPLE_PERIOD
from bio2if.importing.whole_cell_data import SomaticInput
from bio2if.simulation.stimuli import ornstein_uhlenbeck
from bio2if.targets.whole_cell import SPIKE_DEAD_TIME, NeuronRunner, WholeCellTarget, constant_step
from bio2if.units import Array

SURVEY_DURATION = 15_000.0  # ms that a survey usually runs in all
_PROMINENCE = 20.0  # mV by which a spike stands above its surroundings
_BEFORE_PEAK = 1.5  # ms, at which V is taken for the spike's onset
_SHORT_STEP = 400.0  # ms of the steps that find the top of the range
_LONG_STEP = 800.0  # ms of those near the onset, where firing is slow
_CHARGING_RATES = 0.1 * 2.0 ** np.arange(14)  # mV/ms at which steps would charge the whole membrane
_PASSIVE_NOISE = 0.7  # mV/ms; moves a passive 10 ms membrane by FLUCTUATION
_RATE_RANGE = 80.0  # Hz that the range adds to the rate at its start
_WIDEST_SPAN = 12.0  # units of noise
_SPANS_SHORT_OF_BLOCK = 1.15  # at which the cell must still spike


class _StepResponses:
    """The cell's responses to all the constant currents that have been tried so far.

    Attributes
    ----------
    rates
        For each current, the Hz in the last three quarters of its step.
    spike_voltages
        For each current, a row a spike: V shortly before its peak, and at it.
    """

    def __init__(self, runner: NeuronRunner, values: Mapping[str, float]) -> None:
        self._runner = runner
        self._values = values
        self.rates: dict[float, float] = {}
        self.spike_voltages: dict[float, Array] = {}

    def run(self, currents: Sequence[float], duration: float) -> None:
        """Add a step to each of these currents."""
        samples = round(duration / SAMPLE_PERIOD)
        jobs = [SomaticInput(np.full(samples, current), None, self._values) for current in currents]
        for current, V in zip(currents, self._runner(jobs), strict=True):
            peaks = spikes.peaks(V, SAMPLE_PERIOD, _PROMINENCE, SPIKE_DEAD_TIME)
            onsets = np.maximum(peaks - round(_BEFORE_PEAK / SAMPLE_PERIOD), 0)
            self.rates[current] = np.sum(peaks > samples / 4) * 1000 / (0.75 * duration)
            self.spike_voltages[current] = np.column_stack([V[onsets], V[peaks]])

    def explore(self) -> None:
        """Double the current until the rate has risen by `_RATE_RANGE`, or falls again."""
        pairs = (self._runner.facts.capacitance * _CHARGING_RATES).reshape(-1, 2).tolist()
        self.run([0.0, pairs[0][0] / 2], _LONG_STEP)
        if self.rates[0.0]:  # a pacemaker, whose onset lies below 0
            for weaker, stronger in pairs:
                self.run([-weaker, -stronger], _LONG_STEP)
                if not self.rates[-stronger]:
                    break
        for weaker, stronger in pairs:
            self.run([weaker, stronger], _SHORT_STEP)
            highest = max(self.rates.values())
            lowest = min((rate for rate in self.rates.values() if rate), default=0)
            if highest > lowest + _RATE_RANGE or self.rates[stronger] < highest:
                break

    def firing_currents(self, is_tonic: bool) -> list[float]:
        """Return in rising order those that make it fire: steadily, or if it never does, at all."""
        if is_tonic:
            return sorted(current for current, rate in self.rates.items() if rate)
        return sorted(current for current, rows in self.spike_voltages.items() if len(rows))

    def bracket_onset(self, is_tonic: bool) -> tuple[float, float]:
        """Return the highest current that leaves it silent, and the lowest that makes it fire."""
        firing = self.firing_currents(is_tonic)[0]
        silent = max((current for current in self.rates if current < firing), default=firing)
        return silent, firing

    def top_of_range(self, onset: float) -> float:
        """Return the current at which the rate has risen by `_RATE_RANGE`, or is highest."""
        fastest = max(self.rates, key=lambda current: self.rates[current])
        currents = sorted(current for current in self.rates if onset < current <= fastest)
        rates = np.maximum.accumulate([self.rates[current] for current in currents])
        strictly_rising = rates + 1e-9 * np.arange(len(rates))
        return float(np.interp(rates[0] + _RATE_RANGE, strictly_rising, currents))


def survey_whole_cell(
    runner: NeuronRunner, values: Mapping[str, float], currents: tuple[float, float] | None = None
) -> WholeCellTarget:
    """Measure where a cell works. `currents` override the two ends of its operating range."""
    steps = _StepResponses(runner, values)
    steps.explore()
    is_tonic = any(steps.rates.values())
    if not steps.firing_currents(is_tonic):
        strongest = max(steps.rates) * 1e-5 * runner.facts.area
        raise ReductionError(
            f"{runner.facts.site} does not spike under up to {strongest:.3g} nA, so there is "
            "nothing to reduce; check the conductances, and that this is the soma"
        )
    for _ in range(2):  # each round cuts the bracket in three
        silent, firing = steps.bracket_onset(is_tonic)
        steps.run(np.linspace(silent, firing, 4)[1:3].tolist(), _LONG_STEP)
    onset = float(np.mean(steps.bracket_onset(is_tonic)))

    near_onset = [steps.spike_voltages[I] for I in steps.firing_currents(is_tonic)[:4]]
    onset_voltage, peak = np.median(np.concatenate(near_onset), axis=0)

    noise = _unit_of_noise(runner, values, onset)
    if is_tonic:
        span = min(steps.top_of_range(onset) - onset, _WIDEST_SPAN * noise)
        operating = OperatingRange(onset, span, noise)
    else:  # its rate follows the noise, and hardly the mean
        operating = OperatingRange(0.0, 2 * onset, max(noise, onset / 2))
    if currents is not None:
        operating = operating._replace(start=currents[0], span=currents[1] - currents[0])
    target = WholeCellTarget(
        runner,
        values,
        operating,
        spike_level=round(0.6 * onset_voltage + 0.4 * peak),
        onset_voltage=float(onset_voltage),
    )
    return target if currents is not None else _short_of_block(target)


def _unit_of_noise(runner: NeuronRunner, values: Mapping[str, float], onset: float) -> float:
    """Return `OperatingRange.noise`, from the response to a small noise and to its mirror image.

    Half their difference is the linear response, without the drift that both share.
    """
    passive = _PASSIVE_NOISE * runner.facts.capacitance
    small_noise = ornstein_uhlenbeck(0.0, 0.02 * passive, _LONG_STEP, seed=0).values
    holding = min(onset - 0.5 * passive, 0.5 * onset)
    V, mirrored = runner(
        [SomaticInput(holding + sign * small_noise, None, values) for sign in (1, -1)]
    )
    response = max(0.5 * float(np.nanstd(V - mirrored)), 1e-9)
    measured = small_noise.std() * FLUCTUATION / response
    # The impedance at rest misleads where it is extreme, since it differs near threshold.
    return float(np.clip(measured / passive, 0.1, 10.0) ** (2 / 3) * passive)


def _short_of_block(target: WholeCellTarget) -> WholeCellTarget:
    """Narrow the range until a long step beyond its end does not block. Short steps miss that."""
    start, span, noise = target.operating_range
    for _ in range(3):
        spans = (span, 0.7 * span)
        steps = [constant_step(start + _SPANS_SHORT_OF_BLOCK * tried) for tried in spans]
        voltages = target.runner([target.job(step) for step in steps])
        for tried, V in zip(spans, voltages, strict=True):
            if len(target.before_block(V)) == len(V):
                return replace(target, operating_range=OperatingRange(start, float(tried), noise))
        span /= 2
    return replace(target, operating_range=OperatingRange(start, span, noise))
