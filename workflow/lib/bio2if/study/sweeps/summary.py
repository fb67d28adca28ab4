"""A sweep's rows, gathered from its batches into one dataset and one table."""

import json
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bio2if import units
from bio2if.cells.cell import Cell
from bio2if.files.outputs import labelled_dataset, write_text
from bio2if.study.sweeps.plan import MAIN_COLUMNS, MANIFEST_SUFFIX, Point, id_of
from bio2if.study.sweeps.point import CONDUCTANCE_VOLTAGES, PointResult, Row

# A result at all points: its dimensions, values and units.
_Column = tuple[tuple[str, ...], Any, str]


def write_batch(points: Sequence[Point], rows: Sequence[Row], path: str) -> None:
    """Write a batch's rows as JSON, and then the manifest by which later plans keep the batch."""
    rows_by_id = {id_of(point): row for point, row in zip(points, rows, strict=True)}
    write_text(json.dumps(rows_by_id), path)
    write_text(json.dumps(points), Path(path).with_suffix(MANIFEST_SUFFIX))


def read_batches(paths: Iterable[str]) -> Iterator[tuple[str, Row]]:
    """Yield each point's id and row, with only one batch in memory at a time."""
    for path in paths:
        rows_by_id = json.loads(Path(path).read_text(encoding="utf-8"))
        for point_id, row in rows_by_id.items():
            yield point_id, {name: PointResult(*result) for name, result in row.items()}


def gather_rows(
    cell: Cell,
    points: Sequence[Point],
    currents: Sequence[float],
    rows: Iterable[tuple[str, Row]],
    reserved_names: Sequence[str] = (),
    **settings: Any,
) -> xr.Dataset:
    """Return a dataset along the dimension `point`, in the order of `points`.

    Parameters
    ----------
    rows
        Each row with its point's id. Rows of other points are skipped.
    reserved_names
        A swept parameter that has one of these names, or that of a result, gets the prefix
        "parameter_". The attribute `swept` lists the names that result.
    settings
        What the dataset's attributes should state besides the cell.
    """
    results = _columns(points, rows)
    taken = {*results, "point", "current", "fi", *reserved_names}
    parameter_of_label = {
        f"parameter_{name}" if name in taken else name: name for name in points[0]
    }
    swept: dict[str, _Column] = {}
    for label, name in parameter_of_label.items():
        swept[label] = (("point",), [point[name] for point in points], cell.units_of(name))

    summary = labelled_dataset(
        swept | results, model=cell.name, parameters=cell.parameters, **settings
    )
    summary = summary.set_coords(list(swept))
    for label, name in parameter_of_label.items():
        summary[label].attrs["long_name"] = f"the cell's parameter {name}"
    if "current" in summary.dims:
        summary.coords["current"] = ("current", list(currents), {"units": units.CURRENT})
    if "V" in summary.dims:
        summary.coords["V"] = ("V", list(CONDUCTANCE_VOLTAGES), {"units": units.VOLTAGE})
    return summary.assign_attrs(swept=" ".join(swept))


def _columns(points: Sequence[Point], rows: Iterable[tuple[str, Row]]) -> dict[str, _Column]:
    """Return each result at all points: the main ones first, and the others by name."""
    index_of_id = {id_of(point): index for index, point in enumerate(points)}
    columns = {}
    for name, unit in MAIN_COLUMNS.items():
        example = PointResult("") if unit is None else PointResult(0.0, unit)
        columns[name] = _empty_column(example, len(points))

    for point_id, row in rows:
        if point_id not in index_of_id:
            continue
        for name, result in row.items():
            if np.size(result.value) == 0:
                continue
            if name not in columns:
                columns[name] = _empty_column(result, len(points))
            _, values, _ = columns[name]
            values[index_of_id[point_id]] = result.value

    other_names = sorted(columns.keys() - MAIN_COLUMNS.keys())
    return {name: columns[name] for name in (*MAIN_COLUMNS, *other_names)}


def _empty_column(example: PointResult, length: int) -> _Column:
    """Return a column for results like `example`, filled with "none" for text and else NaN."""
    shape = (length, *np.shape(example.value))
    is_text = np.asarray(example.value).dtype.kind == "U"
    values = np.full(shape, "none", object) if is_text else np.full(shape, math.nan)
    return ("point", *example.dims), values, example.unit


def along_parameters(summary: xr.Dataset) -> xr.Dataset:
    """Return the summary of a whole grid with its parameters as dimensions, in place of `point`."""
    axes = {name: pd.unique(summary[name].values) for name in summary.attrs["swept"].split()}
    grid_shape = [len(values) for values in axes.values()]

    variables = {}
    for name, variable in summary.data_vars.items():
        dims = (*axes, *variable.dims[1:])
        values = variable.values.reshape([*grid_shape, *variable.shape[1:]])
        variables[name] = (dims, values, variable.attrs)

    coords: dict[Any, Any] = {name: (name, axes[name], summary[name].attrs) for name in axes}
    for name, coordinate in summary.coords.items():
        if name not in axes:
            coords[name] = coordinate.variable
    return xr.Dataset(variables, coords, summary.attrs)


def summary_table(summary: xr.Dataset) -> pd.DataFrame:
    """Return a row a point. A result at several currents gets the columns `<name>_at_<current>`."""
    columns = {name: summary[name].values for name in summary.attrs["swept"].split()}
    for name, variable in summary.data_vars.items():
        if variable.dims == ("point",):
            columns[name] = variable.values
        elif variable.dims == ("point", "current"):
            labels = distinct_labels(summary["current"].values)
            for label, values in zip(labels, variable.values.T, strict=True):
                columns[f"{name}_at_{label}"] = values
    return pd.DataFrame(columns)


def distinct_labels(values: Iterable[float]) -> list[str]:
    """Return numbers with six digits, or with all of theirs where six would not tell them apart.

    Examples
    --------
    >>> distinct_labels([12.0, 1.0000001, 1.0000002])
    ['12', '1.0000001', '1.0000002']
    """
    short_labels = {float(value): f"{value:g}" for value in values}
    uses = Counter(short_labels.values())
    return [label if uses[label] == 1 else repr(value) for value, label in short_labels.items()]


def refit_table(point: Mapping[str, float], mode: str, in_mode: Row, refitted: Row) -> pd.DataFrame:
    """Return two rows for one point: its accuracy in the sweep's `mode`, and after a new fit."""
    names = [name for name in MAIN_COLUMNS if name not in ("V0", "Vs0")]
    rows = []
    for label, results in ((mode, in_mode), ("refit", refitted)):
        values = {name: results[name].value for name in names if name in results}
        rows.append({**point, "mode": label, **values})
    return pd.DataFrame(rows)
