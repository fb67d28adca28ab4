"""What a neuron's spike times and voltage are scored against, wherever that came from."""

import math
from collections.abc import Sequence

import numpy as np

from bio2if import units
from bio2if.analysis.scores import away_from, coincidence_error, coincidence_factor
from bio2if.reduction.dynamics import dynamics
from bio2if.simulation.conductances import Input
from bio2if.simulation.integrate import Trajectory, integrate
from bio2if.simulation.stimuli import Stimulus
from bio2if.simulation.system import Model
from bio2if.units import Array

RECORD_INTERVAL = 0.2  # ms
Entries = dict[str, tuple[tuple[str, ...], object, str]]


class Reference:
    """Inputs of one `duration`, the true spikes and voltage under each, and the best Γ to hope for.

    Attributes
    ----------
    recorded
        The truth under each of the `noises`, with V every `RECORD_INTERVAL` from time 0.
    ceiling
        For each of them, the Γ of a second take of the truth.
    """

    def __init__(
        self,
        noises: Sequence[Input | Stimulus],
        duration: float,
        recorded: list[Trajectory],
        ceiling: Array,
    ) -> None:
        self.noises, self.duration, self.recorded, self.ceiling = (
            noises,
            duration,
            recorded,
            ceiling,
        )

    def noisy_runs(self, model: Model) -> list[Trajectory]:
        """Run a model under each noisy current."""
        return [self.run(model, noise) for noise in self.noises]

    def run(self, model: Model, noise: Input | Stimulus) -> Trajectory:
        """Run a model under one input."""
        return integrate(
            model,
            noise,
            self.duration,
            record_interval=RECORD_INTERVAL,
            voltage_only=True,
            tolerance=3e-3 if dynamics(model).time_constants else 3e-4,
            max_spikes=round(self.duration),  # 1 kHz is wrong enough
            code=dynamics(model).tabulated(()),
        )

    def gammas(self, runs: list[Trajectory]) -> Array:
        """Return the coincidence factor at each level of noise; 0 for a run that broke off."""
        return np.array(
            [
                0.0
                if run.end < self.duration
                else coincidence_factor(truth.spike_time, run.spike_time, self.duration)
                for truth, run in zip(self.recorded, runs, strict=True)
            ]
        )

    def timing(self, runs: list[Trajectory]) -> Entries:
        """Return a scorecard's entries on the spike times and the voltage of a model's runs."""
        pairs = list(zip(self.recorded, runs, strict=True))
        spreads = [coincidence_error(a.spike_time, b.spike_time, self.duration) for a, b in pairs]
        return {
            "gamma": (("level",), self.gammas(runs), units.NONE),
            "gamma_twin": (("level",), self.ceiling, units.NONE),
            "gamma_error": (("level",), spreads, units.NONE),
            "voltage_error": (("level",), [_voltage_error(*x) for x in pairs], units.VOLTAGE),
        }


def _voltage_error(truth: Trajectory, run: Trajectory) -> float:
    spikes = np.concatenate([truth.spike_time, run.spike_time])
    between = away_from(spikes, run.time, before=2.0, after=5.0)
    errors = (run.states - truth.states[: len(run.time)])[between]
    return float(np.sqrt(np.mean(errors**2))) if len(errors) else math.nan
