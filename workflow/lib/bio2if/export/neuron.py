"""A reduced neuron as an NMODL mechanism for NEURON."""

import re
from textwrap import TextWrapper

from bio2if.export.contents import Contents, named_by_content, render
from bio2if.expressions import printers
from bio2if.expressions.statements import Statement
from bio2if.fast import statements
from bio2if.reduction.fast_form import STEP

_MECHANISM = "@MECHANISM@"
_LONGEST_LINE = 120
_RESERVED = ("diam", "celsius")


def _formula(model: Contents) -> list[Statement]:
    """Return the part of a step that comes before NEURON solves for v."""
    s = model.neuron.structure
    current = model.form.current(statements.middle_voltages(s))
    return [
        ("h", "max(dt - hold, 1e-9)"),
        *statements.predict(s),
        *current,
        *model.excess_below_fit(),
        *statements.damp(),
    ]


def _moves(model: Contents) -> list[Statement]:
    """Return the part that follows from the `rise` that NEURON has given v."""
    s, change = model.neuron.structure, "min(1e20 * h, 1.0) * (rise / max(h, 1e-9) - speed)"
    return [
        ("h", "max(dt - hold, 0.0)"),
        ("gain", change),  # a hold keeps the speed that the reset has set
        ("speed", "speed + gain"),
        *model.watch("(current + inertia * rise) * (1.0 / C)"),
        *statements.crossing(s, model.form),
        ("V_mean", "V + 0.5 * (rise - over)"),
        *statements.move_filters(s),
    ]


def _source(model: Contents, adjustable: dict[str, str]) -> str:
    """Return the mechanism, with each adjustable parameter under the given name."""
    s, form = model.neuron.structure, model.form
    unread = model.unread_constants
    constants = {name: x for name, x in s.constants.items() if name not in unread}
    C = repr(float(constants.pop("C")))
    # To NMODL, state10 is the start of state1.
    variables = {name: f"{name}x" if name.endswith("0") else name for name in s.states[1:]}
    kinetics = [f"{name}_{part}" for name in model.starts for part in ("drift", "rate")]
    names = ["V_node", "V", "hold", "held", "late", "current", "inertia", "excess", *model.memory]
    columns = {name: name for name in (*names, *constants, *kinetics)} | variables | adjustable
    reset = statements.reset(s, form)

    source = render(
        "neuron.mod.jinja",
        model=model,
        mechanism=_MECHANISM,
        C=C,
        constants=constants,
        adjustable=adjustable,
        variables=variables,
        kinetics=kinetics,
        columns=columns,
        arguments={name: f"_la{k}" for k, name in enumerate([*s.states, *adjustable])},
        dialects=printers,
        formula=_formula(model),
        moves=_moves(model),
        reset=printers.c_doubles(reset, columns | {"C": C, "dt": "dt"}),
        reads_input=bool({"I_in", "g_in"} & set(printers.inputs(reset))),
        locals=[n for n in printers.assigned(reset) if n not in (*columns, "I_in")],
    )
    return "\n".join(map(_folded, source.split("\n")))


def _folded(line: str) -> str:
    """Break a long line of code, which NEURON's translator would refuse."""
    if len(line) <= _LONGEST_LINE or '"' in line:
        return line
    indent = " " * (len(line) - len(line.lstrip()) + 4)
    wrapper = TextWrapper(_LONGEST_LINE, "", indent, break_long_words=False, break_on_hyphens=False)
    return wrapper.fill(line)


def neuron_files(model: Contents) -> dict[str, str | bytes]:
    """Return the export's files by name."""
    # NEURON turns each parameter into a macro, so no other word of the code may be one.
    code = _source(model, dict.fromkeys(model.slots, "_"))
    code = re.sub(r"(?s)^COMMENT.*?\nENDCOMMENT|/\*.*?\*/|: [^\n]*|\".*?\"", "", code)
    model.require_free_names([*re.findall(r"\w+", code), *_RESERVED])
    mechanism, source = named_by_content(
        _source(model, model.slots), _MECHANISM, f"Reduced_{model.name}"
    )
    module = render("neuron_model.py.jinja", model=model, mechanism=mechanism, dt=STEP)
    return {
        f"{mechanism}.mod": source,
        "reduced_neuron.py": module,
        "example.py": render("neuron_example.py.jinja", **model.example_fields),
    }
