"""The `bio2if` command. Each subcommand imports the library when run, so `--help` is instant."""

import atexit
import gc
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
from bio2if.cli.reducing import reduce
from bio2if.cli.reproducing import reproduce
from bio2if.cli.simulating import simulate
from bio2if.cli.terminal import say
from bio2if.errors import Bio2ifError
from bio2if.runtime.interrupts import exit_on_interrupt

MISTAKE_STATUS = 2  # the exit status for wrong input, as for a wrong option

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command(context_settings={"allow_extra_args": True, "ignore_unknown_options": True})(reproduce)
app.command("import")(import_)
app.command()(check)
app.command()(analyse)
app.command()(reduce)
app.command()(fit)
app.command()(simulate)
app.command()(export)


def _show_version(is_asked: bool) -> None:
    if is_asked:
        print(f"bio2if {__version__}")
        raise typer.Exit


@app.callback()
def _top_level_options(
    _: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Reduce conductance-based neurons to integrate-and-fire models. Units: mV, ms, µA/cm²."""


def _show_warning(message: Warning | str, *_where: object, **_how: object) -> None:
    """Print a warning without Python's file and line, which mean nothing to a command's user."""
    say(f"Warning: {message}", stderr=True)


def main() -> None:
    """Run the command; a mistake ends it with status 2 and no traceback."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # not every terminal can show µ and Γ
    warnings.showwarning = _show_warning
    atexit.register(gc.freeze)  # which spares a last, slow search for garbage

    # Ctrl-C ends a command at once, but Snakemake needs its time to clean up.
    runs_snakemake = sys.argv[1:2] == ["reproduce"]
    try:
        with nullcontext() if runs_snakemake else exit_on_interrupt():
            app(prog_name="bio2if")
    except Bio2ifError as error:
        say(f"Error: {error}", stderr=True)
        sys.exit(MISTAKE_STATUS)
