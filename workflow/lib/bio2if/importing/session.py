"""What runs inside the process that holds a user's model."""

import io
import multiprocessing
import os
import sys
import traceback
import warnings
from collections.abc import Sequence
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from bio2if.cells.cell import Cell
from bio2if.errors import Bio2ifError, InputError
from bio2if.importing.forks import end_with
from bio2if.importing.rig import Rig, Solver
from bio2if.importing.section import as_cell, initialised
from bio2if.importing.sections import chosen, listed, named_sections
from bio2if.importing.stand_ins import Uncompiled, refusing_use_of
from bio2if.importing.starting import initialise, starting_voltage, watching
from bio2if.units import Array

_PROMPTS = 100  # of a script that are answered with Enter


def serve(connection: Connection, log: Path, session: "Session | None" = None) -> None:
    """Answer calls of a `Session`'s methods. All that the model prints goes to the log."""
    with open(log, "ab", 0) as sink, open(os.devnull, "rb") as nothing:
        for file, number in ((nothing, 0), (sink, 1), (sink, 2)):
            os.dup2(file.fileno(), number)
    # A forked process has its parent's streams, which may be a notebook's.
    sys.stdout = sys.stderr = open(1, "w", 1, errors="replace", closefd=False)  # noqa: SIM115
    if parent := multiprocessing.parent_process():
        end_with(parent.pid or 0)
    os.environ.pop("DISPLAY", None)
    os.environ |= {"MPLBACKEND": "Agg", "NEURON_MODULE_OPTIONS": "-nogui"}
    if "neuron" not in sys.modules:  # it loads whatever was compiled in the folder where it starts
        os.chdir(log.parent)
    session = session or Session()
    while True:
        try:
            method, arguments = connection.recv()
        except EOFError:
            os._exit(0)
        try:
            answer = getattr(session, method)(*arguments)
        except Bio2ifError as error:
            answer = error
        except Exception as error:
            _describe(error)
            answer = ChildProcessError()
        sys.stdout.flush()
        connection.send(answer)


def _describe(error: Exception) -> None:
    """Print an error, with the last places in the model's own code that led to it."""
    frames = traceback.extract_tb(error.__traceback__)
    own = [one for one in frames if Path(one.filename).is_relative_to(Path.cwd())]
    lines = traceback.format_list(own[-2:]) + traceback.format_exception_only(error)
    print("".join(lines), file=sys.stderr, flush=True)


def _too_large(sections: dict[str, Any]) -> InputError:
    return InputError(
        f"the model has {sum(one.nseg for one in sections.values())} compartments, and a "
        "cell file holds one. Reduce a whole cell with bio2if reduce MODEL --run-model, or "
        f"to take one alone give --section NAME or NAME(X), from: {listed(sections)}"
    )


class Session:
    """A model in NEURON, of which one compartment is translated and then driven.

    Attributes
    ----------
    names
        The globals of a Python model.
    """

    def __init__(self) -> None:
        self.names: dict[str, Any] = {}

    def load(
        self, model: Path, library: Path | None, uncompiled: Sequence[Uncompiled] = ()
    ) -> None:
        """Run a model's file in its own folder."""
        import neuron
        from neuron import h

        if library is not None:
            h.nrn_load_dll(str(library))
            neuron.load_mechanisms = lambda *_, **__: True
        os.chdir(model.parent)
        h.load_file("stdrun.hoc")
        with watching(), refusing_use_of(uncompiled):
            if model.suffix.lower() == ".py":
                return self._execute(model)
            # What nrngui and ModelDB's launchers provide, and models take for granted.
            h.load_file("nrngui.hoc")
            if not h.load_file(1, str(model)):
                raise RuntimeError

    def _execute(self, script: Path) -> None:
        sys.path.insert(0, str(script.parent))
        sys.argv, sys.stdin = [str(script)], io.StringIO("\n" * _PROMPTS)
        self.names = {"__name__": "__main__", "__file__": str(script)}
        try:
            exec(compile(script.read_bytes(), str(script), "exec"), self.names)
        except SystemExit as end:
            if end.code:
                raise RuntimeError(end.code) from None

    def cell(self, section: str | None, initial_voltage: float | None) -> tuple[Cell, list[str]]:
        """Return the chosen section as a cell, and what was assumed."""
        sections = named_sections(self.names)
        segment = chosen(section or next(iter(sections), ""), sections, "--section")
        if section is None and len(sections) > 1:
            raise _too_large(sections)
        start, solver = starting_voltage(segment, initial_voltage), Solver.in_use()
        part, notes = initialised(segment, initial_voltage)
        sections = named_sections(self.names)  # init() may have made more
        if section is None and not part.whole:
            raise _too_large(sections)
        self.name = next(name for name, one in sections.items() if one == segment.sec)
        self.rig = Rig(part, start, solver)
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            cell = as_cell(part, self.name, notes)
        return cell, [str(one.message) for one in said]

    def exact(self) -> Cell | None:
        """Return the cell as it is without TABLEs, if it uses any."""
        if not self.rig.tables:
            return None
        self.rig.use_tables(False)
        initialise(self.rig.start)
        with warnings.catch_warnings(action="ignore"):
            return as_cell(self.rig.part, self.name, [])

    def isolate(self) -> None:
        """Take away the compartment's inputs, and all other sections."""
        self.rig.isolate()

    def run(self, current: float, length: float, duration: float, dt: float, tables: bool) -> Array:
        """Return V at each `SAMPLE` under a step of `current` µA/cm² that lasts `length` ms.

        A `dt` of 0 asks for the variable step, and gives nothing if the model cannot take that.
        """
        self.rig.use_tables(tables)
        return self.rig.run(current, length, duration, dt)

    def suspects(self) -> list[str]:
        """Return what the model did in its runs that no cell file does."""
        return self.rig.suspects()
