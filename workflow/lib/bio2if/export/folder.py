"""Writing an export into a folder."""

import os
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from bio2if.errors import InputError, unknown
from bio2if.export.brian2 import brian2_files
from bio2if.export.neuron import neuron_files
from bio2if.export.tabulated import tabulated
from bio2if.outputs import atomic
from bio2if.reduction.neuron import ReducedNeuron

TARGETS = {"brian2": brian2_files, "neuron": neuron_files}


def export(
    neuron: ReducedNeuron, to: str, folder: str | os.PathLike[str], conductances: Sequence[str] = ()
) -> list[Path]:
    """Write the neuron for "brian2" or "neuron", and return the files.

    Parameters
    ----------
    conductances
        Maximal conductances that stay adjustable, per neuron and during a run, in the simulator.
    """
    if to not in TARGETS:
        raise InputError(unknown("simulator", to, TARGETS))
    if not isinstance(neuron, ReducedNeuron):
        raise InputError("only a reduced neuron can be exported; make one with `bio2if reduce`")
    files = {
        Path(folder, name): content
        for name, content in TARGETS[to](tabulated(neuron, conductances)).items()
    }
    with ExitStack() as stack:  # no file is replaced until all are written
        for path, content in files.items():
            stack.enter_context(atomic(path)).write_bytes(
                content.encode() if isinstance(content, str) else content
            )
    return list(files)
