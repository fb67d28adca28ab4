"""Stand-ins for mechanisms that NEURON cannot compile.

hoc refuses a file that names an unknown mechanism, even in a line that never runs. A stand-in has
the name and the RANGE variables, and stops the model only if that uses it.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from bio2if.errors import InputError
from bio2if.importing.inputs import without_comments

PREFIX = "bio2if_stand_in_"  # of their files
_DECLARED = re.compile(r"\b(SUFFIX|POINT_PROCESS|ARTIFICIAL_CELL)\s+([A-Za-z]\w*)", re.A)
_RANGE = re.compile(r"\b(?:RANGE|NONSPECIFIC_CURRENT|POINTER)\s+(\w+(?:\s*,\s*\w+)*)", re.A)
_STATES = re.compile(r"\bSTATE\s*\{([^}]*)\}")
_UNITS = re.compile(r"\([^)]*\)")
_NO_VARIABLES = {"v", "t", "dt", "celsius", "area", "diam", "FROM", "TO", "START"}
# A model's old copy of one of these needs no stand-in, and "nothing" names no mechanism.
_BUILT_IN = {"nothing", "hh", "pas", "fastpas", "IClamp", "SEClamp", "VClamp", "OClamp", "APCount"}
_BUILT_IN |= {"AlphaSynapse", "ExpSyn", "Exp2Syn", "NetStim", "PatternStim", "PointProcessMark"}
_BUILT_IN |= {"IntFire1", "IntFire2", "IntFire4"}
_DENSITY = """NEURON {{ SUFFIX {name}  RANGE {listed} }}
PARAMETER {{ {variables} }}
"""
_POINT = """NEURON {{ POINT_PROCESS {name}  GLOBAL made }}
PARAMETER {{ made = 0 }}
CONSTRUCTOR {{ made = 1 }}
"""
_REFUSAL = """INITIAL {{
VERBATIM
    hoc_execerror("it uses {name},", "whose .mod file this NEURON cannot compile");
ENDVERBATIM
}}
"""


class Uncompiled(NamedTuple):
    """A .mod `file`, the compiler's `complaint`, and the name of its `stand_in` if it has one."""

    file: str
    complaint: str
    stand_in: str | None


def _code(file: Path) -> str:
    return without_comments(file.read_text("latin-1"))


def _range_variables(code: str) -> list[str]:
    lists = _RANGE.findall(code) + [_UNITS.sub(" ", states) for states in _STATES.findall(code)]
    return sorted(set(re.findall(r"\b[A-Za-z]\w*", " ".join(lists), re.A)) - _NO_VARIABLES)


def replace_with_stand_in(file: Path) -> str | None:
    """Delete a .mod file, and return the name of its stand-in if it needs one."""
    code = _code(file)
    file.unlink()
    others = (_DECLARED.search(_code(other)) for other in file.parent.glob("*.mod"))
    taken = _BUILT_IN | {other[2] for other in others if other}
    declared = _DECLARED.search(code)
    if declared is None or declared[2] in taken:
        return None
    kind, name = declared.groups()
    variables = _range_variables(code) or ["unused"]
    template = (_DENSITY if kind == "SUFFIX" else _POINT) + _REFUSAL
    text = template.format(name=name, listed=", ".join(variables), variables=" ".join(variables))
    file.with_name(f"{PREFIX}{name}.mod").write_text(text, "ascii")
    return name


def _is_used(stand_in: str) -> bool:
    from neuron import h

    was_made = bool(getattr(h, f"made_{stand_in}", 0))
    return was_made or any(section.has_membrane(stand_in) for section in h.allsec())


@contextmanager
def refusing_use_of(mechanisms: Sequence[Uncompiled]) -> Iterator[None]:
    """Refuse a model that uses a stand-in meanwhile, whether it then fails or goes on."""
    try:
        yield
    finally:
        for mechanism in mechanisms:
            if mechanism.stand_in and _is_used(mechanism.stand_in):
                raise InputError(
                    f"the model uses {mechanism.file}, which this NEURON cannot compile. Mend that "
                    f"file, or build the cell without it. The compiler said: {mechanism.complaint}"
                )
