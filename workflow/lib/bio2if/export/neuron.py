"""A reduced neuron as an NMODL mechanism for NEURON."""

import re
from textwrap import wrap

from bio2if.export import dialects
from bio2if.export.contents import Contents, block, fill, named_by_content
from bio2if.fast import statements
from bio2if.reduction.fast_form import STEP

_MECHANISM = "@MECHANISM@"
_LONGEST_LINE = 120
_RESERVED = ("diam", "celsius")


def _kinetic_parts(model: Contents) -> dict[str, str]:
    """Return what only a neuron with nonlinear kinetics needs, by the template's fields."""
    if not model.starts:
        return {"functions": "", "sensing": "", "settling": "", "helpers": ""}
    gates = model.neuron.gates
    settle = (f"{x} += *(float *) &found.{x}_drift_ / *(float *) &found.{x}_rate_;" for x in gates)
    C = repr(model.neuron.structure.C)
    return {
        "functions": fill("neuron_functions.c.txt"),
        "sensing": fill("neuron_sensing.mod.txt"),
        "settling": "    settle()\n",
        "helpers": fill("neuron_helpers.mod.txt", C=C, spread="@SPREAD@", settle=block(settle)),
    }


def _source(model: Contents, adjustable: dict[str, str]) -> str:
    """Return the mechanism, with each adjustable parameter under the given name."""
    s, form = model.neuron.structure, model.form
    variables, constants, memory = s.states[1:], statements.constants(s), statements.memory(s)
    C = repr(constants.pop("C"))
    parameters = [
        *(f"{n} = {x!r} ({'mV' if n.startswith('V') else 'ms'})" for n, x in constants.items()),
        *(f"{adjustable[slot]} = {model.values[n]!r} (mS/cm2)" for slot, n in model.slots.items()),
    ]
    lines = [*statements.predict(s), *statements.ion_current(form, statements.middle_voltages(s))]
    lines += statements.damp()
    taus = [name for name in constants if name.startswith("tau")]
    inputs = {name: name for name in (*variables, *taus, *memory, "V_max")} | adjustable
    kinetics = [f"{name}_{part}" for name in model.starts for part in ("drift", "rate")]
    formal = [f"a{k}" for k in range(s.timescales + len(adjustable))]
    called = dict(zip([*s.states, *adjustable], (f"_l{a}" for a in formal), strict=True))
    moves = statements.move_filters(s)
    reset = [line for line in statements.reset(s, form) if model.starts or line[0] != "V"]
    # The voltage of a kinetic neuron's reset waits in V_next until the hold is over.
    names = {"min": "lesser", "max": "greater", "V": "V_next", **adjustable}
    known = {*variables, *memory, "V", "hold"}
    speed = "(v - V) / span"
    speeds = (
        [f"gain = {speed} - speed", "speed = speed + gain"]
        if model.starts
        else [f"speed = {speed}"]
    )

    watch = model.watch(f"(current + inertia*(v - V)) / {C}", "span")
    speeds += dialects.plain(watch, {})

    def spread(values: dict[str, str]) -> str:
        given = inputs | {"V_max": "1e3"} | values
        return block((f"LANE(given.{name}_) = {value};" for name, value in given.items()), 2)

    parts = _kinetic_parts(model)
    parts["helpers"] = parts["helpers"].replace("@SPREAD@", spread({"V": "v"}))
    source = fill(
        "neuron.mod.txt",
        **parts,
        name=model.name,
        mechanism=_MECHANISM,
        beyond=model.beyond,
        too_strong=model.too_strong("drive"),
        about="\n".join(model.about),
        C=C,
        ranges=", ".join(line.split()[0] for line in parameters),
        parameters=block(parameters),
        assigned="".join(
            f"    {name}\n" for name in [*kinetics, *["V_next", "g_in"] * bool(kinetics)]
        ),
        states=block(
            [
                *(name if name in model.starts else f"{name} (mV)" for name in variables),
                *(f"{name:17}: from the last step, in mV/ms" for name in model.memory),
            ]
        ),
        inputs=", ".join(f"{name}_" for name in inputs),
        outputs="".join(f", {name}_" for name in kinetics),
        reading=block(f"real {name}_ = given->{name}_;" for name in ("V", "h", *inputs)),
        locals=", ".join(f"{name}_" for name in dialects.assigned(lines)),
        formula=block(
            [*dialects.c_floats(lines, {"C": C}), *(f"found->{n}_ = {n}_;" for n in kinetics)]
        ),
        initial=block(
            [
                *(f"{name} = {model.starts.get(name, 'v')}" for name in variables),
                *(f"{name} = 0" for name in model.memory),
            ]
        ),
        released="V_next" if model.starts else "V_r",
        gather=block((f"LANE(given.{n}_) = {own};" for n, own in inputs.items()), 3),
        scatter="".join(f"            {name} = LANE(found.{name}_);\n" for name in kinetics),
        move_locals=", ".join(
            name for name in dialects.assigned(moves + reset) if name not in known
        ),
        speeds=block(speeds, 2),
        move=block(dialects.plain(moves, {}), 2),
        reset=block(dialects.plain(reset, names), 3),
        formal=", ".join(formal),
        spread=spread(called),
    )
    source = re.sub(r"\bstate\d+0\b", r"\g<0>x", source)  # to NMODL, state10 is state1's start
    return "\n".join(map(_folded, source.split("\n")))


def _folded(line: str) -> str:
    """Break a long line of code, which NEURON's translator would refuse."""
    if len(line) <= _LONGEST_LINE or '"' in line:
        return line
    indent = " " * (len(line) - len(line.lstrip()) + 4)
    options = {"break_long_words": False, "break_on_hyphens": False}
    return "\n".join(wrap(line, _LONGEST_LINE, subsequent_indent=indent, **options))  # type: ignore[arg-type]


def neuron_files(model: Contents) -> dict[str, str | bytes]:
    """Return the export's files by name."""
    # NEURON turns each parameter into a macro, so no other word of the code may be one.
    code = _source(model, dict.fromkeys(model.slots, "_"))
    code = re.sub(r"(?s)^COMMENT.*?\nENDCOMMENT|/\*.*?\*/|: [^\n]*|\".*?\"", "", code)
    model.require_free_names([*re.findall(r"\w+", code), *_RESERVED])
    mechanism, source = named_by_content(
        _source(model, model.slots), _MECHANISM, f"Reduced_{model.name}"
    )
    module = fill(
        "neuron_model.py.txt",
        name=model.name,
        mechanism=mechanism,
        C=repr(model.neuron.structure.C),
        area=repr(model.area),
        initial=repr(model.neuron.initial_voltage),
        dt=STEP,
    )
    return {
        f"{mechanism}.mod": source,
        "reduced_neuron.py": module,
        "example.py": fill("neuron_example.py.txt", **model.example_fields),
    }
