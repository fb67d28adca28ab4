"""A claim with its checks, and the verdict that they amount to.

A claim is "reproduced" if all its checks hold with the equations as the paper writes them,
"not reproduced" if its first, central check fails, and otherwise "partly". With nothing to test it
on, it is "not testable".
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

_NEAR = 0.25  # of its limit, by which a near miss fails at most


@dataclass(frozen=True)
class Limit:
    """The check that a `value` lies below its `limit`, or above it if `least`."""

    what: str
    value: float
    limit: float
    unit: str = ""
    least: bool = False

    def __bool__(self) -> bool:
        return bool(self.value > self.limit if self.least else self.value < self.limit)

    @property
    def near(self) -> bool:
        """Whether the value lies close to the limit."""
        return abs(self.value - self.limit) < _NEAR * abs(self.limit)

    def __str__(self) -> str:
        return f"{self.what} {self.value:.3g}{self.unit}, against {self.limit:.3g}{self.unit}"


@dataclass(frozen=True)
class AllOf:
    """Several limits as one check."""

    parts: tuple[Limit, ...]

    def __bool__(self) -> bool:
        return all(self.parts)


class Finding(NamedTuple):
    """A claim, and the outcome of each part of its criterion, the central one first."""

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
        """What alone keeps the verdict from the next better one, if all of that fails narrowly."""
        deciding = self.checks if self.verdict == "partly" else self.checks[:1]
        parts = [p for one in deciding for p in (one.parts if isinstance(one, AllOf) else [one])]
        failed = [part for part in parts if not part]
        narrow = all(isinstance(part, Limit) and part.near for part in failed)
        return "; ".join(map(str, failed)) if narrow else ""
