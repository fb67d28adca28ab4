"""Small writers of each format of recording. V is in mV, I in pA and an interval in ms."""

import struct
from pathlib import Path

import numpy as np

FORMATS = ("abf1", "abf2", "nwb", "igor", "text")
STEP, RAMP = 1, 2  # kinds of an ABF protocol's epochs


def write(format, folder, V, I, interval):
    """Write sweeps of V and I, a row each, and return the source for `read_recording`.

    ABF 1 rounds to 16 bits. Sweeps that end in NaN are written shorter, except in ABF.
    """
    (folder := Path(folder)).mkdir(parents=True, exist_ok=True)
    V, I = np.broadcast_arrays(np.atleast_2d(V), np.atleast_2d(I))
    if format in ("abf1", "abf2"):
        writer = write_abf1 if format == "abf1" else write_abf2
        return writer(folder / f"{format}.abf", [("Vm", "mV", V), ("Im", "pA", I)], interval)
    ends = [len(np.trim_zeros(~np.isnan(row), "b")) for row in V]
    V, I = ([row[:end] for row, end in zip(rows, ends, strict=True)] for rows in (V, I))
    if format == "nwb":
        return write_nwb(folder / "cell.nwb", V, I, interval)
    if format == "igor":
        return [
            write_wave(folder / f"cell_{channel}_{1000 + k}.ibw", row * size, unit, interval)
            for channel, rows, size, unit in (("ch2", V, 1e-3, "V"), ("ch3", I, 1e-12, "A"))
            for k, row in enumerate(rows)
        ]
    assert format == "text"
    times = np.concatenate([np.arange(end) * interval for end in ends])
    table = np.column_stack([times, np.concatenate(V), np.concatenate(I)])
    np.savetxt(folder / "cell.csv", table, "%.10g", ",", header="t (ms),V (mV),I (pA)", comments="")
    return folder / "cell.csv"


def _packed(size, *fields):
    """Return `size` bytes with each field, a place, a layout and values, in them."""
    data = bytearray(size)
    for place, layout, *values in fields:
        struct.pack_into(f"<{layout}", data, place, *values)
    return data


def write_abf1(path, channels, interval, epochs=(), holding=0.0, command="pA"):
    """Write channels of a name, a unit and sweeps.

    An epoch is a kind, a level, its increase from sweep to sweep, and its samples.
    """
    data = np.stack([np.atleast_2d(sweeps) for *_, sweeps in channels], axis=-1)
    steps = np.maximum(np.abs(data).max(axis=(0, 1)), 1e-9) / 32000
    fields = [
        (0, "4sfhihi", b"ABF ", 1.83, 5, data.size, 0, len(data)),
        (20, "i", 20200101),
        (40, "i", 12),
        (120, "hf", len(channels), 1000 * interval / len(channels)),
        (244, "ffii", 10, 10, 32768, 32768),
        (1346, "8s", command.encode().ljust(8)),
        (1394, "f", holding),
        (2296, "hhh", bool(epochs), 0, 1),
    ]
    for k, (name, unit, _) in enumerate(channels):
        fields += [(410 + 2 * k, "h", k), (442 + 10 * k, "10s", name.encode().ljust(10))]
        fields += [(602 + 8 * k, "8s", unit.encode().ljust(8)), (730 + 4 * k, "f", 1)]
        fields += [(922 + 4 * k, "f", 10 / 32768 / steps[k]), (1050 + 4 * k, "f", 1)]
    for k, (kind, level, increase, samples) in enumerate(epochs):
        fields += [(2308 + 2 * k, "h", kind), (2348 + 4 * k, "f", level)]
        fields += [(2428 + 4 * k, "f", increase), (2508 + 4 * k, "i", samples)]
    path.write_bytes(_packed(12 * 512, *fields) + np.rint(data / steps).astype("<i2").tobytes())
    return path


def write_abf2(path, channels, interval, epochs=(), holding=0.0, command="pA", played=None):
    """Write as `write_abf1` does, but floats. `played` is a stimulus file, scale and offset."""
    data = np.stack([np.atleast_2d(sweeps) for *_, sweeps in channels], axis=-1)
    file, scale, offset = played or ("none", 1, 0)
    words = [command, file, *(word for channel in channels for word in channel[:2])]
    strings = b"\0\0" + "\0".join(words).encode() + b"\0"
    fields = [
        (0, "4s4BIII", b"ABF2", 0, 0, 6, 2, 512, len(data), 20200101),
        (30, "H", 1),
        (76, "IIq", 1, 512, 1),
        (92, "IIq", 2, 128, len(channels)),
        (108, "IIq", 4, 256, 1),
        (124, "IIq", 6, 32, len(epochs)),
        (156, "IIq", 5, 48, len(epochs)),
        (220, "IIq", 7, len(strings), 1),
        (236, "IIq", 8, 4, data.size),
        (512, "hf", 5, 1000 * interval),
        (512 + 110, "ffii", 10, 10, 32768, 32768),
        (2048 + 12, "f", holding),
        (2048 + 28, "i", 1),
        (2048 + 40, "hhhff", bool(epochs or played), 2 if played else 1, 0, scale, offset),
        (2048 + 118, "i", 2),
        (3584, f"{len(strings)}s", strings),
    ]
    for k in range(len(channels)):
        fields += [(1024 + 128 * k + place, "f", 1) for place in (28, 40, 48)]
        fields += [(1024 + 128 * k + 74, "ii", 3 + 2 * k, 4 + 2 * k)]
    fields += [(2560 + 48 * k, "hhhffi", k, 0, *epoch) for k, epoch in enumerate(epochs)]
    path.write_bytes(_packed(8 * 512, *fields) + data.astype("<f4").tobytes())
    return path


def write_nwb(path, V, I, interval, bias=0.0, numbers=None, clamp="Current", electrode="pipette"):
    """Add sweeps to a file, with a conversion and an offset, and with `bias` pA stored apart."""
    import h5py

    with h5py.File(path, "a") as file:
        file.attrs["nwb_version"] = "2.7.0"
        home = file.require_group(f"general/intracellular_ephys/{electrode}").name
        for number, voltage, current in zip(numbers or range(len(V)), V, I, strict=True):
            for folder, kind, values, unit, conversion, offset in (
                ("acquisition", "", (voltage + 200) * 4, "volts", 2.5e-4, -0.2),
                ("stimulus/presentation", "Stimulus", current - bias, "amperes", 1e-12, 0.0),
            ):
                series = file.create_group(f"{folder}/{electrode}{kind}_{number}")
                series.attrs.update(neurodata_type=f"{clamp}Clamp{kind}Series", sweep_number=number)
                series["data"], series["starting_time"] = values, 0.0
                series["data"].attrs.update(unit=unit, conversion=conversion, offset=offset)
                series["starting_time"].attrs["rate"] = 1000 / interval
                series["electrode"] = h5py.SoftLink(home)
                if not kind:
                    series["bias_current"] = bias * 1e-12
    return path


def write_wave(path, values, unit, interval):
    """Write an Igor wave of version 5; each row of a matrix becomes a column."""
    data = np.asarray(values, "<f4")
    shape = [*data.shape[::-1], 0, 0, 0][:4]
    header = _packed(
        384,
        (0, "hhi", 5, 0, 320 + data.nbytes),
        (64 + 12, "ih", data.size, 2),
        (64 + 28, "32s", b"wave"),
        (64 + 68, "4id", *shape, interval / 1000),
        (64 + 148, "4s4s", unit.encode(), b"s"),
    )
    struct.pack_into("<H", header, 2, -int(np.frombuffer(header, "<u2").sum()) % 65536)
    path.write_bytes(header + data.tobytes())
    return path
