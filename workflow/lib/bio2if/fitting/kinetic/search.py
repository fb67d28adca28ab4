"""Kinetic neurons of one cell with fewer and fewer variables, each judged on validation inputs."""

from collections.abc import Mapping, Sequence

import numpy as np

from bio2if.cells.cell import Cell
from bio2if.cells.equations import equations
from bio2if.errors import InputError
from bio2if.fitting import tuning
from bio2if.fitting.data.input_ranges import Survey
from bio2if.fitting.kinetic.followers import Choice, Elimination
from bio2if.fitting.kinetic.polish import polished, references
from bio2if.fitting.kinetic.reset_fit import fit_reset
from bio2if.fitting.kinetic.runs import collect_runs
from bio2if.fitting.kinetic.spikes import single_spikes
from bio2if.fitting.scoring.choice import Candidate, Search
from bio2if.reduction.kinetic_neuron import KineticNeuron, KineticStructure

_TOGETHER = 2  # sizes that are judged before the search decides whether to go on


def possible_sizes(cell: Cell) -> range:
    """Return the sizes that a kinetic neuron can have: it keeps V, schemes and pools."""
    gates = [g for one in cell.channels.values() for g in one.gates.values() if not g.instantaneous]
    always = 1 + len(cell.pools) + len(equations(cell).occupancies)
    return range(max(always, 2), 1 + always + len(gates))


def require_size(cell: Cell, timescales: int | None) -> None:
    """Refuse a number of variables that no kinetic neuron of the cell has."""
    if not (sizes := possible_sizes(cell)):
        raise InputError(f"{cell.name} has no gate or pool whose kinetics a neuron could keep")
    if timescales is not None and timescales not in sizes:
        raise InputError(
            f"timescales is {timescales}, but a neuron with the kinetics of {cell.name} has from "
            f"{sizes.start} to {sizes.stop - 1} variables"
        )


def search_kinetic(
    job: Search,
    cell: Cell,
    surveys: Sequence[Survey],
    varied: Mapping[str, tuple[float, float]],
    V_max: float | None,
    size: int | None,
) -> list[Candidate]:
    """Fit on the surveyed variants of `cell`; return neurons of that `size`, or of all that pay."""
    job.progress("Simulating single spikes", 0.15)
    runs = collect_runs(surveys, job.seed, V_max, job.pool)
    spikes = job.pool.submit(single_spikes, runs, varied, job.spike_duration, job.seed)
    gates = Elimination(runs, job.seed)
    units = tuning.RESET_UNITS + tuning.UNITS_A_PARAMETER * len(varied)
    timed, (early, late) = references(surveys), spikes.result()

    def fitted(choice: Choice) -> Candidate:
        kinetics = gates.refined(choice)
        kept = np.array([gates.names.index(name) for name in kinetics.kept])
        data = late if any(kinetics.followers.values()) else early
        reset = fit_reset(data, kept + 1, kinetics.links, runs.cut.V_max, units, job.seed)
        if job.spike_duration is not None:
            reset.map.amplitudes[-1] = 0.0
        structure = KineticStructure(
            C=cell.capacitance,
            tau=(gates.membrane_tau, *(float(f"{tau:.4g}") for tau in gates.tau[kept])),
            V_max=runs.cut.V_max,
            V_r=reset.V_r,
            reset_retention=tuple(reset.retention.tolist()),
            reset_offset=tuple(reset.offset.tolist()),
            spike_duration=reset.duration,
        )
        neuron = KineticNeuron(structure, cell, kinetics=kinetics, reset=reset.map)
        if choice and job.spike_duration is None:
            neuron = polished(neuron, timed)
        return job.judged(neuron)

    errors, choices = zip(*gates.order(), strict=True)
    if size is not None:
        return [fitted(choices[len(gates.names) + 1 - size])]
    queue = [choices[k] for k in _worth_judging(errors)]
    found: list[Candidate] = []
    while queue:
        job.progress(f"Trying {len(gates.names) + 1 - len(queue[0])} nonlinear variables", 0.6)
        found += job.pool.map(fitted, queue[:_TOGETHER])
        del queue[:_TOGETHER]
        least = max(one.worth for one in found) - tuning.GIVE_UP
        if all(one.worth < least for one in found[-_TOGETHER:]):
            break
    # A sensitive cell may miss even what seemed harmless to give up.
    if (
        found[0].neuron.structure.timescales <= len(gates.names)
        and max(one.merit for one in found) < tuning.SENSITIVE
    ):
        found.append(fitted(choices[0]))
    return found


def _worth_judging(errors: Sequence[float]) -> list[int]:
    """Of each run of eliminations that leave about the same error in mV, return the last."""
    bands = np.floor(np.log(np.maximum(errors, tuning.HARMLESS)) / np.log(tuning.ERROR_BAND))
    bands = np.maximum.accumulate(bands)
    return np.flatnonzero(np.diff(bands, append=np.inf) > 0).tolist()
