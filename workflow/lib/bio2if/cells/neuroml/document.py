"""A NeuroML or LEMS file with all that it includes, as elements that know their line."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from xml.parsers import expat

from bio2if.errors import InputError, unknown
from bio2if.files.inputs import read_text
from bio2if.limits import MAX_INCLUDES, MAX_NESTING

# The standard's own definitions, which LEMS files include by name. They are built in here.
_CORE_FILES = {
    f"{name}.xml"
    for name in (
        *("Cells", "Channels", "Inputs", "Networks", "PyNN", "Simulation", "Synapses"),
        *("NeuroML2CoreTypes", "NeuroMLCoreCompTypes", "NeuroMLCoreDimensions"),
    )
}
_PROSE = {"notes", "annotation", "property"}
DIVISIONS = "numberInternalDivisions"
OTHER_ROOTS = {
    "sbml": "SBML",
    "model": "CellML",
    "NineML": "NineML",
    **dict.fromkeys(("channelml", "morphml", "networkml"), "NeuroML version 1"),
}


class Undefined(InputError):
    """A type or a component is used, and no file that was read defines it."""


@dataclass(eq=False)
class Element:
    """An XML element without its namespace, notes and annotations."""

    tag: str
    attributes: dict[str, str]
    place: str
    children: list["Element"] = field(default_factory=list)

    @property
    def kind(self) -> str:
        """The component type: a `type` attribute overrides the tag."""
        return self.attributes.get("type", self.tag)

    def __getitem__(self, name: str) -> str:
        if name not in self.attributes:
            raise self.error(f"the attribute {name} is missing")
        return self.attributes[name]

    def find(self, *tags: str) -> list["Element"]:
        """Return the children with any of these tags."""
        return [child for child in self.children if child.tag in tags]

    def one(self, *tags: str) -> "Element":
        """Return the only child with one of these tags."""
        found = self.find(*tags)
        if len(found) != 1:
            raise self.error(f"it needs one <{tags[0]}>, and has {len(found)}")
        return found[0]

    def only(self, *tags: str) -> None:
        """Refuse any child that has none of these tags."""
        for child in self.children:
            if child.tag not in tags:
                raise child.error(f"not supported here: {unknown('element', child.tag, tags)}")

    def error(self, problem: str, kind: type[InputError] = InputError) -> InputError:
        """Return an error that points at this element."""
        label = self.attributes.get("id") or self.attributes.get("name")
        return kind(f"{self.place}: <{self.tag}>{f' {label!r}' if label else ''}: {problem}")


def _parse(file: Path) -> Element:
    top = Element("", {}, str(file))
    stack = [top]
    parser = expat.ParserCreate("utf-8")

    def start(tag: str, attributes: dict[str, str]) -> None:
        place = f"{file}, line {parser.CurrentLineNumber}"
        if len(stack) > MAX_NESTING:
            raise InputError(f"{place}: elements are nested more than {MAX_NESTING} levels deep")
        values = {name: value.strip() for name, value in attributes.items()}
        element = Element(tag.rpartition(":")[2], values, place)
        if element.tag not in _PROSE or len(stack) == 1:
            stack[-1].children.append(element)
        elif values.get("tag") == DIVISIONS:  # the one property that is no prose
            owner = next(one for one in reversed(stack) if one.tag not in _PROSE)
            owner.attributes[DIVISIONS] = values.get("value", "")
        stack.append(element)

    def refuse_entity(name: str, *_: object) -> None:
        place = f"{file}, line {parser.CurrentLineNumber}"
        raise InputError(f"{place}: XML entities are not expanded; write {name!r} out in full")

    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _tag: stack.pop()
    parser.EntityDeclHandler = parser.SkippedEntityHandler = refuse_entity
    # The text is decoded already, so its declaration is dropped; line numbers stay as they are.
    text = re.sub(
        r"\A\s*<\?xml\s.*?\?>", lambda m: "\n" * m[0].count("\n"), read_text(file), flags=re.S
    )
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        cause = expat.ErrorString(error.code)
        raise InputError(f"{file}, line {error.lineno}: is not well-formed XML: {cause}") from None
    root = top.children[0]
    if root.tag not in ("neuroml", "Lems"):
        other = f"this is {OTHER_ROOTS[root.tag]}; " if root.tag in OTHER_ROOTS else ""
        raise root.error(f"{other}a NeuroML2 file starts with <neuroml> or <Lems>")
    if "morphml.org" in root.attributes.get("xmlns", ""):
        raise root.error("this is NeuroML version 1; convert it to NeuroML2")
    return root


class Document:
    """The top-level elements of a file and of everything that it includes, each file once."""

    def __init__(self, file: Path) -> None:
        self.files = [file]
        self.elements: list[Element] = []
        self.own: list[Element] = []
        seen = {os.path.realpath(file)}
        for current in self.files:  # grows as includes are met
            children = _parse(current).children
            self.own = children if current is file else self.own
            for element in children:
                if element.tag not in ("include", "Include"):
                    self.elements.append(element)
                elif (target := _included(element, current)) and str(target) not in seen:
                    if len(seen) > MAX_INCLUDES:
                        raise element.error(f"more than {MAX_INCLUDES} files are included")
                    seen.add(str(target))
                    self.files.append(target)

    def neighbours(self) -> Iterator["Document"]:
        """Yield the files in its folder and the one above that include it, as LEMS files do."""
        own = Path(os.path.realpath(self.files[0]))
        for folder in dict.fromkeys([own.parent, own.parent.parent]):
            for file in sorted([*folder.glob("*.xml"), *folder.glob("*.nml")])[:MAX_INCLUDES]:
                with suppress(InputError):
                    head = read_text(file) if file != own else ""
                    if (
                        re.search("<(Lems|network)", head)
                        and own in (other := Document(file)).files
                    ):
                        other.files = [self.files[0], *(x for x in other.files if x != own)]
                        yield other

    def find(self, tag: str) -> list[Element]:
        """Return the top-level elements with a tag."""
        return [element for element in self.elements if element.tag == tag]

    def referenced(self, source: Element, attribute: str, among: list[Element]) -> Element:
        """Return the element of `among` whose id an attribute of `source` names."""
        found = [element for element in among if element.attributes.get("id") == source[attribute]]
        if not found:
            ids = [element["id"] for element in among if "id" in element.attributes]
            problem = f"{unknown(attribute, source[attribute], ids)} (is it included?)"
            raise source.error(problem, Undefined)
        return unique(found)


def _content(element: Element) -> tuple[object, ...]:
    attributes = {k: v for k, v in element.attributes.items() if k != "description"}
    return element.tag, attributes, [_content(child) for child in element.children]


def unique(definitions: list[Element]) -> Element:
    """Return the first of several definitions of one name, if they all say the same."""
    for other in definitions[1:]:
        if _content(other) != _content(definitions[0]):
            raise other.error(f"it is defined differently at {definitions[0].place}")
    return definitions[0]


def _included(element: Element, parent: Path) -> Path | None:
    name = element.attributes.get("file") or element["href"]
    target = parent.parent / name.replace("\\", "/")
    if target.name in _CORE_FILES and ("CoreTypes" in name or not os.path.isfile(target)):
        return None
    if re.match(r"[A-Za-z][\w+.-]+:|//", name):
        raise element.error(f"only local files are included, not {name!r}; download it first")
    if name.startswith(("/", "\\")):  # jNeuroML appends it to the folder, whatever it starts with
        beside = (parent.parent / name.replace("\\", "/").lstrip("/"), parent.parent / target.name)
        target = next(
            (one for one in (beside[0], target, beside[1]) if os.path.isfile(one)), target
        )
    if not os.path.isfile(target):
        raise element.error(f"the included file {name!r} is not at {target}")
    return Path(os.path.realpath(target))
