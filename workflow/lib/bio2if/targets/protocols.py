"""The stimuli that neurons are fitted and tested on, each scaled to a target's operating range.

A *span* is the width of that range, and a *unit of noise* its `noise`. Every protocol draws from
the generator or the seed that it is given, so that training and test never share a stimulus.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from bio2if import tuning
from bio2if.simulation import stimuli
from bio2if.simulation.conductances import Input, combine_inputs
from bio2if.simulation.integrate import as_input
from bio2if.simulation.stimuli import Stimulus, ornstein_uhlenbeck
from bio2if.targets.cell import SURVEYED_NOISES, CellTarget
from bio2if.targets.experiments import Experiment
from bio2if.targets.target import Target
from bio2if.units import Array

SAMPLE_INTERVAL = 0.1  # ms for which each value of a noise is held


def stratified(count: int, rng: Generator) -> Array:
    """Return numbers between 0 and 1, one in each of so many equal parts, in a random order."""
    return (rng.permutation(count) + rng.random(count)) / count


def _joined(pieces: Sequence[Array]) -> Stimulus:
    return stimuli.sampled(np.concatenate(pieces), SAMPLE_INTERVAL)


def with_synapses(
    target: Target, current: Stimulus, strength: Array | float, rng: Generator
) -> Input:
    """Add the target's noisy synapses to a sampled current, times a `strength` at each sample."""
    conductances = []
    for synapse in target.synapses:
        sd = tuning.SYNAPTIC_VARIATION * synapse.mean
        noise = ornstein_uhlenbeck(synapse.mean, sd, current.end, rng, synapse.tau)
        values = np.maximum(np.resize(noise.values, len(current.values)), 0) * strength
        conductances.append((current._replace(values=values), synapse.reversal))
    return combine_inputs(current, conductances)


# Tests of any target

RELEASE_DURATION = 500.0  # ms after a scored step, in which rebound spikes are counted


def noisy_current(target: Target, level: int, duration: float, seed: Sequence[int]) -> Input:
    """Return noise at one of the target's three `noise_levels`."""
    mean, sd = target.noise_levels()[level]
    return as_input(ornstein_uhlenbeck(mean, sd, duration, list(seed)))


def noisy_conductances(target: Target, duration: float, seed: Sequence[int]) -> Input:
    """Return the target's synapses, beside a constant current that makes it fire."""
    bias = np.full(round(duration / SAMPLE_INTERVAL), target.synaptic_bias)
    rng = np.random.default_rng(seed)
    return with_synapses(target, stimuli.sampled(bias, SAMPLE_INTERVAL), 1.0, rng)


def step_and_release(target: Target, holding: float, depth: float, duration: float) -> Experiment:
    """Return a hyperpolarising step of so many ms, which is then released to a holding current."""
    steps = target.hyperpolarisation
    release = steps.lead_in + duration
    levels = [steps.current_before(holding), steps.step_current(holding, depth), holding]
    return Experiment(
        as_input(stimuli.steps([0, steps.lead_in, release], levels)),
        duration=release + RELEASE_DURATION,
        start_voltage=steps.start_voltage(holding),
        precise=True,
    )


# Training a cell of one compartment

_TRAINING_STEP_DURATIONS = (100.0, 500.0)  # ms, the shortest and longest step below rest
_TRAINING_RELEASE = 200.0  # ms after each
_HARSH_STRETCHES = 24
_HARSH_MEANS = (-1.0, 3.5)  # spans
_HARSH_NOISE = 6.0  # units of noise, at most
_HARSH_SYNAPSES = 8.0  # times the scorecard's strength, at most


def training_duration(target: CellTarget) -> float:
    """Return the ms of the noisy training current. Slow cells get more."""
    duration = tuning.TRAINING_TIME_CONSTANTS * target.slowest_tau
    return float(np.clip(duration, *tuning.TRAINING_DURATION_LIMITS))


def _stretch_duration(target: CellTarget, duration: float) -> float:
    """Return for how long a training current keeps its mean and sd."""
    return float(np.clip(2 * target.slowest_tau, 100.0, duration / 40))


def _highest_trained_current(target: Target) -> float:
    return target.operating_range.start + tuning.TRAINED_SPANS * target.operating_range.span


def training_current(target: CellTarget, duration: float, rng: Generator) -> Stimulus:
    """Return stretches of noise and of nearly constant current, from sparse firing to the top."""
    start, _, noise = target.operating_range
    top = _highest_trained_current(target)
    stretch_duration = _stretch_duration(target, duration)
    count = round(duration / stretch_duration)
    levels = stratified(count, rng)
    loudnesses = stratified(count, rng)
    quietest, loudest = SURVEYED_NOISES[0], SURVEYED_NOISES[-1]
    pieces = []
    for stretch, (level, loudness) in enumerate(zip(levels, loudnesses, strict=True)):
        if stretch % tuning.QUIET_EVERY == 0:
            sd = 0.02 * noise
            mean = start + (top - start) * level**tuning.QUIET_MEAN_POWER
        else:
            sd = noise * quietest * (loudest / quietest) ** loudness
            sparse = target.sparse_mean(sd)
            room = max(top - sparse - 1.6 * sd, 0)
            mean = sparse + sd * (2 * level - 0.4) + room * level**tuning.NOISY_MEAN_POWER
        pieces.append(ornstein_uhlenbeck(mean, sd, stretch_duration, rng).values)
    return _joined(pieces)


def standard_training_current(target: CellTarget, seed: int) -> Stimulus:
    """Return the `training_current` that linear filters and AdEx are both fitted to."""
    return training_current(target, training_duration(target), np.random.default_rng([seed, 1]))


def with_synapses_in_stretches(target: CellTarget, current: Stimulus, seed: int) -> Input:
    """Add synapses to some of the noisy stretches of a `training_current`."""
    rng = np.random.default_rng([seed, 8])
    stretch_duration = _stretch_duration(target, current.end)
    stretch = np.floor(current.times / stretch_duration + 1e-9).astype(int)
    strengths = rng.uniform(0, tuning.SYNAPTIC_STRENGTH, stretch[-1] + 1)
    has_synapses = stretch % tuning.SYNAPTIC_EVERY == 2  # the quiet ones are those at 0
    return with_synapses(target, current, has_synapses * strengths[stretch], rng)


def hyperpolarising_steps(target: Target, duration: float, rng: Generator) -> Stimulus:
    """Return steps of many depths and lengths with a little noise, each followed by its release."""
    steps = target.hyperpolarisation
    sd = 0.2 * target.operating_range.noise
    count = max(round(duration / (np.mean(_TRAINING_STEP_DURATIONS) + _TRAINING_RELEASE)), 1)
    pieces = []
    for index in range(count):
        holding = steps.holding_currents[(index + 1) % 2]
        depth = 1.05 - 0.7 * ((index + rng.random()) / count) ** 1.5
        step_current = steps.step_current(holding, depth)
        step_duration = rng.uniform(*_TRAINING_STEP_DURATIONS)
        pieces.append(ornstein_uhlenbeck(step_current, sd, step_duration, rng).values)
        pieces.append(ornstein_uhlenbeck(holding, sd, _TRAINING_RELEASE, rng).values)
    return _joined(pieces)


def _lowest_trained_current(target: CellTarget) -> float:
    return target.lowest_firing - 0.01 * target.operating_range.span


def falling_current(target: CellTarget, duration: float) -> Stimulus:
    """Return a slow fall from the highest trained current to just below all firing."""
    low = _lowest_trained_current(target)
    shares = np.linspace(1, 0, 400) ** tuning.QUIET_MEAN_POWER
    levels = low + (_highest_trained_current(target) - low) * shares
    return stimuli.sampled(levels, duration / len(levels))


def steps_from_rest(
    target: CellTarget, count: int, duration: float, rng: Generator
) -> list[Stimulus]:
    """Return so many constant currents, which last `duration` together.

    A slow cell meets a step from rest in a state that no long run comes back to.
    """
    low = _lowest_trained_current(target)
    top = _highest_trained_current(target)
    heights = (np.arange(count) + rng.random()) / count
    return [stimuli.sampled([low + (top - low) * x**2], duration / count) for x in heights]


def harsh_input(target: Target, duration: float, rng: Generator) -> Input:
    """Return stretches of current far beyond the operating range, half of them with synapses."""
    start, span, noise = target.operating_range
    pieces = []
    for level in rng.permutation(np.linspace(*_HARSH_MEANS, _HARSH_STRETCHES)):
        sd = _HARSH_NOISE * noise * rng.random()
        piece = ornstein_uhlenbeck(start + level * span, sd, duration / _HARSH_STRETCHES, rng)
        pieces.append(piece.values)
    every_other = np.arange(_HARSH_STRETCHES) % 2
    strengths = _HARSH_SYNAPSES * rng.random(_HARSH_STRETCHES) * every_other
    return with_synapses(target, _joined(pieces), np.repeat(strengths, len(pieces[0])), rng)


# Training a whole cell, whose sparse firing is too costly to survey

WHOLE_CELL_SPANS = 1.15  # that its training currents reach
LOUDEST_JUMPING_NOISE = 3.5  # units of noise
_QUIETEST_JUMPING_NOISE = 0.3
_JUMPING_STRETCHES = (150.0, 700.0)  # ms for which a mean and an sd last
_HYPERPOLARISED_EVERY = 9  # stretches
_SYNAPSES_EVERY = 4  # stretches
_GLIDING_NOISES = (0.5, 2.5)  # units of noise, the quietest and the loudest
_GLIDING_SPANS = 0.5  # that a gliding mean reaches


def jumping_noise(target: Target, duration: float, rng: Generator) -> Input:
    """Return stretches of noise over all that the cell meets, some of them with synapses."""
    start, span, noise = target.operating_range
    count = math.ceil(duration / np.mean(_JUMPING_STRETCHES))
    durations = rng.uniform(*_JUMPING_STRETCHES, count)
    durations = durations * duration / durations.sum()
    levels = stratified(count, rng)
    loudnesses = stratified(count, rng)
    first_stretch = int(rng.integers(_HYPERPOLARISED_EVERY))
    loudness_range = LOUDEST_JUMPING_NOISE / _QUIETEST_JUMPING_NOISE
    pieces = []
    strengths = []
    for index, level in enumerate(levels):
        stretch = first_stretch + index
        sd = noise * _QUIETEST_JUMPING_NOISE * loudness_range ** loudnesses[index]
        mean = start + sd * (1.2 * level**0.5 - 0.8) + WHOLE_CELL_SPANS * span * level**3
        if stretch % _HYPERPOLARISED_EVERY == 0:  # for the sag, and the rebound after it
            mean = start - noise * (0.7 + 1.5 * level)
            sd = min(sd, noise)
        tau = 2.0 * 5.0 ** rng.random()
        pieces.append(ornstein_uhlenbeck(mean, sd, durations[index], rng, tau).values)
        strength = rng.uniform(0.3, tuning.SYNAPTIC_STRENGTH)
        has_synapses = stretch % _SYNAPSES_EVERY == 2
        strengths.append(np.full(len(pieces[-1]), strength if has_synapses else 0.0))
    samples = round(duration / SAMPLE_INTERVAL)
    current = stimuli.sampled(np.concatenate(pieces)[:samples], SAMPLE_INTERVAL)
    return with_synapses(target, current, np.concatenate(strengths)[:samples], rng)


def gliding_noise(
    target: Target, duration: float, ends: Array, has_synapses: bool, rng: Generator
) -> Input:
    """Return noise whose mean and sd glide slowly, so that slow states settle.

    `ends` has a row for the start and one for the end, with the level of the mean and the
    loudness, each from 0 to 1.
    """
    start, span, noise = target.operating_range
    samples = round(duration / SAMPLE_INTERVAL)
    level, loudness = np.linspace(ends[0], ends[1], samples).T
    quietest, loudest = _GLIDING_NOISES
    sd = noise * quietest * (loudest / quietest) ** loudness
    mean = start + _GLIDING_SPANS * span * level**1.5 - 0.3 * sd * (1 - level)
    if has_synapses:  # they bring most of the fluctuations
        sd = 0.3 * sd
    tau = rng.uniform(3.0, 7.0)
    unit_noise = ornstein_uhlenbeck(0.0, 1.0, duration + 1, rng, tau).values[:samples]
    current = stimuli.sampled(mean + sd * unit_noise, SAMPLE_INTERVAL)
    return with_synapses(target, current, float(has_synapses), rng)


def glide_ends(count: int, rng: Generator) -> Array:
    """Return the `ends` of so many `gliding_noise` runs. Each glides by about a third."""
    middles = np.column_stack([stratified(count, rng), stratified(count, rng)])
    half_glides = rng.choice([-1, 1], middles.shape) * rng.uniform(0.1, 0.2, middles.shape)
    return np.stack([middles - half_glides, middles + half_glides], axis=1).clip(0, 1)
