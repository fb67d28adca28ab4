"""Where a run starts: at a voltage, in a given state, or where an earlier run ended."""

import json
from collections.abc import Mapping
from typing import Any, NamedTuple, cast

import numpy as np
import xarray as xr

from bio2if.errors import InputError, finite, require_plain, unknown
from bio2if.reduction.base import Neuron
from bio2if.reduction.dynamics import dynamics
from bio2if.simulation import system
from bio2if.simulation.chance import chance_at, key_of
from bio2if.simulation.integrate import Trajectory
from bio2if.simulation.system import Model
from bio2if.units import Array

_FARTHEST = 1000.0  # mV


class Start(NamedTuple):
    """A state as integrators advance it, or None for the default; and what a run passes on.

    That is the rest of a `hold` in ms, and the `threshold` at which it counted spikes unasked.
    A neuron with spiking noise also has the `seed`, and the `key` that its stream has come to.
    """

    state: Array | None
    hold: float = 0.0
    threshold: float | None = None
    seed: int | None = None
    key: int = 0


def _last(variable: xr.Variable) -> Array:
    return (variable[-1:] if variable.ndim == 1 else variable).values.ravel()[-1:]


def _last_sample(run: xr.Dataset, model: Model) -> list[float]:
    names = (name for name in ("time", *system.state_units(model)) if name in run.variables)
    return [float(x) for name in names for x in _last(run.variables[name])]


def with_end(
    run: xr.Dataset,
    model: Model,
    ended: Trajectory,
    threshold: float | None,
    last: list[float] | None = None,
    start: Start = Start(None),  # noqa: B008
) -> xr.Dataset:
    """Add the attribute `end`, from which a later run goes on. `last` is its last sample."""
    names, state = dynamics(model).with_noise(False).state_names, ended.final_state.tolist()
    end: dict[str, Any] = {
        "state": dict(zip(names, state, strict=False)),
        "hold": ended.hold,
        "threshold": threshold,
        "last_sample": last or _last_sample(run, model),
    }
    if start.seed is not None:
        end["random"] = start.seed, start.key + len(ended.spike_time), state[len(names) :]
    run.attrs["end"] = json.dumps(end)
    return run


def seeded_start(model: Model, initial: Any, seed: int | None) -> tuple[Model, Start]:
    """Return the model, with its noise if it is to have any, and where it starts.

    A run that continues one with noise goes on in that one's stream, unless it has another seed.
    """
    key = 0 if seed is None else key_of(seed)
    if not (noisy := cast(Neuron, dynamics(model).with_noise())).noisy:
        return model, start_of(model, initial)
    start = start_of(plain := noisy.with_noise(False), initial)
    state = plain.initial_state() if start.state is None else start.state
    end = json.loads(initial.attrs.get("end", "{}")) if isinstance(initial, xr.Dataset) else {}
    if "random" in end and seed in (None, end["random"][0]):
        seed, key, rest = end["random"]
        return noisy, start._replace(state=np.append(state, rest), seed=seed, key=key)
    if seed is None and not dynamics(model).noisy:
        return model, start
    seed, key = (0, key_of(0)) if seed is None else (int(seed), key)
    return noisy, start._replace(state=noisy.drawn(state, chance_at(key)), seed=seed, key=key)


def start_of(model: Model, initial: Any) -> Start:
    """Return the start that the argument `initial` of `simulate` describes."""
    names = list(system.state_units(model))
    if initial is None:
        return Start(None)
    if isinstance(initial, xr.Dataset):
        return _continued(model, initial, names)
    if hasattr(initial, "keys"):
        return Start(_by_name(model, dict(initial), names))
    require_plain("the initial state", initial)
    if not isinstance(initial, list | tuple) and np.ndim(initial) == 0:
        return Start(_by_name(model, {"V": initial}, names, clamped=True))
    if len(initial) != len(names):
        raise InputError(
            f"the initial state takes {len(names)} values ({', '.join(names)}), not {len(initial)}"
        )
    return Start(_by_name(model, dict(zip(names, initial, strict=True)), names))


def _continued(model: Model, run: xr.Dataset, names: list[str]) -> Start:
    end, own = json.loads(run.attrs.get("end", "{}")), dynamics(model).state_names
    if end and list(end["state"]) != own:
        raise InputError(
            f"the initial run is of another model: its variables are {', '.join(end['state'])}, "
            f"and this one's are {', '.join(own)}"
        )
    if end.get("last_sample") == _last_sample(run, model):  # else it was cut short or changed
        return Start(np.array(list(end["state"].values())), end["hold"], end["threshold"])
    if missing := [name for name in names if name not in run or not run[name].size]:
        raise InputError(
            f"the initial run lacks {', '.join(missing)}; pass a whole run, which goes on from its "
            "end, or record every state with states=True"
        )
    return Start(_by_name(model, {name: run[name].values.ravel()[-1] for name in names}, names))


def _by_name(
    model: Model, given: Mapping[Any, Any], names: list[str], clamped: bool = False
) -> Array:
    """Return a state in which all that is not given is at its steady state."""
    for name in given.keys() - set(names):
        raise InputError(f"initial: {unknown('state', name, names)}")
    label = "the initial voltage" if clamped else "the initial {}"
    values = {name: finite(label.format(name), x) for name, x in given.items()}
    if abs(V := values.get("V", 0.0)) > _FARTHEST:
        raise InputError(f"the initial voltage must lie within ±{_FARTHEST:g} mV, not at {V:g}")
    return system.steady_state(model, V) if clamped else dynamics(model).state_with(values)
