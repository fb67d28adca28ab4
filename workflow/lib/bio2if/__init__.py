"""Reduce conductance-based neurons to multi-scale integrate-and-fire models.

Units everywhere: mV, ms, µA/cm², mS/cm², µF/cm² and Hz.
"""

import os
from importlib import import_module
from typing import TYPE_CHECKING, Any

from bio2if import aliases

if TYPE_CHECKING:
    from bio2if.errors import (
        Assumption as Assumption,
        InputError as InputError,
        OutsideFit as OutsideFit,
        ReductionError as ReductionError,
        SimulationError as SimulationError,
        Unreliable as Unreliable,
    )
    from bio2if.files.recordings.reading import read_recording as read_recording
    from bio2if.fitting.recorded.fit import fit as fit
    from bio2if.fitting.reduce import reduce as reduce
    from bio2if.importing.section import from_neuron as from_neuron
    from bio2if.importing.whole import NeuronModel as NeuronModel
    from bio2if.loading import load as load
    from bio2if.plots.overview import analyse as analyse
    from bio2if.population.run import (
        Schedule as Schedule,
        simulate_population as simulate_population,
    )
    from bio2if.reduction.neuron import identify as identify
    from bio2if.simulation.conductances import Conductance as Conductance
    from bio2if.simulation.run import simulate as simulate, voltage_clamp as voltage_clamp

__version__ = "0.2.0"

aliases.install()
# Files are written whole and then renamed, so they need none of the locks that network disks lack.
os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")

# Names resolve on first use, so that `--help` and a dry run never import numba.
_HOMES = {
    **dict.fromkeys(("InputError", "ReductionError", "SimulationError"), "errors"),
    **dict.fromkeys(("Assumption", "OutsideFit", "Unreliable"), "errors"),
    **dict.fromkeys(("simulate", "voltage_clamp"), "simulation.run"),
    **dict.fromkeys(("simulate_population", "Schedule"), "population.run"),
    "Conductance": "simulation.conductances",
    "NeuronModel": "importing.whole",
    "analyse": "plots.overview",
    "fit": "fitting.recorded.fit",
    "from_neuron": "importing.section",
    "identify": "reduction.neuron",
    "load": "loading",
    "read_recording": "files.recordings.reading",
    "reduce": "fitting.reduce",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'bio2if' has no attribute {name!r}")
    return getattr(import_module(f"bio2if.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
