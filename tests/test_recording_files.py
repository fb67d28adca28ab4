"""Recordings of known truth in each format, the mistakes in them, and three real cells."""

import re
import subprocess
import sys

import h5py
import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

from bio2if import Assumption, InputError, read_recording
from bio2if.files.recordings import contents, reading
from bio2if.files.recordings.reading import read_recordings
from recording_support import (
    FORMATS,
    RAMP,
    STEP,
    write,
    write_abf1,
    write_abf2,
    write_nwb,
    write_wave,
)
from support import ROOT

pytestmark = pytest.mark.filterwarnings("error::bio2if.Assumption")
RAPHE = ROOT.parent / "shared/recordings"
ABF = pytest.mark.parametrize("writer", [write_abf1, write_abf2])


def membrane(I, interval=0.1):
    """Return the voltage of a passive cell of 100 MΩ and 10 ms."""
    return -65 + lfilter([0.01 * interval], [1, interval / 10 - 1], I)


TIME = np.arange(640) * 0.1
I = np.full((3, 640), -20.0)
I[:, 210:410] = [[-50], [30], [110]]
V = membrane(I)
EPOCHS = [(STEP, -20, 0, 200), (STEP, -50, 80, 200)]  # after a 64th of the sweep


def same(recording, V=V, I=I, interval=0.1):
    assert recording["V"].dims == recording["I"].dims == ("sweep", "time")
    np.testing.assert_allclose(recording["V"], np.atleast_2d(V), atol=0.005, strict=True)
    np.testing.assert_allclose(recording["I"], np.atleast_2d(I), atol=0.03, strict=True)
    np.testing.assert_allclose(recording["time"], np.arange(np.shape(V)[-1]) * interval, rtol=1e-6)


def refused(source, cause, **options):
    with pytest.raises(InputError, match=cause) as caught:
        read_recording(source, **options)
    return str(caught.value)


def table(folder, header, *columns, delimiter=","):
    np.savetxt(folder / "t.txt", np.transpose(columns), "%.7e", delimiter, "\n", header, "", "")
    return folder / "t.txt"


def dataset(V=V, I=I, voltage="mV", current="pA"):
    return xr.Dataset(
        {
            "V": (("sweep", "time"), V, {"units": voltage}),
            "I": (("sweep", "time"), I, {"units": current}),
        },
        {"time": np.arange(V.shape[1]) * 0.1},
    )


@pytest.mark.parametrize("format", FORMATS)
def test_known_truth_and_the_options(format, tmp_path, capsys):
    recording = read_recording(source := write(format, tmp_path, V, I, 0.1))
    same(recording)
    assert [recording[x].units for x in ("V", "I", "time", "sweep")] == ["mV", "pA", "ms", "1"]
    assert re.search("voltage is .*\nThe current is .*\n.* at 10 kHz", recording.assumed)
    assert {*recording.source.split(", ")} <= {file.name for file in tmp_path.iterdir()}
    assert capsys.readouterr() == ("", "")
    options = {"holding": 5, "junction_potential": 12, "sample_interval": 0.2, "sweeps": "0,2"}
    changed = read_recording(source, **options)
    same(changed, V[::2] - 12, I[::2] + 5, 0.2)
    assert changed["sweep"].values.tolist() == [0, 2]
    assert re.search("(?s)5 pA is added.*12 mV is subtracted", changed.assumed)
    refused(source, "`sweeps`.* 7, but 0-2", sweeps=[7])


@pytest.mark.parametrize("seed", range(15))
def test_random_recordings_come_back(seed, tmp_path):
    random, format = np.random.default_rng(seed), FORMATS[seed % len(FORMATS)]
    interval = 1 / random.choice([3, 7.5, 10, 33.3333, 50])
    I = random.normal(0, random.uniform(20, 300), (random.integers(1, 5), random.integers(50, 400)))
    V = membrane(I, interval) + random.normal(0, 1, I.shape)
    for row in range(1, 1 if format.startswith("abf") else len(V)):
        end = random.integers(20, V.shape[1])
        V[row, end:] = I[row, end:] = np.nan
    recording = read_recording(write(format, tmp_path, V, I, interval))
    same(recording, V, I, interval)
    xr.testing.assert_allclose(read_recording(recording), recording)


@pytest.mark.parametrize("format", FORMATS)
def test_implausible_units_and_no_stimulus(format, tmp_path):
    def source(name, V, I):
        return write(format, tmp_path / name, V, I, 0.1)

    assert str(tmp_path) in refused(source("a", V / 1e3, I), "not a membrane's.*--voltage-units")
    refused(source("b", V, I * 1e3), r"spans 1.6e\+05 pA.*--current-units")
    refused(small := source("c", V, I / 1e3), "spans 0.16 pA.*--current-units")
    same(read_recording(small, current_units="1000 A" if format in ("nwb", "igor") else "nA"))
    refused(source("d", V, 0 * I), "the stimulus is missing.*--current")


@pytest.mark.parametrize("format", FORMATS[:-1])
def test_cut_files(format, tmp_path, caplog):
    source = write(format, tmp_path, V, I, 0.1)
    file = source[0] if format == "igor" else source
    data = file.read_bytes()
    for length in (0, 5, 300, len(data) // 2, len(data) - 20):
        file.write_bytes(data[:length])
        assert refused(source, "cut short or damaged").startswith(f"{file}: ")
    assert not caplog.records
    file.write_bytes(data)
    same(read_recording(source))


def test_unknown_formats_and_limits(tmp_path, monkeypatch):
    for data in (bytes(range(256)), b"Dear colleague,\n", b""):
        (file := tmp_path / "cell.dat").write_bytes(data)
        refused(file, "cell.dat: its format is unknown.*ABF, NWB 2")
    h5py.File(tmp_path / "other.h5", "w").close()
    refused(tmp_path / "other.h5", "not NWB 2")
    refused(tmp_path / "cell.dta", "did you mean 'cell.dat'")
    refused([], "no recording")
    refused(V, "a path or a Dataset, not ndarray")
    monkeypatch.setattr(contents, "MAX_SAMPLES", 1000)
    refused(source := write("nwb", tmp_path, V, I, 0.1), "limit of 1,000.*--sweeps")
    same(read_recording(source, sweeps=1), V[1], I[1])
    monkeypatch.setattr(reading, "MAX_RECORDING_BYTES", 1000)
    refused(source, "larger than the limit")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"current_units": "uA/cm2"}, "unknown unit 'uA/cm2' for the current"),
        ({"sample_interval": 0}, "greater than 0"),
        ({"holding": np.nan}, "holding must be finite"),
        ({"sweeps": "3-1"}, "numbers and ranges"),
        ({"sweeps": []}, "at least one"),
        ({"voltage": "v"}, "did you mean 'V'"),
        ({"holdng": 1}, "did you mean 'holding'"),
    ],
)
def test_wrong_options(options, cause):
    with pytest.raises(InputError, match=cause):
        read_recordings(dataset(), **options)


def test_libraries_load_late_and_leave_no_trace(tmp_path, monkeypatch):
    file = write("abf1", tmp_path, V, I, 0.1)
    script = (
        "import sys, numpy as np; from bio2if.files.recordings import abf, libraries, nwb\n"
        "assert not {'pyabf', 'h5py', 'igor2'} & set(sys.modules)\n"
        "before = np.get_printoptions(), list(sys.path); libraries.import_library('pyabf')\n"
        "assert before == (np.get_printoptions(), sys.path)"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
    monkeypatch.setitem(sys.modules, "pyabf", None)
    refused(file, r"needs pyabf.*bio2if\[recordings\]")


@ABF
def test_the_protocol_gives_the_stimulus(writer, tmp_path):
    file = writer(tmp_path / "a.abf", [("Vm", "mV", V)], 0.1, EPOCHS, holding=-20)
    same(recording := read_recording(file))
    assert re.search("(?s)rebuilt from its table of epochs.*taken as 0", recording.assumed)
    writer(file, [("Vm", "mV", V)], 0.1, [(RAMP, 100, 0, 101)])
    assert read_recording(file)["I"].values[0, 10:111] == pytest.approx(np.arange(101))
    writer(file, [("Vm", "mV", V)], 0.1)
    refused(file, "stimulus is missing.*plays no waveform.*--current")


@ABF
def test_a_recorded_current_is_preferred_and_chosen_by_unit(writer, tmp_path):
    channels = [("Vm", "nA", (I + 7) / 1e3), ("Im", "mV", V), ("TTL", "V", 0 * V)]
    file = writer(
        tmp_path / "a.abf", channels, 0.1, [(STEP, -2, 0, 200), (STEP, -5, 8, 200)], -2, "mV"
    )
    same(read_recording(file), V, I + 7)
    same(read_recording(file, voltage="Im", current=0), V, I + 7)
    refused(file, "output 0 is in 'mV'.*--current-units", current="protocol")
    same(read_recording(file, current="protocol", current_units="10 pA"))
    refused(file, "cannot be both", voltage=1, current="Im")


def test_guesses_among_channels_warn(tmp_path):
    channels = [("a", "mV", V), ("b", "pA", I), ("c", "mV", V - 5), ("d", "pA", -I)]
    file = write_abf2(tmp_path / "a.abf", channels, 0.1, EPOCHS, -20)
    with pytest.warns(Assumption, match="Of 2 (membrane potentials|currents)"):
        same(read_recording(file))
    with pytest.warns(Assumption, match="Of 2 currents|does not follow the protocol") as caught:
        same(read_recording(file, voltage="c"), V - 5, -I)
    assert len(caught) == 2


def test_a_stimulus_file_is_scaled(tmp_path):
    played = (r"C:\protocols\noise.atf", 2, -20)
    file = write_abf2(tmp_path / "a.abf", [("Vm", "mV", V)], 0.1, holding=-20, played=played)
    refused(file, "plays the file 'noise.atf'; put that beside it")
    header = 'ATF\t1.0\n0\t4\n"Time (s)"\t"Trace #1"\t"Trace #2"\t"Trace #3"'
    table(tmp_path, header, TIME / 1e3, *(I + 20) / 2, delimiter="\t").rename(
        tmp_path / "noise.atf"
    )
    with pytest.warns(Assumption, match="stimulus file noise.atf"):
        same(read_recording(file))


def test_voltage_clamps(tmp_path):
    clamp = I + 2000 * np.diff(I, prepend=-20.0) / 130
    file = write_abf1(tmp_path / "a.abf", [("Im", "pA", clamp)], 0.1)
    refused(file, "a.abf: it looks like a voltage clamp")
    write_abf1(file, [("Im", "pA", clamp), ("Vm", "mV", I)], 0.1, EPOCHS, -20, "mV")
    refused(file, "is a voltage clamp: channel 1 'Vm' follows")
    refused(write_nwb(tmp_path / "a.nwb", V, I, 0.1, clamp="Voltage"), "is a voltage clamp")
    refused(dataset(I, clamp), "voltage clamp: the voltage moves in square steps")
    refused(held := dataset(0 * V - 70, clamp), "voltage clamp: the voltage stays still")
    with pytest.warns(Assumption, match="voltage clamp"):
        same(read_recording(held, voltage="V", current="I"), 0 * V - 70, clamp)


def test_noise_is_no_stimulus_and_transients_are_doubted():
    noise = np.random.default_rng(0).normal(0, 3, (1, 4000))
    refused(dataset(noise - 65, noise[:, ::-1] + 15), "only noise around 15")
    spiking, swinging = V.copy(), I.copy()
    spiking[2, 300:310], swinging[2, 298:302], swinging[2, 304:308] = 30, -500, 500
    with pytest.warns(Assumption, match="swings by 1000 pA at each spike"):
        same(read_recording(dataset(spiking, swinging)), spiking, swinging)


def test_nwb_bias_numbers_padding_and_skipped_sweeps(tmp_path):
    file = write_nwb(tmp_path / "a.nwb", V, I, 0.1, bias=-15, numbers=[2, 9, 10])
    write_nwb(file, V[:1], I[:1], 0.1, numbers=[1], clamp="Voltage")
    same(recording := read_recording(file))
    assert recording["sweep"].values.tolist() == [2, 9, 10]
    assert re.search("(?s)1 VoltageClampSeries are skipped.*-15 pA, is added", recording.assumed)
    same(read_recording(file, holding=0, sweeps=9), V[1], I[1] + 15)
    write_nwb(file, V[:1], I[:1], 0.05, numbers=[11])
    with h5py.File(file, "a") as opened:
        opened["acquisition/pipette_9/data"][500:] = 0
        del opened["stimulus/presentation/pipetteStimulus_10"]
    with pytest.warns(Assumption, match="10 have no stimulus|11 have another rate") as caught:
        recording = read_recording(file)
    assert (len(caught), recording["V"].count("time").values.tolist()) == (2, [640, 500])
    same(read_recording(file, sweeps=11), V[0], I[0], 0.05)
    refused(file, "stimulus is missing", sweeps=10)


def test_nwb_bias_that_is_in_the_stimulus_is_not_added_again(tmp_path):
    with pytest.warns(Assumption, match="starts at the bias current"):
        same(read_recording(write_nwb(tmp_path / "a.nwb", V, I - 20, 0.1, bias=-20)))


def test_nwb_electrodes_and_sweeps_without_numbers(tmp_path):
    file = write_nwb(tmp_path / "a.nwb", V, I, 0.1)
    write_nwb(file, V - 5, I, 0.1, electrode="second")
    with pytest.warns(Assumption, match="electrodes pipette, second"):
        same(read_recording(file))
    with h5py.File(file, "a") as opened:
        for side, name in (
            ("responses/response", "acquisition/second_"),
            ("stimuli/stimulus", "stimulus/presentation/secondStimulus_"),
        ):
            series = [opened[f"{name}{k}"] for k in (2, 1, 0)]
            for one in series:
                del one.attrs["sweep_number"]
            kind = [("idx_start", "i4"), ("count", "i4"), ("timeseries", h5py.ref_dtype)]
            rows = np.array([(0, 640, one.ref) for one in series], kind)
            opened[f"general/intracellular_ephys/intracellular_recordings/{side}"] = rows
    same(read_recording(file, voltage="second"), V[::-1] - 5, I[::-1])


def test_igor_files_find_their_partners(tmp_path):
    files = write("igor", tmp_path, V, I, 0.1)
    same(read_recording([files[k] for k in (5, 0, 3, 1, 2, 4)]))
    same(read_recording(files[:3]))
    refused(files[3:], "no wave holds a voltage")
    write_wave(tmp_path / "cell_ch4_1000.ibw", I[1], "pA", 0.1)
    refused(files[0], "both cell_ch3_1000.ibw and cell_ch4_1000.ibw.*--current")
    same(read_recording(files[0], current="ch4"), V[0], I[1])
    same(read_recording(files[0], voltage=2, current=3), V[0], I[0])
    files[4].unlink()
    refused(files[1], "stimulus is missing: no current lies beside it")
    with pytest.warns(Assumption, match="one current for all"):
        shared = read_recording([*files[:3], write_wave(tmp_path / "noise.ibw", I[0], "pA", 0.1)])
    same(shared, V, I[[0, 0, 0]])


def test_igor_matrices_without_units(tmp_path):
    write_wave(tmp_path / "cellI.ibw", I * 1e-12, "", 0.1)
    same(read_recording(write_wave(tmp_path / "cellV.ibw", V / 1e3, "", 0.1)))


def test_a_mix_of_sources_is_grouped(tmp_path):
    waves, slow = write("igor", tmp_path, V, I, 0.1), write("abf2", tmp_path, V, I, 0.2)
    other = write_wave(tmp_path / "test_ch2_7.ibw", V[0], "mV", 0.1)
    write_wave(tmp_path / "test_ch3_7.ibw", I[0], "pA", 0.1)
    first, second, third, fourth = read_recordings([slow, *waves, dataset(), str(other)])
    same(first, interval=0.2), same(second), same(third), same(fourth, V[0], I[0])
    refused([slow, *waves], "every 0.1 ms, but .*abf2.abf every 0.2 ms")
    singles = [write("text", tmp_path / f"{k}", V[k], I[k] * k, 0.1) for k in range(3)]
    same(read_recording(singles), V, I * [[0], [1], [2]])
    with pytest.warns(Assumption, match="never changes in .*cell.csv, which is left out"):
        assert len(read_recordings(singles)) == 2


def test_tables_without_a_header(tmp_path):
    file = table(tmp_path, "", np.arange(640), I[2], V[2], delimiter=" ")
    refused(file, "no times, so give.*--sample-interval")
    with pytest.warns(Assumption, match="column 3 tell|column 2, in pA, as its values"):
        same(read_recording(file, sample_interval=0.1), V[2], I[2])
    file = table(tmp_path, "", TIME / 1e3, V[2] / 1e3, I[2] / 1e12)
    same(read_recording(file, voltage=2), V[2], I[2])
    refused(table(tmp_path, "", TIME, V[0], V[1]), "both column 2 and column 3.*--voltage")


def test_sweeps_side_by_side(tmp_path):
    header = "time (s);V1 (V);V2 (V);V3 (V);I1 (nA);I2 (nA);I3 (nA)"
    file = table(tmp_path, header, TIME / 1e3, *V / 1e3, *I / 1e3, delimiter=";")
    file.write_text("Cell 4\n" + file.read_text().replace(".", ","), encoding="utf-16")
    same(read_recording(file))
    same(read_recording(file, voltage="V2"), V[1], I[1])
    file = table(tmp_path, "t,I (pA),sweep 1 (mV),sweep 2 (mV),sweep 3 (mV)", TIME, I[0], *V)
    same(read_recording(file), V, I[[0, 0, 0]])
    same(
        read_recording(table(tmp_path, "t,V10,V9,I9 (pA),I10 (pA)", TIME, V[1], V[0], *I[:2])),
        V[:2],
        I[:2],
    )
    with pytest.warns(Assumption, match="Only column 4"):
        read_recording(table(tmp_path, "t,V1,V2,I1 (pA)", TIME, *V[:2], I[0]))
    refused(table(tmp_path, "t,V1,V2,V3,I1 (pA),I2 (pA)", TIME, *V, *I[:2]), "3 sweeps of voltage")


def test_axon_text(tmp_path):
    traces = "".join(f'\t"Trace #{k} (mV)"\t"Trace #{k} (pA)"' for k in (1, 2, 3))
    header = 'ATF\t1.0\n1\t7\n"Signals="' + '\t"IN 0"\t"IN 1"' * 3 + f'\n"Time (s)"{traces}'
    file = table(tmp_path, header, TIME / 1e3, *np.hstack([V, I]).reshape(6, -1), delimiter="\t")
    same(read_recording(file))
    same(read_recording(file, voltage="IN 0", current="IN 1"))


def test_a_column_of_sweeps_and_faults_in_tables(tmp_path):
    columns = np.repeat([1, 2, 3], 640), np.arange(1920) * 0.1, V.ravel(), I.ravel()
    same(read_recording(table(tmp_path, "sweep,time (ms),V (mV),I (pA)", *columns)))
    header = "time (ms),V (mV),I (pA)"
    gap = (np.delete(x, 100) for x in (TIME, V[0], I[0]))
    refused(table(tmp_path, header, *gap), "line 102: the times are not evenly spaced")
    refused(table(tmp_path, header, TIME, np.where(TIME == 1, np.nan, V[0]), I[0]), "line 12")
    refused(table(tmp_path, "time (ms),V (mV)", TIME, V[0]), "the stimulus is missing")


def test_datasets_are_converted_and_checked():
    given = dataset(V / 1e3, I / 1e3, "V", "nA").assign_coords(sweep=[4, 5, 8])
    given["time"] = ("time", 2 + TIME / 1e3, {"units": "s"})
    before = given.copy(deep=True)
    same(recording := read_recording(given.transpose()))
    same(corrected := read_recording(given, sweeps=8, holding=3), V[2], I[2] + 3)
    same(read_recording(given.isel(sweep=1)), V[1], I[1])
    xr.testing.assert_identical(given, before)
    with pytest.warns(Assumption, match="corrected so before"):
        read_recording(corrected, holding=3)
    refused(dataset(current="µA/cm²"), "no unit of a whole cell's current")
    recording["V"][1, 100] = np.nan
    refused(recording, "NaN inside sweep 5, at 10 ms.*--sweeps")
    same(read_recording(recording, sweeps=[4, 8]), V[::2], I[::2])


@pytest.mark.skipif(not RAPHE.is_dir(), reason="needs ../shared/recordings")
@pytest.mark.parametrize(("cell", "highest"), [("157", 391), ("160", 406), ("164", 389)])
def test_raphe_cells(cell, highest):
    training, test = read_recordings([RAPHE / f"DRN{cell}_{x}.abf" for x in ("training", "test")])
    assert (training["V"].shape, test["V"].shape) == ((1, 600_000), (10, 100_000))
    assert (float(test["time"][1]), round(float(test["I"].max()))) == (0.1, highest)
    assert -55 < training["V"].median() < -40 < 20 < training["V"].max()


@pytest.mark.skipif(not RAPHE.is_dir(), reason="needs ../shared/recordings")
def test_a_real_protocol_matches_the_recorded_current():
    file = RAPHE / "DRN164_steps.abf"
    lack = read_recording(file)["I"] - read_recording(file, current="protocol")["I"]
    assert lack.std() < 3 < 15 < -lack.mean()
