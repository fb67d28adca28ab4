"""The options that several commands share, and the reading of their values."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from bio2if.cli.terminal import say
from bio2if.errors import InputError, require_finite
from bio2if.files.outputs import require_writable
from bio2if.files.ownership import require_replaceable

PICTURE_SUFFIXES = (".png", ".pdf", ".svg")

CellArgument = Annotated[
    str, Argument(metavar="CELL", help="connor_stevens, drion2018, or a YAML or NeuroML2 file.")
]
ModelArgument = Annotated[
    str, Argument(metavar="MODEL", help="A cell, or a reduced neuron's .nc file.")
]
NeuronOutput = Annotated[
    Path,
    Option("--output", "-o", help="The neuron's .nc file. Its scorecard is drawn beside it."),
]
ParameterChanges = Annotated[
    list[str] | None,
    Option("--set", metavar="NAME=VALUE", help="Change a parameter; may be repeated."),
]
Temperature = Annotated[float | None, Option(help="In °C, for a cell that depends on it.")]
Section = Annotated[
    str | None,
    Option(metavar="NAME", help="Use only this segment or group of a larger NeuroML cell."),
]
Mechanisms = Annotated[
    Path | None, Option(help="The folder of .mod files; by default found near the model.")
]
InitialVoltage = Annotated[
    float | None, Option(help="Where a NEURON model starts, in mV; by default its own v_init.")
]
Threads = Annotated[int | None, Option(help="The number of threads; by default up to four.")]
Force = Annotated[
    bool,
    Option("--force", help="Overwrite a file even if it is not an earlier output of this command."),
]


def require_output(
    path: Path, kind: str, suffixes: tuple[str, ...], force: bool, inputs: Sequence[str] = ()
) -> None:
    """Refuse an output that cannot be written or would destroy a file, before any work is done.

    Without `force`, it must be none of the command's `inputs`, and may replace only an earlier
    output of the same `kind`.
    """
    require_writable(path, suffixes, () if force else tuple(inputs))
    require_replaceable(path, kind, force)


def default_picture(source: str, topic: str) -> Path:
    """Return NAME_topic.png in the current folder, for a model such as `cells/NAME.cell.nml`."""
    name = Path(source).name.split(".")[0]
    return Path(f"{name}_{topic}.png")


@cache
def announce_compilation() -> None:
    """Have the user told if a kernel must be compiled, which would look like a hang."""
    from bio2if.runtime.compiling import on_first_compilation

    on_first_compilation(
        lambda: say("Compiling for this machine; that takes some seconds, once.", stderr=True)
    )


def load_model(
    source: str,
    changes: list[str] | None,
    temperature: float | None = None,
    section: str | None = None,
) -> Any:
    """Return the cell or the neuron that a command names, with the `changes` of --set."""
    announce_compilation()
    from bio2if.loading import load

    return load(source, parse_changes(changes), temperature=temperature, section=section)


def parse_changes(changes: list[str] | None) -> dict[str, float]:
    """Return the values of --set NAME=VALUE by name."""
    parameters = {}
    for change in changes or []:
        name, equals, value = change.partition("=")
        if not equals:
            raise InputError(f"--set takes NAME=VALUE, as in g_A=200, not {change!r}")
        parameters[name.strip()] = require_finite(f"--set {name}", value)
    return parameters


def parse_ranges(option: str, entries: list[str] | None) -> dict[str, Any]:
    """Return (LOW, HIGH) by name for each NAME=LOW:HIGH, and None for a bare NAME."""
    ranges: dict[str, Any] = {}
    for entry in entries or []:
        name, equals, ends = entry.partition("=")
        if not equals:
            ranges[name.strip()] = None
            continue
        if ends.count(":") != 1:
            raise InputError(f"{option} takes NAME=LOW:HIGH, as in g_A=0:200, not {entry!r}")
        low, high = ends.split(":")
        ranges[name.strip()] = (
            require_finite(f"{option} {name}", low),
            require_finite(f"{option} {name}", high),
        )
    return ranges
