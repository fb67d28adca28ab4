"""Modules that have moved, under their released import paths."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "bio2if.cells.written": "bio2if.cells.conversion",
    "bio2if.compiling": "bio2if.runtime.compiling",
    "bio2if.export.tabulated": "bio2if.export.contents",
    "bio2if.fast.compiled": "bio2if.reduction.fast_form",
    "bio2if.fast.program": "bio2if.fast.kinetic",
    "bio2if.reduction.kinetic_storage": "bio2if.reduction.kinetic_neuron",
    "bio2if.fast.lowering": "bio2if.reduction.lowering",
    "bio2if.fitting.adex": "bio2if.fitting.baselines.adex",
    "bio2if.fitting.assessment": "bio2if.fitting.scoring.unseen_inputs",
    "bio2if.fitting.automatic": "bio2if.fitting.reduce",
    "bio2if.fitting.filters": "bio2if.fitting.data.filters",
    "bio2if.fitting.objective": "bio2if.fitting.refined.objective",
    "bio2if.fitting.paper": "bio2if.fitting.paper_method.residual_current",
    "bio2if.fitting.polish": "bio2if.fitting.refined.polish",
    "bio2if.fitting.recording": "bio2if.fitting.data.recording",
    "bio2if.fitting.refine": "bio2if.fitting.refined.descent",
    "bio2if.fitting.scorecard": "bio2if.fitting.scoring.scorecard",
    "bio2if.fitting.sensitivity": "bio2if.fitting.refined.sensitivity",
    "bio2if.fitting.starts": "bio2if.fitting.refined.starts",
    "bio2if.fitting.survey": "bio2if.fitting.data.input_ranges",
    "bio2if.fitting.time_constants": "bio2if.fitting.paper_method.time_constants",
    "bio2if.fitting.training": "bio2if.fitting.refined.training",
    "bio2if.inputs": "bio2if.files.inputs",
    "bio2if.interrupts": "bio2if.runtime.interrupts",
    "bio2if.kernel_cache": "bio2if.runtime.kernel_cache",
    "bio2if.outputs": "bio2if.files.outputs",
    "bio2if.ownership": "bio2if.files.ownership",
    "bio2if.paper.fits": "bio2if.paper.case_stages",
    "bio2if.paper.overview": "bio2if.plots.overview",
    "bio2if.progress": "bio2if.runtime.progress",
    "bio2if.simulation.drive": "bio2if.simulation.driven_field",
    "bio2if.simulation.headers": "bio2if.files.tables.headers",
    "bio2if.simulation.tables": "bio2if.files.tables.table",
    "bio2if.sweeps.fits": "bio2if.sweeps.point_reductions",
    "bio2if.terminal": "bio2if.cli.terminal",
    "bio2if.threads": "bio2if.runtime.threads",
    "bio2if.validation": "bio2if.files.validation",
}


class _Aliases(MetaPathFinder, Loader):
    """Imports the module at its new path, and enters that very module under the old one."""

    def find_spec(self, fullname: str, *_: object, **__: object) -> ModuleSpec | None:
        return ModuleSpec(fullname, self) if fullname in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])


def install() -> None:
    """Make the old paths importable. Another finder would load a moved package's files anew."""
    sys.meta_path.insert(0, _Aliases())
