"""A reduced neuron as two NESTML models for NEST: with conductance and with current synapses."""

import re

from bio2if.export import dialects
from bio2if.export.contents import Contents, block, fill, named_by_content
from bio2if.fast import statements
from bio2if.reduction.fast_form import STEP

_MODEL = "@MODEL@"
# Each kind's suffix, state, units and input, named as in NEST's aeif_cond_exp and aeif_psc_exp.
_SYNAPSES = {
    "conductance": {
        "suffix": "cond_exp",
        "ex": "g_ex",
        "in": "g_in",
        "unit": "nS",
        "reversals": "E_ex mV = 0 mV\n        E_in mV = -85 mV\n        ",
        "current": "mean_ex * g_ex * (E_ex - V_m) + mean_in * g_in * (E_in - V_m)",
        "conductance": "per_area * (mean_ex * g_ex + mean_in * g_in) / 1 nS",
    },
    "current": {
        "suffix": "psc_exp",
        "ex": "I_syn_ex",
        "in": "I_syn_in",
        "unit": "pA",
        "reversals": "",
        "current": "mean_ex * I_syn_ex - mean_in * I_syn_in",
        "conductance": "0.0",
    },
}


def _source(model: Contents, synapses: dict[str, str], adjustable: dict[str, str]) -> str:
    """Return one model, with each adjustable parameter under the given name."""
    s, form = model.neuron.structure, model.form
    step, reset = model.clocked_step(), statements.reset(s, form)
    state = {"V": "V_m", **{name: name for name in model.voltages[1:]}}
    plain = [*model.starts, *model.memory]
    # NESTML takes V, C, h and other short names for units, so the step's own end in _.
    names = {name: f"{name}_" for name in (*dialects.assigned(step + reset), "dt", "I_in", "g_in")}
    names |= {
        "log": "ln",
        "V": "V_now_",
        **{slot: f"{slot}_" for slot in adjustable},
    }  # V_ is NEST's own
    names |= {name: f"({value!r})" for name, value in statements.constants(s).items()}
    reading = [
        *(f"{names[name]} real = {own} / 1 mV" for name, own in state.items()),
        *(f"{name}_ real = {name}" for name in plain),
        *(f"{slot}_ real = per_area * {own} / 1 nS" for slot, own in adjustable.items()),
    ]
    lines, declared = [], {*state, *plain, "hold", "I_in"}
    for (name, _), line in zip(step + reset, dialects.plain(step + reset, names), strict=True):
        lines.append(line if name in declared else line.replace(" =", " real =", 1))
        declared.add(name)
    whole = {name: 0.01 * model.area * value for name, value in model.values.items()}
    return fill(
        "nest.nestml.txt",
        **synapses,
        name=model.name,
        model=_MODEL,
        too_strong=model.too_strong("drive_"),
        beyond=model.beyond,
        about=block((f"# {line}" for line in model.about), 0),
        capacitance=f"{0.01 * s.C:.6g}",
        area=repr(float(model.area)),
        state=block(
            [
                *(f"{own} mV = {model.neuron.initial_voltage!r} mV" for own in state.values()),
                *(f"{name} real = {value!r}" for name, value in model.starts.items()),
                *(f"{name} real = 0    # from the last step, in mV/ms" for name in model.memory),
            ],
            2,
        ),
        adjustable="".join(
            f"\n        {own} nS = {whole[model.slots[slot]]!r} nS"
            for slot, own in adjustable.items()
        ),
        reading=block(reading, 2),
        step=block(lines[: len(step)], 2),
        reset=block(lines[len(step) :], 3),
        writing=block(
            [
                *(f"{own} = {names[name]} * 1 mV" for name, own in state.items()),
                *(f"{name} = {name}_" for name in plain),
            ],
            2,
        ),
    )


def nest_files(model: Contents) -> dict[str, str | bytes]:
    """Return the export's files by name."""
    files: dict[str, str | bytes] = {}
    models = {}
    for kind, synapses in _SYNAPSES.items():
        code = re.sub(r"#.*|\".*\"", "", _source(model, synapses, dict.fromkeys(model.slots, "_")))
        model.require_free_names([*re.findall(r"\w+", code), "e", "inf", "pi"])
        models[kind], source = named_by_content(
            _source(model, synapses, model.slots),
            _MODEL,
            f"reduced_{model.name}_{synapses['suffix']}",
        )
        files[f"{models[kind]}.nestml"] = source
    current, conductance = model.example
    size = 0.01 * model.area  # from densities to pA and nS
    example = {"current": f"{size * current:.4g}", "conductance": f"{size * conductance:.2g}"}
    example["kick"] = f"{50 * size * conductance:.2g}"
    module = fill(
        "nest_model.py.txt",
        name=model.name,
        models=block(f'"{kind}": "{name}",' for kind, name in models.items()),
        area=repr(float(model.area)),
        conductances=model.values,
        beyond=model.beyond,
        dt=STEP,
    )
    return files | {
        "reduced_neuron.py": module,
        "example.py": fill("nest_example.py.txt", **example),
        "network.py": fill("nest_network.py.txt", **example),
    }
