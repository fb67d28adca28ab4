"""The fast form of a neuron with nonlinear kinetics: its cell's own formulas, as statements.

They are written for single precision, and for a step h in whose middle I_ion is read.
"""

import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from bio2if.cells.cell import Cell
from bio2if.cells.equations import equations
from bio2if.cells.schemes import step_formulas
from bio2if.errors import NoFastForm
from bio2if.expressions.lowering import Lowering, ScaledName, constant
from bio2if.expressions.statements import Statement, evaluate, linear, mean_decay
from bio2if.reduction.fast_form import FastForm
from bio2if.reduction.kinetics import Kinetics
from bio2if.reduction.structure import Structure
from bio2if.units import Array

_FASTEST_RATE = 1e3  # per ms; such a gate is at its steady state after any step
_SINGULAR_GAP = 0.05  # mV around a 0/0, within which single precision would lose too many digits
_SCAN_STEP = 0.01  # mV between the voltages at which denominators are searched for a zero


def sum_of(names: Sequence[str]) -> str:
    """Write the sum of some names, which may be none or very many."""
    return linear([0] + [1] * len(names), names)


def kinetic_program(
    structure: Structure, cell: Cell, kinetics: Kinetics, form: FastForm, state_sizes: Array
) -> list[Statement]:
    """Return `ProgramForm.program` within the bounds of `form`, for states up to these sizes.

    The formulas are read at `V_safe`, which is V kept above its bound and away from any 0/0. From
    there I_ion is continued to the true V along its slope.
    """
    cell_equations = equations(cell)
    formulas = _StepFormulas(cell, kinetics, form)
    for k, (name, state) in enumerate(zip(kinetics.kept, structure.states[1:], strict=True)):
        if name in cell.pools:
            formulas.add_pool(name, state, tau=structure.tau[1 + k], size=state_sizes[k])
        elif name in cell_equations.occupancies:
            formulas.add_occupancy(name, state)
        else:
            formulas.add_gate(name, state)
    for scheme, (first_state, *occupancies), rates, _ in cell_equations.schemes:
        starts = [f"_start_{name}" for name in occupancies]
        helpers, means, ends = step_formulas(scheme, rates, starts, "_h", f"_step_{first_state}_")
        formulas.definitions |= helpers
        for name, mean, end in zip(occupancies, means, ends, strict=True):
            formulas.definitions[f"_state_{name}"] = mean
            formulas.definitions[f"_drift_{name}"] = f"({end} - _start_{name}) / max(_h, 1e-9)"

    lowest = int(form.bounds[0, 0])
    voltage_range = (lowest, structure.V_max + 1)
    gate_formulas = [f"_a_{name}" for name in cell_equations.gates]
    lowering = Lowering(formulas.definitions, formulas.inputs, voltage_range, gate_formulas)
    lowering.advance(formulas.pools_at_mid_step)  # which takes a first look at the currents
    body = lowering.statements(formulas.outputs)
    return [
        ("V_safe", f"max(V_mid, {float(lowest)!r})"),
        ("excess", " + ".join(["V_safe - V_mid", *form.parameter_excesses()])),
        *_avoid_voltages(_singular_voltages(lowering, form)),
        *formulas.scaled_pools,
        *body,
        ("I_ion", "I_safe + slope * (V_mid - V_safe)"),
    ]


class _StepFormulas:
    """The formulas of one step, gathered state by state.

    For a state x of the cell, `_start_x` is its value at the start of the step, and `_state_x`
    the value that the currents read. Each `add_` method takes a state's `name` in the cell, and
    the name of that `state` in the statements.

    Attributes
    ----------
    inputs
        What the formulas read, as multiples of the statements' variables.
    definitions
        Formulas by name, which may read each other.
    outputs
        The formula of each variable that the statements must set.
    """

    def __init__(self, cell: Cell, kinetics: Kinetics, form: FastForm) -> None:
        name_in_formulas = dict(zip(cell.parameters, equations(cell).parameters, strict=True))
        self.inputs = {
            name_in_formulas[name]: constant(value) for name, value in cell.parameters.items()
        }
        for name, slot in zip(form.adjustable, form.slots, strict=True):
            self.inputs[name_in_formulas[name]] = ScaledName(1.0, slot)
        self.inputs["V"] = ScaledName(1.0, "V_safe")
        self.inputs["_h"] = ScaledName(1.0, "h")

        self.definitions = _single_precision_definitions(cell, kinetics)
        ohmic = [name for name, channel in cell.channels.items() if channel.reversal is not None]
        self.outputs = {
            "I_safe": sum_of(cell.current_names),
            "slope": sum_of([f"_open_{name}" for name in ohmic]),
        }
        self.scaled_pools: list[Statement] = []
        self.pools_at_mid_step: dict[str, str] = {}

    def add_gate(self, name: str, state: str) -> None:
        """Add a gate, which the currents read at its mean over the step.

        That mean follows a rising V with the right lag at any rate.
        """
        steady = f"_steady_{name}"
        distance = f"({steady} - _start_{name})"
        rate = f"_rate_{name}"
        self.inputs[f"_start_{name}"] = ScaledName(1.0, state)
        self.definitions[f"_drift_{name}"] = f"{distance} * {rate}"
        self.definitions[f"_state_{name}"] = f"{steady} - {distance} * {mean_decay(rate, '_h')}"
        self.outputs[f"{state}_drift"] = f"_drift_{name}"
        self.outputs[f"{state}_rate"] = rate

    def add_occupancy(self, name: str, state: str) -> None:
        """Add a state of a kinetic scheme. The scheme takes its whole step at once, so no rate."""
        self.inputs[f"_start_{name}"] = ScaledName(1.0, state)
        self.outputs[f"{state}_drift"] = f"_drift_{name}"
        self.outputs[f"{state}_rate"] = "0"

    def add_pool(self, name: str, state: str, tau: float, size: float) -> None:
        """Add a pool with a typical time constant and size. It is scaled to be near 1."""
        magnitude = 10.0 ** round(math.log10(size or 1.0))
        rate = repr(1 / tau)
        scaled = f"{state}_scaled"
        self.scaled_pools.append((scaled, f"{1 / magnitude!r}*{state}"))
        self.inputs[f"_state_{name}"] = self.inputs[f"_start_{name}"] = ScaledName(
            magnitude, scaled
        )
        half_step = f"0.5 * _h * _change_{name} * {mean_decay(rate, '_h')}"
        self.pools_at_mid_step[f"_state_{name}"] = f"_start_{name} + {half_step}"
        drift_at_start = f"_change_{name} + {rate} * (_state_{name} - _start_{name})"
        self.outputs[f"{state}_drift"] = drift_at_start
        self.outputs[f"{state}_rate"] = rate


def _single_precision_definitions(cell: Cell, kinetics: Kinetics) -> dict[str, str]:
    """Return the neuron's definitions, with limits on the gates' rates for single precision.

    `_a_` and `_b_` are a gate's alpha and beta. For a gate without those, `_a_` is its tau.
    """
    definitions = kinetics.definitions(cell)
    for name, gate in equations(cell).gates.items():
        if gate.alpha is not None:
            definitions[f"_steady_{name}"] = f"_a_{name} / (_a_{name} + _b_{name} + 1e-30)"
            definitions[f"_rate_{name}"] = f"min(_a_{name} + _b_{name}, {_FASTEST_RATE})"
        else:
            definitions[f"_rate_{name}"] = f"1 / max(_a_{name}, {1 / _FASTEST_RATE})"
    return kinetics.with_scaled_rates(definitions)


def _singular_voltages(lowering: Lowering, form: FastForm) -> list[float]:
    """Return where a denominator that reads V alone passes through 0."""
    # The irrational shift keeps the grid off the round voltages at which such zeros lie.
    V = np.arange(form.bounds[0, 0], form.bounds[0, 1] + 1, _SCAN_STEP) + _SCAN_STEP / math.pi
    lows = [low for low, _ in form.ranges.values()]
    highs = [high for _, high in form.ranges.values()]
    zeros = _sign_changes(lowering, V, dict(zip(form.slots, lows, strict=True)))
    if highs and zeros != _sign_changes(lowering, V, dict(zip(form.slots, highs, strict=True))):
        raise NoFastForm("an adjustable parameter moves a 0/0 in the cell's kinetics along V")
    return sorted(voltage + _SCAN_STEP / 2 for voltage in zeros)


def _sign_changes(lowering: Lowering, V: Array, parameters: dict[str, float]) -> set[float]:
    """Return the voltages after which any denominator changes its sign."""
    scope = {"V_safe": V}
    for slot, value in parameters.items():
        scope[slot] = np.full(len(V), value)
    for line in lowering.lines:
        with suppress(KeyError):  # the line reads a state
            evaluate([line], scope)
    voltages: set[float] = set()
    for name in lowering.denominators & scope.keys():
        voltages.update(V[np.flatnonzero(np.diff(scope[name] > 0))].tolist())
    return voltages


def _avoid_voltages(voltages: list[float]) -> list[Statement]:
    """Return statements that move `V_safe` out of a gap around each voltage. Close gaps merge."""
    if not voltages:
        return []
    lines = []
    cluster_starts = np.flatnonzero(np.diff(voltages) > 3 * _SINGULAR_GAP) + 1
    for cluster in np.split(voltages, cluster_starts):
        middle = round(float(cluster.mean()), 3)
        radius = round(_SINGULAR_GAP + float(np.ptp(cluster)), 3)
        lines += [
            ("apart", linear((-middle, 1.0), ["V_safe"])),
            ("side", "min(max(1e20*apart + 1.0, -1.0), 1.0)"),  # the sign, and 1 at 0
            ("V_safe", f"V_safe + side * max({radius!r} - abs(apart), 0.0)"),
        ]
    return lines
