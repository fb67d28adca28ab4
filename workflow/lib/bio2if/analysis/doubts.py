"""The status of a reduction: "ok", or what a reader must know before trusting it."""

from collections.abc import Iterable

OK = "ok"
FI_POINTS = 8  # currents across the operating range, behind an f-I error
POOR_RATES = 30.0  # % of f-I error, above which a status says so


def rate_doubts(fi_error: float) -> list[str]:
    """Return what is to be said about an f-I error, in %."""
    return [f"the f-I error is {fi_error:.0f} %"] * bool(fi_error > POOR_RATES)


def status(doubts: Iterable[str]) -> str:
    """Join doubts, and the statuses of parts, into one.

    Examples
    --------
    >>> status(["ok", *rate_doubts(12)]), status(["ok", "no saddle", *rate_doubts(45.2)])
    ('ok', 'no saddle; the f-I error is 45 %')
    """
    return "; ".join(dict.fromkeys(doubt for doubt in doubts if doubt != OK)) or OK
