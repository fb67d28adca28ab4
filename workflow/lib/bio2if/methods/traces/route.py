"""The way that a model in NEURON takes: translated to a cell, or fitted to its traces."""

import warnings
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

from bio2if.cells.cell import Cell
from bio2if.errors import Assumption, InputError, SimulationError, whole
from bio2if.importing.command import translated
from bio2if.importing.whole import opened
from bio2if.methods.traces.reduce import OPENED, SIZES, traced_neuron
from bio2if.reduction.fitted import Ranges
from bio2if.reduction.traced_neuron import TracedNeuron
from bio2if.runtime.progress import Reporter
from bio2if.runtime.threads import stoppable_pool
from bio2if.targets.input_ranges import checked_range


def cell_or_neuron(
    model: Any,
    unfit: Sequence[str],
    timescales: int | None,
    vary: Ranges,
    operating_range: tuple[float, float] | None,
    seed: int,
    workers: int,
    fast: bool,
    report: Reporter,
) -> Cell | TracedNeuron:
    """Return one compartment as a cell that agrees with NEURON, and any other model as a neuron.

    `unfit` names the options that were given and need a cell.
    """
    if operating_range is not None:
        operating_range = checked_range(operating_range)

    def report_opening(stage: str, done: float) -> None:
        report(stage, OPENED * done)

    with ExitStack() as stack:
        cell = stack.enter_context(opened(model, list(vary), report_opening))
        facts, why = cell.facts, f"it has {cell.facts.compartments} compartments"
        if cell.single:
            report("Translating its one compartment", OPENED)
            try:
                voltage = getattr(model, "initial_voltage", None)
                return translated(cell.neuron, facts.site, voltage, cell.scratch, lambda _: None)
            except (InputError, SimulationError) as error:
                why = f"it cannot be translated ({str(error).rstrip('.')})"
            stack.close()  # the comparison has altered the model
            cell = stack.enter_context(opened(model, list(vary)))
        route = f"{facts.name} is fitted to its traces at {facts.site}, since {why}"
        if unfit:
            raise InputError(f"{route}; that takes no {' or '.join(unfit)}")
        counts = SIZES if timescales is None else (whole("timescales", timescales, 2, SIZES[-1]),)
        start = (
            f"NEURON starts it at {facts.start:g} mV, and runs it at {facts.temperature:g} °C in "
            f"fixed steps of {facts.step:.3g} ms."
        )
        notes = [f"{route}.", start, *facts.notes]
        warnings.warn(" ".join(notes), Assumption, stacklevel=3)
        cell = replace(cell, facts=facts._replace(notes=notes))
        pool = stack.enter_context(stoppable_pool(workers))
        neuron = traced_neuron(
            cell, counts, vary, operating_range, seed, workers, fast, report, pool
        )
    report("Done", 1.0)
    return neuron
