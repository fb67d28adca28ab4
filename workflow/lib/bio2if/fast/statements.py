"""The fast form and its step as plain assignments, which each runner translates."""

from collections.abc import Sequence

from bio2if.expressions.statements import Statement, linear, mean_decay, renamed
from bio2if.reduction.fast_form import STEP, FastForm
from bio2if.reduction.structure import Structure

_LEAD = 10.0  # mV; a stiff V slows down within the step, so its speed is trusted no further


def constants(structure: Structure) -> dict[str, float]:
    """Return the structure's numbers under the names that the statements read."""
    return structure.constants


def slots(form: FastForm) -> list[str]:
    """Return the names under which statements read the adjustable parameters."""
    return form.slots


def ion_current(form: FastForm, voltages: Sequence[str]) -> list[Statement]:
    """Set `I_ion`, its `slope` in V, and `excess`, which is positive outside the bounds."""
    return form.current(voltages)


def _kinetic(structure: Structure) -> list[str]:
    return [name for name in structure.states if name not in structure.voltages]


def memory(structure: Structure) -> list[str]:
    """Return what a step passes on to the next, in mV/ms: V's speed, and perhaps its last gain."""
    return ["speed", "gain"] if _kinetic(structure) else ["speed"]


def middle_voltages(structure: Structure) -> list[str]:
    """Return the names of what a step reads I_ion from."""
    return ["V_mid", *(f"{name}_mid" for name in structure.filters), *_kinetic(structure)]


def predict(structure: Structure) -> list[Statement]:
    """Find the voltages in the middle of a step of length `h`, from V's latest `speed`.

    Gates are steep in V and see no other value of it, so with them the speed is extrapolated.
    """
    speed = "(speed + gain)" if _kinetic(structure) else "speed"
    return [
        ("lead", f"min(min(max(0.5 * h * {speed}, {-_LEAD}), {_LEAD}), V_max - V)"),
        ("V_mid", "V + lead"),
        *(
            (f"{name}_mid", f"{name} + min(h * (0.5 / {tau}), 1.0) * (V + 0.5 * lead - {name})")
            for name, tau in structure.filters.items()
        ),
    ]


def damp(synaptic: bool = False, short: str = "1.0") -> list[Statement]:
    """Set `I_start` and `damping`, so that V moves at ``(I_in - I_start) / (C * damping)``.

    The slope of I_ion, and the input's conductance `g_in` if `synaptic`, make the step exponential:
    `damping` is q / (1 - exp(-q)), in Padé's form near 0 and by its asymptote where V is stiff.
    Where the expression `short` is 0, a stable V gets the trapezoidal rule instead. That is worse
    for a decay, but follows the slow drift of a long step exactly.
    """
    return [
        ("I_start", "I_ion - slope * lead"),
        ("q", f"{'(slope + g_in)' if synaptic else 'slope'} * h * (1.0 / C)"),
        ("size", f"min(max(q * {short}, 0.0 - q), 3.0)"),
        ("damping", f"max(max(q - 0.5 * {short}, 1.0 + 0.5 * q), -0.5) + {1 / 12!r} * size * size"),
    ]


def move_filters(structure: Structure) -> list[Statement]:
    """Advance the filters by the trapezoidal rule, for the time `span` at the voltage `V_mean`.

    Gates and pools relax exponentially, with the kinetics of the step's middle.
    """
    lines = []
    for name in _kinetic(structure):
        rise = f"{name}_drift * span * {mean_decay(f'{name}_rate', 'span')}"
        lines += [(f"{name}_rise", rise), (name, f"{name} + {name}_rise")]
    for name, tau in structure.filters.items():
        lines += [
            (f"{name}_rise", f"(V_mean - {name}) * span / ({tau} + 0.5 * span)"),
            (name, f"{name} + {name}_rise"),
        ]
    return lines


def crossing(structure: Structure, form: FastForm) -> list[Statement]:
    """Find where V, on its `rise` over the time `h`, meets the neuron's threshold.

    That leaves the time `late` of the step, and `over` of the rise; both are 0 without a spike.
    """
    ends = {"V": "(V + rise)"} | {x: f"({x} + h * {x}_drift)" for x in _kinetic(structure)}
    for x, tau in structure.filters.items():
        ends[x] = f"({x} + (V + 0.5 * rise - {x}) * h / ({tau} + 0.5 * h))"
    if (later := renamed(form.threshold, ends)) == form.threshold:
        over = ("over", f"max(rise - ({form.threshold} - V), 0.0)")
        return [over, ("late", "h * over / max(rise, 1e-20)"), ("span", "h - late")]
    return [
        ("past", f"max(V + rise - ({later}), 0.0)"),
        ("over", f"past / (past + max({form.threshold} - V, 1e-20))"),
        ("late", "h * over"),
        ("span", "h - late"),
        ("over", "rise * over"),
    ]


def step(
    structure: Structure, form: FastForm, synaptic: bool = False, short: str = "1.0"
) -> list[Statement]:
    """Advance the voltages by `h` under the input `I_in`: second order, with one I_ion.

    The step ends early at a spike; see `crossing`.
    """
    moving, speed = "min(1e20 * h, 1.0)", "(I_in - I_start) / (C * damping)"
    speeds = [("speed", f"{moving} * {speed}")]
    if "gain" in memory(structure):  # a hold keeps the speed that the reset has set
        speeds = [("gain", f"{moving} * ({speed} - speed)"), ("speed", "speed + gain")]
    return [
        ("V", "min(V, V_max)"),
        *predict(structure),
        *ion_current(form, middle_voltages(structure)),
        *damp(synaptic, short),
        *speeds,
        ("rise", "h * speed"),
        *crossing(structure, form),
        ("V_mean", "V + 0.5 * (rise - over)"),
        *move_filters(structure),
        ("V", "V + (rise - over)"),
    ]


def clocked_step(structure: Structure, form: FastForm, synaptic: bool = False) -> list[Statement]:
    """Advance by a simulator's step `dt`, of which `hold` is still part of a spike.

    A negative `hold` is time that the neuron has yet to make up. It marks a spike at the step's
    end, and `reset` follows.
    """
    return [
        ("h", "max(dt - hold, 0.0)"),
        *step(structure, form, synaptic),
        ("hold", "max(hold - dt, 0.0) - min(late, dt)"),
    ]


def _bias(form: FastForm, k: int) -> str:
    return (
        linear((0, float(f"{form.step_bias[k] / STEP**2:.6g}")), ["dt*dt"])[3:]
        if form.step_bias
        else ""
    )


def reset(structure: Structure, form: FastForm) -> list[Statement]:
    """Do all that a spike does; the hold starts from the time of the crossing."""
    biases = {name: _bias(form, k) for k, name in enumerate(structure.states) if k}
    own, lines = form.reset or structure.reset(), []
    if any("I_in" in text for _, text in own):
        lines.append(("I_in", "I_in - g_in * speed * (dt + hold)"))  # now at the threshold
    lines += zip(memory(structure), (repr(form.reset_speed), "0.0"), strict=False)
    for name, text in own:  # a bias goes in before the limits of a `total`
        bias = biases.get(name, "")
        lines.append(
            (name, text.replace("total", f"total{bias}") if "total" in text else text + bias)
        )
    return [*lines, ("hold", f"hold + pause{_bias(form, 0)}")]
