"""The stages that analyse a case's neuron: its traces, excitability, MQIF and bursting."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from bio2if import units
from bio2if.analysis.bifurcations import resting_state
from bio2if.analysis.caveats import FI_POINTS
from bio2if.analysis.conductances import timescale_curves
from bio2if.analysis.cycles import firing_end, hybrid_cycle
from bio2if.analysis.diagrams import diagram_entries, pad_with_nan
from bio2if.analysis.excitability import Excitability, excitability, fi_curves
from bio2if.analysis.firing import steady_firing
from bio2if.analysis.first_firing import NeverSpikes
from bio2if.analysis.mqif import singularity_entries
from bio2if.analysis.operating_range import operating_range
from bio2if.analysis.portraits import fast_slow
from bio2if.analysis.scores import rate_error
from bio2if.files.outputs import labelled_dataset
from bio2if.reduction.filter_neuron import ReducedNeuron
from bio2if.simulation import stimuli
from bio2if.simulation.integrate import integrate
from bio2if.simulation.run import voltage_clamp
from bio2if.simulation.system import Model
from bio2if.study.paper.catalogue import MODELS
from bio2if.units import Array

# A dataset's variables by name, each as its dimensions, values and units.
_Entries = dict[str, tuple[Any, Any, str]]

_RECORD_INTERVAL = 0.05  # ms, which resolves a spike in a figure

_SHOWN_BURSTS = 4
_SHORTEST_TRACE = 500.0  # ms
_LONGEST_TRACE = 10_000.0  # ms

_DEFAULT_FI_CURRENTS = 31
# Further currents around a jump of an f-I curve, as shares of the cell's span of currents.
_OFFSETS_FROM_JUMP = np.array([-3e-3, 1e-3, 0.01])

_LOWEST_CURVE_VOLTAGE = -90.0  # mV
_CURVE_VOLTAGE_STEP = 0.25  # mV

_CLAMP_HOLDING_VOLTAGES = (-90.0, -60.0)  # mV, as in the paper's Figure 10
_CLAMP_STEP_VOLTAGE = -42.0  # mV, likewise
_CLAMP_STEP_TIME = 5.0  # ms
_CLAMP_DURATION = 60.0  # ms
_V_US_MARGIN = 4.0  # mV beyond a burst's V_us in which its bifurcations are looked for


def _models(held: ReducedNeuron) -> list[Model]:
    """Return the three `MODELS`, given the neuron with its spike duration."""
    return [held.cell, without_hold(held), held]


def without_hold(held: ReducedNeuron) -> ReducedNeuron:
    """Return a neuron as the paper writes it: with a reset that takes no time."""
    return held.with_structure(spike_duration=0.0)


def simulate_traces(held: ReducedNeuron, protocol: Mapping[str, Any] | None) -> xr.Dataset:
    """Run the three `MODELS` under one current, each from its steady state at the first level.

    Without a `protocol`, the current is one that suits the cell.
    """
    if protocol is None:
        protocol = _default_protocol(held.cell)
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
        for model in _models(held)
    ]
    time = runs[0].time
    voltages = pad_with_nan([run.states[:, 0] for run in runs], len(time))
    spike_times = pad_with_nan([run.spike_time for run in runs])
    entries = {
        "model": ("model", list(MODELS), units.NONE),
        "time": ("time", time, units.TIME),
        "I_app": ("time", current.at(time), units.CURRENT),
        "V": (("model", "time"), voltages, units.VOLTAGE),
        "spike_time": (("model", "spike"), spike_times, units.TIME),
    }
    return labelled_dataset(entries, **without_hold(held).describe(), protocol=dict(protocol))


def _default_protocol(cell: Model) -> dict[str, Any]:
    """Return a step down into the bursts of a burster, and else a ramp up through the onset."""
    cell_firing = excitability(cell)
    first_current, span, _ = operating_range(cell, cell_firing)
    if cell_firing.firing.pattern == "bursting":
        period = cell_firing.firing.bursts.period
        duration = float(np.clip(_SHOWN_BURSTS * period, _SHORTEST_TRACE, _LONGEST_TRACE))
        return {
            "kind": "step",
            "start": first_current + 0.25 * span,
            "stop": first_current + 0.025 * span,
            "at": duration / 5,
            "duration": duration,
        }
    # The ramp starts below any bistable range, unless that is very wide.
    return {
        "kind": "ramp",
        "start": max(cell_firing.lowest_current - 0.08 * span, first_current - 0.3 * span),
        "stop": first_current + 0.4 * span,
        "at": 0.0,
        "duration": _SHORTEST_TRACE,
    }


def analyse_excitability(
    held: ReducedNeuron,
    currents: Sequence[float] | None,
    with_cycle_ends: bool = True,
    with_diagram: bool = False,
) -> xr.Dataset:
    """Return the onset, type, f-I curves and f-I error of the three `MODELS`.

    Parameters
    ----------
    currents
        Those of the f-I curves; by default the cell's operating range. More are added where a
        curve jumps, and the variable `even` marks the given ones.
    with_cycle_ends
        Whether to find the bifurcation that ends each limit cycle, which is slow.
    with_diagram
        Whether to add the bifurcation diagrams of the cell and of the held neuron.
    """
    cell = held.cell
    neuron = without_hold(held)
    cell_firing = excitability(cell)
    operating = operating_range(cell, cell_firing)
    scored_currents = operating.spread(FI_POINTS)
    neuron_firing = _excitability_if_any(neuron, cell_firing.span)
    held_firing = _excitability_if_any(held, cell_firing.span)
    firings = [cell_firing, neuron_firing, held_firing]

    if currents is None:
        lowest = cell_firing.lowest_current - 0.1 * operating.span
        highest = cell_firing.first_current + operating.span
        currents = np.linspace(lowest, highest, _DEFAULT_FI_CURRENTS).tolist()
    curve_currents = _with_points_at_jumps(currents, firings, cell_firing.span)

    by_model = [
        _onset_entries(firing)
        | _scored_rate_entries(model, firing, scored_currents)
        | _cycle_end_entries(model, firing if with_cycle_ends else None)
        | _fi_curve_entries(model, firing, curve_currents)
        for model, firing in zip(_models(held), firings, strict=True)
    ]
    entries = _stack_models(by_model)
    _, scored_rates, _ = entries["fi_rate"]
    fi_errors = [rate_error(scored_rates[0], rates) for rates in scored_rates]
    entries["fi_current"] = ("fi", scored_currents, units.CURRENT)
    entries["fi_error"] = ("model", fi_errors, "%")
    if with_diagram:
        drawn: list[tuple[Model, Excitability | None]] = [(cell, cell_firing), (held, held_firing)]
        entries |= diagram_entries(drawn, curve_currents[0], curve_currents[-1])
    entries["model"] = ("model", list(MODELS), units.NONE)
    entries["current"] = ("current", curve_currents, units.CURRENT)
    entries["even"] = ("current", np.isin(curve_currents, currents).astype(np.int8), units.NONE)
    entries["span"] = ((), cell_firing.span, units.CURRENT)
    return labelled_dataset(entries, **neuron.describe(), held_for=held.structure.spike_duration)


def _excitability_if_any(model: Model, span: float) -> Excitability | None:
    try:
        return excitability(model, span)
    except NeverSpikes:
        return None


def _with_points_at_jumps(
    currents: Sequence[float], firings: Sequence[Excitability | None], span: float
) -> Array:
    """Add currents on both sides of where firing starts or stops, so that jumps look vertical."""
    jumps = []
    for firing in firings:
        if firing:
            jumps += [firing.first_current, firing.lowest_current]
    near_jumps = np.add.outer(jumps, span * _OFFSETS_FROM_JUMP).ravel()
    is_inside = (near_jumps > min(currents)) & (near_jumps < max(currents))
    return np.union1d(currents, near_jumps[is_inside].round(6))


def _onset_entries(firing: Excitability | None) -> _Entries:
    onset = firing.onset if firing else None
    return {
        "type": ((), firing.type if firing else "none", units.NONE),
        "bifurcation": ((), onset.name if onset else "none", units.NONE),
        "onset_current": ((), onset.current if onset else math.nan, units.CURRENT),
        "onset_voltage": ((), onset.V if onset else math.nan, units.VOLTAGE),
        "lowest_current": ((), firing.lowest_current if firing else math.nan, units.CURRENT),
        "bistable_width": ((), firing.bistable_width if firing else math.nan, units.CURRENT),
    }


def _scored_rate_entries(model: Model, firing: Excitability | None, currents: Array) -> _Entries:
    """Return the rates behind the f-I error, which are 0 for a model that never spikes."""
    rates = fi_curves(model, currents, firing)[0] if firing else np.zeros(len(currents))
    return {"fi_rate": (("fi",), rates, units.RATE)}


def _cycle_end_entries(model: Model, firing: Excitability | None) -> _Entries:
    """Return how tonic firing ends as the current falls. Other firing is "not tested"."""
    end = None
    if firing and firing.firing.pattern == "tonic":
        end = firing_end(model, firing)
    return {
        "cycle_end": ((), end.kind if end else "not tested", units.NONE),
        "period_growth": ((), end.growth if end else math.nan, units.NONE),
    }


def _fi_curve_entries(model: Model, firing: Excitability | None, currents: Array) -> _Entries:
    if firing:
        rising, falling = fi_curves(model, currents, firing)
    else:
        rising = falling = np.full(len(currents), np.nan)
    return {
        "rate_up": (("current",), rising, units.RATE),
        "rate_down": (("current",), falling, units.RATE),
    }


def _stack_models(by_model: Sequence[_Entries]) -> _Entries:
    """Join each model's entries along a new first dimension, `model`."""
    stacked: _Entries = {}
    for name, (dims, _, unit) in by_model[0].items():
        values = [entries[name][1] for entries in by_model]
        stacked[name] = (("model", *dims), values, unit)
    return stacked


def fit_mqif(neuron: ReducedNeuron) -> xr.Dataset:
    """Return the transcritical point, the MQIF parameters there, and each timescale's I-V curve."""
    entries, status, V_us = singularity_entries(neuron)
    just_past_V_max = neuron.structure.V_max + 0.01
    voltages = np.arange(_LOWEST_CURVE_VOLTAGE, just_past_V_max, _CURVE_VOLTAGE_STEP)
    curves = timescale_curves(neuron, voltages, V_us)
    scalars = {name: ((), value, {"units": unit}) for name, (value, unit) in entries.items()}
    return curves.assign(scalars).assign_attrs(status=status, V_us=V_us)


def analyse_bursting(
    neuron: ReducedNeuron, tonic_current: float, bursting_current: float
) -> xr.Dataset:
    """Return clamp steps, steady firing at two currents, and the fast-slow analysis of a burst."""
    models = (neuron.cell, neuron)
    entries = {
        "model": ("model", list(MODELS[:2]), units.NONE),
        "current": ("current", [tonic_current, bursting_current], units.CURRENT),
        **_clamp_entries(models),
        **_pattern_entries(models, tonic_current, bursting_current),
        **_fast_subsystem_entries(neuron, tonic_current, bursting_current),
    }
    return labelled_dataset(entries, **neuron.describe())


def _clamp_entries(models: Sequence[Model]) -> _Entries:
    """Return each model's ionic current after a voltage step from each holding voltage."""
    clamp_currents = []
    for model in models:
        by_holding = []
        for holding in _CLAMP_HOLDING_VOLTAGES:
            step = stimuli.step(holding, _CLAMP_STEP_VOLTAGE, _CLAMP_STEP_TIME)
            run = voltage_clamp(model, step, _CLAMP_DURATION, record_interval=_RECORD_INTERVAL)
            by_holding.append(run["I_ion"].values)
        clamp_currents.append(by_holding)
    return {
        "holding": ("holding", list(_CLAMP_HOLDING_VOLTAGES), units.VOLTAGE),
        "time": ("time", run["time"].values - _CLAMP_STEP_TIME, units.TIME),
        "clamp_current": (("model", "holding", "time"), clamp_currents, units.CURRENT),
    }


def _pattern_entries(
    models: Sequence[Model], tonic_current: float, bursting_current: float
) -> _Entries:
    by_model: list[_Entries] = []
    for model in models:
        tonic = steady_firing(model, tonic_current)
        bursting = steady_firing(model, bursting_current)
        by_model.append(
            {
                "pattern": (("current",), [tonic.pattern, bursting.pattern], units.NONE),
                "rate": (("current",), [tonic.rate, bursting.rate], units.RATE),
                "burst_spikes": ((), bursting.bursts.spikes, units.NONE),
                "burst_period": ((), bursting.bursts.period, units.TIME),
                "burst_rate": ((), bursting.bursts.rate, units.RATE),
            }
        )
    return _stack_models(by_model)


def _fast_subsystem_entries(
    neuron: ReducedNeuron, tonic_current: float, bursting_current: float
) -> _Entries:
    """Return where rest and spiking end in the (V, V_s) plane, with V_us as its parameter."""
    tonic_V_us = hybrid_cycle(neuron, tonic_current).states[:, 2].mean()
    burst_V_us = hybrid_cycle(neuron, bursting_current).states[:, 2]
    lowest = burst_V_us.min()
    highest = burst_V_us.max()
    ends = fast_slow(neuron, bursting_current, (lowest - _V_US_MARGIN, highest + _V_US_MARGIN))
    can_rest = [
        resting_state(model, tonic_current) is not None
        for model in (neuron.cell, neuron.fast_subsystem(tonic_V_us))
    ]
    return {
        "rests_while_tonic": ("model", np.array(can_rest, np.int8), units.NONE),
        "V_us_tonic": ((), tonic_V_us, units.VOLTAGE),
        "V_us_burst": ("bound", [lowest, highest], units.VOLTAGE),
        "rest_ends_in": ((), ends.rest.name if ends.rest else "none", units.NONE),
        "V_us_rest": ((), ends.V_us_rest, units.VOLTAGE),
        "cycle_ends_in": ((), ends.cycle.kind if ends.cycle else "none", units.NONE),
        "V_us_cycle": ((), ends.cycle.parameter if ends.cycle else math.nan, units.VOLTAGE),
    }
