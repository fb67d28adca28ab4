"""Where a run starts: at a voltage, in a given state, or where an earlier run ended.

The dataset of every run has the attribute `end`, a JSON object from which a later run goes on:

state
    The final state by name, as the integrator advances it.
hold
    The ms that are left of a spike.
threshold
    The threshold that `simulate` chose for a cell's spikes, or null.
last_sample
    The last time and the last value of each trace. They show whether the dataset was cut since.
random
    Only for a run with spiking noise: the seed, the key that its stream of random numbers has come
    to, and the values of the variables that carry the noise.
"""

import json
from collections.abc import Mapping
from typing import Any, NamedTuple, cast

import numpy as np
import xarray as xr

from bio2if.errors import InputError, require_finite, require_plain, unknown_name
from bio2if.reduction.dynamics import dynamics
from bio2if.reduction.neuron import Neuron
from bio2if.simulation import system
from bio2if.simulation.chance import chance_at, key_from_seed
from bio2if.simulation.integrate import Trajectory
from bio2if.simulation.system import Model
from bio2if.units import Array

_MAX_INITIAL_VOLTAGE = 1000.0  # mV on either side of 0; a larger value is a mistake


class RunStart(NamedTuple):
    """All that a run takes over from what came before it.

    Attributes
    ----------
    state
        The state as the integrator advances it, or None for the model's default.
    hold
        The ms for which a spike still holds that state.
    threshold
        The threshold that an earlier run chose for a cell's spikes, if it had to choose one.
    seed, key
        For a neuron with spiking noise, the user's seed and the place in its stream; see `chance`.
    """

    state: Array | None
    hold: float = 0.0
    threshold: float | None = None
    seed: int | None = None
    key: int = 0


def describe_end(
    model: Model,
    start: RunStart,
    trajectory: Trajectory,
    chosen_threshold: float | None,
    last_sample: list[float],
) -> str:
    """Return the attribute `end` of a run's dataset."""
    names = dynamics(model).with_noise(False).state_names
    state = trajectory.final_state.tolist()
    end: dict[str, Any] = {
        "state": dict(zip(names, state, strict=False)),
        "hold": trajectory.hold,
        "threshold": chosen_threshold,
        "last_sample": last_sample,
    }
    if start.seed is not None:
        next_key = start.key + len(trajectory.spike_time)
        noise_variables = state[len(names) :]
        end["random"] = [start.seed, next_key, noise_variables]
    return json.dumps(end)


def seeded_start(model: Model, initial: Any, seed: int | None) -> tuple[Model, RunStart]:
    """Return the model to run, which has spiking noise if it is to have any, and where it starts.

    A run that continues one with noise goes on in that one's stream, unless it has another seed.
    """
    key = None if seed is None else key_from_seed(seed)  # refuses a wrong seed, whatever the model
    with_noise = cast(Neuron, dynamics(model).with_noise())
    if not with_noise.noisy:
        return model, start_from(model, initial)

    without_noise = with_noise.with_noise(False)
    start = start_from(without_noise, initial)
    state = without_noise.initial_state() if start.state is None else start.state
    end = _end_of(initial) if isinstance(initial, xr.Dataset) else {}
    if "random" in end:
        earlier_seed, next_key, noise_variables = end["random"]
        if seed in (None, earlier_seed):
            state = np.append(state, noise_variables)
            return with_noise, start._replace(state=state, seed=earlier_seed, key=next_key)

    if seed is None and not dynamics(model).noisy:
        return model, start
    seed = 0 if seed is None else int(seed)
    if key is None:
        key = key_from_seed(seed)
    state = with_noise.with_random_start(state, chance_at(key))
    return with_noise, start._replace(state=state, seed=seed, key=key)


def start_from(model: Model, initial: Any) -> RunStart:
    """Return the start that the argument `initial` of `simulate` describes."""
    if initial is None:
        return RunStart(None)
    if isinstance(initial, xr.Dataset):
        return _start_after(model, initial)
    if hasattr(initial, "keys"):
        return RunStart(_state_from_values(model, dict(initial)))
    require_plain("the initial state", initial)
    if not isinstance(initial, list | tuple) and np.ndim(initial) == 0:
        V = require_finite("the initial voltage", initial)
        _require_plausible_voltage(V)
        return RunStart(system.steady_state(model, V))
    names = list(system.state_units(model))
    if len(initial) != len(names):
        raise InputError(
            f"the initial state takes {len(names)} values ({', '.join(names)}), not {len(initial)}"
        )
    return RunStart(_state_from_values(model, dict(zip(names, initial, strict=True))))


def _end_of(run: xr.Dataset) -> dict[str, Any]:
    return json.loads(run.attrs.get("end", "{}"))


def _start_after(model: Model, run: xr.Dataset) -> RunStart:
    """Return the end of an earlier run, or its last sample if it was cut short or changed."""
    end = _end_of(run)
    state_names = dynamics(model).state_names
    if end and list(end["state"]) != state_names:
        raise InputError(
            f"the initial run is of another model: its variables are {', '.join(end['state'])}, "
            f"and this one's are {', '.join(state_names)}"
        )
    if end.get("last_sample") == _last_sample(model, run):
        state = np.array(list(end["state"].values()))
        return RunStart(state, hold=end["hold"], threshold=end["threshold"])

    names = list(system.state_units(model))
    missing = [name for name in names if name not in run or not run[name].size]
    if missing:
        raise InputError(
            f"the initial run lacks {', '.join(missing)}; pass a whole run, which goes on from its "
            "end, or record every state with states=True"
        )
    last_values = {name: run[name].values.ravel()[-1] for name in names}
    return RunStart(_state_from_values(model, last_values))


def _last_sample(model: Model, run: xr.Dataset) -> list[float]:
    """Return the last time, and the last value of each state variable that the run recorded."""
    sample: list[float] = []
    for name in ("time", *system.state_units(model)):
        if name not in run.variables:
            continue
        variable = run.variables[name]
        if variable.ndim == 1:
            variable = variable[-1:]  # cut before reading, so that a deferred trace stays so
        sample.extend(float(value) for value in variable.values.ravel()[-1:])
    return sample


def _state_from_values(model: Model, given: Mapping[Any, Any]) -> Array:
    """Return a state with these values by name, and every other variable at its steady state."""
    names = list(system.state_units(model))
    for name in given:
        if name not in names:
            raise InputError(f"initial: {unknown_name('state', name, names)}")
    values = {name: require_finite(f"the initial {name}", value) for name, value in given.items()}
    if "V" in values:
        _require_plausible_voltage(values["V"])
    return dynamics(model).state_with(values)


def _require_plausible_voltage(V: float) -> None:
    if abs(V) > _MAX_INITIAL_VOLTAGE:
        raise InputError(
            f"the initial voltage must lie within ±{_MAX_INITIAL_VOLTAGE:g} mV, not at {V:g}"
        )
