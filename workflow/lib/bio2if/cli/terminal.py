"""What the command line shows: progress, and tables of a cell and of a scorecard."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from rich import box
from rich.table import Table

from bio2if.errors import printable
from bio2if.runtime.progress import plain_console

if TYPE_CHECKING:
    from bio2if.cells.cell import Cell
    from bio2if.reduction.base import Neuron

_FREE_RUN = 3000.0  # ms
# The scorecard's columns under noise, each with its heading and its format.
_NOISE_COLUMNS = {
    "noise_mean": ("Mean (µA/cm²)", ".3g"),
    "noise_sd": ("SD", ".3g"),
    "noise_rate_biophysical": ("Cell (Hz)", ".1f"),
    "noise_rate_reduced": ("Reduced (Hz)", ".1f"),
    "gamma": ("Γ (±2 ms)", ".3f"),
    "gamma_twin": ("Γ of cell + 1 % C", ".3f"),
    "voltage_error": ("Voltage error (mV)", ".2f"),
}


def say(text: str, stderr: bool = False) -> None:
    """Print text, with any control characters from a file made harmless."""
    plain_console(stderr).print(printable(text), soft_wrap=True)


def show_table(columns: Iterable[str], rows: Iterable[Iterable[object]], padding: int = 1) -> None:
    """Print rows under their headings."""
    table = Table(*columns, box=box.SIMPLE_HEAD, padding=(0, 1, 0, padding))
    for row in rows:
        table.add_row(*(printable(str(cell)) for cell in row))
    plain_console().print(table)


def _sources(cell: "Cell", pool: str) -> list[str]:
    """Return the currents that a pool reads, by name or written out; else the other pools."""
    read = cell.inputs(cell.pools[pool].derivative)
    currents = read & set(cell.current_names)
    for name, channel in cell.channels.items():
        factors = cell.inputs(channel.conductance) | {
            f"{label}_{name}"
            for label, gate in channel.gates.items()
            if gate.power and not gate.instantaneous
        }
        if factors and read >= {"V", *factors}:
            currents.add(f"I_{name}")
    return sorted(currents or read & cell.pools.keys() - {pool})


def _show_free_run(cell: "Cell") -> None:
    """Print what a cell that has neither a rest nor a rheobase does by itself."""
    from bio2if.simulation.integrate import integrate

    run = integrate(cell, 0.0, _FREE_RUN, record_interval=0.02, voltage_only=True)
    V = run.states[:, 0]
    say(
        f"Without applied current it fires {len(run.spike_time)} spikes in its first "
        f"{run.end / 1000:.3g} s, and V runs from {V.min():.1f} to {V.max():.1f} mV"
    )
    say(f"Spikes are counted at {cell.spike_threshold:g} mV")
    say("Rest and rheobase: not defined, since its pools have no single steady state")


def show_cell(cell: "Cell") -> None:
    """Print what was understood of a cell, with its rest and rheobase."""
    import numpy as np

    from bio2if.analysis.bifurcations import resting_state
    from bio2if.analysis.equilibria import has_drifting_pools
    from bio2if.analysis.first_firing import NeverSpikes
    from bio2if.analysis.phasic import tonic_or_phasic
    from bio2if.cells.equations import gate_kinetics

    facts = [f"{cell.capacitance:g} µF/cm²"]
    if cell.area:
        facts.append(f"{cell.area:.6g} µm² ({0.01 * cell.area * cell.capacitance:.4g} pF)")
    facts += [f"{cell.temperature:g} °C"] if cell.temperature is not None else []
    say(f"{cell.name}: {', '.join(facts)}" + (f"\n{cell.description}" if cell.description else ""))

    def with_value(text: str, unit: str) -> str:
        if text in cell.parameters:
            value, factor = cell.parameters[text], cell.parameter_factors.get(text)
            converted = f" ({factor * value:g} {unit})" if factor else ""
            return f"{text} = {value:g} {cell.units_of(text)}{converted}"
        return text if len(text) < 50 else f"{text[:47]}..."

    kinetics, rows = gate_kinetics(cell, np.linspace(-90.0, 30.0, 121) + cell.voltage_shift), []
    for name, channel in cell.channels.items():
        gates = []
        for label, gate in channel.gates.items():
            tau = kinetics[f"{label}_{name}"][1]
            span = f"tau {tau.min():.3g} to {tau.max():.3g} ms"
            speed = "instantaneous" if gate.instantaneous else span
            inputs = cell.inputs(*gate.formulas.values())
            reads = "".join(f", reads {pool}" for pool in cell.pools if pool in inputs)
            gates.append(f"{label}^{gate.power:g} ({speed}{reads})")
        for label, scheme in channel.schemes.items():
            opened = f", open in {' and '.join(scheme.open)}" if scheme.open else ""
            gates.append(f"{label}: a scheme of {len(scheme.states)} states{opened}")
        drive = with_value(channel.reversal, "mV") if channel.reversal else "not ohmic"
        conductance = with_value(channel.conductance, "mS/cm²")
        rows.append((name, conductance, drive, "\n".join(gates) or "none"))
    show_table(("Channel", "Conductance", "Reversal", "Gates"), rows)
    for name in cell.pools:
        say(f"Pool {name}: fed by {', '.join(_sources(cell, name)) or 'no current'}")
    if has_drifting_pools(cell):
        _show_free_run(cell)
        return
    rest = resting_state(cell)
    say(f"Rest: {rest.V:.2f} mV" if rest else "Rest: none is stable without applied current")
    say(f"Spikes are counted at {cell.spike_threshold:g} mV")
    try:
        found = tonic_or_phasic(cell)
    except NeverSpikes as error:
        say(f"Rheobase: none, since {error}")
        return
    total = f" ({found.first_current * cell.area * 1e-5:.4g} nA)" if cell.area else ""
    rheobase = f"Rheobase: {found.first_current:.4g} µA/cm²{total}"
    if found.type == "III":
        say(f"{rheobase}, as a step; Type III, phasic")
        return
    how = f"{found.onset.name} at {found.onset.V:.2f} mV" if found.onset else "beside a stable rest"
    say(f"{rheobase}, {how}; Type {found.type}, {found.firing.pattern}")
    if found.bistable_width:
        say(f"Once started, firing lasts down to {found.lowest_current:.4g} µA/cm²")


def show_scorecard(neuron: "Neuron") -> None:
    """Print a reduced neuron's structure and its scorecard."""
    from bio2if.scoring.size_comparison import HEADINGS, caption, comparison_rows
    from bio2if.scoring.summaries import summaries

    say(f"{neuron.name}: {neuron.structure.summary()}")
    for name, words in neuron.meanings().items():
        say(f"  {name}: {words}")
    for name, (low, high) in neuron.varied.items():
        say(f"Fitted for {name} from {low:g} to {high:g}; it is {neuron.parameters[name]:g}.")
    if (card := neuron.scorecard) is None:
        say("It has no scorecard; `bio2if reduce` makes one.")
        return
    if "md_star" in card:
        say(f"Its capacitance is {0.01 * (neuron.area or 0):.3g} pF, on {neuron.area:.0f} µm².")
        say(
            "\n".join(
                [*summaries(card), f"Verdict: {card.attrs['verdict']}. {card.attrs['reasons']}"]
            )
        )
        return
    columns = {
        heading: [format(x, form) for x in card[name].values]
        for name, (heading, form) in _NOISE_COLUMNS.items()
    }
    show_table(columns, zip(*columns.values(), strict=True))
    if "conductance_gamma" in card:
        names = ("rate_biophysical", "rate_reduced", "gamma", "gamma_twin")
        numbers = (float(card[f"conductance_{name}"]) for name in names)
        line = "Under conductances: cell {:.1f} Hz, reduced {:.1f} Hz"
        line += ", Γ {:.3f}, of the twin {:.3f}" * bool(card["conductance_gamma"].notnull())
        say(line.format(*numbers))
    sides = ("biophysical", "reduced")
    patterns = (", ".join(dict.fromkeys(card[f"pattern_{side}"].values)) for side in sides)
    error = f"{float(card['fi_error']):.1f} %".replace("nan %", "no steady firing")
    rows = [("Firing pattern", *patterns), ("Mean f-I error", "", error)]
    if "type_reduced" in card:
        onsets = (f"{float(card[f'onset_current_{side}']):.4g}" for side in sides)
        types = (card[f"type_{side}"].item() for side in sides)
        rows[:0] = [("Onset current (µA/cm²)", *onsets), ("Type", *types)]
    else:
        say(f"1 nA is {1e5 / (neuron.area or 1):.4g} µA/cm², on {neuron.area:.0f} µm².")
    show_table(("", "Cell", "Reduced"), rows)
    for line in summaries(card):
        say(line)
    if "trade_variables" in card:
        say(f"\n{caption(card)}")
        show_table(HEADINGS, comparison_rows(card), padding=0)
    say(f"Verdict: {card.attrs['verdict']}. {card.attrs['reasons']}")
