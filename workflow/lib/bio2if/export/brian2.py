"""A reduced neuron as a Brian2 module, for the runtime and for C++ standalone."""

from bio2if.export import dialects
from bio2if.export.contents import Contents, fill
from bio2if.fast import statements
from bio2if.reduction.fast_form import STEP
from bio2if.reduction.structure import TIME_CONSTANTS

_FUNCTIONS = {"min": "lesser", "max": "greater"}
_RESERVED = (
    *("I_app", "I_syn", "I_ion", "hold", "step_current", "step_conductance", "step_speed"),
    *("step_gain", "step_drive", "steps_outside_table", "spikes_beyond_fit", "i", "t", "dt", "N"),
)

_FOR_ANY_GROUP = '''_EQUATIONS = EQUATIONS = """
{equations}
"""
THRESHOLD = "v > V_max"
RESET = """
{reset}
"""'''
_OWN_STEP_ONLY = '''# Only make_group can run this neuron: _STEP and _SPIKE move its states.
_EQUATIONS = """
{equations}
"""'''


def brian2_files(model: Contents) -> dict[str, str | bytes]:
    """Return the export's files by name."""
    s, form = model.neuron.structure, model.form
    voltages = [name.replace("V", "v") for name in model.voltages]
    constants = {
        "C_m": f"{s.C!r} * ufarad / cm**2",
        "V_max": f"{s.V_max!r} * mV",
        "V_r": f"{s.V_r!r} * mV",
        "spike_duration": f"{s.spike_duration!r} * ms",
    }
    arguments = ", ".join([*voltages, *model.starts, *model.conductances])
    held = "volt (unless refractory)"
    equations = [f"dv/dt = (I_app + I_syn - I_ion({arguments})) / C_m : {held}"]
    reset = ["v = V_r"]
    for k, (name, tau) in enumerate(zip(voltages[1:], TIME_CONSTANTS[1:], strict=False)):
        constants[tau] = f"{s.tau[1 + k]!r} * ms"
        equations.append(f"d{name}/dt = (v - {name}) / {tau} : {held}")
        reset.append(f"{name} = {s.reset_retention[k]!r} * {name} + ({s.reset_offset[k]!r}) * mV")
    model.require_free_names([*voltages, *model.starts, *constants, *_RESERVED])
    equations += [
        *(f"{name} : 1" for name in model.starts),
        "I_app : amp/meter**2",
        *(f"{name} : siemens/meter**2" for name in model.conductances),
        "steps_outside_table : integer",
    ]

    middle = statements.middle_voltages(s)
    formula = "\n".join(dialects.plain(statements.ion_current(form, middle), _FUNCTIONS))
    step = dialects.plain(model.clocked_step(), _FUNCTIONS)
    before, after = "\n".join(step).split(formula)
    module = fill(
        "brian2_model.py.txt",
        name=model.name,
        about="\n".join(model.about),
        equations=(_FOR_ANY_GROUP if model.plain else _OWN_STEP_ONLY).format(
            equations="\n".join(equations), reset="\n".join(reset)
        ),
        constants="\n".join(f'    "{name}": {value},' for name, value in constants.items()),
        conductances=model.values,
        area=f"{model.neuron.area!r} * um**2" if model.neuron.area else "None",
        initial=repr(model.neuron.initial_voltage),
        dt=STEP,
        voltages=dict(zip(model.voltages, voltages, strict=True)),
        states=model.starts,
        memory=model.memory,
        beyond=model.beyond,
        too_strong=model.too_strong("step_drive / (mV/ms)"),
        arguments=[*middle, *model.slots],
        before=before,
        formula=formula,
        after=after,
        spike="\n".join(dialects.plain(statements.reset(s, form), _FUNCTIONS)),
    )
    return {
        "reduced_neuron.py": module,
        "example.py": fill("brian2_example.py.txt", **model.example_fields),
        "network.py": fill("brian2_network.py.txt", **model.example_fields),
    }
