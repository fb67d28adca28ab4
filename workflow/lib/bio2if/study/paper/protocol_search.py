"""The search for the test data that the paper does not state.

A case is fitted on each of many current protocols, and each fit is compared with Table 1.
"""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from bio2if.errors import ReductionError
from bio2if.methods.paper.residual_current import fit_structure
from bio2if.reduction.filter_neuron import ReducedNeuron
from bio2if.reduction.structure import TIME_CONSTANTS
from bio2if.study.paper.case_stages import residual_on, simulate_test_data, table_row

PROTOCOL_KEYS = ("start", "stop", "at", "duration", "transient")
"""The numbers of a protocol that a search may vary."""

_FITTED_SAMPLES = 10_000  # each fit ends on about so many; all samples move it by under 1 %
_V_S_RESET_PER_CENT = 2 / 15  # mV that count as an error of 1 %, so that 2 mV count as 15 %
_DELTA_V_US_PER_CENT = 0.5 / 15  # mV, likewise, so that 0.5 mV count as 15 %


def distance_from_table(fitted: Mapping[str, Any], published: Mapping[str, Any]) -> float:
    """Return the largest difference of a fit's parameters from a row of Table 1, in %.

    Examples
    --------
    >>> table_1 = {"C": 0.5, "tau": [0.02, 5], "V_s_reset": -25}
    >>> fitted = {"C": 0.55, "tau_f": 0.02, "tau_s": 5, "V_s_reset": -27}
    >>> round(distance_from_table(fitted, table_1))
    15
    """
    errors = [100 * abs(fitted["C"] / published["C"] - 1)]
    for name, tau in zip(TIME_CONSTANTS, published["tau"], strict=False):
        errors.append(100 * abs(fitted[name] / tau - 1))
    errors.append(abs(fitted["V_s_reset"] - published["V_s_reset"]) / _V_S_RESET_PER_CENT)
    if len(published["tau"]) > 2:
        errors.append(abs(fitted["delta_V_us"] - published["delta_V_us"]) / _DELTA_V_US_PER_CENT)
    return float(max(errors))


def list_protocols(
    default: Mapping[str, Any], searched: Mapping[str, Sequence[float]]
) -> list[dict[str, Any]]:
    """Return every combination of the `searched` values, with the `default` for the other keys.

    A protocol that ends before its change, or within its transient, is left out.
    """
    values_by_key = [searched.get(key) or [default[key]] for key in PROTOCOL_KEYS]
    protocols = []
    for values in product(*values_by_key):
        protocol = {"kind": default["kind"], **dict(zip(PROTOCOL_KEYS, values, strict=True))}
        if max(protocol["at"], protocol["transient"]) < protocol["duration"]:
            protocols.append(protocol)
    return protocols


def fit_on_protocol(
    initial: ReducedNeuron, protocol: Mapping[str, Any], published: Mapping[str, Any]
) -> dict[str, Any]:
    """Fit from the paper's initialisation, and return a row with the distance from Table 1.

    The fit itself never sees the `published` values.
    """
    current = dict(protocol)
    transient = current.pop("transient")
    try:
        data = simulate_test_data(initial.cell, current, transient, initial.structure.V_max)
    except ReductionError as error:
        return {**protocol, "distance": np.nan, "status": str(error)}
    residual = residual_on(initial.cell, data)
    stride = 1 + len(residual.time) // _FITTED_SAMPLES
    fit = fit_structure(residual, initial.structure, stride, restarts=True)
    row = table_row(fit.structure, residual, **protocol)
    row["distance"] = distance_from_table(row, published)
    row["at_bounds"] = " ".join(fit.at_bounds)
    row["status"] = "ok"
    return row


def nearest_fit(table: pd.DataFrame) -> dict[str, Any] | None:
    """Return the row of `fit_on_protocol` that is nearest to Table 1, or None if all failed."""
    fits = table.dropna(subset="distance")
    if fits.empty:
        return None
    return dict(fits.loc[fits["distance"].idxmin()])


def protocol_of(row: Mapping[str, Any]) -> dict[str, Any]:
    """Return the protocol on which a row was fitted."""
    return {key: row[key] for key in ("kind", *PROTOCOL_KEYS)}
