"""A NeuroML cell with several segments as a model for NEURON."""

from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from bio2if.cells.reading import has_dendrites, read_with_dendrites
from bio2if.export.contents import render
from bio2if.importing.neuroml_mechanism import mechanism
from bio2if.importing.neuroml_placement import Placement

__all__ = ["has_dendrites", "write_model"]


def write_model(source: str, temperature: float | None, folder: Path) -> tuple[Path, str]:
    """Write a cell's model and .mod files into a folder of their own.

    A channel is the mechanism `nml_<id>`, after the id of its `ionChannel`. Its density is
    `gmax_nml_<id>` in S/cm², or for `channelDensityGHK` `pmax_nml_<id>` in cm/s.

    Returns
    -------
    tuple
        The model's file, and the middle of its soma as ``NAME(X)``.
    """
    cell = read_with_dendrites(source, temperature)
    placed = Placement(cell, source)
    sections = []
    for name, cable in cell.tree.cables.items():
        shape = (cable.parent and cable.parent.name, cable.joint, cable.count, cable.points)
        variables = {key: _plain(values) for key, values in placed.variables[cable].items()}
        sections.append((name, *shape, placed.inserted[cable], variables))
    files = {f"{name}.mod": mechanism(one, name) for name, one in placed.mechanisms.items()}
    files["model.py"] = render(
        "neuroml_model.py.jinja",
        sections=map(ascii, sections),
        temperature=cell.temperature,
        voltage=_plain(placed.voltage),
    )
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in files.items():
        (folder / name).write_text(text, encoding="utf-8")
    soma, x = cell.tree.soma()
    return folder / "model.py", f"{soma.name}({min(max(round(x, 4), 1e-4), 0.9999)})"


def _plain(values: ArrayLike) -> float | list[float]:
    """Return a section's values as plain numbers, or as one if they are all the same."""
    numbers = [float(f"{value:.14g}") for value in np.ravel(values)]
    return numbers if len(set(numbers)) > 1 else numbers[0]
