"""A claim with its checks, and the verdict that they amount to.

A claim is "reproduced" if all its checks hold with the equations as the paper writes them,
"not reproduced" if its first, central check fails, and otherwise "partly". With nothing to test it
on, it is "not testable".
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

_NEAR_MISS_SHARE = 0.25  # a near miss fails by less than this share of its limit


@dataclass(frozen=True)
class ClaimLimit:
    """A check that is true if `value` lies below `limit`, or above it if that `is_minimum`."""

    quantity: str
    value: float
    limit: float
    unit: str = ""
    is_minimum: bool = False

    def __bool__(self) -> bool:
        if self.is_minimum:
            return bool(self.value > self.limit)
        return bool(self.value < self.limit)

    @property
    def is_near(self) -> bool:
        """Whether the value lies close to the limit, on either side."""
        return abs(self.value - self.limit) < _NEAR_MISS_SHARE * abs(self.limit)

    def __str__(self) -> str:
        return f"{self.quantity} {self.value:.3g}{self.unit}, against {self.limit:.3g}{self.unit}"


@dataclass(frozen=True)
class AllLimits:
    """A check that is true if all its limits hold."""

    limits: tuple[ClaimLimit, ...]

    def __bool__(self) -> bool:
        return all(self.limits)


class Finding(NamedTuple):
    """What was found about one claim.

    Attributes
    ----------
    claim, criterion, measured
        In words: what the paper says, how that is tested, and the results.
    checks
        A truth value, `ClaimLimit` or `AllLimits` for each part of the criterion, the central
        one first.
    """

    claim: str
    criterion: str
    measured: str
    checks: list[Any]

    @property
    def verdict(self) -> str:
        """What the checks amount to."""
        if not self.checks:
            return "not testable"
        if all(self.checks):
            return "reproduced"
        return "partly" if self.checks[0] else "not reproduced"

    @property
    def near_miss(self) -> str:
        """The limits that keep the verdict from the next better one, if all fail narrowly."""
        deciding = self.checks if self.verdict == "partly" else self.checks[:1]
        failed = []
        for check in deciding:
            parts = check.limits if isinstance(check, AllLimits) else (check,)
            failed += [part for part in parts if not part]
        if all(isinstance(part, ClaimLimit) and part.is_near for part in failed):
            return "; ".join(map(str, failed))
        return ""
