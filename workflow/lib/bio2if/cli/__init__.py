"""The `bio2if` command. Each subcommand imports its work when run, so `--help` is instant."""

import sys
import warnings
from contextlib import nullcontext
from typing import Annotated

import typer
from typer import Option

from bio2if import __version__
from bio2if.cli.analysing import analyse
from bio2if.cli.checking import check
from bio2if.cli.exporting import export
from bio2if.cli.fitting import fit
from bio2if.cli.importing import import_
from bio2if.cli.options import CellName, Force, Model, Section, Settings, Temperature  # noqa: F401
from bio2if.cli.reducing import reduce
from bio2if.cli.reproducing import reproduce
from bio2if.cli.simulating import simulate
from bio2if.cli.terminal import say
from bio2if.errors import Bio2ifError
from bio2if.runtime.interrupts import prompt_exit

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command(context_settings={"allow_extra_args": True, "ignore_unknown_options": True})(reproduce)
for _command in (import_, check, analyse, reduce, fit, simulate, export):
    app.command(_command.__name__.rstrip("_"))(_command)


def _version(asked: bool) -> None:
    if asked:
        print(f"bio2if {__version__}")
        raise typer.Exit


@app.callback()
def _about(
    _: Annotated[
        bool, Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Reduce conductance-based neurons to integrate-and-fire models. Units: mV, ms, µA/cm²."""


def main() -> None:
    """Run the command; a mistake ends it with status 2 and no traceback."""
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="replace")
    warnings.showwarning = lambda message, *_, **__: say(f"Warning: {message}", stderr=True)
    try:
        # Snakemake needs its time to clean up after Ctrl-C.
        with nullcontext() if sys.argv[1:2] == ["reproduce"] else prompt_exit():
            app(prog_name="bio2if")
    except Bio2ifError as error:
        say(f"Error: {error}", stderr=True)
        sys.exit(2)
