"""`bio2if reduce`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from bio2if.cli import options, terminal
from bio2if.errors import InputError
from bio2if.files.ownership import is_unmarked_scorecard


def reduce(
    source: Annotated[
        str,
        Argument(
            metavar="CELL",
            help="connor_stevens, drion2018, a YAML or NeuroML2 file, or a hoc or Python model.",
        ),
    ],
    output: Annotated[
        Path, Option("--output", "-o", help="The neuron's .nc file; its scorecard goes beside it.")
    ],
    settings: options.Settings = None,
    temperature: options.Temperature = None,
    method: Annotated[str, Option(help="refined or paper.")] = "refined",
    timescales: Annotated[int | None, Option(help="The number of variables.")] = None,
    v_max: Annotated[
        float | None, Option(help="The voltage at which a spike is cut, in mV.")
    ] = None,
    spike_duration: Annotated[
        float | None, Option(help="How long the reset is held, in ms.")
    ] = None,
    precompensation: Annotated[str | None, Option(help="none, simple or full.")] = None,
    operating_range: Annotated[
        tuple[float, float] | None,
        Option(metavar="LOW HIGH", help="Constant currents to fit for, in µA/cm²."),
    ] = None,
    voltage_range: Annotated[
        tuple[float, float] | None,
        Option(metavar="LOW HIGH", help="Voltages that the grid covers, in mV."),
    ] = None,
    seed: Annotated[int, Option(help="The same seed gives the same neuron.")] = 0,
    threads: Annotated[int | None, Option(help="By default up to four.")] = None,
    vary: Annotated[
        list[str] | None,
        Option(metavar="NAME=LOW:HIGH", help="Fit one neuron for a parameter's range; may repeat."),
    ] = None,
    kinetics: Annotated[
        str | None, Option(help="linear or nonlinear; by default linear unless that fails.")
    ] = None,
    section: options.Section = None,
    force: options.Force = False,
    run_model: Annotated[
        bool, Option("--run-model", help="Compile and run a NEURON model's code, with your rights.")
    ] = False,
    soma: Annotated[
        str | None, Option(metavar="NAME", help="Where a whole cell is seen from, as in soma(0.5).")
    ] = None,
    mechanisms: options.Mechanisms = None,
    initial_voltage: options.InitialVoltage = None,
    choose: Annotated[
        str,
        Option(help="The smallest neuron that is good, fair or right in pattern; or the best."),
    ] = "good",
) -> None:
    """Reduce a cell and score the result. What is not given is found from the cell."""
    options.require_output(output, "reduced neuron", (".nc",), force, source)
    page = output.with_name(f"{output.stem}_scorecard.png")
    # A scorecard from before they were marked is known by the neuron beside it.
    unmarked = output.is_file() and is_unmarked_scorecard(page)
    options.require_output(page, "scorecard", options.PICTURES, force or unmarked)
    from bio2if.importing.whole import to_reduce
    from bio2if.plots.scorecard import scorecard_figure
    from bio2if.plots.style import save
    from bio2if.reducing import reduce as reduce_cell

    given: dict[str, Any] = {
        "method": method,
        "timescales": timescales,
        "V_max": v_max,
        "spike_duration": spike_duration,
        "precompensation": precompensation,
        "operating_range": operating_range,
        "voltage_range": voltage_range,
        "vary": options.parse_ranges("--vary", vary),
        "kinetics": kinetics,
        "choose": choose,
    }
    for name in (name for name, span in given["vary"].items() if span is None):
        raise InputError(f"--vary takes NAME=LOW:HIGH, as in g_A=0:200, not {name!r}")
    options.announce_compilation()
    own = {"soma": soma, "mechanisms": mechanisms, "initial_voltage": initial_voltage}
    cell = to_reduce(
        source, options.parse_settings(settings), temperature, section, run_model, **own
    )
    neuron = reduce_cell(cell, **given, seed=seed, threads=threads, progress=True)
    neuron.save(output, force)
    save(scorecard_figure(neuron), page, kind="scorecard")
    terminal.show_scorecard(neuron)
    terminal.say(f"Wrote {output} and {page}")
