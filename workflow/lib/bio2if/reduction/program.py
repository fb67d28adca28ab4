"""The statements of a neuron with nonlinear kinetics: its own formulas, with nothing to regress."""

import math
from contextlib import suppress

import numpy as np

from bio2if.cells.cell import Cell
from bio2if.cells.equations import equations
from bio2if.cells.schemes import step_formulas
from bio2if.errors import NoFastForm
from bio2if.expressions.lowering import Lowering, Value, constant
from bio2if.expressions.statements import Statement, evaluate, linear, mean_decay
from bio2if.reduction.fast_form import FastForm
from bio2if.reduction.kinetics import Kinetics
from bio2if.reduction.structure import Structure
from bio2if.units import Array

_FASTEST_RATE = 1e3  # per ms; such a gate is at its steady state after any step
_GAP = 0.05  # mV around a 0/0, within which single precision would lose too many digits
_SCAN = 0.01  # mV


def kinetic_current(
    s: Structure, cell: Cell, kinetics: Kinetics, form: FastForm, sizes: Array
) -> tuple[Statement, ...]:
    """Return `Program.current` within the bounds of `form`, for states up to these `sizes`."""
    ranges, lowest = form.ranges, int(form.bounds[0, 0])
    adjustable = dict(zip(ranges, form.slots, strict=True))
    own = equations(cell)
    read_as = dict(zip(cell.parameters, own.parameters, strict=True))
    given = {read_as[name]: constant(value) for name, value in cell.parameters.items()}
    given |= {read_as[name]: Value(1.0, slot) for name, slot in adjustable.items()}
    given |= {"V": Value(1.0, "V_safe"), "_h": Value(1.0, "h")}

    definitions, gates = kinetics.definitions(cell), own.gates
    for name, gate in gates.items():  # as the cell has them, with limits for single precision
        if gate.alpha is not None:
            definitions[f"_steady_{name}"] = f"_a_{name} / (_a_{name} + _b_{name} + 1e-30)"
            definitions[f"_rate_{name}"] = f"min(_a_{name} + _b_{name}, {_FASTEST_RATE})"
        else:
            definitions[f"_rate_{name}"] = f"1 / max(_a_{name}, {1 / _FASTEST_RATE})"
    definitions = kinetics.paced(definitions)
    ohmic = [name for name, channel in cell.channels.items() if channel.reversal is not None]
    outputs = {
        "I_safe": linear([0, *[1] * len(cell.channels)], cell.current_names),
        "slope": linear([0, *[1] * len(ohmic)], [f"_open_{name}" for name in ohmic]),
    }
    scaled, middle = [], {}
    for k, (name, state) in enumerate(zip(kinetics.kept, s.states[1:], strict=True)):
        if name in cell.pools:
            size, rate = 10.0 ** round(math.log10(sizes[k] or 1.0)), repr(1 / s.tau[1 + k])
            scaled.append((f"{state}_scaled", f"{1 / size!r}*{state}"))
            given[f"_state_{name}"] = given[f"_start_{name}"] = Value(size, f"{state}_scaled")
            moved = f"0.5 * _h * _change_{name} * {mean_decay(rate, '_h')}"
            middle[f"_state_{name}"] = f"_start_{name} + {moved}"
            drift = f"_change_{name} + {rate} * (_state_{name} - _start_{name})"
            outputs |= {f"{state}_drift": drift, f"{state}_rate": rate}
            continue
        given[f"_start_{name}"] = Value(1.0, state)
        if name in own.occupancies:  # a scheme takes its whole step at once; see below
            outputs |= {f"{state}_drift": f"_drift_{name}", f"{state}_rate": "0"}
            continue
        definitions[f"_drift_{name}"] = f"(_steady_{name} - _start_{name}) * _rate_{name}"
        # Its mean over the step, which follows a rising V with the right lag at any rate.
        left = mean_decay(f"_rate_{name}", "_h")
        definitions[f"_state_{name}"] = (
            f"_steady_{name} - (_steady_{name} - _start_{name}) * {left}"
        )
        outputs |= {f"{state}_drift": f"_drift_{name}", f"{state}_rate": f"_rate_{name}"}
    for scheme, (first, *names), rates, _ in own.schemes:
        starts = [f"_start_{name}" for name in names]
        sheet, means, ends = step_formulas(scheme, rates, starts, "_h", f"_step_{first}_")
        definitions |= sheet
        for name, mean, end in zip(names, means, ends, strict=True):
            definitions[f"_state_{name}"] = mean
            definitions[f"_drift_{name}"] = f"({end} - _start_{name}) / max(_h, 1e-9)"
    lowering = Lowering(definitions, given, (lowest, s.V_max + 1), [f"_a_{name}" for name in gates])
    lowering.advance(middle)  # pools need a first look at the currents to get to mid-step
    body = lowering.statements(outputs)

    return (
        ("V_safe", f"max(V_mid, {float(lowest)!r})"),
        ("excess", " + ".join(["V_safe - V_mid", *form.parameter_excesses()])),
        *_around(_singular_voltages(lowering, form)),
        *scaled,
        *body,
        ("I_ion", "I_safe + slope * (V_mid - V_safe)"),
    )


def _singular_voltages(lowering: Lowering, form: FastForm) -> list[float]:
    """Return where a denominator that reads V alone passes through 0."""
    V, found = np.arange(form.bounds[0, 0], form.bounds[0, 1] + 1, _SCAN) + _SCAN / math.pi, []
    for values in zip(*form.ranges.values(), strict=True) if form.ranges else [()]:
        scope = {"V_safe": V} | {
            n: np.full(len(V), x) for n, x in zip(form.slots, values, strict=True)
        }
        for line in lowering.lines:
            with suppress(KeyError):  # it reads a state
                evaluate([line], scope)
        signs = [scope[name] > 0 for name in lowering.denominators & scope.keys()]
        found.append({float(x) for sign in signs for x in V[np.flatnonzero(np.diff(sign))]})
    if found[0] != found[-1]:
        raise NoFastForm("an adjustable parameter moves a 0/0 in the cell's kinetics along V")
    return sorted(x + _SCAN / 2 for x in found[0])


def _around(voltages: list[float]) -> list[Statement]:
    """Move `V_safe` out of a gap around each voltage; close gaps become one."""
    lines = []
    for group in np.split(voltages, np.flatnonzero(np.diff(voltages) > 3 * _GAP) + 1):
        if len(group):
            middle, radius = round(float(group.mean()), 3), round(_GAP + float(np.ptp(group)), 3)
            lines += [
                ("apart", linear((-middle, 1.0), ["V_safe"])),
                ("side", "min(max(1e20*apart + 1.0, -1.0), 1.0)"),
                ("V_safe", f"V_safe + side * max({radius!r} - abs(apart), 0.0)"),
            ]
    return lines
