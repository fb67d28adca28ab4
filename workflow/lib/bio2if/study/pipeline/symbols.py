"""Setting the paper's symbols in HTML, from the plain text of tables and captions."""

import re

from markupsafe import Markup, escape

_SYMBOL_OF_COLUMN = {"V_s_reset": "V_s,r", "delta_V_us": "ΔV_us"}
_SYMBOL = re.compile(
    r"(?<![A-Za-z0-9_/])"
    r"(?P<letter>tau|[VIgC])"
    r"(?:_(?P<subscript>s,r|max|app|ion|step|uus|us|[fsr0]|[A-Z][A-Za-z]*))?"
    r"(?![A-Za-z0-9_])"
    r"(?P<superscript>⁰)?"
)
# Without a subscript these letters are symbols only before such text: I may be a type, C a panel.
_TEXT_AFTER_SYMBOL = {"I": " =", "g": r" (=|is|and the|\d)", "C": r" (=|is|and the|\d)"}
_SPACE_BEFORE_UNIT = re.compile(r"(?<=\d) (?=%|m[Vs]\b|Hz\b|µA)")


def typeset(text: str) -> Markup:
    """Escape text, and set its symbols in italics with their subscripts.

    Examples
    --------
    >>> print(typeset("Type I at g_A < 5, with tau_f and I = 0"))
    Type I at <i>g</i><sub>A</sub> &lt; 5, with <i>τ</i><sub>f</sub> and <i>I</i> = 0
    """
    for column, symbol in _SYMBOL_OF_COLUMN.items():
        text = text.replace(column, symbol)
    text = _SPACE_BEFORE_UNIT.sub("\N{NO-BREAK SPACE}", text)
    return Markup(_SYMBOL.sub(_symbol_as_html, str(escape(text))))


def _symbol_as_html(match: re.Match[str]) -> str:
    letter = match["letter"]
    if not match["subscript"] and letter in _TEXT_AFTER_SYMBOL:
        text_after = match.string[match.end() :]
        if not re.match(_TEXT_AFTER_SYMBOL[letter], text_after):
            return match[0]

    html = f"<i>{letter.replace('tau', 'τ')}</i>"
    if match["subscript"]:
        html += f"<sub>{match['subscript']}</sub>"
    if match["superscript"]:
        html += "<sup>0</sup>"
    return html
