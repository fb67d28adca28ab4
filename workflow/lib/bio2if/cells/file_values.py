"""Finding the numbers and formulas in a cell file's data, and the units written after them.

The data need not be valid yet: whatever has the wrong form is passed over, and refused later.
"""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from bio2if.cells.parts import normalise_transition
from bio2if.errors import InputError
from bio2if.expressions import parsing

KeyPath = tuple[str, ...]  # such as ("channels", "K", "reversal")

_NUMBER_AND_UNIT = re.compile(
    r"([-+\N{MINUS SIGN}]?(?>\d+\.?\d*|\.\d+)(?>[eE][-+]?\d+)?+)\s*((?:[^\W\d]|1/|/).*)"
)
_LONGEST_QUANTITY = 200  # characters that are searched for a unit
# The physical quantity under each key of a cell, a channel, a gate or a pool.
_QUANTITY_OF_KEY = {
    "initial_voltage": "voltage",
    "spike_threshold": "voltage",
    "reversal": "voltage",
    "driving_force": "voltage",
    "alpha": "rate",
    "beta": "rate",
    "derivative": "rate",
    "tau": "time",
    "capacitance": "capacitance",
    "conductance": "conductance",
    "area": "area",
    "steady_state": None,
}
_QUANTITY_OF_POOL_KEY = _QUANTITY_OF_KEY | {"initial": "concentration", "minimum": "concentration"}


class FileValue(NamedTuple):
    """A number or a formula in a file's data, which stands at `container[place]`.

    `quantity` is what its key says that it measures, such as "voltage", or None.
    """

    path: KeyPath
    container: Any
    place: Any
    quantity: str | None

    def get(self) -> Any:
        """Return it as it now stands in the data."""
        return self.container[self.place]

    def set(self, value: Any) -> None:
        """Replace it in the data."""
        self.container[self.place] = value


def entries(data: Any, key: str) -> list[tuple[str, Any]]:
    """Return the items of the mapping `data[key]`, or none if there is no such mapping."""
    mapping = data.get(key) if isinstance(data, dict) else None
    return list(mapping.items()) if isinstance(mapping, dict) else []


def file_values(data: dict[str, Any]) -> Iterator[FileValue]:
    """Yield each number and formula of a cell's data."""
    parts: list[tuple[KeyPath, Any]] = [((), data)]
    for name, pool in entries(data, "pools"):
        parts.append((("pools", name), pool))
    for name, channel in entries(data, "channels"):
        parts.append((("channels", name), channel))
        for label, gate in entries(channel, "gates"):
            parts.append((("channels", name, "gates", label), gate))
        for label, scheme in entries(channel, "schemes"):
            yield from _scheme_values(("channels", name, "schemes", label), scheme)

    for path, part in parts:
        if not isinstance(part, dict):
            continue
        quantities = _QUANTITY_OF_POOL_KEY if path[:1] == ("pools",) else _QUANTITY_OF_KEY
        for key in list(part):
            if key in quantities:
                yield FileValue((*path, key), part, key, quantities[key])
    for section in ("parameters", "definitions"):
        for name, _ in entries(data, section):
            yield FileValue((section, name), data[section], name, None)


def _scheme_values(path: KeyPath, scheme: Any) -> Iterator[FileValue]:
    """Yield a scheme's weights and rates. A single rate is put into a list on the way."""
    for state, _ in entries(scheme, "open"):
        yield FileValue((*path, "open", state), scheme["open"], state, None)
    for transition, rates in entries(scheme, "transitions"):
        if not isinstance(rates, list):
            rates = [rates]
            scheme["transitions"][transition] = rates
        transition_path = (*path, "transitions", normalise_transition(transition))
        for k in range(len(rates)):
            yield FileValue((*transition_path, str(k)), rates, k, "rate")


def strip_units(data: dict[str, Any]) -> dict[KeyPath, str]:
    """Leave only the number of each value such as "12 pF", and return the units by path."""
    units = {}
    for value in file_values(data):
        text = value.get()
        may_have_unit = value.quantity or value.path[0] == "parameters"
        if not isinstance(text, str) or not may_have_unit:
            continue
        match = _NUMBER_AND_UNIT.fullmatch(text.strip()[:_LONGEST_QUANTITY])
        if match is None:
            continue
        number, unit = match.groups()
        may_be_formula = value.path[0] == "channels" or value.path[-1] == "derivative"
        if may_be_formula and _is_formula(text, unit):
            continue
        value.set(number)
        units[value.path] = unit
    return units


def _is_formula(text: str, after_number: str) -> bool:
    """Tell "2 / x", "2 if x else 3" and the mistake "2 exp(x)" from "2 ms"."""
    if after_number.startswith("/"):
        return True
    try:
        parsing.parse_formula(text)
    except InputError:
        return bool(re.search(r"[+,]|\w\(", after_number))
    return True
