"""What runs inside the process that holds a user's model."""

import os
import re
import sys
import traceback
import warnings
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import numpy as np

from bio2if.cells.cell import Cell
from bio2if.errors import Bio2ifError, InputError, unknown
from bio2if.importing.section import is_input, point_kind, translate
from bio2if.units import Array

SAMPLE = 0.025  # ms between the voltages that a run returns
_TOLERANCE = 1e-7  # of NEURON's variable step
_STEPS_PER_MS = 2000  # more mean that it has stalled, as at a current that jumps


def serve(connection: Connection, log: Path) -> None:
    """Answer calls of a `Session`'s methods. All that the model prints goes to the log."""
    with open(log, "ab", 0) as sink, open(os.devnull, "rb") as nothing:
        for file, number in ((nothing, 0), (sink, 1), (sink, 2)):
            os.dup2(file.fileno(), number)
    os.environ.pop("DISPLAY", None)
    os.environ |= {"MPLBACKEND": "Agg", "NEURON_MODULE_OPTIONS": "-nogui"}
    os.chdir(log.parent)  # NEURON loads whatever was compiled in the folder where it starts
    session = Session()
    while True:
        try:
            method, arguments = connection.recv()
        except EOFError:
            os._exit(0)
        try:
            answer = getattr(session, method)(*arguments)
        except Bio2ifError as error:
            answer = error
        except Exception:
            traceback.print_exc()
            answer = ChildProcessError()
        sys.stdout.flush()
        connection.send(answer)


class Session:
    """A model in NEURON, of which one segment is translated and then driven."""

    def load(self, model: Path, library: Path | None) -> None:
        """Run a model's file in its own folder."""
        import neuron
        from neuron import h

        if library is not None:
            h.nrn_load_dll(str(library))
            neuron.load_mechanisms = lambda *_, **__: True
        os.chdir(model.parent)
        h.load_file("stdrun.hoc")
        if model.suffix.lower() != ".py":
            # What nrngui and ModelDB's launchers provide, and models take for granted.
            h.load_file("nrngui.hoc")
            if not h.load_file(1, str(model)):
                raise RuntimeError
            return
        sys.path.insert(0, str(model.parent))
        sys.argv = [str(model)]
        self.names = {"__name__": "__main__", "__file__": str(model)}
        try:
            exec(compile(model.read_bytes(), str(model), "exec"), self.names)
        except SystemExit as end:
            if end.code:
                raise RuntimeError(end.code) from None

    def cell(self, section: str | None, initial_voltage: float | None) -> tuple[Cell, list[str]]:
        """Return the chosen section as a cell, and what was assumed."""
        self.segment = _chosen(section)
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            cell = translate(self.segment, initial_voltage)
        self.start = cell.initial_voltage
        return cell, [str(one.message) for one in said]

    def exact(self) -> Cell | None:
        """Return the cell as it is without TABLEs, if it uses any."""
        from neuron import h

        kinds = [one.name() for one in self.segment]
        kinds += [point_kind(pp) for pp in self.segment.point_processes() if not is_input(pp)]
        self.tables = [name for kind in kinds if getattr(h, name := f"usetable_{kind}", 0)]
        for name in self.tables:
            setattr(h, name, 0)
        with warnings.catch_warnings(action="ignore"):
            return translate(self.segment, self.start) if self.tables else None

    def isolate(self) -> None:
        """Leave only the segment, with one electrode."""
        from neuron import h

        own, elsewhere = self.segment.sec, h.Section()
        for connection in h.List("NetCon"):
            connection.active(False)
            connection.setpost(None)  # NEURON crashes on a target that has lost its section
        for pp in [pp for one in own.allseg() for pp in one.point_processes()]:
            if is_input(pp):
                pp.loc(elsewhere(0.5))  # which is deleted below, with the rest
        for section in [own, *own.children()]:
            h.disconnect(sec=section)
        for section in [one for one in h.allsec() if one != own]:
            h.delete_section(sec=section)
        own.Ra = 1e25  # parts it from the section's other segments
        h.secondorder = 0
        self.electrode = h.IClamp(self.segment)

    def run(self, current: float, length: float, duration: float, dt: float, tables: bool) -> Array:
        """Return V at each `SAMPLE` under a step of `current` µA/cm² that lasts `length` ms.

        A `dt` of 0 asks for the variable step, and gives nothing if the model cannot take that.
        """
        from neuron import h

        for name in self.tables:
            setattr(h, name, tables)
        self.electrode.dur, self.electrode.amp = length, 1e-5 * current * self.segment.area()
        count = round(duration / SAMPLE) + 1
        if not dt:
            return self._run_with_variable_step(count)
        trace, context = h.Vector().record(self.segment._ref_v), h.ParallelContext()
        h.cvode.active(0)
        h.dt = dt
        context.set_maxstep(10)
        h.finitialize(self.start)
        context.psolve(duration + dt)
        return np.array(trace.as_numpy()[:: round(SAMPLE / dt)][:count])

    def _run_with_variable_step(self, count: int) -> Array:
        from neuron import h

        samples = h.Vector(SAMPLE * np.arange(count))
        trace = h.Vector().record(self.segment._ref_v, samples)
        try:
            h.cvode.use_local_dt(0)
            h.cvode.active(1)
            h.cvode.rtol(_TOLERANCE)
            h.cvode.atol(_TOLERANCE / 100)
            h.finitialize(self.start)
            reached = -1.0
            while h.t >= reached + 1:
                reached = h.t
                for _ in range(_STEPS_PER_MS):
                    h.fadvance()
                    if len(trace) == count:
                        return np.array(trace)
        except RuntimeError:
            pass
        return np.empty(0)


def _chosen(wanted: str | None) -> Any:
    """Return the segment that `--section` names, or the only one that there is."""
    from neuron import h

    sections = {section.name(): section for section in h.allsec()}
    if not sections:
        raise InputError(
            "the file creates no section. If it only defines a template or a class, add a line "
            "that makes a cell and keeps it in a variable"
        )
    count = sum(section.nseg for section in sections.values())
    if wanted is None and count > 1:
        listed = ", ".join(list(sections)[:8]) + ", ..." * (len(sections) > 8)
        raise InputError(
            f"the model has {count} compartments, and bio2if takes one; to take one alone, give "
            f"--section NAME or NAME(X), from: {listed}"
        )
    found = re.fullmatch(r"(.*?)(?:\((0?\.\d+|[01]\.?0*)\))?", wanted or next(iter(sections)), re.S)
    name, x = found.groups() if found else ("", None)
    matches = [one for one in sections if one == name] or [
        one for one in sections if re.fullmatch(rf"(.*\.)?{re.escape(name)}(\[0\])?", one)
    ]
    if not matches:
        raise InputError(f"--section: {unknown('section', name, sections)}")
    if len(matches) > 1 or sum(one.name() == matches[0] for one in h.allsec()) > 1:
        raise InputError(f"--section: several are called {name}: {', '.join(matches[:8])}")
    return sections[matches[0]](min(max(float(x or 0.5), 1e-6), 1 - 1e-6))
