"""`bio2if check`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from bio2if.cli import options, terminal


def check(
    source: options.CellArgument,
    changes: options.ParameterChanges = None,
    temperature: options.Temperature = None,
    output: Annotated[
        Path | None, Option("--output", "-o", help="The plot; by default NAME_kinetics.png.")
    ] = None,
    section: options.Section = None,
    force: options.Force = False,
) -> None:
    """Show what was understood of a cell, and plot its kinetics.

    Given a reduced neuron's .nc file, it also prints that neuron's scorecard.
    """
    from bio2if.plots.cell import kinetics_figure
    from bio2if.plots.style import save
    from bio2if.reduction.dynamics import dynamics

    picture = output or options.default_picture(source, "kinetics")
    options.require_output(picture, "kinetics", options.PICTURE_SUFFIXES, force)
    model = options.load_model(source, changes, temperature, section)
    cell = dynamics(model).source  # the model itself, or the cell that a neuron was reduced from
    if cell:
        terminal.show_cell(cell)
    if dynamics(model).resets:
        terminal.show_scorecard(model)
    if not cell:
        terminal.say("It has no cell, and so no kinetics to plot.")
        return
    save(kinetics_figure(cell), picture, kind="kinetics")
    terminal.say(f"Wrote {picture}")
