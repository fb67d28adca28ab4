"""Kinetic neurons of one cell with fewer and fewer variables, each judged on validation inputs."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from bio2if.cells.cell import Cell
from bio2if.cells.equations import equations
from bio2if.errors import InputError
from bio2if.fitting import tuning
from bio2if.fitting.data.input_ranges import Survey
from bio2if.fitting.kinetic.followers import Choice, Elimination
from bio2if.fitting.kinetic.grouping import free_schemes, grouped_runs, groupings
from bio2if.fitting.kinetic.polish import polished, references
from bio2if.fitting.kinetic.reset_fit import fit_reset
from bio2if.fitting.kinetic.runs import Runs, collect_runs
from bio2if.fitting.kinetic.spikes import single_spikes
from bio2if.fitting.scoring.choice import Candidate, Search
from bio2if.reduction.groups import Groups, grouped_states
from bio2if.reduction.kinetic_neuron import KineticNeuron, KineticStructure

_TOGETHER = 2  # sizes that are judged before the search decides whether to go on
_MANY = 8  # sizes, beyond which the search first looks for where to start


@dataclass(frozen=True, eq=False)
class _Plan:
    """What a neuron gives up, with the error in mV that this is expected to cause."""

    error: float
    groups: Groups
    gates: Elimination
    choice: Choice

    @property
    def size(self) -> int:
        return 1 + len(self.gates.names) - len(self.choice)


def possible_sizes(cell: Cell) -> range:
    """Return the sizes that a kinetic neuron can have: it keeps V, and every pool."""
    gates = [g for one in cell.channels.values() for g in one.gates.values() if not g.instantaneous]
    whole = len(equations(cell).states)
    optional = len(gates) + sum(len(one.states) - 1 for one in free_schemes(cell))
    return range(max(whole - optional, 2), whole + 1)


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
    plans = _plans(runs, size, job.seed)
    units = tuning.RESET_UNITS + tuning.UNITS_A_PARAMETER * len(varied)
    timed, (early, late) = references(surveys), spikes.result()

    def fitted(plan: _Plan) -> Candidate:
        groups, gates, choice = plan.groups, plan.gates, plan.choice
        kinetics = replace(gates.refined(choice), groups=groups)
        kept = np.array([gates.names.index(name) for name in kinetics.kept])
        merged = any(len(group) > 1 for group in groups)
        data = late if merged or any(kinetics.followers.values()) else early
        before, after = (grouped_states(cell, groups, x) for x in (data.before, data.after))
        data = replace(data, before=before, after=after)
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
        if (choice or merged) and job.spike_duration is None:
            neuron = polished(neuron, timed)
        return job.judged(neuron)

    if size is not None:
        return [fitted(next(plan for plan in plans if plan.size == size))]
    front = [
        plan
        for k, plan in enumerate(plans)
        if not any(x.error <= plan.error and x.groups != plan.groups for x in plans[k:])
    ]
    queue = [front[k] for k in _worth_judging([plan.error for plan in front])]
    found: list[Candidate] = []
    judged = cache(fitted)
    # Schemes give many sizes. None that is larger than an ample one could be worth more.
    while any(plan.groups for plan in queue) and len(queue) > _MANY:
        places = [len(queue) // 4, len(queue) // 2]
        job.progress(f"Trying {queue[places[0]].size} nonlinear variables", 0.6)
        probes = zip(places, job.pool.map(judged, [queue[k] for k in places]), strict=True)
        ample = [k for k, one in probes if one.merit >= tuning.AMPLE_MERIT and job.adequate(one)]
        if not ample:
            break
        del queue[: ample[-1]]
    while queue:
        job.progress(f"Trying {queue[0].size} nonlinear variables", 0.6)
        found += job.pool.map(judged, queue[:_TOGETHER])
        del queue[:_TOGETHER]
        least = max(one.worth for one in found) - tuning.GIVE_UP
        if all(one.worth < least for one in found[-_TOGETHER:]):
            break
    # A sensitive cell may miss even what seemed harmless to give up.
    if (
        found[0].neuron.structure.timescales < plans[0].size
        and max(one.merit for one in found) < tuning.SENSITIVE
    ):
        found.append(fitted(plans[0]))
    return found


def _plans(runs: Runs, size: int | None, seed: int) -> list[_Plan]:
    """Return the best plan for each size, from the largest down; `size` is among them."""
    whole = Elimination(runs, seed)
    coarser = groupings(whole)
    chosen = {0, *_worth_judging([error for error, _ in coarser])}
    if size is not None:  # each grouping has one variable less than the last
        chosen.add(min(1 + len(whole.names) - size, len(coarser) - 1))
    best: dict[int, _Plan] = {}
    for error, groups in (coarser[k] for k in sorted(chosen)):
        gates = Elimination(grouped_runs(runs, groups), seed) if groups else whole
        for more, choice in gates.order():
            plan = _Plan(math.hypot(error, more), groups, gates, choice)
            best[plan.size] = min(best.get(plan.size, plan), plan, key=lambda one: one.error)
    return [best[key] for key in sorted(best, reverse=True)]


def _worth_judging(errors: Sequence[float]) -> list[int]:
    """Of each run of eliminations that leave about the same error in mV, return the last."""
    bands = np.floor(np.log(np.maximum(errors, tuning.HARMLESS)) / np.log(tuning.ERROR_BAND))
    bands = np.maximum.accumulate(bands)
    return np.flatnonzero(np.diff(bands, append=np.inf) > 0).tolist()
