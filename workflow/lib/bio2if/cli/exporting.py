"""`bio2if export`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from bio2if.cli import options, terminal
from bio2if.errors import InputError


def export(
    source: Annotated[str, Argument(metavar="NEURON", help="A reduced neuron's .nc file.")],
    to: Annotated[str, Option(help="The simulator: brian2, neuron or nest.")],
    output: Annotated[Path, Option("--output", "-o", help="The folder to write.")],
    modulate: Annotated[
        list[str] | None,
        Option(
            metavar="NAME[=LOW:HIGH]",
            help="Keep a maximal conductance adjustable in the simulator, by default from 0 to "
            "twice its value; may be repeated.",
        ),
    ] = None,
    changes: options.ParameterChanges = None,
    force: options.Force = False,
    noise: Annotated[
        bool, Option("--noise", help="Keep the spiking noise of a neuron from `bio2if fit`.")
    ] = False,
) -> None:
    """Write a reduced neuron for Brian2, NEURON or NEST, with an example that runs."""
    from bio2if.reduction.neuron import Neuron

    neuron = options.load_model(source, changes)
    if not isinstance(neuron, Neuron):
        raise InputError("only a reduced neuron can be exported; make one with `bio2if reduce`")
    if noise:
        neuron = neuron.with_noise()
        if not neuron.noisy:
            raise InputError(
                f"{source} has no spiking noise; only `bio2if fit` gives a neuron that"
            )

    simulator = to.lower()
    conductances = options.parse_ranges("--modulate", modulate)
    files = neuron.export(simulator, output, conductances=conductances, force=force)
    terminal.say(f"Wrote {', '.join(file.name for file in files)}")
    command = "nrnivmodl && python example.py" if simulator == "neuron" else "python example.py"
    terminal.say(f"Try it in {output}: {command}")
