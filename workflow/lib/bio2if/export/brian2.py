"""A reduced neuron as a Brian2 module, for the runtime and for C++ standalone."""

from bio2if.export.model import ExportedModel
from bio2if.export.rendering import render
from bio2if.expressions import printers
from bio2if.fast import statements
from bio2if.reduction.fast_form import EXPORT_STEP

# No adjustable conductance may have the name of a variable of Brian2's or of the export's.
_BRIAN2_NAMES = ("i", "t", "dt", "N")
_NEURON_NAMES = ("I_app", "I_syn", "I_ion", "C_m", "hold")
_STEP_NAMES = ("step_current", "step_conductance", "step_speed", "step_gain", "step_drive")
_COUNTER_NAMES = ("steps_outside_table", "spikes_beyond_fit")
_RESERVED = (*_BRIAN2_NAMES, *_NEURON_NAMES, *_STEP_NAMES, *_COUNTER_NAMES)


def brian2_files(model: ExportedModel) -> dict[str, str]:
    """Return the text of each of the export's files, by the file's name."""
    structure = model.neuron.structure
    voltages = {name: name.lower() for name in model.voltages}  # Brian2's users write v
    constants = structure.constants.keys() - {"C"}
    model.require_free_names([*voltages.values(), *model.initial_gates, *constants, *_RESERVED])
    module = render(
        "brian2_model.py.jinja",
        printers=printers,
        model=model,
        structure=structure,
        dt=EXPORT_STEP,
        voltages=voltages,
        midstep_states=statements.middle_voltages(structure),
    )
    example = model.example.formatted()
    files = {
        "reduced_neuron.py": module,
        "example.py": render("brian2_example.py.jinja", **example),
        "network.py": render("brian2_network.py.jinja", **example),
    }
    if model.conductances:
        files["modulation.py"] = render(
            "brian2_modulation.py.jinja", model=model, name=model.conductances[0], **example
        )
    return files
