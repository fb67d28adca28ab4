"""Loading the configuration: shipped defaults, the user's layers, and every check up front."""

import os
import warnings
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any

from bio2if.cells.reading import cell_files, read_cell
from bio2if.errors import Assumption, InputError
from bio2if.inputs import Lines, read_yaml
from bio2if.pipeline.config import CellChoice, Config

LOCAL = Path("config/config.yaml")
_REPLACED = (
    "sweeps",
    "reductions",
    "comparison",
)  # a layer's own list stands in for the shipped one


def workflow_root() -> Path:
    """Return the folder of the Snakefile: inside an installed package, or the checkout."""
    package = Path(__file__).resolve().parents[1]
    return package / "_workflow" if (package / "_workflow").is_dir() else package.parents[2]


def _merged(base: Any, layer: Any) -> Any:
    """Lay mappings over each other; a null removes its key."""
    if not (isinstance(base, Mapping) and isinstance(layer, Mapping)):
        return layer
    joined = {**base, **{key: _merged(base.get(key), value) for key, value in layer.items()}}
    return {key: value for key, value in joined.items() if value is not None}


def load_config(
    files: Iterable[str | os.PathLike[str]] = (), overrides: Mapping[str, Any] | None = None
) -> Config:
    """Layer this folder's config/config.yaml, `files` and `overrides` over the shipped config."""
    shipped = workflow_root() / "config"
    layers = [shipped / "published.yaml", shipped / "config.yaml"]
    if LOCAL.is_file() and not LOCAL.samefile(layers[-1]):
        layers.append(LOCAL)
    data: dict[str, Any] = {}
    origins: list[tuple[object, Lines]] = []
    contents = [(file, *read_yaml(file)) for file in (*layers, *files)]
    for file in (file for file, layer, _ in contents if layer is None):
        warnings.warn(f"{file} is empty, and so changes nothing", Assumption, stacklevel=2)
    for source, layer, lines in (*contents, ("--config", dict(overrides or {}), {})):
        if not isinstance(layer := layer or {}, dict):
            raise InputError(f"{source}: should be lines of 'key: value'")
        data = _merged(
            {key: value for key, value in data.items() if key not in _REPLACED or key not in layer},
            layer,
        )
        for _, earlier in origins:  # what a layer replaces is no longer to blame
            for keys in [k for k in earlier if k[0] in _REPLACED and k[0] in layer]:
                del earlier[keys]
        origins.append((source, lines | {(str(key),): lines.get((str(key),), 0) for key in layer}))
    try:
        config = Config.checked(data, None)
        _check_cells(config)
    except InputError as error:
        raise InputError(f"{_place(str(error).partition(': ')[0], origins)}: {error}") from None
    return config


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
            own = ((f"parameters.{k}", {k: v}) for k, v in entry.parameters.items())
            yield f"{section}.{name}", entry, [*own, *lows]
    for name, sweep in config.sweeps.items():
        tried: list[tuple[str, Mapping[str, float]]] = [("fixed", sweep.fixed)]
        tried += [(f"parameters.{k}", {k: min(values)}) for k, values in sweep.parameters.items()]
        yield (
            f"sweeps.{name}",
            sweep.cell,
            tried + [("refit_at", point) for point in sweep.refit_at],
        )


def _check_cells(config: Config) -> None:
    read = cache(lambda model, temperature: read_cell(model, None, temperature))
    for key, choice, settings in _choices(config):
        part = "model"
        try:
            cell = read(choice.model, choice.temperature)
            for part, values in settings:  # noqa: B007  (the handler reads it)
                cell.with_parameters(values)
        except InputError as error:
            raise InputError(f"{key}.{part}: {error}") from None


@cache
def model_files(model: str) -> list[str]:
    """Return the files that a cell is read from, as inputs of a rule."""
    return [str(file) for file in cell_files(model)]
