"""The fast form's statements as machine code for one neuron."""

from functools import lru_cache

from bio2if.fast import statements
from bio2if.reduction.assignments import compile_statements
from bio2if.reduction.fast_form import FastForm


@lru_cache(maxsize=64)
def compile_ion_current(form: FastForm, voltages: tuple[str, ...]) -> int:
    """Return the address of a function that writes I_ion and the excess over the bounds.

    It takes the voltages as its second argument, which spares it the search for singularities.
    """
    lines = statements.ion_current(form, voltages)
    return compile_statements(lines, ["I_ion", "excess"], ["_"], voltages)
