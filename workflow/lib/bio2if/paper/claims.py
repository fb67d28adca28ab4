"""The paper's claims, each with a criterion and a verdict computed from the results.

A claim is "reproduced" if all its checks hold with the equations as the paper writes them,
"not reproduced" if its first, central check fails, and otherwise "partly".
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.ndimage import minimum_filter

from bio2if.analysis.excitability import excitability
from bio2if.analysis.mqif import mqif_types
from bio2if.analysis.scores import rate_error
from bio2if.paper.results import CaseResults, Study

# The ms after Figure 10's step that show the slow response. The cell's sodium transient comes
# first; the reduced model's fast response takes no time.
SLOW_WINDOWS = {"biophysical": (4.0, 10.0), "reduced": (0.5, 4.0)}


class Finding(NamedTuple):
    """A claim, and the outcome of each part of its criterion, the central one first."""

    claim: str
    criterion: str
    measured: str
    checks: list[Any]

    @property
    def verdict(self) -> str:
        """What the checks amount to."""
        if all(self.checks):
            return "reproduced"
        return "partly" if self.checks[0] else "not reproduced"


def _pair(case: CaseResults, name: str) -> list[Any]:
    """Return a quantity of the cell and of the reduced neuron."""
    return [case.firing[name].sel(model=model).item() for model in ("biophysical", "reduced")]


def _rates(case: CaseResults) -> Any:
    """Return the rates of the three models at the evenly spaced currents where all have started."""
    firing = case.firing
    return firing["rate_up"].values[
        :, ((firing["current"] > firing["onset_current"].max()) & (firing["even"] > 0)).values
    ]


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
        [0 < shift < 0.15 * float(case.firing["span"]), written < 10],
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
        [abs(gap) < 1],
    )
    cell, written, held = _rates(case)
    first, last, last_held = written[0] / cell[0], written[-1] / cell[-1], held[-1] / cell[-1]
    yield Finding(
        "5. There the two-timescale f-I onset is sharper, and the curves converge later",
        "The rate is over 1.5 times the cell's just above the onset, and within 15 % at the "
        "highest current",
        f"rate ratio {first:.1f} above the onset; at the highest current {last:.2f} as written, "
        f"{last_held:.2f} with the spike duration",
        [first > 1.5, abs(last - 1) < 0.15],
    )


def _type_II_star(case: CaseResults) -> Iterator[Finding]:
    types, onsets, lowest, ends, growth = (
        _pair(case, n)
        for n in ("type", "onset_current", "lowest_current", "cycle_end", "period_growth")
    )
    yield Finding(
        "6. g_A = 200 is Type II*: hysteresis in both models, the same saddle-node, the reduced "
        "model spiking down to lower currents",
        "Type II* in both; folds within 0.01 µA/cm²; the reduced model's firing ends lower",
        f"Types {types[0]} and {types[1]}; folds at {onsets[0]:.3f} and {onsets[1]:.3f}; firing "
        f"down to {lowest[0]:.1f} and {lowest[1]:.1f} µA/cm²",
        [types == ["II*", "II*"], abs(onsets[0] - onsets[1]) < 0.01, lowest[1] < lowest[0]],
    )
    yield Finding(
        "7. There the limit cycle ends in a fold of cycles",
        "Toward the end the period grows by less than half of what a passage by the saddle would "
        "add, in the reduced model and in the cell",
        f"cell: {ends[0]} (growth {growth[0]:.2f}); reduced: {ends[1]} (growth {growth[1]:.2f})",
        [ends[1] == "fold of cycles", ends[0] == "fold of cycles"],
    )


def _three_timescales(study: Study) -> Iterator[Finding]:
    case = study["three_timescales"]
    written, held = fi_errors(case)
    counts = case.read("simulation")["spike_time"].count("spike").values
    yield Finding(
        "8. Three timescales match the f-I curve and the ramp trace at g_A = 47.7 almost perfectly",
        "Mean f-I error below 5 % and the ramp's spike count within 10 %, at least with the spike "
        "duration",
        f"f-I error {written:.1f} % as written, {held:.1f} % with the spike duration; spikes on "
        "the ramp: "
        f"{counts[0]} (cell), {counts[1]} and {counts[2]}",
        [
            any(
                e < 5 and abs(n - counts[0]) <= 0.1 * counts[0]
                for e, n in zip((written, held), counts[1:], strict=True)
            ),
            written < 5,
        ],
    )
    errors = {
        role: min(fi_errors(study[role]))
        for role in ("type_I", "three_timescales", "type_II_star", "three_timescales_star")
    }
    two, three, two_star, three_star = errors.values()
    yield Finding(
        "9. Three timescales bring no like improvement at g_A = 200",
        "The third timescale divides the best f-I error by less than half the factor at g_A = "
        "47.7, and leaves over 5 %",
        f"f-I error from {two:.1f} to {three:.1f} % at g_A = 47.7, from {two_star:.1f} to "
        f"{three_star:.1f} % at g_A = 200",
        [two_star / three_star < 0.5 * two / three, three_star > 5],
    )


def local_minima(cost: Any) -> int:
    """Count the inner grid points that lie below all eight neighbours."""
    values = np.nan_to_num(np.asarray(cost), nan=np.inf)
    return int(
        np.sum((minimum_filter(values, 3) == values)[1:-1, 1:-1] & np.isfinite(values)[1:-1, 1:-1])
    )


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
    patterns, rates, within = (
        found["pattern"].values,
        found["rate"].values[:, 0],
        found["burst_rate"].values,
    )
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


def _mqif() -> Finding:
    types = {shift: excitability(neuron).type for shift, neuron in mqif_types().items()}
    return Finding(
        "14. MQIF: V_s⁰ below, at and above V⁰ gives Types II, I and II*",
        "The simulated MQIF models of Figure 14 have those types",
        "; ".join(f"V_s⁰ - V⁰ = {shift:+g} mV: {kind}" for shift, kind in types.items()),
        [list(types.values()) == ["II", "I", "II*"]],
    )


def _table_row(letter: str, name: str, table: pd.DataFrame) -> Finding:
    rows = table[table["case"] == name].set_index("parameters")
    ours, theirs = rows.loc["fitted"], rows.loc["published"]
    allowed = {key: 0.2 * theirs[key] for key in ("C", "tau_f", "tau_s", "tau_us")} | {
        "V_s_reset": 3.0,
        "delta_V_us": 0.5,
    }
    close = {
        key: abs(ours[key] - theirs[key]) <= limit
        for key, limit in allowed.items()
        if pd.notna(theirs[key])
    }
    return Finding(
        f"15{letter}. The fitted structural parameters are those of Table 1: {name}",
        "C and the time constants within 20 %, V_s,r within 3 mV, ΔV_us within 0.5 mV; at least "
        "half of them for partly",
        ", ".join(f"{key} {round(ours[key], 4):.3g} ({theirs[key]:g})" for key in close)
        + "; published values in brackets",
        [np.mean(list(close.values())) >= 0.5, all(close.values())],
    )


def claims_table(study: Study, parameters: pd.DataFrame) -> pd.DataFrame:
    """Judge every claim, given the results by role and the parameter table."""
    rows = [
        study[role].folder.name
        for role in ("type_I", "type_II", "type_II_star", "three_timescales", "bursting")
    ]
    findings = [
        *_type_II(study["type_II"]),
        *_type_I(study["type_I"]),
        *_type_II_star(study["type_II_star"]),
        *_three_timescales(study),
        _costs(study["type_II"]),
        *_bursting(study["bursting"]),
        _mqif(),
        *(_table_row(letter, name, parameters) for letter, name in zip("abcde", rows, strict=True)),
    ]
    return pd.DataFrame(
        [(*finding[:3], finding.verdict) for finding in findings],
        columns=["claim", "criterion", "measured", "verdict"],
    )
