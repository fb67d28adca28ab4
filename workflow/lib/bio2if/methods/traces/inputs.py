"""The inputs under which a whole cell is fitted, and those under which it is scored."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from bio2if import tuning
from bio2if.analysis.operating_range import OperatingRange
from bio2if.importing.driving import Job
from bio2if.importing.stepping import SAMPLE
from bio2if.methods.traces.survey import STEP, Range
from bio2if.simulation.conductances import NO_SHUNT, Input
from bio2if.simulation.stimuli import ornstein_uhlenbeck, sampled
from bio2if.units import Array

_RUN, _RUN_OF_A_SETTING = (
    7000.0,
    4000.0,
)  # ms of a noisy run to fit; shorter ones give more settings
_SHARES = (0.52, 0.3)  # of the data that drift and that wander; the rest are steps
_STRETCHES = (150.0, 700.0)  # ms for which a wandering mean and sd last
_LOUDNESS, _USUAL = (
    (0.3, 3.5),
    (0.5, 2.5),
)  # sds in the cell's unit of noise, wandering and drifting
_REACH, _USUAL_REACH = 1.15, 0.5  # operating ranges above the onset
_LOW_EVERY, _SYNAPTIC_EVERY = 9, 4  # stretches


def as_input(job: Job) -> Input:
    """Return a job's input as our own simulations take it."""
    shunt = NO_SHUNT if job.shunt is None else np.array([job.shunt, 0 * job.shunt])
    return Input(sampled(job.current, SAMPLE), shunt)


def synapses(found: Range) -> list[tuple[float, float]]:
    """Return the mean conductance and the reversal of an excitatory and an inhibitory input."""
    size = found.noise / tuning.SYNAPTIC_VARIATION
    return [(size / abs(force), round(found.onset) + force) for force, _ in tuning.SYNAPSES]


def _synaptic(
    found: Range, current: Array, strength: Array | float, rng: np.random.Generator
) -> Job:
    shunt = np.zeros(len(current))
    for (mean, reversal), (_, tau) in zip(synapses(found), tuning.SYNAPSES, strict=True):
        sd, duration = tuning.SYNAPTIC_VARIATION * mean, SAMPLE * (len(current) + 1)
        g = strength * ornstein_uhlenbeck(mean, sd, duration, rng, tau).values[: len(current)].clip(
            0
        )
        current, shunt = current + g * reversal, shunt + g
    return Job(current, shunt, found.parameters)


def step(found: Range, current: float) -> Job:
    """Return a constant current from the cell's start."""
    return Job(np.full(round(STEP / SAMPLE), current), None, found.parameters)


def _evenly(count: int, rng: np.random.Generator) -> Array:
    """Return numbers between 0 and 1, one in each of so many equal parts, in a random order."""
    return (rng.permutation(count) + rng.random(count)) / count


def _wandering(found: Range, size: int, rng: np.random.Generator) -> Job:
    """Return stretches of noise over all that the cell meets, some with conductances."""
    count = math.ceil(size * SAMPLE / np.mean(_STRETCHES))
    lengths, currents, strengths = rng.uniform(*_STRETCHES, count), [], []
    stretches = zip(
        lengths * size * SAMPLE / lengths.sum(), *(_evenly(count, rng) for _ in "ab"), strict=True
    )
    for k, (length, level, loudness) in enumerate(stretches, int(rng.integers(_LOW_EVERY))):
        sd = found.noise * _LOUDNESS[0] * (_LOUDNESS[1] / _LOUDNESS[0]) ** loudness
        mean = found.first + sd * (1.2 * level**0.5 - 0.8) + _REACH * found.span * level**3
        if k % _LOW_EVERY == 0:  # for what hyperpolarisation wakes, and the rebound after it
            mean, sd = found.first - found.noise * (0.7 + 1.5 * level), min(sd, found.noise)
        currents.append(ornstein_uhlenbeck(mean, sd, length, rng, 2.0 * 5.0 ** rng.random()).values)
        on = (k % _SYNAPTIC_EVERY == 2) * rng.uniform(0.3, tuning.SYNAPTIC_STRENGTH)
        strengths.append(np.full(len(currents[-1]), on))
    return _synaptic(found, np.concatenate(currents)[:size], np.concatenate(strengths)[:size], rng)


def _drifting(
    found: Range, size: int, ends: Array, synaptic: bool, rng: np.random.Generator
) -> Job:
    """Return noise whose level and loudness glide between `ends`, so that slow states settle."""
    level, loudness = np.linspace(ends[0], ends[1], size).T
    sd = found.noise * _USUAL[0] * (_USUAL[1] / _USUAL[0]) ** loudness
    mean = found.first + _USUAL_REACH * found.span * level**1.5 - 0.3 * sd * (1 - level)
    noise = ornstein_uhlenbeck(0.0, 1.0, SAMPLE * size + 1, rng, rng.uniform(3.0, 7.0)).values[
        :size
    ]
    return _synaptic(found, mean + (0.3 if synaptic else 1) * sd * noise, float(synaptic), rng)


def training(
    draw: Callable[[int], list[Range]], duration: float, varied: bool, stream: Sequence[int]
) -> list[Job]:
    """Return noisy runs and steps that last about `duration`. `draw` gives so many settings."""
    rng, run = np.random.default_rng(stream), _RUN_OF_A_SETTING if varied else _RUN
    size, (drifting, wandering) = round(run / SAMPLE), (round(x * duration / run) for x in _SHARES)
    # Each glides by up to a third of the ranges.
    middles = np.column_stack([_evenly(drifting, rng) for _ in "ab"])
    glides = rng.choice([-1, 1], middles.shape) * rng.uniform(0.1, 0.2, middles.shape)
    ends = np.stack([middles - glides, middles + glides], axis=1).clip(0, 1)
    jobs = [_drifting(one, size, ends[k], k % 4 == 3, rng) for k, one in enumerate(draw(drifting))]
    jobs += [_wandering(found, size, rng) for found in draw(wandering)]
    count = round((1 - sum(_SHARES)) * duration / STEP)
    for found, level in zip(draw(count), _evenly(count, rng), strict=True):
        jobs.append(step(found, found.first + found.span * (_REACH * level**2 - 0.01)))
    return jobs


def reach(found: Range) -> dict[str, Any]:
    """Return the training's loudest noise, largest conductance and lowest current for `Fitted`."""
    strongest = (1 + tuning.SYNAPTIC_VARIATION) * tuning.SYNAPTIC_STRENGTH
    conductance = strongest * sum(mean for mean, _ in synapses(found))
    noise = _LOUDNESS[1] * found.noise
    return {"noise": noise, "conductance": conductance, "lowest": min(found.first - 2 * noise, 0.0)}


def levels(found: Range) -> list[tuple[float, float]]:
    """Return (mean, sd) of three noisy currents: sparse, moderate and mean-driven firing."""
    first, span, unit = found[:3]
    return [(first, 2 * unit), (first + 0.1 * span, unit), (first + 0.3 * span, 1.5 * unit)]


def bias(found: Range) -> float:
    """Return the constant current beside the scored conductances."""
    return found.first + 0.3 * found.span


def noises(found: Range, duration: float, stream: Sequence[int]) -> list[Job]:
    """Return a current at each of the `levels`, and then conductances."""
    rng = np.random.default_rng(stream)
    currents = [ornstein_uhlenbeck(*one, duration, rng).values for one in levels(found)]
    steady = np.full(len(currents[0]), bias(found))
    return [*(Job(I, None, found.parameters) for I in currents), _synaptic(found, steady, 1.0, rng)]


def steps(found: Range, count: int) -> list[Job]:
    """Return constant currents across the operating range."""
    return [step(found, I) for I in OperatingRange(*found[:3]).spread(count)]
