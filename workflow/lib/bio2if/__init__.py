"""Reduce conductance-based neurons to multi-scale integrate-and-fire models.

Units everywhere: mV, ms, µA/cm², mS/cm², µF/cm² and Hz.
"""

import os
from importlib import import_module
from typing import TYPE_CHECKING, Any

from bio2if import aliases

if TYPE_CHECKING:
    from bio2if.errors import Assumption, InputError, OutsideFit, ReductionError, SimulationError
    from bio2if.fitting.reduce import reduce
    from bio2if.importing.section import from_neuron
    from bio2if.loading import load
    from bio2if.paper.overview import analyse
    from bio2if.population.run import Schedule, simulate_population
    from bio2if.reduction.neuron import identify
    from bio2if.simulation.conductances import Conductance
    from bio2if.simulation.run import simulate, voltage_clamp

__version__ = "0.1.0"
__all__ = [
    "Assumption",
    "Conductance",
    "InputError",
    "OutsideFit",
    "ReductionError",
    "Schedule",
    "SimulationError",
    "analyse",
    "from_neuron",
    "identify",
    "load",
    "reduce",
    "simulate",
    "simulate_population",
    "voltage_clamp",
]

aliases.install()
# Files are written whole and then renamed, so they need none of the locks that network disks lack.
os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")

# Names resolve on first use, so that `--help` and a dry run never import numba.
_HOMES = {
    "Assumption": "errors",
    "Conductance": "simulation.conductances",
    "InputError": "errors",
    "OutsideFit": "errors",
    "ReductionError": "errors",
    "Schedule": "population.run",
    "SimulationError": "errors",
    "analyse": "paper.overview",
    "from_neuron": "importing.section",
    "identify": "reduction.neuron",
    "load": "loading",
    "reduce": "fitting.reduce",
    "simulate": "simulation.run",
    "simulate_population": "population.run",
    "voltage_clamp": "simulation.run",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'bio2if' has no attribute {name!r}")
    return getattr(import_module(f"bio2if.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
