"""Whether sweeps in mV and pA can be a current clamp."""

from typing import NamedTuple

import numpy as np

from bio2if.errors import InputError
from bio2if.files.recordings.contents import ReadingNotes
from bio2if.files.recordings.messages import option_name
from bio2if.files.recordings.options import ReadingOptions
from bio2if.files.recordings.scales import is_membrane_potential, units_advice
from bio2if.files.tables.unit_names import CURRENT, VOLTAGE
from bio2if.units import Array

_SAMPLES_FOR_MEDIAN = 10_000  # of each sweep

# The span of a current, from its lowest to its highest value.
_MIN_USUAL_SPAN = 2.0  # pA
_MAX_USUAL_SPAN = 2e4  # pA
_MIN_POSSIBLE_SPAN = 0.01  # pA, once the user has confirmed the unit
_MAX_POSSIBLE_SPAN = 1e6  # pA, likewise

_MAX_AMPLIFIER_NOISE = 100.0  # pA from the lowest to the highest
_FAINTEST_STIMULUS = 3.0  # pA
_NOISE_WINDOW = 50  # ms, over which an amplifier's noise averages out
_MIN_NOISE_WINDOWS = 4  # a shorter recording cannot tell noise from a stimulus

_SPIKE_WINDOW = 2  # ms on each side of a spike's upstroke
_MAX_SPIKES = 20  # of each sweep that are looked at

_MIN_CLAMP_STEP = 3.0  # mV
_MAX_CLAMPED_SD = 0.2  # mV by which a clamp lets V wander
_CLAMP_RISE = 3  # ms that a clamp's step takes at most
_CLAMP_FLAT = 10  # ms for which a clamped V is flat on each side of a step
_MAX_STEPS = 100  # of each sweep that are looked at


class RawSweep(NamedTuple):
    """The voltage in mV and the injected current in pA, at each sample."""

    V: Array
    I: Array


class NoStimulus(InputError):
    """The current of a recording never changes, but for noise."""


def check_voltage(sweeps: list[RawSweep]) -> None:
    """Refuse a voltage that is no membrane's."""
    values = np.concatenate([V[:: 1 + len(V) // _SAMPLES_FOR_MEDIAN] for V, _ in sweeps])
    lowest = min(sweep.V.min() for sweep in sweeps)
    highest = max(sweep.V.max() for sweep in sweeps)
    if not is_membrane_potential(np.append(values, [lowest, highest])):
        raise InputError(
            f"the voltage is not a membrane's: it runs from {lowest:.3g} to {highest:.3g} mV "
            f"around {np.median(values):.3g}. If its unit is wrong, {units_advice(VOLTAGE)}; if it "
            f"is a voltage clamp or another signal, choose with {option_name('voltage')}"
        )


def check_current(
    sweeps: list[RawSweep], interval: float, options: ReadingOptions, notes: ReadingNotes
) -> None:
    """Refuse a current that is missing, a voltage clamp's, or of an implausible size."""
    currents = [sweep.I for sweep in sweeps]
    span = max(I.max() for I in currents) - min(I.min() for I in currents)
    if span == 0:
        raise NoStimulus(
            f"the stimulus is missing: the current is {currents[0][0]:g} pA throughout; choose "
            f"another with {option_name('current')}, or other {option_name('sweeps')}"
        )
    if not _MIN_USUAL_SPAN <= span <= _MAX_USUAL_SPAN:
        problem = f"current spans {span:.3g} pA, which is implausible for a neuron"
        if not (options.current_units and _MIN_POSSIBLE_SPAN <= span <= _MAX_POSSIBLE_SPAN):
            raise InputError(f"the {problem}; to correct or confirm it, {units_advice(CURRENT)}")
        notes.add(f"The {problem}.", doubt=True)

    evidence = _evidence_of_voltage_clamp(sweeps, interval)
    if evidence:
        if not (options.voltage and options.current):
            raise InputError(
                f"it looks like a voltage clamp: {evidence}; give a recording in current clamp, or "
                f"name both {option_name('voltage')} and {option_name('current')} if it is one"
            )
        notes.add(f"It looks like a voltage clamp: {evidence}.", doubt=True)

    if span < _MAX_AMPLIFIER_NOISE and not options.current and _is_only_noise(currents, interval):
        raise NoStimulus(
            f"the stimulus is missing: the current is only noise around {currents[0].mean():.3g} "
            f"pA; choose another with {option_name('current')}, or name this one if it is right"
        )

    transient = _transient_at_spikes(sweeps, interval)
    if transient:
        notes.add(
            f"The current swings by {transient:.0f} pA at each spike, which is likely the "
            f"amplifier's and no stimulus; an ABF file's command is read with "
            f"{option_name('current')} as 'protocol'.",
            doubt=True,
        )


def _in_windows(values: Array, width: int) -> Array:
    """Return values with `width` consecutive ones in each row; those left over are dropped."""
    return values[: len(values) // width * width].reshape(-1, width)


def _is_only_noise(currents: list[Array], interval: float) -> bool:
    """Tell whether a current moves from sample to sample, but its local mean hardly does."""
    width = max(1, round(_NOISE_WINDOW / interval))
    windows = np.concatenate([_in_windows(I, width) for I in currents])
    if len(windows) < _MIN_NOISE_WINDOWS:
        return False
    noise_sd = np.median(windows.std(axis=1))
    return bool(np.ptp(windows.mean(axis=1)) < min(_FAINTEST_STIMULUS, 3 * noise_sd))


def _transient_at_spikes(sweeps: list[RawSweep], interval: float) -> float:
    """Return the median span of the current at a spike, if it swings both ways only there."""
    width = max(2, round(_SPIKE_WINDOW / interval))
    spans = []
    for V, I in sweeps:
        upstrokes = np.flatnonzero((V[1:] >= 0) & (V[:-1] < 0))
        has_room = (upstrokes > 3 * width) & (upstrokes < len(V) - width)
        for upstroke in upstrokes[has_room][:_MAX_SPIKES]:
            before = I[upstroke - 3 * width : upstroke - width]
            during = I[upstroke - width : upstroke + width]
            smaller_swing = min(during.max() - before.mean(), before.mean() - during.min())
            stands_out = smaller_swing > max(_MAX_AMPLIFIER_NOISE, 2 * np.ptp(before))
            spans.append(np.ptp(during) if stands_out else 0.0)
    return float(np.median(spans)) if spans else 0.0


def _evidence_of_voltage_clamp(sweeps: list[RawSweep], interval: float) -> str | None:
    """Say how the voltage is held while the current moves, if it is."""
    samples_per_ms = max(1, round(1 / interval))
    step_count = 0
    clamped_count = 0
    is_always_still = True
    for sweep in sweeps:
        V = _in_windows(sweep.V, samples_per_ms)
        I = _in_windows(sweep.I, samples_per_ms)
        if len(V) <= 2 * _CLAMP_FLAT:
            return None
        V = V.mean(axis=1)
        if not (np.ptp(I) and V.std() < _MAX_CLAMPED_SD):
            is_always_still = False
        is_jumping = np.abs(V[2:] - V[:-2]) > _MIN_CLAMP_STEP
        onsets = np.flatnonzero(is_jumping[1:] & ~is_jumping[:-1]) + 1
        has_room = (onsets >= _CLAMP_FLAT) & (onsets < len(V) - _CLAMP_FLAT - _CLAMP_RISE)
        for onset in onsets[has_room][:_MAX_STEPS]:
            step_count += 1
            if _is_clamp_step(V, I, onset):
                clamped_count += 1
    if 2 * clamped_count > step_count:
        return "the voltage moves in square steps, at which the current overshoots"
    if is_always_still:
        return "the voltage stays still while the current moves"
    return None


def _is_clamp_step(V: Array, I: Array, onset: int) -> bool:
    """Tell whether V is flat on each side of a step, and I has the capacitor's transient in it.

    `V` has the mean of each ms, and `I` a row of samples for each.
    """
    before = V[onset - _CLAMP_FLAT : onset]
    after = V[onset + _CLAMP_RISE : onset + _CLAMP_RISE + _CLAMP_FLAT]
    is_square = np.ptp(before) + np.ptp(after) < 0.1 * abs(after[-1] - before[-1])
    lasting_change = abs(I[onset + _CLAMP_FLAT].mean() - I[onset - 1].mean())
    overshoots = np.ptp(I[onset : onset + _CLAMP_RISE + 1]) > 1.5 * lasting_change
    return bool(is_square and overshoots)
