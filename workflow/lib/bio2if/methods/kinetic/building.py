"""From a plan to a validated neuron: its dependent gates, its reset, and their adjustment."""

from dataclasses import replace
from typing import cast

import numpy as np

from bio2if import tuning
from bio2if.cells.cell import Cell
from bio2if.cells.equations import equations
from bio2if.fast.grazing import grazing_counts
from bio2if.methods.job import ReductionJob
from bio2if.methods.kinetic.factoring import find_gate_factors
from bio2if.methods.kinetic.grouping import free_schemes
from bio2if.methods.kinetic.plans import Plan, plan_sizes
from bio2if.methods.kinetic.polish import export_step_error, polish_reset, run_timed_steps
from bio2if.methods.kinetic.reset_fit import fit_reset
from bio2if.methods.kinetic.runs import collect_runs
from bio2if.methods.kinetic.single_spikes import run_single_spikes
from bio2if.methods.kinetic.trace_fit import fit_on_traces
from bio2if.reduction.factors import factored
from bio2if.reduction.groups import grouped_states
from bio2if.reduction.kinetic_neuron import KineticNeuron, KineticStructure
from bio2if.scoring.candidates import Candidate
from bio2if.targets.cell import CellTarget


def possible_sizes(cell: Cell) -> range:
    """Return the sizes that a kinetic neuron can have: it keeps V, and every pool."""
    gates = [gate for channel in cell.channels.values() for gate in channel.gates.values()]
    removable = sum(not gate.instantaneous for gate in gates)
    removable += sum(len(scheme.states) - 1 for scheme in free_schemes(cell))
    states = len(equations(cell).states)
    return range(max(states - removable, 2), states + 1)


class KineticBuilder:
    """Simulates the training data once, and makes the candidate of any of its `plans` from them."""

    def __init__(self, job: ReductionJob[CellTarget]) -> None:
        options, cell = job.options, job.target.cell
        self._job = job
        # A scheme that is a product of gates is written so. That is exact, and so better than any
        # groups of its states, unless more variables than the gates are asked for.
        self._factors = find_gate_factors(cell)
        if (options.timescales or 0) >= possible_sizes(factored(cell, self._factors)).stop:
            self._factors = ()
        surveyed = cast(tuple[CellTarget, ...], job.survey.across_ranges) or (job.target,)
        targets = [
            replace(target, cell=factored(target.cell, self._factors)) for target in surveyed
        ]

        self._runs = collect_runs(targets, options.seed, options.V_max, job.pool)
        spikes = job.pool.submit(
            run_single_spikes, self._runs, options.vary, options.spike_duration, options.seed
        )
        self.plans = plan_sizes(self._runs, options.timescales, options.seed)
        self._timed_steps = run_timed_steps(targets)
        self._short_spikes, self._settled_spikes = spikes.result()
        self._grazing = []
        if not options.vary:
            V_max = self._runs.cut.V_max
            self._grazing = grazing_counts(targets[0].cell, job.target.operating_range, V_max)
        self._unpolished: dict[Plan, KineticNeuron] = {}

    def candidate(self, plan: Plan, rough: bool = False) -> Candidate:
        """Return a plan's candidate; a `rough` one is only for the size comparison."""
        if rough:
            neuron = self._unpolished[plan] = self._neuron(plan, tuning.ROUGH_RESET_UNITS)
            return self._job.validate(neuron, rough=True)
        units = max(tuning.RESET_UNITS, tuning.RESET_UNITS_PER_OUTPUT * (plan.size + 1))
        units += tuning.RESET_UNITS_PER_PARAMETER * len(self._job.options.vary)
        neuron = self._unpolished[plan] = self._neuron(plan, units)
        return self._job.validate(self._polished(plan, neuron))

    def improved_on_traces(self, plan: Plan, candidate: Candidate) -> Candidate:
        """Return the better of a candidate and its fit on traces, if that is worth trying."""
        job = self._job
        gamma = float(np.nan_to_num(candidate.card["gamma"].values).mean())
        least_gamma = tuning.TRACE_FIT_GAMMA_SHARE * float(candidate.card["gamma_twin"].mean())
        is_far_off = job.goal.needs_accuracy and not gamma > least_gamma
        is_ample = candidate.is_surely_good and candidate.merit > tuning.AMPLE_MERIT
        if not plan.gives_up_states or is_far_off or is_ample:
            return candidate

        neuron = fit_on_traces(self._unpolished[plan], plan.gates.model.runs)
        # The traces lack a spike's last rise, which the fit may thus make too sharp for an export.
        error = export_step_error(neuron, job.target)
        is_too_sharp = error > tuning.TRACE_FIT_STEP_ERROR
        if is_too_sharp and error > export_step_error(candidate.neuron, job.target):
            return candidate
        improved = job.validate(self._polished(plan, neuron))
        return max(candidate, improved, key=self._preference)

    def _preference(self, candidate: Candidate) -> tuple[bool, float, float]:
        return self._job.goal.is_met_by(candidate), candidate.rank, candidate.merit

    def _polished(self, plan: Plan, neuron: KineticNeuron) -> KineticNeuron:
        """Return a neuron whose reset makes up for what its plan gives up, in closed loop."""
        if not plan.gives_up_states or self._job.options.spike_duration is not None:
            return neuron
        return polish_reset(neuron, self._timed_steps, self._grazing)

    def _neuron(self, plan: Plan, reset_units: int) -> KineticNeuron:
        """Fit a plan's dependent gates and its reset map."""
        options = self._job.options
        model = plan.gates.model
        kinetics = plan.gates.fit_kinetics(plan.dependent)
        kinetics = replace(kinetics, groups=plan.groups, factors=self._factors)
        kept = np.array([model.names.index(name) for name in kinetics.kept])

        # Merged states and dependent gates are right only once the spike's aftermath has settled.
        must_settle = plan.merges_states or any(kinetics.dependent_gates.values())
        spikes = self._settled_spikes if must_settle else self._short_spikes
        cell = self._runs.cells[0]
        spikes = replace(
            spikes,
            before=grouped_states(cell, plan.groups, spikes.before),
            after=grouped_states(cell, plan.groups, spikes.after),
        )
        V_max = self._runs.cut.V_max
        reset = fit_reset(spikes, kept + 1, kinetics.links, V_max, reset_units, options.seed)
        if options.spike_duration is not None:
            reset.map.amplitudes[-1] = 0.0  # the hold then does not follow the state

        structure = KineticStructure(
            C=cell.capacitance,
            tau=(model.membrane_tau, *(float(f"{tau:.4g}") for tau in model.tau[kept])),
            V_max=V_max,
            V_r=reset.V_r,
            reset_retention=tuple(reset.retention.tolist()),
            reset_offset=tuple(reset.offset.tolist()),
            spike_duration=reset.duration,
        )
        return KineticNeuron(structure, self._job.target.cell, kinetics=kinetics, reset=reset.map)
