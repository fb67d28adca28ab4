"""The options of `reduce`, checked once."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, Self, get_args

import numpy as np

from bio2if.cells.cell import Cell
from bio2if.errors import InputError, require_finite, require_integer, unknown_name
from bio2if.limits import MAX_STATES, MAX_TIMESCALES, MAX_VARIED
from bio2if.reduction.structure import PRECOMPENSATIONS, Precompensation
from bio2if.runtime.threads import available_threads
from bio2if.targets.settings import Ranges

Method = Literal["refined", "paper"]
KineticsOption = Literal["linear", "nonlinear"]
Choose = Literal["good", "fair", "pattern", "best"]
"""The smallest neuron with that verdict or with the right firing patterns, or the most accurate."""

MOST_WHOLE_CELL_VARIABLES = 12
_MOST_DEFAULT_THREADS = 4  # more find too little to do side by side


@dataclass(frozen=True)
class Options:
    """The arguments of `bio2if.reduce`, which describes them."""

    method: Method = "refined"
    timescales: int | None = None
    vary: Ranges = field(default_factory=dict)
    choose: Choose = "good"
    kinetics: KineticsOption | None = None
    V_max: float | None = None
    spike_duration: float | None = None
    precompensation: Precompensation | None = None
    operating_range: tuple[float, float] | None = None
    voltage_range: tuple[float, float] | None = None
    seed: int = 0
    threads: int = 1
    fast: bool = True

    @classmethod
    def checked(cls, **given: Any) -> Self:
        """Return a user's arguments as options, or refuse one that is wrong for any cell."""
        _check_among("method", given["method"], get_args(Method))
        _check_among("choose", given["choose"], get_args(Choose))
        if given["precompensation"] is not None:
            _check_among("precompensation", given["precompensation"], PRECOMPENSATIONS)
        if given["kinetics"] is not None:
            _check_among("kinetics", given["kinetics"], get_args(KineticsOption))

        given["seed"] = require_integer("seed", given["seed"], 0)
        if given["threads"] is None:
            given["threads"] = min(available_threads(), _MOST_DEFAULT_THREADS)
        given["threads"] = require_integer("threads", given["threads"], 1)
        if given["timescales"] is not None:
            given["timescales"] = require_integer("timescales", given["timescales"], 2, MAX_STATES)
        if given["V_max"] is not None:
            given["V_max"] = require_finite("V_max", given["V_max"])
        if given["spike_duration"] is not None:
            given["spike_duration"] = require_finite(
                "spike_duration", given["spike_duration"], least=0
            )
        if given["operating_range"] is not None:
            given["operating_range"] = _rising("the operating range", given["operating_range"])
        if given["voltage_range"] is not None:
            given["voltage_range"] = _rising("voltage_range", given["voltage_range"])
        given["vary"] = _checked_ranges(given["vary"])

        options = cls(**given)
        options._check_size_is_set_once()
        return options

    @property
    def asks_for_filters(self) -> bool:
        """Whether an option rules out nonlinear kinetics."""
        is_paper = self.method == "paper"
        return is_paper or self.kinetics == "linear" or self.precompensation is not None

    @property
    def asks_for_kinetics(self) -> bool:
        """Whether an option rules out linear filters."""
        too_many_filters = self.timescales is not None and self.timescales > MAX_TIMESCALES
        return self.kinetics == "nonlinear" or bool(self.vary) or too_many_filters

    def _check_size_is_set_once(self) -> None:
        if self.choose == "good" or (self.timescales is None and self.method != "paper"):
            return
        other = "timescales" if self.timescales is not None else "the paper's method"
        raise InputError(f"choose picks the number of variables, and so does {other}; give one")

    def check_against(self, cell: Cell) -> None:
        """Refuse options that do not suit this cell, or each other."""
        for name, (low, _) in self.vary.items():
            cell.with_parameters({name: low})
        if self.asks_for_filters and self.timescales is not None:
            require_integer("timescales", self.timescales, 2, MAX_TIMESCALES)
        if self.asks_for_filters and self.asks_for_kinetics:
            raise InputError(
                f"{'vary' if self.vary else 'kinetics'} asks for nonlinear kinetics, which rules "
                "out the paper's method, a precompensation and linear kinetics"
            )
        if self.V_max is not None and self.V_max > cell.spike_threshold:
            raise InputError(
                f"V_max must not lie above the spike threshold, {cell.spike_threshold:g} mV"
            )

    def check_for_whole_cell(self, route: str) -> None:
        """Refuse options that need a cell's equations. `route` says why there are none."""
        default = Options()
        names = "method", "kinetics", "V_max", "spike_duration", "voltage_range", "precompensation"
        given = [x for x in (*names, "choose") if getattr(self, x) != getattr(default, x)]
        if given:
            raise InputError(f"{route}; that takes no {' or '.join(given)}")
        if self.timescales is not None:
            require_integer("timescales", self.timescales, 2, MOST_WHOLE_CELL_VARIABLES)


def _check_among(name: str, value: Any, allowed: tuple[str, ...]) -> None:
    if value not in allowed:
        raise InputError(unknown_name(name, value, allowed))


def _rising(name: str, ends: Any) -> tuple[float, float]:
    if not isinstance(ends, list | tuple | np.ndarray) or len(ends) != 2:
        raise InputError(f"{name} takes a lowest and a highest value, not {ends!r}")
    start = require_finite(f"{name}'s start", ends[0])
    return start, require_finite(f"{name}'s end", ends[1], above=start)


def _checked_ranges(vary: object) -> Ranges:
    if vary is None:
        return {}
    if not isinstance(vary, Mapping):
        raise InputError(f"vary takes ranges by name, as in {{'g_A': (0, 200)}}, not {vary!r}")
    if len(vary) > MAX_VARIED:
        raise InputError(f"vary takes at most {MAX_VARIED} parameters, not {len(vary)}")
    ranges = {}
    for name, ends in vary.items():
        if not isinstance(ends, list | tuple | np.ndarray) or len(ends) != 2:
            raise InputError(f"vary takes a lowest and a highest value for {name}, not {ends!r}")
        low = require_finite(f"the start of {name}'s range", ends[0])
        ranges[name] = low, require_finite(f"the end of {name}'s range", ends[1], above=low)
    return ranges
