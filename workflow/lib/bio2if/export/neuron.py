"""A reduced neuron as an NMODL mechanism for NEURON."""

import re

from bio2if.export import dialects
from bio2if.export.contents import Contents, block, fill, named_by_content
from bio2if.fast import statements
from bio2if.reduction.fast_form import STEP

_MECHANISM = "@MECHANISM@"
_RESERVED = ("diam", "celsius")


def _source(model: Contents, adjustable: dict[str, str]) -> str:
    """Return the mechanism, with each adjustable parameter under the given name."""
    s, form = model.neuron.structure, model.form
    filters, constants = s.voltages[1:], statements.constants(s)
    C = repr(constants.pop("C"))
    parameters = [
        *(f"{n} = {x!r} ({'mV' if n.startswith('V') else 'ms'})" for n, x in constants.items()),
        *(f"{adjustable[slot]} = {model.values[n]!r} (mS/cm2)" for slot, n in model.slots.items()),
    ]
    lines = [
        *statements.predict(s),
        *statements.ion_current(form, statements.middle_voltages(s)),
        *statements.damp(),
    ]
    taus = [name for name in constants if name.startswith("tau")]
    inputs = {name: name for name in (*filters, *taus, "speed", "V_max")} | adjustable
    formal = [f"a{k}" for k in range(s.timescales + len(adjustable))]
    called = dict(zip([*s.voltages, *adjustable], (f"_l{a}" for a in formal), strict=True))
    called["V_max"] = "1e3"
    moves = statements.move_filters(s)
    return fill(
        "neuron.mod.txt",
        name=model.name,
        mechanism=_MECHANISM,
        about="\n".join(model.about),
        C=C,
        ranges=", ".join(line.split()[0] for line in parameters),
        parameters=block(parameters),
        states=block(f"{name} (mV)" for name in filters),
        inputs=", ".join(f"{name}_" for name in inputs),
        reading=block(f"real {name}_ = given->{name}_;" for name in ("V", "h", *inputs)),
        locals=", ".join(f"{name}_" for name in dialects.assigned(lines)),
        formula=block(dialects.c_floats(lines, {"C": C})),
        initial=block(f"{name} = v" for name in filters),
        gather=block((f"LANE(given.{n}_) = {own};" for n, own in inputs.items()), 3),
        move_locals=", ".join(name for name in dialects.assigned(moves) if name not in filters),
        move=block(dialects.plain(moves, {}), 2),
        reset=block(
            dialects.plain([statements.start_hold(form), *statements.filter_resets(s, form)], {}), 3
        ),
        formal=", ".join(formal),
        spread=block(
            (f"LANE(given.{n}_) = {called.get(n, n)};" for n in ("V", *inputs)),
            2,
        ),
    )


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
