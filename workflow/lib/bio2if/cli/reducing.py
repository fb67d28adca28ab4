"""`bio2if reduce`."""

from typing import Annotated, Any

from typer import Argument, Option

from bio2if.cli import options
from bio2if.cli.neuron_output import require_neuron_output, write_neuron_output
from bio2if.errors import InputError

CellOrNeuronModel = Annotated[
    str,
    Argument(
        metavar="CELL",
        help="connor_stevens, drion2018, a YAML or NeuroML2 file, or a hoc or Python model.",
    ),
]
ReductionMethod = Annotated[
    str, Option(help="'refined', or 'paper' for the method as it was published.")
]
Variables = Annotated[
    int | None, Option(help="The number of variables, V included; by default see --choose.")
]
CutVoltage = Annotated[
    float | None, Option(help="The voltage at which a spike is cut off and V is reset, in mV.")
]
SpikeDuration = Annotated[
    float | None, Option(help="How long the reset is held in place of a spike, in ms.")
]
PrecompensationName = Annotated[
    str | None,
    Option(
        help="'none', 'simple' or 'full': how far the voltage clamp that defines the ionic current "
        "makes up for the lag of linear filters. It implies --kinetics linear."
    ),
]
CurrentRange = Annotated[
    tuple[float, float] | None,
    Option(metavar="LOW HIGH", help="The constant currents to fit for, in µA/cm²."),
]
VoltageRange = Annotated[
    tuple[float, float] | None,
    Option(metavar="LOW HIGH", help="The voltages at which the ionic current is tabulated, in mV."),
]
VariedParameters = Annotated[
    list[str] | None,
    Option(
        metavar="NAME=LOW:HIGH",
        help="Fit one neuron that holds across this range of a parameter; may be repeated.",
    ),
]
KineticsName = Annotated[
    str | None,
    Option(
        help="'nonlinear' keeps some of the cell's own gates; 'linear' has low-pass filters of V "
        "instead. By default nonlinear, unless the cell does not allow that."
    ),
]
RunModel = Annotated[
    bool, Option("--run-model", help="Compile and run a NEURON model's code, with your rights.")
]
Soma = Annotated[
    str | None,
    Option(metavar="NAME", help="Where a cell with dendrites is driven and recorded: soma(0.5)."),
]
Choice = Annotated[
    str,
    Option(
        help="'good' or 'fair' for the smallest neuron with that verdict, 'pattern' for the "
        "smallest with the cell's firing patterns, or 'best' for the most accurate of any size."
    ),
]


def _parse_varied(entries: list[str] | None) -> dict[str, tuple[float, float]]:
    ranges = options.parse_ranges("--vary", entries)
    for name, ends in ranges.items():
        if ends is None:
            raise InputError(f"--vary takes NAME=LOW:HIGH, as in g_A=0:200, not {name!r}")
    return ranges


def reduce(
    source: CellOrNeuronModel,
    output: options.NeuronOutput,
    changes: options.ParameterChanges = None,
    temperature: options.Temperature = None,
    method: ReductionMethod = "refined",
    timescales: Variables = None,
    v_max: CutVoltage = None,
    spike_duration: SpikeDuration = None,
    precompensation: PrecompensationName = None,
    operating_range: CurrentRange = None,
    voltage_range: VoltageRange = None,
    seed: Annotated[int, Option(help="The same seed gives the same neuron.")] = 0,
    threads: options.Threads = None,
    vary: VariedParameters = None,
    kinetics: KineticsName = None,
    section: options.Section = None,
    force: options.Force = False,
    run_model: RunModel = False,
    soma: Soma = None,
    mechanisms: options.Mechanisms = None,
    initial_voltage: options.InitialVoltage = None,
    choose: Choice = "good",
) -> None:
    """Reduce a cell to an integrate-and-fire neuron, and score it.

    What no option states is found from the cell.
    """
    require_neuron_output(output, force, inputs=[source])
    from bio2if.importing.whole import load_for_reduction
    from bio2if.reducing import reduce as reduce_cell

    arguments: dict[str, Any] = {
        "method": method,
        "timescales": timescales,
        "vary": _parse_varied(vary),
        "choose": choose,
        "kinetics": kinetics,
        "V_max": v_max,
        "spike_duration": spike_duration,
        "precompensation": precompensation,
        "operating_range": operating_range,
        "voltage_range": voltage_range,
        "seed": seed,
        "threads": threads,
    }
    options.announce_compilation()
    cell = load_for_reduction(
        source,
        parameters=options.parse_changes(changes),
        temperature=temperature,
        section=section,
        run_model=run_model,
        soma=soma,
        mechanisms=mechanisms,
        initial_voltage=initial_voltage,
    )
    neuron = reduce_cell(cell, progress=True, **arguments)
    write_neuron_output(neuron, output, force)
