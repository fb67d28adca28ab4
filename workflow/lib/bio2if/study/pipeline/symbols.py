"""The paper's symbols, from the plain text of tables and captions to HTML."""

import re

from markupsafe import Markup, escape

_COLUMNS = {"V_s_reset": "V_s,r", "delta_V_us": "ΔV_us"}
# What must follow a letter without an index: alone, I may be a type and C a panel.
_AS_SYMBOL = {"I": " =", **dict.fromkeys("gC", r" (=|is|and the|\d)")}
_SYMBOL = re.compile(
    r"(?<![A-Za-z0-9_/])(tau|[VIgC])(?:_(s,r|max|app|ion|step|uus|us|[fsr0]|[A-Z][A-Za-z]*))?"
    r"(?![A-Za-z0-9_])(⁰)?"
)


def typeset(text: str) -> Markup:
    """Escape text, and set its symbols in italics with their subscripts.

    Examples
    --------
    >>> print(typeset("Type I at g_A < 5, with tau_f and I = 0"))
    Type I at <i>g</i><sub>A</sub> &lt; 5, with <i>τ</i><sub>f</sub> and <i>I</i> = 0
    """
    for name, symbol in _COLUMNS.items():
        text = text.replace(name, symbol)
    text = re.sub(r"(?<=\d) (?=%|m[Vs]\b|Hz\b|µA)", "\N{NO-BREAK SPACE}", text)

    def written(found: re.Match[str]) -> str:
        letter, index, power = found.groups()
        after = _AS_SYMBOL.get(letter)
        if not index and after and not re.match(after, found.string[found.end() :]):
            return found[0]
        lower = f"<sub>{index}</sub>" if index else ""
        return f"<i>{letter.replace('tau', 'τ')}</i>{lower}{'<sup>0</sup>' if power else ''}"

    return Markup(_SYMBOL.sub(written, str(escape(text))))
