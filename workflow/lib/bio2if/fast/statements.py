"""The fast form and its step as plain assignments, which each runner translates."""

from collections.abc import Sequence

from bio2if.reduction.assignments import Statement, linear
from bio2if.reduction.fast_form import STEP, FastForm, Part
from bio2if.reduction.structure import TIME_CONSTANTS, Structure

_LEAD = 10.0  # mV; a stiff V slows down within the step, so its speed is trusted no further


def constants(structure: Structure) -> dict[str, float]:
    """Return the structure's numbers under the names that the statements read."""
    s = structure
    fixed = {"C": s.C, "V_max": s.V_max, "V_r": s.V_r, "spike_duration": s.spike_duration}
    return fixed | {tau: value for (_, tau), value in zip(_filters(s), s.tau[1:], strict=False)}


def slots(form: FastForm) -> list[str]:
    """Return the names under which statements read the adjustable parameters.

    A cell's own names could be any of the statements'.
    """
    return [f"p{k + 1}" for k in range(len(form.adjustable))]


def _sum(part: Part, inputs: Sequence[str], k: int) -> tuple[list[Statement], str, str]:
    """Return the statements of a part, and the expressions that are then its sum and slope."""
    lines = []
    total, slope = linear(part.amplitudes[0], inputs), linear(part.amplitudes[0, 1:2], [])
    for w, a in zip(part.weights[1:], part.amplitudes[1:], strict=True):
        lines += [
            ("u", linear(w, inputs)),
            ("y", "1.0 / (1.0 + u*u)"),
            ("term", f"y * ({linear(a, inputs)})"),
            (f"sum{k}", f"{total} + term"),
            (f"slope{k}", f"{slope} + y * ({linear((a[1], -2 * w[1]), ['u*term'])})"),
        ]
        total, slope = f"sum{k}", f"slope{k}"
    return lines, total, slope


def ion_current(form: FastForm, voltages: Sequence[str]) -> list[Statement]:
    """Set `I_ion`, its `slope` in V, and `excess`, which is positive outside the bounds.

    There the formula is read at the nearest bound, with a leak added below V's.
    """
    if form.program:
        return list(form.program.current)
    sources = [*voltages, *slots(form)]
    places = {name: len(voltages) + k for k, name in enumerate(form.adjustable)}
    lines = [
        (f"x{k}", f"min(max({source}, {low!r}), {high!r})")
        for k, (source, (low, high)) in enumerate(zip(sources, form.bounds.tolist(), strict=True))
    ]
    beyond = " + ".join(f"abs({source} - x{k})" for k, source in enumerate(sources))
    lines += [("below", f"max(x0 - {voltages[0]}, 0.0)"), ("excess", beyond)]
    inputs = [f"x{k}" for k in (*range(len(voltages)), *(places[name] for name in form.shaping))]
    totals, slopes = [], []
    for k, part in enumerate(form.parts):
        own, total, slope = _sum(part, inputs, k)
        scaled = f"{sources[places[part.scale]]} * ({{}})" if part.scale else "{}"
        lines += own
        totals.append(scaled.format(total))
        slopes.append(scaled.format(slope))
    return [
        *lines,
        ("I_ion", f"{' + '.join(totals)} - {form.leak!r} * below"),
        ("share", "min(below, 1.0)"),
        ("slope", f"(1.0 - share) * ({' + '.join(slopes)}) + share * {form.leak!r}"),
    ]


def _filters(structure: Structure) -> list[tuple[str, str]]:
    pairs = zip(structure.voltages[1:], TIME_CONSTANTS[1:], strict=False)
    return [(name, tau) for name, tau in pairs if name in structure.states]


def _kinetic(structure: Structure) -> list[str]:
    return [name for name in structure.states if name not in structure.voltages]


def memory(structure: Structure) -> list[str]:
    """Return what a step passes on to the next, in mV/ms: V's speed, and perhaps its last gain."""
    return ["speed", "gain"] if _kinetic(structure) else ["speed"]


def mean_decay(rate: str, span: str) -> str:
    """Write the mean of ``exp(-rate t)`` over a time `span`.

    The exponential is 1 over its series to third order, which holds for any size of step.
    """
    z = f"({span}*{rate})"
    series = f"(1.0 + {z}*(0.5 + {z}*{1 / 6!r}))"
    return f"({series} / (1.0 + {z}*{series}))"


def middle_voltages(structure: Structure) -> list[str]:
    """Return the names of what a step reads I_ion from."""
    return ["V_mid", *(f"{name}_mid" for name, _ in _filters(structure)), *_kinetic(structure)]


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
            for name, tau in _filters(structure)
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
    for name, tau in _filters(structure):
        lines += [
            (f"{name}_rise", f"(V_mean - {name}) * span / ({tau} + 0.5 * span)"),
            (name, f"{name} + {name}_rise"),
        ]
    return lines


def step(
    structure: Structure, form: FastForm, synaptic: bool = False, short: str = "1.0"
) -> list[Statement]:
    """Advance the voltages by `h` under the input `I_in`: second order, with one I_ion.

    The step ends early where V reaches V_max. `late` is then the time that is left of it, else 0.
    """
    moving, speed = "min(1e20 * h, 1.0)", "(I_in - I_start) / (C * damping)"
    speeds = [("speed", f"{moving} * {speed}")]
    if form.program:  # a hold keeps the speed that the reset has set
        speeds = [("gain", f"{moving} * ({speed} - speed)"), ("speed", "speed + gain")]
    return [
        ("V", "min(V, V_max)"),
        *predict(structure),
        *ion_current(form, middle_voltages(structure)),
        *damp(synaptic, short),
        *speeds,
        ("rise", "h * speed"),
        ("over", "max(rise - (V_max - V), 0.0)"),
        ("late", "h * over / max(rise, 1e-20)"),
        ("span", "h - late"),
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
    if form.program:
        lines, pause = [("I_in", "I_in - g_in * speed * (dt + hold)")], "pause"  # now at V_max
        lines += [("speed", repr(form.reset_speed)), ("gain", "0.0")]
        for name, text in form.program.reset:  # the bias goes in before the limits
            lines += [("total", f"total{biases[name]}")] if biases.get(name) else []
            lines.append((name, text))
    else:
        rules = zip(structure.reset_offset, structure.reset_retention, strict=True)
        lines, pause = [("V", "V_r"), ("speed", "0.0")], "spike_duration"
        for (name, bias), rule in zip(biases.items(), rules, strict=True):
            lines.append((name, linear(rule, [name]) + bias))
    return [*lines, ("hold", f"hold + {pause}{_bias(form, 0)}")]
