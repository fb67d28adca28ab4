"""Checking the arguments of `simulate_population` that may differ from neuron to neuron."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bio2if.errors import InputError, require_integer
from bio2if.limits import MAX_NEURONS, MAX_SAMPLES
from bio2if.simulation.arguments import as_array, as_number
from bio2if.simulation.conductances import NO_SHUNT, Conductance, require_non_negative
from bio2if.simulation.stimuli import Stimulus
from bio2if.units import Array

MOST_VALUES = 5 * MAX_SAMPLES  # in the input or in the traces, of all neurons together


def finite_values(name: str, values: ArrayLike, any_units: bool = False) -> Array:
    """Return the argument `name` as an array, and refuse one with a value that is not finite."""
    array = as_array(name, values, any_units)
    if not np.isfinite(array).all():
        index = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0].tolist()
        raise InputError(f"{name} must be finite, but the value at index {index} is not")
    return array


def per_neuron(name: str, values: ArrayLike, count: int, any_units: bool = False) -> Array:
    """Return one value for all neurons, or one for each of `count`, as a vector."""
    array = np.atleast_1d(finite_values(name, values, any_units))
    if array.shape not in ((1,), (count,)):
        raise InputError(
            f"{name} takes one value, or one for each of {count} neurons, not shape {array.shape}"
        )
    return array


def input_tables(
    currents: ArrayLike, conductances: list[Conductance], sampled: bool
) -> tuple[Array, Array]:
    """Return the input at 0 mV and the summed conductance, each by neuron and sample.

    The input at 0 mV is the current plus each conductance times its reversal potential.
    """
    current_table = _values_or_rows("currents", currents)
    conductance_tables = []
    for k, conductance in enumerate(conductances):
        if isinstance(conductance.samples, Stimulus):
            raise InputError(f"conductance {k + 1}: a population takes numbers, not a stimulus")
        table = _values_or_rows(f"conductance {k + 1}", conductance.samples)
        require_non_negative(k, table.min())
        conductance_tables.append(table)
    count = len(current_table)
    shape = (count, _sample_count([current_table, *conductance_tables], sampled))
    if not conductances:
        return np.require(current_table.reshape(count, -1), np.float64, ["C", "W"]), NO_SHUNT
    if math.prod(shape) > MOST_VALUES:
        raise InputError(f"the input would hold more than {MOST_VALUES:,} samples")

    total = current_table.reshape(count, -1) + np.zeros(shape)
    shunts = np.zeros(shape)
    for k, (table, conductance) in enumerate(zip(conductance_tables, conductances, strict=True)):
        if len(table) not in (1, count):
            raise InputError(
                f"conductance {k + 1} takes a value or a row of samples, for all or for each of "
                f"the {count} neurons in currents, not shape {table.shape}"
            )
        rows = table.reshape(len(table), -1)
        shunts += rows
        total += float(conductance.reversal) * rows
    return total, shunts


def _values_or_rows(name: str, values: ArrayLike) -> Array:
    """Return an input that has one value, or one row of samples, for each neuron."""
    table = np.atleast_1d(finite_values(name, values))
    if getattr(values, "dims", ())[:1] == ("time",):
        raise InputError(f"{name} takes a row a neuron, but the first dimension is time")
    if table.ndim > 2 or not 0 < len(table) <= MAX_NEURONS or not table.size:
        raise InputError(
            f"{name} takes one value or one row of samples for each of 1 to {MAX_NEURONS:,} "
            f"neurons, not shape {table.shape}"
        )
    return table


def _sample_count(tables: list[Array], sampled: bool) -> int:
    """Return the length that all rows of samples share, or 1 if the inputs are constant."""
    lengths = {table.shape[1] for table in tables if table.ndim == 2}
    if bool(lengths) != sampled:
        raise InputError(
            "sample_interval goes with rows of samples, one row a neuron: give both or neither"
        )
    if len(lengths) > 1:
        raise InputError(f"rows of samples must be equally long, not {sorted(lengths)}")
    return lengths.pop() if lengths else 1


def sample_starts(
    count: int, duration: float | None, interval: float | None
) -> tuple[Array, float]:
    """Return the times at which `count` samples start, and the run's duration, in ms."""
    if interval is None:
        if duration is None:
            raise InputError("give a duration in ms; only sampled currents have their own")
        return np.zeros(1), as_number("duration", duration, above=0)
    end = count * as_number("sample_interval", interval, above=0)
    duration = end if duration is None else as_number("duration", duration, above=0)
    if duration > end * (1 + 1e-9):
        raise InputError(f"the samples last {end:g} ms, less than the duration of {duration:g} ms")
    return np.arange(count, dtype=float) * float(interval), duration


def recorded_neurons(record: bool | ArrayLike, count: int) -> NDArray[np.intp]:
    """Return the neurons that `record` means: all or none, those of a mask, or those it lists."""
    if isinstance(record, bool):
        return np.arange(count if record else 0)
    numbers = finite_values("record", record)
    entries = np.asarray(record, dtype=object).flat
    is_boolean = [isinstance(entry, bool | np.bool_) for entry in entries]
    if any(is_boolean):
        if not all(is_boolean) or numbers.shape not in ((), (count,)):
            raise InputError(
                f"a mask in record takes True or False for each of the {count} neurons, and "
                f"nothing else; this has the shape {numbers.shape}"
            )
        return np.flatnonzero(np.broadcast_to(numbers, count))
    if numbers.size == count > 2 and np.isin(numbers, (0, 1)).all():
        raise InputError(
            "record has a 0 or 1 for each neuron; give a mask as True and False, or list indices"
        )
    indices = [
        require_integer("a neuron in record", index, 0, count - 1) for index in np.ravel(record)
    ]
    return np.unique(np.array(indices, dtype=np.intp))
