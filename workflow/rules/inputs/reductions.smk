"""The inputs and parameters of the rules in reductions.smk."""

import os
from functools import cache
from pathlib import Path

from bio2if.study.pipeline.config import Reduction
from bio2if.study.pipeline.dependencies import digest_files
from bio2if.study.pipeline.model_inputs import reduction_files
from bio2if.study.pipeline.repositories import is_plain_folder, model_files_in


def reduction_of(wildcards):
    """A built-in cell's name needs no entry in the config."""
    return settings.reductions.get(wildcards.name) or Reduction(model=wildcards.name)


def reduction_inputs(wildcards):
    return [local(file) for file in reduction_files(reduction_of(wildcards))]


def reduction_cell(wildcards):
    return reduction_of(wildcards).model_dump(include=Reduction.MODEL_KEYS)


def reduction_options(wildcards):
    return reduction_of(wildcards).model_dump(exclude={"files", *Reduction.MODEL_KEYS})


def neuron_to_modulate(model, parameter):
    """Return the config's reduction across a parameter's range, or else the cell's plain one."""
    across_range = f"{model}_{parameter}"
    name = across_range if across_range in settings.reductions else model
    return f"results/reductions/{name}.nc"


def compared_origin(wildcards):
    entry = settings.comparison[wildcards.name]
    return {"source": repository_source(entry), "commit": entry.commit, "path": entry.model}


def compared_origin_digest(wildcards):
    """A commit pins a repository's files, but not those of a plain folder."""
    source = repository_source(settings.comparison[wildcards.name])
    return digest_files(model_files_in(source) if is_plain_folder(source) else [])


def compared_files(wildcards):
    entry = settings.comparison[wildcards.name]
    if entry.repository:
        return [f"results/cells/{wildcards.name}"]
    return cell_files(entry.model)


def missing_cells():
    """Return the compared cells whose local file is not there. A name without a suffix is built in."""
    missing = []
    for name, entry in settings.comparison.items():
        file, _, _ = entry.model.partition("#")
        if not entry.repository and Path(file).suffix and not os.path.exists(file):
            missing.append(name)
    return missing


@cache
def present_cells():
    """Return the cells that can be compared, and warn once of each other one."""
    missing = missing_cells()
    for name in missing:
        model = settings.comparison[name].model
        logger.warning(f"Warning: the comparison leaves out {name}: there is no {model}")
    return [name for name in settings.comparison if name not in missing]


def comparison_rows(_wildcards):
    return expand(rules.compare_method.output.table, name=present_cells(), method=COMPARED_METHODS)
