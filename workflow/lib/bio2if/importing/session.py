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
from bio2if.importing.current_clamp import CurrentClamp, SolverSettings
from bio2if.importing.forks import exit_with_parent
from bio2if.importing.section_names import find_segment, name_of_section, named_sections, short_list
from bio2if.importing.stand_ins import UncompiledFile, refusing_use_of
from bio2if.importing.starting import initialise, noting_start_voltages, starting_voltage
from bio2if.importing.translation import compartment_as_cell, initialise_compartment
from bio2if.units import Array

_ANSWERED_PROMPTS = 100  # so many of a script's calls of input() are answered with Enter
_FRAMES_SHOWN = 2  # of a traceback through the model's own code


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
        self, model: Path, library: Path | None, uncompiled: Sequence[UncompiledFile] = ()
    ) -> None:
        """Run a model's file in its own folder, with a `library` of compiled mechanisms."""
        import neuron
        from neuron import h

        if library is not None:
            h.nrn_load_dll(str(library))
            neuron.load_mechanisms = lambda *_, **__: True  # NEURON refuses to load them twice
        os.chdir(model.parent)
        h.load_file("stdrun.hoc")
        with noting_start_voltages(), refusing_use_of(uncompiled):
            if model.suffix.lower() == ".py":
                self._run_script(model)
                return
            # What nrngui and ModelDB's launchers provide, and models take for granted.
            h.load_file("nrngui.hoc")
            if not h.load_file(1, str(model)):
                raise RuntimeError  # NEURON has printed why

    def _run_script(self, script: Path) -> None:
        """Run a Python file as if it had been started from the command line."""
        sys.path.insert(0, str(script.parent))
        sys.argv = [str(script)]
        sys.stdin = io.StringIO("\n" * _ANSWERED_PROMPTS)
        self.names = {"__name__": "__main__", "__file__": str(script)}
        try:
            exec(compile(script.read_bytes(), str(script), "exec"), self.names)
        except SystemExit as end:
            if end.code:
                raise RuntimeError(end.code) from None

    def translate(
        self, section: str | None, initial_voltage: float | None
    ) -> tuple[Cell, list[str]]:
        """Return a section as a cell, and what was assumed. None means the only section."""
        sections = named_sections(self.names)
        segment = find_segment(section or next(iter(sections), ""), sections, "--section")
        if section is None and len(sections) > 1:
            raise _too_many_compartments(sections)
        start = starting_voltage(segment, initial_voltage)
        solver = SolverSettings.in_use()
        compartment, notes = initialise_compartment(segment, initial_voltage)
        sections = named_sections(self.names)  # init() may have made more
        if section is None and not compartment.is_whole_cell:
            raise _too_many_compartments(sections)
        self._section_name = name_of_section(segment.sec, sections)
        self._clamp = CurrentClamp(compartment, start, solver)
        with warnings.catch_warnings(record=True, action="always") as caught:
            cell = compartment_as_cell(compartment, self._section_name, notes)
        return cell, [str(warning.message) for warning in caught]

    def translate_without_tables(self) -> Cell | None:
        """Return the same cell as it is with its TABLEs off, or None if it uses none."""
        if not self._clamp.table_switches:
            return None
        self._clamp.use_tables(False)
        initialise(self._clamp.initial_voltage)
        with warnings.catch_warnings(action="ignore"):
            return compartment_as_cell(self._clamp.compartment, self._section_name, [])

    def isolate(self) -> None:
        """Take away the translated compartment's inputs, and all other sections."""
        self._clamp.isolate()

    def run(self, current: float, length: float, duration: float, dt: float, tables: bool) -> Array:
        """Do `CurrentClamp.run`, with or without TABLEs."""
        self._clamp.use_tables(tables)
        return self._clamp.run(current, length, duration, dt)

    def likely_causes(self) -> list[str]:
        """Return what the model did in its runs that no cell file does."""
        return self._clamp.likely_causes()


def _too_many_compartments(sections: dict[str, Any]) -> InputError:
    count = sum(section.nseg for section in sections.values())
    return InputError(
        f"the model has {count} compartments, and a "
        "cell file holds one. Reduce a whole cell with bio2if reduce MODEL --run-model, or "
        f"to take one alone give --section NAME or NAME(X), from: {short_list(sections)}"
    )


def serve(connection: Connection, log: Path, session: Session | None = None) -> None:
    """Answer calls of a `Session`'s methods, until the connection is closed.

    An error of bio2if's is sent as the answer. Any other goes to the log, with all that the model
    prints, and the answer is a ChildProcessError.
    """
    _redirect_streams(log)
    parent = multiprocessing.parent_process()
    if parent:
        exit_with_parent(parent.pid or 0)
    os.environ.pop("DISPLAY", None)  # a model must open no window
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
            _print_model_error(error)
            answer = ChildProcessError()
        sys.stdout.flush()
        connection.send(answer)


def _redirect_streams(log: Path) -> None:
    """Give the process no input, and send its output to the log, that of NEURON's C code too."""
    with open(log, "ab", buffering=0) as log_file, open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), 0)
        os.dup2(log_file.fileno(), 1)
        os.dup2(log_file.fileno(), 2)
    # A forked process has its parent's streams, which may be a notebook's.
    sys.stdout = open(1, "w", buffering=1, errors="replace", closefd=False)  # noqa: SIM115
    sys.stderr = sys.stdout


def _print_model_error(error: Exception) -> None:
    """Print an error, with the last places in the model's own code that led to it."""
    frames = traceback.extract_tb(error.__traceback__)
    in_model = [frame for frame in frames if Path(frame.filename).is_relative_to(Path.cwd())]
    lines = traceback.format_list(in_model[-_FRAMES_SHOWN:])
    lines += traceback.format_exception_only(error)
    print("".join(lines), file=sys.stderr, flush=True)
