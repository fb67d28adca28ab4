"""`bio2if import`: from a model's file to a cell file that NEURON has confirmed."""

import tempfile
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from bio2if.cells.cell import Cell
from bio2if.cells.reading import read_cell
from bio2if.errors import Assumption, InputError, SimulationError
from bio2if.importing import building
from bio2if.importing.process import Neuron
from bio2if.importing.section import require_neuron
from bio2if.inputs import require_file
from bio2if.units import Array


def import_model(
    model: Path,
    section: str | None,
    mechanisms: Path | None,
    initial_voltage: float | None,
    say: Callable[[str], None],
) -> Cell:
    """Run a hoc or Python file, and return one of its sections as a cell that agrees with it."""
    require_neuron()
    if require_file(model).suffix.lower() in (".mod", ".nml", ".xml", ".yaml", ".yml", ".nc"):
        raise InputError(
            f"{model}: import takes the hoc or Python file that builds a cell in NEURON; "
            "cell files and NeuroML need no import"
        )
    with tempfile.TemporaryDirectory() as name, Neuron(model, scratch := Path(name)) as neuron:
        with ThreadPoolExecutor(1) as pool:
            built = pool.submit(building.mechanisms, model, mechanisms, scratch)
            from bio2if.importing.comparison import Trial, voltages
            from bio2if.loading import checked, load_cell

            voltages(load_cell("connor_stevens"), Trial(0.0), 1e-3)  # our kernels compile meanwhile
            folder, library = built.result()
        if folder:
            say(f"Using the mechanisms in {folder}")
        neuron.ask("load", model.resolve(), library)
        neuron.answer()
        neuron.ask("cell", section, initial_voltage)
        cell, notes = neuron.answer()
        for note in notes:
            warnings.warn(note, Assumption, stacklevel=2)
        # What is compared is what the file will hold.
        cell.save(scratch / "cell.yaml")
        cell = checked(read_cell(scratch / "cell.yaml"), model)
        _confirm(cell, neuron, say)
    return cell


def _confirm(cell: Cell, neuron: Neuron, say: Callable[[str], None]) -> None:
    from bio2if.importing import comparison
    from bio2if.importing.comparison import DURATION, Trial

    def run(trial: Trial, dt: float, tables: bool = False) -> Array:
        neuron.ask("run", *trial, DURATION, dt, tables)
        return neuron.answer()

    neuron.ask("isolate")
    has_tables, failures = neuron.answer(), 0
    for trial in comparison.trials(cell):
        found = comparison.agreement(cell, trial, partial(run, trial))
        timing = f", at most {found.timing:.2g} ms apart" * bool(min(found.spikes))
        spikes = f"{found.spikes[0]} spike" + "s" * (found.spikes[0] != 1)
        limit = f" Compared for {found.span:.0f} ms; later spikes depend on NEURON's step."
        say(
            f"{trial.current:g} µA/cm² for {trial.length:g} ms: {spikes}, and "
            f"{found.spikes[1]} in NEURON at a step of {found.dt:.2g} ms{timing}; V within "
            f"{found.voltage:.2g} mV." + limit * (found.span < DURATION)
        )
        failures += not found.holds()
    if failures:
        raise SimulationError(
            f"{neuron.model}: the translated cell disagrees with NEURON, so nothing was written. "
            f"Spikes must be as many and within {comparison.SPIKE_TOLERANCE:g} ms, and V within "
            f"{comparison.VOLTAGE_TOLERANCE:g} mV. Does the model change values during a run?"
        )
    if has_tables:
        runs = (run(trial, 0.005, tables) for tables in (False, True))
        rough = comparison.compared(next(runs), next(runs), cell.spike_threshold)
        if not rough.holds():
            warnings.warn(
                "the cell has the exact formulas, and NEURON was compared without its TABLEs. With "
                f"them it fires {rough.spikes[1]} spikes for {rough.spikes[0]} in the last trial, "
                f"up to {rough.timing:.2g} ms apart",
                Assumption,
                stacklevel=3,
            )
