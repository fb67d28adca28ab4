"""`bio2if simulate`."""

import math
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from bio2if.cli import options, terminal
from bio2if.errors import InputError

AppliedCurrent = Annotated[
    str | None,
    Option(help="A constant such as 10 (µA/cm²) or 0.2nA, or a CSV or Axon text file."),
]
RunOutput = Annotated[Path, Option("--output", "-o", help="A .nc or .csv file.")]
Duration = Annotated[
    float | None, Option(help="In ms; by default as long as an evenly sampled input.")
]
CurrentUnits = Annotated[
    str | None, Option(help="uA/cm2, nA or pA, if the file's header does not say.")
]
SampleInterval = Annotated[
    float | None, Option(help="The ms between samples, for a file without a column of times.")
]
RecordInterval = Annotated[float, Option(help="The ms between samples of the output.")]
SpikeThreshold = Annotated[
    float | None, Option(help="The voltage at which a cell's spikes are counted, in mV.")
]
SolverName = Annotated[
    str,
    Option(
        help="'compiled'; 'exact', which uses no faster approximation of a neuron's equations; or "
        "'BDF', which is SciPy's."
    ),
]
SynapticConductances = Annotated[
    list[str] | None,
    Option(
        metavar="G@REVERSAL",
        help="A synaptic input such as 0.1@0, 5nS@-80 or g.csv@0; may be repeated.",
    ),
]
CurrentColumn = Annotated[
    str | None, Option(help="The name or number of the current's column, if there are several.")
]
NoiseSeed = Annotated[
    int | None, Option(help="Switch on the spiking noise of a neuron from `bio2if fit`.")
]


def simulate(
    source: options.ModelArgument,
    *,
    current: AppliedCurrent = None,
    output: RunOutput,
    duration: Duration = None,
    current_units: CurrentUnits = None,
    sample_interval: SampleInterval = None,
    record_interval: RecordInterval = 0.025,
    threshold: SpikeThreshold = None,
    solver: SolverName = "compiled",
    changes: options.ParameterChanges = None,
    temperature: options.Temperature = None,
    conductance: SynapticConductances = None,
    current_column: CurrentColumn = None,
    section: options.Section = None,
    force: options.Force = False,
    seed: NoiseSeed = None,
) -> None:
    """Simulate a cell or a reduced neuron under a current, conductances or both."""
    conductances = conductance or []
    if current is None and not conductances:
        raise InputError("give an input: --current, --conductance or both")
    conductance_files = [text.rpartition("@")[0] for text in conductances]
    inputs = [source, current or "", *conductance_files]
    options.require_output(output, "run", (".nc", ".csv"), force, inputs)
    from bio2if.reduction.dynamics import dynamics
    from bio2if.simulation import run
    from bio2if.simulation.current_files import conductance_from_text, current_from_text
    from bio2if.simulation.stimuli import constant

    model = options.load_model(source, changes, temperature, section)
    reading: dict[str, Any] = {
        "area": model.area,
        "capacitance": (dynamics(model).source or model).capacitance,
        "sample_interval": sample_interval,
        "tell": terminal.say,
    }
    if current is None:
        stimulus = constant(0.0)
    else:
        stimulus = current_from_text(current, units=current_units, column=current_column, **reading)
    synapses: list[Any] = [conductance_from_text(text, **reading) for text in conductances]

    inputs_end = min([stimulus.end, *(synapse.samples.end for synapse in synapses)])
    if duration is None and inputs_end == math.inf:
        raise InputError("give --duration in ms; only an evenly sampled current has its own")
    result = run.simulate(
        model,
        stimulus,
        duration,
        conductances=synapses,
        threshold=threshold,
        record_interval=record_interval,
        states=dynamics(model).resets,  # a neuron has few, and all are of interest
        method=solver,  # type: ignore[arg-type]  # `simulate` checks it
        seed=seed,
        progress=True,
    )
    run.write_run(result, output, progress=True)
    spike_count = result["spike_time"].size
    terminal.say(f"{spike_count} spikes in {duration or inputs_end:g} ms. Wrote {output}")
