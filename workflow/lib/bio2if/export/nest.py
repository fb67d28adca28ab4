"""A reduced neuron as two NESTML models for NEST: with conductance and with current synapses.

A C++ header beside them computes I_ion for a batch of neurons at once. Without the header, each
model computes it by itself.
"""

import re
from typing import NamedTuple

from bio2if.export.model import ExportedModel
from bio2if.export.rendering import name_with_digest, render
from bio2if.expressions import printers
from bio2if.expressions.statements import Statement
from bio2if.reduction.fast_form import EXPORT_STEP

_NAME_PLACEHOLDER = "@MODEL@"  # stands for the name until the source's digest is known
_SUFFIXES = {"conductance": "cond_exp", "current": "psc_exp"}  # as NEST names its own models
_RESERVED = ("e", "inf", "pi")  # NESTML's own names that the models do not mention
_PER_SQUARE_MICRON = 0.01  # pA for 1 µA/cm², and nS for 1 mS/cm²
_COMMENT_OR_STRING = re.compile(r"#.*|\".*\"")


class _SplitStep(NamedTuple):
    """The statements of a step `before` those of the `current`, those, and the ones `after`.

    `batch_results` names what `current` computes for the rest of the step and for the reset.
    """

    before: list[Statement]
    current: list[Statement]
    after: list[Statement]
    batch_results: list[str]


def nest_files(model: ExportedModel) -> dict[str, str]:
    """Return the text of each of the export's files, by the file's name."""
    step = _split_step(model)
    header = _header_source(model, step)  # it knows no synapses, and so serves both models
    unnamed = dict.fromkeys(model.conductance_of_slot, "_")
    files = {}
    model_names = {}
    for synapses, suffix in _SUFFIXES.items():
        without_conductances = _nestml_source(model, step, synapses, unnamed)
        words = re.findall(r"\w+", _COMMENT_OR_STRING.sub("", without_conductances))
        model.require_free_names([*words, *_RESERVED])

        source = _nestml_source(model, step, synapses, model.conductance_of_slot)
        name = name_with_digest(f"reduced_{model.name}_{suffix}", source + header)
        files[f"{name}.nestml"] = source.replace(_NAME_PLACEHOLDER, name)
        model_names[synapses] = name
    files[f"{model_names['conductance']}.h"] = header

    example = model.example.scaled(_PER_SQUARE_MICRON * model.area).formatted()
    return files | {
        "reduced_neuron.py": render(
            "nest_model.py.jinja", model=model, models=model_names, dt=EXPORT_STEP
        ),
        "example.py": render("nest_example.py.jinja", **example),
        "network.py": render("nest_network.py.jinja", **example),
    }


def _split_step(model: ExportedModel) -> _SplitStep:
    step = model.step_statements()
    current = model.current_statements()
    start = step.index(current[0])
    after = step[start + len(current) :]
    needed_later = ["excess", *printers.inputs(after + model.reset_statements())]
    batch_results = [name for name in printers.assigned(current) if name in needed_later]
    return _SplitStep(step[:start], current, after, batch_results)


def _stored_names(model: ExportedModel, adjustable: dict[str, str]) -> dict[str, str]:
    """Map what a step reads from the model to the name of that state, parameter or internal."""
    states = (*model.neuron.structure.states, *model.carried_over, "hold")
    return {name: name for name in states} | adjustable | {"V": "V_m", "dt": "step_size"}


def _constants_as_text(model: ExportedModel) -> dict[str, str]:
    return {name: repr(float(value)) for name, value in model.neuron.structure.constants.items()}


def _nestml_source(
    model: ExportedModel, step: _SplitStep, synapses: str, adjustable: dict[str, str]
) -> str:
    """Return one model. `adjustable` gives the NESTML name of each of p1, p2, ..."""
    reset = model.reset_statements()
    stored = _stored_names(model, adjustable)
    assigned = printers.assigned(step.before + step.current + step.after + reset)
    # NESTML takes V, C, h and other short names for units, so the step's variables end in _.
    names = {name: f"{name}_" for name in (*stored, "I_in", "g_in", "chance", *assigned)}
    names["V"] = "V_now_"  # V_ is NEST's own
    names["log"] = "ln"
    for name, number in _constants_as_text(model).items():
        names[name] = f"({number})"
    declared = [*stored, "I_in", *printers.assigned(step.before), *step.batch_results]
    return render(
        "nest.nestml.jinja",
        model=model,
        title=_NAME_PLACEHOLDER,
        synapses=synapses,
        suffix=_SUFFIXES[synapses],
        adjustable=adjustable,
        voltages={name: stored[name] for name in model.voltages},
        names=names,
        batch_results=step.batch_results,
        before=printers.nestml(step.before, names, stored),
        current=printers.nestml(step.current, names, declared),
        after=printers.nestml(step.after, names, declared),
        reset=printers.nestml(reset, names, declared + printers.assigned(step.after)),
    )


def _header_source(model: ExportedModel, step: _SplitStep) -> str:
    """Return the C++ that takes a batch of neurons through the step as far as I_ion."""
    stored = _stored_names(model, model.conductance_of_slot)
    formula = step.before + step.current
    batch_inputs = {name: stored[name] for name in printers.inputs(formula) if name in stored}
    return render(
        "nest.h.jinja",
        model=model,
        batch_inputs=batch_inputs,
        batch_results=step.batch_results,
        locals=[name for name in printers.assigned(formula) if name not in batch_inputs],
        formula=printers.c_floats(formula, _constants_as_text(model)),
    )
