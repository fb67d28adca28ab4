"""Models and independent equations that several tests share."""

import json
import os
import pickle
import subprocess
import warnings
from functools import cache, wraps
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from filelock import FileLock

import bio2if
from bio2if import tuning

ROOT = Path(__file__).parents[1]
SHARED = "BIO2IF_TEST_NEURONS"  # conftest.py sets it to a folder
EXAMPLE_CELL = ROOT / "examples/persistent_sodium.yaml"
WHOLE_CELL = ROOT / "examples/ball_and_sticks.py"
PHASIC_CELL = ROOT / "tests/cells/rothman_manis.yaml"
AWKWARD_CELL = ROOT / "tests/cells/awkward_burster.yaml"
HH_CELL = ROOT / "tests/cells/hh_modern.yaml"
SCHEME_CELL = ROOT / "tests/cells/hh_schemes.yaml"
NEUROML = ROOT.parent / "shared/neuroml"
RELEASED = ROOT.parent / "shared/released"
SAMPLES = ROOT / "tests/released"
needs_neuroml = pytest.mark.skipif(
    not NEUROML.is_dir(), reason="the public NeuroML cells are not in ../shared/neuroml"
)

TABLE_1 = {
    "gA0": (0, {"tau": (0.03, 3), "C": 0.86, "V_max": -45, "V_s_reset": -24}),
    "gA47": (47.7, {"tau": (0.022, 6.7), "C": 0.58, "V_max": -40, "V_s_reset": -25}),
    "gA200": (200, {"tau": (0.027, 23), "C": 0.3, "V_max": -35, "V_s_reset": -24}),
    "three": (47.7, {"tau": (0.037, 1.7, 2.8), "C": 1.2, "V_max": -40, "V_s_reset": -20}),
    "drion": (
        None,
        {"tau": (0.89, 4.3, 278), "C": 0.82, "V_max": -45, "V_s_reset": 7.5, "delta_V_us": 1.7},
    ),
}


@cache
def connor_stevens(g_A=47.7):
    return bio2if.load("connor_stevens", parameters={"g_A": g_A})


@cache
def drion():
    return bio2if.load("drion2018")


@cache
def published(row, **changes):
    g_A, values = TABLE_1[row]
    return bio2if.identify(drion() if g_A is None else connor_stevens(g_A), **{**values, **changes})


def few_settings():
    """Spare `reduce(vary=...)` most of the settings that it only chooses and scores on."""
    return mock.patch.multiple(tuning, VALIDATED_SETTINGS=(0, 1), SCORED_SETTINGS=(1, 1))


def shared(make):
    """Make a neuron once for all of a run's workers."""

    @cache
    @wraps(make)
    def once():
        if not (folder := os.environ.get(SHARED)):
            return make()
        file = Path(folder, make.__name__)
        with FileLock(f"{file}.lock"):
            if not file.exists():
                file.write_bytes(pickle.dumps(make()))
        return pickle.loads(file.read_bytes())

    return once


@cache
def stored(name):
    """Load a neuron of tests/released. Tests that only use a neuron need not fit one."""
    return bio2if.load(SAMPLES / f"{name}.nc")


def stored_and_fitted(load, fit):
    """Run a test of a fit on its stored neuron, and in the extended tests on a new one too."""
    fitted = pytest.param(fit, id="fitted", marks=pytest.mark.extended)
    return pytest.mark.parametrize("make", [pytest.param(load, id="stored"), fitted])


def kinetic():
    """A burster's neuron with dependent gates, two pools and a reset that reads g_CaT."""
    return stored("format3_kinetic")


@shared
def fit_kinetic():
    with few_settings(), mock.patch.multiple(tuning, FITTED_SETTINGS=(0, 1), SINGLE_SPIKES=1200):
        return bio2if.reduce(bio2if.load(AWKWARD_CELL), timescales=7, vary={"g_CaT": (0.5, 0.65)})


def reduced_example():
    return stored("format2_kinetic")


@shared
def fit_example():
    return bio2if.reduce(bio2if.load(EXAMPLE_CELL), kinetics="nonlinear")


@shared
def reduced_scheme():
    with mock.patch.multiple(tuning, SINGLE_SPIKES=1200):
        return bio2if.reduce(bio2if.load(SCHEME_CELL), timescales=12)


def short_traces():
    """A whole cell is fitted to a seventh of the usual data."""
    return mock.patch("bio2if.targets.whole_cell.TRAINING_DURATION_LIMITS", (18_000.0, 18_000.0))


def reduced_whole():
    return stored("format3_traced")


@shared
def fit_whole():
    with short_traces(), warnings.catch_warnings(action="ignore"):
        model = bio2if.NeuronModel(WHOLE_CELL)
        return bio2if.reduce(model, timescales=5, vary={"gkbar_hh": (0.045, 0.06)})


def written(folder, text, *changes, **options):
    """Load a cell from text, in which each pair of `changes` is replaced first."""
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    (folder / "cell.yaml").write_text(text, encoding="utf-8")
    return bio2if.load(folder / "cell.yaml", **options)


def spikes(model, *arguments, **options):
    return bio2if.simulate(model, *arguments, **options)["spike_time"].values


def public_repository(folder):
    """Make a git repository whose cell a later commit breaks; return the commit before that."""

    def git(*arguments):
        command = ["git", "-C", folder, "-c", "user.name=t", "-c", "user.email=t@example.org"]
        return subprocess.run([*command, *arguments], check=True, capture_output=True, text=True)

    (folder / "cells").mkdir(parents=True)
    git("init")
    for text in (EXAMPLE_CELL.read_text(encoding="utf-8"), "broken"):
        (folder / "cells/mine.yaml").write_text(text, encoding="utf-8")
        git("add", ".")
        git("commit", "-m", "cell")
    return git("rev-parse", "HEAD~").stdout.strip()


def shared_entry(name):
    return next(
        entry for entry in json.loads((NEUROML / "index.json").read_text()) if entry["name"] == name
    )


def shared_cell(name):
    entry = shared_entry(name)
    return bio2if.load(NEUROML / entry["cell_file"], temperature=entry["temperature_C"])


def connor_stevens_gates(V):
    """Steady states and time constants of m, h, n, a and b, written out without bio2if."""
    exp = np.exp
    alpha = np.array(
        [
            0.38 * (V + 29.7) / (1 - exp(-(V + 29.7) / 10)),
            0.266 * exp(-(V + 48) / 20),
            0.019 * (V + 45.7) / (1 - exp(-(V + 45.7) / 10)),
        ]
    )
    beta = np.array(
        [
            15.2 * exp(-(V + 54.7) / 18),
            3.8 / (1 + exp(-(V + 18) / 10)),
            0.2375 * exp(-(V + 55.7) / 80),
        ]
    )
    a = (0.0761 * exp((V + 94.22) / 31.84) / (1 + exp((V + 1.17) / 28.93))) ** (1 / 3)
    b = (1 / (1 + exp((V + 53.3) / 14.54))) ** 4
    taus = [
        0.3632 + 1.158 / (1 + exp((V + 55.96) / 20.12)),
        1.24 + 2.678 / (1 + exp((V + 50) / 16.027)),
    ]
    return np.array([*alpha / (alpha + beta), a, b]), np.array([*1 / (alpha + beta), *taus])


def connor_stevens_current(V, gates):
    m, h, n, a, b = gates
    return (
        120 * m**3 * h * (V - 55)
        + 20 * n**4 * (V + 72)
        + 47.7 * a**3 * b * (V + 75)
        + 0.3 * (V + 17)
    )


def mean_rate(spikes):
    return 1000 * (len(spikes) - 1) / (spikes[-1] - spikes[0])
