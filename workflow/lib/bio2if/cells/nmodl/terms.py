"""The expressions that have a meaning of their own while NMODL is run on symbols."""

from bio2if.expressions.tree import Expression, symbol

V = symbol("V")
DT = symbol("dt")

UNTRANSLATABLE = "untranslatable"
"""The `op` of an expression that stands for what cannot be translated."""


def untranslatable(reason: str) -> Expression:
    """Return a stand-in whose `name` is the `reason`. It is an error only if a result needs it."""
    unknown = frozenset(["?"])
    return Expression(UNTRANSLATABLE, name=reason, reads=unknown, varying=unknown)
