"""Free text, such as a cell's name or a verdict, as it may stand in generated code."""

import re
from textwrap import wrap

_GREEK = {"Γ": "Gamma", "τ": "tau", "µ": "u", "Ω": "Ohm"}
_SIGNS = {"²": "2", "°": "deg ", "±": "+/-", "−": "-", "–": "-", "×": "x", '"': "'"}
_SPELLED = str.maketrans(_GREEK | _SIGNS)
# Without quotes, backslashes, *, #, $, @, ? and braces, no text can end a comment or a string.
_UNSAFE = re.compile(r"[^A-Za-z0-9_ .,;:()<>=+%/'-]")
# NMODL ends a block at these words, even in the middle of another word.
_NMODL_BLOCKS = re.compile("COMMENT|VERBATIM|INCLUDE")
_LINE_WIDTH = 96
_LONGEST_NAME = 40


def inert(text: str) -> str:
    """Return one line of ASCII that stays text in Python, C++, NMODL and NESTML.

    Examples
    --------
    >>> inert('Γ is 0.3 */ ENDCOMMENT')
    'Gamma is 0.3  / ENDcomment'
    """
    plain = _UNSAFE.sub(" ", text.translate(_SPELLED))
    return _NMODL_BLOCKS.sub(lambda word: word[0].lower(), plain)


def comment_lines(text: str) -> list[str]:
    """Return `inert` text, broken into lines."""
    return wrap(inert(text), _LINE_WIDTH)


def as_identifier(name: str) -> str:
    """Return a name cut down to what may be part of an identifier in any of these languages.

    Examples
    --------
    >>> as_identifier("cell 3 (µ)")
    'cell_3____'
    """
    return inert(re.sub(r"[^A-Za-z0-9_]", "_", name)[:_LONGEST_NAME])
