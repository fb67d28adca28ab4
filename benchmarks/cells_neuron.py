"""An export in NEURON, beside its cell written as an ordinary mechanism."""

import subprocess
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

from bio2if.cells.cell import Cell
from bio2if.cells.equations import equations, initial_state
from bio2if.export.nmodl_formulas import CHOOSE, NmodlBlockWriter
from bio2if.reduction.filter_neuron import ReducedNeuron
from measuring import (
    ACCEPTED_COUNT_ERROR,
    CELL_STEPS,
    EXPORT_STEP,
    SIMULATORS,
    USUAL_CELL_STEP,
    count_error,
)
from side_by_side import Job, input_jobs, time_in_turns, true_count

_MECHANISM = """
NEURON {{ THREADSAFE SUFFIX cell NONSPECIFIC_CURRENT i }}
ASSIGNED {{ v i {rates} }}
STATE {{ {states} }}
INITIAL {{
{initial}
}}
BREAKPOINT {{
SOLVE advance METHOD cnexp
currents(v)
}}
PROCEDURE currents(v) {{
{current}
}}
DERIVATIVE advance {{
rates(v)
{changes}
}}
PROCEDURE rates(v) {{
{kinetics}
}}
{choose}
"""


def cell_as_nmodl(cell: Cell) -> str:
    """Return all of a cell's channels and pools as one mechanism, which cnexp integrates."""
    cell_equations = equations(cell)
    if cell_equations.schemes:
        raise ValueError("cnexp cannot integrate a kinetic scheme")
    nmodl_names = {name: f"s{index}x" for index, name in enumerate(cell_equations.states[1:])}
    kinetics = {}
    derivatives = []
    for name, state in nmodl_names.items():
        if name in cell.pools:  # a pool's own decay is slow beside the step
            kinetics[f"{state}change"] = f"_change_{name}"
            derivatives.append(f"{state}' = {state}change")
            continue
        if cell_equations.gates[name].alpha is None:
            kinetics[f"{state}inf"] = f"_steady_{name}"
            kinetics[f"{state}tau"] = f"_a_{name}"
        else:  # _a_ and _b_ are its alpha and beta
            kinetics[f"{state}inf"] = f"_a_{name} / (_a_{name} + _b_{name})"
            kinetics[f"{state}tau"] = f"1 / (_a_{name} + _b_{name})"
        derivatives.append(f"{state}' = ({state}inf - {state}) / {state}tau")

    writer = NmodlBlockWriter(
        cell, {f"_state_{name}": state for name, state in nmodl_names.items()}
    )
    starts = zip(nmodl_names.values(), initial_state(cell)[1:].tolist(), strict=True)
    return _MECHANISM.format(
        rates="\n".join(kinetics),
        states=" ".join(nmodl_names.values()),
        initial="\n".join(f"{state} = {value!r}" for state, value in starts),
        current=writer.block({"i": f"0.001 * ({' + '.join(cell.current_names)})"}),  # in mA/cm²
        changes="\n".join(derivatives),
        kinetics=writer.block(kinetics),
        choose=CHOOSE,
    )


def _compare(cell: Cell, job: Job, folder: Path) -> dict[str, Any]:
    """Time the export against the cell at its usual step, and at its equally accurate one."""
    membrane = {"C": cell.capacitance, "V": cell.initial_voltage, "threshold": cell.spike_threshold}

    @cache
    def time_at(cell_step: float) -> tuple[float, Any, Any]:
        return time_in_turns(
            "neuron_cells.py",
            folder,
            export=job | {"cell": None, "step": EXPORT_STEP},
            baseline=job | {"cell": membrane, "step": cell_step},
        )

    speed_up, of_export, at_usual_step = time_at(USUAL_CELL_STEP)
    cell_spikes = true_count(cell, job, of_export["events"])
    export_error = count_error(of_export["spikes"], cell_spikes)
    allowed_error = max(abs(export_error), ACCEPTED_COUNT_ERROR)
    for equal_step in CELL_STEPS:  # if none is accurate enough, the last counts
        equal_speed_up, _, of_cell = time_at(equal_step)
        if abs(count_error(of_cell["spikes"], cell_spikes)) <= allowed_error:
            break
    return {
        "speed_up": speed_up,
        "count_error": export_error,
        "cell_count_error": count_error(at_usual_step["spikes"], cell_spikes),
        "equal_step": equal_step,
        "equal_speed_up": equal_speed_up,
    }


def measure(neuron: ReducedNeuron) -> list[dict[str, Any]]:
    """Return a row for each input: the export's speed-ups over its cell, and errors in %."""
    with tempfile.TemporaryDirectory() as folder_name:
        folder = Path(folder_name)
        neuron.export("neuron", folder)
        (folder / "cell.mod").write_text(cell_as_nmodl(neuron.cell), encoding="utf-8")
        subprocess.run(SIMULATORS / "nrnivmodl", cwd=folder, check=True, capture_output=True)
        return [
            {"simulator": "NEURON", "input": input_name, **_compare(neuron.cell, job, folder)}
            for input_name, job in input_jobs(neuron).items()
        ]
