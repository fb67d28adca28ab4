"""`bio2if analyse`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from bio2if.cli import options, terminal
from bio2if.runtime.progress import progress_bar


def analyse(
    source: options.ModelArgument,
    changes: options.ParameterChanges = None,
    temperature: options.Temperature = None,
    output: Annotated[
        Path | None, Option("--output", "-o", help="The picture; by default NAME_analysis.png.")
    ] = None,
    section: options.Section = None,
    force: options.Force = False,
) -> None:
    """Draw the paper's analyses of a cell or a neuron on one page.

    They are its firing, f-I curve, bifurcations, phase portrait, local multi-quadratic
    integrate-and-fire model (MQIF) and input conductances. Their numbers are written beside the
    picture, as NAME_analysis.nc.
    """
    picture = output or options.default_picture(source, "analysis")
    options.require_output(picture, "analysis", options.PICTURE_SUFFIXES, force)
    # The numbers always end in _analysis, or those of cell.png would replace the neuron cell.nc.
    numbers_file = picture.with_name(f"{picture.stem.removesuffix('_analysis')}_analysis.nc")
    options.require_output(numbers_file, "analysis", (".nc",), force, inputs=[source])
    from bio2if.files.outputs import write_dataset
    from bio2if.plots.overview import analysis
    from bio2if.plots.style import save

    model = options.load_model(source, changes, temperature, section)
    with progress_bar() as report:
        figure, numbers = analysis(model, report)
    save(figure, picture, kind="analysis")
    write_dataset(numbers, numbers_file)
    if numbers.attrs["status"] != "ok":
        terminal.say(f"Note: {numbers.attrs['status']}")
    terminal.say(f"Wrote {picture} and {numbers_file}")
