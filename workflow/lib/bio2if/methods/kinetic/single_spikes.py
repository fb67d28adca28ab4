"""Single spikes of the cell, from many states: what a reset has to stand in for."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bio2if import tuning
from bio2if.errors import ReductionError
from bio2if.methods.kinetic.runs import Runs, StateSamples
from bio2if.reduction.dynamics import dynamics
from bio2if.runtime.threads import stop_if_abandoned
from bio2if.simulation import stepper, stimuli
from bio2if.simulation.integrate import error_scale, spike_rule_of
from bio2if.simulation.system import derivatives
from bio2if.units import Array

_TOLERANCE = 1e-5  # of the integrator
_SAMPLES = 600  # of V in the widest spike
_EARLY_SETTLING = 0.4  # the share of the time to settle after which a short spike ends
_FEWEST_SPIKES = 200

# The starts are crossings of the cell's runs, scattered. That tells apart what moves together in
# the runs.
_TOWARD_ANOTHER = 0.15  # along the line to another crossing, as a share of their distance
_STATE_SCATTER = 0.06  # of each state alone, as a share of its spread
_CURRENT_SCATTER = 0.4  # of the input current, as a share of its spread
_TIME_SLIP = 0.05  # ms of its own motion by which each state is moved, as a network's step may do
_SWAPPED_SHUNTS = 0.3  # the share of starts that take another crossing's input conductance
# A crossing is drawn less often the more neighbours it has.
_MOST_PROBES = 500  # crossings among which those are counted
_NEIGHBOURHOOD = 0.15  # the mean squared distance within which they lie, in standard deviations

Ranges = Mapping[str, tuple[float, float]]


@dataclass(frozen=True)
class SingleSpikes:
    """Rows of the state `before` and `after` a spike, its `duration`, and what else it depends on.

    `inputs` are the current at V_max, the conductance, and the `varied` parameters.
    """

    before: Array
    inputs: Array
    after: Array
    duration: Array
    weight: Array
    varied: Ranges


def run_single_spikes(
    runs: Runs, varied: Ranges, hold: float | None, seed: int
) -> tuple[SingleSpikes, SingleSpikes]:
    """Run one spike from each of many starts; with a `hold`, for at least that long.

    The first result ends them early, which ignores less of the input. The second gives fast gates
    the time to settle, which dependent gates need.
    """
    rng = np.random.default_rng([seed, 12])
    cut = runs.cut
    starts = _draw_starts(runs, rng)
    parameters = _draw_parameters(runs, starts.setting, varied, rng)
    runner = _SpikeRunner(runs, varied, starts.states[0])

    short_end = starts.states.copy()
    settled_end = starts.states.copy()
    short_duration = np.full(len(starts.states), np.nan)
    settled_duration = np.full(len(starts.states), np.nan)
    for n, state in enumerate(starts.states):
        stop_if_abandoned()
        runner.set_input(starts.current[n], starts.shunt[n], parameters[n])
        width = runner.width_of_spike(state)
        if width is None:
            continue
        if hold:
            short_duration[n] = settled_duration[n] = max(width, hold)
        else:
            short_duration[n] = width + cut.settling * _EARLY_SETTLING
            settled_duration[n] = width + cut.settling
        runner.advance(short_end[n], short_duration[n])
        settled_end[n] = short_end[n]
        runner.advance(settled_end[n], settled_duration[n] - short_duration[n])

    kept = np.isfinite(short_duration) & np.isfinite(settled_end).all(axis=1)
    if kept.sum() < _FEWEST_SPIKES:
        raise ReductionError(f"{runs.cells[0].name}'s spikes do not return below {cut.V_max:g} mV")
    inputs = np.column_stack([starts.current, starts.shunt, parameters])

    def spikes_until(end: Array, duration: Array) -> SingleSpikes:
        return SingleSpikes(
            before=starts.states[kept],
            inputs=inputs[kept],
            after=end[kept],
            duration=duration[kept],
            weight=starts.weight[kept],
            varied=varied,
        )

    return spikes_until(short_end, short_duration), spikes_until(settled_end, settled_duration)


def _drawing_odds(crossings: StateSamples, rng: np.random.Generator) -> Array:
    """Return the chance of each crossing to be drawn, which is higher for a rare kind.

    Fast firing has most of the spikes, but a rare kind of spike decides a burst's end.
    """
    states = crossings.states[:, 1:]
    standard = (states - states.mean(axis=0)) / (states.std(axis=0) + 1e-300)
    probes = standard[rng.choice(len(standard), min(len(standard), _MOST_PROBES), replace=False)]
    squared_distances = (
        (standard**2).sum(axis=1)[:, None] + (probes**2).sum(axis=1) - 2 * standard @ probes.T
    )
    neighbours = (squared_distances < _NEIGHBOURHOOD * standard.shape[1]).sum(axis=1)
    odds = np.sqrt(crossings.weight / (1 + neighbours))
    return odds / odds.sum()


def _draw_starts(runs: Runs, rng: np.random.Generator) -> StateSamples:
    """Draw crossings of V_max, and scatter their states and inputs."""
    crossings = runs.crossings
    is_usual = crossings.weight == 1
    count = tuning.SINGLE_SPIKES * (1 if len(runs.cells) == 1 else 2)
    odds = _drawing_odds(crossings, rng)
    rows, other_rows = rng.choice(len(odds), (2, count), p=odds)
    drawn = crossings.states[rows]
    strength = rng.random((count, 1)) ** 2  # most starts stay near their crossing

    to_another = crossings.states[other_rows] - drawn
    together = _TOWARD_ANOTHER * rng.standard_normal((count, 1)) * to_another
    spread = crossings.states[is_usual].std(axis=0)
    alone = _STATE_SCATTER * spread * rng.standard_normal(drawn.shape)
    lowest = np.maximum(crossings.states.min(axis=0), drawn - np.abs(drawn) / 2)
    states = np.clip(drawn + strength * (together + alone), lowest, crossings.states.max(axis=0))

    velocities = np.nan_to_num(derivatives(runs.cells[0], drawn))
    slip = _TIME_SLIP * np.sqrt(strength) * velocities * rng.standard_normal(states.shape)
    states += np.clip(slip, -0.3 * np.abs(states), 0.3 * np.abs(np.minimum(states, 1 - states)))
    states[:, 0] = runs.cut.V_max

    current_scatter = _CURRENT_SCATTER * strength[:, 0] * crossings.current[is_usual].std()
    current = crossings.current[rows] + current_scatter * rng.normal(size=count)
    # Some swap conductances, so that the map has one for every kind of state.
    shunt_rows = np.where(rng.random(count) < _SWAPPED_SHUNTS, other_rows, rows)
    return StateSamples(
        states=states,
        setting=crossings.setting[rows],
        current=current,
        shunt=crossings.shunt[shunt_rows],
        weight=crossings.weight[rows],
    )


def _draw_parameters(
    runs: Runs, setting: NDArray[np.intp], varied: Ranges, rng: np.random.Generator
) -> Array:
    """Return each start's varied parameters, scattered half-way to the neighbouring settings."""
    by_setting = [[cell.parameters[name] for name in varied] for cell in runs.cells]
    values = np.array(by_setting)[setting]
    if not varied:
        return values
    low, high = np.array(list(varied.values())).T
    reach = 0.6 * (high - low) * len(runs.cells) ** (-1 / len(varied))
    return np.clip(values + reach * rng.uniform(-1, 1, values.shape), low, high)


class _SpikeRunner:
    """Runs the cell for a few ms under a constant input.

    It calls the stepper directly and reuses its arrays, since `integrate` would take longer to set
    up than such a run lasts.
    """

    def __init__(self, runs: Runs, varied: Ranges, typical_state: Array) -> None:
        cell = runs.cells[0]
        self._cut = runs.cut
        self._code = dynamics(cell).tabulated(varied)
        self._spiking_rule = spike_rule_of(cell, None)
        self._error_scale = error_scale(self._code, typical_state)
        self._parameter_slots = [list(cell.parameters).index(name) for name in varied]
        self._current = stimuli.constant(0.0)
        self._shunt = np.zeros((2, 1))
        self._sample_times = np.linspace(0, runs.cut.widest, _SAMPLES)
        self._V = np.empty((_SAMPLES, 1))
        self._spike_times = np.empty(16)

    def set_input(self, current_at_V_max: float, shunt: float, parameters: Array) -> None:
        """Set the input and the varied parameters for the runs that follow."""
        self._shunt[0] = shunt
        self._current.values[0] = current_at_V_max + shunt * self._cut.V_max
        self._code.ion.cell.parameters[self._parameter_slots] = parameters

    def width_of_spike(self, start: Array) -> float | None:
        """Return the ms until V is back at V_max; None if it falls at once, or does not return."""
        sample_count = self._run(start.copy(), self._cut.widest, self._sample_times)
        V = self._V[:sample_count, 0]
        before_fall = np.flatnonzero(V[1:] < self._cut.V_max)
        if not len(before_fall) or before_fall[0] <= 1:
            return None
        around = [before_fall[0] + 1, before_fall[0]]
        return float(np.interp(self._cut.V_max, V[around], self._sample_times[around]))

    def advance(self, state: Array, duration: float) -> None:
        """Advance a state in place."""
        self._run(state, duration, self._sample_times[:0])

    def _run(self, state: Array, duration: float, sample_times: Array) -> int:
        """Advance a state in place, and return how many samples of V have been written."""
        time = 0.0
        sample_count = 0
        notes = np.zeros(stepper.SOLVER_STATE_SIZE)
        notes[stepper.PAUSED] = 1
        while notes[stepper.PAUSED]:
            _, time, new_samples, _ = stepper.run(
                self._code,
                self._current,
                self._shunt,
                False,  # no voltage clamp
                self._spiking_rule,
                state,
                time,
                duration,
                self._error_scale,
                _TOLERANCE,
                sample_times[sample_count:],
                self._V[sample_count:],
                self._spike_times,
                notes,
            )
            sample_count += new_samples
        return sample_count
