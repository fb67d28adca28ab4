"""Converting a cell from the units of its file to mV, ms, µA/cm², mS/cm² and µF/cm².

A unit may follow a value (an inline unit), stand under `parameter_units` (a label), or stand under
`units`, where it holds for all bare numbers and formulas of one quantity.

A parameter keeps the value and the unit that it was written with, and gets a factor. Everything
else is converted, formulas too.
"""

import math
import re
import warnings
from collections.abc import Mapping
from copy import deepcopy
from typing import Any, NamedTuple

from bio2if.cells import physical_units
from bio2if.cells.cell import Cell
from bio2if.cells.file_values import FileValue, KeyPath, file_values
from bio2if.cells.physical_units import Dimension, PhysicalUnit, parse_unit
from bio2if.errors import Assumption, InputError
from bio2if.expressions import parsing
from bio2if.expressions.tree import walk
from bio2if.files.validation import StrictModel

_PICOAMP_AREA = 100.0  # µm² on which 1 pA is 1 µA/cm²
_NANOAMP_AREA = 1e5  # µm² on which 1 nA is 1 µA/cm²
NOMINAL_AREAS = (_PICOAMP_AREA, _NANOAMP_AREA)  # for a file in whole-cell units without an area
_MOST_WHOLE_CELL_FARADS = 1e-5  # no cell has 10 µF, so a larger SI capacitance is per m²
_DIMENSIONS = {
    "voltage": physical_units.VOLTAGE,
    "time": physical_units.TIME,
    "capacitance": physical_units.CAPACITANCE,
    "conductance": physical_units.CONDUCTANCE,
    "current": physical_units.CURRENT,
    "rate": physical_units.RATE,
    "concentration": physical_units.CONCENTRATION,
}
_PARAMETER_QUANTITIES = ("conductance", "voltage", "time")  # those that a parameter's use can tell


class FileUnits(StrictModel):
    """The units of a file's bare numbers and formulas, where they are not the project's."""

    voltage: str = "mV"
    time: str = "ms"
    capacitance: str | None = None
    conductance: str | None = None
    current: str | None = None
    area: str = "um2"


class _ParameterScale(NamedTuple):
    """The `factor` that takes a parameter to the project's units, and its `dimension`."""

    factor: float
    dimension: Dimension


def convert_units(
    cell: Cell, file_units: Any, inline_units: Mapping[KeyPath, str], source: object
) -> dict[str, Any]:
    """Return the data of a cell in the project's units.

    `cell` has the numbers of the file, and `file_units` is what stands there under `units`.
    """
    conversion = _UnitConversion(cell, _read_file_units(file_units, cell), inline_units, source)
    return conversion.converted_data()


def _read_file_units(written: Any, cell: Cell) -> FileUnits:
    if isinstance(written, str):
        if written.upper() != "SI":
            raise InputError("units: takes SI, or lines such as 'conductance: nS'")
        per_area = "" if cell.capacitance < _MOST_WHOLE_CELL_FARADS else "/m2"
        return FileUnits(
            voltage="V",
            time="s",
            capacitance=f"F{per_area}",
            conductance=f"S{per_area}",
            current=f"A{per_area}",
            area="m2",
        )
    try:
        return FileUnits.checked({} if written is None else written, None)
    except InputError as error:
        starts_with_key = re.match(r"\w+: ", str(error))
        raise InputError(f"units.{error}" if starts_with_key else f"units: {error}") from None


def _parse_unit_at(path: KeyPath, text: str, quantity: str | None = None) -> PhysicalUnit:
    """Read a unit, which must measure the `quantity` if one is given. Errors name the `path`."""
    try:
        unit = parse_unit(text)
        if quantity and unit.kind != _DIMENSIONS[quantity]:
            raise InputError(f"{text!r} is no unit of {quantity}")
    except InputError as error:
        raise InputError(f"{'.'.join(path)}: {error}") from None
    return unit


def _rounded(value: float) -> float:
    """Return a product without the rounding error in its last digits."""
    return float(f"{value:.14g}")


def _multiplied(factor: float, formula: str) -> str:
    """Return a formula times a factor, as one number if the formula is one."""
    if factor == 1:
        return formula
    try:
        return repr(_rounded(factor * float(formula)))
    except ValueError:
        return parsing.substitute_formulas(f"{factor!r} * x", {"x": formula})


class _UnitConversion:
    """The conversion of one cell.

    Attributes
    ----------
    data
        The cell's data, which are converted in place.
    labels
        The unit of each parameter that has one, as text.
    area
        In µm². It turns whole-cell units into densities.
    factors
        What takes a bare number to the project's units, by quantity.
    """

    def __init__(
        self, cell: Cell, file_units: FileUnits, inline_units: Mapping[KeyPath, str], source: object
    ) -> None:
        self.cell = cell
        self.file_units = file_units
        self.inline_units = inline_units
        self.source = source
        self.data = deepcopy(cell.model_dump(exclude_unset=True, exclude_none=True))
        self.labels = self._parameter_labels()
        area = self._nominal_area() if cell.area is None else self._stated_area(cell.area)
        if area is not None:
            self.data["area"] = area
        self.area = 1.0 if area is None else area  # without one, no unit needs it
        self.factors = self._bare_number_factors()

    def converted_data(self) -> dict[str, Any]:
        """Convert all values but the parameters, and give those their units and factors."""
        scales = self._scales_of_labelled_parameters()
        scales |= self._label_bare_parameters()

        # A formula was written for the file's units, so what it reads is first converted back.
        file_unit_of = {name: self._factor_of(scale.dimension) for name, scale in scales.items()}
        file_unit_of |= dict.fromkeys(self.cell.current_names, self.factors["current"])
        file_unit_of["V"] = self.factors["voltage"]
        in_file_units = {
            name: f"{name} / {size!r}" for name, size in file_unit_of.items() if size != 1
        }

        for value in file_values(self.data):
            if value.path[0] == "parameters" or value.quantity == "area":
                continue
            factor = self._factor_for(value)
            written = value.get()
            if not isinstance(written, str):
                if factor != 1:
                    value.set(_rounded(factor * written))
                continue
            # For a multiple of one name, converting that back and the result forth would cancel.
            cancels = any(
                parsing.is_multiple(written, name) and size == factor
                for name, size in file_unit_of.items()
            )
            if not cancels:
                value.set(_multiplied(factor, parsing.substitute_formulas(written, in_file_units)))

        self.data["parameter_units"] = self.labels
        self.data["parameter_factors"] = {
            name: scale.factor for name, scale in scales.items() if scale.factor != 1
        }
        return self.data

    def _warn(self, text: str) -> None:
        warnings.warn(f"{self.source}: {text}", Assumption, stacklevel=2)

    def _parameter_labels(self) -> dict[str, str]:
        """Return the parameters' units, from `parameter_units` and from after their values."""
        labels = dict(self.cell.parameter_units)
        for path, text in self.inline_units.items():
            if path[0] != "parameters":
                continue
            name = path[1]
            if name in labels and parse_unit(labels[name]) != _parse_unit_at(path, text):
                raise InputError(f"parameters.{name}: parameter_units gives it another unit")
            labels[name] = text
        return labels

    def _file_unit(self, quantity: str) -> PhysicalUnit | None:
        """Return the unit that stands under `units` for a quantity, if any."""
        text = getattr(self.file_units, quantity)
        return None if text is None else _parse_unit_at(("units", quantity), text, quantity)

    def _capacitance_unit(self) -> PhysicalUnit | None:
        file_unit = self._file_unit("capacitance")
        inline = self.inline_units.get(("capacitance",))
        if inline is None:
            return file_unit
        return _parse_unit_at(("capacitance",), inline, "capacitance")

    def _stated_area(self, number: float) -> float:
        """Return the file's area in µm²."""
        inline = self.inline_units.get(("area",))
        try:
            factor = physical_units.square_microns(inline or self.file_units.area)
        except InputError as error:
            raise InputError(f"{'area' if inline else 'units.area'}: {error}") from None
        return _rounded(factor * number)

    def _nominal_area(self) -> float | None:
        """Return the area that leaves the numbers of a cell in whole-cell units as they are.

        A cell whose units are all per area needs none.
        """
        capacitance = self._capacitance_unit()
        units = [self._file_unit("current"), capacitance, self._file_unit("conductance")]
        for path, text in self.inline_units.items():
            if path != ("area",):
                units.append(_parse_unit_at(path, text))
        for name in self.labels:
            if self._is_used_as(name, "conductance"):
                units.append(self._parameter_unit(name))
        whole_cell_units = [unit for unit in units if unit and unit.whole]
        if not whole_cell_units:
            return None
        if capacitance and not capacitance.whole:
            raise InputError("area: units per area and those of a whole cell are mixed, so give it")

        leading = whole_cell_units[0]
        goes_with_nanoamps = math.isclose(leading.size, 1e-3)  # nA, nF or µS
        area = _NANOAMP_AREA if goes_with_nanoamps else _PICOAMP_AREA
        if capacitance is None:
            if not math.isclose(leading.factor(area), 1):
                raise InputError("capacitance: the cell is a whole one, so give its unit, as in pF")
            assumed = "nF" if goes_with_nanoamps else "pF"
            self._warn(f"the capacitance has no unit, and is taken as {assumed} to suit the others")
        return area

    def _bare_number_factors(self) -> dict[str, float]:
        factors = {}
        for quantity in ("voltage", "time", "capacitance", "conductance", "current"):
            unit = self._file_unit(quantity)
            if unit:
                factors[quantity] = unit.factor(self.area)
        capacitance = self._capacitance_unit()
        if capacitance and capacitance.whole and "conductance" not in factors:
            self._check_bare_conductances(capacitance)
        factors.setdefault("capacitance", 1.0)
        factors.setdefault("conductance", 1.0)
        factors.setdefault("current", factors["conductance"] * factors["voltage"])
        factors["rate"] = 1 / factors["time"]
        factors["concentration"] = 1.0
        return factors

    def _check_bare_conductances(self, capacitance: PhysicalUnit) -> None:
        """Refuse bare conductances whose unit does not follow from a whole-cell capacitance."""
        bare = []
        for name, channel in self.cell.channels.items():
            has_inline_unit = ("channels", name, "conductance") in self.inline_units
            if not has_inline_unit and self.cell.inputs(channel.conductance).isdisjoint(
                self.labels
            ):
                bare.append(name)
        if not bare:
            return
        if self.cell.area or not math.isclose(capacitance.factor(self.area), 1):
            raise InputError(
                f"channels.{bare[0]}.conductance: the capacitance is that of the whole cell, so "
                "state this unit too, as with 'units: {conductance: nS}'"
            )
        assumed = "nS" if self.area == _PICOAMP_AREA else "µS"
        self._warn(f"conductances without a unit are taken as {assumed}, to suit the capacitance")

    def _is_used_as(self, parameter: str, quantity: str) -> bool:
        """Tell whether some value of that quantity is the parameter, or a multiple of it."""
        values = (value.get() for value in file_values(self.data) if value.quantity == quantity)
        return any(
            isinstance(formula, str) and parsing.is_multiple(formula, parameter)
            for formula in values
        )

    def _parameter_unit(self, name: str) -> PhysicalUnit:
        """Return a parameter's unit. One in `parameter_units` may be a label that means nothing."""
        uses = (quantity for quantity in _PARAMETER_QUANTITIES if self._is_used_as(name, quantity))
        quantity = next(uses, None)
        for channel in self.cell.channels.values():
            # Beside a driving force of its own, a "conductance" may be a permeability.
            if parsing.is_multiple(channel.conductance, name) and not channel.reversal:
                quantity = None
        if ("parameters", name) in self.inline_units:
            return _parse_unit_at(("parameters", name), self.labels[name], quantity)
        try:
            return _parse_unit_at(("parameter_units", name), self.labels[name], quantity)
        except InputError as error:
            if quantity:
                self._warn(f"{error}, so the value is taken as it stands")
            return PhysicalUnit(None)

    def _pools_concentration_unit(self) -> float | None:
        """Return the size in mM of the pools' unit of concentration, if they agree on one."""
        sizes = set()
        for text in {pool.units for pool in self.cell.pools.values()}:
            try:
                unit = parse_unit(text)
            except InputError:
                continue
            if unit.kind == physical_units.CONCENTRATION:
                sizes.add(unit.size)
        return sizes.pop() if len(sizes) == 1 else None

    def _scales_of_labelled_parameters(self) -> dict[str, _ParameterScale]:
        """Return the scale of each parameter that has a unit by which it can be converted."""
        scales = {}
        for name, label in self.labels.items():
            unit = self._parameter_unit(name)
            if unit.kind is None or (unit.whole and "area" not in self.data):
                continue
            millimolar = self._pools_concentration_unit() if unit.kind.concentration else 1.0
            if millimolar is None:
                continue
            factor = _rounded(unit.factor(self.area) / millimolar**unit.kind.concentration)
            to_file_units = factor / self._factor_of(unit.kind)
            is_inline = ("parameters", name) in self.inline_units
            if not is_inline and self._seems_converted_by_hand(name, to_file_units, unit):
                self._warn(
                    f"a formula seems to convert {name} from {label} already, so it is "
                    "not converted again; to have it converted, write the unit after its value"
                )
                continue
            scales[name] = _ParameterScale(factor, unit.kind)
        return scales

    def _label_bare_parameters(self) -> dict[str, _ParameterScale]:
        """Give the file's unit to each parameter whose every use is as one quantity.

        Returns their scales.
        """
        bare = [name for name in self.cell.parameters if name not in self.labels]
        formulas = [formula for _, formula in self.cell.all_formulas()]
        scales = {}
        for quantity in _PARAMETER_QUANTITIES:
            file_unit = getattr(self.file_units, quantity)
            if not file_unit:
                continue
            for name in bare:
                readers = [formula for formula in formulas if name in parsing.reads(formula)]
                only_multiples = all(parsing.is_multiple(formula, name) for formula in readers)
                if only_multiples and self._is_used_as(name, quantity):
                    scales[name] = _ParameterScale(self.factors[quantity], _DIMENSIONS[quantity])
                    if self.factors[quantity] != 1 or quantity == "conductance":
                        self.labels[name] = file_unit
        return scales

    def _factor_of(self, dimension: Dimension) -> float:
        """Return what takes a bare number of some dimension to the project's units."""
        quantity_of = {known: quantity for quantity, known in _DIMENSIONS.items()}
        if dimension in quantity_of:
            return self.factors[quantity_of[dimension]]
        powers = zip(("voltage", "current", "time"), dimension, strict=False)
        return math.prod(self.factors[quantity] ** power for quantity, power in powers)

    def _factor_for(self, value: FileValue) -> float:
        """Return what converts one value. A pool without `units` takes those of its first value."""
        inline = self.inline_units.get(value.path)
        if inline is None:
            return self.factors[value.quantity] if value.quantity else 1.0
        factor = _parse_unit_at(value.path, inline, value.quantity).factor(self.area)
        if value.quantity == "concentration":
            pool_name = value.path[1]
            pool_unit = self.data["pools"][pool_name].setdefault("units", inline)
            factor /= _parse_unit_at(("pools", pool_name, "units"), pool_unit, value.quantity).size
        return factor

    def _seems_converted_by_hand(self, parameter: str, factor: float, unit: PhysicalUnit) -> bool:
        """Tell whether a formula that depends on a parameter holds its factor, or the inverse.

        For a whole-cell unit any division counts, since it may be by the area.
        """
        if math.isclose(factor, 1):
            return False
        for formula in self._formulas_depending_on(parameter):
            for part in walk([parsing.parse_formula(formula)]):
                if part.op == "/" and unit.whole:
                    return True
                number = part.value or 0.0
                if math.isclose(number, factor) or math.isclose(number, 1 / factor):
                    return True
        return False

    def _formulas_depending_on(self, parameter: str) -> list[str]:
        """Return those of channels and pools that read a parameter, and all their definitions."""
        formulas = [
            formula
            for key, formula in self.cell.all_formulas()
            if not key.startswith("definitions.") and parameter in self.cell.inputs(formula)
        ]
        for formula in formulas:  # the list grows meanwhile
            for name in parsing.reads(formula):
                definition = self.cell.definitions.get(name)
                if definition and definition not in formulas:
                    formulas.append(definition)
        return formulas
