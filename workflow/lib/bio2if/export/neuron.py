"""A reduced neuron as an NMODL mechanism for NEURON."""

from collections.abc import Iterable

from bio2if.export.tabulated import Tabulated, fill
from bio2if.reduction.structure import TIME_CONSTANTS

_AREA = 1000.0  # µm², for a cell that has none


def _block(lines: Iterable[str], depth: int = 1) -> str:
    return "\n".join("    " * depth + line for line in lines)


def _header(model: Tabulated, mechanism: str) -> str:
    values = model.table.values.reshape(-1, model.table.values.shape[-1])
    row = ",".join(["%.7g"] * values.shape[1])
    numbers = ",\n".join(row % tuple(line) for line in (values + 0.0).tolist())
    table = f"static const float table_{mechanism}[] = {{\n{numbers}\n}};\n"
    # NEURON defines its variables as macros, which must not touch the lookup's own.
    names = ("i", "t", *model.conductances)
    hide = "".join(f'#pragma push_macro("{name}")\n#undef {name}\n' for name in names)
    restore = "".join(f'#pragma pop_macro("{name}")\n' for name in names)
    return hide + model.c_source(f"lookup_{mechanism}") + restore + table


def neuron_files(model: Tabulated) -> dict[str, str | bytes]:
    """Return the export's files by name."""
    s, cell = model.neuron.structure, model.neuron.cell
    mechanism, filters = f"Reduced_{model.name}", s.voltages[1:]
    taus = dict(zip(TIME_CONSTANTS[1:], s.tau[1:], strict=False))
    arguments = ["v", *filters, *model.conductances]
    formal = [f"a{k}" for k in range(len(arguments))]
    resets = zip(filters, s.reset_retention, s.reset_offset, strict=True)
    source = fill(
        "neuron.mod.txt",
        name=model.name,
        mechanism=mechanism,
        **{name: repr(getattr(s, name)) for name in ("C", "V_max", "V_r", "spike_duration")},
        ranges="".join(
            f", {name}"
            for name in (*taus, *model.conductances, "held", *(f"{v}_reset" for v in filters))
        ),
        parameters=_block(
            [f"{name} = {tau!r} (ms)" for name, tau in taus.items()]
            + [f"{name} = {cell.parameters[name]!r} (mS/cm2)" for name in model.conductances]
        ),
        saved=_block(f"{name}_reset (mV)" for name in filters),
        states=_block(f"{name} (mV)" for name in filters),
        initial=_block(f"{name} = v" for name in filters),
        derivatives=_block(
            f"{name}' = (v - {name}) / {tau}" for name, tau in zip(filters, taus, strict=True)
        ),
        inside=" && ".join(model.inside(["v", *filters])),
        arguments=", ".join(arguments),
        formal=", ".join(formal),
        c_voltages=", ".join(f"_l{name}" for name in formal[: s.timescales]),
        c_conductances=", ".join(f"_l{name}" for name in formal[s.timescales :]) or "0",
        reset=_block(
            (f"{name}_reset = {keep!r} * {name} + ({add!r})" for name, keep, add in resets), 2
        ),
        release=_block((f"{name} = {name}_reset" for name in filters), 2),
    )
    module = fill(
        "neuron_model.py.txt",
        name=model.name,
        mechanism=mechanism,
        C=repr(s.C),
        area=repr(cell.area or _AREA),
        initial=repr(model.neuron.initial_voltage),
    )
    current, conductance = model.example
    return {
        f"{mechanism}.mod": source,
        f"{mechanism}.h": _header(model, mechanism),
        "reduced_neuron.py": module,
        "example.py": fill(
            "neuron_example.py.txt", current=f"{current:.4g}", conductance=f"{conductance:.2g}"
        ),
    }
