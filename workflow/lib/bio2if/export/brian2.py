"""A reduced neuron as a Brian2 module, for the runtime and for C++ standalone."""

import hashlib
import io

import numpy as np

from bio2if.errors import InputError
from bio2if.export.tabulated import Tabulated, fill
from bio2if.reduction.structure import TIME_CONSTANTS


def brian2_files(model: Tabulated) -> dict[str, str | bytes]:
    """Return the export's files by name."""
    s, cell = model.neuron.structure, model.neuron.cell
    voltages = [name.replace("V", "v") for name in s.voltages]
    constants = {
        "C_m": f"{s.C!r} * ufarad / cm**2",
        "V_max": f"{s.V_max!r} * mV",
        "V_r": f"{s.V_r!r} * mV",
    }
    constants["spike_duration"] = f"{s.spike_duration!r} * ms"
    arguments = [*voltages, *model.conductances]
    held = "volt (unless refractory)"
    equations = [f"dv/dt = (I_app + I_syn - I_ion({', '.join(arguments)})) / C_m : {held}"]
    reset = ["v = V_r"]
    for k, (name, tau) in enumerate(zip(voltages[1:], TIME_CONSTANTS[1:], strict=False)):
        constants[tau] = f"{s.tau[1 + k]!r} * ms"
        equations.append(f"d{name}/dt = (v - {name}) / {tau} : {held}")
        reset.append(f"{name} = {s.reset_retention[k]!r} * {name} + ({s.reset_offset[k]!r}) * mV")
    for name in {*voltages, *constants, "I_app", "I_syn", "I_ion"} & set(model.conductances):
        raise InputError(f"the conductance {name} has a name that the export uses; rename it")
    equations += [
        "I_app : amp/meter**2",
        *(f"{name} : siemens/meter**2" for name in model.conductances),
    ]
    equations.append("steps_outside_table : integer")

    table = io.BytesIO()
    np.save(table, model.table.values)
    # Named by content, so that several exports can share a simulation and Brian2's cache.
    tag = hashlib.sha256(table.getvalue()).hexdigest()[:8]
    names = [f"a{k}" for k in range(len(arguments))]
    module = fill(
        "brian2_model.py.txt",
        name=model.name,
        tag=tag,
        equations="\n".join(equations),
        reset="\n".join(reset),
        constants="\n".join(f'    "{name}": {value},' for name, value in constants.items()),
        conductances={name: cell.parameters[name] for name in model.conductances},
        inside=" and ".join(model.inside(voltages, "*mV")),
        axes=model.constants(),
        lookup=model.c_source(f"bio2if_{tag}"),
        names=", ".join(names),
        c_arguments=", ".join(f"double {name}" for name in names),
        c_voltages=", ".join(f"1e3 * {name}" for name in names[: len(voltages)]),
        c_conductances=", ".join(f"0.1 * {name}" for name in names[len(voltages) :]) or "0",
        voltages=voltages,
        initial=repr(model.neuron.initial_voltage),
    )
    current, conductance = model.example
    example = {
        "current": f"{current:.4g}",
        "conductance": f"{conductance:.2g}",
        "kick": f"{50 * conductance:.2g}",
    }
    return {
        "reduced_neuron.py": module,
        "table.npy": table.getvalue(),
        "example.py": fill("brian2_example.py.txt", **example),
        "network.py": fill("brian2_network.py.txt", **example),
    }
