"""Kinetic neurons of one cell with fewer and fewer variables, each judged on validation inputs."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bio2if import tuning
from bio2if.analysis.operating_range import OperatingRange
from bio2if.cells.cell import Cell
from bio2if.cells.equations import equations
from bio2if.errors import InputError
from bio2if.fast.grazing import grazing_counts
from bio2if.methods.kinetic.factoring import factors_of
from bio2if.methods.kinetic.followers import Choice, Elimination
from bio2if.methods.kinetic.grouping import free_schemes, grouped_runs, groupings
from bio2if.methods.kinetic.polish import polished, references, step_error
from bio2if.methods.kinetic.reset_fit import fit_reset
from bio2if.methods.kinetic.runs import Runs, collect_runs
from bio2if.methods.kinetic.spikes import single_spikes
from bio2if.methods.kinetic.traces import refined_on_traces
from bio2if.reduction.factors import factored
from bio2if.reduction.groups import Groups, grouped_states
from bio2if.reduction.kinetic_neuron import KineticNeuron, KineticStructure
from bio2if.scoring.choice import Candidate, Search
from bio2if.targets.input_ranges import Survey

_TOGETHER = 2  # sizes that are judged before the search decides whether to go on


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

    @property
    def merged(self) -> bool:
        return any(len(group) > 1 for group in self.groups)

    @property
    def smaller(self) -> bool:
        return bool(self.choice) or self.merged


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


class _Fitter:
    """Makes and judges the neuron of a plan, from data that all plans share."""

    def __init__(
        self,
        job: Search,
        cell: Cell,
        surveys: Sequence[Survey],
        varied: Mapping[str, tuple[float, float]],
        V_max: float | None,
        size: int | None,
    ) -> None:
        factors = factors_of(cell)
        # Gates are exact, and so better than any groups, unless more variables are asked for.
        self._factors = (
            factors if (size or 0) < possible_sizes(factored(cell, factors)).stop else ()
        )
        surveys = [replace(one, cell=factored(one.cell, self._factors)) for one in surveys]
        self._job, self._cell = job, cell
        self._runs = runs = collect_runs(surveys, job.seed, V_max, job.pool)
        spikes = job.pool.submit(single_spikes, runs, varied, job.spike_duration, job.seed)
        self.plans = _plans(runs, size, job.seed)
        self._unpolished: dict[_Plan, KineticNeuron] = {}
        self._more_units = tuning.UNITS_A_PARAMETER * len(varied)
        self._timed, (self._early, self._late) = references(surveys), spikes.result()
        found = surveys[0]
        where = OperatingRange(found.first, found.span, found.noise)
        self._counts = [] if varied else grazing_counts(found.cell, where, runs.cut.V_max)

    def _neuron(self, plan: _Plan, units: int) -> KineticNeuron:
        groups, gates, V_max = plan.groups, plan.gates, self._runs.cut.V_max
        kinetics = replace(gates.refined(plan.choice), groups=groups, factors=self._factors)
        kept = np.array([gates.names.index(name) for name in kinetics.kept])
        data = self._late if plan.merged or any(kinetics.followers.values()) else self._early
        cell, states = self._runs.cells[0], (data.before, data.after)
        before, after = (grouped_states(cell, groups, x) for x in states)
        data = replace(data, before=before, after=after)
        reset = fit_reset(data, kept + 1, kinetics.links, V_max, units, self._job.seed)
        if self._job.spike_duration is not None:
            reset.map.amplitudes[-1] = 0.0
        structure = KineticStructure(
            C=cell.capacitance,
            tau=(gates.membrane_tau, *(float(f"{tau:.4g}") for tau in gates.tau[kept])),
            V_max=V_max,
            V_r=reset.V_r,
            reset_retention=tuple(reset.retention.tolist()),
            reset_offset=tuple(reset.offset.tolist()),
            spike_duration=reset.duration,
        )
        return KineticNeuron(structure, self._cell, kinetics=kinetics, reset=reset.map)

    def __call__(self, plan: _Plan, rough: bool = False) -> Candidate:
        """Return a plan's candidate; a `rough` one is only for the trade."""
        units = max(tuning.RESET_UNITS, tuning.UNITS_AN_OUTPUT * (plan.size + 1))
        units = tuning.ROUGH_UNITS if rough else units + self._more_units
        self._unpolished[plan] = neuron = self._neuron(plan, units)
        return self._judged(plan, neuron, rough)

    def _judged(self, plan: _Plan, neuron: KineticNeuron, rough: bool = False) -> Candidate:
        timed = not rough and plan.smaller and self._job.spike_duration is None
        neuron = polished(neuron, self._timed, self._counts) if timed else neuron
        return self._job.judged(neuron, rough)

    def improved(self, plan: _Plan, first: Candidate) -> Candidate:
        """Return the better of a candidate and its fit on traces, unless it is far off or ample."""
        job, twin = self._job, float(first.card["gamma_twin"].mean())
        near = first.gamma > tuning.NEAR * twin or not job.exacting
        if not (plan.smaller and near) or (first.sure and first.merit > tuning.AMPLE_MERIT):
            return first
        neuron = refined_on_traces(self._unpolished[plan], plan.gates.runs)
        # The traces lack a spike's last rise, which the fit may thus make too sharp for an export.
        error = step_error(neuron, job.trial.survey)
        if error > tuning.STEP_ERROR and error > step_error(first.neuron, job.trial.survey):
            return first
        second = self._judged(plan, neuron)
        return max(first, second, key=lambda one: (job.adequate(one), one.rank, one.merit))


def search_kinetic(
    job: Search,
    cell: Cell,
    surveys: Sequence[Survey],
    varied: Mapping[str, tuple[float, float]],
    V_max: float | None,
    size: int | None,
    enough: int | None = None,
) -> list[Candidate]:
    """Fit on the surveyed variants of `cell`; return neurons of that `size`, or of many.

    The search goes up from a promising size until one is adequate, and then down until two in a
    row are not, even after a fit on traces. `enough` is the size of an adequate rival.
    """
    job.progress("Simulating single spikes", 0.15)
    fitter = _Fitter(job, cell, surveys, varied, V_max, size)
    plans = {plan.size: plan for plan in fitter.plans}
    if size is not None:
        return [fitter.improved(plans[size], fitter(plans[size]))]
    found: dict[int, Candidate] = {}
    improved: set[int] = set()

    def judge(sizes: Iterable[int], rough: int = 0) -> bool:
        """Judge those of the sizes that are new, roughly if far off or below `rough`."""
        if new := [n for n in sizes if n in plans and n not in found]:
            job.progress(f"Trying {' and '.join(map(str, new))} nonlinear variables", 0.6)
            roughly = [job.exacting and (n < rough or plans[n].error > tuning.FAR_OFF) for n in new]
            work = job.pool.map(fitter, [plans[n] for n in new], roughly)
            found.update(zip(new, work, strict=True))
        return bool(new)

    def improve(sizes: Iterable[int]) -> bool:
        if new := [n for n in sizes if n in found and n not in improved]:
            job.progress("Refining on the cell's traces", 0.7)
            work = list(job.pool.map(lambda n: fitter.improved(plans[n], found[n]), new))
            found.update(zip(new, work, strict=True))
            improved.update(new)
        return bool(new)

    def smallest() -> int | None:
        return min(filter(None, (enough, job.smallest(found.values()))), default=None)

    front = [
        plan
        for k, plan in enumerate(fitter.plans)
        if not any(x.error <= plan.error and x.groups != plan.groups for x in fitter.plans[k:])
    ]
    ladder = sorted(
        {max(plans), *(front[k].size for k in _worth_judging([x.error for x in front]))}
    )
    upward = [n for n in ladder if plans[n].error <= tuning.PROMISING]
    while upward and smallest() is None:
        judge(upward[:_TOGETHER])
        del upward[:_TOGETHER]
    while True:
        own = job.worthiest(list(found.values())).size if found else None
        least = min(filter(None, (own, enough)))
        if not (judge(range(least - _TOGETHER, least)) or improve((least - 1, least))):
            break
    if least != enough and job.vetted(found[least]) is not found[least]:
        judge(least + more for more in tuning.FOR_THE_STEP)
    # The rest of the trade. A neuron keeps all that it can only once every smaller one has failed.
    every = max(plans) <= tuning.EVERY_SIZE or least == max(plans)
    judge([max(plans), *(n for n in (plans if every else ladder) if n < least)], least)
    return list(found.values())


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
