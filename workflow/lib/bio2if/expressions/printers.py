"""The fast form's statements in the languages of the simulators."""

import re
from collections.abc import Callable, Iterable, Mapping

from bio2if.expressions.statements import Statement

_TOKEN = re.compile(r"(?P<name>[A-Za-z_]\w*)|(?P<number>\d+\.?\d*(?:e[-+]?\d+)?)")


def _written(
    lines: Iterable[Statement], name: Callable[[str], str], number: Callable[[str], str] = str
) -> list[str]:
    def token(found: re.Match[str]) -> str:
        return name(found[0]) if found["name"] else number(found[0])

    return [_TOKEN.sub(token, f"{target} = {text}") for target, text in lines]


def assigned(lines: Iterable[Statement]) -> list[str]:
    """Return the names that statements assign, each once."""
    return list(dict.fromkeys(name for name, _ in lines))


def inputs(lines: Iterable[Statement]) -> list[str]:
    """Return the names, of functions too, that statements read before they assign them."""
    first: dict[str, bool] = {}
    for target, text in lines:
        for name, _ in _TOKEN.findall(text):
            first.setdefault(name, bool(name))
        first.setdefault(target, False)
    return [name for name, read in first.items() if read]


def plain(lines: Iterable[Statement], names: Mapping[str, str]) -> list[str]:
    """Write ``name = expression`` with other `names`, as Brian2, NESTML and NMODL read it."""
    return _written(lines, lambda name: names.get(name, name))


def c_floats(lines: Iterable[Statement], numbers: Mapping[str, str]) -> list[str]:
    """Write C in single precision. Names end in _, which keeps them clear of NEURON's macros.

    Examples
    --------
    >>> c_floats([("x0", "min(V, 1e-05) / C")], {"C": "1.5"})
    ['x0_ = LESSER(V_, 1e-05f) / 1.5f;']
    """
    known = {"min": "LESSER", "max": "GREATER", "abs": "ABSOLUTE", "exp": "EXP", "log": "LOG"}
    known |= {name: f"{number}f" for name, number in numbers.items()}
    written = _written(lines, lambda name: known.get(name, f"{name}_"), "{}f".format)
    return [f"{line};" for line in written]


def c_doubles(lines: Iterable[Statement], names: Mapping[str, str]) -> list[str]:
    """Write C in double precision. All but the given `names` end in _."""
    known = {"min": "fmin", "max": "fmax", "abs": "fabs", "exp": "exp", "log": "log", **names}
    return [f"{line};" for line in _written(lines, lambda name: known.get(name, f"{name}_"))]


def nestml(lines: Iterable[Statement], names: Mapping[str, str], known: Iterable[str]) -> list[str]:
    """Write NESTML, which declares each name but the `known` where it is first assigned."""
    declared, typed = set(known), []
    for name, text in lines:
        typed.append((name if name in declared else f"{name} real", text))
        declared.add(name)
    return plain(typed, names)
