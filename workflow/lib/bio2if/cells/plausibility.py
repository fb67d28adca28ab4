"""Values that no neuron has, and the mistake that they usually come from."""

from collections.abc import Iterator

import numpy as np

from bio2if.cells import equations
from bio2if.cells.cell import Cell
from bio2if.cells.conversion import NOMINAL_AREAS

_WHOLE = "if the file is in pF and nS, add 'units: {capacitance: pF, conductance: nS}'"


def doubts(cell: Cell, written: bool) -> list[str]:
    """Return a sentence for each implausible value, with a remedy if it was `written` in YAML.

    NeuroML and NEURON leave no unit to be guessed, and have no key to add.
    """
    return [doubt if written else doubt.partition("; ")[0] for doubt in _doubts(cell)]


def _doubts(cell: Cell) -> Iterator[str]:
    C, ohmic = cell.capacitance, {n: c for n, c in cell.channels.items() if c.reversal is not None}
    formulas = [f"_{part}_{name}" for part in ("g", "reversal") for name in ohmic]
    V = np.linspace(-90.0, 0.0, 19) + cell.voltage_shift
    g, E = equations.evaluate(cell, formulas, equations.initial_state(cell)).reshape(2, -1)
    whole, weakest = cell.area in NOMINAL_AREAS, g[g > 0].min(initial=1e3)
    # A cell that has both a leak and a gated channel is meant to spike.
    leaky = len({bool(c.gates or c.schemes) for c in cell.channels.values()}) == 2
    if C < (1e-3 if whole else 0.05):
        unit = "F/m2" if C > 1e-3 else "F/cm2" if C > 1e-8 else "F"
        yield (
            f"the capacitance is {C:g} µF/cm², where a membrane has about 1; if it is in farads, "
            f"write 'capacitance: {C:g} {unit}'"
        )
    elif C > 5 and cell.area and not whole:
        yield f"the capacitance is {C:g} µF/cm², where a membrane has about 1; {_WHOLE}"
    elif len(g) > 1 and g.max() < 0.5 * C and 0 < weakest < 0.002 * C and leaky:
        yield (
            f"the largest conductance is only {g.max():g} mS/cm²; if the file is in S/cm², add "
            "'units: {conductance: S/cm2}'"
        )
    elif len(g) and g.max() > 2e4 * C:
        yield f"a conductance of {g.max():g} mS/cm² is far too large; state its unit, such as nS"
    if cell.area and cell.area < 0.1:
        yield f"the area is {cell.area:g} µm²; if it is in cm², write 'area: {cell.area:g} cm2'"
    voltages = {f"the reversal of {name}": x for name, x in zip(ohmic, E, strict=True)}
    voltages |= {"initial_voltage": cell.initial_voltage, "spike_threshold": cell.spike_threshold}
    for name, x in [pair for pair in voltages.items() if 1e-3 < abs(pair[1]) < 0.15][:1]:
        yield (
            f"{name} is {x:g} mV, which looks like volts; write '{x:g} V', or add 'units: SI' or "
            "'units: {voltage: V}' for the whole file"
        )
    gates, kinetics = equations.equations(cell).gates, equations.gate_kinetics(cell, V)
    taus = [kinetics[name][1].max() for name, gate in gates.items() if not gate.instantaneous]
    if taus and max(taus) < 0.05 and not cell.scheme_states:
        yield (
            f"no gate takes longer than {max(taus):.2g} ms; if times are in seconds and rates per "
            "second, add 'units: {time: s}'"
        )
    curves = [kinetics[name][0] for name, gate in gates.items() if gate.power > 1]
    stated = "spike_threshold" in cell.model_fields_set
    below = stated and cell.spike_threshold < cell.initial_voltage - 20
    if below or (len(curves) > 1 and all(x[-1] < x[0] for x in curves)):
        sign = "threshold lies far below rest" if below else "activation gates open as V falls"
        yield (
            f"its {sign}. If it has Hodgkin and Huxley's sign convention of 1952, in which "
            "depolarisation is negative, put -V for V and turn the sign of every voltage"
        )
