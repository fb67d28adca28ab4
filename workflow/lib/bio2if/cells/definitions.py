"""A cell's gates, schemes, currents and pools as one table of named formulas.

The names start with an underscore, which no name in a cell file can:

    _state_X       the value of a gate, a scheme's state or a pool
    _steady_X      where a gate or a scheme's state is heading, and _rate_X its 1/tau
    _settled_X     a state's occupancy once its whole scheme has settled
    _change_X      the derivative of a pool
    _g_C           the conductance of a channel, and _open_C that times its gates and schemes
    _drive_C       its driving force, and _reversal_C its reversal potential
    _share_S_C     the weighted sum of the open states of its scheme S
"""

from bio2if.cells import schemes
from bio2if.cells.parts import Channel, Gate, Pool, Scheme

_SHORTEST_TAU = 1e-9  # ms; keeps rates finite
_FASTEST_RATE = 1 / _SHORTEST_TAU  # per ms


def gate_definitions(name: str, gate: Gate) -> dict[str, str]:
    """Define a gate's steady state and rate."""
    steady = f"_steady_{name}"
    rate = f"_rate_{name}"
    if gate.alpha is not None and gate.beta is not None:
        alpha = f"_a_{name}"
        beta = f"_b_{name}"
        return {
            alpha: gate.alpha,
            beta: gate.beta,
            steady: f"{alpha} / max({alpha} + {beta}, 1e-300)",
            rate: f"min({alpha} + {beta}, {_FASTEST_RATE})",
        }
    tau = f"_a_{name}"
    definitions = {
        steady: str(gate.steady_state),
        tau: gate.tau or "0",
        rate: f"1 / max({tau}, {_SHORTEST_TAU})",
    }
    if gate.instantaneous:
        definitions[f"_state_{name}"] = steady
    return definitions


def rate_names(channel: str, scheme: Scheme) -> list[str]:
    """Return the name of each of a scheme's rates, in the order of its `edges`."""
    return [f"_k{k}_{scheme.states[0]}_{channel}" for k in range(len(scheme.edges))]


def scheme_definitions(channel: str, scheme: Scheme) -> dict[str, str]:
    """Define a scheme's rates and steady state, and each of its states as if it were a gate.

    A state's rate is the sum of the rates out of it, and it heads for its inflow over that sum.
    """
    names = [f"{state}_{channel}" for state in scheme.states]
    rates = rate_names(channel, scheme)
    definitions = {}
    for rate, formula in zip(rates, scheme.rates, strict=True):
        definitions[f"_raw{rate}"] = formula
        definitions[rate] = f"min(_raw{rate}, {_FASTEST_RATE})"
    variables = [f"_state_{name}" for name in names[1:]]
    definitions[f"_state_{names[0]}"] = schemes.first_occupancy(variables)

    edges = scheme.edges
    for state, name in zip(scheme.states, names, strict=True):
        # A tiny rate from the state to itself avoids 0/0 where there is no way out of it.
        leaving = ["1e-30"]
        arriving = [f"1e-30 * _state_{name}"]
        for rate, (source, target, _) in zip(rates, edges, strict=True):
            if source == state:
                leaving.append(rate)
            if target == state:
                arriving.append(f"{rate} * _state_{source}_{channel}")
        definitions[f"_rate_{name}"] = " + ".join(leaving)
        definitions[f"_steady_{name}"] = f"({' + '.join(arriving)}) / _rate_{name}"

    intermediates, occupancies = schemes.steady_formulas(scheme, rates, f"_of_{names[0]}_")
    definitions |= intermediates
    for name, occupancy in zip(names, occupancies, strict=True):
        definitions[f"_settled_{name}"] = occupancy
    return definitions


def current_definitions(name: str, channel: Channel) -> dict[str, str]:
    """Define a channel's current `I_<name>` and its factors."""
    definitions = {}
    powers = {f"_state_{label}_{name}": gate.power for label, gate in channel.gates.items()}
    for label, scheme in channel.schemes.items():
        terms = [f"({weight}) * _state_{state}_{name}" for state, weight in scheme.open.items()]
        if terms:
            definitions[f"_share_{label}_{name}"] = " + ".join(terms)
            powers[f"_share_{label}_{name}"] = scheme.power
    gating = []
    for base, power in powers.items():
        if power == 0:
            continue
        if power.is_integer():
            gating.append(f"{base}^{power!r}")
        else:  # a gate that has strayed below 0 has no such power
            gating.append(f"max({base}, 0)^{power!r}")
    definitions[f"_g_{name}"] = channel.conductance
    definitions[f"_drive_{name}"] = channel.driving_force or f"V - _reversal_{name}"
    definitions[f"_reversal_{name}"] = channel.reversal or "0"
    definitions[f"_open_{name}"] = " * ".join([f"_g_{name}", *gating])
    definitions[f"I_{name}"] = " * ".join([f"_g_{name}", f"_drive_{name}", *gating])
    return definitions


def pool_definitions(name: str, pool: Pool) -> dict[str, str]:
    """Define a pool as other formulas read it, and its derivative."""
    state = f"_state_{name}"
    free = f"_free_{name}"  # the derivative as it was written
    if pool.minimum is None:
        return {free: pool.derivative, name: state, f"_change_{name}": free}
    floor = repr(pool.minimum)
    return {
        free: pool.derivative,
        name: f"max({state}, {floor})",
        # Below its floor a pool is drawn back, so that one held there has a stable steady state.
        f"_change_{name}": f"max({free}, {floor} - {state}) if {state} <= {floor} else {free}",
    }
