"""How firing ends in a neuron whose every spike resets it to the same state.

Such a neuron has one orbit from its reset, which either spikes again or does not. At the end of
firing that orbit is the edge between the two outcomes. It leads either to a saddle (a homoclinic
end) or to a point where V just touches V_max (a grazing).

No run can follow the edge for long, since it repels. So it is tracked between a run that spikes and
one that does not, whose states are bisected whenever they part. J. D. Skufca, J. A. Yorke and
B. Eckhardt (2006), Edge of chaos in a parallel shear flow, Physical Review Letters 96, 174101.
"""

from typing import NamedTuple

import numpy as np

from bio2if.analysis.equilibria import Equilibrium
from bio2if.simulation.integrate import Trajectory, integrate
from bio2if.simulation.system import Model
from bio2if.units import Array

_APART = 0.1  # mV; two runs that differ by more have parted
_BISECTIONS = 10  # bring them together again, to a thousandth of that
_STRAIGHT_AHEAD = 0.999  # the cosine of the angle within which the edge heads for a saddle
_MAX_PIECES = 400  # of the edge, each from one bisection to the next
_SAMPLES_PER_INTERVAL = 500
_TOLERANCE = 1e-6  # of the integrator


class DrivenNeuron(NamedTuple):
    """A neuron at a constant current, whose runs last for at most `duration` ms."""

    neuron: Model
    current: float
    duration: float

    def run_to_spike(self, state: Array, record_interval: float | None) -> Trajectory:
        """Return the run from a state to the next spike."""
        return integrate(
            self.neuron,
            self.current,
            self.duration,
            initial=state,
            record_interval=record_interval,
            max_spikes=1,
            tolerance=_TOLERANCE,
        )


def name_end_of_edge(
    firing: DrivenNeuron, silent: DrivenNeuron, reset: Array, saddles: list[Equilibrium]
) -> str:
    """Return "homoclinic", "grazing" or "undetermined", from the neuron on each side of the end."""
    record_interval = firing.run_to_spike(reset, None).end / _SAMPLES_PER_INTERVAL
    spiking_state = reset
    quiet_state = reset
    for piece in range(_MAX_PIECES):
        # The first two runs differ in their parameter, and all later ones in their state.
        is_tracked = piece > 0
        spiking_run = firing.run_to_spike(spiking_state, record_interval)
        quiet_run = (firing if is_tracked else silent).run_to_spike(quiet_state, record_interval)
        if not len(spiking_run.spike_time):
            break
        samples = min(len(spiking_run.states), len(quiet_run.states))
        distances = np.abs(spiking_run.states[:samples] - quiet_run.states[:samples]).max(axis=1)
        parted = np.flatnonzero(distances > _APART)
        last_shared = parted[0] if len(parted) else samples - 1
        edge = spiking_run.states[: last_shared + 1]
        if any(_leads_to(edge, saddle.state, is_tracked) for saddle in saddles):
            return "homoclinic"
        if not len(parted):
            return "grazing"

        # A run that only spikes after a further dip has left the edge on the quiet side.
        dips_before_spike = _count_dips(spiking_run.states[last_shared:, 0])
        spiking_state = spiking_run.states[last_shared]
        quiet_state = quiet_run.states[last_shared]
        while np.abs(spiking_state - quiet_state).max() > _APART / 2**_BISECTIONS:
            middle = (spiking_state + quiet_state) / 2
            run = firing.run_to_spike(middle, record_interval)
            if len(run.spike_time) and _count_dips(run.states[:, 0]) <= dips_before_spike:
                spiking_state = middle
            else:
                quiet_state = middle
    return "undetermined"


def _count_dips(V: Array) -> int:
    """Count how often V turns from falling to rising, by more than rounding error."""
    moves = np.diff(np.floor(V / (_APART / 10)))
    directions = np.sign(moves[moves != 0])
    return int(np.count_nonzero(np.diff(directions) > 0))


def _leads_to(edge: Array, saddle: Array, is_tracked: bool) -> bool:
    """Tell whether a piece of the edge comes to a saddle, or is tracked and heads right at it."""
    if np.abs(edge - saddle).max(axis=1).min() < 2 * _APART:
        return True
    if not is_tracked:
        return False
    heading = edge[len(edge) // 4] - edge[0]
    to_saddle = saddle - edge[0]
    least_product = _STRAIGHT_AHEAD * np.linalg.norm(heading) * np.linalg.norm(to_saddle)
    return bool(heading @ to_saddle > least_product)
