"""The entries of a scorecard. A later release may add others, which must be as plain."""

from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np
import xarray as xr

from bio2if.errors import InputError, require_identifier
from bio2if.reduction.schema.entries import Entries, Text, finite_array, real_array

_Content = Literal["score", "input", "count", "text"]


class ScorecardAttributes(Entries):
    """The attributes of a scorecard."""

    verdict: Literal["good", "fair", "poor"]
    reasons: Text
    method: Text
    assumed: Text = ""
    doubts: Text = ""
    site: Text = ""


class ScoreEntry(NamedTuple):
    """What a variable holds, and along which dimensions. A "score" may be NaN, an "input" not."""

    holds: _Content
    dims: tuple[str, ...]


def _variables(holds: _Content, *names: str, along: str = "") -> dict[str, ScoreEntry]:
    """Describe variables that hold the same, `along` the dimensions that spaces separate."""
    return dict.fromkeys(names, ScoreEntry(holds, tuple(along.split())))


_scores = partial(_variables, "score")
_inputs = partial(_variables, "input")
_counts = partial(_variables, "count")
_texts = partial(_variables, "text")


def _of_both(stem: str) -> tuple[str, str]:
    """Return the names of a quantity of the cell and of the neuron."""
    return f"{stem}_biophysical", f"{stem}_reduced"


_OF_A_MODEL = {
    **_scores("gamma", "gamma_twin", "voltage_error", *_of_both("noise_rate"), along="level"),
    **_inputs("noise_mean", "noise_sd", along="level"),
    **_scores("fi_error", "pattern_agreement"),
    **_inputs("current", along="current"),
    **_scores(*_of_both("rate"), along="current"),
    **_texts(*_of_both("pattern"), along="current"),
    **_inputs("time", along="time"),
    **_scores(*_of_both("V"), along="time"),
    **_counts(*_of_both("spikes"), along="time"),
}
_OF_RECORDINGS = {
    **_scores("md_star", "gamma", "gamma_twin", "voltage_error", *_of_both("noise_rate")),
    **_scores("fi_error", "fi_error_noisy", "r_squared", "electrode"),
    **_counts("repeats"),
    **_inputs("step_current", along="step"),
    **_scores(*_of_both("step_spikes"), "step_spikes_noisy", along="step"),
    **_inputs("time", along="time"),
    **_scores(*_of_both("V"), along="time"),
    **_scores("raster_time_biophysical", "raster_row_biophysical", along="raster_biophysical"),
    **_scores("raster_time_reduced", "raster_row_reduced", along="raster_reduced"),
}
_SYNAPSES = {
    **_scores("conductance_gamma", "conductance_gamma_twin", *_of_both("conductance_rate")),
    **_scores("conductance_gamma_error"),
    **_inputs("conductance_mean", "conductance_reversal", along="synapse"),
    **_scores("gamma_error", along="level"),
}
_TYPES = _texts(*_of_both("type")) | _scores(*_of_both("onset_current"))
_WHOLE_CELL = {
    **_counts("compartments", "states_biophysical"),
    **_inputs("shape", along="piece piece_number"),
}
_FAST_FORM = {
    **_scores("gamma_fast", along="level"),
    **_scores("fast_rate_error", "fast_current_error"),
    **_counts("fast_units"),
}
_REBOUND = {
    **_scores("rebound_error", "sag_error"),
    **_inputs("rebound_step", along="rebound"),
    **_counts(*_of_both("rebound_count"), along="rebound"),
    **_inputs("rebound_time", along="rebound_time"),
    **_scores(*_of_both("rebound_V"), along="rebound_time"),
    **_counts(*_of_both("rebound_spikes"), along="rebound_time"),
}
_VARIED_PARAMETERS = {
    **_scores("varied_gamma", "varied_gamma_twin", along="setting"),
    **_scores("varied_fi_error", "varied_pattern_agreement", along="setting"),
}
_SIZE_COMPARISON = {
    **_counts("trade_variables", "trade_chosen", along="candidate"),
    **_texts("trade_kind", "trade_verdict", "trade_fault", along="candidate"),
    **_scores("trade_gamma", "trade_gamma_twin", "trade_operations", along="candidate"),
    **_scores("trade_conductance_gamma", "trade_conductance_gamma_twin", along="candidate"),
    **_scores("trade_fi_error", "trade_pattern_agreement", along="candidate"),
    **_scores("trade_rebound_error", "trade_sag_error", along="candidate"),
    **_counts("states_biophysical"),
    **_scores("operations_biophysical"),
}
# The parts that a scorecard may have, each by a variable whose presence requires all of it.
_PARTS = {
    "conductance_gamma": _SYNAPSES,
    "conductance_mean": _SYNAPSES,
    "type_reduced": _TYPES,
    "compartments": _WHOLE_CELL | _SYNAPSES,
    "shape": _WHOLE_CELL,
    "gamma_fast": _FAST_FORM,
    "block_current": _scores("block_current") | _SYNAPSES,
    "step_block_current": _scores("step_block_current"),
    "operations_reduced": _scores("operations_reduced"),
    "operations_biophysical": _scores("operations_biophysical"),
    "rebound_error": _REBOUND,
    "rebound_step": _REBOUND,
    "rebound_time": _REBOUND,
    "varied_gamma": _VARIED_PARAMETERS,
    "trade_variables": _SIZE_COMPARISON,
}
_MAY_BE_EMPTY = ("step", "raster_biophysical", "raster_reduced", "piece")  # dimensions
_CANDIDATE_KINDS = {"kinetics", "filters", "paper"}


def check_scorecard(card: xr.Dataset, prefix: str) -> None:
    """Refuse a scorecard that could not be shown or saved. Its file names it by a `prefix`."""
    try:
        ScorecardAttributes.of(xr.Dataset(attrs=card.attrs))
        for name, value in card.attrs.items():
            _check_attribute(name, value)
        expected = _expected_variables(card)
        missing = expected.keys() - card.variables.keys()
        if missing:
            raise InputError(f"{min(missing)}: this key is required")
        for name, variable in card.variables.items():
            try:
                _check_variable(str(name), variable, expected.get(str(name)))
            except InputError as error:
                raise InputError(f"{name}: {error}") from None
    except InputError as error:
        raise InputError(f"{prefix}{error}") from None


def _expected_variables(card: xr.Dataset) -> dict[str, ScoreEntry]:
    """Return the variables that a scorecard must have, given those that it has."""
    if "md_star" in card:  # which only a fit to recordings has
        scalars = (str(name) for name, variable in card.variables.items() if not variable.dims)
        return dict.fromkeys(scalars, ScoreEntry("score", ())) | _OF_RECORDINGS
    if "type_reduced" not in card and "compartments" not in card:
        raise InputError("type_reduced: this key is required")
    if "compartments" in card and "site" not in card.attrs:
        raise InputError("site: this key is required")
    expected = dict(_OF_A_MODEL)
    for name in map(str, card.variables):
        expected |= _PARTS.get(name, {})
        if name.startswith("trade_") and name not in _SIZE_COMPARISON:
            expected[name] = ScoreEntry("score", ("candidate",))
    return expected


def _check_attribute(name: str, value: Any) -> None:
    try:
        require_identifier(name)
        if name.startswith("_") or name in ("scale_factor", "add_offset"):
            raise InputError("this name has a meaning of its own in netCDF")
        if np.asarray(value).dtype.kind not in "iufU":
            raise InputError(f"should be text or numbers, not {value!r:.60}")
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _check_variable(name: str, variable: xr.Variable, expected: ScoreEntry | None) -> None:
    dims = tuple(map(str, variable.dims))
    values = variable.values
    attrs = variable.attrs
    for word in (name, *dims):
        require_identifier(word)
    for key, value in attrs.items():
        _check_attribute(key, value)
    is_text = values.dtype.kind == "U"
    if expected is None:
        expected = ScoreEntry("text" if is_text else "score", tuple(dict.fromkeys(dims)))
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
        if name == "trade_kind" and not set(values.tolist()) <= _CANDIDATE_KINDS:
            raise InputError(f"should hold only {', '.join(sorted(_CANDIDATE_KINDS))}")
    elif expected.holds == "score":
        real_array(values, len(dims))
    else:
        finite_array(values, len(dims))
    if name.startswith("operations_") and (values <= 0).any():
        raise InputError("should be positive")
