"""`bio2if check`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from bio2if.cli import options, terminal


def check(
    source: options.CellName,
    settings: options.Settings = None,
    temperature: options.Temperature = None,
    output: Annotated[
        Path | None, Option("--output", "-o", help="The plot; by default NAME_kinetics.png.")
    ] = None,
    section: options.Section = None,
    force: options.Force = False,
) -> None:
    """Show what was understood of a cell, and plot its kinetics; of a neuron, its scorecard too."""
    from bio2if.plots.cell import kinetics_figure
    from bio2if.plots.style import save
    from bio2if.reduction.dynamics import dynamics

    plot = output or Path(f"{Path(source).name.split('.')[0]}_kinetics.png")
    options.require_output(plot, "kinetics", options.PICTURES, force)
    model = options.load_model(source, settings, temperature, section)
    if cell := dynamics(model).source:
        terminal.show_cell(cell)
    if dynamics(model).resets:
        terminal.show_scorecard(model)
    if cell:
        save(kinetics_figure(cell), plot, kind="kinetics")
    terminal.say(f"Wrote {plot}" if cell else "It has no cell, and so no kinetics to plot.")
