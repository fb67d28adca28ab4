"""From a file's channels to sweeps in mV and pA, and from those to the Dataset."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bio2if import units
from bio2if.errors import InputError
from bio2if.files.long_names import long_name
from bio2if.files.recordings.channels import choose
from bio2if.files.recordings.checks import Sweeps, check_current, check_voltage
from bio2if.files.recordings.contents import (
    Channel,
    Contents,
    Notes,
    Options,
    listed,
    naming,
    option,
    require_room,
)
from bio2if.files.recordings.scales import scale
from bio2if.files.tables.unit_names import CURRENT, VOLTAGE
from bio2if.units import Array

if TYPE_CHECKING:
    import xarray as xr

_INTERVALS = (1e-3, 2.0)  # ms, of what amplifiers sample at


class Part(NamedTuple):
    """The chosen channels of the file `name`, with their factors to mV and pA."""

    name: str
    voltage: Channel
    current: Channel
    sizes: tuple[float, float]
    interval: float


def part_of(name: str, contents: Contents, options: Options, notes: Notes) -> Part:
    """Choose a file's channels, their units and their sample interval."""
    voltage, current = choose(contents, options, notes)
    sizes = (
        scale(voltage, VOLTAGE, options.voltage_units, notes),
        scale(current, CURRENT, options.current_units, notes),
    )
    interval, ask = options.sample_interval or contents.interval, option("sample_interval")
    if interval is None:
        raise InputError(f"it states no times, so give {ask} in ms")
    if not options.sample_interval and not _INTERVALS[0] <= interval <= _INTERVALS[1]:
        raise InputError(f"a sample every {interval:g} ms is implausible; give {ask} in ms")
    if len(current.sweeps) == 1 and current.sweeps.keys() != voltage.sweeps.keys():
        notes.add("The one current is taken for every sweep.")
    elif not voltage.sweeps.keys() <= current.sweeps.keys() or (
        len(voltage.sweeps) < len(current.sweeps) and not voltage.hidden
    ):
        raise InputError(
            f"it has {len(voltage.sweeps)} sweeps of voltage, but {len(current.sweeps)} of "
            f"current; choose with {option('voltage')} and {option('current')}"
        )
    return Part(name, voltage, current, sizes, interval)


def _sweep(part: Part, number: int, options: Options, notes: Notes) -> tuple[Array, Array]:
    """Return a sweep in mV and pA, with its holding current and without the NaN at its end."""
    currents = part.current.sweeps
    stored = part.voltage.sweeps[number], currents.get(number, next(iter(currents.values())))
    if len(stored[0]) != len(stored[1]):
        raise InputError(
            f"sweep {number} has {len(stored[0]):,} samples of voltage, but {len(stored[1]):,} "
            f"of current; leave it out with {option('sweeps')}"
        )
    V, I = (np.asarray(x, float) * size for x, size in zip(stored, part.sizes, strict=True))
    known = ~np.isnan(V) & ~np.isnan(I)
    end = len(known) - int(known[::-1].argmax()) if known.any() else 0
    V, I = V[:end], I[:end]
    for role, values in ((VOLTAGE, V), (CURRENT, I)):
        for k in np.flatnonzero(~np.isfinite(values))[:1]:
            raise InputError(
                f"the {role} is {'NaN' if np.isnan(values[k]) else 'infinite'} inside sweep "
                f"{number}, at {k * part.interval:g} ms; leave it out with {option('sweeps')}"
            )
    bias = part.current.bias.get(number, 0.0)
    if options.holding is not None:
        instead = ", in place of the file's bias current" if bias else ""
        notes.add(f"A holding current of {options.holding:g} pA is added, as given{instead}.")
        I += options.holding
    elif bias and end and abs(np.median(I[:20]) - bias) < 0.02 * abs(bias):
        ask = f"if it is not, give it as {option('holding')}"
        notes.add(
            f"The stimulus starts at the bias current, so that is in it already; {ask}.", True
        )
    elif bias:
        low, high = min(part.current.bias.values()), max(part.current.bias.values())
        span = f"{low:g}" if low == high else f"{low:g} to {high:g}"
        notes.add(f"The file's bias current, {span} pA, is added to the stimulus.")
        I += bias
    return V, I


def _sweeps(parts: list[Part], source: str, options: Options, notes: Notes) -> Sweeps:
    """Return the sweeps that are asked for. Those of several files are numbered anew, from 0."""
    places = [(part, number) for part in parts for number in part.voltage.sweeps]
    found = dict(enumerate(places)) if len(parts) > 1 else {x[1]: x for x in places}
    with naming(source):
        if not found:
            raise InputError("it has no sweeps")
        if absent := sorted(set(options.sweeps or ()) - set(found)):
            has = listed(list(found))
            raise InputError(f"{option('sweeps')}: it has no sweep {listed(absent)}, but {has}")
        found = {k: found[k] for k in options.sweeps or found}
        require_room(len(found) * max(len(part.voltage.sweeps[k]) for part, k in found.values()))
    sweeps = {}
    for number, (part, own) in found.items():
        with naming(part.name):
            sweeps[number] = _sweep(part, own, options, notes)
    empty = [number for number, (V, _) in sweeps.items() if len(V) < 2]
    if len(empty) == len(sweeps):
        raise InputError(f"{source}: no sweep has two samples")
    if empty:
        notes.add(f"Sweeps {listed(empty)} are empty, and are skipped.")
    sweeps = {number: sweep for number, sweep in sweeps.items() if number not in empty}
    for part in parts:
        if own_sweeps := {k: x for k, x in sweeps.items() if found[k][0] is part}:
            with naming(part.name):
                check_voltage(own_sweeps)
    return sweeps


def assemble(parts: list[Part], files: list[str], options: Options, notes: Notes) -> "xr.Dataset":
    """Check the sweeps of one recording, and return them as one Dataset."""
    import xarray as xr

    interval = parts[0].interval
    source = files[0] + (f" and {len(files) - 1} more" if len(files) > 1 else "")
    for part in parts:
        if abs(part.interval - interval) > 1e-4 * interval:
            raise InputError(
                f"{part.name}: it has a sample every {part.interval:g} ms, but {parts[0].name} "
                f"every {interval:g} ms; read them apart"
            )
    sweeps = _sweeps(parts, source, options, notes)
    with naming(source):
        check_current(sweeps, interval, options, notes)
    numbers, lengths = list(sweeps), [len(V) for V, _ in sweeps.values()]
    V, I = (np.full((len(sweeps), max(lengths)), np.nan) for _ in range(2))
    for row, length in enumerate(lengths):
        V[row, :length], I[row, :length] = sweeps.pop(numbers[row])
    lasting = f"{'up to ' * (len(set(lengths)) > 1)}{max(lengths) * interval:g} ms"
    counted = f"Sweeps {listed(numbers)} last" if len(V) > 1 else f"Sweep {numbers[0]} lasts"
    given = ", as given" if options.sample_interval else ""
    notes.add(f"{counted} {lasting}, sampled at {1 / interval:.6g} kHz{given}.")
    if options.junction_potential:
        V -= options.junction_potential
        notes.add(f"A junction potential of {options.junction_potential:g} mV is subtracted.")

    def described(name: str, unit: str) -> dict[str, str | None]:
        return {"units": unit, "long_name": long_name(name)}

    return xr.Dataset(
        {
            "V": (("sweep", "time"), V, described("V", units.VOLTAGE)),
            "I": (("sweep", "time"), I, described("I", "pA")),
        },
        {
            "sweep": ("sweep", numbers, described("sweep", units.NONE)),
            "time": ("time", np.arange(max(lengths)) * interval, described("time", units.TIME)),
        },
        {"source": ", ".join(files), "assumed": "\n".join(notes.lines)},
    )
