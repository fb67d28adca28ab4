"""What the scores of a fit to recordings amount to, and what the data cannot support."""

import math
from collections.abc import Sequence

import xarray as xr

from bio2if.methods.recordings.sweeps import Sweep

# The least for "fair" and for "good". Γ stands in for Md* where no stimulus was repeated.
MD_STAR, GAMMA, R_SQUARED = (0.5, 0.7), (0.25, 0.45), (0.6, 0.8)
COUNTS = (30.0, 15.0)  # the most, in %
_ENOUGH_SPIKES, _ENOUGH_NOISE = 100, 30_000.0  # and ms, below which accuracy falls markedly


def summaries(card: xr.Dataset) -> list[str]:
    """Return a sentence on each kind of score that the test data give."""
    x = {str(name): float(one) for name, one in card.data_vars.items() if not one.ndim}
    lines = []
    if x["repeats"] > 1:
        lines.append(f"Md* (±4 ms) = {x['md_star']:.2f} with the neuron's noise.")
    if x["repeats"]:
        own = f", and {x['gamma_twin']:.2f} between the cell's {x['repeats']:.0f} repeats"
        lines.append(
            f"Γ (±2 ms) = {x['gamma']:.2f} without its noise{own * (x['repeats'] > 1)}. It fires "
            f"at {x['noise_rate_reduced']:.1f} Hz, the cell at {x['noise_rate_biophysical']:.1f}."
        )
    if not math.isnan(error := x["fi_error"]):
        lines.append(
            f"f-I error: {error:.0f} % of the spikes of {card.sizes['step']} steps, and "
            f"{x['fi_error_noisy']:.0f} % with its noise."
        )
    voltage = f"R² of the voltage = {x['r_squared']:.2f}, given the cell's spikes."
    return [*lines, f"{voltage} The electrode added {x['electrode']:.0f} MΩ."]


def verdict(card: xr.Dataset, training: Sequence[Sweep]) -> tuple[str, str]:
    """Return "good", "fair" or "poor", and the reasons."""
    md, gamma, voltage, counts = (
        float(card[x]) for x in ("md_star", "gamma", "r_squared", "fi_error")
    )
    cell, own = (float(card[f"noise_rate_{side}"]) for side in ("biophysical", "reduced"))
    rates = 100 * abs(own / cell - 1) if cell else math.nan
    timing = (
        (f"Γ = {gamma:.2f}", gamma, GAMMA) if math.isnan(md) else (f"Md* = {md:.2f}", md, MD_STAR)
    )
    checks = [
        (f"spike times ({timing[0]})", *timing[1:]),
        (f"the voltage (R² = {voltage:.2f})", voltage, R_SQUARED),
        (f"rates under noise ({rates:.0f} % off)", -rates, [-x for x in COUNTS]),
        (f"rates under steps ({counts:.0f} % off)", -counts, [-x for x in COUNTS]),
    ]
    poor = [f"Do not rely on it for {text}." for text, x, (fair, _) in checks if x < fair]
    rough = [f"Take care with {text}." for text, x, (fair, good) in checks if fair <= x < good]
    noise = sum(sweep.duration for sweep in training if sweep.fluctuates)
    spikes = sum(len(sweep.within(sweep.spikes)) for sweep in training)
    rough += ["Steps alone cannot support spike times; record noise for those."] * (not noise)
    rough += ["No noise was held out, so spike times are unscored."] * (
        bool(noise) and math.isnan(gamma)
    )
    notes = []
    if card["repeats"] == 1:
        notes.append("No noise of the test is repeated, so it has no Md* and no repeatability.")
    if math.isnan(counts):
        notes.append("No step that fires was held out, so there is no f-I error.")
    elif counts > COUNTS[1] and card["fi_error_noisy"] < 0.6 * counts:
        notes.append("Under steady currents it does better with its noise.")
    if all(sweep.fluctuates for sweep in training):
        notes.append("A fit to noise alone may miscount the spikes of steps; fit to some too.")
    if spikes < _ENOUGH_SPIKES or 0 < noise < _ENOUGH_NOISE:
        notes.append(f"It saw {spikes} spikes and {noise / 1000:.0f} s of noise; more would help.")
    grade = "poor" if poor else "fair" if rough else "good"
    reasons = [*poor, *rough] or ["Its spikes and its voltage follow the cell."]
    return grade, " ".join([*reasons, *notes])
