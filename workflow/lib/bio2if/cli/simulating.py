"""`bio2if simulate`."""

import math
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from bio2if.cli import options, terminal
from bio2if.errors import InputError


def simulate(
    source: options.Model,
    current: Annotated[
        str | None, Option(help="A constant such as 10 or 0.2nA, or a CSV or Axon text file.")
    ] = None,
    output: Annotated[Path, Option("--output", "-o", help="A .nc or .csv file.")] = ...,  # type: ignore[assignment]
    duration: Annotated[
        float | None, Option(help="In ms; by default as long as a sampled current.")
    ] = None,
    current_units: Annotated[
        str | None, Option(help="uA/cm2, nA or pA, unless the file's header says.")
    ] = None,
    sample_interval: Annotated[
        float | None, Option(help="In ms, for a file with one column.")
    ] = None,
    record_interval: Annotated[float, Option(help="The ms between samples of the output.")] = 0.025,
    threshold: Annotated[float | None, Option(help="A cell's spike threshold, in mV.")] = None,
    solver: Annotated[
        str, Option(help="compiled; exact, without a neuron's fast form; or SciPy's BDF.")
    ] = "compiled",
    settings: options.Settings = None,
    temperature: options.Temperature = None,
    conductance: Annotated[
        list[str] | None,
        Option(
            metavar="G@REVERSAL",
            help="A synaptic input such as 0.1@0, 5nS@-80 or g.csv@0; may be repeated.",
        ),
    ] = None,
    current_column: Annotated[
        str | None, Option(help="The name or number of the current's column, if there are several.")
    ] = None,
    section: options.Section = None,
    force: options.Force = False,
    seed: Annotated[
        int | None, Option(help="Gives a neuron from `bio2if fit` its spiking noise.")
    ] = None,
) -> None:
    """Simulate a cell or a reduced neuron under a current, conductances or both."""
    if current is None and not conductance:
        raise InputError("give an input: --current, --conductance or both")
    files = (text.rpartition("@")[0] for text in conductance or [])
    options.require_output(output, "run", (".nc", ".csv"), force, source, current or "", *files)
    from bio2if.reduction.dynamics import dynamics
    from bio2if.simulation import run
    from bio2if.simulation.current_files import conductance_from_text, current_from_text
    from bio2if.simulation.stimuli import constant

    model = options.load_model(source, settings, temperature, section)
    area, capacitance = model.area, (dynamics(model).source or model).capacitance
    stimulus = constant(0.0)
    if current is not None:
        stimulus = current_from_text(
            current, area, current_units, sample_interval, current_column, terminal.say, capacitance
        )
    synapses: list[Any] = [
        conductance_from_text(g, area, sample_interval, terminal.say, capacitance)
        for g in conductance or []
    ]
    end = min([stimulus.end, *(one.samples.end for one in synapses)])
    if duration is None and end == math.inf:
        raise InputError("give --duration in ms; only an evenly sampled current has its own")
    given: dict[str, Any] = {
        "threshold": threshold,
        "record_interval": record_interval,
        "method": solver,
        "seed": seed,
        "conductances": synapses,
    }
    result = run.simulate(
        model, stimulus, duration, **given, states=dynamics(model).resets, progress=True
    )
    run.write_run(result, output, progress=True)
    terminal.say(f"{result['spike_time'].size} spikes in {duration or end:g} ms. Wrote {output}")
