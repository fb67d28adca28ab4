"""The fast form's statements as machine code for one neuron."""

import re
from collections.abc import Sequence
from functools import lru_cache

from bio2if.cells.native import compile_formulas
from bio2if.fast import statements
from bio2if.fast.statements import Statement
from bio2if.reduction.fast_form import FastForm

_NAME = re.compile(r"\b[A-Za-z_]\w*")


def compile_statements(
    lines: Sequence[Statement],
    outputs: Sequence[str],
    states: Sequence[str],
    parameters: Sequence[str],
) -> int:
    """Return the address of a function that runs `lines`, then writes `outputs`."""
    latest: dict[str, str] = {}
    definitions = {}
    for k, (name, text) in enumerate(lines):
        definitions[f"_{k}"] = _NAME.sub(lambda found: latest.get(found[0], found[0]), text)
        latest[name] = f"_{k}"
    return compile_formulas([latest[name] for name in outputs], states, parameters, definitions)


@lru_cache(maxsize=64)
def compile_ion_current(form: FastForm, voltages: tuple[str, ...]) -> int:
    """Return the address of a function that writes I_ion and the excess over the bounds.

    It takes the voltages as its second argument, which spares it the search for singularities.
    """
    lines = statements.ion_current(form, voltages)
    return compile_statements(lines, ["I_ion", "excess"], ["_"], voltages)
