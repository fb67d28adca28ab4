"""The size comparison: what each number of variables buys, as entries of a scorecard and a table.

The entries' names start with `trade_`, for the trade between size and accuracy.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np
import xarray as xr

from bio2if import units
from bio2if.errors import NoFastForm
from bio2if.reduction.fast_form import FastForm, LorentzianSum
from bio2if.reduction.filter_neuron import ReducedNeuron
from bio2if.reduction.neuron import Neuron
from bio2if.scoring.candidates import Candidate
from bio2if.scoring.checks import grade
from bio2if.targets.cost import export_cost
from bio2if.targets.target import Entries

HEADINGS = ("Size", "Kind", "Noise", "Synapses", "f-I", "Pattern", "Cost", "Verdict")
_USUAL_TERMS = 12  # of a fast form by regression, which only the selected neuron is given
_MEAN_SCORES = {
    "gamma": units.NONE,
    "gamma_twin": units.NONE,
    "conductance_gamma": units.NONE,
    "conductance_gamma_twin": units.NONE,
    "fi_error": "%",
    "pattern_agreement": "%",
    "rebound_error": "%",
    "sag_error": units.VOLTAGE,
}
_BORDERLINE = "borderline"
_BORDERLINE_IN_FORMAT_3 = "in doubt"  # what the first files with these entries have for it


def kind_of(neuron: Neuron) -> str:
    """Return "kinetics", "filters" or "paper"."""
    if not neuron.time_constants:
        return "kinetics"
    has_correction = len(cast(ReducedNeuron, neuron).correction.weights) > 0
    return "filters" if has_correction else "paper"


def comparison_entries(
    candidates: Sequence[Candidate], selected: Candidate, form: FastForm | None
) -> Entries:
    """Return the entries on the best candidate of each size and kind. `form` is the selected's."""
    worst_first = sorted(candidates, key=lambda each: (each is selected, each.rank, each.merit))
    best = {(each.size, kind_of(each.neuron)): each for each in worst_first}
    rows = [best[size_and_kind] for size_and_kind in sorted(best)]
    columns: dict[str, tuple[object, str]] = {
        "variables": ([row.size for row in rows], units.NONE),
        "kind": ([kind_of(row.neuron) for row in rows], units.NONE),
        "operations": ([_cost(x.neuron, form if x is selected else None) for x in rows], "1/ms"),
        "verdict": ([_verdict(row) for row in rows], units.NONE),
        "fault": ([_worst_fault(row) for row in rows], units.NONE),
        "chosen": (np.array([row is selected for row in rows], np.int8), units.NONE),
    }
    for name, unit in _MEAN_SCORES.items():
        columns[name] = [float(row.card[name].mean()) for row in rows], unit
    return {f"trade_{name}": (("candidate",), *column) for name, column in columns.items()}


def _cost(neuron: Neuron, form: FastForm | None) -> float:
    """Return the operations in 1 ms of an export; without a fitted `form`, of a usual one."""
    try:
        return export_cost(neuron.structure, form or _usual_form(neuron))
    except NoFastForm:
        return math.nan


def _usual_form(neuron: Neuron) -> FastForm:
    """Return the exact form if there is one, or else one of `_USUAL_TERMS` with any weights."""
    form = neuron.bare_form({})
    if form.exact:
        return form
    size = neuron.structure.timescales
    weights, amplitudes = np.random.default_rng(0).random((2, 1 + _USUAL_TERMS, 1 + size))
    bounds = np.tile([-100.0, 0.0], (size, 1))
    return replace(form, parts=(LorentzianSum(weights, amplitudes),), bounds=bounds, leak=1.0)


def _verdict(candidate: Candidate) -> str:
    verdict = grade(candidate.checks)
    may_be_good = verdict == "good" or bool(candidate.margins)
    return _BORDERLINE if may_be_good and not candidate.is_surely_good else verdict


def _worst_fault(candidate: Candidate) -> str:
    worst = min(candidate.checks, key=lambda check: check.fair + check.good)
    return "" if worst.good else worst.name


def caption(card: xr.Dataset) -> str:
    """Return what the table of `comparison_rows` shows."""
    is_whole_cell = "compartments" in card
    inputs = "the same inputs" if is_whole_cell else "validation inputs"
    options = "--timescales" if is_whole_cell else "--choose or --timescales"
    return (
        f"Sizes compared, on {inputs}: Γ under noise and synapses (the twin's in brackets), the "
        f"f-I error, right firing patterns, and operations in 1 ms. < marks this neuron; {options} "
        "takes another."
    )


def comparison_rows(card: xr.Dataset) -> list[tuple[str, ...]]:
    """Return a row under `HEADINGS` for each candidate, and last the cell's."""
    columns = {
        name.removeprefix("trade_"): card[name].values
        for name in map(str, card)
        if name.startswith("trade_")
    }
    rows = [
        _row({name: values[index] for name, values in columns.items()}, "gamma_fast" in card)
        for index in range(card.sizes["candidate"])
    ]
    states = f"{int(card['states_biophysical'])}"
    cost = _unless_nan(float(card["operations_biophysical"]), "{:,.0f}")
    return [*rows, (states, "the cell", "", "", "", "", cost, "")]


def _row(scores: dict[str, Any], has_fast_form: bool) -> tuple[str, ...]:
    is_cost_exact = scores["kind"] == "kinetics" or (scores["chosen"] and has_fast_form)
    verdict = str(scores["verdict"]).replace(_BORDERLINE_IN_FORMAT_3, _BORDERLINE)
    return (
        f"{scores['variables']} <" if scores["chosen"] else f"{scores['variables']}",
        str(scores["kind"]),
        _beside_twin(scores["gamma"], scores["gamma_twin"]),
        _beside_twin(scores["conductance_gamma"], scores["conductance_gamma_twin"]),
        _unless_nan(scores["fi_error"], "{:.1f} %" if scores["fi_error"] < 100 else "{:.0f} %"),
        _unless_nan(scores["pattern_agreement"], "{:.0f} %"),
        _unless_nan(scores["operations"], "{:,.0f}" if is_cost_exact else "~{:,.0f}"),
        f"{verdict}: {scores['fault']}" if scores["fault"] else verdict,
    )


def _beside_twin(gamma: float, twin: float) -> str:
    return "" if math.isnan(gamma) else f"{gamma:.2f} ({twin:.2f})"


def _unless_nan(value: float, template: str) -> str:
    return "" if math.isnan(value) else template.format(value)
