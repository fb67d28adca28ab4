"""The `bio2if` command. Each subcommand imports what it needs, so that `--help` is instant."""

import math
import sys
import warnings
from contextlib import nullcontext
from functools import cache
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from bio2if import __version__
from bio2if.errors import Bio2ifError, InputError, finite
from bio2if.interrupts import prompt_exit
from bio2if.outputs import require_writable
from bio2if.ownership import is_unmarked_scorecard, require_replaceable

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

CellName = Annotated[
    str, Argument(metavar="CELL", help="connor_stevens, drion2018, or a YAML or NeuroML2 file.")
]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="NAME=VALUE", help="Change a parameter; may be repeated."),
]
Temperature = Annotated[float | None, Option(help="In °C, for a NeuroML cell that depends on it.")]
Section = Annotated[
    str | None, Option(metavar="NAME", help="One segment or group of a larger NeuroML cell.")
]
Model = Annotated[str, Argument(metavar="MODEL", help="A cell, or a reduced neuron's .nc file.")]
Force = Annotated[
    bool, Option("--force", help="Replace a file that is no earlier output of the same kind.")
]
_PICTURES = (".png", ".pdf", ".svg")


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


def _require_output(
    path: Path, kind: str, suffixes: tuple[str, ...], force: bool, *inputs: str
) -> None:
    require_writable(path, suffixes, () if force else inputs)
    require_replaceable(path, kind, force)


@cache
def _announce_compilation() -> None:
    from bio2if.compiling import on_first_compilation
    from bio2if.terminal import say

    on_first_compilation(
        lambda: say("Compiling for this machine; that takes some seconds, once.", stderr=True)
    )


def _load(
    source: str,
    settings: list[str] | None,
    temperature: float | None = None,
    section: str | None = None,
) -> Any:
    _announce_compilation()
    from bio2if.loading import load

    return load(source, _parameters(settings), temperature, section)


def _parameters(settings: list[str] | None) -> dict[str, float]:
    parameters = {}
    for setting in settings or []:
        name, equals, value = setting.partition("=")
        if not equals:
            raise InputError(f"--set takes NAME=VALUE, as in g_A=200, not {setting!r}")
        parameters[name.strip()] = finite(f"--set {name}", value)
    return parameters


def _ranges(option: str, entries: list[str] | None) -> dict[str, Any]:
    """Read NAME=LOW:HIGH; a bare NAME has the range None."""
    ranges: dict[str, Any] = {}
    for entry in entries or []:
        name, equals, span = entry.partition("=")
        if equals and span.count(":") != 1:
            raise InputError(f"{option} takes NAME=LOW:HIGH, as in g_A=0:200, not {entry!r}")
        ends = (finite(f"{option} {name}", end) for end in span.split(":"))
        ranges[name.strip()] = tuple(ends) if equals else None
    return ranges


@app.command(context_settings={"allow_extra_args": True, "ignore_unknown_options": True})
def reproduce(context: typer.Context) -> None:
    """Run the workflow in the current folder. Further arguments go to Snakemake."""
    from bio2if.pipeline.launch import run_workflow

    raise typer.Exit(run_workflow(context.args))


@app.command("import")
def import_(
    model: Annotated[Path, Argument(help="A hoc or Python file that builds a cell in NEURON.")],
    output: Annotated[Path, Option("--output", "-o", help="The cell's .yaml file.")],
    section: Annotated[
        str | None,
        Option(metavar="NAME", help="One section, or a segment such as soma(0.2), of several."),
    ] = None,
    mechanisms: Annotated[
        Path | None, Option(help="The folder of .mod files; by default found near the model.")
    ] = None,
    initial_voltage: Annotated[float | None, Option(help="In mV; by default v_init.")] = None,
    force: Force = False,
) -> None:
    """Turn a NEURON model into a cell file, and check that against NEURON.

    This compiles and runs the model's code, with your rights, so import only what you trust. No
    other command runs code from a file.
    """
    _require_output(output, "cell", (".yaml", ".yml"), force)
    from bio2if.importing.command import import_model
    from bio2if.terminal import say

    _announce_compilation()
    cell = import_model(model, section, mechanisms, initial_voltage, say)
    cell.save(output, force)
    say(f"The cell agrees with NEURON. Wrote {output}")


@app.command()
def check(
    source: CellName,
    settings: Settings = None,
    temperature: Temperature = None,
    output: Annotated[
        Path | None, Option("--output", "-o", help="The plot; by default NAME_kinetics.png.")
    ] = None,
    section: Section = None,
    force: Force = False,
) -> None:
    """Show what was understood of a cell, and plot its kinetics; of a neuron, its scorecard too."""
    from bio2if.plots.cell import kinetics_figure
    from bio2if.plots.style import save
    from bio2if.reduction.neuron import ReducedNeuron
    from bio2if.terminal import say, show_cell, show_scorecard

    plot = output or Path(f"{Path(source).name.split('.')[0]}_kinetics.png")
    _require_output(plot, "kinetics", _PICTURES, force)
    model = _load(source, settings, temperature, section)
    cell = model.cell if isinstance(model, ReducedNeuron) else model
    show_cell(cell)
    if isinstance(model, ReducedNeuron):
        show_scorecard(model)
    save(kinetics_figure(cell), plot, kind="kinetics")
    say(f"Wrote {plot}")


@app.command()
def analyse(
    source: Model,
    settings: Settings = None,
    temperature: Temperature = None,
    output: Annotated[
        Path | None, Option("--output", "-o", help="The page; by default NAME_analysis.png.")
    ] = None,
    section: Section = None,
    force: Force = False,
) -> None:
    """Draw the paper's analyses: f-I, bifurcations, phase portrait, MQIF, input conductances.

    Their numbers go beside the page, as NAME_analysis.nc.
    """
    page = output or Path(f"{Path(source).name.split('.')[0]}_analysis.png")
    _require_output(page, "analysis", _PICTURES, force)
    # The page may be named like the neuron's own file.
    table = page.with_name(f"{page.stem.removesuffix('_analysis')}_analysis.nc")
    _require_output(table, "analysis", (".nc",), force, source)
    from bio2if.outputs import write_dataset
    from bio2if.paper.overview import analysis
    from bio2if.plots.style import save
    from bio2if.terminal import progress_bar, say

    model = _load(source, settings, temperature, section)
    with progress_bar() as report:
        figure, numbers = analysis(model, report)
    save(figure, page, kind="analysis")
    write_dataset(numbers, table)
    if numbers.attrs["status"] != "ok":
        say(f"Note: {numbers.attrs['status']}")
    say(f"Wrote {page} and {table}")


@app.command()
def reduce(
    source: CellName,
    output: Annotated[
        Path, Option("--output", "-o", help="The neuron's .nc file; its scorecard goes beside it.")
    ],
    settings: Settings = None,
    temperature: Temperature = None,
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
    section: Section = None,
    force: Force = False,
) -> None:
    """Reduce a cell and score the result. What is not given is found from the cell."""
    _require_output(output, "reduced neuron", (".nc",), force, source)
    page = output.with_name(f"{output.stem}_scorecard.png")
    # A scorecard from before they were marked is known by the neuron beside it.
    unmarked = output.is_file() and is_unmarked_scorecard(page)
    _require_output(page, "scorecard", _PICTURES, force or unmarked)
    from bio2if.fitting.reduce import reduce as reduce_cell
    from bio2if.loading import load_cell
    from bio2if.plots.scorecard import scorecard_figure
    from bio2if.plots.style import save
    from bio2if.terminal import say, show_scorecard

    options: dict[str, Any] = {
        "method": method,
        "timescales": timescales,
        "V_max": v_max,
        "spike_duration": spike_duration,
        "precompensation": precompensation,
        "operating_range": operating_range,
        "voltage_range": voltage_range,
        "vary": _ranges("--vary", vary),
        "kinetics": kinetics,
    }
    for name in (name for name, span in options["vary"].items() if span is None):
        raise InputError(f"--vary takes NAME=LOW:HIGH, as in g_A=0:200, not {name!r}")
    _announce_compilation()
    cell = load_cell(source, _parameters(settings), temperature, section)
    neuron = reduce_cell(cell, **options, seed=seed, threads=threads, progress=True)
    neuron.save(output, force)
    save(scorecard_figure(neuron), page, kind="scorecard")
    show_scorecard(neuron)
    say(f"Wrote {output} and {page}")


@app.command()
def simulate(
    source: Model,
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
    settings: Settings = None,
    temperature: Temperature = None,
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
    section: Section = None,
    force: Force = False,
) -> None:
    """Simulate a cell or a reduced neuron under a current, conductances or both."""
    if current is None and not conductance:
        raise InputError("give an input: --current, --conductance or both")
    files = (text.rpartition("@")[0] for text in conductance or [])
    _require_output(output, "run", (".nc", ".csv"), force, source, current or "", *files)
    from bio2if.reduction.neuron import ReducedNeuron
    from bio2if.simulation import run
    from bio2if.simulation.current_files import conductance_from_text, current_from_text
    from bio2if.simulation.stimuli import constant
    from bio2if.terminal import say

    model = _load(source, settings, temperature, section)
    cell = model.cell if isinstance(model, ReducedNeuron) else model
    area, capacitance = cell.area, cell.capacitance
    stimulus = constant(0.0)
    if current is not None:
        stimulus = current_from_text(
            current, area, current_units, sample_interval, current_column, say, capacitance
        )
    synapses: list[Any] = [
        conductance_from_text(g, area, sample_interval, say, capacitance) for g in conductance or []
    ]
    end = min([stimulus.end, *(one.samples.end for one in synapses)])
    if duration is None and end == math.inf:
        raise InputError("give --duration in ms; only an evenly sampled current has its own")
    options: dict[str, Any] = {
        "threshold": threshold,
        "record_interval": record_interval,
        "method": solver,
        "conductances": synapses,
    }
    result = run.simulate(model, stimulus, duration, **options, progress=True)
    run.write_run(result, output, progress=True)
    say(f"{result['spike_time'].size} spikes in {duration or end:g} ms. Wrote {output}")


@app.command()
def export(
    source: Annotated[str, Argument(metavar="NEURON", help="A reduced neuron's .nc file.")],
    to: Annotated[str, Option(help="brian2, neuron or nest.")],
    output: Annotated[Path, Option("--output", "-o", help="The folder to write.")],
    modulate: Annotated[
        list[str] | None,
        Option(
            metavar="NAME[=LOW:HIGH]",
            help="Keep a conductance adjustable, by default up to twice its value; may repeat.",
        ),
    ] = None,
    settings: Settings = None,
    force: Force = False,
) -> None:
    """Write a reduced neuron for Brian2, NEURON or NEST, with an example that runs."""
    from bio2if.export import folder
    from bio2if.terminal import say

    neuron = _load(source, settings)
    files = folder.export(neuron, to.lower(), output, _ranges("--modulate", modulate), force)
    first = "nrnivmodl && " if to.lower() == "neuron" else ""
    say(
        f"Wrote {', '.join(file.name for file in files)}\nTry it in {output}: {first}python "
        "example.py"
    )


def main() -> None:
    """Run the command; a mistake ends it with status 2 and no traceback."""
    from bio2if.terminal import say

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
