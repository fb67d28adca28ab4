"""A case's results at all its settings, gathered into one dataset and its rows of the table."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from bio2if import units
from bio2if.analysis.caveats import fi_error_caveats, status
from bio2if.analysis.conductances import TIMESCALES, timescale_curves
from bio2if.analysis.phasic import phasic
from bio2if.cells.cell import Cell
from bio2if.errors import ReductionError
from bio2if.files.netcdf import NoResult, read_attributes, read_dataset
from bio2if.files.outputs import read_result_table
from bio2if.reduction.filter_neuron import ReducedNeuron
from bio2if.reduction.storage import read_neuron
from bio2if.reduction.structure import TIME_CONSTANTS, VOLTAGES, Structure
from bio2if.study.sweeps.plan import Point, id_of
from bio2if.study.sweeps.point import PointResult, Reductions, Row, measure_point
from bio2if.study.sweeps.summary import along_parameters, gather_rows
from bio2if.units import Array

SETTING_STAGES = ("parameters", "held", "excitability", "mqif", "simulation")
"""The stages whose files make up a `SettingResults`."""

# The columns of the table of parameters that a fit writes, with their units.
_FIT_COLUMNS = {
    "C": units.CAPACITANCE,
    **dict.fromkeys(TIME_CONSTANTS[:3], units.TIME),
    "V_r": units.VOLTAGE,
    "V_s_reset": units.VOLTAGE,
    "delta_V_us": units.VOLTAGE,
    "precompensation": units.NONE,
    "spike_duration": units.TIME,
    "cost": f"({units.CURRENT})²",
    "at_bounds": units.NONE,
}
# The columns that the analyses add to it.
_MEASURED_COLUMNS = (
    "type_biophysical",
    "type_reduced",
    "fi_error",
    "V0",
    "Vs0",
    "I0",
    "mqif_g_f",
    "mqif_g_s",
    "mqif_g_f_paper",
    "mqif_g_s_paper",
    "hessian_mixed",
    "status",
)
_RESULT_COLUMNS = (*_FIT_COLUMNS, *_MEASURED_COLUMNS)
# A listed parameter of the cell must not take the name of a result or a dimension.
_RESERVED_NAMES = (*_RESULT_COLUMNS, *VOLTAGES, "I_ion", "case", "parameters", "timescales")

# A case's dataset has the names of a sweep's, where "reduced" holds its reset.
_MODEL_OF_SIDE = {"biophysical": "biophysical", "reduced": "held"}
_FIRING_RESULTS = (
    "type",
    "bifurcation",
    "onset_current",
    "onset_voltage",
    "bistable_width",
    "fi_rate",
)

_GRID_BOTTOM = -100.0  # mV, for a cell that rests near -65 mV
_GRID_HEIGHT_WITHOUT_NEURON = 60  # mV
_GRID_ABOVE_RESET = 10  # mV of V_s


@dataclass(frozen=True)
class SettingResults:
    """One setting of a case, with one set of parameters.

    Attributes
    ----------
    point, cell
        The values of the case's listed parameters, and the cell with those values.
    files
        The file of each of `SETTING_STAGES`.
    """

    point: Point
    cell: Cell
    files: Mapping[str, str]

    @cached_property
    def table(self) -> pd.DataFrame:
        """Its rows of the table of parameters. The last is that of the neuron."""
        return read_result_table(self.files["parameters"])

    @cached_property
    def neuron(self) -> ReducedNeuron:
        """The neuron with its spike duration."""
        return read_neuron(self.files["held"])

    def read(self, stage: str) -> xr.Dataset:
        """Return a stage's dataset, or raise `NoResult`."""
        return read_dataset(self.files[stage])

    @cached_property
    def row(self) -> Row:
        """What a sweep measures at a point, and the structural parameters."""
        try:
            return self._row_with_neuron()
        except NoResult as error:
            return self._row_without_neuron(error.reason)

    @property
    def has_neuron(self) -> bool:
        """Whether the fit and the analyses succeeded."""
        return "timescales" in self.row

    def _row_with_neuron(self) -> Row:
        firing = self.read("excitability")
        mqif = self.read("mqif")
        fit = self.table.iloc[-1]
        structure = self.neuron.structure

        row = {name: PointResult(fit.get(name), unit) for name, unit in _FIT_COLUMNS.items()}
        row["at_bounds"] = PointResult(fit.fillna("").get("at_bounds", ""))
        for name in ("C", *TIME_CONSTANTS[1 : structure.timescales]):
            row[f"{name}_reduced"] = row[name]
        row["timescales"] = PointResult(structure.timescales)
        row["V_max"] = PointResult(structure.V_max, units.VOLTAGE)
        row["test_data"] = PointResult(read_attributes(self.files["held"])["test_data"])
        row |= _firing_results(firing)
        row |= _mqif_results(mqif, self.neuron)

        problems = [fit.get("status", "ok")]
        if row["type_reduced"].value == "none":
            problems.append("the reduced model never spikes")
        problems += fi_error_caveats(row["fi_error"].value)
        problems.append(mqif.attrs["status"])
        row["status"] = PointResult(status(problems))
        return row

    def _row_without_neuron(self, reason: str) -> Row:
        """Return what can be measured of the cell alone, with `reason` as the status."""

        def no_reduction(_cell: Cell) -> Reductions:
            raise ReductionError(reason)

        row = measure_point(self.cell, no_reduction, [])
        has_no_type = "type_biophysical" in row and row["type_biophysical"].value == "none"
        if has_no_type and "phasic" in reason and phasic(self.cell):
            row["type_biophysical"] = PointResult("III")
        for name, unit in _FIT_COLUMNS.items():
            row[name] = PointResult("" if unit == units.NONE else math.nan, unit)
        row["status"] = PointResult(reason)
        return row


def _as_result(variable: xr.DataArray) -> PointResult:
    dims = tuple(map(str, variable.dims))
    return PointResult(variable.values.tolist(), variable.attrs["units"], dims)


def _firing_results(firing: xr.Dataset) -> Row:
    row = {
        "fi_current": _as_result(firing["fi_current"]),
        "fi_error": _as_result(firing["fi_error"].sel(model="held")),
    }
    for side, model in _MODEL_OF_SIDE.items():
        for name in _FIRING_RESULTS:
            row[f"{name}_{side}"] = _as_result(firing[name].sel(model=model))
    return row


def _mqif_results(mqif: xr.Dataset, neuron: ReducedNeuron) -> Row:
    """Return the stage's single values, and the dynamic input conductances at the onset."""
    row = {}
    for name, variable in mqif.data_vars.items():
        if not variable.dims:
            row[str(name)] = _as_result(variable)
    onset_voltage = mqif.attrs["V_us"]
    conductances = timescale_curves(neuron, [onset_voltage], onset_voltage)["conductance"].values
    for timescale, conductance in zip(TIMESCALES, conductances, strict=False):
        row[f"dic_{timescale}_at_onset"] = PointResult(conductance.item(), units.CONDUCTANCE)
    return row


def case_dataset(cell: Cell, settings: Sequence[SettingResults], title: str) -> xr.Dataset:
    """Return all results with the case's listed parameters as dimensions, if it has any."""
    summary = gather_rows(
        cell,
        points=[setting.point for setting in settings],
        currents=[],
        rows=[(id_of(setting.point), setting.row) for setting in settings],
        reserved_names=_RESERVED_NAMES,
        title=title,
    )
    summary = summary.merge(_tabulate_I_ion(cell, settings), combine_attrs="override")
    return along_parameters(summary)


def _tabulate_I_ion(cell: Cell, settings: Sequence[SettingResults]) -> xr.Dataset:
    """Return each setting's I_ion and dynamic input conductances, on one grid of voltages.

    Where only some settings have V_us, the others' I_ion does not change along it.
    """
    neurons = {
        index: setting.neuron for index, setting in enumerate(settings) if setting.has_neuron
    }
    axes = _voltage_axes(cell, [neuron.structure for neuron in neurons.values()])
    mesh = np.meshgrid(*axes, indexing="ij", sparse=True)
    V = axes[0]

    I_ion = np.full((len(settings), *map(len, axes)), np.nan)
    conductances = np.full((len(axes), len(settings), len(V)), np.nan)
    for index, neuron in neurons.items():
        timescales = neuron.structure.timescales
        I_ion[index] = neuron.I_ion(*mesh[:timescales])
        conductances[:timescales, index] = timescale_curves(neuron, V, 0.0)["conductance"].values

    axis_names = VOLTAGES[: len(axes)]
    variables = {"I_ion": (("point", *axis_names), I_ion, {"units": units.CURRENT})}
    for timescale, values in zip(TIMESCALES, conductances, strict=False):
        variables[f"dic_{timescale}"] = (("point", "V"), values, {"units": units.CONDUCTANCE})
    coords = {
        name: (name, axis, {"units": units.VOLTAGE})
        for name, axis in zip(axis_names, axes, strict=True)
    }
    return xr.Dataset(variables, coords)


def _voltage_axes(cell: Cell, structures: Sequence[Structure]) -> list[Array]:
    """Return axes of V, V_s and, if any neuron has it, V_us, which cover all the neurons.

    All start at one voltage and have one step, so that the grid holds the diagonal V = V_s = V_us.
    """
    timescales = max((structure.timescales for structure in structures), default=2)
    bottom = 10 * round(cell.voltage_shift / 10) + _GRID_BOTTOM
    V_top = max(
        (structure.V_max for structure in structures), default=bottom + _GRID_HEIGHT_WITHOUT_NEURON
    )
    V_s_top = max([V_top, *(structure.V_s_reset for structure in structures)]) + _GRID_ABOVE_RESET
    step = 1 if timescales == 2 else 2  # mV; three axes would otherwise make a large file
    tops = (V_top, V_s_top, V_top)[:timescales]
    return [np.arange(bottom, top + step, step, dtype=float) for top in tops]


def case_table(
    name: str, listed_columns: Sequence[str], settings: Sequence[SettingResults]
) -> pd.DataFrame:
    """Return a case's rows of the table of parameters, with a column for each listed parameter.

    The row of each neuron, unlike that of its initialisation, gains what was measured of it.
    """
    rows = []
    for setting in settings:
        *initial_rows, neuron_row = setting.table.to_dict("records")
        for column in _MEASURED_COLUMNS:
            if column in setting.row:
                neuron_row[column] = setting.row[column].value
        point = dict(zip(listed_columns, setting.point.values(), strict=True))
        for row in (*initial_rows, neuron_row):
            rows.append({**row, "case": name, **point})
    return pd.DataFrame(rows, columns=["case", "parameters", *listed_columns, *_RESULT_COLUMNS])


def join_case_tables(files: Sequence[str]) -> pd.DataFrame:
    """Return the tables of several cases as one, with every listed parameter before the results."""
    tables = [read_result_table(file) for file in files]
    columns = ["case", "parameters"]
    for table in tables:
        columns += [name for name in table if name not in columns and name not in _RESULT_COLUMNS]
    columns += _RESULT_COLUMNS
    if not tables:
        return pd.DataFrame(columns=columns)
    return pd.concat(tables).reindex(columns=columns)


def ramp_table(
    parameters: pd.DataFrame, own_ramps: Mapping[str, Mapping[str, float]], files: Sequence[str]
) -> pd.DataFrame:
    """Return the fits on other ramps, which `files` hold, with each case's fit on its own ramp.

    `own_ramps` has the `start` and the `stop` of each such case's test data.
    """
    is_wanted = (parameters["parameters"] == "fitted") & parameters["case"].isin(own_ramps)
    own_fits = parameters[is_wanted].loc[:, :"at_bounds"].drop(columns="parameters")
    own_ends = pd.DataFrame(
        [{"case": name, **ends} for name, ends in own_ramps.items()],
        columns=["case", "start", "stop"],
    )
    table = pd.concat([own_ends.merge(own_fits), *map(read_result_table, files)])
    if table.empty:
        return table
    return table.sort_values(["case", "start"]).dropna(axis=1, how="all")
