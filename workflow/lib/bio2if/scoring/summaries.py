"""A scorecard's numbers as sentences, for the terminal and the figure."""

import math

import xarray as xr

from bio2if.reduction.fast_form import EXPORT_STEP
from bio2if.scoring.checks import fast_form_errors, is_of_recordings
from bio2if.targets.cost import CELL_STEP


def summaries(card: xr.Dataset) -> list[str]:
    """Return a sentence on each part that a scorecard has. Those of older files have fewer."""
    if is_of_recordings(card):
        return _of_recordings(card)
    sentences = []
    if "compartments" in card:
        sentences.append(f"{_whole_cell(card)} {_scored_inputs(card)}")
    if "gamma_fast" in card:
        sentences.append(_fast_form(card))
    cell_cost = float(card.get("operations_biophysical", math.nan))
    if "operations_reduced" in card and not math.isnan(cell_cost):
        sentences.append(_cost(card))
    if "block_current" in card:
        sentences.append(_scored_inputs(card))
    if "rebound_error" in card:
        sentences.append(_rebound(card))
    if "varied_gamma" in card:
        sentences.append(_settings(card))
    return sentences


def _whole_cell(card: xr.Dataset) -> str:
    return (
        f"It stands for {int(card['compartments'])} compartments and "
        f"{int(card['states_biophysical']):,} states in NEURON. All inputs were at "
        f"{card.attrs['site']}; it says nothing of synapses on dendrites."
    )


def _fast_form(card: xr.Dataset) -> str:
    gammas = ", ".join(f"{gamma:.3f}" for gamma in card["gamma_fast"].values)
    terms = f"{int(card['fast_units'])} terms " if card["fast_units"] else ""
    return (
        f"Fast form, {terms}at a step of {EXPORT_STEP} ms: Γ = {gammas}; "
        f"{fast_form_errors(card)} off the closed form."
    )


def _cost(card: xr.Dataset) -> str:
    export = float(card["operations_reduced"])
    cell = float(card["operations_biophysical"])
    return (
        f"Cost of 1 ms: {export:,.0f} operations in an export, and {cell:,.0f} in the cell at a "
        f"step of {CELL_STEP} ms, which is {cell / export:.1f} times as many. An export also runs "
        "several neurons at once."
    )


def _scored_inputs(card: xr.Dataset) -> str:
    """Return the inputs that were scored, and where the cell goes into block."""
    lowest = float(card["current"].min())
    text = (
        f"Scored on constant currents from {lowest:.3g} to {float(card['current'].max()):.3g} "
        f"µA/cm², noise up to an sd of {float(card['noise_sd'].max()):.3g}, and conductances of "
        f"{float(card['conductance_mean'].sum()):.2g} mS/cm² in all."
    )
    ramp_block = float(card.get("block_current", math.nan))
    step_block = float(card.get("step_block_current", math.nan))
    blocks = []
    if not math.isnan(ramp_block):
        blocks.append(f"from about {ramp_block:.3g} µA/cm²")
    is_about_the_same = step_block > ramp_block - 0.2 * (ramp_block - lowest)
    if not math.isnan(step_block) and not is_about_the_same:
        blocks.append(f"after a step from rest to {step_block:.3g} µA/cm² or more")
    if not blocks:
        return text
    return f"{text} The cell stops spiking {', and '.join(blocks)}; the neuron may not."


def _rebound(card: xr.Dataset) -> str:
    return (
        f"Under {card.sizes['rebound']} steps down to {float(card['rebound_step'].min()):.3g} "
        f"µA/cm², V is {float(card['sag_error']):.2f} mV off. Spikes after their release: "
        f"{int(card['rebound_count_reduced'].sum())}, and "
        f"{int(card['rebound_count_biophysical'].sum())} in the cell."
    )


def _settings(card: xr.Dataset) -> str:
    gamma = float(card["varied_gamma"].mean())
    twin = float(card["varied_gamma_twin"].mean())
    agreement = float(card["varied_pattern_agreement"].mean())
    errors = card["varied_fi_error"].fillna(0)
    return (
        f"At {card.sizes['setting']} unseen settings: Γ = {gamma:.2f} (twin {twin:.2f}), f-I error "
        f"{float(errors.median()):.2f} % (at most {float(errors.max()):.2f} %), pattern right at "
        f"{agreement:.0f} % of currents."
    )


def _of_recordings(card: xr.Dataset) -> list[str]:
    score = {str(name): float(entry) for name, entry in card.data_vars.items() if not entry.ndim}
    repeats = int(score["repeats"])
    sentences = []
    between_repeats = ""
    if repeats > 1:
        sentences.append(f"Md* (±4 ms) = {score['md_star']:.2f} with the neuron's noise.")
        between_repeats = f", and {score['gamma_twin']:.2f} between the cell's {repeats} repeats"
    if repeats:
        sentences.append(
            f"Γ (±2 ms) = {score['gamma']:.2f} without its noise{between_repeats}. It fires at "
            f"{score['noise_rate_reduced']:.1f} Hz, the cell at "
            f"{score['noise_rate_biophysical']:.1f}."
        )
    if not math.isnan(score["fi_error"]):
        sentences.append(
            f"f-I error: {score['fi_error']:.0f} % of the spikes of {card.sizes['step']} steps, "
            f"and {score['fi_error_noisy']:.0f} % with its noise."
        )
    sentences.append(
        f"R² of the voltage = {score['r_squared']:.2f}, given the cell's spikes. The electrode "
        f"added {score['electrode']:.0f} MΩ."
    )
    return sentences
