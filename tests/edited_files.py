"""Edits to a neuron's file, and the means to tell whether its text became code in an export."""

import ast
import json
import re
from copy import deepcopy
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import netCDF4
import numpy as np

from support import SAMPLES

CALL = "marker(1)"  # harmless, and defined nowhere
# What ends a string, a comment, a statement or a name in some language, or starts markup.
BREAKS = (
    *('"', "'", '"""+', "'''+", "\\", "\\\n", "\n", "\r", "\f", "\u2028", "\x1b[31m", ";", "*/"),
    *("\nENDCOMMENT\n", "\nVERBATIM\n", "{{", "}", "#", ":", " ", "+", "$", "[/b]", "<b>", "ﬁ"),
)
_GRID = ("I_ion", "I_channel")


class Variable(NamedTuple):
    dims: tuple
    values: object
    attrs: dict


@dataclass
class RawFile:
    """A file's contents without bio2if or xarray, so that nothing refuses an edit to them."""

    variables: dict
    attrs: dict

    def __getitem__(self, name):
        return self.variables[name]

    def __contains__(self, name):
        return name in self.variables

    def assign(self, variables):
        added = {name: Variable(*parts) for name, parts in variables.items()}
        return RawFile(self.variables | added, self.attrs)

    def assign_attrs(self, **attrs):
        return RawFile(self.variables, self.attrs | attrs)


@cache
def _sample(name):
    with netCDF4.Dataset(SAMPLES / f"{name}.nc") as file:
        file.set_auto_mask(False)
        stored = file.variables.items()
        variables = {key: Variable(x.dimensions, x[...], dict(vars(x))) for key, x in stored}
        arrays = RawFile(variables, dict(vars(file)))
    for key in _GRID:  # never read, and slow to write so often
        del arrays.variables[key]
    return arrays


def sample(name):
    """Return a sample's arrays, to be edited."""
    arrays = _sample(name)
    return RawFile(dict(arrays.variables), dict(arrays.attrs))


def without_scores(arrays):
    """Return arrays without their scorecard, which takes most of the time to write and read."""
    variables, attrs = (
        {key: x for key, x in entries.items() if not key.startswith("score_")}
        for entries in (arrays.variables, arrays.attrs)
    )
    return RawFile(variables, attrs)


def write(arrays, path):
    """Write arrays as they are, as another program might."""
    with netCDF4.Dataset(path, "w") as file:
        file.setncatts(arrays.attrs)
        for name, (dims, values, attrs) in arrays.variables.items():
            values = np.asarray(values)
            for dim, size in zip(dims, values.shape, strict=True):
                if dim not in file.dimensions:
                    file.createDimension(dim, size)
            is_text = values.dtype.kind in "OU"
            stored = file.createVariable(name, str if is_text else values.dtype, dims)
            stored.setncatts({key: x for key, x in attrs.items() if key != "_FillValue"})
            if values.size:
                stored[...] = values.astype(object) if is_text else values
    return path


def _as_json(text):
    return json.loads(text) if isinstance(text, str) and text.startswith(("{", "[")) else None


def _nested_places(value, above):
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            if isinstance(key, str):
                yield "key", (*above, key)
            yield from _nested_places(item, (*above, key))
    else:
        yield "text" if isinstance(value, str) else "number", above


def places(arrays):
    """Yield every attribute, every key and value in their JSON, and every variable of text."""
    for name, value in arrays.attrs.items():
        yield "text", (name,)
        if (data := _as_json(value)) is not None and name != "versions":
            yield from _nested_places(data, (name,))
    for name, variable in arrays.variables.items():
        if np.asarray(variable.values).dtype.kind in "OU":
            yield "strings", (name,)
    yield "labels", ()


def with_value(arrays, place, new):
    """Return arrays with a `new` value, or a new key, in one of their `places`."""
    what, path = place
    arrays = RawFile(dict(arrays.variables), dict(arrays.attrs))
    if what == "labels":
        for name, variable in arrays.variables.items():
            arrays.variables[name] = variable._replace(attrs=dict.fromkeys(variable.attrs, new))
    elif what == "strings":
        dims, values, attrs = arrays[path[0]]
        arrays.variables[path[0]] = Variable(dims, np.full(np.shape(values), new, object), attrs)
    elif len(path) == 1:
        arrays.attrs[path[0]] = new
    else:
        holder = data = deepcopy(_as_json(arrays.attrs[path[0]]))
        for key in path[1:-1]:
            holder = holder[key]
        if what == "key":
            holder[new] = holder.pop(path[-1])
        else:
            holder[path[-1]] = new
        arrays.attrs[path[0]] = json.dumps(data)
    return arrays


def renamed(arrays, old, new):
    """Return arrays in whose JSON a parameter has another name wherever it occurs."""
    spelled = json.dumps(new)[1:-1]
    attrs = {
        key: re.sub(rf"\b{old}\b", lambda _: spelled, text) if _as_json(text) else text
        for key, text in arrays.attrs.items()
    }
    return without_scores(RawFile(arrays.variables, attrs))


def with_size(arrays, dim, size):
    """Return arrays in which a dimension has another size, in every variable along it."""
    variables = dict(arrays.variables)
    for name, (dims, values, attrs) in arrays.variables.items():
        if dim in dims and np.size(values):
            axis = dims.index(dim)
            taken = np.take(values, np.arange(size), axis, mode="wrap")
            variables[name] = Variable(dims, taken, attrs)
    return RawFile(variables, dict(arrays.attrs))


def misshapen(variable):
    """Return what one variable could be in its place, on dimensions of its own. None is nothing."""
    dims, values, attrs = variable
    values = np.asarray(values)
    others = [np.stack([values, values], -1), np.full(values.shape, CALL), np.ravel(values)[:0]]
    if values.size and dims:
        others += [np.asarray(values.flat[0]), values[1:], values[..., 1:]]
        others += [np.concatenate([values, values], axis) for axis in (0, -1)]
    variants = [None]
    for other in others:
        new_dims = tuple(f"own{axis}_{size}" for axis, size in enumerate(other.shape))
        variants.append(Variable(new_dims, other, attrs))
    return variants


# Comments and strings, as each language finds them from left to right.
_STRING = r'"(?:\\.|[^"\\\n\r])*"'
_C = rf"/\*.*?\*/|//(?:\\\n|[^\n\r])*|{_STRING}"
_INERT = {
    ".h": _C,
    ".cpp": _C,
    ".nestml": rf'""".*?"""|#[^\n\r]*|{_STRING}',
    ".mod": rf"\bCOMMENT\b.*?ENDCOMMENT|^TITLE[^\n\r]*|^ *:[^\n\r]*|{_C}",
}


def _python_code(source):
    """Return the names in Python, and its strings of several lines, which hold other code."""
    tree = ast.parse(source)
    docstrings = {id(node.value) for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    for node in ast.walk(tree):
        if isinstance(node, ast.Name | ast.Attribute):
            yield f"{getattr(node, 'id', None) or node.attr}(1)"
        elif id(node) not in docstrings and "\n" in str(getattr(node, "value", "")):
            yield re.sub(rf"#[^\n\r]*|{_C}", "", str(node.value), flags=re.DOTALL)


def runs_the_marker(file):
    """Tell whether an exported file has `CALL` anywhere but in a comment or a string."""
    source = file.read_bytes().decode()
    if file.suffix == ".py":
        code = "\n".join(_python_code(source))
    else:
        code = re.sub(_INERT[file.suffix], "", source, flags=re.DOTALL | re.MULTILINE)
    return bool(re.search(r"\bmarker\s*\(", code))
