"""From a cell as a file has it, in its paper's units, to a `Cell` in the project's.

A parameter keeps the value and the unit that it was written with, and gets a factor. Everything
else is converted, formulas too.
"""

import ast
import math
import re
import warnings
from collections.abc import Iterator, Mapping
from copy import deepcopy
from functools import cache
from typing import Any

from bio2if.cells import physical_units as units
from bio2if.cells.cell import Cell, spelled
from bio2if.cells.physical_units import Kind, Unit, parse_unit
from bio2if.errors import Assumption, InputError
from bio2if.expressions import parsing
from bio2if.expressions.parsing import is_multiple
from bio2if.files.inputs import Lines
from bio2if.files.validation import Strict, located

Key = tuple[str, ...]
NOMINAL_AREAS = (100.0, 1e5)  # µm² on which 1 pA, or 1 nA, is 1 µA/cm²
_QUANTITY = re.compile(
    r"([-+\N{MINUS SIGN}]?(?>\d+\.?\d*|\.\d+)(?>[eE][-+]?\d+)?+)\s*((?:[^\W\d]|1/|/).*)"
)
_KINDS = {
    "voltage": units.VOLTAGE,
    "time": units.TIME,
    "capacitance": units.CAPACITANCE,
    "conductance": units.CONDUCTANCE,
    "current": units.CURRENT,
    "rate": units.RATE,
    "concentration": units.CONCENTRATION,
}
_PARAMETER_ROLES = ("conductance", "voltage", "time")  # those that its use can tell
# What each key of a cell, a channel or a gate holds.
_ROLES = {
    **dict.fromkeys(("initial_voltage", "spike_threshold", "reversal", "driving_force"), "voltage"),
    **dict.fromkeys(("alpha", "beta", "derivative"), "rate"),
    **{"capacitance": "capacitance", "conductance": "conductance", "tau": "time", "area": "area"},
}


class FileUnits(Strict):
    """The units of a file's bare numbers and formulas, where they are not the project's."""

    voltage: str = "mV"
    time: str = "ms"
    capacitance: str | None = None
    conductance: str | None = None
    current: str | None = None
    area: str = "um2"


@cache
def cell_file_schema() -> dict[str, Any]:
    """Return the schema of a cell as a file has it, which `written_cell` turns into a `Cell`."""
    schema = Cell.model_json_schema()
    keys, parts = schema["properties"], schema["$defs"]
    quantity = {"type": ["number", "string"], "description": "A number, with or without its unit."}
    del keys["parameter_factors"]
    keys |= dict.fromkeys(("capacitance", "area", "initial_voltage", "spike_threshold"), quantity)
    keys["parameters"]["additionalProperties"] = quantity
    keys["units"] = {"anyOf": [{"const": "SI"}, FileUnits.model_json_schema()]}
    parts["Pool"]["properties"] |= dict.fromkeys(("initial", "minimum"), quantity)
    parts["Channel"]["properties"]["states"] = keys["pools"] | {"title": "States"}
    return schema


def written_cell(data: Any, source: object, lines: Lines) -> Cell:
    """Return the cell that a file's content describes."""
    if not isinstance(data, dict):
        return Cell.checked(data, source, lines)
    data, lines = _unshared(data), dict(lines)
    stated = data.pop("units", None)
    try:
        _move_states(data, lines)
        inline = _split_quantities(data)
        if "parameter_factors" in data:
            raise InputError("parameter_factors: these follow from the units; leave them out")
    except InputError as error:
        raise located(str(error), source, lines) from None
    cell = Cell.checked(data, source, lines)
    if stated is None and not inline and not cell.parameter_units:
        return cell
    try:
        converted = _Conversion(cell, stated, inline, source).data
    except InputError as error:
        raise located(str(error), source, lines) from None
    return Cell.checked(converted, source, lines)


def _unshared(data: Any) -> Any:
    """Copy data so that what a YAML alias repeats is converted once in each place."""
    if isinstance(data, dict):
        return {key: _unshared(value) for key, value in data.items()}
    return [_unshared(value) for value in data] if isinstance(data, list) else data


def _entries(data: Any, key: str) -> list[tuple[str, Any]]:
    found = data.get(key) if isinstance(data, dict) else None
    return list(found.items()) if isinstance(found, dict) else []


def _move_states(data: dict[str, Any], lines: Lines) -> None:
    """Make each channel's own states pools of the cell, named as its gates are."""
    for name, channel in _entries(data, "channels"):
        states = _entries(channel, "states")
        if not states or not isinstance(data.get("pools", {}), dict):
            continue
        del channel["states"]
        for label, state in states:
            pool, place = f"{label}_{name}", ("channels", str(name), "states", str(label))
            if pool in data.setdefault("pools", {}):
                raise InputError(f"{'.'.join(place)}: a pool is already called {pool}")
            data["pools"][pool] = state
            lines |= {("pools", pool, *k[4:]): n for k, n in lines.items() if k[:4] == place}


def _slots(data: dict[str, Any]) -> Iterator[tuple[Key, Any, Any, str | None]]:
    """Yield each number or formula by key, as its holder and its place there, with its role."""
    holders: list[tuple[Key, Any]] = [((), data)]
    holders += [(("pools", name), pool) for name, pool in _entries(data, "pools")]
    for name, channel in _entries(data, "channels"):
        holders.append((("channels", name), channel))
        holders += [(("channels", name, "gates", k), g) for k, g in _entries(channel, "gates")]
        for label, scheme in _entries(channel, "schemes"):
            place = ("channels", name, "schemes", label)
            for state, _ in _entries(scheme, "open"):
                yield (*place, "open", state), scheme["open"], state, None
            for step, rates in _entries(scheme, "transitions"):
                rates = scheme["transitions"][step] = rates if isinstance(rates, list) else [rates]
                for k in range(len(rates)):
                    yield (*place, "transitions", spelled(step), str(k)), rates, k, "rate"
    for path, holder in holders:
        for key in list(holder) if isinstance(holder, dict) else ():
            if key in _ROLES or key == "steady_state":
                yield (*path, key), holder, key, _ROLES.get(key)
            elif path[:1] == ("pools",) and key in ("initial", "minimum"):
                yield (*path, key), holder, key, "concentration"
    for section in ("parameters", "definitions"):
        for name, _ in _entries(data, section):
            yield (section, name), data[section], name, None


def _split_quantities(data: dict[str, Any]) -> dict[Key, str]:
    """Leave the number of each value such as "12 pF", and return their units by key."""
    inline = {}
    for key, holder, place, role in _slots(data):
        if not isinstance(text := holder[place], str) or not (role or key[0] == "parameters"):
            continue
        found = _QUANTITY.fullmatch(text.strip()[:200])
        formula = key[0] == "channels" or key[-1] == "derivative"
        if found and not (formula and (found[2][0] == "/" or _is_formula(text, found[2]))):
            holder[place], inline[key] = found[1], found[2]
    return inline


def _is_formula(text: str, unit: str) -> bool:
    """Tell "2 if x else 3", and the mistake "2 exp(x)", from "2 ms"."""
    try:
        parsing.parse(text)
    except InputError:
        return bool(re.search(r"[+,]|\w\(", unit))
    return True


def _times(factor: float, text: str) -> str:
    if factor == 1:
        return text
    try:
        return repr(float(f"{factor * float(text):.14g}"))
    except ValueError:
        return parsing.substituted(f"{factor!r} * x", {"x": text})


class _Conversion:
    """Converts a cell that is valid in its file's units; the result is `data`."""

    def __init__(self, cell: Cell, stated: Any, inline: Mapping[Key, str], source: object) -> None:
        self.cell, self.inline, self.source = cell, inline, source
        self.data = deepcopy(cell.model_dump(exclude_unset=True, exclude_none=True))
        self.system = self._system(stated)
        self.labels = dict(cell.parameter_units)
        for key, text in inline.items():
            if key[0] == "parameters":
                label = self.labels.get(key[1])
                if label is not None and parse_unit(label) != self._unit(key, text):
                    raise InputError(f"parameters.{key[1]}: parameter_units gives it another unit")
                self.labels[key[1]] = text
        self.area = self._area()
        self.factors = self._file_factors()
        self._convert(self._parameter_factors())

    def _system(self, stated: Any) -> FileUnits:
        if isinstance(stated, str):
            if stated.upper() != "SI":
                raise InputError("units: takes SI, or lines such as 'conductance: nS'")
            per = "" if self.cell.capacitance < 1e-5 else "/m2"  # no whole cell has 10 µF
            stated = {"voltage": "V", "time": "s", "area": "m2"}
            stated |= {"capacitance": f"F{per}", "conductance": f"S{per}", "current": f"A{per}"}
        try:
            return FileUnits.checked({} if stated is None else stated, None)
        except InputError as error:
            joint = "." if re.match(r"\w+: ", str(error)) else ": "
            raise InputError(f"units{joint}{error}") from None

    def _unit(self, key: Key, text: str, role: str | None = None) -> Unit:
        try:
            unit = parse_unit(text)
            if role and unit.kind != _KINDS[role]:
                raise InputError(f"{text!r} is no unit of {role}")
        except InputError as error:
            raise InputError(f"{'.'.join(key)}: {error}") from None
        return unit

    def _declared(self, role: str) -> Unit | None:
        text = getattr(self.system, role)
        return None if text is None else self._unit(("units", role), text, role)

    def _area(self) -> float:
        """Return the area. A whole cell without one gets that which leaves its numbers alone."""
        if self.cell.area is not None:
            own = ("area",) in self.inline
            try:
                factor = units.square_microns(self.inline["area",] if own else self.system.area)
            except InputError as error:
                raise InputError(f"{'area' if own else 'units.area'}: {error}") from None
            self.data["area"] = float(f"{factor * self.cell.area:.14g}")
            return float(self.data["area"])
        capacitance = self._declared("capacitance")
        if ("capacitance",) in self.inline:
            capacitance = self._unit(("capacitance",), self.inline["capacitance",], "capacitance")
        others = [self._declared("current"), self._declared("conductance")]
        others += [self._unit(key, text) for key, text in self.inline.items() if key != ("area",)]
        others += [self._label(name) for name in self.labels if self._uses(name, "conductance")]
        whole = [unit for unit in (others[0], capacitance, *others) if unit and unit.whole]
        if not whole:
            return 1.0
        if capacitance and not capacitance.whole:
            raise InputError("area: units per area and those of a whole cell are mixed, so give it")
        self.data["area"] = area = NOMINAL_AREAS[math.isclose(whole[0].size, 1e-3)]
        if capacitance is None:
            unit = "pF" if area == NOMINAL_AREAS[0] else "nF"
            if not math.isclose(whole[0].factor(area), 1):
                raise InputError("capacitance: the cell is a whole one, so give its unit, as in pF")
            self._warn(f"the capacitance has no unit, and is taken as {unit} to suit the others")
        return area

    def _warn(self, text: str) -> None:
        warnings.warn(f"{self.source}: {text}", Assumption, stacklevel=2)

    def _file_factors(self) -> dict[str, float]:
        """Return the factor of a bare number, by role."""
        stated = {role: self._declared(role) for role in list(_KINDS)[:5]}
        factors = {role: unit.factor(self.area) for role, unit in stated.items() if unit}
        capacitance = stated["capacitance"]
        if ("capacitance",) in self.inline:
            capacitance = parse_unit(self.inline["capacitance",])
        if capacitance and capacitance.whole and "conductance" not in factors:
            self._require_conductance_units(capacitance)
        factors = {"capacitance": 1.0, "conductance": 1.0} | factors
        factors.setdefault("current", factors["conductance"] * factors["voltage"])
        return factors | {"rate": 1 / factors["time"], "concentration": 1.0}

    def _require_conductance_units(self, capacitance: Unit) -> None:
        bare = [
            name
            for name, channel in self.cell.channels.items()
            if ("channels", name, "conductance") not in self.inline
            and not self.cell.inputs(channel.conductance) & self.labels.keys()
        ]
        if bare and (self.cell.area or not math.isclose(capacitance.factor(self.area), 1)):
            raise InputError(
                f"channels.{bare[0]}.conductance: the capacitance is that of the whole cell, so "
                "state this unit too, as with 'units: {conductance: nS}'"
            )
        if bare:
            unit = "nS" if self.area == NOMINAL_AREAS[0] else "µS"
            self._warn(f"conductances without a unit are taken as {unit}, to suit the capacitance")

    def _uses(self, name: str, role: str) -> bool:
        """Tell whether a parameter, times a number, is a whole value of that role."""
        return any(
            own == role and isinstance(text := holder[place], str) and is_multiple(text, name)
            for _, holder, place, own in _slots(self.data)
        )

    def _label(self, name: str) -> Unit:
        """Return a parameter's unit. One in `parameter_units` may be a mere label."""
        inline = ("parameters", name) in self.inline
        key = ("parameters" if inline else "parameter_units", name)
        role = next((role for role in _PARAMETER_ROLES if self._uses(name, role)), None)
        channels = self.cell.channels.values()
        ohmic = all(c.reversal for c in channels if is_multiple(c.conductance, name))
        try:
            return self._unit(key, self.labels[name], role if ohmic else None)
        except InputError as error:
            if inline:
                raise
            if role and ohmic:
                self._warn(f"{error}, so the value is taken as it stands")
            return Unit(None)

    def _concentration(self) -> float | None:
        """Return the mM in the unit of concentration, if the pools agree on one."""
        sizes = set()
        for text in {pool.units for pool in self.cell.pools.values()}:
            try:
                unit = parse_unit(text)
            except InputError:
                continue
            sizes |= {unit.size} if unit.kind == units.CONCENTRATION else set()
        return sizes.pop() if len(sizes) == 1 else None

    def _parameter_factors(self) -> dict[str, tuple[float, Kind]]:
        """Return the factor and the dimension of each parameter whose unit is known."""
        found, bare = {}, [n for n in self.cell.parameters if n not in self.labels]
        for name in self.labels:
            unit = self._label(name)
            molar = self._concentration() if unit.kind and unit.kind.concentration else 1.0
            if unit.kind is None or molar is None or (unit.whole and "area" not in self.data):
                continue
            factor = float(f"{unit.factor(self.area) / molar**unit.kind.concentration:.14g}")
            own = self._in_file_units(unit.kind)
            if ("parameters", name) not in self.inline and self._by_hand(name, factor / own, unit):
                self._warn(
                    f"a formula seems to convert {name} from {self.labels[name]} already, so it is "
                    "not converted again; to have it converted, write the unit after its value"
                )
                continue
            found[name] = factor, unit.kind
        for role in _PARAMETER_ROLES:
            for name in (name for name in bare if getattr(self.system, role)):
                texts = [t for _, t in self.cell.all_formulas() if name in parsing.reads(t)]
                if self._uses(name, role) and all(is_multiple(text, name) for text in texts):
                    found[name] = self.factors[role], _KINDS[role]
                    if self.factors[role] != 1 or role == "conductance":
                        self.labels[name] = getattr(self.system, role)
        return found

    def _in_file_units(self, kind: Kind) -> float:
        """Return the factor of a bare number of this dimension."""
        roles = {value: role for role, value in _KINDS.items()}
        if kind in roles:
            return self.factors[roles[kind]]
        powers = zip(("voltage", "current", "time"), kind, strict=False)
        return math.prod(self.factors[role] ** power for role, power in powers)

    def _by_hand(self, name: str, factor: float, unit: Unit) -> bool:
        """Tell whether a formula that depends on a parameter holds its factor, or its inverse."""
        if math.isclose(factor, 1):
            return False
        texts = [
            text
            for key, text in self.cell.all_formulas()
            if not key.startswith("definitions.") and name in self.cell.inputs(text)
        ]
        for text in texts:  # grows by the definitions that it reads
            read = (self.cell.definitions.get(other) for other in parsing.reads(text))
            texts += [one for one in read if one and one not in texts]
        nodes = [node for text in texts for node in ast.walk(parsing.parse(text))]
        numbers = [float(ast.unparse(node)) for node in nodes if isinstance(node, ast.Constant)]
        per_area = unit.whole and any(isinstance(node, ast.Div) for node in nodes)
        return per_area or any(math.isclose(x, f) for x in numbers for f in (factor, 1 / factor))

    def _convert(self, parameters: Mapping[str, tuple[float, Kind]]) -> None:
        # Formulas read everything in the file's units, as before.
        scales = {name: self._in_file_units(kind) for name, (_, kind) in parameters.items()}
        scales |= dict.fromkeys(self.cell.current_names, self.factors["current"])
        scales["V"] = self.factors["voltage"]
        readings = {name: f"{name} / {x!r}" for name, x in scales.items() if x != 1}
        for key, holder, place, role in _slots(self.data):
            if key[0] == "parameters" or role == "area":
                continue
            factor, value = self.factors[role] if role else 1.0, holder[place]
            if key in self.inline:
                factor = self._unit(key, self.inline[key], role).factor(self.area)
                if role == "concentration":
                    pool = self.data["pools"][key[1]]
                    own = pool.setdefault("units", self.inline[key])
                    factor /= self._unit((*key[:2], "units"), own, role).size
            if not isinstance(value, str):
                holder[place] = float(f"{factor * value:.14g}") if factor != 1 else value
            elif not any(is_multiple(value, n) and x == factor for n, x in scales.items()):
                holder[place] = _times(factor, parsing.substituted(value, readings))
        self.data["parameter_units"] = self.labels
        self.data["parameter_factors"] = {n: x for n, (x, _) in parameters.items() if x != 1}
