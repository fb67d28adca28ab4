"""Loading the config: the user's layers over the shipped one, with the place of each mistake."""

import os
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from ruamel.yaml import YAMLError

from bio2if.cells.reading import needs_neuron
from bio2if.errors import Assumption, InputError
from bio2if.files.inputs import KeyLines, parse_yaml, read_yaml
from bio2if.study.pipeline.config import Config
from bio2if.study.pipeline.config_checks import check_cells, reported_at
from bio2if.study.pipeline.model_inputs import reduction_files
from bio2if.study.pipeline.patterns import local_files

_CONFIG_FILE = Path("config/config.yaml")
_TABLE_1_FILE = Path("config/published.yaml")
# A layer that has one of these sections replaces the earlier one, where others are merged.
_REPLACED_SECTIONS = ("sweeps", "reductions", "comparison", "recordings")
_NO_LINE = 0


@dataclass
class _ConfigLayer:
    """One source of config: its name for messages, its content, and the line of each key."""

    source: object
    content: dict[str, Any]
    lines: KeyLines


def workflow_root() -> Path:
    """Return the folder of the Snakefile: inside an installed package, or the checkout."""
    package = Path(__file__).resolve().parents[2]
    if (package / "_workflow").is_dir():
        return package / "_workflow"
    return package.parents[2]


@cache
def config_schema() -> dict[str, Any]:
    """Return the JSON schema of a config, by which the YAML reader tells names from numbers."""
    return Config.model_json_schema()


def load_config(
    files: Iterable[str | os.PathLike[str]] = (), overrides: Mapping[str, Any] | None = None
) -> Config:
    """Lay this folder's config/config.yaml, `files` and `overrides` over the shipped config."""
    files = list(files)
    if _CONFIG_FILE.is_file() and not _CONFIG_FILE.samefile(workflow_root() / _CONFIG_FILE):
        files.insert(0, _CONFIG_FILE)
    layers = [_read_layer(file) for file in files]
    return _combine([*layers, _layer_without_file("--config", overrides or {})])


def module_config(config: Mapping[str, Any]) -> Config:
    """Lay the `config:` of another workflow's `module`, and nothing else, over the shipped one."""
    return _combine([_layer_without_file("the module's config", config)])


def command_line_config(entries: Iterable[str]) -> dict[str, Any]:
    """Read each KEY=VALUE of --config as YAML; Snakemake would take its numbers for text."""
    overrides: dict[str, Any] = {}
    for entry in entries:
        key, _, text = entry.partition("=")
        schema = config_schema()
        schema_of_key = schema["properties"].get(key, {}) | {"$defs": schema["$defs"]}
        try:
            value, _ = parse_yaml(text, schema_of_key)
        except (YAMLError, ValueError, RecursionError) as error:
            problem = getattr(error, "problem", None) or error
            raise InputError(f"--config: {key}: is not valid YAML: {problem}") from None
        overrides = _merge(overrides, {key: value}, keep_nulls=True)
    return overrides


def _read_layer(file: str | os.PathLike[str]) -> _ConfigLayer:
    content, lines = read_yaml(file, config_schema())
    if content is None:
        warnings.warn(f"{file} is empty, and so changes nothing", Assumption, stacklevel=2)
    content = content or {}
    if not isinstance(content, dict):
        raise InputError(f"{file}: should be lines of 'key: value'")
    top_keys: KeyLines = {(str(key),): _NO_LINE for key in content}
    return _ConfigLayer(file, content, top_keys | lines)


def _layer_without_file(source: str, content: Mapping[str, Any]) -> _ConfigLayer:
    return _ConfigLayer(source, dict(content), dict.fromkeys(_key_paths(content), _NO_LINE))


def _key_paths(
    content: Mapping[Any, Any], above: tuple[str, ...] = ()
) -> Iterator[tuple[str, ...]]:
    """Yield the path to every key of nested mappings."""
    for key, value in content.items():
        path = (*above, str(key))
        yield path
        if isinstance(value, Mapping):
            yield from _key_paths(value, path)


def _combine(user_layers: Sequence[_ConfigLayer]) -> Config:
    """Return the checked config that the shipped layers and the user's add up to."""
    table_1 = _read_layer(workflow_root() / _TABLE_1_FILE)
    shipped = _read_layer(workflow_root() / _CONFIG_FILE)
    papers = [layer.content["paper"] for layer in user_layers if "paper" in layer.content]
    if papers and papers[-1] is None:  # the shipped cases and sweeps leave with the paper
        shipped.content |= {"cases": {}, "sweeps": {}}
        shipped.lines = {(key,): _NO_LINE for key in shipped.content}
    layers = [table_1, shipped, *user_layers]

    content: dict[str, Any] = {}
    for index, layer in enumerate(layers):
        for section in layer.content.keys() & _REPLACED_SECTIONS:
            content.pop(section, None)
            for earlier in layers[:index]:
                _forget_lines(earlier, section)
        content = _merge(content, layer.content)

    try:
        config = Config.checked(content, None)
        check_cells(config)
        _require_files(config)
    except InputError as error:
        dotted_key, _, _ = str(error).partition(": ")
        raise InputError(f"{_locate(dotted_key, layers)}: {error}") from None
    return config


def _require_files(config: Config) -> None:
    """Refuse a missing file of a NEURON model or a recording; a repository's are fetched later."""
    for name, reduction in config.reductions.items():
        with reported_at(f"reductions.{name}.model"):
            if needs_neuron(reduction.model, None, reduction.run_model):
                reduction_files(reduction)
    for name, recorded in config.recordings.items():
        if recorded.repository:
            continue
        for part, patterns in recorded.files.items():
            with reported_at(f"recordings.{name}.{part}"):
                local_files(patterns)


def _forget_lines(layer: _ConfigLayer, section: str) -> None:
    """See that no mistake is placed in a section that a later layer has replaced."""
    layer.lines = {path: line for path, line in layer.lines.items() if path[0] != section}


def _merge(earlier: Any, later: Any, keep_nulls: bool = False) -> Any:
    """Lay one mapping over another, at every depth. A null removes its key."""
    if not (isinstance(earlier, Mapping) and isinstance(later, Mapping)):
        return later
    merged = dict(earlier)
    for key, value in later.items():
        merged[key] = _merge(earlier.get(key), value, keep_nulls)
    if keep_nulls:
        return merged
    return {key: value for key, value in merged.items() if value is not None}


def _locate(dotted_key: str, layers: Sequence[_ConfigLayer]) -> str:
    """Return the file and line that last set a key, or else the nearest key that holds it."""
    # Paths are compared as dotted text, since a name may hold a dot too.
    places = {}
    for layer in layers:
        for path, line in layer.lines.items():
            place = str(layer.source) if line == _NO_LINE else f"{layer.source}, line {line}"
            places[".".join(path)] = place

    parts = dotted_key.split(".")
    for depth in range(len(parts), 0, -1):
        key = ".".join(parts[:depth])
        if key in places:
            return places[key]
    last_file = layers[-2]
    return str(last_file.source)
