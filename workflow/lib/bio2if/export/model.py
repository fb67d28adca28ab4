"""What every export is written from: a neuron, its fast form, and the limits of both."""

import keyword
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bio2if.errors import InputError
from bio2if.export.adjustable import adjustable_ranges
from bio2if.export.comments import as_comment, as_identifier, comment_lines
from bio2if.export.example_inputs import ExampleInputs, example_inputs, firing_range
from bio2if.export.input_watch import InputWatch, input_watch
from bio2if.expressions import printers
from bio2if.expressions.statements import Statement
from bio2if.fast import statements
from bio2if.fast.fit import fast_form, warn_if_rough
from bio2if.fast.fixed_step import FixedStep
from bio2if.fast.long_steps import longest_step
from bio2if.reduction.fast_form import EXPORT_STEP, PARAMETER_ROUNDING, FastForm
from bio2if.reduction.fitted import warn_outside
from bio2if.reduction.neuron import Adjustable, Neuron

_DEFAULT_AREA = 1000.0  # µm², for a cell that has none


class ConductanceLimits(NamedTuple):
    """The values in mS/cm² that an adjustable conductance may take, and the error at any other."""

    low: float
    high: float
    refusal: str


@dataclass(frozen=True)
class ExportedModel:
    """A neuron as the templates of all simulators see it.

    Attributes
    ----------
    form
        Its fast form, whose adjustable conductances are in mS/cm².
    watch
        What counts the steps and spikes at inputs that it was not fitted for.
    example
        The inputs of the example scripts.
    longest_step
        In ms. An export refuses a longer one.
    """

    neuron: Neuron
    form: FastForm
    watch: InputWatch
    example: ExampleInputs
    longest_step: float

    @property
    def name(self) -> str:
        """The cell's name, cut down to what is safe in any language."""
        return as_identifier(self.neuron.name)

    @property
    def area(self) -> float:
        """The area in µm², for simulators that take whole currents."""
        return self.neuron.area or _DEFAULT_AREA

    @property
    def conductances(self) -> tuple[str, ...]:
        """The names of the adjustable conductances."""
        return self.form.adjustable

    @property
    def conductance_values(self) -> dict[str, float]:
        """The value with which each adjustable conductance starts, in mS/cm²."""
        values = {}
        for name in self.conductances:
            factor = self.neuron.conductance_factors.get(name, 1.0)
            values[name] = float(f"{factor * self.neuron.parameters[name]:.15g}")
        return values

    @property
    def conductance_limits(self) -> dict[str, ConductanceLimits]:
        """The limits of each adjustable conductance. A run stops where one lies beyond them."""
        limits = {}
        for name, (low, high) in self.form.ranges.items():
            refusal = (
                f"{name} must lie between {low:g} and {high:g} mS/cm2, "
                f"the range for which {self.name} was exported"
            )
            tolerance = PARAMETER_ROUNDING * high
            limits[name] = ConductanceLimits(low - tolerance, high + tolerance, refusal)
        return limits

    @property
    def conductance_of_slot(self) -> dict[str, str]:
        """Each adjustable conductance, under the name p1, p2, ... by which statements read it."""
        return dict(zip(self.form.slots, self.conductances, strict=True))

    @property
    def initial_gates(self) -> dict[str, float]:
        """The initial value of each variable that is not a voltage: the gates and pools."""
        structure = self.neuron.structure
        values = self.neuron.initial_state().tolist()
        return {
            name: float(f"{value:.9g}")
            for name, value in zip(structure.states, values, strict=True)
            if name not in structure.voltages
        }

    @property
    def voltages(self) -> list[str]:
        """The other variables: V, and any filters."""
        gates = self.initial_gates
        return [name for name in self.neuron.structure.states if name not in gates]

    @property
    def random_variables(self) -> list[str]:
        """The variables that each spike draws at random. They start exponentially distributed."""
        return [name for name, formula in self.form.reset if "chance" in formula]

    @property
    def carried_over(self) -> list[str]:
        """The names of what one step passes on to the next, all in mV/ms."""
        names = list(statements.memory(self.neuron.structure))
        if self.watch.fitted_currents is not None:
            names.append("drive")
        return names

    @property
    def has_plain_equations(self) -> bool:
        """Whether the neuron is no more than I_ion, linear filters and its structure's reset."""
        structure = self.neuron.structure
        has_plain_reset = list(self.form.reset) in ([], structure.reset())
        return bool(structure.filters) and self.form.threshold == "V_max" and has_plain_reset

    @property
    def unread_constants(self) -> list[str]:
        """The structure's numbers that only describe the neuron, so that a change does nothing."""
        read = printers.inputs(self.step_statements() + self.reset_statements())
        return [name for name in self.neuron.structure.constants if name not in read]

    def current_statements(self) -> list[Statement]:
        """Return the statements that compute I_ion in the middle of a step."""
        return self.form.current(statements.middle_voltages(self.neuron.structure))

    def step_statements(self) -> list[Statement]:
        """Return one step under currents and conductances, which also watches the input."""
        return [
            *statements.clocked_step(self.neuron.structure, self.form, synaptic=True),
            *self.watch.update_drive("I_in * (1.0 / C)"),
            *self.watch.add_excess_below_fit(),
        ]

    def reset_statements(self) -> list[Statement]:
        """Return the statements that follow a spike."""
        return statements.reset(self.neuron.structure, self.form)

    @property
    def step_refusal(self) -> str:
        """What a simulator says of a step above `longest_step`."""
        return (
            f"{self.name} needs a time step of at most {self.longest_step:g} ms; "
            "a longer one would change its firing"
        )

    @property
    def verdict_lines(self) -> list[str]:
        """Lines of comment that say how well the neuron follows what it was made from."""
        verdict = self.neuron.verdict_text
        if not verdict:
            return ["It has no scorecard, so how well it follows its cell is not known."]
        return comment_lines(f"The verdict of its scorecard is {verdict.rstrip('.')}.")

    @property
    def description(self) -> list[str]:
        """Lines of comment that say what was exported, and where it holds."""
        form = self.form
        states = self.neuron.structure.states
        gates = self.initial_gates
        lines = self.verdict_lines
        for name, meaning in zip(states, self.neuron.meanings().values(), strict=True):
            if name in gates:
                lines += comment_lines(f"{name} is {meaning}.")
        size = f"The formula has {form.units} terms. " if form.units else ""
        lines += comment_lines(f"{size}At a step of {EXPORT_STEP} ms, {form.accuracy}.")
        lines.append(f"A step above {self.longest_step:g} ms is refused.")
        for limits in self.conductance_limits.values():
            lines.append(as_comment(f"{limits.refusal}."))
        lines.append("It holds within these bounds, in mV. Steps beyond are counted.")
        for name, (low, high) in zip(states, form.bounds.tolist(), strict=False):
            if high < np.inf:
                lines.append(f"    {name} from {low:g} to {high:g}")
        return lines + self.watch.description

    def require_free_names(self, taken: Iterable[str]) -> None:
        """Refuse an adjustable conductance whose name means something else in the simulator."""
        clashes = {*taken, *keyword.kwlist} & set(self.conductances)
        if clashes:
            raise InputError(
                f"the conductance {min(clashes)} has a name that the export uses; rename it"
            )


def prepare_export(neuron: Neuron, conductances: Adjustable = ()) -> ExportedModel:
    """Gather what an export needs. A fast form is fitted if the neuron has no suitable one.

    Besides `conductances`, those that the neuron was fitted across stay adjustable.
    """
    ranges = adjustable_ranges(neuron, conductances)
    neuron.require_supported(neuron.used(ranges))
    if neuron.fitted:
        warn_outside(neuron.fitted.beyond_parameters(neuron.varied, neuron.used(ranges)))
    form = fast_form(neuron, ranges).in_units(neuron.conductance_factors)
    warn_if_rough(form, "compare the export with `bio2if simulate` before you rely on it")

    # Trial runs without spiking noise give the examples' inputs and the longest step.
    noiseless = neuron.with_noise(False)
    run = FixedStep(noiseless.structure, fast_form(noiseless, ranges))
    values = [neuron.parameters[name] for name in ranges]
    firing = firing_range(noiseless, run, values)
    return ExportedModel(
        neuron=neuron,
        form=form,
        watch=input_watch(neuron, form),
        example=example_inputs(firing),
        longest_step=longest_step(run, noiseless.initial_state(), values, firing),
    )
