"""A reduced neuron as two NESTML models for NEST: with conductance and with current synapses."""

import re

from bio2if.export.contents import Contents, named_by_content, render
from bio2if.expressions import printers
from bio2if.fast import statements
from bio2if.reduction.fast_form import STEP

_MODEL = "@MODEL@"
_SUFFIXES = {"conductance": "cond_exp", "current": "psc_exp"}  # as NEST names its own models


def _sources(model: Contents, synapses: str, adjustable: dict[str, str]) -> list[str]:
    """Return one model and its header, with each adjustable parameter under the given name."""
    s, step = model.neuron.structure, model.clocked_step()
    current, reset = (
        model.form.current(statements.middle_voltages(s)),
        statements.reset(s, model.form),
    )
    start = step.index(current[0])
    before, after = step[:start], step[start + len(current) :]
    needed = ["excess", *printers.inputs(after + reset)]
    found = [name for name in printers.assigned(current) if name in needed]
    # NESTML takes V, C, h and other short names for units, so the step's own end in _.
    own = {name: name for name in (*s.states, *model.memory, "hold")} | adjustable
    own |= {"V": "V_m", "dt": "step_size"}
    names = {n: f"{n}_" for n in (*own, "I_in", "g_in", "chance", *printers.assigned(step + reset))}
    names |= {"log": "ln", "V": "V_now_"}  # V_ is NEST's own
    numbers = {name: repr(float(value)) for name, value in s.constants.items()}
    names |= {name: f"({number})" for name, number in numbers.items()}
    known = [*own, "I_in", *printers.assigned(before), *found]
    given = {name: own[name] for name in printers.inputs(before + current) if name in own}
    source = render(
        "nest.nestml.jinja",
        model=model,
        title=_MODEL,
        synapses=synapses,
        suffix=_SUFFIXES[synapses],
        adjustable=adjustable,
        names=names,
        found=found,
        before=printers.nestml(before, names, own),
        current=printers.nestml(current, names, known),
        after=printers.nestml(after, names, known),
        reset=printers.nestml(reset, names, known + printers.assigned(after)),
        zip=zip,
    )
    header = render(
        "nest.h.jinja",
        model=model,
        given=given,
        found=found,
        locals=[name for name in printers.assigned(before + current) if name not in given],
        formula=printers.c_floats(before + current, numbers),
    )
    return [source, header]


def nest_files(model: Contents) -> dict[str, str | bytes]:
    """Return the export's files by name."""
    files: dict[str, str | bytes] = {}
    models = {}
    for kind, suffix in _SUFFIXES.items():
        code, _ = _sources(model, kind, dict.fromkeys(model.slots, "_"))
        words = re.findall(r"\w+", re.sub(r"#.*|\".*\"", "", code))
        model.require_free_names([*words, "e", "inf", "pi"])
        source, header = _sources(model, kind, model.slots)
        name, _ = named_by_content(source + header, _MODEL, f"reduced_{model.name}_{suffix}")
        files[f"{name}.nestml"] = source.replace(_MODEL, name)
        models[kind] = name
    files[f"{models['conductance']}.h"] = header  # it knows no synapses, and so serves both
    current, conductance = (0.01 * model.area * x for x in model.example)  # in pA and nS
    example = {"current": f"{current:.4g}", "conductance": f"{conductance:.2g}"}
    example["kick"] = f"{50 * conductance:.2g}"
    return files | {
        "reduced_neuron.py": render("nest_model.py.jinja", model=model, models=models, dt=STEP),
        "example.py": render("nest_example.py.jinja", **example),
        "network.py": render("nest_network.py.jinja", **example),
    }
