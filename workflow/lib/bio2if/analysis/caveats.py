"""The status of a reduction in the study: "ok", or the caveats that a reader must know."""

from collections.abc import Iterable

OK = "ok"
FI_POINTS = 8  # the number of currents across the operating range that an f-I error is taken at
POOR_FI_ERROR = 30.0  # % of f-I error, above which the status has a caveat


def fi_error_caveats(fi_error: float) -> list[str]:
    """Return the caveat about an f-I error in %, or none if the error is small."""
    if fi_error > POOR_FI_ERROR:
        return [f"the f-I error is {fi_error:.0f} %"]
    return []


def status(caveats: Iterable[str]) -> str:
    """Join caveats, and the statuses of parts, into one status without repeats.

    Examples
    --------
    >>> status(["ok", *fi_error_caveats(12)])
    'ok'
    >>> status(["ok", "no saddle", *fi_error_caveats(45.2)])
    'no saddle; the f-I error is 45 %'
    """
    distinct = dict.fromkeys(caveat for caveat in caveats if caveat != OK)
    return "; ".join(distinct) or OK
