"""The search for the smallest kinetic neuron that passes, among those of every possible size."""

from collections.abc import Iterable

from bio2if import tuning
from bio2if.cells.cell import Cell
from bio2if.errors import InputError
from bio2if.methods.job import ReductionJob
from bio2if.methods.kinetic.building import KineticBuilder, possible_sizes
from bio2if.methods.kinetic.plans import distinct_sizes
from bio2if.scoring.candidates import Candidate
from bio2if.scoring.selection import fast_form_fault
from bio2if.targets.cell import CellTarget

_SIZES_AT_ONCE = 2  # that are validated side by side, before the search decides how to go on


def require_size(cell: Cell, timescales: int | None) -> None:
    """Refuse a number of variables that no kinetic neuron of the cell has."""
    sizes = possible_sizes(cell)
    if not sizes:
        raise InputError(f"{cell.name} has no gate or pool whose kinetics a neuron could keep")
    if timescales is not None and timescales not in sizes:
        raise InputError(
            f"timescales is {timescales}, but a neuron with the kinetics of {cell.name} has from "
            f"{sizes.start} to {sizes.stop - 1} variables"
        )


def kinetic_candidates(job: ReductionJob[CellTarget]) -> list[Candidate]:
    """Return kinetic neurons of the given size, or of as many sizes as it takes to select one."""
    job.report("Simulating single spikes", 0.15)
    search = _SizeSearch(job, KineticBuilder(job))
    if job.options.timescales is not None:
        return [search.of_one_size(job.options.timescales)]
    search.go_up_until_one_passes()
    size = search.go_down_while_smaller_ones_pass()
    if fast_form_fault(search.candidates[size], job.fast_form_of):
        search.validate(size + extra for extra in tuning.EXTRA_SIZES_FOR_EXPORT)
    search.complete_the_comparison(size)
    return list(search.candidates.values())


class _SizeSearch:
    """The best candidate so far of each size that has been tried."""

    def __init__(self, job: ReductionJob[CellTarget], builder: KineticBuilder) -> None:
        self._job = job
        self._builder = builder
        self._plans = {plan.size: plan for plan in builder.plans}
        self._distinct_sizes = distinct_sizes(builder.plans)
        self._improved: set[int] = set()
        self.candidates: dict[int, Candidate] = {}

    def of_one_size(self, size: int) -> Candidate:
        """Return the best candidate of a size, however far off it is."""
        plan = self._plans[size]
        return self._builder.improved_on_traces(plan, self._builder.candidate(plan))

    def go_up_until_one_passes(self) -> None:
        """Try ever larger neurons, from the smallest that is expected to have little error."""
        promising = [
            size
            for size in self._distinct_sizes
            if self._plans[size].error <= tuning.PROMISING_ERROR
        ]
        while promising:
            # One of the first two usually passes, so that a second beside it would be wasted.
            count = 1 if len(self.candidates) < 2 else _SIZES_AT_ONCE
            self.validate(promising[:count])
            del promising[:count]
            if self._job.goal.smallest_passing_size(self.candidates.values()) is not None:
                return

    def go_down_while_smaller_ones_pass(self) -> int:
        """Return the size below which two in a row fail, the nearer even after a fit on traces."""
        while True:
            size = self._job.goal.select(list(self.candidates.values())).size
            if self.validate(range(size - _SIZES_AT_ONCE, size)):
                continue
            if not self._improve_on_traces((size - 1, size)):
                return size

    def complete_the_comparison(self, selected_size: int) -> None:
        """Add roughly the neurons that are smaller than the selected one, and the largest.

        The largest is left out if the selected one passes, and a larger one is shown already.
        Of a large cell only the distinct sizes are shown. But a neuron keeps all that it can only
        once every smaller one has been seen to fail.
        """
        largest = max(self._plans)
        shows_all = largest <= tuning.COMPARE_EVERY_SIZE_UP_TO or selected_size == largest
        sizes = list(self._plans) if shows_all else self._distinct_sizes
        smaller = [size for size in sizes if size < selected_size]
        selected = self.candidates[selected_size]
        passes = self._job.goal.is_met_by(selected)
        passes = passes and not fast_form_fault(selected, self._job.fast_form_of)
        shows_larger = max(self.candidates) > selected_size
        sizes = smaller if passes and shows_larger else [largest, *smaller]
        self.validate(sizes, rough_below=selected_size)

    def validate(self, sizes: Iterable[int], rough_below: int = 0) -> bool:
        """Make and validate those of the sizes that are new. Tell whether there were any."""
        new = [size for size in sizes if size in self._plans and size not in self.candidates]
        if not new:
            return False

        def candidate(size: int) -> Candidate:
            plan = self._plans[size]
            cannot_win = size < rough_below or plan.error > tuning.HOPELESS_ERROR
            return self._builder.candidate(plan, rough=cannot_win and self._job.goal.needs_accuracy)

        self._job.report(f"Trying {' and '.join(map(str, new))} nonlinear variables", 0.6)
        self.candidates.update(zip(new, self._job.pool.map(candidate, new), strict=True))
        return True

    def _improve_on_traces(self, sizes: Iterable[int]) -> bool:
        """Fit those of the sizes on traces that have not been yet. Tell whether there were any."""
        new = [size for size in sizes if size in self.candidates and size not in self._improved]
        if not new:
            return False

        def improved(size: int) -> Candidate:
            return self._builder.improved_on_traces(self._plans[size], self.candidates[size])

        self._job.report("Refining on the cell's traces", 0.7)
        results = list(self._job.pool.map(improved, new))
        self.candidates.update(zip(new, results, strict=True))
        self._improved.update(new)
        return True
