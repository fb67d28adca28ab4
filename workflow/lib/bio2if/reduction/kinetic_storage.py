"""What the file of a neuron with nonlinear kinetics holds besides; see `storage`."""

import json
from typing import TYPE_CHECKING

import numpy as np

from bio2if import units
from bio2if.cells.equations import equations, state_names
from bio2if.errors import InputError
from bio2if.reduction.groups import grouped
from bio2if.reduction.kinetic_neuron import KineticNeuron
from bio2if.reduction.kinetics import Kinetics
from bio2if.reduction.neuron import ReducedNeuron
from bio2if.reduction.reset_map import ResetMap

if TYPE_CHECKING:
    import xarray as xr
_MIXED = {"units": units.NONE, "comment": "in the units of each state, input and output"}
_RESET = {
    "weights": ("reset_unit", "reset_factor"),
    "amplitudes": ("reset_output", "reset_term"),
    "bounds": ("reset_input", "bound"),
    "limits": ("reset_output", "bound"),
}


def holds_kinetics(dataset: "xr.Dataset") -> bool:
    """Tell whether a neuron's file is one with nonlinear kinetics."""
    return "kinetics" in dataset.attrs or "kinetics_links" in dataset


def with_kinetics(dataset: "xr.Dataset", neuron: KineticNeuron) -> "xr.Dataset":
    """Add the kept states, their followers and the reset map."""
    kinetics = neuron.kinetics
    added = {f"reset_{n}": (dims, getattr(neuron.reset, n), _MIXED) for n, dims in _RESET.items()}
    added["kinetics_links"] = (("filter", "link"), kinetics.links, _MIXED)
    names: dict[str, object] = {
        "kept": kinetics.kept,
        "followers": kinetics.followers,
        "varied": neuron.varied,
    }
    names |= {"groups": kinetics.groups} if kinetics.groups else {}
    dataset["reset_offset"].attrs = _MIXED
    return dataset.assign(added).assign_attrs(kinetics=json.dumps(names))


def read_kinetics(dataset: "xr.Dataset", plain: ReducedNeuron) -> KineticNeuron:
    """Return the neuron that a file holds, given what every neuron has. Nothing is trusted."""
    size, names = plain.structure.timescales, json.loads(dataset.attrs["kinetics"])
    kept = tuple(names["kept"])
    groups = tuple(tuple(map(str, group)) for group in names.get("groups", ()))
    cell = grouped(plain.cell, groups)
    followers = {
        gate: {leader: (float(a), float(b)) for leader, (a, b) in dict(leaders).items()}
        for gate, leaders in dict(names["followers"]).items()
    }
    varied = {
        name: (float(low), float(high)) for name, (low, high) in dict(names["varied"]).items()
    }
    gates, occupancies = kept[: len(kept) - len(cell.pools)], equations(cell).occupancies
    if (
        sorted([*kept, *followers]) != sorted(state_names(cell)[1:])
        or kept != (*gates, *cell.pools)
        or list(gates[len(gates) - len(occupancies) :]) != occupancies
        or len(kept) != size - 1
        or not {leader for leaders in followers.values() for leader in leaders} <= set(gates)
        or not varied.keys() <= cell.parameters.keys()
    ):
        raise InputError("its kinetics do not name its cell's gates, pools and parameters")
    links = np.array(dataset["kinetics_links"], float)
    weights, amplitudes, bounds, limits = (np.array(dataset[f"reset_{n}"], float) for n in _RESET)
    inputs = size + 1 + len(varied)
    shapes = [one.shape for one in (links, weights, amplitudes, bounds, limits)]
    expected = [
        (size - 1, 3),
        (len(weights), 1 + inputs),
        (size + 1, 1 + inputs + len(weights)),
        (inputs, 2),
        (size + 1, 2),
    ]
    if shapes != expected:
        raise InputError("its reset map does not fit its variables")
    pairs = [pair for leaders in followers.values() for pair in leaders.values()]
    numbers = (weights, amplitudes, bounds, limits[:, 0], links[:, ::2], links[: len(gates)], pairs)
    if not all(np.isfinite(one).all() for one in numbers):
        raise InputError("its kinetics hold a value that is not finite")
    return KineticNeuron(
        plain.structure,
        plain.cell,
        ranges=plain.ranges,
        scorecard=plain.scorecard,
        fitted=plain.fitted,
        kinetics=Kinetics(kept, followers, links, groups),
        reset=ResetMap(weights, amplitudes, bounds, limits, varied),
    )
