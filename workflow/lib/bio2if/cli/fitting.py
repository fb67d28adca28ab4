"""`bio2if fit`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from bio2if.cli import options, terminal

Text = str | None


def fit(
    files: Annotated[list[str], Argument(metavar="FILE...", help="ABF, NWB, Igor or text files.")],
    output: Annotated[
        Path, Option("--output", "-o", help="The neuron's .nc file; its scorecard goes beside it.")
    ],
    test: Annotated[
        list[str] | None,
        Option(
            metavar="FILE", help="Data to score on; may repeat. By default a quarter is held out."
        ),
    ] = None,
    voltage: Annotated[
        Text, Option(help="The voltage's channel or column, by name or number.")
    ] = None,
    current: Annotated[Text, Option(help="The current's, or 'protocol' for the command.")] = None,
    voltage_units: Annotated[Text, Option(help="In place of the file's, such as V.")] = None,
    current_units: Annotated[
        Text, Option(help="In place of the file's, such as nA or '10 pA'.")
    ] = None,
    sample_interval: Annotated[float | None, Option(help="In ms, in place of the file's.")] = None,
    sweeps: Annotated[Text, Option(help="The sweeps to keep of each file, such as 0,3-5.")] = None,
    holding: Annotated[
        float | None, Option(help="The pA to add to a stimulus that lacks them.")
    ] = None,
    junction_potential: Annotated[float | None, Option(help="The mV to subtract from V.")] = None,
    threshold: Annotated[float | None, Option(help="The mV at which a spike is timed.")] = None,
    method: Annotated[str, Option(help="ridges, or gif for a baseline.")] = "ridges",
    threads: Annotated[int | None, Option(help="By default up to four.")] = None,
    force: options.Force = False,
) -> None:
    """Fit a neuron to current-clamp recordings, and score it. What is not given is found."""
    options.require_output(output, "reduced neuron", (".nc",), force, *files, *(test or []))
    page = output.with_name(f"{output.stem}_scorecard.png")
    options.require_output(page, "scorecard", options.PICTURES, force)
    from bio2if.methods.recordings.fit import fit as fit_recordings
    from bio2if.plots.scorecard import scorecard_figure
    from bio2if.plots.style import save

    given: dict[str, Any] = {"voltage": voltage, "voltage_units": voltage_units, "sweeps": sweeps}
    given |= {"current": current, "current_units": current_units, "holding": holding}
    given |= {"sample_interval": sample_interval, "junction_potential": junction_potential}
    given |= {"threshold": threshold, "method": method, "threads": threads}
    options.announce_compilation()
    neuron = fit_recordings(files, test or None, **given, progress=True)
    assert neuron.scorecard is not None
    terminal.say(neuron.scorecard.attrs["assumed"])
    neuron.save(output, force)
    save(scorecard_figure(neuron), page, kind="scorecard")
    terminal.show_scorecard(neuron)
    terminal.say(f"Wrote {output} and {page}")
