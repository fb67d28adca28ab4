"""A case's stages at all its settings, gathered into one dataset and its rows of the table."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bio2if import units
from bio2if.analysis.conductances import TIMESCALES, timescale_curves
from bio2if.analysis.doubts import rate_doubts, status
from bio2if.analysis.phasic import phasic
from bio2if.cells.cell import Cell
from bio2if.errors import ReductionError
from bio2if.files.netcdf import NoResult, read_attributes, read_dataset
from bio2if.files.outputs import read_table
from bio2if.reduction.neuron import ReducedNeuron
from bio2if.reduction.storage import read_neuron
from bio2if.reduction.structure import TIME_CONSTANTS, VOLTAGES
from bio2if.study.sweeps.plan import Point, identity
from bio2if.study.sweeps.point import Reductions, Row, measure
from bio2if.study.sweeps.summary import along_parameters, gathered

STAGES = ("parameters", "held", "excitability", "mqif", "simulation")
"""The files of a `Setting`."""
_STRUCTURE = {
    "C": units.CAPACITANCE,
    **dict.fromkeys(TIME_CONSTANTS[:3], units.TIME),
    **dict.fromkeys(("V_r", "V_s_reset", "delta_V_us"), units.VOLTAGE),
    "precompensation": units.NONE,
    "spike_duration": units.TIME,
    "cost": f"({units.CURRENT})²",
    "at_bounds": units.NONE,
}
_SIDES = {"biophysical": "biophysical", "reduced": "held"}  # a sweep's sides, as `MODELS`
_FIRING = ("type", "bifurcation", "onset_current", "onset_voltage", "bistable_width", "fi_rate")
_MQIF = ("V0", "Vs0", "I0", "mqif_g_f", "mqif_g_s", "mqif_g_f_paper", "mqif_g_s_paper")
_TABULATED = ("type_biophysical", "type_reduced", "fi_error", *_MQIF, "hessian_mixed", "status")
_RESERVED = (*_STRUCTURE, *_TABULATED, *VOLTAGES, "I_ion", "case", "parameters", "timescales")


@dataclass(frozen=True)
class Setting:
    """One setting of a case with one set of parameters: its cell, and the file of each stage."""

    point: Point
    cell: Cell
    files: Mapping[str, str]

    @cached_property
    def table(self) -> pd.DataFrame:
        """The rows that its fit wrote."""
        return read_table(self.files["parameters"])

    @cached_property
    def neuron(self) -> ReducedNeuron:
        """The neuron with its spike duration."""
        return read_neuron(self.files["held"])

    def read(self, stage: str) -> xr.Dataset:
        """Return a stage's dataset, or raise `NoResult`."""
        return read_dataset(self.files[stage])

    @cached_property
    def row(self) -> Row:
        """What a sweep's summary has of a point, and the structural parameters."""
        try:
            return self._fitted()
        except NoResult as error:
            return self._unfitted(error.reason)

    def _fitted(self) -> Row:
        firing, local, fit = self.read("excitability"), self.read("mqif"), self.table.iloc[-1]
        s, error = self.neuron.structure, firing["fi_error"].sel(model="held")
        texts = {"at_bounds": fit.fillna("").get("at_bounds", "")}
        row: Row = {n: (texts.get(n, fit.get(n)), unit, ()) for n, unit in _STRUCTURE.items()}
        row |= {f"{name}_reduced": row[name] for name in ("C", *TIME_CONSTANTS[1 : s.timescales])}
        for side, model in _SIDES.items():
            row |= {f"{name}_{side}": _entry(firing[name].sel(model=model)) for name in _FIRING}
        row |= {str(name): _entry(one) for name, one in local.data_vars.items() if not one.dims}
        at_onset = timescale_curves(self.neuron, [local.attrs["V_us"]], local.attrs["V_us"])
        for name, value in zip(TIMESCALES, at_onset["conductance"].values, strict=False):
            row[f"dic_{name}_at_onset"] = (value[0].item(), units.CONDUCTANCE, ())
        silent = ["the reduced model never spikes"] * (row["type_reduced"][0] == "none")
        doubts = [fit.get("status", "ok"), *silent, *rate_doubts(error.item())]
        return row | {
            "timescales": (s.timescales, units.NONE, ()),
            "V_max": (s.V_max, units.VOLTAGE, ()),
            "fi_current": _entry(firing["fi_current"]),
            "fi_error": _entry(error),
            "test_data": (read_attributes(self.files["held"])["test_data"], units.NONE, ()),
            "status": (status([*doubts, local.attrs["status"]]), units.NONE, ()),
        }

    def _unfitted(self, reason: str) -> Row:
        def refuse(_cell: Cell) -> Reductions:
            raise ReductionError(reason)

        row = measure(self.cell, refuse, [])
        if row.get("type_biophysical", ("",))[0] == "none" and "phasic" in reason:
            row["type_biophysical"] = ("III" if phasic(self.cell) else "none", units.NONE, ())
        for name, unit in _STRUCTURE.items():
            row[name] = ("" if unit == units.NONE else math.nan, unit, ())
        return row | {"status": (reason, units.NONE, ())}

    @property
    def fitted(self) -> bool:
        """Whether it has a neuron and its analyses."""
        return "timescales" in self.row


def _entry(variable: xr.DataArray) -> tuple[Any, str, tuple[str, ...]]:
    return variable.values.tolist(), variable.attrs["units"], tuple(map(str, variable.dims))


def case_dataset(cell: Cell, settings: Sequence[Setting], **described: Any) -> xr.Dataset:
    """Return a case with its listed parameters as dimensions; a single setting has none."""
    points = [one.point for one in settings]
    rows = ((identity(one.point), one.row) for one in settings)
    summary = gathered(cell, points, [], rows, _RESERVED, **described)
    return along_parameters(
        summary.merge(_ionic_currents(cell, settings), combine_attrs="override")
    )


def _ionic_currents(cell: Cell, settings: Sequence[Setting]) -> xr.Dataset:
    """Tabulate I_ion and the input conductances on one grid, whose axes share their voltages.

    Where only some settings have V_us, the others' I_ion does not change along it.
    """
    structures = [one.neuron.structure for one in settings if one.fitted]
    count = max((s.timescales for s in structures), default=2)
    bottom = 10 * round(cell.voltage_shift / 10) - 100.0
    top = max((s.V_max for s in structures), default=bottom + 60)
    reset = max((s.V_s_reset for s in structures), default=top)
    ends = [(top, count - 1), (max(top, reset) + 10, count - 1), (top, 2)][:count]
    axes = [np.arange(bottom, end + step, step, dtype=float) for end, step in ends]
    mesh = np.meshgrid(*axes, indexing="ij", sparse=True)
    I_ion = np.full((len(settings), *map(len, axes)), np.nan)
    slopes = np.full((count, len(settings), len(axes[0])), np.nan)
    for k, neuron in ((k, one.neuron) for k, one in enumerate(settings) if one.fitted):
        own = neuron.structure.timescales
        I_ion[k] = neuron.I_ion(*mesh[:own])
        slopes[:own, k] = timescale_curves(neuron, axes[0], 0.0)["conductance"].values
    variables = {"I_ion": (("point", *VOLTAGES[:count]), I_ion, {"units": units.CURRENT})}
    for name, values in zip(TIMESCALES, slopes, strict=False):
        variables[f"dic_{name}"] = (("point", "V"), values, {"units": units.CONDUCTANCE})
    coords = {
        n: (n, axis, {"units": units.VOLTAGE}) for n, axis in zip(VOLTAGES, axes, strict=False)
    }
    return xr.Dataset(variables, coords)


def case_table(name: str, labels: Sequence[str], settings: Sequence[Setting]) -> pd.DataFrame:
    """Return each setting's rows of the parameter table; `labels` name its listed parameters.

    The last row of each, which is no initialisation, gains what was measured of its neuron.
    """
    rows = []
    for one in settings:
        *starts, last = one.table.to_dict("records")
        measured = {key: one.row[key][0] for key in _TABULATED if key in one.row}
        point = dict(zip(labels, one.point.values(), strict=True))
        rows += [{**row, "case": name, **point} for row in (*starts, last | measured)]
    return pd.DataFrame(rows, columns=["case", "parameters", *labels, *_STRUCTURE, *_TABULATED])


def joined_tables(files: Sequence[str]) -> pd.DataFrame:
    """Return the tables of cases as one, with every listed parameter before the results."""
    tables = [read_table(file) for file in files]
    results = [*_STRUCTURE, *_TABULATED]
    names = dict.fromkeys(["case", "parameters", *(name for one in tables for name in one)])
    columns = [*(name for name in names if name not in results), *results]
    return pd.concat(tables).reindex(columns=columns) if tables else pd.DataFrame(columns=columns)
