"""What integrators and fast forms ask of a neuron: its variables, equations, spike and reset.

The answers given here are those of the paper's neuron, whose variables are linear filters of V.
"""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from bio2if import units
from bio2if.cells.kernels import CellCode
from bio2if.errors import InputError, NoFastForm, require_finite, require_identifier
from bio2if.expressions.statements import (
    Statement,
    check_statements,
    compile_statements,
    evaluate,
    hoist_numbers,
)
from bio2if.reduction.dynamics import VOLTAGE_SCALE, Dynamics, System
from bio2if.reduction.fast_form import FastForm
from bio2if.reduction.fitted import Ranges
from bio2if.reduction.ion_current import IonCode
from bio2if.reduction.structure import Structure
from bio2if.units import Array

StatementCompiler = Callable[[list[Statement], list[str]], int]
"""Takes statements and the names of their outputs, and returns a compiled function's address."""

_RESET_INPUTS = ("I_in", "g_in", "chance")
_REST_SEARCH_DEPTH = 100.0  # mV below V_max, from where rest is compared with a moving threshold
_REST_SEARCH_STEP = 0.05  # mV


@dataclass(frozen=True, eq=False, repr=False)
class NeuronEquations(Dynamics):
    """The equations of an integrate-and-fire model; see `Structure`. `Neuron` builds on this.

    Attributes
    ----------
    closed_form
        Whether integrators take I_ion from `code`. If not, `compile_field` has to give it.
    """

    resets: ClassVar[bool] = True
    closed_form: ClassVar[bool] = True

    structure: Structure

    def __getstate__(self) -> dict[str, Any]:
        # Compiled code is held by its addresses, which mean nothing in another process.
        return {
            name: value
            for name, value in vars(self).items()
            if not isinstance(value, System | IonCode | CellCode)
        }

    # The variables

    @property
    @abstractmethod
    def initial_voltage(self) -> float:
        """The V in mV at which runs start, with every other variable at its steady state."""

    @property
    def state_units(self) -> dict[str, str]:
        return dict.fromkeys(self.structure.voltages, units.VOLTAGE)

    @property
    def scales(self) -> Array:
        return np.full(self.structure.timescales, VOLTAGE_SCALE)

    @property
    def spreads(self) -> Array | None:
        """How widely each variable after V varies between spikes; None if they are voltages."""
        return None

    @property
    def gates(self) -> list[str]:
        """The variables, other than filters, that relax toward a steady state at a rate."""
        return []

    @property
    def time_constants(self) -> tuple[float, ...]:
        return self.structure.tau[1 : 1 + len(self.structure.filters)]

    def steady_state(self, V: ArrayLike) -> Array:
        column = np.asarray(V, dtype=float)[..., None]
        return np.repeat(column, self.structure.timescales, axis=-1)

    def initial_state(self) -> Array:
        return self.steady_state(self.initial_voltage)

    def state_of(self, voltages: Array) -> Array:
        """Return the state that integrators advance, from (V, V_s, ...) along the last axis."""
        return voltages

    def state_with(self, values: Mapping[str, float]) -> Array:
        V = values.get("V", self.initial_voltage)
        voltages = [values.get(name, V) for name in self.state_units]
        return self.state_of(np.array(voltages))

    # The spike and the reset

    @property
    def threshold(self) -> str:
        """The spike condition: V reaches this expression of the variables, at most `V_max`."""
        return "V_max"

    @property
    def spike_threshold(self) -> float:
        return self.structure.V_max

    @cached_property
    def highest_rest(self) -> float:
        structure = self.structure
        if self.threshold == "V_max":
            return structure.V_max
        V = structure.V_max - np.arange(_REST_SEARCH_DEPTH, -1e-9, -_REST_SEARCH_STEP)
        scope: dict[str, Any] = dict(structure.constants)
        scope.update(zip(structure.states, self.steady_state(V).T, strict=True))
        evaluate([("past", f"V - ({self.threshold})")], scope)
        past_threshold = scope["past"]
        first_past = max(int(np.argmax(np.append(past_threshold, 0.0) >= 0)), 1)
        around = slice(first_past - 1, first_past + 1)
        return float(np.interp(0, past_threshold[around], V[around]))

    def reset_statements(self, parameters: Mapping[str, str]) -> list[Statement]:
        """Return statements that set the variables after a spike, and `pause` to the hold in ms.

        They may read the input current `I_in`, the input conductance `g_in`, and the expression
        that `parameters` gives for each parameter. Those of a `noisy` neuron may also read
        `chance`, a random number that is uniform between 0 and 1.
        """
        return self.structure.reset()

    @property
    def fixed_reset(self) -> Array | None:
        structure = self.structure
        statements = self.reset_statements(dict.fromkeys(self.parameters, "p"))
        if statements != structure.reset() or any(structure.reset_retention):
            return None
        return np.array([structure.V_r, *structure.reset_offset])

    # The equations between spikes

    @property
    def capacitance(self) -> float:
        return self.structure.C

    @property
    @abstractmethod
    def code(self) -> IonCode:
        """I_ion as kernels take it."""

    def compile_field(self, compiled: StatementCompiler) -> int:
        """Return the address `System.field`. Calling `compiled` compiles statements for it."""
        lines = [("I_ion", "0.0"), ("V_rate", "0.0")]
        for name, tau in zip(self.structure.filters, self.time_constants, strict=True):
            lines.append((f"{name}_drift", f"(V - {name}) * {1 / tau!r}"))
            lines.append((f"{name}_rate", repr(1 / tau)))
        return compiled(lines, [name for name, _ in lines])

    @cached_property
    def system(self) -> System:
        structure = self.structure
        ion = self.code
        # Parameters are called p0, p1, ..., since a name of their own could be a statement's too.
        numbers = {f"p{k}": value for k, value in enumerate(ion.cell.parameters.tolist())}
        parameter_slots = dict(zip(self.parameters, numbers, strict=False))
        numbers |= structure.constants

        compile_on_state = partial(_compile, inputs=structure.states, numbers=numbers)
        field = self.compile_field(compile_on_state)
        threshold = compile_on_state([("top", self.threshold)], ["top"])
        reset = _compile(
            self.reset_statements(parameter_slots),
            outputs=[*structure.states, "pause"],
            inputs=[*structure.states, *_RESET_INPUTS],
            numbers=numbers,
        )
        cell = ion.cell._replace(parameters=np.array(list(numbers.values()), float))
        return System(
            ion=ion._replace(cell=cell),
            capacitance=float(structure.C),
            scales=self.scales,
            field=field,
            threshold=threshold,
            reset=reset,
            closed_form=self.closed_form,
        )

    def bare_form(self, ranges: Ranges) -> FastForm:
        """Return the fast form before its fit, with the parameters in `ranges` adjustable."""
        unbounded = [(-np.inf, np.inf)] * self.structure.timescales
        form = FastForm(
            parts=(),
            bounds=np.array([*unbounded, *ranges.values()]),
            leak=0.0,
            adjustable=tuple(ranges),
            threshold=self.threshold,
        )
        parameters = {name: repr(float(value)) for name, value in self.parameters.items()}
        parameters.update(zip(ranges, form.slots, strict=True))
        return replace(form, reset=tuple(self.reset_statements(parameters)))

    def checked_form(self) -> FastForm | None:
        """Refuse statements that are not plain arithmetic, and return the `bare_form`.

        The result is None for a neuron that cannot have a fast form.
        """
        structure = self.structure
        known_names = [*structure.states, *structure.constants]
        parameters = {
            require_identifier(name): repr(require_finite(name, value))
            for name, value in self.parameters.items()
        }
        check_statements([("threshold", self.threshold)], known_names)
        check_statements(self.reset_statements(parameters), [*known_names, *_RESET_INPUTS])
        try:
            form = self.bare_form({})
        except NoFastForm:
            return None
        except ArithmeticError as error:
            raise InputError(f"cell: its formulas cannot be computed ({error})") from None
        if form.exact:
            mid_step = [f"{name}_mid" for name in structure.voltages]
            check_statements(form.current(mid_step), [*known_names, *mid_step, "h"])
        return form


def _compile(
    lines: list[Statement], outputs: list[str], inputs: Sequence[str], numbers: dict[str, float]
) -> int:
    """Compile statements, and return the address. Their literal numbers are added to `numbers`.

    The function takes `numbers` as its parameters, so a neuron that differs only in its numbers
    compiles nothing anew.
    """
    lines = hoist_numbers(lines, numbers)
    return compile_statements(lines, outputs, list(inputs), list(numbers))
