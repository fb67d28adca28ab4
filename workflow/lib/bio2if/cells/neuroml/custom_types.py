"""The types that a file defines for itself, by extending those of the standard."""

import re
from dataclasses import replace

from bio2if.cells.neuroml.core_types import CORE_TYPES
from bio2if.cells.neuroml.document import (
    PROSE_TAGS,
    Document,
    Element,
    MissingDefinition,
    agreed_definition,
)
from bio2if.cells.neuroml.types import (
    ChildSelection,
    ComponentType,
    ConditionalValue,
    LemsDynamics,
    OnCondition,
)
from bio2if.errors import unknown_name
from bio2if.limits import MAX_NESTING

_READ_TAGS = ("Parameter", "Constant", "DerivedParameter", "Fixed", "Child", "Children", "Dynamics")
_OTHER_TAGS = ("Requirement", "Exposure", "Text", "Property", "Link")
_VARIABLE_TAGS = ("StateVariable", "DerivedVariable", "ConditionalDerivedVariable")
# A child's type counts as so many levels of inheritance, since types that hold each other branch.
_DEPTH_OF_CHILD = 10


class TypeLibrary:
    """Finds types by name. A file's own types are read only if the cell uses them."""

    def __init__(self, document: Document) -> None:
        self._definitions: dict[str, list[Element]] = {}
        for element in document.find("ComponentType"):
            self._definitions.setdefault(element["name"], []).append(element)

    def get(self, name: str, user: Element, depth: int = 0) -> ComponentType:
        """Return the type that the element `user` names."""
        if name in self._definitions:
            definition = agreed_definition(self._definitions[name])
            if depth > MAX_NESTING:
                raise definition.error("it extends itself")
            parent = self.get(definition["extends"], definition, depth + 1)
            return self._extend(parent, definition, depth)
        if name not in CORE_TYPES:
            problem = unknown_name("type", name, [*CORE_TYPES, *self._definitions])
            raise user.error(f"not supported: {problem}", MissingDefinition)
        return CORE_TYPES[name]

    def _extend(self, parent: ComponentType, definition: Element, depth: int) -> ComponentType:
        definition.allow_only(*_READ_TAGS, *_OTHER_TAGS)
        parameters = dict(parent.parameters)
        for parameter in definition.find("Parameter"):
            parameters[parameter["name"]] = parameter.attributes.get("dimension", "none")
        constants = _read_constants(definition, parameters)
        for name in constants:
            parameters.pop(name, None)
        children = self._roles(definition.find("Child"), depth)
        lists = self._roles(definition.find("Children"), depth)
        derived = {item["name"]: item["value"] for item in definition.find("DerivedParameter")}
        dynamics = parent.dynamics
        if definition.find("Dynamics"):
            dynamics = _read_dynamics(definition.one("Dynamics"))
        return ComponentType(
            role=parent.role,
            parameters=parameters,
            dynamics=dynamics,
            children=parent.children | children,
            lists=parent.lists | lists,
            constants=parent.constants | constants,
            derived_parameters=parent.derived_parameters | derived,
            source=definition,
        )

    def _roles(self, declarations: list[Element], depth: int) -> dict[str, str]:
        """Return the role of the type of each <Child> or <Children>."""
        return {
            child["name"]: self.get(child["type"], child, depth + _DEPTH_OF_CHILD).role
            for child in declarations
            if child["type"] not in PROSE_TAGS
        }


def _read_constants(definition: Element, parameters: dict[str, str]) -> dict[str, Element]:
    """Return an element with a `value` for each <Constant>, <Property> and <Fixed> parameter."""
    constants = {constant["name"]: constant for constant in definition.find("Constant")}
    for item in definition.find("Property"):  # only a network could set it
        default = item.attributes.get("defaultValue")
        if default is None:
            raise item.error("it has no defaultValue, and nothing in a cell sets it")
        attributes = item.attributes | {"value": default}
        if re.fullmatch(r"[-+.\deE]+", default):  # LEMS takes a bare number in SI units
            attributes["dimension"] = "*"
        constants[item["name"]] = replace(item, attributes=attributes)
    for item in definition.find("Fixed"):
        attributes = item.attributes | {"dimension": parameters.get(item["parameter"], "*")}
        constants[item["parameter"]] = replace(item, attributes=attributes)
    return constants


def _read_dynamics(element: Element) -> LemsDynamics:
    if schemes := element.find("KineticScheme"):
        raise schemes[0].error("a type's own kinetic scheme is not supported; use <gateKS>")
    element.allow_only(*_VARIABLE_TAGS, "TimeDerivative", "OnStart", "OnCondition")
    dynamics = LemsDynamics()
    for variable in element.find(*_VARIABLE_TAGS):
        name = variable["name"]
        if name in dynamics.states or name in dynamics.derived:
            raise variable.error("this variable is defined twice")
        if "exposure" in variable.attributes:
            dynamics.exposures[variable["exposure"]] = name
        if variable.tag == "StateVariable":
            dynamics.states[name] = None
        else:
            dynamics.derived[name] = _read_derived(variable)
    for derivative in element.find("TimeDerivative"):
        state = derivative["variable"]
        if state not in dynamics.states:
            raise derivative.error(unknown_name("state variable", state, dynamics.states))
        dynamics.states[state] = derivative["value"]
    for event in element.find("OnStart"):
        dynamics.starts.update(_read_assignments(event))
    for event in element.find("OnCondition"):
        dynamics.conditions.append(OnCondition(event["test"], _read_assignments(event)))
    return dynamics


def _read_derived(variable: Element) -> str | ChildSelection | list[ConditionalValue]:
    if variable.tag == "ConditionalDerivedVariable":
        variable.allow_only("Case")
        return [
            ConditionalValue(case.attributes.get("condition"), case["value"])
            for case in variable.children
        ]
    if "select" in variable.attributes:
        return ChildSelection(variable["select"], variable.attributes.get("reduce"))
    return variable["value"]


def _read_assignments(event: Element) -> dict[str, str]:
    event.allow_only("StateAssignment")
    return {assignment["variable"]: assignment["value"] for assignment in event.children}
