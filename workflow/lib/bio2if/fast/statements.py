"""A fast form's time step and reset as plain assignments, which each runner translates.

A step of length `h` is of second order, and evaluates I_ion once:

1. `predict` finds the voltages in the middle of the step.
2. The form gives `I_ion` and its `slope` in V there.
3. `damp` turns those into V's `speed`, so that V would `rise` by ``h * speed``.
4. `crossing` cuts the step short if V meets the threshold.
5. `move_filters` advances the other variables.

The input is the current `I_in` at the step's first V, and the conductance `g_in`. The statements
have no branches, so that they can run on vectors.
"""

from bio2if.expressions.statements import Statement, linear, mean_decay, replace_names
from bio2if.reduction.fast_form import EXPORT_STEP, FastForm
from bio2if.reduction.structure import Structure

_LONGEST_LEAD = 10.0  # mV; a stiff V slows down within the step, so its speed is trusted no further


def _kinetic_states(structure: Structure) -> list[str]:
    """Return the variables that have a `_drift` and a `_rate`, such as gates and pools."""
    return [name for name in structure.states if name not in structure.voltages]


def memory(structure: Structure) -> list[str]:
    """Return what a step passes on to the next, in mV/ms.

    That is V's `speed`, and with kinetic states also its `gain` over the last step's speed.
    """
    return ["speed", "gain"] if _kinetic_states(structure) else ["speed"]


def middle_voltages(structure: Structure) -> list[str]:
    """Return the names of what a step reads I_ion from."""
    filters = [f"{name}_mid" for name in structure.filters]
    return ["V_mid", *filters, *_kinetic_states(structure)]


def predict(structure: Structure) -> list[Statement]:
    """Set the voltages in the middle of the step, where V has moved by `lead` at its last `speed`.

    Gates are steep in V and see no other value of it, so with them the speed is extrapolated.
    """
    speed = "(speed + gain)" if _kinetic_states(structure) else "speed"
    lead = f"min(max(0.5 * h * {speed}, {-_LONGEST_LEAD}), {_LONGEST_LEAD})"
    lines = [("lead", f"min({lead}, V_max - V)"), ("V_mid", "V + lead")]
    for name, tau in structure.filters.items():
        change = f"min(h * (0.5 / {tau}), 1.0) * (V + 0.5 * lead - {name})"
        lines.append((f"{name}_mid", f"{name} + {change}"))
    return lines


def damp(synaptic: bool = False, short: str = "1.0") -> list[Statement]:
    """Set `I_start` and `damping`, so that V moves at ``(I_in - I_start) / (C * damping)``.

    The slope of I_ion, and the input's conductance `g_in` if `synaptic`, make the step exponential.
    With q = h × conductance / C, `damping` is q / (1 - exp(-q)): in Padé's form near 0, and by its
    asymptote where V is stiff.

    Where the expression `short` is 0, a stable V gets the trapezoidal rule instead. That is worse
    for a decay, but follows the slow drift of a long step exactly.
    """
    conductance = "(slope + g_in)" if synaptic else "slope"
    return [
        ("I_start", "I_ion - slope * lead"),
        ("q", f"{conductance} * h * (1.0 / C)"),
        ("size", f"min(max(q * {short}, 0.0 - q), 3.0)"),
        ("damping", f"max(max(q - 0.5 * {short}, 1.0 + 0.5 * q), -0.5) + {1 / 12!r} * size * size"),
    ]


def crossing(structure: Structure, form: FastForm) -> list[Statement]:
    """Find where V, on its `rise` over the time `h`, meets the neuron's threshold.

    The step lasts for `span` until then. That leaves the time `late` of the step, and `over` of
    the rise; both are 0 without a spike.
    """
    at_end = {"V": "(V + rise)"}
    for name in _kinetic_states(structure):
        at_end[name] = f"({name} + h * {name}_drift)"
    for name, tau in structure.filters.items():
        at_end[name] = f"({name} + (V + 0.5 * rise - {name}) * h / ({tau} + 0.5 * h))"
    threshold_at_end = replace_names(form.threshold, at_end)
    if threshold_at_end == form.threshold:  # it reads no variable, and so stands still
        return [
            ("over", f"max(rise - ({form.threshold} - V), 0.0)"),
            ("late", "h * over / max(rise, 1e-20)"),
            ("span", "h - late"),
        ]
    return [
        ("past", f"max(V + rise - ({threshold_at_end}), 0.0)"),
        ("over", f"past / (past + max({form.threshold} - V, 1e-20))"),  # as a share, at first
        ("late", "h * over"),
        ("span", "h - late"),
        ("over", "rise * over"),
    ]


def move_filters(structure: Structure) -> list[Statement]:
    """Advance the variables after V by the time `span`.

    Filters follow the trapezoidal rule at the voltage `V_mean`. Gates and pools relax
    exponentially, with the kinetics of the step's middle.
    """
    rises = {}
    for name in _kinetic_states(structure):
        rises[name] = f"{name}_drift * span * {mean_decay(f'{name}_rate', 'span')}"
    for name, tau in structure.filters.items():
        rises[name] = f"(V_mean - {name}) * span / ({tau} + 0.5 * span)"
    lines = []
    for name, rise in rises.items():
        lines.append((f"{name}_rise", rise))
        lines.append((name, f"{name} + {name}_rise"))
    return lines


def _update_speed(structure: Structure) -> list[Statement]:
    """Set V's `speed` over this step, and any `gain`."""
    is_moving = "min(1e20 * h, 1.0)"  # 0 during a hold, and else 1
    speed = "(I_in - I_start) / (C * damping)"
    if "gain" not in memory(structure):
        return [("speed", f"{is_moving} * {speed}")]
    # Written so, a hold keeps the speed that the reset has set.
    return [("gain", f"{is_moving} * ({speed} - speed)"), ("speed", "speed + gain")]


def step(
    structure: Structure, form: FastForm, synaptic: bool = False, short: str = "1.0"
) -> list[Statement]:
    """Advance all variables by `h`, or until a spike. See `damp` for `synaptic` and `short`."""
    return [
        ("V", "min(V, V_max)"),
        *predict(structure),
        *form.current(middle_voltages(structure)),
        *damp(synaptic, short),
        *_update_speed(structure),
        ("rise", "h * speed"),
        *crossing(structure, form),
        ("V_mean", "V + 0.5 * (rise - over)"),
        *move_filters(structure),
        ("V", "V + (rise - over)"),
    ]


def clocked_step(structure: Structure, form: FastForm, synaptic: bool = False) -> list[Statement]:
    """Advance by a simulator's step `dt`, of which the time `hold` is still part of a spike.

    A negative `hold` is time that the neuron has yet to make up. It marks a spike at the step's
    end, and `reset` follows.
    """
    return [
        ("h", "max(dt - hold, 0.0)"),
        *step(structure, form, synaptic),
        ("hold", "max(hold - dt, 0.0) - min(late, dt)"),
    ]


def reset(structure: Structure, form: FastForm) -> list[Statement]:
    """Do all that a spike does, with the form's `step_bias`. The hold starts at the crossing."""
    neuron_reset = form.reset or structure.reset()
    lines = []
    if any("I_in" in text for _, text in neuron_reset):
        lines.append(("I_in", "I_in - g_in * speed * (dt + hold)"))  # now at the threshold
    lines.append(("speed", repr(form.reset_speed)))
    if "gain" in memory(structure):
        lines.append(("gain", "0.0"))
    biases = {name: _bias_term(form, k) for k, name in enumerate(structure.states[1:], start=1)}
    for name, text in neuron_reset:
        bias = biases.get(name, "")
        if "total" in text:  # a `ResetMap` limits its total, and the bias goes in before that
            lines.append((name, text.replace("total", f"total{bias}")))
        else:
            lines.append((name, text + bias))
    lines.append(("hold", f"hold + pause{_bias_term(form, 0)}"))
    return lines


def _bias_term(form: FastForm, index: int) -> str:
    """Write an entry of `step_bias` as " + b*dt*dt", or as nothing if it is 0."""
    if not form.step_bias:
        return ""
    factor = form.step_bias[index] / EXPORT_STEP**2
    return linear((0, float(f"{factor:.6g}")), ["dt*dt"]).removeprefix("0.0")
