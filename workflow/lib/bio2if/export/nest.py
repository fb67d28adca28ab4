"""A reduced neuron as two NESTML models for NEST: with conductance and with current synapses."""

import re

from bio2if.export import dialects
from bio2if.export.contents import Contents, named_by_content, render
from bio2if.fast import statements
from bio2if.reduction.fast_form import STEP

_MODEL = "@MODEL@"
_SUFFIXES = {"conductance": "cond_exp", "current": "psc_exp"}  # as NEST names its own models


def _source(model: Contents, synapses: str, adjustable: dict[str, str]) -> str:
    """Return one model, with each adjustable parameter under the given name."""
    s, step = model.neuron.structure, model.clocked_step()
    lines = step + statements.reset(s, model.form)
    # NESTML takes V, C, h and other short names for units, so the step's own end in _.
    read = [*s.states, *model.memory, *adjustable, "hold", "dt", "I_in", "g_in"]
    names = {name: f"{name}_" for name in (*read, *dialects.assigned(lines))}
    names |= {"log": "ln", "V": "V_now_"}  # V_ is NEST's own
    names |= {name: f"({value!r})" for name, value in s.constants.items()}
    code = dialects.nestml(lines, names, read)
    return render(
        "nest.nestml.jinja",
        model=model,
        title=_MODEL,
        synapses=synapses,
        suffix=_SUFFIXES[synapses],
        adjustable=adjustable,
        names=names,
        step=code[: len(step)],
        reset=code[len(step) :],
        zip=zip,
    )


def nest_files(model: Contents) -> dict[str, str | bytes]:
    """Return the export's files by name."""
    files: dict[str, str | bytes] = {}
    models = {}
    for kind, suffix in _SUFFIXES.items():
        code = re.sub(r"#.*|\".*\"", "", _source(model, kind, dict.fromkeys(model.slots, "_")))
        model.require_free_names([*re.findall(r"\w+", code), "e", "inf", "pi"])
        models[kind], source = named_by_content(
            _source(model, kind, model.slots), _MODEL, f"reduced_{model.name}_{suffix}"
        )
        files[f"{models[kind]}.nestml"] = source
    current, conductance = (0.01 * model.area * x for x in model.example)  # in pA and nS
    example = {"current": f"{current:.4g}", "conductance": f"{conductance:.2g}"}
    example["kick"] = f"{50 * conductance:.2g}"
    return files | {
        "reduced_neuron.py": render("nest_model.py.jinja", model=model, models=models, dt=STEP),
        "example.py": render("nest_example.py.jinja", **example),
        "network.py": render("nest_network.py.jinja", **example),
    }
