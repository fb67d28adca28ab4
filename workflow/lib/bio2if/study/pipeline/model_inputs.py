"""The files of a model, which are inputs of every rule that reads it."""

import os
import re
from functools import cache
from pathlib import Path

from bio2if.cells.reading import cell_files, has_dendrites, needs_neuron
from bio2if.files.inputs import require_file
from bio2if.study.pipeline.config import Reduction

# What lies beside a model and is no part of it: hidden files, results, builds, configs, pictures.
_NOT_PART_OF_MODEL = re.compile(
    r"\..*|results|logs|venv|__pycache__|x86_64|aarch64|arm64|.*\.(ya?ml|nc|png|jpe?g|pdf|log|out|md)"
)


@cache
def model_files(model: str) -> list[str]:
    """Return the files that a cell is read from."""
    return [str(file) for file in cell_files(model)]


def reduction_files(reduction: Reduction) -> list[str]:
    """Return the files that a reduction may read.

    A NEURON script does not say which files it will open, so all in its folder count.
    """
    model = reduction.model
    if has_dendrites(model) or not needs_neuron(model, None, reduction.run_model):
        return model_files(model)

    script = require_file(model)
    files = {script}
    for place in (script.parent, reduction.mechanisms, *reduction.files):
        if not place:
            continue
        if Path(place).is_dir():
            files |= _model_files_under(Path(place))
        else:
            files.add(require_file(Path(place)))
    return sorted(map(str, files))


def _model_files_under(top: Path) -> set[Path]:
    files = set()
    for folder, subfolders, names in os.walk(top):
        subfolders[:] = [name for name in subfolders if not _NOT_PART_OF_MODEL.fullmatch(name)]
        files |= {Path(folder, name) for name in names if not _NOT_PART_OF_MODEL.fullmatch(name)}
    return files
