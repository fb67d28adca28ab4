"""A user's whole model, held in a process of its own and run there as often as a fit asks."""

import os
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from bio2if.cells.cell import Cell
from bio2if.cells.reading import has_dendrites, needs_neuron
from bio2if.errors import InputError
from bio2if.importing import building
from bio2if.importing.forks import without_worker_threads
from bio2if.importing.neuroml_model import write_model
from bio2if.importing.process import NeuronProcess
from bio2if.importing.translation import require_neuron
from bio2if.importing.whole_cell_data import SomaticInput, WholeCellProperties
from bio2if.importing.whole_session import WholeCellSession
from bio2if.loading import load_cell
from bio2if.runtime.progress import Reporter
from bio2if.units import Array

_REPORT_EVERY = 0.5  # s, between reports of progress during a run


@dataclass(frozen=True)
class NeuronModel:
    """A file that `bio2if.reduce` is to run in NEURON. Its code runs with your rights.

    Parameters
    ----------
    path
        A hoc or Python file that builds a cell, or a NeuroML2 cell with several segments.
    soma
        Where the cell is seen from, as NAME or NAME(X); by default the section called soma.
    mechanisms
        The folder of .mod files; by default it is found near the file.
    parameters
        Other values for some of the mechanisms' parameters, under NEURON's names and in its units.
    temperature
        In °C; by default the model's own.
    initial_voltage
        In mV; by default ``v_init``.

    Examples
    --------
    >>> NeuronModel("cell.hoc", parameters={"gkbar_hh": 0.03}).path
    'cell.hoc'
    """

    path: str | os.PathLike[str]
    soma: str | None = None
    mechanisms: str | os.PathLike[str] | None = None
    parameters: Mapping[str, float] = field(default_factory=dict)
    temperature: float | None = None
    initial_voltage: float | None = None


def load_for_reduction(
    source: str,
    parameters: Mapping[str, float] | None = None,
    temperature: float | None = None,
    section: str | None = None,
    run_model: bool = False,
    **model_options: Any,
) -> Cell | NeuronModel:
    """Return a cell, or the model to run. `model_options` are further ones of a `NeuronModel`."""
    if needs_neuron(source, section, run_model):
        if section is not None:
            raise InputError(
                f"{source}: a model is reduced whole, as seen from --soma; to take one section "
                "alone, use bio2if import --section"
            )
        return NeuronModel(
            source, parameters=parameters or {}, temperature=temperature, **model_options
        )
    for name, value in model_options.items():
        if value is not None:
            raise InputError(
                f"{source}: {name} is for a NEURON model, or a NeuroML cell with dendrites"
            )
    return load_cell(source, parameters, temperature, section)


def is_live_section(model: object) -> bool:
    """Tell whether something is a section or a segment of NEURON's."""
    nrn = getattr(sys.modules.get("neuron"), "nrn", None)
    return nrn is not None and isinstance(model, nrn.Section | nrn.Segment)


@dataclass(frozen=True)
class CellInNeuron:
    """A whole cell that waits in NEURON to be run.

    Attributes
    ----------
    neuron
        The NEURON process that holds it.
    scratch
        A folder that lasts as long as that process.
    facts
        Its size, its time step and so on.
    single
        Whether it is a single compartment.
    """

    neuron: NeuronProcess
    scratch: Path
    facts: WholeCellProperties
    single: bool

    def run(
        self,
        stimuli: Sequence[SomaticInput],
        workers: int,
        report: Callable[[float], None] = lambda _: None,
    ) -> list[Array]:
        """Return the voltage under each stimulus. `report` receives the share that is done."""
        if not stimuli:
            return []
        lengths = [len(stimulus.current) for stimulus in stimuli]
        total = sum(lengths)
        longest_first = sorted(range(len(stimuli)), key=lambda k: -lengths[k])
        progress_file = self.scratch / "samples_done"
        samples_done = np.memmap(progress_file, np.int64, "w+", shape=len(stimuli))
        queue = [stimuli[k] for k in longest_first]
        self.neuron.call("queue_runs", queue, workers, progress_file)

        voltages: dict[int, Array] = {}
        for _ in stimuli:
            self.neuron.ask("next_finished_run")
            while not self.neuron.has_answer(_REPORT_EVERY):
                report(float(samples_done.sum() / total))
            place_in_queue, V = self.neuron.answer()
            voltages[longest_first[place_in_queue]] = V
            samples_done[place_in_queue] = len(V) - 1  # also if it diverged before its end
            report(float(samples_done.sum() / total))
        return [voltages[k] for k in range(len(stimuli))]


@contextmanager
def open_whole_cell(
    model: Any, varied: Sequence[str], report: Reporter = lambda _stage, _done: None
) -> Iterator[CellInNeuron]:
    """Yield the cell of a `NeuronModel`, or a copy of that of a live section.

    `varied` names the parameters whose values are wanted. `report` receives each stage of opening
    the cell, and the share of them that is done.
    """
    require_neuron()
    if not hasattr(os, "fork"):
        raise InputError("whole cells are run in forked processes, so on Windows use WSL")
    start_process = _fork_live_model if is_live_section(model) else _load_model_file
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        with start_process(model, scratch, report) as (process, options):
            report("Initialising the model", 0.8)
            properties, is_one_compartment = process.call(
                "choose_cell",
                options.soma,
                options.parameters,
                options.temperature,
                options.initial_voltage,
                list(varied),
            )
            yield CellInNeuron(process, scratch, properties, is_one_compartment)


@contextmanager
def _fork_live_model(
    model: Any, scratch: Path, report: Reporter
) -> Iterator[tuple[NeuronProcess, NeuronModel]]:
    """Yield a fork of this process, and options that leave the live section as it is."""
    with without_worker_threads():
        process = NeuronProcess(str(model), scratch, WholeCellSession(model), live=True)
    with process:
        yield process, NeuronModel("")


@contextmanager
def _load_model_file(
    model: Any, scratch: Path, report: Reporter
) -> Iterator[tuple[NeuronProcess, NeuronModel]]:
    """Yield a process that has run a `NeuronModel`, and that model with its soma if it is known."""
    source = os.fspath(model.path)
    file = Path(source)
    mechanism_folder = Path(model.mechanisms) if model.mechanisms else None
    if has_dendrites(source):  # NeuroML, which is first written out for NEURON
        file, soma = write_model(source, model.temperature, scratch / "model")
        mechanism_folder = file.parent
        model = replace(model, soma=model.soma or soma)
    building.require_model(file)
    report("Preparing its mechanisms", 0.0)
    built = building.prepare_mechanisms(file, mechanism_folder, scratch)
    with NeuronProcess(source, scratch, WholeCellSession()) as process:
        report("Running the model's file", 0.4)
        process.call("load", file.resolve(), built.library, built.uncompiled)
        yield process, model
