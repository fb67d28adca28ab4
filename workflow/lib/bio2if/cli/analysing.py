"""`bio2if analyse`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from bio2if.cli import options, terminal
from bio2if.runtime.progress import progress_bar


def analyse(
    source: options.Model,
    settings: options.Settings = None,
    temperature: options.Temperature = None,
    output: Annotated[
        Path | None, Option("--output", "-o", help="The page; by default NAME_analysis.png.")
    ] = None,
    section: options.Section = None,
    force: options.Force = False,
) -> None:
    """Draw the paper's analyses: f-I, bifurcations, phase portrait, MQIF, input conductances.

    Their numbers go beside the page, as NAME_analysis.nc.
    """
    page = output or Path(f"{Path(source).name.split('.')[0]}_analysis.png")
    options.require_output(page, "analysis", options.PICTURES, force)
    # The page may be named like the neuron's own file.
    table = page.with_name(f"{page.stem.removesuffix('_analysis')}_analysis.nc")
    options.require_output(table, "analysis", (".nc",), force, source)
    from bio2if.files.outputs import write_dataset
    from bio2if.plots.overview import analysis
    from bio2if.plots.style import save

    model = options.load_model(source, settings, temperature, section)
    with progress_bar() as report:
        figure, numbers = analysis(model, report)
    save(figure, page, kind="analysis")
    write_dataset(numbers, table)
    if numbers.attrs["status"] != "ok":
        terminal.say(f"Note: {numbers.attrs['status']}")
    terminal.say(f"Wrote {page} and {table}")
