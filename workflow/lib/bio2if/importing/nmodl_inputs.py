"""What the translation of NMODL needs from a live compartment: mechanisms, values and ions."""

import math
import re
from collections import Counter
from functools import partial
from typing import Any

from bio2if.cells.nmodl.mechanism import Instance, Surroundings
from bio2if.cells.nmodl.terms import V
from bio2if.errors import InputError
from bio2if.expressions.tree import Expression, make, number, symbol
from bio2if.importing.compartment import NeuronCompartment
from bio2if.importing.inputs import mechanism_of
from bio2if.importing.mechanisms import is_input, source_of

# Bits of an ion's style in NEURON: when its reversal potential is set from its concentrations.
_NERNST_AT_START = 32
_NERNST_EVERY_STEP = 64
_GROUNDED = 1e9  # S/cm², NEURON's default xg, at which `extracellular` does nothing
_NANOAMPS_TO_DENSITY = 1e5  # over the area in µm², turns nA into µA/cm²
_SAME_VOLTAGE = 1e-6  # mV
_LABEL_RANK = 4  # outranks the mechanisms' names for a term, so a reversal is called as in NEURON


def mechanism_instances(compartment: NeuronCompartment) -> list[Instance]:
    """Return the compartment's density mechanisms, and its point processes that are no inputs."""
    return _density_instances(compartment.segment) + _point_instances(compartment)


def _density_instances(segment: Any) -> list[Instance]:
    instances = []
    for mechanism in segment:
        name = mechanism.name()
        is_grounded = name == "extracellular" and min(segment.xg) >= _GROUNDED and not mechanism.e
        if mechanism.is_ion() or is_grounded:
            continue
        source = source_of(name, is_point=False)
        if source.electrode:
            raise InputError(f"{source.file}: an ELECTRODE_CURRENT is an input; uninsert {name}")
        read = partial(_read_variable, segment, name, f"_{name}")
        instances.append(Instance(name, source, read, look_up=partial(_call_function, mechanism)))
    return instances


def _point_instances(compartment: NeuronCompartment) -> list[Instance]:
    points = [point for point in compartment.point_processes if not is_input(point)]
    points.sort(key=lambda point: (len(point.hname()), point.hname()))  # [2] before [10]
    counts = Counter(mechanism_of(point) for point in points)
    instances = []
    for point in points:
        mechanism = mechanism_of(point)
        source = source_of(mechanism, is_point=True)
        if not source.currents and not any(ion.writes for ion in source.ions):
            continue
        name = mechanism if counts[mechanism] == 1 else re.sub(r"\W", "", point.hname())
        read = partial(_read_variable, point, mechanism, "")
        to_density = _NANOAMPS_TO_DENSITY / compartment.area
        call = partial(_call_function, point)
        instances.append(Instance(name, source, read, to_density, True, call))
    return instances


def _read_variable(owner: Any, mechanism: str, range_suffix: str, variable: str) -> float | None:
    """Return a RANGE variable from its owner, else a GLOBAL from hoc, else None.

    `variable` is as NMODL has it, such as "gbar" or "ca[2]".
    """
    from neuron import h

    name, *index = re.findall(r"\w+", variable)
    for holder, attribute in ((owner, name + range_suffix), (h, f"{name}_{mechanism}")):
        try:
            value = getattr(holder, attribute)
            return float(value[int(index[0])] if index else value)
        except (AttributeError, TypeError, LookupError):
            continue
    return None


def _call_function(owner: Any, function: str, *arguments: float) -> float:
    return float(getattr(owner, function)(*arguments))


def read_surroundings(segment: Any, instances: list[Instance]) -> Surroundings:
    """Return what the mechanisms read beyond their own variables, and where that starts."""
    from neuron import h

    ions = set()
    written: set[str] = set()
    for instance in instances:
        for ion_use in instance.source.ions:
            ions.add(ion_use.name)
            written.update(ion_use.writes)

    terms: dict[str, Expression] = {
        "celsius": number(h.celsius),
        "diam": number(segment.diam),
        "area": number(segment.area()),
    }
    initial_values = {V.name: segment.v}
    for ion in ions:
        reversal = f"e{ion}"
        current = f"i{ion}"
        for name in (f"{ion}i", f"{ion}o", reversal, current):
            initial_values[name] = getattr(segment, name)
            varies = name in written or name == current
            terms[name] = symbol(name, None if varies else initial_values[name])
        if reversal not in written:
            nernst = _nernst_potential(segment, ion, terms)
            if nernst is not None:
                terms[reversal] = nernst

    varying = {V.name}
    for term in terms.values():
        varying.update(term.varying)
    starts = {name: value for name, value in initial_values.items() if name in varying}
    return Surroundings(terms, starts)


def _nernst_potential(segment: Any, ion: str, terms: dict[str, Expression]) -> Expression | None:
    """Return an ion's reversal potential as a formula, if it follows the concentrations."""
    from neuron import h

    style = int(h.ion_style(f"{ion}_ion", sec=segment.sec))
    if not style & (_NERNST_AT_START | _NERNST_EVERY_STEP):
        return None
    RT_over_zF = h.nernst(1.0, math.e, h.ion_charge(f"{ion}_ion"))
    nernst = number(RT_over_zF) * make("log", terms[f"{ion}o"] / terms[f"{ion}i"])
    if not style & _NERNST_EVERY_STEP:
        # One that is set only at the start is a constant, which an init() may have replaced.
        actual = getattr(segment, f"e{ion}")
        if nernst.value is None or not abs(nernst.value - actual) < _SAME_VOLTAGE:
            return None
    nernst.label = (_LABEL_RANK, f"e{ion}")
    return nernst
