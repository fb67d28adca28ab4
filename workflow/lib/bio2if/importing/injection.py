"""One run of a whole cell under a current and a conductance at one segment."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from bio2if.errors import InputError
from bio2if.importing.anatomy import DENSITY_TO_POINT
from bio2if.importing.parameters import CellParameter
from bio2if.importing.stepping import SAMPLE_PERIOD
from bio2if.importing.whole_cell_data import SomaticInput
from bio2if.units import Array

DURING_A_RUN = "during a run, as in its advance(), an event or a played Vector"
_DIVERGED = 250.0  # mV from the start, at which a run has diverged
_CHECK_EVERY = 10  # samples, between checks of what must stay constant
_FOREVER = 1e15  # ms
_LEAST_CONDUCTANCE = 1e-15  # µS; an SEClamp takes a resistance, which must be finite


def model_changes(what: str, when: str) -> InputError:
    """Return the refusal of a model that changes something which a reduction relies on."""
    return InputError(
        f"the model changes {what} {when}. A reduction needs the same cell and step throughout, "
        "so take that out of the model"
    )


class _ConstantsGuard:
    """Watches what a model must leave alone while it runs: celsius, dt, and some parameters."""

    def __init__(self, parameters: list[CellParameter]) -> None:
        from neuron import h

        variables = [("celsius", h), ("dt", h)]
        for parameter in parameters:
            variables += [(parameter.name, holder) for holder in parameter.holders]
        self._names = [name for name, _ in variables]
        # A PtrVector reads all of them in one call.
        self._pointers = h.PtrVector(len(variables))
        for k, (name, holder) in enumerate(variables):
            self._pointers.pset(k, getattr(holder, f"_ref_{name}"))
        self._vector = h.Vector(len(variables))
        self._pointers.gather(self._vector)
        self._values = self._vector.as_numpy()  # a view, which each gather updates
        self._initial_values = self._values.copy()
        self._time = h._ref_t
        self._initial_time = h.t

    def check(self, elapsed: float) -> None:
        """Refuse the model if one has changed, or if its clock is not `elapsed` ms further."""
        self._pointers.gather(self._vector)
        if self._values.tobytes() != self._initial_values.tobytes():
            first_changed = np.argmax(self._values != self._initial_values)
            raise model_changes(self._names[first_changed], DURING_A_RUN)
        if not math.isclose(self._time[0] - self._initial_time, elapsed, rel_tol=1e-4):
            raise model_changes("t by other than one fixed step at a time", DURING_A_RUN)


def inject(
    segment: Any,
    stimulus: SomaticInput,
    *,
    area: float,
    step: float,
    initial_voltage: float,
    constants: list[CellParameter],
    report: Callable[[int], None],
) -> Array:
    """Run an initialised model, and return V at the start and after each sample of the stimulus.

    V is NaN from where the run diverged.

    Parameters
    ----------
    area
        Of the whole cell in µm², to which the stimulus's densities refer.
    step
        NEURON's fixed step, in ms.
    constants
        Parameters that the model must not change meanwhile.
    report
        Receives the number of samples that are done.
    """
    from neuron import h

    electrode = h.IClamp(segment)
    electrode.delay = h.t - 1
    electrode.dur = _FOREVER
    shunt = h.SEClamp(segment)  # a conductance that reverses at 0 mV
    shunt.dur1 = _FOREVER
    sample_count = len(stimulus.current)
    scale = DENSITY_TO_POINT * area
    conductances = np.zeros(sample_count) if stimulus.shunt is None else stimulus.shunt
    amplitudes = (scale * stimulus.current).tolist()
    resistances = (1 / np.maximum(scale * conductances, _LEAST_CONDUCTANCE)).tolist()

    guard = _ConstantsGuard(constants)
    has_extracellular = segment.sec.has_membrane("extracellular")
    # These are looked up once, since asking NEURON for a name is slow.
    advance = h.advance
    voltage = segment._ref_v
    steps_in_a_sample = range(round(SAMPLE_PERIOD / step))
    V = np.full(sample_count + 1, np.nan)
    V[0] = voltage[0]
    for done, (amplitude, resistance) in enumerate(zip(amplitudes, resistances, strict=True), 1):
        electrode.amp = amplitude
        shunt.rs = resistance
        if has_extracellular:  # an electrode sees the inside against the ground, and a synapse V
            shunt.amp1 = segment.vext[0]
        for _ in steps_in_a_sample:
            advance()
        has_diverged = not abs(voltage[0] - initial_voltage) < _DIVERGED
        if has_diverged or done % _CHECK_EVERY == 0 or done == sample_count:
            guard.check(SAMPLE_PERIOD * done)
            report(done)
        if has_diverged:
            break
        V[done] = voltage[0]
    return V
