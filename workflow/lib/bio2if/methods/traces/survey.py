"""Where a whole cell works, found from a few short runs, since each is costly."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bio2if.analysis.operating_range import FLUCTUATION
from bio2if.errors import ReductionError
from bio2if.importing.driving import Facts, Job
from bio2if.importing.stepping import SAMPLE
from bio2if.simulation.stimuli import ornstein_uhlenbeck
from bio2if.units import Array

Runner = Callable[[Sequence[Job]], list[Array]]
"""Returns the cell's voltage under each job."""
_PROMINENCE = 20.0  # mV by which a spike stands above the 5 ms on both its sides
STEP = 1500.0  # ms of the constant currents that are fitted and scored
_CLOSEST = 2.0  # ms within which a second peak is a notch of the same spike
_PLATEAU = 20.0  # ms
_SHORT, _LONG = 400.0, 800.0  # ms of the steps that find the range, and of those near the onset
_LADDER = 0.1 * 2.0 ** np.arange(14)  # mV/ms at which steps would charge the whole membrane
USUAL_LENGTH = 15_000.0  # ms that a survey runs in all
_PLAIN_NOISE = 0.7  # mV/ms; moves a passive 10 ms membrane by FLUCTUATION
_TOP_RATE = 80.0  # Hz that the range adds to the rate at its start
_WIDEST_SPAN = 12.0  # units of noise
_SHORT_OF_BLOCK = 1.15  # operating ranges at which the cell must still spike


class Range(NamedTuple):
    """A cell's operating range at some `parameters`, as `Survey` has it for a small cell.

    Spikes are timed at `level`, and set out from about `onset`, both in mV.
    """

    first: float
    span: float
    noise: float
    level: float
    onset: float
    parameters: Mapping[str, float]


def crossings(V: Array, level: float) -> Array:
    """Return the ms at which a run's voltage rises through a level, once for each spike."""
    k = np.flatnonzero((V[:-1] < level) & (V[1:] >= level))
    times = SAMPLE * (k + (level - V[k]) / (V[k + 1] - V[k]))
    return times[np.diff(times, prepend=-np.inf) > _CLOSEST]


def before_block(V: Array, found: Range) -> Array:
    """Return a run up to where it diverges, or nears a plateau without spikes."""
    V, length = V[np.isfinite(V)], round(_PLATEAU / SAMPLE)
    high = np.cumsum(V > 0.6 * found.onset + 0.4 * found.level)
    stuck = np.flatnonzero(high[length:] - high[:-length] == length)
    return V[: max(stuck[0] - 5 * length, length)] if len(stuck) else V


def _peaks(V: Array) -> NDArray[np.intp]:
    from scipy.signal import find_peaks

    window = round(10 / SAMPLE)
    # A rest that is constant to the last digit can be a flat peak, which has no prominence.
    widths = (1, window // 2)
    peaks, _ = find_peaks(
        V[np.isfinite(V)], prominence=_PROMINENCE, wlen=window, plateau_size=widths
    )
    return peaks[np.diff(peaks, prepend=-np.inf) * SAMPLE > _CLOSEST]


def survey(
    run: Runner,
    facts: Facts,
    parameters: Mapping[str, float],
    operating_range: tuple[float, float] | None = None,
) -> Range:
    """Measure a cell; `operating_range` overrides the lowest and highest constant current."""
    rates: dict[float, float] = {}  # in the last three quarters of a step
    shapes: dict[float, Array] = {}  # the voltage shortly before each spike's peak, and at it

    def steps(currents: Sequence[float], length: float) -> None:
        count = round(length / SAMPLE)
        for I, V in zip(
            currents, run([Job(np.full(count, I), None, parameters) for I in currents]), strict=True
        ):
            peaks = _peaks(V)
            rates[I] = np.sum(peaks > count / 4) * 1000 / (0.75 * length)
            shapes[I] = np.column_stack([V[np.maximum(peaks - round(1.5 / SAMPLE), 0)], V[peaks]])

    pairs = (facts.capacitance * _LADDER).reshape(-1, 2).tolist()
    steps([0.0, pairs[0][0] / 2], _LONG)
    for pair in pairs if rates[0.0] else ():  # a pacemaker's onset lies below 0
        steps([-I for I in pair], _LONG)
        if not rates[-pair[1]]:
            break
    for pair in pairs:
        steps(pair, _SHORT)
        best = max(rates.values())
        if best > _TOP_RATE + min(filter(None, rates.values()), default=0) or rates[pair[1]] < best:
            break
    tonic = any(rates.values())

    def fires(I: float) -> bool:
        return bool(rates[I] if tonic else len(shapes[I]))

    def bracket() -> tuple[float, float]:
        high = min(filter(fires, rates))
        return max((I for I in rates if I < high), default=high), high

    if not any(map(fires, rates)):
        raise ReductionError(
            f"{facts.site} does not spike under up to {max(rates) * 1e-5 * facts.area:.3g} "
            "nA, so there is nothing to reduce; check the conductances, and that this is the soma"
        )
    for _ in range(2):
        steps(np.linspace(*bracket(), 4)[1:3].tolist(), _LONG)
    first = float(np.mean(bracket()))
    before, peak = np.median(
        np.concatenate([shapes[I] for I in sorted(filter(fires, rates))[:4]]), 0
    )

    plain = _PLAIN_NOISE * facts.capacitance
    wiggle = ornstein_uhlenbeck(0.0, 0.02 * plain, _LONG, seed=0).values
    below = min(first - 0.5 * plain, 0.5 * first)
    up, down = run([Job(below + sign * wiggle, None, parameters) for sign in (1, -1)])
    own = wiggle.std() * FLUCTUATION / max(0.5 * float(np.nanstd(up - down)), 1e-9)
    noise = float(np.clip(own / plain, 0.1, 10.0) ** (2 / 3) * plain)
    if not tonic:  # its rate follows the noise, and hardly the mean
        first, span, noise = 0.0, 2 * first, max(noise, first / 2)
    else:
        rising = sorted(I for I in rates if first < I <= max(rates, key=rates.__getitem__))
        climb = np.maximum.accumulate([rates[I] for I in rising])
        top = float(np.interp(climb[0] + _TOP_RATE, climb + 1e-9 * np.arange(len(climb)), rising))
        span = min(top - first, _WIDEST_SPAN * noise)
    found = Range(first, span, noise, round(0.6 * before + 0.4 * peak), float(before), parameters)
    if operating_range is not None:
        return found._replace(first=operating_range[0], span=float(np.ptp(operating_range)))
    for _ in range(3):  # block may come later than the short steps have shown
        spans = found.span * np.array([1.0, 0.7])
        tops = (np.full(round(STEP / SAMPLE), first + _SHORT_OF_BLOCK * x) for x in spans)
        for span, V in zip(spans, run([Job(I, None, parameters) for I in tops]), strict=True):
            if len(before_block(V, found)) == len(V):
                return found._replace(span=float(span))
        found = found._replace(span=found.span / 2)
    return found
