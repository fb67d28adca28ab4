"""The search for the paper's unstated test data: each protocol's fit against Table 1."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from bio2if.errors import ReductionError
from bio2if.methods.paper.residual_current import fit_structure
from bio2if.reduction.neuron import ReducedNeuron
from bio2if.reduction.structure import TIME_CONSTANTS
from bio2if.study.paper.case_stages import case_data, residual_of, table_row

KEYS = ("start", "stop", "at", "duration", "transient")
_SAMPLES = 10_000  # that each fit ends on; all of them move it by under 1 %
# The mV that count as an error of 1 %: so 2 mV of V_s,r, and 0.5 mV of ΔV_us, count as 15 %.
_PER_CENT = {"V_s_reset": 2 / 15, "delta_V_us": 0.5 / 15}


def distance(row: Mapping[str, Any], published: Mapping[str, Any]) -> float:
    """Return the largest difference of a fit from a row of Table 1, in %.

    Examples
    --------
    >>> table_1 = {"C": 0.5, "tau": [0.02, 5], "V_s_reset": -25}
    >>> round(distance({"C": 0.55, "tau_f": 0.02, "tau_s": 5, "V_s_reset": -27}, table_1))
    15
    """
    sizes = {"C": published["C"], **dict(zip(TIME_CONSTANTS, published["tau"], strict=False))}
    errors = [100 * abs(row[name] / value - 1) for name, value in sizes.items()]
    resets = list(_PER_CENT.items())[: len(published["tau"]) - 1]
    return float(max(errors + [abs(row[name] - published[name]) / mV for name, mV in resets]))


def protocols(
    own: Mapping[str, Any], family: Mapping[str, Sequence[float]]
) -> list[dict[str, Any]]:
    """Return every combination of the family's values, with a case's `own` for the other keys."""
    grid = product(*(family.get(key) or [own[key]] for key in KEYS))
    found = ({"kind": own["kind"], **dict(zip(KEYS, values, strict=True))} for values in grid)
    return [one for one in found if max(one["at"], one["transient"]) < one["duration"]]


def fitted_row(
    initial: ReducedNeuron, protocol: Mapping[str, Any], published: Mapping[str, Any]
) -> dict[str, Any]:
    """Fit from the paper's initialisation. Table 1 only measures the result."""
    current = {key: value for key, value in protocol.items() if key != "transient"}
    try:
        data = case_data(initial.cell, current, protocol["transient"], initial.structure.V_max)
    except ReductionError as error:
        return {**protocol, "distance": np.nan, "status": str(error)}
    residual = residual_of(initial.cell, data)
    fit = fit_structure(residual, initial.structure, 1 + len(residual.time) // _SAMPLES, True)
    row = table_row(fit.structure, residual, **protocol)
    return row | {
        "distance": distance(row, published),
        "at_bounds": " ".join(fit.at_bounds),
        "status": "ok",
    }


def nearest(table: pd.DataFrame) -> dict[str, Any] | None:
    """Return the protocol of a case's table that comes nearest, if any gave a fit."""
    fits = table.dropna(subset="distance")
    return dict(fits.loc[fits["distance"].idxmin(), ["kind", *KEYS]]) if len(fits) else None
