"""One neuron on its fast form at a fixed step, as the exports run it."""

from collections.abc import Sequence

import numpy as np

from bio2if.expressions.statements import Statement, compile_statements, hoist_numbers
from bio2if.fast import statements
from bio2if.reduction.fast_form import EXPORT_STEP, FastForm
from bio2if.reduction.structure import Structure
from bio2if.runtime.compiling import call, kernel, pointer
from bio2if.simulation.chance import chance
from bio2if.simulation.conductances import Input
from bio2if.simulation.integrate import as_input
from bio2if.simulation.stimuli import Stimulus
from bio2if.units import Array

# The first parameters of the compiled step and reset, and their places.
_INPUTS = ("I_in", "dt", "g_in", "chance")
_I_IN, _DT, _G_IN, _CHANCE = range(len(_INPUTS))


@kernel
def _run(
    step: int, reset: int, state: Array, parameters: Array, currents: Array, shunts: Array, key: int
) -> Array:
    """Take a step for each input current at 0 mV and conductance, and return the spike times.

    `step` and `reset` are addresses. `state` holds the variables, the step's memory and `hold`.
    """
    spikes = np.empty(len(currents))
    count = 0
    new_state = state.copy()
    for k in range(len(currents)):
        parameters[_I_IN] = currents[k] - shunts[k] * state[0]
        parameters[_G_IN] = shunts[k]
        call(step, pointer(state), pointer(parameters), pointer(new_state))
        hold = new_state[-1]
        if hold < 0:  # it has spiked, so long before the step's end
            spikes[count] = (k + 1) * parameters[_DT] + hold
            count += 1
            parameters[_CHANCE] = chance(key + count)
            call(reset, pointer(new_state), pointer(parameters), pointer(state))
        else:
            state, new_state = new_state, state
    return spikes[:count].copy()


class FixedStep:
    """A compiled fast form. Calling it returns the spike times under an input."""

    def __init__(self, structure: Structure, form: FastForm) -> None:
        self._structure = structure
        self._slots = form.slots
        self._state_names = [*structure.states, *statements.memory(structure), "hold"]
        self._step_numbers = structure.constants
        step = statements.clocked_step(structure, form, synaptic=True)
        self._step = self._compile(step, self._step_numbers)
        self.use_reset_of(form)

    def _compile(self, lines: list[Statement], numbers: dict[str, float]) -> int:
        """Compile statements, and return the address. Their literal numbers go into `numbers`.

        Those are passed as parameters, so a calibration that changes them compiles only once.
        """
        lines = hoist_numbers(lines, numbers)
        parameters = [*_INPUTS, *self._slots, *numbers]
        return compile_statements(lines, self._state_names, self._state_names, parameters)

    def use_reset_of(self, form: FastForm) -> None:
        """From now on, reset as another form does, which has the same step."""
        self._numbers = dict(self._step_numbers)
        self._reset = self._compile(statements.reset(self._structure, form), self._numbers)

    def __call__(
        self,
        current: Input | Stimulus,
        duration: float,
        start: float | Array,
        values: Sequence[float] = (),
        dt: float = EXPORT_STEP,
        key: int = 0,
    ) -> Array:
        """Run from the state `start`, with the adjustable parameters at `values`.

        A noisy neuron draws from the random stream `key`; see `bio2if.simulation.chance`.
        """
        stimulus, shunt = as_input(current)
        mid_steps = (np.arange(round(duration / dt)) + 0.5) * dt
        if len(shunt):
            shunts = Stimulus(stimulus.times, *shunt).at(mid_steps)
        else:
            shunts = np.zeros(len(mid_steps))
        state = np.zeros(len(self._state_names))
        state[: self._structure.timescales] = start
        parameters = np.array([0.0, dt, 0.0, 0.0, *values, *self._numbers.values()])
        return _run(self._step, self._reset, state, parameters, stimulus.at(mid_steps), shunts, key)
