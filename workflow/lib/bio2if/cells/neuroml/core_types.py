"""The NeuroML standard's types for rates, gates, kinetic schemes, channels and pools."""

from dataclasses import replace

from bio2if.cells.neuroml.types import (
    ChildSelection,
    ComponentType,
    DerivedVariables,
    LemsDynamics,
    OnCondition,
)

# As the standard rounds them.
FARADAY = 96485.3  # C/mol
GAS_CONSTANT = 8.3144621  # J/(K mol)

RATE_SCALE = ChildSelection("q10Settings[*]/q10", "multiply")
"""The product of a gate's temperature factors."""

_INSTANCES = {"instances": "none"}  # a gate's power
_Q10_LIST = {"q10Settings": "Q10"}


def _formula_type(role: str, result: str, formula: str, **parameters: str) -> ComponentType:
    """Return a type that computes one variable."""
    return ComponentType(role, parameters, LemsDynamics(derived={result: formula}))


def _rate_types() -> dict[str, ComponentType]:
    """Return the functions of the voltage that gates are made of."""
    x = "((v - midpoint) / scale)"
    shapes = {
        "Exp": f"rate * exp({x})",
        "Sigmoid": f"rate / (1 + exp(-{x}))",
        "ExpLinear": f"rate * {x} / (1 - exp(-{x}))",
    }
    types = {"fixedTimeCourse": _formula_type("Time", "t", "tau", tau="time")}
    for role, result, dimension in (("Rate", "r", "per_time"), ("Variable", "x", "none")):
        parameters = {"rate": dimension, "midpoint": "voltage", "scale": "voltage"}
        types[f"baseHH{role}"] = ComponentType(role, parameters)
        for shape, formula in shapes.items():
            types[f"HH{shape}{role}"] = _formula_type(role, result, formula, **parameters)
    for role in ("Rate", "Variable", "Time"):
        types[f"baseVoltageDep{role}"] = ComponentType(role)
        types[f"baseVoltageConcDep{role}"] = ComponentType(role)
    return types


def _temperature_types() -> dict[str, ComponentType]:
    """Return the factors of rates and of conductances."""
    factor = "q10Factor^((temperature - experimentalTemp) / 10)"
    parameters = {"q10Factor": "none", "experimentalTemp": "temperature"}
    return {
        "baseQ10Settings": ComponentType("Q10"),
        "q10Fixed": _formula_type("Q10", "q10", "fixedQ10", fixedQ10="none"),
        "q10ExpTemp": _formula_type("Q10", "q10", factor, **parameters),
        "baseConductanceScaling": ComponentType("Scaling"),
        "baseConductanceScalingCaDependent": ComponentType("Scaling"),
        "q10ConductanceScaling": _formula_type("Scaling", "factor", factor, **parameters),
    }


def _relaxing_gate(*, rates: bool = False, tau: bool = False, inf: bool = False) -> ComponentType:
    """Return a gate with these children. Where `tau` or `inf` is missing, the rates give it."""
    derived: DerivedVariables = {
        "rateScale": RATE_SCALE,
        "fcond": "q^instances",
        "inf": "alpha / (alpha + beta)",
        "tau": "tauUnscaled / rateScale",
        "tauUnscaled": "1 / (alpha + beta)",
    }
    children = {}
    if tau:
        derived["tauUnscaled"] = ChildSelection("timeCourse/t")
        children["timeCourse"] = "Time"
    if inf:
        derived["inf"] = ChildSelection("steadyState/x")
        children["steadyState"] = "Variable"
    if rates:
        derived["alpha"] = ChildSelection("forwardRate/r")
        derived["beta"] = ChildSelection("reverseRate/r")
        children |= {"forwardRate": "Rate", "reverseRate": "Rate"}
    dynamics = LemsDynamics(derived, states={"q": "(inf - q) / tau"})
    return ComponentType("Gate", _INSTANCES, dynamics, children, lists=_Q10_LIST)


def _gate_types() -> dict[str, ComponentType]:
    base = ComponentType("Gate", _INSTANCES)
    instantaneous: DerivedVariables = {
        "inf": ChildSelection("steadyState/x"),
        "q": "inf",
        "fcond": "q^instances",
    }
    fractional: DerivedVariables = {
        "rateScale": RATE_SCALE,
        "fcond": "q^instances",
        "q": ChildSelection("subGate[*]/qfrac", "add"),
    }
    sub_gate: DerivedVariables = {  # its rateScale is that of the gate around it
        "inf": ChildSelection("steadyState/x"),
        "tau": "tauUnscaled / rateScale",
        "tauUnscaled": ChildSelection("timeCourse/t"),
        "qfrac": "q * fractionalConductance",
    }
    return {
        "baseGate": base,
        "gate": base,
        "gateHHrates": _relaxing_gate(rates=True),
        "gateHHtauInf": _relaxing_gate(tau=True, inf=True),
        "gateHHratesTau": _relaxing_gate(rates=True, tau=True),
        "gateHHratesInf": _relaxing_gate(rates=True, inf=True),
        "gateHHratesTauInf": _relaxing_gate(rates=True, tau=True, inf=True),
        "gateHHInstantaneous": replace(
            base,
            dynamics=LemsDynamics(instantaneous),
            children={"steadyState": "Variable"},
            lists=_Q10_LIST,
        ),
        "gateFractional": replace(
            base, dynamics=LemsDynamics(fractional), lists=_Q10_LIST | {"subGate": "SubGate"}
        ),
        "subGate": ComponentType(
            "SubGate",
            parameters={"fractionalConductance": "none"},
            dynamics=LemsDynamics(sub_gate, states={"q": "(inf - q) / tau"}),
            children={"timeCourse": "Time", "steadyState": "Variable"},
            lists=_Q10_LIST,
        ),
    }


def _pool(derivative: str | None, **parameters: str) -> ComponentType:
    """Return a concentration in a shell of a sphere with the compartment's area."""
    radius = "sqrt(surfaceArea / (4 * 3.14159))"
    shell = f"4 * 3.14159 / 3 * ({radius}^3 - ({radius} - shellThickness)^3)"
    dynamics = LemsDynamics(
        derived={"shellVolume": shell},
        states={"concentration": derivative, "extConcentration": None},
        starts={
            "concentration": "initialConcentration",
            "extConcentration": "initialExtConcentration",
        },
        conditions=[OnCondition("concentration .lt. 0", {"concentration": "0"})],
    )
    resting = {"restingConc": "concentration"} if derivative else {}
    return ComponentType("Pool", resting | parameters, dynamics)


def _pool_types() -> dict[str, ComponentType]:
    excess = "(concentration - restingConc)"
    return {
        "concentrationModel": _pool(None),
        "decayingPoolConcentrationModel": _pool(
            f"iCa / (2 * {FARADAY} * shellVolume) - {excess} / decayConstant",
            decayConstant="time",
            shellThickness="length",
        ),
        "fixedFactorConcentrationModel": _pool(
            f"iCa / surfaceArea * rho - {excess} / decayConstant",
            decayConstant="time",
            rho="rho_factor",
        ),
        "fixedFactorConcentrationModelTraub": _pool(
            f"iCa / surfaceArea * 1e-9 * phi - {excess} * beta", beta="per_time", phi="rho_factor"
        ),
    }


def _scheme_types() -> dict[str, ComponentType]:
    """Return kinetic schemes and their parts. `rf` is a forward rate, and `rr` the reverse one."""
    rate = ChildSelection("rate/r")
    from_tau_and_inf: DerivedVariables = {
        "rf": "x / t",
        "rr": "(1 - x) / t",
        "t": ChildSelection("timeCourse/t"),
        "x": ChildSelection("steadyState/x"),
    }
    energy = "z * (v - vHalf) / 0.0253"  # in units of kT, which the standard takes as 25.3 meV
    from_energy: DerivedVariables = {
        "rf": f"1 / (tau * exp(-1 * gamma * {energy}) + tauMin)",
        "rr": f"1 / (tau * exp((1 - gamma) * {energy}) + tauMin)",
    }
    return {
        "gateKS": ComponentType(
            "Gate",
            parameters=_INSTANCES,
            dynamics=LemsDynamics({"rateScale": RATE_SCALE}),
            lists={"states": "State", "transitions": "Transition"} | _Q10_LIST,
        ),
        "KSState": ComponentType("State", {"relativeConductance": "none"}),
        "closedState": _formula_type("State", "relativeConductance", "0"),
        "openState": _formula_type("State", "relativeConductance", "1"),
        "KSTransition": ComponentType("Transition"),
        "forwardTransition": ComponentType(
            "Transition",
            dynamics=LemsDynamics({"rf": "r", "rr": "0", "r": rate}),
            children={"rate": "Rate"},
        ),
        "reverseTransition": ComponentType(
            "Transition",
            dynamics=LemsDynamics({"rf": "0", "rr": "r", "r": rate}),
            children={"rate": "Rate"},
        ),
        "tauInfTransition": ComponentType(
            "Transition",
            dynamics=LemsDynamics(from_tau_and_inf),
            children={"timeCourse": "Time", "steadyState": "Variable"},
        ),
        "vHalfTransition": ComponentType(
            "Transition",
            parameters={
                "vHalf": "voltage",
                "z": "none",
                "gamma": "none",
                "tau": "time",
                "tauMin": "time",
            },
            dynamics=LemsDynamics(from_energy),
        ),
    }


def _channel_types() -> dict[str, ComponentType]:
    base = ComponentType("Channel", {"conductance": "conductance"})
    gated = replace(base, lists={"gates": "Gate", "conductanceScaling": "Scaling"})
    return {
        "baseIonChannel": base,
        "ionChannelPassive": replace(base, lists={"conductanceScaling": "Scaling"}),
        "ionChannel": gated,
        "ionChannelHH": gated,
        "ionChannelKS": gated,
        "ionChannelVShift": replace(gated, parameters=base.parameters | {"vShift": "voltage"}),
    }


CORE_TYPES = (
    _rate_types()
    | _temperature_types()
    | _gate_types()
    | _pool_types()
    | _scheme_types()
    | _channel_types()
)
