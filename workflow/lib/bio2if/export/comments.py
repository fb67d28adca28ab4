"""Free text, such as a cell's name or a verdict, as it may stand in generated code."""

import re
from textwrap import wrap

_GREEK = {"Γ": "Gamma", "τ": "tau", "µ": "u", "Ω": "Ohm"}
_SIGNS = {"²": "2", "°": "deg ", "±": "+/-", "−": "-", "–": "-", "×": "x", '"': "'"}
_TO_ASCII = str.maketrans(_GREEK | _SIGNS)
# Without quotes, backslashes, *, #, $, @, ? and braces, no text can end a comment or a string.
_UNSAFE_CHARACTER = re.compile(r"[^A-Za-z0-9_ .,;:()<>=+%/'-]")
# NMODL ends a block at these words, even in the middle of another word.
_NMODL_KEYWORD = re.compile("COMMENT|VERBATIM|INCLUDE")
_LINE_WIDTH = 96  # characters, which leaves room for a comment's sign
_LONGEST_NAME = 40  # characters of a cell's name that go into the names of models and files


def as_comment(text: str) -> str:
    """Return one line of ASCII that stays text in Python, C++, NMODL and NESTML.

    Examples
    --------
    >>> as_comment('Γ is 0.3 */ ENDCOMMENT')
    'Gamma is 0.3  / ENDcomment'
    """
    harmless = _UNSAFE_CHARACTER.sub(" ", text.translate(_TO_ASCII))
    return _NMODL_KEYWORD.sub(lambda match: match[0].lower(), harmless)


def comment_lines(text: str) -> list[str]:
    """Return the result of `as_comment`, broken into lines."""
    return wrap(as_comment(text), _LINE_WIDTH)


def as_identifier(name: str) -> str:
    """Return a name cut down to what may be part of an identifier in any of these languages.

    Examples
    --------
    >>> as_identifier("cell 3 (µ)")
    'cell_3____'
    """
    return as_comment(re.sub(r"[^A-Za-z0-9_]", "_", name)[:_LONGEST_NAME])
