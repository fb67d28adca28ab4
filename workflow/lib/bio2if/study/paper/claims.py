"""The paper's claims, each with a criterion and a verdict computed from the results."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bio2if.analysis.cycles import has_one_orbit
from bio2if.analysis.equilibria import equilibria
from bio2if.analysis.excitability import Excitability, excitability
from bio2if.analysis.mqif import mqif_types
from bio2if.analysis.scores import rate_error
from bio2if.reduction.storage import read_neuron
from bio2if.study.paper.catalogue import ALTERNATIVE
from bio2if.study.paper.findings import AllOf, Finding, Limit
from bio2if.study.paper.results import CaseResults, Study

# The ms after Figure 10's step that show the slow response. The cell's sodium transient comes
# first; the reduced model's fast response takes no time.
SLOW_WINDOWS = {"biophysical": (4.0, 10.0), "reduced": (0.5, 4.0)}


_UP_TO = 1 + 1e-9  # makes a limit inclusive


def _pair(case: CaseResults, name: str) -> list[Any]:
    """Return a quantity of the cell and of the reduced neuron."""
    return [case.firing[name].sel(model=model).item() for model in ("biophysical", "reduced")]


def _rates(case: CaseResults) -> Any:
    """Return the rates of the three models at the evenly spaced currents where all have started."""
    firing = case.firing
    started = (firing["current"] > firing["onset_current"].max()) & (firing["even"] > 0)
    rates = firing["rate_up"].values[:, started.values]
    first, last = np.multiply(case.currents, rates.shape[1])
    return rates[:, math.floor(first) : math.ceil(last)]


def fi_errors(case: CaseResults) -> tuple[float, float]:
    """Return the mean f-I error in %, as the paper writes the reset and with the spike duration."""
    cell, written, held = _rates(case)
    return rate_error(cell, written), rate_error(cell, held)


def _type_II(case: CaseResults) -> Iterator[Finding]:
    types, kinds, onsets = (_pair(case, name) for name in ("type", "bifurcation", "onset_current"))
    yield Finding(
        "1. g_A = 0 is Type II, through a subcritical Hopf bifurcation, in both models",
        "Rest is lost at a Hopf point in both, with a positive first Lyapunov coefficient",
        f"cell: {kinds[0]} at {onsets[0]:.3f}; reduced: {kinds[1]} at {onsets[1]:.3f} µA/cm²",
        [types == ["II", "II"], kinds == ["subcritical Hopf"] * 2],
    )
    shift, (written, held) = onsets[1] - onsets[0], fi_errors(case)
    yield Finding(
        "2. There the reduced model loses stability at a slightly higher current, and the f-I "
        "curves then stay close",
        "Onset higher by less than 15 % of the operating range; mean f-I error below 10 %",
        f"onset higher by {shift:.2f} µA/cm²; f-I error {written:.1f} % as written, {held:.1f} % "
        "with the spike duration",
        [
            shift > 0 and Limit("onset higher by", shift, 0.15 * float(case.firing["span"])),
            Limit("f-I error", written, 10, " %"),
        ],
    )


def _type_I(case: CaseResults) -> Iterator[Finding]:
    types, ends, V, onsets, lowest = (
        _pair(case, n)
        for n in ("type", "cycle_end", "onset_voltage", "onset_current", "lowest_current")
    )
    yield Finding(
        "3. g_A = 47.7 is Type I, through a SNIC, in both models, at the same voltage",
        "Type I in both, at folds within 0.01 mV; firing ends at that fold in both",
        f"Types {types[0]} and {types[1]}; folds at {V[0]:.2f} and {V[1]:.2f} mV; firing outlasts "
        "the fold "
        f"by {onsets[0] - lowest[0]:.2f} (cell) and {onsets[1] - lowest[1]:.2f} µA/cm² (reduced)",
        [types == ["I", "I"] and abs(V[0] - V[1]) < 0.01, ends == ["SNIC", "SNIC"]],
    )
    point = case.read("mqif")
    gap = float(point["Vs0"] - point["V0"])
    yield Finding(
        "4. There the V_s-nullcline passes through the transcritical singularity",
        "The singularity lies within 1 mV of V_s = V",
        f"V⁰ = {float(point['V0']):.2f} mV, V_s⁰ - V⁰ = {gap:.2f} mV",
        [Limit("distance", abs(gap), 1, " mV")],
    )
    cell, written, held = _rates(case)
    at_onset = _rates(replace(case, currents=(0.0, 1.0)))[:, 0]  # whichever range is judged
    first, last, last_held = at_onset[1] / at_onset[0], written[-1] / cell[-1], held[-1] / cell[-1]
    yield Finding(
        "5. There the two-timescale f-I onset is sharper, and the curves converge later",
        "The rate is over 1.5 times the cell's just above the onset, and within 15 % at the "
        "highest current",
        f"rate ratio {first:.1f} above the onset; at the highest current {last:.2f} as written, "
        f"{last_held:.2f} with the spike duration",
        [
            Limit("rate ratio", first, 1.5, least=True),
            Limit("rate off by", 100 * abs(last - 1), 15, " %"),
        ],
    )


@cache
def _end_reasons(file: Path, current: float) -> tuple[str, str]:
    """Say what allows or rules out a fold of cycles, in the cell at `current` and in the neuron."""
    neuron = read_neuron(file)
    saddle = ", and there is no saddle"
    for point in [one for one in equilibria(neuron.cell, current) if one.saddle][:1]:
        escape, attraction = point.leading
        saddle = (
            f", and the saddle's leading eigenvalues, {escape:+.3f} and {attraction:+.3f} per ms, "
            + (
                "have a negative sum, so the cycle stays stable up to the saddle"
                if escape + attraction < 0
                else "have a positive sum, so no stable cycle reaches the saddle"
            )
        )
    reset = (
        ", and a neuron that resets both variables has one orbit from its reset, so no fold of "
        "cycles"
    )
    return saddle, reset if has_one_orbit(neuron) else ""


def _type_II_star(case: CaseResults) -> Iterator[Finding]:
    types, onsets, lowest, ends = (
        _pair(case, n) for n in ("type", "onset_current", "lowest_current", "cycle_end")
    )
    yield Finding(
        "6. g_A = 200 is Type II*: hysteresis in both models, the same saddle-node, the reduced "
        "model spiking down to lower currents",
        "Type II* in both; folds within 0.01 µA/cm²; the reduced model's firing ends lower",
        f"Types {types[0]} and {types[1]}; folds at {onsets[0]:.3f} and {onsets[1]:.3f}; firing "
        f"down to {lowest[0]:.1f} and {lowest[1]:.1f} µA/cm²",
        [types == ["II*", "II*"], abs(onsets[0] - onsets[1]) < 0.01, lowest[1] < lowest[0]],
    )
    reasons = _end_reasons(case.file("neuron"), lowest[0])
    yield Finding(
        "7. There the limit cycle ends in a fold of cycles",
        "The last stable orbit meets an unstable one, and not the saddle, in the reduced model and "
        "in the cell",
        f"cell: {ends[0]}{reasons[0]}; reduced: {ends[1]}{reasons[1]}",
        [ends[1] == "fold of cycles", ends[0] == "fold of cycles"],
    )


def _three_timescales(study: Study, borrowed: bool) -> Iterator[Finding]:
    case = study["three_timescales"]
    written, held = fi_errors(case)
    counts = case.read("simulation")["spike_time"].count("spike").values
    misses, most = 100 * np.abs(counts[1:] / max(counts[0], 1) - 1), _UP_TO * 10
    as_written, with_hold = (
        AllOf((Limit("f-I error", error, 5, " %"), Limit("spike count off by", miss, most, " %")))
        for error, miss in zip((written, held), misses, strict=True)
    )
    yield Finding(
        "8. Three timescales match the f-I curve and the ramp trace at g_A = 47.7 almost perfectly",
        "Mean f-I error below 5 % and the ramp's spike count within 10 %, at least with the spike "
        "duration",
        f"f-I error {written:.1f} % as written, {held:.1f} % with the spike duration; spikes on "
        "the ramp: "
        f"{counts[0]} (cell), {counts[1]} and {counts[2]}",
        [as_written or with_hold, as_written.parts[0]],
    )
    roles = ("type_I", "three_timescales", "type_II_star", "three_timescales_star")
    two, three, two_star, three_star = (min(fi_errors(study[role])) for role in roles)
    finding = Finding(
        "9. Three timescales bring no like improvement at g_A = 200",
        "The third timescale divides the best f-I error by less than half the factor at g_A = "
        "47.7, and leaves over 5 %",
        f"f-I error from {two:.1f} to {three:.1f} % at g_A = 47.7, from {two_star:.1f} to "
        f"{three_star:.1f} % at g_A = 200",
        [
            Limit("factor at g_A = 200", two_star / three_star, 0.5 * two / three),
            Limit("f-I error left", three_star, 5, " %", least=True),
        ],
    )
    if borrowed and case.parameter_set == "published":
        finding = finding._replace(measured="Table 1 has no row for this case", checks=[])
    yield finding


def local_minima(cost: Any) -> int:
    """Count the inner grid points that lie below all eight neighbours."""
    from scipy.ndimage import minimum_filter

    values = np.nan_to_num(np.asarray(cost), nan=np.inf)
    lowest = (minimum_filter(values, 3) == values) & np.isfinite(values)
    return int(lowest[1:-1, 1:-1].sum())


def _costs(case: CaseResults) -> Finding:
    landscape = case.read("landscape")
    cost = landscape["current_cost"].values
    i, j = np.clip(np.unravel_index(np.argmin(cost), cost.shape), 1, len(cost) - 2)
    hessian = [np.gradient(slope) for slope in np.gradient(cost)]
    convex = bool(np.all(np.linalg.eigvalsh(np.array(hessian)[:, :, i, j]) > 0))
    smooth, rough = local_minima(cost), local_minima(landscape["voltage_cost"].sel(view="wide"))
    return Finding(
        "10. The residual-current cost is locally convex; the residual-voltage cost has many "
        "local minima",
        "Within a factor of 2 in tau_f and tau_s: one minimum with a positive-definite Hessian, "
        "against at least 5",
        f"current: {smooth} minimum, {'convex' if convex else 'not convex'}; voltage: "
        f"{rough} minima",
        [smooth == 1 and convex, rough >= 5],
    )


def _bursting(case: CaseResults) -> Iterator[Finding]:
    found = case.read("bursting")
    slopes = np.array(
        [
            found["clamp_current"].sel(model=model).interp(time=list(window)).diff("time")[:, 0]
            / np.diff(window)
            for model, window in SLOW_WINDOWS.items()
        ]
    )
    yield Finding(
        "11. Drion: slow negative conductance after a step from -90 mV and none from -60 mV, in "
        "both models",
        "In the slow window of Figure 10, the current falls after the step from -90 mV and rises "
        "after that from -60 mV",
        "; ".join(
            f"{name}: {a:+.2f} and {b:+.2f} µA/cm² per ms"
            for name, (a, b) in zip(("cell", "reduced"), slopes, strict=True)
        ),
        [np.all(slopes[:, 0] < 0), np.all(slopes[:, 1] >= 0)],
    )
    patterns, rates = found["pattern"].values, found["rate"].values[:, 0]
    within = found["burst_rate"].values
    yield Finding(
        "12. Drion at I = 0: tonic spiking, slower than within a burst, with no rest-spike "
        "bistability",
        "Tonic in both, below the rate within a burst; no stable rest in the cell or the fast "
        "subsystem",
        f"{patterns[0, 0]} at {rates[0]:.1f} Hz (cell) and {patterns[1, 0]} at {rates[1]:.1f} Hz; "
        "within bursts "
        f"{within[0]:.0f} and {within[1]:.0f} Hz; stable rests: "
        f"{int(found['rests_while_tonic'].sum())}",
        [
            np.all(patterns[:, 0] == "tonic"),
            np.all(rates < within),
            not found["rests_while_tonic"].any(),
        ],
    )
    (low, high), spikes, period = (
        found[name].values for name in ("V_us_burst", "burst_spikes", "burst_period")
    )
    begins, ends_at = float(found["V_us_rest"]), float(found["V_us_cycle"])
    yield Finding(
        "13. Drion at I = -1.6: bursting in both models, begun by a saddle-node and ended by a "
        "saddle-homoclinic bifurcation",
        "Both burst; in the fast subsystem rest ends in a fold and spiking in a homoclinic orbit, "
        "each within 1 mV of the V_us that a burst covers",
        f"{spikes[0]:.0f} spikes every {period[0]:.0f} ms (cell), {spikes[1]:.0f} every "
        f"{period[1]:.0f} ms; "
        f"{found['rest_ends_in'].item()} at V_us = {begins:.1f}, {found['cycle_ends_in'].item()} "
        f"at {ends_at:.1f} mV; a burst covers {low:.1f} to {high:.1f} mV",
        [
            np.all(patterns[:, 1] == "bursting"),
            found["rest_ends_in"].item() == "fold" and begins > low - 1,
            found["cycle_ends_in"].item() == "homoclinic" and ends_at < high + 1,
        ],
    )


@cache
def _mqif_firing() -> dict[float, Excitability]:
    return {shift: excitability(neuron) for shift, neuron in mqif_types().items()}


def _mqif(margin: float) -> Finding:
    types = {shift: found.type_with(margin) for shift, found in _mqif_firing().items()}
    return Finding(
        "14. MQIF: V_s⁰ below, at and above V⁰ gives Types II, I and II*",
        "The simulated MQIF models of Figure 14 have those types",
        "; ".join(f"V_s⁰ - V⁰ = {shift:+g} mV: {kind}" for shift, kind in types.items()),
        [list(types.values()) == ["II", "I", "II*"]],
    )


def _table_row(letter: str, case: CaseResults, table: pd.DataFrame, predicted: bool) -> Finding:
    name = case.folder.name
    rows = table[table["case"] == name].set_index("parameters")
    ours = rows.loc[ALTERNATIVE if case.parameter_set == ALTERNATIVE else "fitted"]
    theirs = rows.loc["published"]
    allowed = {key: 0.2 * theirs[key] for key in ("C", "tau_f", "tau_s", "tau_us")}
    allowed |= {"V_s_reset": 3.0, "delta_V_us": 0.5}
    close = {
        key: Limit(f"{key} off by", abs(ours[key] - theirs[key]), _UP_TO * limit)
        for key, limit in allowed.items()
        if pd.notna(theirs[key])
    }
    source = "the two-timescale row alone" if predicted else "this row"
    origin = f"; the protocol is inferred from {source}" if case.inferred else ""
    return Finding(
        f"15{letter}. The fitted structural parameters are those of Table 1: {name}",
        "C and the time constants within 20 %, V_s,r within 3 mV, ΔV_us within 0.5 mV; at least "
        "half of them for partly",
        ", ".join(f"{key} {round(ours[key], 4):.3g} ({theirs[key]:g})" for key in close)
        + "; published values in brackets"
        + origin,
        [np.mean(list(map(bool, close.values()))) >= 0.5, AllOf(tuple(close.values()))],
    )


def findings(study: Study, parameters: pd.DataFrame, borrowed: bool = False) -> list[Finding]:
    """Judge every claim; `borrowed` says that Table 1 has no row for claim 9's case."""
    roles = ("type_I", "type_II", "type_II_star", "three_timescales", "bursting")
    predicted = study["three_timescales"].folder != study["type_I"].folder
    return [
        *_type_II(study["type_II"]),
        *_type_I(study["type_I"]),
        *_type_II_star(study["type_II_star"]),
        *_three_timescales(study, borrowed),
        _costs(study["type_II"]),
        *_bursting(study["bursting"]),
        _mqif(study["type_I"].margin),
        *(
            _table_row(letter, study[role], parameters, predicted and role == "three_timescales")
            for letter, role in zip("abcde", roles, strict=True)
        ),
    ]


def claims_table(study: Study, parameters: pd.DataFrame) -> pd.DataFrame:
    """Return the verdicts alone, given the results by role and the parameter table."""
    return pd.DataFrame(
        [(*finding[:3], finding.verdict) for finding in findings(study, parameters)],
        columns=["claim", "criterion", "measured", "verdict"],
    )
