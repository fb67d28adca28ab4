"""The entries of a scorecard. A later release may add others, which must be as plain."""

from typing import Any, Literal, NamedTuple

import numpy as np

from bio2if.errors import InputError, identifier
from bio2if.files.arrays import Arrays, Variable
from bio2if.reduction.schema.entries import Entries, Text, finite_array, real_array


class ScorecardAttributes(Entries):
    """A scorecard's words."""

    verdict: Literal["good", "fair", "poor"]
    reasons: Text
    method: Text
    assumed: Text = ""
    doubts: Text = ""
    site: Text = ""


class Score(NamedTuple):
    """What a variable holds, and along which dimensions. A "score" may be NaN, an "input" not."""

    holds: Literal["score", "input", "count", "text"]
    dims: tuple[str, ...]


def _entries(holds: Any, dims: str, *names: str) -> dict[str, Score]:
    """Describe variables. A name that ends in _ stands for the cell's and the neuron's."""
    sides = ("biophysical", "reduced")
    whole = [name + side for name in names for side in (sides if name.endswith("_") else ("",))]
    return dict.fromkeys(whole, Score(holds, tuple(dims.split())))


_OF_A_MODEL = {
    **_entries("score", "level", "gamma", "gamma_twin", "voltage_error", "noise_rate_"),
    **_entries("input", "level", "noise_mean", "noise_sd"),
    **_entries("score", "", "fi_error", "pattern_agreement"),
    **_entries("input", "current", "current"),
    **_entries("score", "current", "rate_"),
    **_entries("text", "current", "pattern_"),
    **_entries("input", "time", "time"),
    **_entries("score", "time", "V_"),
    **_entries("count", "time", "spikes_"),
}
_OF_RECORDINGS = {
    **_entries("score", "", "md_star", "gamma", "gamma_twin", "voltage_error", "noise_rate_"),
    **_entries("score", "", "fi_error", "fi_error_noisy", "r_squared", "electrode"),
    **_entries("count", "", "repeats"),
    **_entries("input", "step", "step_current"),
    **_entries("score", "step", "step_spikes_", "step_spikes_noisy"),
    **_entries("input", "time", "time"),
    **_entries("score", "time", "V_"),
    **_entries("score", "raster_biophysical", "raster_time_biophysical", "raster_row_biophysical"),
    **_entries("score", "raster_reduced", "raster_time_reduced", "raster_row_reduced"),
}
_SYNAPSES = {
    **_entries("score", "", "conductance_gamma", "conductance_gamma_twin", "conductance_rate_"),
    **_entries("score", "", "conductance_gamma_error"),
    **_entries("input", "synapse", "conductance_mean", "conductance_reversal"),
    **_entries("score", "level", "gamma_error"),
}
_TYPES = _entries("text", "", "type_") | _entries("score", "", "onset_current_")
_WHOLE_CELL = {
    **_entries("count", "", "compartments", "states_biophysical"),
    **_entries("input", "piece piece_number", "shape"),
}
_FAST_FORM = {
    **_entries("score", "level", "gamma_fast"),
    **_entries("score", "", "fast_rate_error", "fast_current_error"),
    **_entries("count", "", "fast_units"),
}
_REBOUND = {
    **_entries("score", "", "rebound_error", "sag_error"),
    **_entries("input", "rebound", "rebound_step"),
    **_entries("count", "rebound", "rebound_count_"),
    **_entries("input", "rebound_time", "rebound_time"),
    **_entries("score", "rebound_time", "rebound_V_"),
    **_entries("count", "rebound_time", "rebound_spikes_"),
}
_SETTINGS = {
    **_entries("score", "setting", "varied_gamma", "varied_gamma_twin"),
    **_entries("score", "setting", "varied_fi_error", "varied_pattern_agreement"),
}
_TRADE = {
    **_entries("count", "candidate", "trade_variables", "trade_chosen"),
    **_entries("text", "candidate", "trade_kind", "trade_verdict", "trade_fault"),
    **_entries("score", "candidate", "trade_gamma", "trade_gamma_twin", "trade_operations"),
    **_entries("score", "candidate", "trade_conductance_gamma", "trade_conductance_gamma_twin"),
    **_entries("score", "candidate", "trade_fi_error", "trade_pattern_agreement"),
    **_entries("score", "candidate", "trade_rebound_error", "trade_sag_error"),
    **_entries("count", "", "states_biophysical"),
    **_entries("score", "", "operations_biophysical"),
}
# The parts that a scorecard may have, each by a variable that calls for all of it.
_PARTS = {
    "conductance_gamma": _SYNAPSES,
    "conductance_mean": _SYNAPSES,
    "type_reduced": _TYPES,
    "compartments": _WHOLE_CELL | _SYNAPSES,
    "shape": _WHOLE_CELL,
    "gamma_fast": _FAST_FORM,
    "block_current": _entries("score", "", "block_current") | _SYNAPSES,
    "step_block_current": _entries("score", "", "step_block_current"),
    "operations_reduced": _entries("score", "", "operations_reduced"),
    "operations_biophysical": _entries("score", "", "operations_biophysical"),
    "rebound_error": _REBOUND,
    "rebound_step": _REBOUND,
    "rebound_time": _REBOUND,
    "varied_gamma": _SETTINGS,
    "trade_variables": _TRADE,
}
_MAY_BE_EMPTY = ("step", "raster_biophysical", "raster_reduced", "piece")
_CANDIDATES = {"kinetics", "filters", "paper"}


def check_scorecard(card: Arrays, prefix: str) -> None:
    """Refuse a scorecard that could not be shown or saved. Its file names it by a `prefix`."""
    try:
        ScorecardAttributes.of(Arrays({}, card.attrs))
        for name, value in card.attrs.items():
            _check_attribute(name, value)
        expected = _expected(card)
        for name in sorted(expected.keys() - card.variables.keys()):
            raise InputError(f"{name}: this key is required")
        for name, variable in card.variables.items():
            try:
                _check_variable(name, variable, expected.get(name))
            except InputError as error:
                raise InputError(f"{name}: {error}") from None
    except InputError as error:
        raise InputError(f"{prefix}{error}") from None


def _expected(card: Arrays) -> dict[str, Score]:
    """Return the variables that a scorecard must have, given those that it has."""
    if "md_star" in card:
        single = (name for name, variable in card.variables.items() if not variable.dims)
        return dict.fromkeys(single, Score("score", ())) | _OF_RECORDINGS
    if "type_reduced" not in card and "compartments" not in card:
        raise InputError("type_reduced: this key is required")
    if "compartments" in card and "site" not in card.attrs:
        raise InputError("site: this key is required")
    expected = dict(_OF_A_MODEL)
    for name in card.variables:
        expected |= _PARTS.get(name, {})
        if name.startswith("trade_") and name not in _TRADE:
            expected[name] = Score("score", ("candidate",))
    return expected


def _check_attribute(name: str, value: Any) -> None:
    try:
        identifier(name)
        if name.startswith("_") or name in ("scale_factor", "add_offset"):
            raise InputError("this name has a meaning of its own in netCDF")
        if np.asarray(value).dtype.kind not in "iufU":
            raise InputError(f"should be text or numbers, not {value!r:.60}")
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _check_variable(name: str, variable: Variable, expected: Score | None) -> None:
    dims, values, attrs = variable
    for word in (name, *dims):
        identifier(word)
    for key, value in attrs.items():
        _check_attribute(key, value)
    is_text = values.dtype.kind == "U"
    if expected is None:
        expected = Score("text" if is_text else "score", tuple(dict.fromkeys(dims)))
    if dims != expected.dims:
        raise InputError(f"should lie along {expected.dims}, not {dims}")
    for dim, size in zip(dims, values.shape, strict=True):
        if size == 0 and dim not in _MAY_BE_EMPTY:
            raise InputError("is empty")
        if dim == "piece_number" and size != 5:
            raise InputError(f"should have 5 numbers a piece, not {size}")
    if expected.holds == "text":
        if not is_text:
            raise InputError("should hold text")
        if name == "trade_kind" and not set(values.tolist()) <= _CANDIDATES:
            raise InputError(f"should hold only {', '.join(sorted(_CANDIDATES))}")
    elif expected.holds == "score":
        real_array(values, len(dims))
    else:
        finite_array(values, len(dims))
    if name.startswith("operations_") and (values <= 0).any():
        raise InputError("should be positive")
