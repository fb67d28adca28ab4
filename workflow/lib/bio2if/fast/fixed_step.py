"""One neuron on its fast form at a fixed step, as the exports run it."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from bio2if.expressions.statements import Statement, compile_statements, hoisted
from bio2if.fast import statements
from bio2if.reduction.fast_form import STEP, FastForm
from bio2if.reduction.structure import Structure
from bio2if.runtime.compiling import call, kernel, pointer
from bio2if.simulation.chance import chance
from bio2if.simulation.conductances import Input
from bio2if.simulation.integrate import as_input
from bio2if.simulation.stimuli import Stimulus
from bio2if.units import Array


@kernel
def _run(
    step: int, reset: int, state: Array, parameters: Array, currents: Array, shunts: Array, key: int
) -> Array:
    """`state` is the variables, memory and `hold`; `parameters` starts I_in, dt, g_in, chance."""
    spikes, count, new = np.empty(len(currents)), 0, state.copy()
    for k in range(len(currents)):
        parameters[0], parameters[2] = currents[k] - shunts[k] * state[0], shunts[k]
        call(step, pointer(state), pointer(parameters), pointer(new))
        if new[-1] < 0:
            spikes[count] = (k + 1) * parameters[1] + new[-1]
            count += 1
            parameters[3] = chance(key + count)
            call(reset, pointer(new), pointer(parameters), pointer(state))
        else:
            state, new = new, state
    return spikes[:count].copy()


class FixedStep:
    """A compiled fast form. Calling it returns the spike times under an input."""

    def __init__(self, structure: Structure, form: FastForm) -> None:
        self._structure, self._size, self._slots = structure, structure.timescales, form.slots
        self._memory, self._of_step = statements.memory(structure), structure.constants
        self._step = self._compiled(statements.clocked_step(structure, form, True), self._of_step)
        self.reset_as(form)

    def _compiled(self, lines: list[Statement], numbers: dict[str, float]) -> int:
        # With its numbers as parameters, a calibration compiles only once.
        lines, state = hoisted(lines, numbers), [*self._structure.states, *self._memory, "hold"]
        parameters = ["I_in", "dt", "g_in", "chance", *self._slots, *numbers]
        return compile_statements(lines, state, state, parameters)

    def reset_as(self, form: FastForm) -> Self:
        """From now on, reset as a form does that has the same step."""
        self._constants = dict(self._of_step)
        self._reset = self._compiled(statements.reset(self._structure, form), self._constants)
        return self

    def __call__(
        self,
        current: Input | Stimulus,
        duration: float,
        start: float | Array,
        values: Sequence[float] = (),
        dt: float = STEP,
        key: int = 0,
    ) -> Array:
        """Run from the state `start`, with the adjustable parameters at `values`.

        A noisy neuron draws from the stream `key`; see `bio2if.simulation.chance`.
        """
        (stimulus, shunt), middles = as_input(current), (np.arange(round(duration / dt)) + 0.5) * dt
        shunts = Stimulus(stimulus.times, *shunt).at(middles) if len(shunt) else 0 * middles
        state = np.append(np.broadcast_to(start, self._size), np.zeros(len(self._memory) + 1))
        parameters = np.array([0.0, dt, 0.0, 0.0, *values, *self._constants.values()])
        return _run(self._step, self._reset, state, parameters, stimulus.at(middles), shunts, key)
