"""Whether sweeps in mV and pA can be a current clamp."""

import numpy as np

from bio2if.errors import InputError
from bio2if.files.recordings.contents import Notes, Options, option
from bio2if.files.recordings.scales import ask_for_units, in_range
from bio2if.files.tables.unit_names import CURRENT, VOLTAGE
from bio2if.units import Array

Sweeps = dict[int, tuple[Array, Array]]
"""The voltage and the current of each sweep, by its number."""

_USUAL_SWING, _POSSIBLE_SWING = (2.0, 2e4), (0.01, 1e6)  # pA from the lowest to the highest
_NOISE, _LEAST_STEP = 100.0, 3.0  # pA: the widest noise of an amplifier, and the faintest stimulus
_JUMP, _STILL = 3.0, 0.2  # mV: a clamp's least step, and the most that it lets V wander
_SETTLED = 10  # ms for which a clamped V is flat on each side of a step


class NoStimulus(InputError):
    """The current of a recording never changes, but for noise."""


def check_voltage(sweeps: Sweeps) -> None:
    """Refuse a voltage that is no membrane's."""
    values = np.concatenate([V[:: 1 + len(V) // 10_000] for V, _ in sweeps.values()])
    extremes = [extreme(V) for V, _ in sweeps.values() for extreme in (np.min, np.max)]
    low, high = min(extremes), max(extremes)
    if not in_range(np.append(values, [low, high])):
        raise InputError(
            f"the voltage is not a membrane's: it runs from {low:.3g} to {high:.3g} mV around "
            f"{np.median(values):.3g}. If its unit is wrong, {ask_for_units(VOLTAGE)}; if it is "
            f"a voltage clamp or another signal, choose with {option('voltage')}"
        )


def check_current(sweeps: Sweeps, interval: float, options: Options, notes: Notes) -> None:
    """Refuse a current that is missing, a clamp's, or of an implausible size."""
    currents = [I for _, I in sweeps.values()]
    swing = max(I.max() for I in currents) - min(I.min() for I in currents)
    if swing == 0:
        raise NoStimulus(
            f"the stimulus is missing: the current is {currents[0][0]:g} pA throughout; choose "
            f"another with {option('current')}, or other {option('sweeps')}"
        )
    if not _USUAL_SWING[0] <= swing <= _USUAL_SWING[1]:
        problem = f"current spans {swing:.3g} pA, which is implausible for a neuron"
        if not (options.current_units and _POSSIBLE_SWING[0] <= swing <= _POSSIBLE_SWING[1]):
            raise InputError(f"the {problem}; to correct or confirm it, {ask_for_units(CURRENT)}")
        notes.add(f"The {problem}.", True)
    if sign := _sign_of_clamp(sweeps, interval):
        if not (options.voltage and options.current):
            raise InputError(
                f"it looks like a voltage clamp: {sign}; give a recording in current clamp, or "
                f"name both {option('voltage')} and {option('current')} if it is one"
            )
        notes.add(f"It looks like a voltage clamp: {sign}.", True)
    if swing < _NOISE and not options.current and _only_noise(currents, interval):
        raise NoStimulus(
            "the stimulus is missing: the current is only noise around "
            f"{currents[0].mean():.3g} pA; choose another with {option('current')}, or name this "
            "one if it is right"
        )
    if size := _spike_transient(sweeps, interval):
        notes.add(
            f"The current swings by {size:.0f} pA at each spike, which is likely the amplifier's "
            f"and no stimulus; an ABF file's command is read with {option('current')} as "
            "'protocol'.",
            True,
        )


def _only_noise(currents: list[Array], interval: float) -> bool:
    """Tell whether a current moves from sample to sample, but hardly over 50 ms."""
    width = max(1, round(50 / interval))
    blocks = np.concatenate([I[: len(I) // width * width].reshape(-1, width) for I in currents])
    if len(blocks) < 4:
        return False
    return bool(np.ptp(blocks.mean(axis=1)) < min(_LEAST_STEP, 3 * np.median(blocks.std(axis=1))))


def _spike_transient(sweeps: Sweeps, interval: float) -> float:
    """Return how far the current swings both ways at a spike, if it is still before one."""
    width, found = max(2, round(2 / interval)), []
    for V, I in sweeps.values():
        spikes = np.flatnonzero((V[1:] >= 0) & (V[:-1] < 0))
        for k in spikes[(spikes > 3 * width) & (spikes < len(V) - width)][:20]:
            before, during = I[k - 3 * width : k - width], I[k - width : k + width]
            least = min(during.max() - before.mean(), before.mean() - during.min())
            found.append(np.ptp(during) if least > max(_NOISE, 2 * np.ptp(before)) else 0.0)
    return float(np.median(found)) if found else 0.0


def _sign_of_clamp(sweeps: Sweeps, interval: float) -> str | None:
    """Say how the voltage is held while the current moves, if it is."""
    width, square, jumps, spreads = max(1, round(1 / interval)), 0, 0, []
    for sweep in sweeps.values():
        V, I = (x[: len(x) // width * width].reshape(-1, width) for x in sweep)
        if len(V) <= 2 * _SETTLED:
            return None
        V = V.mean(axis=1)
        spreads.append(V.std() if np.ptp(I) else np.nan)
        steps = np.abs(V[2:] - V[:-2])
        edges = np.flatnonzero((steps[1:] > _JUMP) & (steps[:-1] <= _JUMP)) + 1
        for k in edges[(edges >= _SETTLED) & (edges < len(V) - _SETTLED - 3)][:100]:
            before, after = V[k - _SETTLED : k], V[k + 3 : k + 3 + _SETTLED]
            flat = np.ptp(before) + np.ptp(after) < 0.1 * abs(after[-1] - before[-1])
            lasting = abs(I[k + _SETTLED].mean() - I[k - 1].mean())
            square += flat and np.ptp(I[k : k + 4]) > 1.5 * lasting  # the capacitor's transient
            jumps += 1
    if 2 * square > jumps:
        return "the voltage moves in square steps, at which the current overshoots"
    if all(spread < _STILL for spread in spreads):
        return "the voltage stays still while the current moves"
    return None
