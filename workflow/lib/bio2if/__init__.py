"""Reduce conductance-based neurons to multi-scale integrate-and-fire models.

Units everywhere: mV, ms, µA/cm², mS/cm², µF/cm² and Hz.
"""

import os
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:  # `name as name` tells type checkers that these are the package's own
    from bio2if.errors import (
        Assumption as Assumption,
        InputError as InputError,
        OutsideFit as OutsideFit,
        ReductionError as ReductionError,
        SimulationError as SimulationError,
        Unreliable as Unreliable,
    )
    from bio2if.files.recordings.reading import read_recording as read_recording
    from bio2if.importing.translation import from_neuron as from_neuron
    from bio2if.importing.whole import NeuronModel as NeuronModel
    from bio2if.loading import load as load
    from bio2if.methods.recordings.fit import fit as fit
    from bio2if.plots.overview import analyse as analyse
    from bio2if.population.drive import Schedule as Schedule
    from bio2if.population.run import simulate_population as simulate_population
    from bio2if.reducing import reduce as reduce
    from bio2if.reduction.filter_neuron import identify as identify
    from bio2if.simulation.conductances import Conductance as Conductance
    from bio2if.simulation.run import simulate as simulate, voltage_clamp as voltage_clamp

__version__ = "0.3.0"

# Files are written whole and then renamed, so they need none of the locks that network disks lack.
os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")

# Names resolve on first use, so that `--help` and a dry run never import numba.
_MODULE_OF = {
    "Assumption": "errors",
    "Conductance": "simulation.conductances",
    "InputError": "errors",
    "NeuronModel": "importing.whole",
    "OutsideFit": "errors",
    "ReductionError": "errors",
    "Schedule": "population.drive",
    "SimulationError": "errors",
    "Unreliable": "errors",
    "analyse": "plots.overview",
    "fit": "methods.recordings.fit",
    "from_neuron": "importing.translation",
    "identify": "reduction.filter_neuron",
    "load": "loading",
    "read_recording": "files.recordings.reading",
    "reduce": "reducing",
    "simulate": "simulation.run",
    "simulate_population": "population.run",
    "voltage_clamp": "simulation.run",
}
__all__ = sorted(_MODULE_OF)


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'bio2if' has no attribute {name!r}")
    return getattr(import_module(f"bio2if.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return __all__
