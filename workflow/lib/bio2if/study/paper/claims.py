"""The paper's claims, a function each, which states its criterion and tests it on the results.

Every limit stands in words in the claim's `criterion`, and as a number in its `checks`.
"""

import math
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bio2if.analysis.cycles import has_fixed_reset
from bio2if.analysis.equilibria import equilibria
from bio2if.analysis.excitability import Excitability, excitability
from bio2if.analysis.mqif import mqif_types
from bio2if.analysis.scores import rate_error
from bio2if.reduction.storage import read_neuron
from bio2if.study.paper.catalogue import ALTERNATIVE, SLOW_RESPONSE_WINDOWS
from bio2if.study.paper.findings import AllLimits, ClaimLimit, Finding
from bio2if.study.paper.results import ALL_CURRENTS, CaseResults, Study
from bio2if.units import Array

_INCLUSIVE = 1 + 1e-9  # a limit times this also admits a value that equals it


def judge_claims(
    study: Study, parameters: pd.DataFrame, row_is_borrowed: bool = False
) -> list[Finding]:
    """Return the findings on all claims, in their order.

    Parameters
    ----------
    parameters
        The table of the cases' fitted and published structural parameters.
    row_is_borrowed
        Whether claim 9's case takes its published parameters from another case's row of Table 1.
    """
    type_I = study["type_I"]
    type_II = study["type_II"]
    type_II_star = study["type_II_star"]
    three_timescales = study["three_timescales"]
    bursting = study["bursting"]
    is_predicted = three_timescales.name != type_I.name
    return [
        _claim_1_hopf(type_II),
        _claim_2_later_onset(type_II),
        _claim_3_snic(type_I),
        _claim_4_transcritical(type_I),
        _claim_5_sharper_onset(type_I),
        _claim_6_hysteresis(type_II_star),
        _claim_7_fold_of_cycles(type_II_star),
        _claim_8_three_timescales(three_timescales),
        _claim_9_no_like_gain(study, row_is_borrowed),
        _claim_10_convex_cost(type_II),
        _claim_11_negative_conductance(bursting),
        _claim_12_tonic_spiking(bursting),
        _claim_13_bursting(bursting),
        _claim_14_mqif(type_I.type_margin),
        _claim_15_table_row("a", type_I, parameters),
        _claim_15_table_row("b", type_II, parameters),
        _claim_15_table_row("c", type_II_star, parameters),
        _claim_15_table_row("d", three_timescales, parameters, is_predicted),
        _claim_15_table_row("e", bursting, parameters),
    ]


def _of_cell_and_neuron(case: CaseResults, name: str) -> tuple[Any, Any]:
    values = case.firing[name]
    return values.sel(model="biophysical").item(), values.sel(model="reduced").item()


def _rates_above_onset(case: CaseResults) -> Array:
    """Return a row of rates for each of `MODELS`, at the evenly spaced currents where all fire."""
    firing = case.firing
    counts = (firing["current"] > firing["onset_current"].max()) & (firing["even"] > 0)
    rates = firing["rate_up"].values[:, counts.values]
    first, last = np.multiply(case.current_range, rates.shape[1])
    return rates[:, math.floor(first) : math.ceil(last)]


def _fi_errors(case: CaseResults) -> tuple[float, float]:
    """Return the mean f-I error in %, with the reset as the paper writes it, and with it held."""
    cell_rates, written_rates, held_rates = _rates_above_onset(case)
    return rate_error(cell_rates, written_rates), rate_error(cell_rates, held_rates)


def _claim_1_hopf(case: CaseResults) -> Finding:
    cell_type, neuron_type = _of_cell_and_neuron(case, "type")
    cell_bifurcation, neuron_bifurcation = _of_cell_and_neuron(case, "bifurcation")
    cell_onset, neuron_onset = _of_cell_and_neuron(case, "onset_current")
    return Finding(
        claim="1. g_A = 0 is Type II, through a subcritical Hopf bifurcation, in both models",
        criterion="Rest is lost at a Hopf point in both, with a positive first Lyapunov "
        "coefficient",
        measured=f"cell: {cell_bifurcation} at {cell_onset:.3f}; "
        f"reduced: {neuron_bifurcation} at {neuron_onset:.3f} µA/cm²",
        checks=[
            cell_type == neuron_type == "II",
            cell_bifurcation == neuron_bifurcation == "subcritical Hopf",
        ],
    )


def _claim_2_later_onset(case: CaseResults) -> Finding:
    cell_onset, neuron_onset = _of_cell_and_neuron(case, "onset_current")
    shift = neuron_onset - cell_onset
    largest_shift = 0.15 * float(case.firing["span"])
    written_error, held_error = _fi_errors(case)
    return Finding(
        claim="2. There the reduced model loses stability at a slightly higher current, and the "
        "f-I curves then stay close",
        criterion="Onset higher by less than 15 % of the operating range; mean f-I error below "
        "10 %",
        measured=f"onset higher by {shift:.2f} µA/cm²; f-I error {written_error:.1f} % as written, "
        f"{held_error:.1f} % with the spike duration",
        checks=[
            shift > 0 and ClaimLimit("onset higher by", shift, largest_shift),
            ClaimLimit("f-I error", written_error, 10, " %"),
        ],
    )


def _claim_3_snic(case: CaseResults) -> Finding:
    cell_type, neuron_type = _of_cell_and_neuron(case, "type")
    cell_end, neuron_end = _of_cell_and_neuron(case, "cycle_end")
    cell_V, neuron_V = _of_cell_and_neuron(case, "onset_voltage")
    cell_onset, neuron_onset = _of_cell_and_neuron(case, "onset_current")
    cell_lowest, neuron_lowest = _of_cell_and_neuron(case, "lowest_current")
    return Finding(
        claim="3. g_A = 47.7 is Type I, through a SNIC, in both models, at the same voltage",
        criterion="Type I in both, at folds within 0.01 mV; firing ends at that fold in both",
        measured=f"Types {cell_type} and {neuron_type}; folds at {cell_V:.2f} and {neuron_V:.2f} "
        f"mV; firing outlasts the fold by {cell_onset - cell_lowest:.2f} (cell) and "
        f"{neuron_onset - neuron_lowest:.2f} µA/cm² (reduced)",
        checks=[
            cell_type == neuron_type == "I" and abs(cell_V - neuron_V) < 0.01,
            cell_end == neuron_end == "SNIC",
        ],
    )


def _claim_4_transcritical(case: CaseResults) -> Finding:
    singularity = case.read("mqif")
    gap = float(singularity["Vs0"] - singularity["V0"])
    return Finding(
        claim="4. There the V_s-nullcline passes through the transcritical singularity",
        criterion="The singularity lies within 1 mV of V_s = V",
        measured=f"V⁰ = {float(singularity['V0']):.2f} mV, V_s⁰ - V⁰ = {gap:.2f} mV",
        checks=[ClaimLimit("distance", abs(gap), 1, " mV")],
    )


def _claim_5_sharper_onset(case: CaseResults) -> Finding:
    # The onset is at the lowest of all currents, whichever range of them is judged.
    all_rates = _rates_above_onset(replace(case, current_range=ALL_CURRENTS))
    cell_at_onset, written_at_onset, _ = all_rates[:, 0]
    cell_at_top, written_at_top, held_at_top = _rates_above_onset(case)[:, -1]
    onset_ratio = written_at_onset / cell_at_onset
    written_ratio = written_at_top / cell_at_top
    held_ratio = held_at_top / cell_at_top
    return Finding(
        claim="5. There the two-timescale f-I onset is sharper, and the curves converge later",
        criterion="The rate is over 1.5 times the cell's just above the onset, and within 15 % at "
        "the highest current",
        measured=f"rate ratio {onset_ratio:.1f} above the onset; at the highest current "
        f"{written_ratio:.2f} as written, {held_ratio:.2f} with the spike duration",
        checks=[
            ClaimLimit("rate ratio", onset_ratio, 1.5, is_minimum=True),
            ClaimLimit("rate off by", 100 * abs(written_ratio - 1), 15, " %"),
        ],
    )


def _claim_6_hysteresis(case: CaseResults) -> Finding:
    cell_type, neuron_type = _of_cell_and_neuron(case, "type")
    cell_onset, neuron_onset = _of_cell_and_neuron(case, "onset_current")
    cell_lowest, neuron_lowest = _of_cell_and_neuron(case, "lowest_current")
    return Finding(
        claim="6. g_A = 200 is Type II*: hysteresis in both models, the same saddle-node, the "
        "reduced model spiking down to lower currents",
        criterion="Type II* in both; folds within 0.01 µA/cm²; the reduced model's firing ends "
        "lower",
        measured=f"Types {cell_type} and {neuron_type}; folds at {cell_onset:.3f} and "
        f"{neuron_onset:.3f}; firing down to {cell_lowest:.1f} and {neuron_lowest:.1f} µA/cm²",
        checks=[
            cell_type == neuron_type == "II*",
            abs(cell_onset - neuron_onset) < 0.01,
            neuron_lowest < cell_lowest,
        ],
    )


def _claim_7_fold_of_cycles(case: CaseResults) -> Finding:
    cell_end, neuron_end = _of_cell_and_neuron(case, "cycle_end")
    cell_lowest, _ = _of_cell_and_neuron(case, "lowest_current")
    cell_reason, neuron_reason = _cycle_end_reasons(case.file("neuron"), cell_lowest)
    return Finding(
        claim="7. There the limit cycle ends in a fold of cycles",
        criterion="The last stable orbit meets an unstable one, and not the saddle, in the reduced "
        "model and in the cell",
        measured=f"cell: {cell_end}{cell_reason}; reduced: {neuron_end}{neuron_reason}",
        checks=[neuron_end == "fold of cycles", cell_end == "fold of cycles"],
    )


@cache
def _cycle_end_reasons(neuron_file: Path, current: float) -> tuple[str, str]:
    """Return two clauses on whether a fold of cycles is possible: in the cell, and in the neuron.

    A stable cycle can end on a saddle only if the saddle attracts faster than it repels.
    """
    neuron = read_neuron(neuron_file)
    saddles = [point for point in equilibria(neuron.cell, current) if point.saddle]
    cell_reason = ", and there is no saddle"
    if saddles:
        escape, attraction = saddles[0].leading
        if escape + attraction < 0:
            consequence = "a negative sum, so the cycle stays stable up to the saddle"
        else:
            consequence = "a positive sum, so no stable cycle reaches the saddle"
        cell_reason = (
            f", and the saddle's leading eigenvalues, {escape:+.3f} and {attraction:+.3f} per ms, "
            f"have {consequence}"
        )

    neuron_reason = ""
    if has_fixed_reset(neuron):
        neuron_reason = (
            ", and a neuron that resets both variables has one orbit from its reset, so no fold of "
            "cycles"
        )
    return cell_reason, neuron_reason


def _claim_8_three_timescales(case: CaseResults) -> Finding:
    written_error, held_error = _fi_errors(case)
    spike_counts = case.read("simulation")["spike_time"].count("spike").values
    cell_spikes, written_spikes, held_spikes = spike_counts
    written_matches = _matches_almost_perfectly(written_error, written_spikes, cell_spikes)
    held_matches = _matches_almost_perfectly(held_error, held_spikes, cell_spikes)
    return Finding(
        claim="8. Three timescales match the f-I curve and the ramp trace at g_A = 47.7 almost "
        "perfectly",
        criterion="Mean f-I error below 5 % and the ramp's spike count within 10 %, at least with "
        "the spike duration",
        measured=f"f-I error {written_error:.1f} % as written, {held_error:.1f} % with the spike "
        f"duration; spikes on the ramp: {cell_spikes} (cell), {written_spikes} and {held_spikes}",
        checks=[written_matches or held_matches, ClaimLimit("f-I error", written_error, 5, " %")],
    )


def _matches_almost_perfectly(fi_error: float, spikes: int, cell_spikes: int) -> AllLimits:
    count_error = 100 * abs(spikes / max(cell_spikes, 1) - 1)
    rates_match = ClaimLimit("f-I error", fi_error, 5, " %")
    counts_match = ClaimLimit("spike count off by", count_error, _INCLUSIVE * 10, " %")
    return AllLimits((rates_match, counts_match))


def _claim_9_no_like_gain(study: Study, row_is_borrowed: bool) -> Finding:
    # The better f-I error of each case, by its number of timescales and its g_A.
    two_at_47 = min(_fi_errors(study["type_I"]))
    three_at_47 = min(_fi_errors(study["three_timescales"]))
    two_at_200 = min(_fi_errors(study["type_II_star"]))
    three_at_200 = min(_fi_errors(study["three_timescales_star"]))
    half_factor_at_47 = 0.5 * two_at_47 / three_at_47
    finding = Finding(
        claim="9. Three timescales bring no like improvement at g_A = 200",
        criterion="The third timescale divides the best f-I error by less than half the factor at "
        "g_A = 47.7, and leaves over 5 %",
        measured=f"f-I error from {two_at_47:.1f} to {three_at_47:.1f} % at g_A = 47.7, from "
        f"{two_at_200:.1f} to {three_at_200:.1f} % at g_A = 200",
        checks=[
            ClaimLimit("factor at g_A = 200", two_at_200 / three_at_200, half_factor_at_47),
            ClaimLimit("f-I error left", three_at_200, 5, " %", is_minimum=True),
        ],
    )
    if row_is_borrowed and study["three_timescales"].parameter_set == "published":
        return finding._replace(measured="Table 1 has no row for this case", checks=[])
    return finding


def _claim_10_convex_cost(case: CaseResults) -> Finding:
    landscape = case.read("landscape")
    current_cost = landscape["current_cost"].values
    is_convex = _is_convex_at_minimum(current_cost)
    current_minima = count_local_minima(current_cost)
    voltage_minima = count_local_minima(landscape["voltage_cost"].sel(view="wide"))
    return Finding(
        claim="10. The residual-current cost is locally convex; the residual-voltage cost has many "
        "local minima",
        criterion="Within a factor of 2 in tau_f and tau_s: one minimum with a positive-definite "
        "Hessian, against at least 5",
        measured=f"current: {current_minima} minimum, {'convex' if is_convex else 'not convex'}; "
        f"voltage: {voltage_minima} minima",
        checks=[current_minima == 1 and is_convex, voltage_minima >= 5],
    )


def _is_convex_at_minimum(cost: Array) -> bool:
    """True if the Hessian is positive definite at the inner grid point nearest the lowest cost."""
    lowest = np.unravel_index(np.argmin(cost), cost.shape)
    row, column = np.clip(lowest, 1, len(cost) - 2)
    hessians = np.array([np.gradient(slope) for slope in np.gradient(cost)])
    return bool(np.all(np.linalg.eigvalsh(hessians[:, :, row, column]) > 0))


def count_local_minima(cost: Any) -> int:
    """Count the inner grid points that have no lower cost among their eight neighbours."""
    from scipy.ndimage import minimum_filter

    values = np.nan_to_num(np.asarray(cost), nan=np.inf)
    is_minimum = (minimum_filter(values, size=3) == values) & np.isfinite(values)
    return int(is_minimum[1:-1, 1:-1].sum())


def _claim_11_negative_conductance(case: CaseResults) -> Finding:
    cell_from_90, cell_from_60 = _slow_slopes(case, "biophysical")
    neuron_from_90, neuron_from_60 = _slow_slopes(case, "reduced")
    return Finding(
        claim="11. Drion: slow negative conductance after a step from -90 mV and none from -60 mV, "
        "in both models",
        criterion="In the slow window of Figure 10, the current falls after the step from -90 mV "
        "and rises after that from -60 mV",
        measured=f"cell: {cell_from_90:+.2f} and {cell_from_60:+.2f} µA/cm² per ms; "
        f"reduced: {neuron_from_90:+.2f} and {neuron_from_60:+.2f} µA/cm² per ms",
        checks=[
            cell_from_90 < 0 and neuron_from_90 < 0,
            cell_from_60 >= 0 and neuron_from_60 >= 0,
        ],
    )


def _slow_slopes(case: CaseResults, model: str) -> Array:
    """Return the clamp current's mean slope in the slow window, from each holding voltage."""
    start, stop = SLOW_RESPONSE_WINDOWS[model]
    current = case.read("bursting")["clamp_current"].sel(model=model)
    at_start, at_stop = current.interp(time=[start, stop]).values.T
    return (at_stop - at_start) / (stop - start)


def _claim_12_tonic_spiking(case: CaseResults) -> Finding:
    results = case.read("bursting")
    at_tonic_current = results.isel(current=0)
    cell_pattern, neuron_pattern = at_tonic_current["pattern"].values
    cell_rate, neuron_rate = at_tonic_current["rate"].values
    cell_burst_rate, neuron_burst_rate = results["burst_rate"].values
    stable_rests = int(results["rests_while_tonic"].sum())
    return Finding(
        claim="12. Drion at I = 0: tonic spiking, slower than within a burst, with no rest-spike "
        "bistability",
        criterion="Tonic in both, below the rate within a burst; no stable rest in the cell or the "
        "fast subsystem",
        measured=f"{cell_pattern} at {cell_rate:.1f} Hz (cell) and {neuron_pattern} at "
        f"{neuron_rate:.1f} Hz; within bursts {cell_burst_rate:.0f} and {neuron_burst_rate:.0f} "
        f"Hz; stable rests: {stable_rests}",
        checks=[
            cell_pattern == neuron_pattern == "tonic",
            cell_rate < cell_burst_rate and neuron_rate < neuron_burst_rate,
            stable_rests == 0,
        ],
    )


def _claim_13_bursting(case: CaseResults) -> Finding:
    results = case.read("bursting")
    cell_pattern, neuron_pattern = results["pattern"].isel(current=1).values
    cell_spikes, neuron_spikes = results["burst_spikes"].values
    cell_period, neuron_period = results["burst_period"].values
    lowest_V_us, highest_V_us = results["V_us_burst"].values
    rest_end = results["rest_ends_in"].item()
    rest_end_V_us = float(results["V_us_rest"])
    cycle_end = results["cycle_ends_in"].item()
    cycle_end_V_us = float(results["V_us_cycle"])
    return Finding(
        claim="13. Drion at I = -1.6: bursting in both models, begun by a saddle-node and ended by "
        "a saddle-homoclinic bifurcation",
        criterion="Both burst; in the fast subsystem rest ends in a fold and spiking in a "
        "homoclinic orbit, each within 1 mV of the V_us that a burst covers",
        measured=f"{cell_spikes:.0f} spikes every {cell_period:.0f} ms (cell), {neuron_spikes:.0f} "
        f"every {neuron_period:.0f} ms; {rest_end} at V_us = {rest_end_V_us:.1f}, {cycle_end} at "
        f"{cycle_end_V_us:.1f} mV; a burst covers {lowest_V_us:.1f} to {highest_V_us:.1f} mV",
        checks=[
            cell_pattern == neuron_pattern == "bursting",
            rest_end == "fold" and rest_end_V_us > lowest_V_us - 1,
            cycle_end == "homoclinic" and cycle_end_V_us < highest_V_us + 1,
        ],
    )


def _claim_14_mqif(type_margin: float) -> Finding:
    types = {shift: firing.type_with(type_margin) for shift, firing in _mqif_firing().items()}
    return Finding(
        claim="14. MQIF: V_s⁰ below, at and above V⁰ gives Types II, I and II*",
        criterion="The simulated MQIF models of Figure 14 have those types",
        measured="; ".join(f"V_s⁰ - V⁰ = {shift:+g} mV: {types[shift]}" for shift in types),
        checks=[list(types.values()) == ["II", "I", "II*"]],
    )


@cache
def _mqif_firing() -> dict[float, Excitability]:
    """Return how each MQIF model of Figure 14 fires, by its V_s⁰ - V⁰."""
    return {shift: excitability(neuron) for shift, neuron in mqif_types().items()}


def _claim_15_table_row(
    letter: str, case: CaseResults, parameters: pd.DataFrame, is_predicted: bool = False
) -> Finding:
    """Compare a fit with its row of Table 1. A predicted row had no say in its test data."""
    rows = parameters[parameters["case"] == case.name].set_index("parameters")
    ours = rows.loc[ALTERNATIVE if case.parameter_set == ALTERNATIVE else "fitted"]
    published = rows.loc["published"]

    tolerances = {name: 0.2 * published[name] for name in ("C", "tau_f", "tau_s", "tau_us")}
    tolerances["V_s_reset"] = 3.0
    tolerances["delta_V_us"] = 0.5
    limits = []
    values = []
    for name, tolerance in tolerances.items():
        if pd.notna(published[name]):
            difference = abs(ours[name] - published[name])
            limits.append(ClaimLimit(f"{name} off by", difference, _INCLUSIVE * tolerance))
            values.append(f"{name} {round(ours[name], 4):.3g} ({published[name]:g})")

    measured = ", ".join(values) + "; published values in brackets"
    if case.data_is_inferred:
        source = "the two-timescale row alone" if is_predicted else "this row"
        measured += f"; the protocol is inferred from {source}"
    passed = [limit for limit in limits if limit]
    return Finding(
        claim=f"15{letter}. The fitted structural parameters are those of Table 1: {case.name}",
        criterion="C and the time constants within 20 %, V_s,r within 3 mV, ΔV_us within 0.5 mV; "
        "at least half of them for partly",
        measured=measured,
        checks=[len(passed) >= len(limits) / 2, AllLimits(tuple(limits))],
    )
