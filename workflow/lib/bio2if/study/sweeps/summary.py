"""A sweep's rows gathered into one dataset and one table."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bio2if import units
from bio2if.cells.cell import Cell
from bio2if.files.outputs import labelled, write_text
from bio2if.study.sweeps.plan import MAIN_COLUMNS, MANIFEST, Point, identity
from bio2if.study.sweeps.point import VOLTAGES, Row


def write_batch(points: Sequence[Point], rows: Sequence[Row], path: str) -> None:
    """Write a batch's rows, then the manifest by which later plans keep this batch."""
    write_text(
        json.dumps({identity(point): row for point, row in zip(points, rows, strict=True)}), path
    )
    write_text(json.dumps(points), Path(path).with_suffix(MANIFEST))


def summarise(
    cell: Cell,
    points: Sequence[Point],
    currents: Sequence[float],
    batches: Iterable[str],
    **settings: Any,
) -> xr.Dataset:
    """Return one entry a point, in the order of `points`. Batches are read one at a time."""
    texts = (Path(file).read_text(encoding="utf-8") for file in batches)
    rows = (pair for text in texts for pair in json.loads(text).items())
    return gathered(cell, points, currents, rows, **settings)


def gathered(
    cell: Cell,
    points: Sequence[Point],
    currents: Sequence[float],
    rows: Iterable[tuple[str, Row]],
    reserved: Sequence[str] = (),
    **settings: Any,
) -> xr.Dataset:
    """Return rows, each with its point's `identity`, along `point` in the order of `points`.

    No parameter keeps a name that a result has, or that is `reserved`.
    """
    place = {identity(point): k for k, point in enumerate(points)}
    entries: dict[str, tuple[Any, Any, str]] = {}

    def column(name: str, example: Any, unit: str, dims: Sequence[str]) -> Any:
        if name not in entries:
            text, shape = np.asarray(example).dtype.kind == "U", (len(points), *np.shape(example))
            empty = np.full(shape, "none", object) if text else np.full(shape, math.nan)
            entries[name] = (("point", *dims), empty, unit)
        return entries[name][1]

    for name, unit in MAIN_COLUMNS.items():
        column(name, 0.0 if unit else "", unit or units.NONE, ())
    for key, row in rows:
        for name, (value, unit, dims) in row.items() if key in place else ():
            if np.size(value):
                column(name, value, unit, dims)[place[key]] = value
    order = (*MAIN_COLUMNS, *sorted(entries.keys() - MAIN_COLUMNS.keys()))
    entries = {name: entries[name] for name in order}
    # A parameter that shares its name with a result gets a prefix.
    taken = (*entries, "point", "current", "fi", *reserved)
    swept = {f"parameter_{name}" if name in taken else name: name for name in points[0]}
    axes = {
        label: ("point", [point[name] for point in points], cell.units_of(name))
        for label, name in swept.items()
    }
    summary = labelled(
        axes | entries, model=cell.name, parameters=cell.parameters, **settings
    ).set_coords(list(swept))
    for label, name in swept.items():
        summary[label].attrs["long_name"] = f"the cell's parameter {name}"
    shared = {"current": (currents, units.CURRENT), "V": (VOLTAGES, units.VOLTAGE)}
    for name, (values, unit) in shared.items():
        if name in summary.dims:
            summary.coords[name] = (name, list(values), {"units": unit})
    return summary.assign_attrs(swept=" ".join(swept))


def along_parameters(summary: xr.Dataset) -> xr.Dataset:
    """Return a summary of a whole grid with its parameters as dimensions, in place of `point`."""
    axes = {name: pd.unique(summary[name].values) for name in summary.attrs["swept"].split()}
    shape = [len(values) for values in axes.values()]
    variables = {
        name: ((*axes, *one.dims[1:]), one.values.reshape([*shape, *one.shape[1:]]), one.attrs)
        for name, one in summary.data_vars.items()
    }
    coords = {name: (name, values, summary[name].attrs) for name, values in axes.items()}
    others = {name: one.variable for name, one in summary.coords.items() if name not in axes}
    return xr.Dataset(variables, coords | others, summary.attrs)


def summary_table(summary: xr.Dataset) -> pd.DataFrame:
    """Return the single values of each point; those at a stated current get it as a suffix."""
    columns = {name: summary[name].values for name in summary.attrs["swept"].split()}
    for name, variable in summary.data_vars.items():
        if variable.dims == ("point",):
            columns[name] = variable.values
        elif variable.dims == ("point", "current"):
            pairs = zip(distinct_labels(summary["current"].values), variable.values.T, strict=True)
            columns |= {f"{name}_at_{label}": values for label, values in pairs}
    return pd.DataFrame(columns)


def distinct_labels(values: Iterable[float]) -> list[str]:
    """Write numbers with six digits, and with all of theirs where six would not tell them apart.

    Examples
    --------
    >>> distinct_labels([12.0, 1.0000001, 1.0000002])
    ['12', '1.0000001', '1.0000002']
    """
    short = {float(x): f"{x:g}" for x in values}
    return [text if [*short.values()].count(text) == 1 else repr(x) for x, text in short.items()]


def mode_costs(
    point: Mapping[str, float], kept: Row, refitted: Row, mode: str = "keep"
) -> pd.DataFrame:
    """Return the reduction's accuracy at a point with the kept and with a refitted structure."""
    shown = [name for name in MAIN_COLUMNS if name not in ("V0", "Vs0")]
    return pd.DataFrame(
        {**point, "mode": used, **{name: row[name][0] for name in shown if name in row}}
        for used, row in ((mode, kept), ("refit", refitted))
    )
