"""`bio2if import`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from bio2if.cli import options, terminal


def import_(
    model: Annotated[Path, Argument(help="A hoc or Python file that builds a cell in NEURON.")],
    output: Annotated[Path, Option("--output", "-o", help="The cell's .yaml file.")],
    section: Annotated[
        str | None,
        Option(metavar="NAME", help="One section, or a segment such as soma(0.2), of several."),
    ] = None,
    mechanisms: options.Mechanisms = None,
    initial_voltage: options.InitialVoltage = None,
    force: options.Force = False,
) -> None:
    """Turn a NEURON model into a cell file, and check that against NEURON.

    This compiles and runs the model's code, with your rights, so import only what you trust. Only
    this and `reduce --run-model` run code from a file.
    """
    options.require_output(output, "cell", (".yaml", ".yml"), force)
    from bio2if.importing.command import import_model

    options.announce_compilation()
    cell = import_model(model, section, mechanisms, initial_voltage, terminal.say)
    cell.save(output, force)
    terminal.say(f"The cell agrees with NEURON. Wrote {output}")
