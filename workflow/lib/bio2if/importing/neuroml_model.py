"""A NeuroML cell with several segments as a model for NEURON."""

from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from bio2if.cells.reading import read_with_dendrites
from bio2if.export.rendering import render
from bio2if.importing.neuroml_mechanism import mechanism
from bio2if.importing.neuroml_placement import Placement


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
    placement = Placement(cell, source)
    sections = []
    for name, cable in cell.tree.cables.items():
        parent = cable.parent.name if cable.parent else None
        mechanisms = placement.inserted[cable]
        variables = {key: _as_literal(value) for key, value in placement.variables[cable].items()}
        row = (name, parent, cable.joint, cable.count, cable.points, mechanisms, variables)
        sections.append(ascii(row))
    files = {}
    for name, kinetics in placement.mechanisms.items():
        files[f"{name}.mod"] = mechanism(kinetics, name)
    files["model.py"] = render(
        "neuroml_model.py.jinja",
        sections=sections,
        temperature=cell.temperature,
        voltage=_as_literal(placement.initial_voltage),
    )
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in files.items():
        (folder / name).write_text(text, encoding="utf-8")
    soma, position = cell.tree.soma()
    position = min(max(round(position, 4), 0.0001), 0.9999)  # the ends have no membrane
    return folder / "model.py", f"{soma.name}({position})"


def _as_literal(values: ArrayLike) -> float | list[float]:
    """Return a section's values as plain numbers, or as one if they are all the same."""
    numbers = [float(f"{value:.14g}") for value in np.ravel(values)]
    return numbers if len(set(numbers)) > 1 else numbers[0]
