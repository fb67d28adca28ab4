"""LEMS component types: the standard's kinetics, schemes and pools, and a file's own."""

import re
from dataclasses import dataclass, field, replace

from bio2if.cells.neuroml.document import Document, Element, Undefined, unique
from bio2if.errors import unknown
from bio2if.limits import MAX_NESTING

FARADAY = 96485.3  # C/mol, and R in J/(K mol), as the standard rounds them
GAS_CONSTANT = 8.3144621


@dataclass(frozen=True)
class Select:
    """A child's variable, or the sum or product over a list of children."""

    path: str
    reduce: str | None = None


RATE_SCALE = Select("q10Settings[*]/q10", "multiply")

Cases = list[tuple[str | None, str]]
"""Conditions and values; a condition of None is the default."""


@dataclass(frozen=True)
class Dynamics:
    """A type's equations, in LEMS syntax and SI units."""

    derived: dict[str, str | Select | Cases] = field(default_factory=dict)
    states: dict[str, str | None] = field(default_factory=dict)  # the derivative, if any
    start: dict[str, str] = field(default_factory=dict)
    exposures: dict[str, str] = field(default_factory=dict)
    conditions: list[tuple[str, dict[str, str]]] = field(default_factory=list)


@dataclass(frozen=True)
class ComponentType:
    """A type with all that it inherits. `role` is what its ancestor in the standard is for."""

    role: str
    parameters: dict[str, str] = field(default_factory=dict)  # the dimension of each
    dynamics: Dynamics = field(default_factory=Dynamics)
    children: dict[str, str] = field(default_factory=dict)  # the role of each single child
    lists: dict[str, str] = field(default_factory=dict)  # the role of each list of children
    constants: dict[str, Element] = field(default_factory=dict)
    derived_parameters: dict[str, str] = field(default_factory=dict)
    source: Element | None = None


def _simple(role: str, result: str, formula: str, **parameters: str) -> ComponentType:
    return ComponentType(role, parameters, Dynamics({result: formula}))


def _kinetics() -> dict[str, ComponentType]:
    x = "((v - midpoint) / scale)"
    shapes = {
        "Exp": f"rate * exp({x})",
        "Sigmoid": f"rate / (1 + exp(-{x}))",
        "ExpLinear": f"rate * {x} / (1 - exp(-{x}))",
    }
    types = {}
    for role, result, dimension in (("Rate", "r", "per_time"), ("Variable", "x", "none")):
        parameters = {"rate": dimension, "midpoint": "voltage", "scale": "voltage"}
        types[f"baseHH{role}"] = ComponentType(role, parameters)
        for shape, formula in shapes.items():
            types[f"HH{shape}{role}"] = _simple(role, result, formula, **parameters)
    for role in ("Rate", "Variable", "Time"):
        types[f"baseVoltageDep{role}"] = types[f"baseVoltageConcDep{role}"] = ComponentType(role)
    warming = "q10Factor^((temperature - experimentalTemp) / 10)"
    q10 = {"q10Factor": "none", "experimentalTemp": "temperature"}
    return types | {
        "fixedTimeCourse": _simple("Time", "t", "tau", tau="time"),
        "baseQ10Settings": ComponentType("Q10"),
        "q10Fixed": _simple("Q10", "q10", "fixedQ10", fixedQ10="none"),
        "q10ExpTemp": _simple("Q10", "q10", warming, **q10),
        "baseConductanceScaling": ComponentType("Scaling"),
        "baseConductanceScalingCaDependent": ComponentType("Scaling"),
        "q10ConductanceScaling": _simple("Scaling", "factor", warming, **q10),
    }


def _gate(rates: bool, time_course: bool, steady_state: bool) -> ComponentType:
    derived: dict[str, str | Select | Cases] = {
        "rateScale": RATE_SCALE,
        "fcond": "q^instances",
        "inf": Select("steadyState/x") if steady_state else "alpha / (alpha + beta)",
        "tau": "tauUnscaled / rateScale",
        "tauUnscaled": Select("timeCourse/t") if time_course else "1 / (alpha + beta)",
    }
    children = {"timeCourse": "Time"} if time_course else {}
    children |= {"steadyState": "Variable"} if steady_state else {}
    if rates:
        derived |= {"alpha": Select("forwardRate/r"), "beta": Select("reverseRate/r")}
        children |= {"forwardRate": "Rate", "reverseRate": "Rate"}
    dynamics = Dynamics(derived, {"q": "(inf - q) / tau"})
    return ComponentType("Gate", {"instances": "none"}, dynamics, children, {"q10Settings": "Q10"})


def _gates() -> dict[str, ComponentType]:
    base, relaxing = ComponentType("Gate", {"instances": "none"}), _gate(False, True, True)
    part = {k: v for k, v in relaxing.dynamics.derived.items() if k not in ("rateScale", "fcond")}
    summed = {k: relaxing.dynamics.derived[k] for k in ("rateScale", "fcond")}
    return {
        "baseGate": base,
        "gate": base,
        "gateHHrates": _gate(True, False, False),
        "gateHHtauInf": relaxing,
        "gateHHratesTau": _gate(True, True, False),
        "gateHHratesInf": _gate(True, False, True),
        "gateHHratesTauInf": _gate(True, True, True),
        "gateHHInstantaneous": replace(
            relaxing,
            children={"steadyState": "Variable"},
            dynamics=Dynamics({"inf": Select("steadyState/x"), "q": "inf", "fcond": "q^instances"}),
        ),
        "gateFractional": replace(
            base,
            lists={"q10Settings": "Q10", "subGate": "SubGate"},
            dynamics=Dynamics(summed | {"q": Select("subGate[*]/qfrac", "add")}),
        ),
        "subGate": ComponentType(
            "SubGate",
            {"fractionalConductance": "none"},
            Dynamics(part | {"qfrac": "q * fractionalConductance"}, relaxing.dynamics.states),
            relaxing.children,
            relaxing.lists,
        ),
    }


def _pool(derivative: str | None, **parameters: str) -> ComponentType:
    radius = "sqrt(surfaceArea / (4 * 3.14159))"
    dynamics = Dynamics(
        {"shellVolume": f"4 * 3.14159 / 3 * ({radius}^3 - ({radius} - shellThickness)^3)"},
        {"concentration": derivative, "extConcentration": None},
        {"concentration": "initialConcentration", "extConcentration": "initialExtConcentration"},
        conditions=[("concentration .lt. 0", {"concentration": "0"})],
    )
    resting = {"restingConc": "concentration"} if derivative else {}
    return ComponentType("Pool", resting | parameters, dynamics)


def _pools() -> dict[str, ComponentType]:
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


def _schemes() -> dict[str, ComponentType]:
    def transition(rf: str, rr: str, *children: str, **parameters: str) -> ComponentType:
        roles = {
            "rate": ("Rate", "r"),
            "timeCourse": ("Time", "t"),
            "steadyState": ("Variable", "x"),
        }
        selected = {roles[name][1]: Select(f"{name}/{roles[name][1]}") for name in children}
        dynamics = Dynamics({"rf": rf, "rr": rr, **selected})
        return ComponentType("Transition", parameters, dynamics, {x: roles[x][0] for x in children})

    charge = "z * (v - vHalf) / 0.0253"
    scale = Dynamics({"rateScale": RATE_SCALE})
    lists = {"states": "State", "transitions": "Transition", "q10Settings": "Q10"}
    return {
        "gateKS": ComponentType("Gate", {"instances": "none"}, scale, lists=lists),
        "KSState": ComponentType("State", {"relativeConductance": "none"}),
        "closedState": _simple("State", "relativeConductance", "0"),
        "openState": _simple("State", "relativeConductance", "1"),
        "KSTransition": ComponentType("Transition"),
        "forwardTransition": transition("r", "0", "rate"),
        "reverseTransition": transition("0", "r", "rate"),
        "tauInfTransition": transition("x / t", "(1 - x) / t", "timeCourse", "steadyState"),
        "vHalfTransition": transition(
            f"1 / (tau * exp(-1 * gamma * {charge}) + tauMin)",
            f"1 / (tau * exp((1 - gamma) * {charge}) + tauMin)",
            **{"vHalf": "voltage", "z": "none", "gamma": "none", "tau": "time", "tauMin": "time"},
        ),
    }


_CHANNEL = ComponentType(
    "Channel",
    {"conductance": "conductance"},
    lists={"gates": "Gate", "conductanceScaling": "Scaling"},
)
CORE = (
    _kinetics()
    | _gates()
    | _pools()
    | _schemes()
    | dict.fromkeys(("ionChannel", "ionChannelHH", "ionChannelKS"), _CHANNEL)
    | {"baseIonChannel": replace(_CHANNEL, lists={})}
    | {"ionChannelPassive": replace(_CHANNEL, lists={"conductanceScaling": "Scaling"})}
    | {
        "ionChannelVShift": replace(
            _CHANNEL, parameters=_CHANNEL.parameters | {"vShift": "voltage"}
        )
    }
)


class Types:
    """Finds types by name. A file's own types are read only if the cell uses them."""

    def __init__(self, document: Document) -> None:
        self._custom: dict[str, list[Element]] = {}
        for element in document.find("ComponentType"):
            self._custom.setdefault(element["name"], []).append(element)

    def get(self, name: str, user: Element, depth: int = 0) -> ComponentType:
        """Return the type that the element `user` names."""
        if name not in self._custom:
            if name not in CORE:
                problem = f"not supported: {unknown('type', name, [*CORE, *self._custom])}"
                raise user.error(problem, Undefined)
            return CORE[name]
        element = unique(self._custom[name])
        if depth > MAX_NESTING:
            raise element.error("it extends itself")
        return self._extend(self.get(element["extends"], element, depth + 1), element, depth)

    def _extend(self, parent: ComponentType, element: Element, depth: int) -> ComponentType:
        element.only(
            *("Parameter", "Constant", "DerivedParameter", "Fixed", "Child", "Children"),
            *("Dynamics", "Requirement", "Exposure", "Text", "Property", "Link"),
        )
        parameters = parent.parameters | {
            item["name"]: item.attributes.get("dimension", "none")
            for item in element.find("Parameter")
        }
        constants = {item["name"]: item for item in element.find("Constant")}
        for item in element.find("Property"):  # only a network could set it
            value = item.attributes.get("defaultValue")
            if value is None:
                raise item.error("it has no defaultValue, and nothing in a cell sets it")
            bare = re.fullmatch(r"[-+.\deE]+", value)  # LEMS takes it in SI units
            given = {"value": value} | ({"dimension": "*"} if bare else {})
            constants[item["name"]] = replace(item, attributes=item.attributes | given)
        for item in element.find("Fixed"):
            dimension = parameters.get(item["parameter"], "*")
            fixed = replace(item, attributes=item.attributes | {"dimension": dimension})
            constants[item["parameter"]] = fixed
        children, lists = (
            {
                item["name"]: self.get(item["type"], item, depth + 10).role
                for item in element.find(tag)
                if item["type"] not in ("notes", "annotation", "property")
            }
            for tag in ("Child", "Children")
        )
        derived = {item["name"]: item["value"] for item in element.find("DerivedParameter")}
        own_dynamics = bool(element.find("Dynamics"))
        return ComponentType(
            parent.role,
            {name: dimension for name, dimension in parameters.items() if name not in constants},
            _dynamics(element.one("Dynamics")) if own_dynamics else parent.dynamics,
            parent.children | children,
            parent.lists | lists,
            parent.constants | constants,
            parent.derived_parameters | derived,
            element,
        )


def _assignments(element: Element) -> dict[str, str]:
    element.only("StateAssignment")
    return {item["variable"]: item["value"] for item in element.children}


def _dynamics(element: Element) -> Dynamics:
    for scheme in element.find("KineticScheme"):
        raise scheme.error("a type's own kinetic scheme is not supported; use <gateKS>")
    variables = ("StateVariable", "DerivedVariable", "ConditionalDerivedVariable")
    element.only(*variables, "TimeDerivative", "OnStart", "OnCondition")
    dynamics = Dynamics()
    for item in element.find(*variables):
        name, given = item["name"], item.attributes
        if name in dynamics.states or name in dynamics.derived:
            raise item.error("this variable is defined twice")
        if "exposure" in given:
            dynamics.exposures[given["exposure"]] = name
        if item.tag == "StateVariable":
            dynamics.states[name] = None
        elif item.tag == "ConditionalDerivedVariable":
            item.only("Case")
            cases = [(case.attributes.get("condition"), case["value"]) for case in item.children]
            dynamics.derived[name] = cases
        elif "select" in given:
            dynamics.derived[name] = Select(given["select"], given.get("reduce"))
        else:
            dynamics.derived[name] = item["value"]
    for item in element.find("TimeDerivative"):
        if item["variable"] not in dynamics.states:
            raise item.error(unknown("state variable", item["variable"], dynamics.states))
        dynamics.states[item["variable"]] = item["value"]
    for item in element.find("OnStart"):
        dynamics.start.update(_assignments(item))
    for item in element.find("OnCondition"):
        dynamics.conditions.append((item["test"], _assignments(item)))
    return dynamics
