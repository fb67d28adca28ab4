"""`bio2if import`: from a model's file to a cell file that NEURON has confirmed.

The integrators are slow to import, so that is done in the functions, while NEURON starts.
"""

import tempfile
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from bio2if.cells.cell import Cell
from bio2if.cells.reading import read_cell
from bio2if.errors import Assumption
from bio2if.importing import building
from bio2if.importing.process import NeuronProcess
from bio2if.importing.translation import require_neuron


def import_model(
    model: Path,
    section: str | None,
    mechanisms: Path | None,
    initial_voltage: float | None,
    say: Callable[[str], None],
) -> Cell:
    """Run a hoc or Python file, and return one of its sections as a cell that agrees with it.

    `mechanisms` is the folder of .mod files, and `say` receives each line of progress.
    """
    require_neuron()
    building.require_model(model)
    with tempfile.TemporaryDirectory() as folder, NeuronProcess(model, Path(folder)) as process:
        scratch = Path(folder)
        with ThreadPoolExecutor(max_workers=1) as pool:
            compiling = pool.submit(building.prepare_mechanisms, model, mechanisms, scratch)
            _compile_kernels()
            built = compiling.result()
        if built.folder:
            say(f"Using the mechanisms in {built.folder}")
        process.call("load", model.resolve(), built.library, built.uncompiled)
        return translate_and_confirm(process, section, initial_voltage, scratch, say)


def _compile_kernels() -> None:
    """Run any cell once, so that the integrator is ready when the comparison needs it."""
    from bio2if.importing.comparison import CurrentStep, run_cell
    from bio2if.loading import load_cell

    run_cell(load_cell("connor_stevens"), CurrentStep(0.0), tolerance=1e-3)


def translate_and_confirm(
    process: NeuronProcess,
    section: str | None,
    initial_voltage: float | None,
    scratch: Path,
    say: Callable[[str], None],
) -> Cell:
    """Return a section of a loaded model as a cell that agrees with it.

    The comparison takes the model's inputs and other sections away, so load it anew for other uses.
    """
    from bio2if.importing.confirmation import confirm_translation
    from bio2if.loading import check_user_cell

    cell, notes = process.call("translate", section, initial_voltage)
    for note in notes:
        warnings.warn(note, Assumption, stacklevel=2)
    # What is compared is what the file will hold.
    cell.save(scratch / "cell.yaml")
    cell = check_user_cell(read_cell(scratch / "cell.yaml"), process.model)
    confirm_translation(cell, process, say)
    return cell
