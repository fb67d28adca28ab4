"""What each number of variables buys: the candidates of a search, side by side on a scorecard."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import xarray as xr

from bio2if import units
from bio2if.cells.equations import state_names
from bio2if.errors import NoFastForm
from bio2if.reduction.fast_form import FastForm, Part
from bio2if.reduction.neuron import ReducedNeuron
from bio2if.scoring.choice import Candidate
from bio2if.scoring.cost import cell_cost, export_cost
from bio2if.scoring.reference import Entries
from bio2if.scoring.verdict import grade

_USUAL_TERMS = 12  # of a fast form by regression, which only the chosen neuron is given
_COPIED = {
    "gamma": units.NONE,
    "gamma_twin": units.NONE,
    "conductance_gamma": units.NONE,
    "conductance_gamma_twin": units.NONE,
    "fi_error": "%",
    "pattern_agreement": "%",
    "rebound_error": "%",
    "sag_error": units.VOLTAGE,
}
CAPTION = (
    "The trade, on validation inputs: Γ under noise and synapses beside the twin's, the f-I error, "
    "right patterns, and operations in 1 ms. < marks this neuron; --choose or --timescales takes "
    "another."
)
HEADINGS = ("Size", "Kind", "Noise", "Synapses", "f-I", "Pattern", "Cost", "Verdict")


def kind_of(neuron: ReducedNeuron) -> str:
    """Return "kinetics", "filters" or "paper"."""
    if not neuron.time_constants:
        return "kinetics"
    return "filters" if len(neuron.correction.weights) else "paper"


def _cost(neuron: ReducedNeuron, form: FastForm | None) -> float:
    """Return the operations in 1 ms of an export; for a form that is not fitted, of a usual one."""
    with suppress(NoFastForm):
        if form is None and not (form := neuron.bare_form({})).exact:
            shape = 2, 1 + _USUAL_TERMS, 1 + neuron.structure.timescales
            bounds = np.tile([-100.0, 0.0], (neuron.structure.timescales, 1))
            form = replace(form, parts=(Part(*np.random.default_rng(0).random(shape)),))
            form = replace(form, bounds=bounds, leak=1.0)
        return export_cost(neuron.structure, form)
    return math.nan


def _verdict(candidate: Candidate) -> str:
    own = grade(candidate.checks)
    doubtful = not candidate.sure and (candidate.margins or own == "good")
    return "in doubt" if doubtful else own


def trade(candidates: Sequence[Candidate], chosen: Candidate, form: FastForm | None) -> Entries:
    """Return a scorecard's entries on the best candidate of each size and kind."""
    best = {
        (one.size, kind_of(one.neuron)): one
        for one in sorted([*candidates, chosen], key=lambda x: (x is chosen, x.rank, x.merit))
    }
    rows, at, cell = [best[key] for key in sorted(best)], ("candidate",), chosen.neuron.cell
    costs = [_cost(one.neuron, form if one is chosen else None) for one in rows]
    faults = [min(one.checks, key=lambda check: check.fair + check.good) for one in rows]
    return {
        "trade_variables": (at, [one.size for one in rows], units.NONE),
        "trade_kind": (at, [kind_of(one.neuron) for one in rows], units.NONE),
        **{
            f"trade_{name}": (at, [float(one.card[name].mean()) for one in rows], unit)
            for name, unit in _COPIED.items()
        },
        "trade_operations": (at, costs, "1/ms"),
        "trade_verdict": (at, [_verdict(one) for one in rows], units.NONE),
        "trade_fault": (at, ["" if one.good else one.name for one in faults], units.NONE),
        "trade_chosen": (at, np.array([one is chosen for one in rows], np.int8), units.NONE),
        "states_biophysical": ((), len(state_names(cell)), units.NONE),
        "operations_biophysical": ((), cell_cost(cell), "1/ms"),
    }


def trade_rows(card: xr.Dataset) -> list[tuple[str, ...]]:
    """Return a row under `HEADINGS` for each candidate, and last the cell's."""
    rows = []
    for k in range(card.sizes["candidate"]):
        x = {str(name)[6:]: card[name].values[k] for name in card if str(name).startswith("trade_")}
        about = "~" * (x["kind"] != "kinetics" and not (x["chosen"] and "gamma_fast" in card))
        cells = (
            f"{x['variables']}{' <' * bool(x['chosen'])}",
            str(x["kind"]),
            f"{x['gamma']:.2f} ({x['gamma_twin']:.2f})",
            f"{x['conductance_gamma']:.2f} ({x['conductance_gamma_twin']:.2f})",
            f"{x['fi_error']:.1f} %" if x["fi_error"] < 100 else f"{x['fi_error']:.0f} %",
            f"{x['pattern_agreement']:.0f} %",
            f"{about}{x['operations']:,.0f}",
            f"{x['verdict']}{': ' * bool(x['fault'])}{x['fault']}",
        )
        rows.append(tuple("" if text.lstrip("~").startswith("nan") else text for text in cells))
    states, cost = (float(card[f"{name}_biophysical"]) for name in ("states", "operations"))
    return [*rows, (f"{states:.0f}", "the cell", "", "", "", "", f"{cost:,.0f}", "")]
