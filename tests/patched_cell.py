"""A neuron whose every number is known, as a patch pipette would record it."""

from functools import cache

import numpy as np
import xarray as xr
from scipy.signal import lfilter

import bio2if
from support import shared, stored

INTERVAL = 0.1  # ms
CAPACITANCE, LEAK, REST, ELECTRODE = 100.0, 8.0, -68.0, 20.0  # pF, nS, mV, MΩ


def noise(duration, seed, mean=190.0, sd=170.0):
    """Return pA with a correlation time of 3 ms, after 20 ms without any."""
    kept = np.exp(-INTERVAL / 3)
    white = np.random.default_rng(seed).standard_normal(round(duration / INTERVAL))
    current = mean + sd * lfilter([np.sqrt(1 - kept**2)], [1, -kept], white)
    return current * (np.arange(len(current)) >= 200)


def answer(I, seed, drift=0.0):
    """Return the recorded mV under rows of pA, to which `drift` pA are added by each row's end.

    The cell is an adaptive exponential one with noise of its own, and with spikes pasted in.
    """
    I, rng = np.atleast_2d(I), np.random.default_rng(seed)
    driven = I + 60 * rng.standard_normal(I.shape) + np.linspace(0, drift, I.shape[1])
    spike = np.interp(np.arange(21), [0, 3, 15, 20], [-20, 35, -50, -58]).tolist()
    rows = []
    for row in driven.tolist():
        V, w, trace = REST, 0.0, []
        while len(trace) < len(row):
            trace.append(V)
            own = LEAK * (REST - V + 2 * 2.718281828 ** ((V + 50) / 2)) - w
            V, w = (
                V + INTERVAL * (own + row[len(trace) - 1]) / CAPACITANCE,
                w + INTERVAL * (1.5 * (V - REST) - w) / 80,
            )
            if V > -35:
                trace += spike
                V, w = spike[-1], w + 25
        rows.append(trace[: len(row)])
    return np.array(rows) + 1e-3 * ELECTRODE * I + 0.2 * rng.standard_normal(I.shape)


def recording(I, seed, **options):
    V = answer(I, seed, **options)
    time = {"time": ("time", INTERVAL * np.arange(V.shape[1]), {"units": "ms"})}
    pairs = (("V", V, "mV"), ("I", np.atleast_2d(I), "pA"))
    return xr.Dataset({name: (("sweep", "time"), x, {"units": u}) for name, x, u in pairs}, time)


@cache
def training():
    return recording(noise(8000, 1), 1)


@cache
def held_out():
    return recording(np.tile(noise(2500, 2), (4, 1)), 2)


def fitted():
    return stored("format3_recorded")


@shared
def fit_anew():
    return bio2if.fit(training(), held_out(), name="patched", threads=1)
