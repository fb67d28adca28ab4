"""`bio2if import`: from a model's file to a cell file that NEURON has confirmed."""

import tempfile
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from bio2if.cells.cell import Cell
from bio2if.cells.reading import read_cell
from bio2if.errors import Assumption, SimulationError
from bio2if.importing import building
from bio2if.importing.process import Neuron
from bio2if.importing.section import require_neuron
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
    building.require_model(model)
    with tempfile.TemporaryDirectory() as name, Neuron(model, scratch := Path(name)) as neuron:
        with ThreadPoolExecutor(1) as pool:
            built = pool.submit(building.mechanisms, model, mechanisms, scratch)
            from bio2if.importing.comparison import CurrentStep, voltages
            from bio2if.loading import load_cell

            # Our kernels compile meanwhile.
            voltages(load_cell("connor_stevens"), CurrentStep(0.0), 1e-3)
            compiled = built.result()
        if compiled.folder:
            say(f"Using the mechanisms in {compiled.folder}")
        neuron.call("load", model.resolve(), compiled.library, compiled.uncompiled)
        return translated(neuron, section, initial_voltage, scratch, say)


def translated(
    neuron: Neuron,
    section: str | None,
    initial_voltage: float | None,
    scratch: Path,
    say: Callable[[str], None],
) -> Cell:
    """Return a section of a loaded model as a cell that agrees with it.

    The comparison takes the model's inputs and other sections away, so load it anew for other uses.
    """
    from bio2if.loading import checked

    cell, notes = neuron.call("cell", section, initial_voltage)
    for note in notes:
        warnings.warn(note, Assumption, stacklevel=2)
    # What is compared is what the file will hold.
    cell.save(scratch / "cell.yaml")
    cell = checked(read_cell(scratch / "cell.yaml"), neuron.model)
    _confirm(cell, neuron, say)
    return cell


def _confirm(cell: Cell, neuron: Neuron, say: Callable[[str], None]) -> None:
    """Compare a cell with NEURON, whose TABLEs are off unless the cell needs their ends."""
    from bio2if.importing import comparison
    from bio2if.importing.comparison import DURATION, CurrentStep, agreement, compared, voltages

    def run(trial: CurrentStep, tables: bool, dt: float) -> Array:
        return neuron.call("run", *trial, DURATION, dt, tables)

    exact, level = neuron.call("exact"), cell.spike_threshold
    neuron.call("isolate")
    rough = None  # a comparison with TABLEs on that shows their interpolation
    for trial in comparison.trials(cell):
        ends = exact is not None and not (
            compared(voltages(cell, trial), voltages(exact, trial), level).holds(0.1)
        )
        found = agreement(cell, trial, partial(run, trial, ends))
        if ends and not found.holds():
            rough, found = found, agreement(exact, trial, partial(run, trial, False))
        say(f"{trial.current:g} µA/cm² for {trial.length:g} ms: {found}")
        if not found.holds():
            suspects = " ".join(neuron.call("suspects"))
            raise SimulationError(
                f"{neuron.model}: the translated cell disagrees with NEURON, so nothing was "
                f"written. Spikes must be as many and within {comparison.SPIKE_TOLERANCE:g} ms, "
                f"and V within {comparison.VOLTAGE_TOLERANCE:g} mV. {suspects}"
            )
    if exact is not None and not ends and rough is None:
        rough = compared(run(trial, False, 0.005), run(trial, True, 0.005), level)
    if rough is not None and not rough.holds():
        warnings.warn(
            "the cell does not interpolate as TABLEs do, so it was compared without them. With "
            f"them NEURON fires {rough.spikes[1]} spikes for {rough.spikes[0]} in one trial, up "
            f"to {rough.timing:.3g} ms apart",
            Assumption,
            stacklevel=3,
        )
