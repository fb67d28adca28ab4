"""Loading the configuration: shipped defaults, the user's layers, and every check up front."""

import os
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any

from ruamel.yaml import YAMLError

from bio2if.cells.cell import Cell
from bio2if.cells.reading import (
    cell_files,
    has_dendrites,
    needs_neuron,
    read_cell,
    read_with_dendrites,
)
from bio2if.errors import Assumption, InputError
from bio2if.files.inputs import Lines, parse_yaml, read_yaml, require_file
from bio2if.study.pipeline.config import OWN_STUDY, CellChoice, Config, Reduction
from bio2if.study.pipeline.patterns import local_files

Reader = Callable[[str, float | None], Cell]
LOCAL = Path("config/config.yaml")
# A layer's own list of these stands in for the shipped one.
# What lies beside a model and is no part of it: results, builds, configs and pictures.
_NO_PART = re.compile(
    r"\..*|results|logs|venv|__pycache__|x86_64|aarch64|arm64|.*\.(ya?ml|nc|png|jpe?g|pdf|log|out|md)"
)
_REPLACED = ("sweeps", "reductions", "comparison", "recordings")


def workflow_root() -> Path:
    """Return the folder of the Snakefile: inside an installed package, or the checkout."""
    package = Path(__file__).resolve().parents[2]
    return package / "_workflow" if (package / "_workflow").is_dir() else package.parents[2]


@cache
def config_schema() -> dict[str, Any]:
    """Return the JSON schema of a whole config, which tells its names from its numbers."""
    return Config.model_json_schema()


def _merged(base: Any, layer: Any, nulls: bool = False) -> Any:
    """Lay mappings over each other. A null removes its key, unless `nulls` are to stay."""
    if not (isinstance(base, Mapping) and isinstance(layer, Mapping)):
        return layer
    laid = {key: _merged(base.get(key), value, nulls) for key, value in layer.items()}
    return {key: value for key, value in {**base, **laid}.items() if nulls or value is not None}


def load_config(
    files: Iterable[str | os.PathLike[str]] = (), overrides: Mapping[str, Any] | None = None
) -> Config:
    """Layer this folder's config/config.yaml, `files` and `overrides` over the shipped config."""
    local = LOCAL.is_file() and not LOCAL.samefile(workflow_root() / LOCAL)
    return _layered([*[LOCAL] * local, *files], ("--config", overrides or {}))


def module_config(config: Mapping[str, Any]) -> Config:
    """Layer the `config:` of another workflow's `module`, alone, over the shipped config."""
    return _layered([], ("the module's config", config))


def command_line_config(entries: Iterable[str]) -> dict[str, Any]:
    """Read each KEY=VALUE of --config as YAML; Snakemake would take its numbers for text."""
    overrides: dict[str, Any] = {}
    for key, _, text in (entry.partition("=") for entry in entries):
        try:
            schema = config_schema()
            own = schema["properties"].get(key, {}) | {"$defs": schema["$defs"]}
            value, _ = parse_yaml(text, own)
        except (YAMLError, ValueError, RecursionError) as error:
            problem = getattr(error, "problem", None) or error
            raise InputError(f"--config: {key}: is not valid YAML: {problem}") from None
        overrides = _merged(overrides, {key: value}, nulls=True)
    return overrides


def _layered(files: list[str | os.PathLike[str]], last: tuple[str, Mapping[str, Any]]) -> Config:
    shipped = [workflow_root() / "config/published.yaml", workflow_root() / LOCAL]
    data: dict[str, Any] = {}
    origins: list[tuple[object, Lines]] = []
    contents = [(file, *read_yaml(file, config_schema())) for file in (*shipped, *files)]
    for file in (file for file, layer, _ in contents if layer is None):
        warnings.warn(f"{file} is empty, and so changes nothing", Assumption, stacklevel=2)
    layers = [(source, layer or {}, lines) for source, layer, lines in contents]
    layers.append((last[0], dict(last[1]), dict.fromkeys(_key_paths(last[1]), 0)))
    for source in (source for source, layer, _ in layers if not isinstance(layer, dict)):
        raise InputError(f"{source}: should be lines of 'key: value'")
    papers = [layer["paper"] for _, layer, _ in layers[len(shipped) :] if "paper" in layer]
    if papers and papers[-1] is None:  # the shipped cases and sweeps leave with the paper
        layers[1] = (shipped[1], layers[1][1] | {"cases": {}, "sweeps": {}}, {})
    for source, layer, lines in layers:
        kept = {key: x for key, x in data.items() if key not in _REPLACED or key not in layer}
        data = _merged(kept, layer)
        for _, earlier in origins:  # what a layer replaces is no longer to blame
            for keys in [k for k in earlier if k[0] in _REPLACED and k[0] in layer]:
                del earlier[keys]
        origins.append((source, lines | {(str(key),): lines.get((str(key),), 0) for key in layer}))
    try:
        config = Config.checked(data, None)
        read = cache(lambda model, temperature: read_cell(model, None, temperature))
        _check_cells(config, read)
        _check_roles(config, read)
        _check_recordings(config)
    except InputError as error:
        raise InputError(f"{_place(str(error).partition(': ')[0], origins)}: {error}") from None
    return config


def _key_paths(layer: Mapping[Any, Any], above: tuple[str, ...] = ()) -> Iterator[tuple[str, ...]]:
    for key, value in layer.items():
        yield (*above, str(key))
        if isinstance(value, Mapping):
            yield from _key_paths(value, (*above, str(key)))


def _place(key: str, origins: list[tuple[object, Lines]]) -> str:
    """Return the file and line that last set the longest known part of a dotted key."""
    parts = key.split(".")  # a name may hold a dot too
    dotted = [(source, {".".join(k): n for k, n in lines.items()}) for source, lines in origins]
    for depth in range(len(parts), 0, -1):
        for source, lines in reversed(dotted):
            if (line := lines.get(".".join(parts[:depth]))) is not None:
                return f"{source}, line {line}" if line else str(source)
    return str(origins[-2][0])


def _choices(
    config: Config,
) -> Iterator[tuple[str, CellChoice, list[tuple[str, Mapping[str, float]]]]]:
    """Yield each cell of the config by key, with the parameter values to try on it, by key."""
    for section, entries in (("cases", config.cases), ("reductions", config.reductions)):
        for name, entry in entries.items():
            lows = [(f"vary.{k}", {k: low}) for k, (low, _) in getattr(entry, "vary", {}).items()]
            least = {k: min(v) if isinstance(v, list) else v for k, v in entry.parameters.items()}
            own = ((f"parameters.{k}", {k: v}) for k, v in least.items())
            yield f"{section}.{name}", entry, [*own, *lows]
    for name, sweep in config.sweeps.items():
        tried: list[tuple[str, Mapping[str, float]]] = [("fixed", sweep.fixed)]
        tried += [(f"parameters.{k}", {k: min(values)}) for k, values in sweep.parameters.items()]
        tried += [("refit_at", point) for point in sweep.refit_at]
        yield f"sweeps.{name}", sweep.cell, tried


def _check_cells(config: Config, read: Reader) -> None:
    for key, choice, settings in _choices(config):
        part = "model"
        try:
            if isinstance(choice, Reduction) and needs_neuron(choice.model, None, choice.run_model):
                if has_dendrites(choice.model):
                    read_with_dendrites(choice.model, choice.temperature)
                reduced_files(choice)  # its parameters are known only once it runs
                continue
            cell = read(choice.model, choice.temperature)
            for part, values in settings:  # noqa: B007  (the handler reads it)
                cell.with_parameters(values)
        except InputError as error:
            raise InputError(f"{key}.{part}: {error}") from None


def _check_roles(config: Config, read: Reader) -> None:
    """Refuse a case that the paper's figures and claims cannot be about."""
    for role, name in config.roles.items():
        case, model = config.cases[name], "drion2018" if role == "bursting" else "connor_stevens"
        if read(model, None).channels.keys() - read(case.model, case.temperature).channels.keys():
            raise InputError(
                f"paper.{role}: that part is about the channels of {model}, and the case {name} is "
                f"another cell; {OWN_STUDY}"
            )
        count = 3 if role == "bursting" else 2
        if not role.startswith("three") and case.timescales != count:
            raise InputError(
                f"paper.{role}: the case {name} needs {count} timescales for that part"
            )
        if role == "bursting" and not (case.simulation or case.data):
            raise InputError(
                f"paper.{role}: the case {name} needs a simulation that steps into bursting"
            )


def _check_recordings(config: Config) -> None:
    """Refuse a local file that is not there; a repository's are known once they are fetched."""
    for name, entry in config.recordings.items():
        for part, patterns in () if entry.repository else entry.files.items():
            try:
                local_files(patterns)
            except InputError as error:
                raise InputError(f"recordings.{name}.{part}: {error}") from None


@cache
def model_files(model: str) -> list[str]:
    """Return the files that a cell is read from, as inputs of a rule."""
    return [str(file) for file in cell_files(model)]


def reduced_files(entry: Reduction) -> list[str]:
    """Return the files that a reduction may read. Code does not say, so all around it count."""
    if has_dendrites(entry.model) or not needs_neuron(entry.model, None, entry.run_model):
        return model_files(entry.model)
    found = {model := require_file(entry.model)}
    for named in map(Path, filter(None, (model.parent, entry.mechanisms, *entry.files))):
        found |= set() if named.is_dir() else {require_file(named)}
        for folder, below, names in os.walk(named):
            below[:] = [x for x in below if not _NO_PART.fullmatch(x)]
            found |= {Path(folder, x) for x in names if not _NO_PART.fullmatch(x)}
    return sorted(map(str, found))
