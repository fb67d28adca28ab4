"""`bio2if fit`."""

from typing import Annotated, Any

from typer import Argument, Option

from bio2if.cli import options, terminal
from bio2if.cli.neuron_output import require_neuron_output, write_neuron_output

TestFiles = Annotated[
    list[str] | None,
    Option(
        metavar="FILE",
        help="Recordings to score the neuron on; may be repeated. By default a quarter of the data "
        "is kept from the fit for that.",
    ),
]
VoltageChannel = Annotated[
    str | None, Option(help="The voltage's channel or column, by name or number.")
]
CurrentChannel = Annotated[
    str | None,
    Option(help="The current's channel or column, or 'protocol' for the command waveform."),
]
VoltageUnits = Annotated[
    str | None, Option(help="The voltage's units, such as V, in place of the file's.")
]
CurrentUnits = Annotated[
    str | None, Option(help="The current's units, such as nA or '10 pA', in place of the file's.")
]
SampleInterval = Annotated[
    float | None, Option(help="The ms between samples, in place of the file's.")
]
Sweeps = Annotated[str | None, Option(help="The sweeps to keep of each file, such as 0,3-5.")]
HoldingCurrent = Annotated[
    float | None, Option(help="The holding current in pA, if the recorded stimulus lacks it.")
]
JunctionPotential = Annotated[float | None, Option(help="The mV to subtract from the voltage.")]
SpikeThreshold = Annotated[float | None, Option(help="The mV at which a spike is timed.")]
FitMethod = Annotated[
    str,
    Option(
        help="'ridges' fits a membrane with nonlinear currents; 'gif' the generalised "
        "integrate-and-fire model, whose membrane is linear, as a baseline."
    ),
]


def fit(
    files: Annotated[list[str], Argument(metavar="FILE...", help="ABF, NWB, Igor or text files.")],
    output: options.NeuronOutput,
    test: TestFiles = None,
    voltage: VoltageChannel = None,
    current: CurrentChannel = None,
    voltage_units: VoltageUnits = None,
    current_units: CurrentUnits = None,
    sample_interval: SampleInterval = None,
    sweeps: Sweeps = None,
    holding: HoldingCurrent = None,
    junction_potential: JunctionPotential = None,
    threshold: SpikeThreshold = None,
    method: FitMethod = "ridges",
    threads: options.Threads = None,
    force: options.Force = False,
) -> None:
    """Fit a neuron to current-clamp recordings, and score it.

    What no option states is read or guessed from the files, and each guess is printed.
    """
    require_neuron_output(output, force, inputs=[*files, *(test or [])])
    from bio2if.methods.recordings.fit import fit as fit_recordings

    arguments: dict[str, Any] = {
        "voltage": voltage,
        "current": current,
        "voltage_units": voltage_units,
        "current_units": current_units,
        "sample_interval": sample_interval,
        "sweeps": sweeps,
        "holding": holding,
        "junction_potential": junction_potential,
        "threshold": threshold,
        "method": method,
        "threads": threads,
    }
    options.announce_compilation()
    neuron = fit_recordings(files, test or None, progress=True, **arguments)
    assert neuron.scorecard is not None
    terminal.say(neuron.scorecard.attrs["assumed"])
    write_neuron_output(neuron, output, force)
