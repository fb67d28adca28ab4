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

FILE_PREFIX = "bio2if_stand_in_"
_DECLARATION = re.compile(r"\b(SUFFIX|POINT_PROCESS|ARTIFICIAL_CELL)\s+([A-Za-z]\w*)", re.ASCII)
_RANGE_LIST = re.compile(
    r"\b(?:RANGE|NONSPECIFIC_CURRENT|POINTER)\s+(\w+(?:\s*,\s*\w+)*)", re.ASCII
)
_STATE_BLOCK = re.compile(r"\bSTATE\s*\{([^}]*)\}")
_UNITS = re.compile(r"\([^)]*\)")
_NAME = re.compile(r"\b[A-Za-z]\w*", re.ASCII)
# NEURON's own variables, and the keywords of a STATE block.
_RESERVED = {"v", "t", "dt", "celsius", "area", "diam", "FROM", "TO", "START"}
# A model's old copy of one of these needs no stand-in, and "nothing" names no mechanism.
_BUILT_IN = {"nothing", "hh", "pas", "fastpas", "IClamp", "SEClamp", "VClamp", "OClamp", "APCount"}
_BUILT_IN |= {"AlphaSynapse", "ExpSyn", "Exp2Syn", "NetStim", "PatternStim", "PointProcessMark"}
_BUILT_IN |= {"IntFire1", "IntFire2", "IntFire4"}
_DENSITY_TEMPLATE = """NEURON {{ SUFFIX {name}  RANGE {listed} }}
PARAMETER {{ {variables} }}
"""
_POINT_TEMPLATE = """NEURON {{ POINT_PROCESS {name}  GLOBAL made }}
PARAMETER {{ made = 0 }}
CONSTRUCTOR {{ made = 1 }}
"""
_REFUSAL_TEMPLATE = """INITIAL {{
VERBATIM
    hoc_execerror("it uses {name},", "whose .mod file this NEURON cannot compile");
ENDVERBATIM
}}
"""


class UncompiledFile(NamedTuple):
    """A .mod `file`, the compiler's `complaint`, and the name of its `stand_in` if it has one."""

    file: str
    complaint: str
    stand_in: str | None


def _read_code(file: Path) -> str:
    return without_comments(file.read_text("latin-1"))


def _range_variables(code: str) -> list[str]:
    """Return the names that hoc may set or read in a density mechanism."""
    declarations = _RANGE_LIST.findall(code)
    declarations += [_UNITS.sub(" ", block) for block in _STATE_BLOCK.findall(code)]
    return sorted(set(_NAME.findall(" ".join(declarations))) - _RESERVED)


def replace_with_stand_in(file: Path) -> str | None:
    """Delete a .mod file. If no other has its mechanism, write a stand-in and return its name."""
    code = _read_code(file)
    file.unlink()
    declaration = _DECLARATION.search(code)
    if declaration is None:
        return None
    kind, name = declaration.groups()
    if name in _BUILT_IN or name in _declared_in(file.parent):
        return None
    variables = _range_variables(code) or ["unused"]
    template = (_DENSITY_TEMPLATE if kind == "SUFFIX" else _POINT_TEMPLATE) + _REFUSAL_TEMPLATE
    text = template.format(name=name, listed=", ".join(variables), variables=" ".join(variables))
    file.with_name(f"{FILE_PREFIX}{name}.mod").write_text(text, "ascii")
    return name


def _declared_in(folder: Path) -> set[str]:
    """Return the mechanisms of a folder's .mod files."""
    matches = (_DECLARATION.search(_read_code(file)) for file in folder.glob("*.mod"))
    return {match[2] for match in matches if match}


def _is_used(stand_in: str) -> bool:
    from neuron import h

    was_made = bool(getattr(h, f"made_{stand_in}", 0))
    return was_made or any(section.has_membrane(stand_in) for section in h.allsec())


@contextmanager
def refusing_use_of(mechanisms: Sequence[UncompiledFile]) -> Iterator[None]:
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
