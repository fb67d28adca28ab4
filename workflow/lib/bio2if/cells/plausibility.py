"""Values that no neuron has, and the mistake that they usually come from."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bio2if.cells import equations
from bio2if.cells.cell import Cell
from bio2if.cells.unit_conversion import NOMINAL_AREAS
from bio2if.units import Array

_LEAST_CAPACITANCE = 0.05  # µF/cm², where a membrane has about 1
_LEAST_NOMINAL_CAPACITANCE = 1e-3  # µF/cm², on an area that was not given but chosen
_MOST_CAPACITANCE = 5.0  # µF/cm²
# Conductances are judged as g / C, in 1/ms. A spiking cell below both of these is in S/cm².
_LOW_LARGEST_CONDUCTANCE = 0.5
_LOW_SMALLEST_CONDUCTANCE = 0.002
_MOST_CONDUCTANCE = 2e4
_LEAST_AREA = 0.1  # µm²
_LOOKS_LIKE_VOLTS = (1e-3, 0.15)  # mV, in size
_LEAST_SLOWEST_TAU = 0.05  # ms
_FAR_BELOW_REST = 20.0  # mV


class _Suspicion(NamedTuple):
    """What looks wrong, and what to change in a YAML file if it is."""

    observation: str
    remedy: str | None = None


def implausible_values(cell: Cell, with_remedy: bool) -> list[str]:
    """Return a sentence for each implausible value.

    Remedies are for YAML. NeuroML and NEURON leave no unit to be guessed, and have no key to add.
    """
    sentences = []
    for observation, remedy in _suspicions(cell):
        sentences.append(f"{observation}; {remedy}" if with_remedy and remedy else observation)
    return sentences


def _suspicions(cell: Cell) -> Iterator[_Suspicion]:
    ohmic = [name for name, channel in cell.channels.items() if channel.reversal is not None]
    formulas = [f"_g_{name}" for name in ohmic] + [f"_reversal_{name}" for name in ohmic]
    values = equations.evaluate(cell, formulas, equations.initial_state(cell))
    conductances, reversals = values.reshape(2, -1)

    # A wrong capacitance would make the conductances look wrong too.
    suspicion = _check_capacitance(cell) or _check_conductances(cell, conductances)
    if suspicion:
        yield suspicion
    if cell.area and cell.area < _LEAST_AREA:
        yield _Suspicion(
            f"the area is {cell.area:g} µm²", f"if it is in cm², write 'area: {cell.area:g} cm2'"
        )
    yield from _check_voltages(cell, dict(zip(ohmic, reversals, strict=True)))
    kinetics = equations.gate_kinetics(cell, np.linspace(-90.0, 0.0, 19) + cell.voltage_shift)
    yield from _check_time_constants(cell, {name: tau for name, (_, tau) in kinetics.items()})
    yield from _check_sign(cell, {name: steady for name, (steady, _) in kinetics.items()})


def _check_capacitance(cell: Cell) -> _Suspicion | None:
    C = cell.capacitance
    has_nominal_area = cell.area in NOMINAL_AREAS
    observation = f"the capacitance is {C:g} µF/cm², where a membrane has about 1"
    if C < (_LEAST_NOMINAL_CAPACITANCE if has_nominal_area else _LEAST_CAPACITANCE):
        if C > 1e-3:
            unit = "F/m2"  # a membrane has 0.01 of these
        elif C > 1e-8:
            unit = "F/cm2"  # and 1e-6 of these
        else:
            unit = "F"
        return _Suspicion(observation, f"if it is in farads, write 'capacitance: {C:g} {unit}'")
    if C > _MOST_CAPACITANCE and cell.area and not has_nominal_area:
        return _Suspicion(
            observation,
            "if the file is in pF and nS, add 'units: {capacitance: pF, conductance: nS}'",
        )
    return None


def _check_conductances(cell: Cell, conductances: Array) -> _Suspicion | None:
    if not len(conductances):
        return None
    C = cell.capacitance
    largest = conductances.max()
    smallest = conductances[conductances > 0].min(initial=1e3)
    is_gated = [bool(channel.gates or channel.schemes) for channel in cell.channels.values()]
    is_meant_to_spike = any(is_gated) and not all(is_gated)  # a gated channel, and a leak
    are_low = largest < _LOW_LARGEST_CONDUCTANCE * C and smallest < _LOW_SMALLEST_CONDUCTANCE * C
    if len(conductances) > 1 and is_meant_to_spike and are_low:
        return _Suspicion(
            f"the largest conductance is only {largest:g} mS/cm²",
            "if the file is in S/cm², add 'units: {conductance: S/cm2}'",
        )
    if largest > _MOST_CONDUCTANCE * C:
        return _Suspicion(
            f"a conductance of {largest:g} mS/cm² is far too large", "state its unit, such as nS"
        )
    return None


def _check_voltages(cell: Cell, reversals: dict[str, float]) -> Iterator[_Suspicion]:
    """Name the first voltage that seems to be in volts."""
    voltages = {f"the reversal of {name}": value for name, value in reversals.items()}
    voltages["initial_voltage"] = cell.initial_voltage
    voltages["spike_threshold"] = cell.spike_threshold
    low, high = _LOOKS_LIKE_VOLTS
    for name, value in voltages.items():
        if low < abs(value) < high:
            yield _Suspicion(
                f"{name} is {value:g} mV, which looks like volts",
                f"write '{value:g} V', or add 'units: SI' or 'units: {{voltage: V}}' for the "
                "whole file",
            )
            return


def _check_time_constants(cell: Cell, taus: dict[str, Array]) -> Iterator[_Suspicion]:
    longest = [taus[name].max() for name, gate in cell.gates.items() if not gate.instantaneous]
    if longest and max(longest) < _LEAST_SLOWEST_TAU and not cell.scheme_states:
        yield _Suspicion(
            f"no gate takes longer than {max(longest):.2g} ms",
            "if times are in seconds and rates per second, add 'units: {time: s}'",
        )


def _check_sign(cell: Cell, steady_states: dict[str, Array]) -> Iterator[_Suspicion]:
    """Look for signs that depolarisation is negative. A gate of a power above 1 activates."""
    activations = [steady_states[name] for name, gate in cell.gates.items() if gate.power > 1]
    states_threshold = "spike_threshold" in cell.model_fields_set
    if states_threshold and cell.spike_threshold < cell.initial_voltage - _FAR_BELOW_REST:
        symptom = "threshold lies far below rest"
    elif len(activations) > 1 and all(curve[-1] < curve[0] for curve in activations):
        symptom = "activation gates open as V falls"
    else:
        return
    yield _Suspicion(
        f"its {symptom}. If it has Hodgkin and Huxley's sign convention of 1952, in which "
        "depolarisation is negative, put -V for V and turn the sign of every voltage"
    )
