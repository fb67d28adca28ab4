"""What runs inside the process that holds a user's whole cell."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bio2if.cells.cell import Cell
from bio2if.errors import InputError, require_finite
from bio2if.importing.anatomy import membrane_area, segment_at
from bio2if.importing.driven_cell import DrivenCell
from bio2if.importing.forks import call_in_fork, run_in_forks
from bio2if.importing.section_names import find_segment, named_sections, short_list
from bio2if.importing.session import Session
from bio2if.importing.stepping import run_serially
from bio2if.importing.whole_cell_data import SomaticInput, WholeCellProperties
from bio2if.units import Array

# What NEURON's standard run library declares, and a live model may not have loaded.
_STANDARD_DECLARATIONS = {
    "cvode": "objref cvode\ncvode = new CVode()",
    "advance": "proc advance() { fadvance() }",
}


class WholeCellSession(Session):
    """A model whose cell is driven as a whole. A live one comes with its soma as `live_site`."""

    def __init__(self, live_site: Any = None) -> None:
        super().__init__()
        self._live_site = live_site

    def choose_cell(
        self,
        soma: str | None,
        parameters: Mapping[str, float],
        temperature: float | None,
        initial_voltage: float | None,
        varied: list[str],
    ) -> tuple[WholeCellProperties, bool]:
        """Settle on a cell with the options of a `NeuronModel`; see `DrivenCell.describe`."""
        from neuron import h

        for name, declaration in _STANDARD_DECLARATIONS.items():
            if not h.name_declared(name):
                h(declaration)
        run_serially()
        segment = self._find_soma(soma)
        if temperature is not None:
            temperature = require_finite("temperature", temperature)
        self._parameters = {name: require_finite(name, value) for name, value in parameters.items()}
        self._cell = DrivenCell(segment, temperature, initial_voltage)
        self._cell.note_profiles(self._parameters)
        return call_in_fork(partial(self._cell.describe, self.names, self._parameters, varied))

    def _find_soma(self, wanted: str | None) -> Any:
        site = self._live_site
        if site is not None:  # a segment, or a section, which has neither of these attributes
            return segment_at(getattr(site, "sec", site), getattr(site, "x", 0.5))
        sections = named_sections(self.names)
        if wanted is None:
            wanted = _guess_soma(sections)
        return find_segment(wanted, sections, "--soma")

    def translate(
        self, section: str | None, initial_voltage: float | None
    ) -> tuple[Cell, list[str]]:
        """Return the one compartment as a cell, with the parameters that were given."""
        self._cell.set_parameters(self._parameters)
        return super().translate(section, initial_voltage)

    def queue_runs(self, stimuli: list[SomaticInput], workers: int, progress_file: Path) -> None:
        """Queue a run for each stimulus, of which `workers` are under way at once.

        `progress_file` holds the number of samples that each run has done.
        """
        samples_done = np.memmap(progress_file, np.int64)
        runs = []
        for index, stimulus in enumerate(stimuli):
            self._cell.note_profiles(stimulus.parameters)
            parameters = {**self._parameters, **stimulus.parameters}
            report = partial(samples_done.__setitem__, index)
            runs.append(partial(self._cell.run, stimulus._replace(parameters=parameters), report))
        self._runs = run_in_forks(runs, workers)

    def next_finished_run(self) -> tuple[int, Array]:
        """Return the place in the queue and the voltage of the next run that ends."""
        return next(self._runs)


def _guess_soma(sections: dict[str, Any]) -> str:
    """Return the largest section that is called soma, or the only section of a model."""
    candidates = [name for name in sections if "soma" in name.rpartition(".")[2].lower()]
    candidates = candidates or list(sections)
    cells = {sections[name].wholetree()[0] for name in candidates}  # by their first sections
    could_be_any = len(sections) > 1 and len(candidates) == len(sections)
    if len(cells) > 1 or could_be_any:
        raise InputError(f"name the cell's soma with --soma NAME, from: {short_list(candidates)}")
    return max(candidates, key=lambda name: membrane_area([sections[name]]), default="")
