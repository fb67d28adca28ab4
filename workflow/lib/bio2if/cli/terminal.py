"""What the commands print: lines, tables, a cell's description and a neuron's scorecard.

The library is imported inside the functions, so that `--help` is instant.
"""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from rich import box
from rich.table import Table

from bio2if.errors import printable
from bio2if.runtime.progress import plain_console

if TYPE_CHECKING:
    import xarray as xr

    from bio2if.cells.cell import Cell
    from bio2if.reduction.neuron import Neuron

_PF_PER_UM2 = 0.01  # of a membrane of 1 µF/cm²
_NA_PER_UM2 = 1e-5  # of a current of 1 µA/cm²
_FREE_RUN_DURATION = 3000.0  # ms for which a cell without a steady state is watched
_LONGEST_FORMULA = 49  # characters that fit into a table's column
# The scorecard's entries under noise, each with its heading and its format.
_NOISE_COLUMNS = {
    "noise_mean": ("Mean (µA/cm²)", ".3g"),
    "noise_sd": ("SD", ".3g"),
    "noise_rate_biophysical": ("Cell (Hz)", ".1f"),
    "noise_rate_reduced": ("Reduced (Hz)", ".1f"),
    "gamma": ("Γ (±2 ms)", ".3f"),
    "gamma_twin": ("Γ of the twin", ".3f"),
    "voltage_error": ("Voltage error (mV)", ".2f"),
}
_NOISE_CAPTION = (
    "Under noisy currents that the fit has not seen. Γ is 1 if all spikes coincide with the "
    "cell's, and 0 for chance. The twin is the cell with 1 % more capacitance."
)


def say(text: str, stderr: bool = False) -> None:
    """Print text, with any control characters from a file made harmless."""
    plain_console(stderr).print(printable(text), soft_wrap=True)


def show_table(headings: Iterable[str], rows: Iterable[Iterable[object]], padding: int = 1) -> None:
    """Print rows under their headings, with `padding` spaces to the left of each column."""
    table = Table(*headings, box=box.SIMPLE_HEAD, padding=(0, 1, 0, padding))
    for row in rows:
        table.add_row(*(printable(str(entry)) for entry in row))
    plain_console().print(table)


# A cell


def show_cell(cell: "Cell") -> None:
    """Print what was understood of a cell, with its rest and rheobase."""
    from bio2if.analysis.bifurcations import resting_state
    from bio2if.analysis.equilibria import has_drifting_pools

    say(_headline(cell))
    show_table(("Channel", "Conductance", "Reversal", "Gates"), _channel_rows(cell))
    for pool in cell.pools:
        say(f"Pool {pool}: fed by {', '.join(_pool_sources(cell, pool)) or 'no current'}")
    if has_drifting_pools(cell):
        _show_free_run(cell)
        return
    rest = resting_state(cell)
    say(f"Rest: {rest.V:.2f} mV" if rest else "Rest: none is stable without applied current")
    say(f"Spikes are counted at {cell.spike_threshold:g} mV")
    _show_rheobase(cell)


def _headline(cell: "Cell") -> str:
    facts = [f"{cell.capacitance:g} µF/cm²"]
    if cell.area:
        facts.append(f"{cell.area:.6g} µm² ({_PF_PER_UM2 * cell.area * cell.capacitance:.4g} pF)")
    if cell.temperature is not None:
        facts.append(f"{cell.temperature:g} °C")
    headline = f"{cell.name}: {', '.join(facts)}"
    return f"{headline}\n{cell.description}" if cell.description else headline


def _formula_text(cell: "Cell", formula: str, standard_unit: str) -> str:
    """Return a parameter with its value, or the start of any other formula."""
    if formula not in cell.parameters:
        is_short = len(formula) <= _LONGEST_FORMULA
        return formula if is_short else f"{formula[: _LONGEST_FORMULA - 2]}..."
    value = cell.parameters[formula]
    text = f"{formula} = {value:g} {cell.units_of(formula)}"
    to_standard_unit = cell.parameter_factors.get(formula)
    if to_standard_unit:
        text += f" ({to_standard_unit * value:g} {standard_unit})"
    return text


def _channel_rows(cell: "Cell") -> list[tuple[str, str, str, str]]:
    """Return each channel's name, conductance, reversal potential and gates."""
    import numpy as np

    from bio2if.cells.equations import gate_kinetics

    kinetics = gate_kinetics(cell, np.linspace(-90.0, 30.0, 121) + cell.voltage_shift)
    rows = []
    for name, channel in cell.channels.items():
        gates = []
        for label, gate in channel.gates.items():
            _, tau = kinetics[f"{label}_{name}"]
            notes = [f"tau {tau.min():.3g} to {tau.max():.3g} ms"]
            if gate.instantaneous:
                notes = ["instantaneous"]
            inputs = cell.inputs(*gate.formulas.values())
            notes += [f"reads {pool}" for pool in cell.pools if pool in inputs]
            gates.append(f"{label}^{gate.power:g} ({', '.join(notes)})")
        for label, scheme in channel.schemes.items():
            open_states = f", open in {' and '.join(scheme.open)}" if scheme.open else ""
            gates.append(f"{label}: a scheme of {len(scheme.states)} states{open_states}")
        conductance = _formula_text(cell, channel.conductance, "mS/cm²")
        reversal = _formula_text(cell, channel.reversal, "mV") if channel.reversal else "not ohmic"
        rows.append((name, conductance, reversal, "\n".join(gates) or "none"))
    return rows


def _pool_sources(cell: "Cell", pool: str) -> list[str]:
    """Return the currents that feed a pool; if there are none, the other pools that it reads."""
    inputs = cell.inputs(cell.pools[pool].derivative)
    currents = inputs & set(cell.current_names)
    # A current may also be written out, as V with the channel's conductance and gates.
    for name, channel in cell.channels.items():
        factors = set(cell.inputs(channel.conductance))
        for label, gate in channel.gates.items():
            if gate.power and not gate.instantaneous:
                factors.add(f"{label}_{name}")
        if factors and inputs >= {"V", *factors}:
            currents.add(f"I_{name}")
    other_pools = cell.pools.keys() - {pool}
    return sorted(currents or inputs & other_pools)


def _show_free_run(cell: "Cell") -> None:
    """Print what a cell that has neither a rest nor a rheobase does by itself."""
    from bio2if.simulation.integrate import integrate

    run = integrate(cell, 0.0, _FREE_RUN_DURATION, record_interval=0.02, voltage_only=True)
    V = run.states[:, 0]
    say(
        f"Without applied current it fires {len(run.spike_time)} spikes in its first "
        f"{run.end / 1000:.3g} s, and V runs from {V.min():.1f} to {V.max():.1f} mV"
    )
    say(f"Spikes are counted at {cell.spike_threshold:g} mV")
    say("Rest and rheobase: not defined, since its pools have no single steady state")


def _show_rheobase(cell: "Cell") -> None:
    """Print the least current that fires a cell, and how its firing begins there."""
    from bio2if.analysis.first_firing import NeverSpikes
    from bio2if.analysis.phasic import tonic_or_phasic

    try:
        excitability = tonic_or_phasic(cell)
    except NeverSpikes as error:
        say(f"Rheobase: none, since {error}")
        return
    rheobase = f"Rheobase: {excitability.first_current:.4g} µA/cm²"
    if cell.area:
        rheobase += f" ({excitability.first_current * cell.area * _NA_PER_UM2:.4g} nA)"
    if excitability.type == "III":
        say(f"{rheobase}, as a step; Type III, phasic")
        return
    onset = excitability.onset
    bifurcation = f"{onset.name} at {onset.V:.2f} mV" if onset else "beside a stable rest"
    say(f"{rheobase}, {bifurcation}; Type {excitability.type}, {excitability.firing.pattern}")
    if excitability.bistable_width:
        say(f"Once started, firing lasts down to {excitability.lowest_current:.4g} µA/cm²")


# A neuron


def show_scorecard(neuron: "Neuron") -> None:
    """Print a reduced neuron's structure and its scorecard."""
    from bio2if.scoring.checks import is_of_recordings
    from bio2if.scoring.size_comparison import HEADINGS, caption, comparison_rows
    from bio2if.scoring.summaries import summaries

    _show_structure(neuron)
    card = neuron.scorecard
    if card is None:
        say("It has no scorecard; `bio2if reduce` makes one.")
        return
    if is_of_recordings(card):
        capacitance = _PF_PER_UM2 * (neuron.area or 0)
        say(f"Its capacitance is {capacitance:.3g} pF, on {neuron.area:.0f} µm².")
    else:
        _show_noisy_inputs(card)
        if "type_reduced" not in card:  # a whole cell, whose users think in nA
            say(f"1 nA is {1e5 / (neuron.area or 1):.4g} µA/cm², on {neuron.area:.0f} µm².")
        _show_steady_firing(card)
    for sentence in summaries(card):
        say(sentence)
    if "trade_variables" in card:
        say(f"\n{caption(card)}")
        show_table(HEADINGS, comparison_rows(card), padding=0)
    say(f"Verdict: {card.attrs['verdict']}. {card.attrs['reasons']}")


def _show_structure(neuron: "Neuron") -> None:
    say(f"{neuron.name}: {neuron.structure.summary()}")
    for variable, meaning in neuron.meanings().items():
        say(f"  {variable}: {meaning}")
    for name, (low, high) in neuron.varied.items():
        say(f"Fitted for {name} from {low:g} to {high:g}; it is {neuron.parameters[name]:g}.")


def _show_noisy_inputs(card: "xr.Dataset") -> None:
    """Print the rates and Γ under each level of noisy current, and under conductances."""
    columns = {}
    for name, (heading, number_format) in _NOISE_COLUMNS.items():
        columns[heading] = [format(value, number_format) for value in card[name].values]
    say(f"\n{_NOISE_CAPTION}")
    show_table(columns, zip(*columns.values(), strict=True))
    if "conductance_gamma" not in card:
        return
    line = (
        f"Under conductances: cell {float(card['conductance_rate_biophysical']):.1f} Hz, "
        f"reduced {float(card['conductance_rate_reduced']):.1f} Hz"
    )
    if card["conductance_gamma"].notnull():
        line += (
            f", Γ {float(card['conductance_gamma']):.3f}, "
            f"of the twin {float(card['conductance_gamma_twin']):.3f}"
        )
    say(line)


def _show_steady_firing(card: "xr.Dataset") -> None:
    """Print how the cell and the neuron fire under constant currents."""
    sides = ("biophysical", "reduced")
    rows = []
    if "type_reduced" in card:
        onsets = [f"{float(card[f'onset_current_{side}']):.4g}" for side in sides]
        rows.append(["Onset current (µA/cm²)", *onsets])
        rows.append(["Type", *(card[f"type_{side}"].item() for side in sides)])
    distinct_patterns = [dict.fromkeys(card[f"pattern_{side}"].values) for side in sides]
    rows.append(["Firing pattern", *(", ".join(patterns) for patterns in distinct_patterns)])
    error = f"{float(card['fi_error']):.1f} %" if card["fi_error"].notnull() else "no steady firing"
    rows.append(["Mean f-I error", "", error])
    show_table(("", "Cell", "Reduced"), rows)
