"""A reduced neuron as a Brian2 module, for the runtime and for C++ standalone."""

from bio2if.export.contents import Contents, render
from bio2if.fast import statements
from bio2if.reduction.fast_form import STEP

_RESERVED = (
    *("I_app", "I_syn", "I_ion", "C_m", "hold", "step_current", "step_conductance", "step_speed"),
    *("step_gain", "step_drive", "steps_outside_table", "spikes_beyond_fit", "i", "t", "dt", "N"),
)


def brian2_files(model: Contents) -> dict[str, str | bytes]:
    """Return the export's files by name."""
    s = model.neuron.structure
    voltages = {name: name.lower() for name in model.voltages}
    constants = s.constants.keys() - {"C"}
    model.require_free_names([*voltages.values(), *model.starts, *constants, *_RESERVED])
    middle = statements.middle_voltages(s)
    module = render(
        "brian2_model.py.jinja",
        model=model,
        s=s,
        dt=STEP,
        voltages=voltages,
        middle=middle,
        formula=model.form.current(middle),
        spike=statements.reset(s, model.form),
    )
    files: dict[str, str | bytes] = {
        "reduced_neuron.py": module,
        "example.py": render("brian2_example.py.jinja", **model.example_fields),
        "network.py": render("brian2_network.py.jinja", **model.example_fields),
    }
    for name in model.conductances[:1]:
        files["modulation.py"] = render("brian2_modulation.py.jinja", model=model, name=name)
    return files
