"""The options that several commands have, and what they turn into."""

from functools import cache
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from bio2if.cli.terminal import say
from bio2if.errors import InputError, finite
from bio2if.files.outputs import require_writable
from bio2if.files.ownership import require_replaceable

CellName = Annotated[
    str, Argument(metavar="CELL", help="connor_stevens, drion2018, or a YAML or NeuroML2 file.")
]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="NAME=VALUE", help="Change a parameter; may be repeated."),
]
Temperature = Annotated[float | None, Option(help="In °C, for a NeuroML cell that depends on it.")]
Section = Annotated[
    str | None, Option(metavar="NAME", help="One segment or group of a larger NeuroML cell.")
]
Mechanisms = Annotated[
    Path | None, Option(help="The folder of .mod files; by default found near the model.")
]
InitialVoltage = Annotated[
    float | None, Option(help="Of a NEURON model, in mV; by default its own.")
]
Model = Annotated[str, Argument(metavar="MODEL", help="A cell, or a reduced neuron's .nc file.")]
Force = Annotated[
    bool, Option("--force", help="Replace a file that is no earlier output of the same kind.")
]
PICTURES = (".png", ".pdf", ".svg")


def require_output(
    path: Path, kind: str, suffixes: tuple[str, ...], force: bool, *inputs: str
) -> None:
    require_writable(path, suffixes, () if force else inputs)
    require_replaceable(path, kind, force)


@cache
def announce_compilation() -> None:
    from bio2if.runtime.compiling import on_first_compilation

    on_first_compilation(
        lambda: say("Compiling for this machine; that takes some seconds, once.", stderr=True)
    )


def load_model(
    source: str,
    settings: list[str] | None,
    temperature: float | None = None,
    section: str | None = None,
) -> Any:
    announce_compilation()
    from bio2if.loading import load

    return load(source, parse_settings(settings), temperature, section)


def parse_settings(settings: list[str] | None) -> dict[str, float]:
    parameters = {}
    for setting in settings or []:
        name, equals, value = setting.partition("=")
        if not equals:
            raise InputError(f"--set takes NAME=VALUE, as in g_A=200, not {setting!r}")
        parameters[name.strip()] = finite(f"--set {name}", value)
    return parameters


def parse_ranges(option: str, entries: list[str] | None) -> dict[str, Any]:
    """Read NAME=LOW:HIGH; a bare NAME has the range None."""
    ranges: dict[str, Any] = {}
    for entry in entries or []:
        name, equals, span = entry.partition("=")
        if equals and span.count(":") != 1:
            raise InputError(f"{option} takes NAME=LOW:HIGH, as in g_A=0:200, not {entry!r}")
        ends = (finite(f"{option} {name}", end) for end in span.split(":"))
        ranges[name.strip()] = tuple(ends) if equals else None
    return ranges
