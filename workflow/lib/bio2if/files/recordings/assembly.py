"""From files' channels to sweeps in mV and pA, and from those to one Dataset."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bio2if import units
from bio2if.errors import InputError
from bio2if.files.long_names import long_name
from bio2if.files.recordings.channels import choose_channels
from bio2if.files.recordings.checks import RawSweep, check_current, check_voltage
from bio2if.files.recordings.contents import (
    ReadingNotes,
    RecordedChannel,
    RecordedFile,
    require_sample_limit,
)
from bio2if.files.recordings.messages import errors_naming, number_ranges, option_name
from bio2if.files.recordings.options import ReadingOptions
from bio2if.files.recordings.scales import find_scale
from bio2if.files.tables.unit_names import CURRENT, VOLTAGE
from bio2if.units import Array

if TYPE_CHECKING:
    import xarray as xr

_SHORTEST_INTERVAL = 1e-3  # ms at which amplifiers sample
_LONGEST_INTERVAL = 2.0  # ms
_INTERVAL_TOLERANCE = 1e-4  # relative, between the files of one recording
_BIAS_SAMPLES = 20  # at a sweep's start, which show the level that the stimulus rests at
_BIAS_TOLERANCE = 0.02  # relative, within which that level is the bias current


class ChosenChannels(NamedTuple):
    """The voltage and the current of one file, with their factors to mV and pA."""

    file_name: str
    voltage: RecordedChannel
    current: RecordedChannel
    voltage_scale: float
    current_scale: float
    interval: float  # ms between samples


def choose_from_file(
    file_name: str, file: RecordedFile, options: ReadingOptions, notes: ReadingNotes
) -> ChosenChannels:
    """Choose a file's channels, their units and their sample interval."""
    voltage, current = choose_channels(file, options, notes)
    voltage_scale = find_scale(voltage, VOLTAGE, options.voltage_units, notes)
    current_scale = find_scale(current, CURRENT, options.current_units, notes)

    interval = options.sample_interval or file.interval
    advice = f"give {option_name('sample_interval')} in ms"
    if interval is None:
        raise InputError(f"it states no times, so {advice}")
    if not options.sample_interval and not _SHORTEST_INTERVAL <= interval <= _LONGEST_INTERVAL:
        raise InputError(f"a sample every {interval:g} ms is implausible; {advice}")

    lacks_currents = not voltage.sweeps.keys() <= current.sweeps.keys()
    has_spare_currents = len(voltage.sweeps) < len(current.sweeps) and not voltage.only_by_name
    if len(current.sweeps) == 1 and current.sweeps.keys() != voltage.sweeps.keys():
        notes.add("The one current is taken for every sweep.")
    elif lacks_currents or has_spare_currents:
        raise InputError(
            f"it has {len(voltage.sweeps)} sweeps of voltage, but {len(current.sweeps)} of "
            f"current; choose with {option_name('voltage')} and {option_name('current')}"
        )
    return ChosenChannels(file_name, voltage, current, voltage_scale, current_scale, interval)


def assemble(
    files: list[ChosenChannels], paths: list[str], options: ReadingOptions, notes: ReadingNotes
) -> "xr.Dataset":
    """Check the sweeps of a recording's files, and return them as one Dataset.

    `paths` names all that was read, which for Igor is two files for each pair of channels.
    """
    interval = files[0].interval
    source = f"{paths[0]} and {len(paths) - 1} more" if len(paths) > 1 else paths[0]
    for file in files:
        if abs(file.interval - interval) > _INTERVAL_TOLERANCE * interval:
            raise InputError(
                f"{file.file_name}: it has a sample every {file.interval:g} ms, but "
                f"{files[0].file_name} every {interval:g} ms; read them apart"
            )
    sweeps = _read_sweeps(files, source, options, notes)
    with errors_naming(source):
        check_current(list(sweeps.values()), interval, options, notes)

    numbers = list(sweeps)
    lengths = [len(sweep.V) for sweep in sweeps.values()]
    V = np.full((len(numbers), max(lengths)), np.nan)
    I = np.full((len(numbers), max(lengths)), np.nan)
    for row, length in enumerate(lengths):
        V[row, :length], I[row, :length] = sweeps.pop(numbers[row])  # which frees its memory
    notes.add(_describe_sampling(numbers, lengths, interval, bool(options.sample_interval)))
    if options.junction_potential:
        V -= options.junction_potential
        notes.add(f"A junction potential of {options.junction_potential:g} mV is subtracted.")
    attributes = {"source": ", ".join(paths), "assumed": "\n".join(notes.sentences)}
    return _to_dataset(V, I, numbers, interval, attributes)


def _read_sweeps(
    files: list[ChosenChannels], source: str, options: ReadingOptions, notes: ReadingNotes
) -> dict[int, RawSweep]:
    """Return the sweeps that are asked for and not empty, by number, with their voltage checked."""
    with errors_naming(source):
        origins = _locate_sweeps(files, options)
    sweeps = {}
    for number, (file, number_in_file) in origins.items():
        with errors_naming(file.file_name):
            sweep = _convert_sweep(file, number_in_file)
            _add_holding_current(sweep.I, file.current, number_in_file, options, notes)
        if len(sweep.V) >= 2:
            sweeps[number] = sweep
    if not sweeps:
        raise InputError(f"{source}: no sweep has two samples")
    empty = [number for number in origins if number not in sweeps]
    if empty:
        notes.add(f"Sweeps {number_ranges(empty)} are empty, and are skipped.")
    for file in files:
        of_this_file = [sweep for number, sweep in sweeps.items() if origins[number][0] is file]
        if of_this_file:
            with errors_naming(file.file_name):
                check_voltage(of_this_file)
    return sweeps


def _locate_sweeps(
    files: list[ChosenChannels], options: ReadingOptions
) -> dict[int, tuple[ChosenChannels, int]]:
    """Return the file of each sweep that is asked for, and the sweep's number in that file.

    The sweeps of a single file keep their numbers. Those of several are numbered anew, from 0.
    """
    places = [(file, number) for file in files for number in file.voltage.sweeps]
    if not places:
        raise InputError("it has no sweeps")
    if len(files) > 1:
        origins = dict(enumerate(places))
    else:
        origins = {number: (file, number) for file, number in places}
    absent = sorted(set(options.sweeps or ()) - set(origins))
    if absent:
        raise InputError(
            f"{option_name('sweeps')}: it has no sweep {number_ranges(absent)}, but "
            f"{number_ranges(list(origins))}"
        )
    origins = {number: origins[number] for number in options.sweeps or origins}
    longest = max(len(file.voltage.sweeps[number]) for file, number in origins.values())
    require_sample_limit(len(origins) * longest)
    return origins


def _convert_sweep(file: ChosenChannels, number: int) -> RawSweep:
    """Return a sweep in mV and pA, without the NaN that pads its end."""
    stored_voltage = file.voltage.sweeps[number]
    first_current = next(iter(file.current.sweeps.values()))  # which may serve for every sweep
    stored_current = file.current.sweeps.get(number, first_current)
    advice = f"leave it out with {option_name('sweeps')}"
    if len(stored_voltage) != len(stored_current):
        raise InputError(
            f"sweep {number} has {len(stored_voltage):,} samples of voltage, but "
            f"{len(stored_current):,} of current; {advice}"
        )
    V = np.asarray(stored_voltage, float) * file.voltage_scale
    I = np.asarray(stored_current, float) * file.current_scale
    is_known = ~np.isnan(V) & ~np.isnan(I)
    end = len(is_known) - int(is_known[::-1].argmax()) if is_known.any() else 0
    sweep = RawSweep(V[:end], I[:end])
    for quantity, values in ((VOLTAGE, sweep.V), (CURRENT, sweep.I)):
        gaps = np.flatnonzero(~np.isfinite(values))
        if len(gaps):
            fault = "NaN" if np.isnan(values[gaps[0]]) else "infinite"
            raise InputError(
                f"the {quantity} is {fault} inside sweep {number}, at "
                f"{gaps[0] * file.interval:g} ms; {advice}"
            )
    return sweep


def _add_holding_current(
    I: Array, channel: RecordedChannel, number: int, options: ReadingOptions, notes: ReadingNotes
) -> None:
    """Add to `I`, in place, the holding current that is given, or else the file's bias current."""
    bias = channel.bias_currents.get(number, 0.0)
    if options.holding is not None:
        instead = ", in place of the file's bias current" if bias else ""
        notes.add(f"A holding current of {options.holding:g} pA is added, as given{instead}.")
        I += options.holding
        return
    if not bias:
        return
    if len(I) and abs(np.median(I[:_BIAS_SAMPLES]) - bias) < _BIAS_TOLERANCE * abs(bias):
        notes.add(
            "The stimulus starts at the bias current, so that is in it already; if it is not, "
            f"give it as {option_name('holding')}.",
            doubt=True,
        )
        return
    lowest = min(channel.bias_currents.values())
    highest = max(channel.bias_currents.values())
    amount = f"{lowest:g}" if lowest == highest else f"{lowest:g} to {highest:g}"
    notes.add(f"The file's bias current, {amount} pA, is added to the stimulus.")
    I += bias


def _describe_sampling(
    numbers: list[int], lengths: list[int], interval: float, is_given: bool
) -> str:
    """Return a sentence such as "Sweeps 0-2 last 64 ms, sampled at 10 kHz."."""
    if len(numbers) > 1:
        subject = f"Sweeps {number_ranges(numbers)} last"
    else:
        subject = f"Sweep {numbers[0]} lasts"
    duration = f"{max(lengths) * interval:g} ms"
    if len(set(lengths)) > 1:
        duration = f"up to {duration}"
    origin = ", as given" if is_given else ""
    return f"{subject} {duration}, sampled at {1 / interval:.6g} kHz{origin}."


def _to_dataset(
    V: Array, I: Array, numbers: list[int], interval: float, attributes: dict[str, str]
) -> "xr.Dataset":
    import xarray as xr

    dataset = xr.Dataset(
        data_vars={
            "V": (("sweep", "time"), V, {"units": units.VOLTAGE}),
            "I": (("sweep", "time"), I, {"units": "pA"}),
        },
        coords={
            "sweep": ("sweep", numbers, {"units": units.NONE}),
            "time": ("time", np.arange(V.shape[1]) * interval, {"units": units.TIME}),
        },
        attrs=attributes,
    )
    for name, variable in dataset.variables.items():
        variable.attrs["long_name"] = long_name(str(name))
    return dataset
