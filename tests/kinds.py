"""One neuron of every kind, each with a current at which it fires."""

import sys
from functools import cache
from importlib import import_module

from bio2if.methods.adex import adex
from bio2if.reduction.structure import Structure
from patched_cell import fitted
from support import ROOT, published, reduced_example, reduced_whole

sys.path.append(str(ROOT / "examples"))
Accommodating = import_module("moving_threshold").Accommodating


@cache
def accommodating():
    structure = Structure(1.0, (0.1, 20.0), -45.0, -62.0, (1.0,), (2.0,), 2.0)
    formula, values = "g * (V - E) + 0.05 * (V_s - E)", {"g": 0.1, "E": -65.0}
    return Accommodating(structure, formula, values, name="accommodating")


@cache
def exponential():
    return adex(1.0, 0.1, -65.0, -50.0, 2.0, 0.02, 30.0, 0.2, -60.0, 2.0)


@cache
def subsystem():
    return published("three", spike_duration=1.0).fast_subsystem(-45.0)


EXAMPLES = {
    "filters": (lambda: published("gA47", spike_duration=1.0), 14.0),
    "kinetic": (reduced_example, 8.0),
    "formula": (exponential, 3.0),
    "subsystem": (subsystem, 16.0),
    "accommodating": (accommodating, 3.5),
    "recorded": (fitted, 3.0),
    "traced": (reduced_whole, 5.0),
}
