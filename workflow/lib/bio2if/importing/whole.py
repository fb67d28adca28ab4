"""A user's whole model, held in a process of its own and run there as often as a fit asks."""

import os
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bio2if.cells.cell import Cell
from bio2if.cells.reading import needs_neuron
from bio2if.errors import InputError, finite
from bio2if.importing import building
from bio2if.importing.driving import Driven, Facts, Job
from bio2if.importing.forks import forked, in_a_copy, without_worker_threads
from bio2if.importing.neuroml_model import has_dendrites, write_model
from bio2if.importing.process import Neuron
from bio2if.importing.section import require_neuron
from bio2if.importing.sections import chosen, listed, named_sections
from bio2if.importing.session import Session
from bio2if.importing.stepping import run_serially
from bio2if.loading import load_cell
from bio2if.runtime.progress import Reporter
from bio2if.units import Array

_REPORT_EVERY = 0.5  # s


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


def to_reduce(
    source: str,
    parameters: Mapping[str, float] | None = None,
    temperature: float | None = None,
    section: str | None = None,
    run_model: bool = False,
    **own: Any,
) -> Cell | NeuronModel:
    """Return a cell, or the model to run. `own` are the other arguments of a `NeuronModel`."""
    if needs_neuron(source, section, run_model):
        if section is not None:
            raise InputError(
                f"{source}: a model is reduced whole, as seen from --soma; to take one section "
                "alone, use bio2if import --section"
            )
        return NeuronModel(source, parameters=parameters or {}, temperature=temperature, **own)
    for name in (name for name, value in own.items() if value is not None):
        raise InputError(
            f"{source}: {name} is for a NEURON model, or a NeuroML cell with dendrites"
        )
    return load_cell(source, parameters, temperature, section)


def is_live(model: object) -> bool:
    """Tell whether something is a section or a segment of NEURON's."""
    nrn = getattr(sys.modules.get("neuron"), "nrn", None)
    return nrn is not None and isinstance(model, nrn.Section | nrn.Segment)


class WholeSession(Session):
    """A model whose cell is driven as a whole; a live one comes with its `site`."""

    def __init__(self, site: Any = None) -> None:
        super().__init__()
        self.site = site

    def _soma(self, wanted: str | None, sections: dict[str, Any]) -> Any:
        if self.site is not None:
            section = getattr(self.site, "sec", self.site)
            return section(min(max(getattr(self.site, "x", 0.5), 1e-6), 1 - 1e-6))
        if wanted is None:
            named = [x for x in sections if "soma" in x.rpartition(".")[2].lower()] or list(
                sections
            )
            if (
                len({sections[x].wholetree()[0] for x in named}) > 1
                or len(named) == len(sections) > 1
            ):
                raise InputError(f"name the cell's soma with --soma NAME, from: {listed(named)}")
            wanted = max(named, key=lambda x: sum(one.area() for one in sections[x]), default="")
        return chosen(wanted, sections, "--soma")

    def choose(self, model: NeuronModel, varied: list[str]) -> tuple[Facts, bool]:
        """Settle on a cell. Returns its facts, and whether it is one compartment."""
        from neuron import h

        for name, code in (
            ("cvode", "objref cvode\ncvode = new CVode()"),
            ("advance", "proc advance() { fadvance() }"),
        ):
            if not h.name_declared(name):
                h(code)
        run_serially()
        segment = self._soma(model.soma, named_sections(self.names))
        temperature = model.temperature
        if temperature is not None:
            temperature = finite("temperature", temperature)
        self.given = {name: finite(name, value) for name, value in model.parameters.items()}
        self.driven = Driven(segment, temperature, model.initial_voltage)
        self.driven.prepare(self.given)
        return in_a_copy(partial(self.driven.facts, self.names, self.given, varied))

    def cell(self, section: str | None, initial_voltage: float | None) -> tuple[Cell, list[str]]:
        """Return the one compartment as a cell, with the parameters that were given."""
        self.driven.set(self.given)
        return super().cell(section, initial_voltage)

    def start(self, jobs: list[Job], workers: int, tally: Path) -> None:
        """Queue runs, of which so many are under way at once.

        The file `tally` holds the number of samples that each has done.
        """
        samples_done = np.memmap(tally, np.int64)
        runs = []
        for place, job in enumerate(jobs):
            self.driven.prepare(job.parameters)
            job = job._replace(parameters={**self.given, **job.parameters})
            runs.append(partial(self.driven.run, job, partial(samples_done.__setitem__, place)))
        self._runs = forked(runs, workers)

    def finished(self) -> tuple[int, Array]:
        """Return the place and the voltage of the next run that ends."""
        return next(self._runs)


@dataclass(frozen=True)
class Whole:
    """A cell in NEURON, and whether it is a `single` compartment."""

    neuron: Neuron
    scratch: Path
    facts: Facts
    single: bool

    def run(
        self, jobs: Sequence[Job], workers: int, report: Callable[[float], None] = lambda _: None
    ) -> list[Array]:
        """Return the voltage under each job. `report` receives the share that is done."""
        if not jobs:
            return []
        order = sorted(range(len(jobs)), key=lambda k: -len(jobs[k].current))
        total = sum(len(job.current) for job in jobs)
        tally = self.scratch / "samples_done"
        samples_done = np.memmap(tally, np.int64, "w+", shape=len(jobs))
        self.neuron.call("start", [jobs[k] for k in order], workers, tally)
        voltages: dict[int, Array] = {}
        for _ in jobs:
            self.neuron.ask("finished")
            while not self.neuron.has_answer(_REPORT_EVERY):
                report(float(samples_done.sum() / total))
            place, V = self.neuron.answer()
            voltages[order[place]] = V
            samples_done[place] = len(V) - 1  # also if it diverged before its end
            report(float(samples_done.sum() / total))
        return [voltages[k] for k in range(len(jobs))]


@contextmanager
def opened(
    model: Any, varied: Sequence[str], report: Reporter = lambda _stage, _done: None
) -> Iterator[Whole]:
    """Yield the cell of a `NeuronModel`, or a copy of that of a live section.

    `report` receives each stage of opening it, and the share of them that is done.
    """
    require_neuron()
    if not hasattr(os, "fork"):
        raise InputError("whole cells are run in forked processes, so on Windows use WSL")
    with tempfile.TemporaryDirectory() as name:
        scratch, file = Path(name), None
        if is_live(model):
            with without_worker_threads():
                neuron = Neuron(str(model), scratch, WholeSession(model), live=True)
            model = NeuronModel("")
        else:
            file, folder = Path(model.path), model.mechanisms and Path(model.mechanisms)
            if has_dendrites(model.path):
                file, soma = write_model(
                    os.fspath(model.path), model.temperature, scratch / "model"
                )
                model, folder = (
                    NeuronModel(**vars(model) | {"soma": model.soma or soma}),
                    file.parent,
                )
            building.require_model(file)
            report("Preparing its mechanisms", 0.0)
            mechanisms = building.mechanisms(file, folder or None, scratch)
            neuron = Neuron(os.fspath(model.path), scratch, WholeSession())
        with neuron:
            if file is not None:
                report("Running the model's file", 0.4)
                neuron.call("load", file.resolve(), mechanisms.library, mechanisms.uncompiled)
            report("Initialising the model", 0.8)
            yield Whole(neuron, scratch, *neuron.call("choose", model, list(varied)))
