"""The analysis stages of a case: simulation, bifurcations and f-I curves, MQIF fit, bursting."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bio2if import units
from bio2if.analysis.bifurcations import resting_state
from bio2if.analysis.conductances import timescale_curves
from bio2if.analysis.cycles import firing_end, hybrid_cycle
from bio2if.analysis.diagrams import diagram_entries, padded
from bio2if.analysis.doubts import FI_POINTS
from bio2if.analysis.excitability import Excitability, excitability, fi_curves
from bio2if.analysis.firing import steady_firing
from bio2if.analysis.first_firing import NeverSpikes
from bio2if.analysis.mqif import singularity_entries
from bio2if.analysis.operating_range import operating_range
from bio2if.analysis.portraits import fast_slow
from bio2if.analysis.scores import rate_error
from bio2if.files.arrays import Arrays, as_dataset
from bio2if.files.outputs import labelled_arrays
from bio2if.reduction.neuron import ReducedNeuron
from bio2if.simulation import stimuli
from bio2if.simulation.integrate import integrate
from bio2if.simulation.system import Model
from bio2if.study.paper.catalogue import MODELS

_RECORD_INTERVAL = 0.05  # ms
CLAMP_HOLDING, CLAMP_STEP = (-90.0, -60.0), -42.0  # mV, as in the paper's Figure 10


def _models(neuron: ReducedNeuron, spike_duration: float) -> list[Model]:
    return [neuron.cell, neuron, neuron.with_structure(spike_duration=spike_duration)]


def _shown_protocol(cell: Model) -> dict[str, Any]:
    """Return a ramp that rises through the onset, or a step into a burster's bursts."""
    found = excitability(cell)
    first, span, _ = operating_range(cell, found)
    if found.firing.pattern == "bursting":
        duration = float(np.clip(4 * found.firing.bursts.period, 500.0, 10_000.0))
        ends = {"start": first + 0.25 * span, "stop": first + 0.025 * span}
        return {"kind": "step", **ends, "at": duration / 5, "duration": duration}
    start, stop = max(found.lowest_current - 0.08 * span, first - 0.3 * span), first + 0.4 * span
    return {"kind": "ramp", "start": start, "stop": stop, "at": 0.0, "duration": 500.0}


@as_dataset
def traces(
    neuron: ReducedNeuron, spike_duration: float, protocol: Mapping[str, Any] | None
) -> Arrays:
    """Run the three `MODELS`, settled at the first current; by default on one that suits."""
    if protocol is None:
        protocol = _shown_protocol(neuron.cell)
    current = stimuli.from_protocol(**protocol)
    runs = [
        integrate(
            model,
            current,
            protocol["duration"],
            initial=steady_firing(model, protocol["start"]).state,
            record_interval=_RECORD_INTERVAL,
            voltage_only=True,
        )
        for model in _models(neuron, spike_duration)
    ]
    time = runs[0].time
    V = padded([run.states[:, 0] for run in runs], len(time))
    entries = {
        "model": ("model", list(MODELS), units.NONE),
        "time": ("time", time, units.TIME),
        "I_app": ("time", current.at(time), units.CURRENT),
        "V": (("model", "time"), V, units.VOLTAGE),
        "spike_time": (("model", "spike"), padded([run.spike_time for run in runs]), units.TIME),
    }
    return labelled_arrays(entries, **neuron.describe(), protocol=dict(protocol))


def _firing_entries(
    model: Model, found: Excitability | None, currents: Any, scored: Any, ending: bool
) -> dict[str, tuple[Any, str]]:
    point = found.onset if found else None
    end = firing_end(model, found) if found and ending and found.firing.pattern == "tonic" else None
    up, down = fi_curves(model, currents, found) if found else np.full((2, len(currents)), np.nan)
    return {
        "type": (found.type if found else "none", units.NONE),
        "bifurcation": (point.name if point else "none", units.NONE),
        "onset_current": (point.current if point else math.nan, units.CURRENT),
        "onset_voltage": (point.V if point else math.nan, units.VOLTAGE),
        "lowest_current": (found.lowest_current if found else math.nan, units.CURRENT),
        "bistable_width": (found.bistable_width if found else math.nan, units.CURRENT),
        "fi_rate": (fi_curves(model, scored, found)[0] if found else 0 * scored, units.RATE),
        "cycle_end": (end.kind if end else "not tested", units.NONE),
        "period_growth": (end.growth if end else math.nan, units.NONE),
        "rate_up": (up, units.RATE),
        "rate_down": (down, units.RATE),
    }


@as_dataset
def firing_curves(
    neuron: ReducedNeuron,
    spike_duration: float,
    currents: Sequence[float] | None,
    ends: bool = True,
    diagram: bool = False,
) -> Arrays:
    """Return the onset, type, f-I curves and f-I error of the three `MODELS`.

    With `ends` it also names how each cycle ends, and with `diagram` it holds the bifurcation
    diagram of the cell and of the neuron with its spike duration.
    """
    own, models = excitability(neuron.cell), _models(neuron, spike_duration)
    operating = operating_range(neuron.cell, own)
    span = operating.span
    scored = operating.spread(FI_POINTS)
    found: list[Excitability | None] = [own]
    for model in models[1:]:
        try:
            found.append(excitability(model, own.span))
        except NeverSpikes:
            found.append(None)
    if currents is None:
        ends_at = own.lowest_current - 0.1 * span, own.first_current + span
        currents = np.linspace(*ends_at, 31).tolist()
    # Points on either side of each jump keep the curves' edges vertical.
    jumps = [edge for one in found if one for edge in (one.first_current, one.lowest_current)]
    near = np.add.outer(jumps, own.span * np.array([-3e-3, 1e-3, 0.01])).ravel()
    levels = np.union1d(currents, near[(near > min(currents)) & (near < max(currents))].round(6))
    pairs = list(zip(models, found, strict=True))
    rows = [_firing_entries(model, one, levels, scored, ends) for model, one in pairs]
    curves = {"rate_up": "current", "rate_down": "current", "fi_rate": "fi"}
    entries: dict[str, tuple[Any, Any, str]] = {}
    for name, (_, unit) in rows[0].items():
        dims = ("model", curves[name]) if name in curves else "model"
        entries[name] = (dims, [row[name][0] for row in rows], unit)
    rates = entries["fi_rate"][1]
    entries["fi_current"] = ("fi", scored, units.CURRENT)
    entries["fi_error"] = ("model", [rate_error(rates[0], row) for row in rates], "%")
    if diagram:
        entries |= diagram_entries(pairs[::2], levels[0], levels[-1])
    entries["model"] = ("model", list(MODELS), units.NONE)
    entries["current"] = ("current", levels, units.CURRENT)
    entries["even"] = ("current", np.isin(levels, currents).astype(np.int8), units.NONE)
    entries["span"] = ((), own.span, units.CURRENT)
    return labelled_arrays(entries, **neuron.describe(), held_for=spike_duration)


@as_dataset
def local_fit(neuron: ReducedNeuron) -> Arrays:
    """Return the transcritical point, the MQIF parameters and each timescale's curves."""
    entries, status, holding = singularity_entries(neuron)
    curves = timescale_curves.arrays(
        neuron, np.arange(-90.0, neuron.structure.V_max + 0.01, 0.25), holding
    )
    point = labelled_arrays({name: ((), value, unit) for name, (value, unit) in entries.items()})
    curves.variables |= point.variables
    return curves.assign_attrs(status=status, V_us=holding)


@as_dataset
def bursting_study(neuron: ReducedNeuron, tonic: float, bursting: float) -> Arrays:
    """Return clamp steps, steady firing at two currents, and the fast-slow analysis of a burst."""
    from bio2if.simulation.run import voltage_clamp

    models, currents = (neuron.cell, neuron), (tonic, bursting)
    steps = [stimuli.step(V, CLAMP_STEP, 5.0) for V in CLAMP_HOLDING]
    clamps = [
        [voltage_clamp(model, step, 60.0, record_interval=_RECORD_INTERVAL) for step in steps]
        for model in models
    ]
    I_ion = [[run["I_ion"].values for run in row] for row in clamps]
    firing = [[steady_firing(model, current) for current in currents] for model in models]
    V_us = [hybrid_cycle(neuron, current).states[:, 2] for current in currents]
    fast = fast_slow(neuron, bursting, (V_us[1].min() - 4.0, V_us[1].max() + 4.0))
    rests = [
        resting_state(model, tonic) is not None
        for model in (neuron.cell, neuron.fast_subsystem(V_us[0].mean()))
    ]
    both = ("model", "current")
    return labelled_arrays(
        {
            "model": ("model", list(MODELS[:2]), units.NONE),
            "current": ("current", list(currents), units.CURRENT),
            "holding": ("holding", list(CLAMP_HOLDING), units.VOLTAGE),
            "time": ("time", clamps[0][0]["time"].values - 5.0, units.TIME),
            "clamp_current": (("model", "holding", "time"), I_ion, units.CURRENT),
            "pattern": (both, [[one.pattern for one in row] for row in firing], units.NONE),
            "rate": (both, [[one.rate for one in row] for row in firing], units.RATE),
            "burst_spikes": ("model", [row[1].bursts.spikes for row in firing], units.NONE),
            "burst_period": ("model", [row[1].bursts.period for row in firing], units.TIME),
            "burst_rate": ("model", [row[1].bursts.rate for row in firing], units.RATE),
            "rests_while_tonic": ("model", np.array(rests, np.int8), units.NONE),
            "V_us_tonic": ((), V_us[0].mean(), units.VOLTAGE),
            "V_us_burst": ("bound", [V_us[1].min(), V_us[1].max()], units.VOLTAGE),
            "rest_ends_in": ((), fast.rest.name if fast.rest else "none", units.NONE),
            "V_us_rest": ((), fast.V_us_rest, units.VOLTAGE),
            "cycle_ends_in": ((), fast.cycle.kind if fast.cycle else "none", units.NONE),
            "V_us_cycle": ((), fast.cycle.parameter if fast.cycle else math.nan, units.VOLTAGE),
        },
        **neuron.describe(),
    )
