"""What a fast form is regressed on: the closed form's I_ion, at many states and parameters."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bio2if.analysis.operating_range import OperatingRange
from bio2if.fast.training_states import SteadyRun, collect_training_states, operating_range_or_guess
from bio2if.reduction.fitted import Ranges
from bio2if.reduction.neuron import Neuron
from bio2if.units import Array

_SETTINGS_PER_PARAMETER = 24  # settings of the parameters at which the closed form is evaluated
_MOST_DRIVEN_SETTINGS = 7  # settings at which it is also run, which takes much longer
_LEAST_SCALE = 1e-6  # of a conductance's highest value; one of 0 would hide its channel
_SLOPE_STEP = 1e-3  # mV, for the slope of I_ion
_LONGEST_BUILD_UP = 10  # ms for which an error of I_ion adds up to one of V, at most
_FARTHEST_BUILD_UP = 7  # mV that V travels meanwhile, at most


class CurrentSamples(NamedTuple):
    """The closed form at many points. Each field has a row for each point.

    Attributes
    ----------
    states, parameters
        The point: (V, V_s, ...), and the values of the adjustable parameters.
    part_currents
        A column for each part of the form: its share of `I_ion`, without its scale.
    drive
        The size of C dV/dt.
    importance
        How much the point counts; 1 under usual input.
    weight
        The importance times the error of V that a unit error of I_ion causes.
    """

    states: Array
    parameters: Array
    part_currents: Array
    I_ion: Array
    drive: Array
    importance: Array
    weight: Array

    def rows(self, mask: NDArray[np.bool_]) -> "CurrentSamples":
        """Return the points that a mask selects."""
        return CurrentSamples(*(field[mask] for field in self))


def sample_closed_form(
    neuron: Neuron,
    ranges: Ranges,
    scales: list[str | None],
    count: int,
    operating_range: OperatingRange | None,
    rng: np.random.Generator,
) -> tuple[CurrentSamples, list[SteadyRun]]:
    """Return about `count` samples for parts with these `scales`, and runs at constant currents.

    The neuron is run at a few settings of the parameters in `ranges`. The states that each of them
    visits are shared out among many settings near it, where I_ion is evaluated.
    """
    names = list(ranges)
    low, high = np.array(list(ranges.values()), dtype=float).reshape(-1, 2).T
    least = np.where([name in scales for name in names], _LEAST_SCALE * high, -np.inf)
    driven, evaluated = _draw_settings(len(names), rng)
    nearest_driven = np.argmin(((evaluated[:, None] - driven) ** 2).sum(axis=-1), axis=1)

    batches = []
    runs = []
    for k, fractions in enumerate(driven):
        driven_values = (low + fractions * (high - low)).tolist()
        variant = neuron.with_parameters(dict(zip(names, driven_values, strict=True)))
        currents = (
            operating_range if operating_range and not names else operating_range_or_guess(variant)
        )
        training = collect_training_states(
            variant, currents, count // len(driven), rng, sparse=bool(names)
        )
        runs += [run._replace(values=tuple(driven_values)) for run in training.runs]
        applied = np.where(np.isnan(training.currents), currents.start, training.currents)
        neighbours = evaluated[nearest_driven == k]
        for j, setting in enumerate(neighbours):
            share = slice(j, None, len(neighbours))
            states = training.states[share]
            drive = np.abs(applied[share] - variant.I_ion(*states.T))
            values = np.maximum(low + setting * (high - low), least)
            parameters = dict(zip(names, values.tolist(), strict=True))
            batches.append(
                _evaluate(neuron, parameters, scales, states, drive, training.importance[share])
            )
    samples = CurrentSamples(*(np.concatenate(field) for field in zip(*batches, strict=True)))
    return samples.rows(np.isfinite(samples.I_ion) & np.isfinite(samples.weight)), runs


def _draw_settings(parameter_count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return the settings to run, and all those to evaluate, as rows of fractions of the ranges."""
    if not parameter_count:
        return np.zeros((1, 0)), np.zeros((1, 0))
    driven_count = min(3 + 2 * parameter_count, _MOST_DRIVEN_SETTINGS)
    driven = _latin_hypercube(driven_count, parameter_count, rng)
    others = _latin_hypercube(_SETTINGS_PER_PARAMETER * parameter_count, parameter_count, rng)
    return driven, np.vstack([driven, others])


def _latin_hypercube(count: int, dimensions: int, rng: np.random.Generator) -> Array:
    """Return `count` rows in which each column runs evenly from 0 to 1, in an order of its own."""
    return np.column_stack([rng.permutation(np.linspace(0, 1, count)) for _ in range(dimensions)])


def _evaluate(
    neuron: Neuron,
    parameters: dict[str, float],
    scales: list[str | None],
    states: Array,
    drive: Array,
    importance: Array,
) -> CurrentSamples:
    """Return the samples at `states`, for one setting of the parameters."""
    neuron = neuron.with_parameters(parameters)
    V, *filters = states.T
    channel_currents = neuron.channel_currents(V, *filters)
    I_ion = channel_currents.sum(axis=1)
    slope = (I_ion - neuron.I_ion(V - _SLOPE_STEP, *filters)) / _SLOPE_STEP
    # An error of I_ion builds up to one of V for a limited time, for the membrane's own time
    # constant, or until V has moved on, whichever is soonest.
    C = neuron.structure.C
    mV_per_current = 1 / (C / _LONGEST_BUILD_UP + np.abs(slope) + drive / _FARTHEST_BUILD_UP)
    return CurrentSamples(
        states=states,
        parameters=np.tile(list(parameters.values()), (len(states), 1)),
        part_currents=_currents_by_part(neuron, scales, channel_currents),
        I_ion=I_ion,
        drive=drive,
        importance=importance,
        weight=importance * mV_per_current,
    )


def _currents_by_part(neuron: Neuron, scales: list[str | None], channel_currents: Array) -> Array:
    """Sum the channels' currents by the part that each belongs to, and divide by its scale."""
    cell = neuron.source
    if cell is None:
        return channel_currents.sum(axis=1)[:, None]
    to_parts = np.zeros((len(cell.channels), len(scales)))
    for row, channel in enumerate(cell.channels):
        scale = cell.scales.get(channel)
        if scale and scale in scales:
            to_parts[row, scales.index(scale)] = 1 / cell.parameters[scale]
        else:
            to_parts[row, scales.index(None)] = 1.0
    return channel_currents @ to_parts
