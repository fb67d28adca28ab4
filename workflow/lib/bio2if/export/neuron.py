"""A reduced neuron as an NMODL mechanism for NEURON.

NEURON itself solves for v. So the step falls into a part before that and a part after it.
"""

import re
from textwrap import TextWrapper

from bio2if.export.model import ExportedModel
from bio2if.export.rendering import name_with_digest, render
from bio2if.expressions import printers
from bio2if.expressions.statements import Statement
from bio2if.fast import statements
from bio2if.reduction.fast_form import EXPORT_STEP

_NAME_PLACEHOLDER = "@MECHANISM@"  # stands for the name until the source's digest is known
_LONGEST_LINE = 120  # characters; NEURON's translator refuses very long lines
_RESERVED = ("diam", "celsius")  # NEURON's own names that the mechanism does not mention
# What every mechanism keeps between the parts of a step; neuron.mod.jinja explains each.
_STEP_VARIABLES = ("V_node", "V", "hold", "held", "late", "current", "inertia", "excess")
_COMMENT_OR_STRING = re.compile(r"(?s)^COMMENT.*?\nENDCOMMENT|/\*.*?\*/|: [^\n]*|\".*?\"")


def neuron_files(model: ExportedModel) -> dict[str, str]:
    """Return the text of each of the export's files, by the file's name."""
    # NEURON turns each parameter into a macro, so no other word of the code may be one.
    without_conductances = _mechanism_source(model, dict.fromkeys(model.conductance_of_slot, "_"))
    words = re.findall(r"\w+", _COMMENT_OR_STRING.sub("", without_conductances))
    model.require_free_names([*words, *_RESERVED])

    source = _mechanism_source(model, model.conductance_of_slot)
    mechanism = name_with_digest(f"Reduced_{model.name}", source)
    module = render("neuron_model.py.jinja", model=model, mechanism=mechanism, dt=EXPORT_STEP)
    return {
        f"{mechanism}.mod": source.replace(_NAME_PLACEHOLDER, mechanism),
        "reduced_neuron.py": module,
        "example.py": render("neuron_example.py.jinja", **model.example.formatted()),
    }


def _before_solving(model: ExportedModel) -> list[Statement]:
    """Return the part of a step that comes before NEURON solves for v."""
    return [
        ("h", "max(dt - hold, 1e-9)"),
        *statements.predict(model.neuron.structure),
        *model.current_statements(),
        *model.watch.add_excess_below_fit(),
        *statements.damp(),
    ]


def _after_solving(model: ExportedModel) -> list[Statement]:
    """Return the part that follows from the `rise` that NEURON has given v."""
    structure = model.neuron.structure
    return [
        ("h", "max(dt - hold, 0.0)"),
        # The first factor is 0 during a hold, which keeps the speed that the reset has set.
        ("gain", "min(1e20 * h, 1.0) * (rise / max(h, 1e-9) - speed)"),
        ("speed", "speed + gain"),
        *model.watch.update_drive("(current + inertia * rise) * (1.0 / C)"),
        *statements.crossing(structure, model.form),
        ("V_mean", "V + 0.5 * (rise - over)"),
        *statements.move_filters(structure),
    ]


def _mechanism_source(model: ExportedModel, adjustable: dict[str, str]) -> str:
    """Return the .mod file. `adjustable` gives the NMODL name of each of p1, p2, ..."""
    structure = model.neuron.structure
    unread = model.unread_constants
    constants = {name: value for name, value in structure.constants.items() if name not in unread}
    C = repr(float(constants.pop("C")))
    # NMODL would take state10 for the initial value of state1.
    variables = {name: f"{name}x" if name.endswith("0") else name for name in structure.states[1:]}
    kinetics = []
    for gate in model.initial_gates:
        kinetics += [f"{gate}_drift", f"{gate}_rate"]
    # The C code sees the mechanisms as a table, with one column for each of these NMODL names.
    columns = {
        name: name for name in (*_STEP_VARIABLES, *model.carried_over, *constants, *kinetics)
    }
    columns |= variables | adjustable
    # In C, NEURON's translator calls the arguments of the FUNCTION I_ion _la0, _la1, ...
    arguments = {name: f"_la{k}" for k, name in enumerate([*structure.states, *adjustable])}
    reset = model.reset_statements()
    reset_locals = [name for name in printers.assigned(reset) if name not in (*columns, "I_in")]

    source = render(
        "neuron.mod.jinja",
        model=model,
        mechanism=_NAME_PLACEHOLDER,
        printers=printers,
        C=C,
        constants=constants,
        adjustable=adjustable,
        variables=variables,
        kinetics=kinetics,
        columns=columns,
        arguments=arguments,
        before_solving=_before_solving(model),
        after_solving=_after_solving(model),
        reset=printers.c_doubles(reset, columns | {"C": C, "dt": "dt"}),
        reset_reads_input=not {"I_in", "g_in"}.isdisjoint(printers.inputs(reset)),
        reset_locals=reset_locals,
    )
    return "\n".join(_wrap_line(line) for line in source.split("\n"))


def _wrap_line(line: str) -> str:
    """Break a long line of code at its spaces, unless it holds a string."""
    if len(line) <= _LONGEST_LINE or '"' in line:
        return line
    indentation = len(line) - len(line.lstrip())
    wrapper = TextWrapper(
        width=_LONGEST_LINE,
        subsequent_indent=" " * (indentation + 4),
        break_long_words=False,
        break_on_hyphens=False,
    )
    return wrapper.fill(line)
