"""Where the fit to a whole cell starts, and how far the data may easily move each parameter."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from bio2if.methods.traces.model import GAIN, Bumps, VectorLayout
from bio2if.methods.traces.steps import TracedSteps
from bio2if.units import Array

_LORENTZIAN_COUNT = 8
_BUMP_COUNT = 5
_RESET_LORENTZIAN_COUNT = 3
_STARTING_LEAK = 0.1  # per ms
_FULL_JUMP_TAU = 30  # ms; a slower gate sums up its jumps, so they start smaller


class _GateStart(NamedTuple):
    """A gate's time constant in ms, and what drives it: v, each spike, or v near the threshold."""

    tau: float
    drive: Literal["v", "spikes", "near threshold"]


# The most needed first. A model with n gates starts with the first n.
_GATE_STARTS = (
    _GateStart(2, "v"),
    _GateStart(12, "v"),
    _GateStart(8, "spikes"),
    _GateStart(50, "spikes"),
    _GateStart(500, "spikes"),
    _GateStart(50, "near threshold"),
    _GateStart(2, "spikes"),
    _GateStart(4, "near threshold"),
    _GateStart(150, "v"),
    _GateStart(2000, "near threshold"),
    _GateStart(20, "spikes"),
)


class Prior(NamedTuple):
    """A model's layout and bumps, and the `mean` and `widths` of a Gaussian prior on its vector."""

    layout: VectorLayout
    bumps: Bumps
    mean: Array
    widths: Array


def choose_prior(runs: Sequence[TracedSteps], gate_count: int, gain: float) -> Prior:
    """Return a leaky membrane whose Lorentzians and bumps are spread over the visited voltages.

    `gain` is dv/dt under a unit of current, on the cell's whole capacitance.
    """
    layout = VectorLayout.of(
        gates=gate_count,
        lorentzians=_LORENTZIAN_COUNT,
        bumps=_BUMP_COUNT,
        reset_lorentzians=_RESET_LORENTZIAN_COUNT,
        varied=len(runs[0].varied),
    )
    v = np.concatenate([run.end_v[run.weight > 0] for run in runs])
    low_v, usual_v = np.minimum(np.quantile(v, [0.01, 0.3]), -0.5)
    low_v = max(low_v, -6.0)
    # The bumps crowd toward the threshold, which is near v = 0.
    centres = max(low_v, 2.5 * usual_v) * np.linspace(1, 0, _BUMP_COUNT) ** 1.6 - 0.1
    bumps = Bumps(
        centres=centres,
        sharpness=1 / np.gradient(centres),
        lowest_v=min(v.min(), low_v) - 0.3,
        highest_v=max(np.quantile(v, 0.9999), 0.0) + 0.5,
    )
    after_holds = [run.middle_v[np.unique(run.next_interval)[:-1]] for run in runs]
    reset_v = np.median(np.concatenate(after_holds))
    mean = _starting_vector(layout, gain, low_v=low_v, usual_v=usual_v, reset_v=reset_v)
    return Prior(layout, bumps, mean, _widths(layout, gain))


def _starting_vector(
    layout: VectorLayout, gain: float, low_v: float, usual_v: float, reset_v: float
) -> Array:
    vector = np.zeros(layout.size)
    blocks = layout.blocks(vector)
    vector[GAIN] = gain
    blocks.amplitudes[0, 0, 0] = _STARTING_LEAK * usual_v
    blocks.amplitudes[0, 0, 1] = -_STARTING_LEAK

    # The Lorentzians run from just above the threshold down to `low_v`, and get wider on the way.
    depths = np.linspace(0, 1, layout.lorentzian_count) ** 1.5
    centres = 0.2 + depths * (low_v - 0.2)
    sharpness = 1.5 - depths
    blocks.lorentzian_weights[:, 0] = -centres * sharpness
    blocks.lorentzian_weights[:, 1] = sharpness

    blocks.reset[0, 0] = reset_v
    for k, gate in enumerate(_GATE_STARTS[: layout.gate_count]):
        blocks.log_tau[k] = math.log(gate.tau)
        blocks.reset[1 + k, 3 + k] = 1.0  # it keeps its value through a spike
        if gate.drive == "v":
            blocks.steady[k, 0] = 1.0
        elif gate.drive == "near threshold":
            blocks.steady[k, -2] = 1.0  # the second highest bump
        else:
            blocks.reset[1 + k, 0] = min(1, (_FULL_JUMP_TAU / gate.tau) ** 0.5)

    of_gates_and_q = blocks.reset_lorentzian_weights[:, 3:]
    of_gates_and_q[:] = np.random.default_rng(0).normal(0.0, 0.25, of_gates_and_q.shape)
    return vector


def _widths(layout: VectorLayout, gain: float) -> Array:
    """Return how far the data may easily move each parameter.

    Looser Lorentzians and resets fit as well, and then stray where slow states settle otherwise.
    """
    widths = np.zeros(layout.size)
    blocks = layout.blocks(widths)
    of_input = slice(1, 3)  # the columns of I and g in the reset
    widths[GAIN] = 3 * gain

    blocks.amplitudes[:] = 0.2
    blocks.amplitudes[0] = 0.5  # the linear unit's change with q
    blocks.amplitudes[0, 0] = 2.0  # the linear unit itself
    blocks.lorentzian_weights[:] = 0.3

    blocks.log_tau[:] = 0.7
    blocks.steady[:] = 0.7
    blocks.tau_shape[:] = 0.15

    of_v = blocks.reset[0]
    of_v[:] = 1.0
    of_v[of_input] = 0.1
    of_gates = blocks.reset[1:]
    of_gates[:] = 0.06
    of_gates[:, 0] = 2.0  # their jumps
    of_gates[:, of_input] = 0.015
    blocks.reset_lorentzian_weights[:] = 0.3
    blocks.reset_lorentzian_weights[:, of_input] = 0.06

    blocks.threshold[:] = 0.1
    return widths
