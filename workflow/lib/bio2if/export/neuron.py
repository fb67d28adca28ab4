"""A reduced neuron as an NMODL mechanism for NEURON."""

import re
from textwrap import TextWrapper

from bio2if.export import dialects
from bio2if.export.contents import Contents, named_by_content, render
from bio2if.fast import statements
from bio2if.reduction.fast_form import STEP

_MECHANISM = "@MECHANISM@"
_LONGEST_LINE = 120
_RESERVED = ("diam", "celsius")


def _source(model: Contents, adjustable: dict[str, str]) -> str:
    """Return the mechanism, with each adjustable parameter under the given name."""
    s, form, constants = model.neuron.structure, model.form, model.neuron.structure.constants
    C = repr(float(constants.pop("C")))
    # To NMODL, state10 is the start of state1.
    variables = {name: f"{name}x" if name.endswith("0") else name for name in s.states[1:]}
    kinetics = [f"{name}_{part}" for name in model.starts for part in ("drift", "rate")]
    formula = [*statements.predict(s), *form.current(statements.middle_voltages(s))]
    crossing, moves = statements.crossing(s, form), statements.move_filters(s)
    reset = statements.reset(s, form)
    inputs = {name: name for name in ("V", "V_max", *s.filters.values(), *statements.memory(s))}
    inputs |= variables | adjustable
    own = {n: n for n in (*constants, *kinetics, *model.memory, "hold", "dt")} | inputs | {"C": C}
    assigned = ["I_in", "V_mean", *dialects.assigned(crossing + moves + reset)]
    source = render(
        "neuron.mod.jinja",
        model=model,
        mechanism=_MECHANISM,
        C=C,
        constants=constants,
        adjustable=adjustable,
        variables=variables,
        kinetics=kinetics,
        inputs=inputs,
        arguments={name: f"_la{k}" for k, name in enumerate([*s.states, *adjustable])},
        formula=formula + statements.damp(),
        crossing=crossing,
        moves=moves,
        reset=reset,
        senses=any("g_in" in text for _, text in reset),
        locals=[name for name in dict.fromkeys(assigned) if name not in own],
        assigned=dialects.assigned,
        floats=lambda lines: dialects.c_floats(lines, {"C": C}),
        doubles=lambda lines: dialects.c_doubles(lines, own),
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
