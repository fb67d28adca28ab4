"""A NeuroML or LEMS file with all that it includes, as elements that know their line."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from xml.parsers import expat

from bio2if.errors import InputError, unknown_name
from bio2if.files.inputs import read_text
from bio2if.limits import MAX_INCLUDES, MAX_NESTING

PROSE_TAGS = ("notes", "annotation", "property")
"""The elements that are for people to read."""

DIVISIONS = "numberInternalDivisions"
"""The one <property> that is no prose. It is kept as an attribute of the element that has it."""

OTHER_ROOTS = {
    "sbml": "SBML",
    "model": "CellML",
    "NineML": "NineML",
    "channelml": "NeuroML version 1",
    "morphml": "NeuroML version 1",
    "networkml": "NeuroML version 1",
}
"""The formats that an XML file may be instead, by the tag of their root."""

# The standard's own definitions, which LEMS files include by name. They are built in here.
_CORE_FILES = {
    "Cells.xml",
    "Channels.xml",
    "Inputs.xml",
    "Networks.xml",
    "PyNN.xml",
    "Simulation.xml",
    "Synapses.xml",
    "NeuroML2CoreTypes.xml",
    "NeuroMLCoreCompTypes.xml",
    "NeuroMLCoreDimensions.xml",
}
_XML_DECLARATION = re.compile(r"\A\s*<\?xml\s.*?\?>", re.S)
_URL = re.compile(r"[A-Za-z][\w+.-]+:|//")


class MissingDefinition(InputError):
    """A type or a component is used, and no file that was read defines it."""


@dataclass(eq=False)
class Element:
    """An XML element without its namespace, notes and annotations. `place` is its file and line."""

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
        """Return the only child with one of these tags, and refuse none or several."""
        matches = self.find(*tags)
        if len(matches) != 1:
            raise self.error(f"it needs one <{tags[0]}>, and has {len(matches)}")
        return matches[0]

    def allow_only(self, *tags: str) -> None:
        """Refuse any child that has none of these tags."""
        for child in self.children:
            if child.tag not in tags:
                raise child.error(f"not supported here: {unknown_name('element', child.tag, tags)}")

    def error(self, problem: str, kind: type[InputError] = InputError) -> InputError:
        """Return an error that points at this element."""
        name = self.attributes.get("id") or self.attributes.get("name")
        title = f"<{self.tag}> {name!r}" if name else f"<{self.tag}>"
        return kind(f"{self.place}: {title}: {problem}")


class Document:
    """The top-level elements of a file and of everything that it includes, each file once.

    Attributes
    ----------
    files
        The file itself, and then those that it includes.
    elements, own_elements
        Those of all files, and those of the first.
    """

    def __init__(self, file: Path) -> None:
        self.files = [file]
        self.elements: list[Element] = []
        self.own_elements: list[Element] = []
        seen = {os.path.realpath(file)}
        for current in self.files:  # grows as includes are met
            children = _read_root(current).children
            if current is file:
                self.own_elements = children
            for element in children:
                if element.tag not in ("include", "Include"):
                    self.elements.append(element)
                    continue
                included = _included_file(element, current.parent)
                if included is None or str(included) in seen:
                    continue
                if len(seen) > MAX_INCLUDES:
                    raise element.error(f"more than {MAX_INCLUDES} files are included")
                seen.add(str(included))
                self.files.append(included)

    def including_documents(self) -> Iterator["Document"]:
        """Yield the LEMS and network files that include this one, in its folder or the one above.

        The `files` of each start with this document's file, and go on with its own.
        """
        this_file = Path(os.path.realpath(self.files[0]))
        for folder in dict.fromkeys([this_file.parent, this_file.parent.parent]):
            for file in sorted([*folder.glob("*.xml"), *folder.glob("*.nml")])[:MAX_INCLUDES]:
                with suppress(InputError):
                    if file == this_file or not re.search("<(Lems|network)", read_text(file)):
                        continue
                    other = Document(file)
                    if this_file in other.files:
                        other.files.remove(this_file)
                        other.files.insert(0, self.files[0])
                        yield other

    def find(self, tag: str) -> list[Element]:
        """Return the top-level elements with a tag."""
        return [element for element in self.elements if element.tag == tag]


def resolve_reference(user: Element, attribute: str, candidates: list[Element]) -> Element:
    """Return the candidate whose id an attribute of `user` names."""
    named = [element for element in candidates if "id" in element.attributes]
    wanted = user[attribute]
    matches = [element for element in named if element["id"] == wanted]
    if not matches:
        ids = [element["id"] for element in named]
        raise user.error(
            f"{unknown_name(attribute, wanted, ids)} (is it included?)", MissingDefinition
        )
    return agreed_definition(matches)


def agreed_definition(definitions: list[Element]) -> Element:
    """Return the first of several definitions of one name, and refuse any that differs from it."""
    first, *others = definitions
    for other in others:
        if _meaning(other) != _meaning(first):
            raise other.error(f"it is defined differently at {first.place}")
    return first


def _meaning(element: Element) -> tuple[object, ...]:
    """Return all of an element but its place and its descriptions."""
    attributes = dict(element.attributes)
    attributes.pop("description", None)
    return element.tag, attributes, [_meaning(child) for child in element.children]


class _ElementBuilder:
    """Builds the elements of one file while expat parses it."""

    def __init__(self, file: Path) -> None:
        self._file = file
        self._open_elements = [Element("", {}, str(file))]  # the first is to hold the root
        self._parser = expat.ParserCreate("utf-8")
        self._parser.StartElementHandler = self._start
        self._parser.EndElementHandler = lambda _tag: self._open_elements.pop()
        self._parser.EntityDeclHandler = self._refuse_entity
        self._parser.SkippedEntityHandler = self._refuse_entity

    def parse(self, text: str) -> Element:
        """Return the root element."""
        try:
            self._parser.Parse(text, True)
        except expat.ExpatError as error:
            place = f"{self._file}, line {error.lineno}"
            cause = expat.ErrorString(error.code)
            raise InputError(f"{place}: is not well-formed XML: {cause}") from None
        return self._open_elements[0].children[0]

    def _place(self) -> str:
        return f"{self._file}, line {self._parser.CurrentLineNumber}"

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        around = self._open_elements
        if len(around) > MAX_NESTING:
            raise InputError(
                f"{self._place()}: elements are nested more than {MAX_NESTING} levels deep"
            )
        values = {name: value.strip() for name, value in attributes.items()}
        element = Element(tag.rpartition(":")[2], values, self._place())
        is_root = len(around) == 1
        if element.tag not in PROSE_TAGS or is_root:
            around[-1].children.append(element)
        elif values.get("tag") == DIVISIONS:
            owner = next(outer for outer in reversed(around) if outer.tag not in PROSE_TAGS)
            owner.attributes[DIVISIONS] = values.get("value", "")
        around.append(element)

    def _refuse_entity(self, name: str, *_: object) -> None:
        raise InputError(
            f"{self._place()}: XML entities are not expanded; write {name!r} out in full"
        )


def _read_root(file: Path) -> Element:
    # The text is decoded already, so its declaration is dropped; line numbers stay as they are.
    text = _XML_DECLARATION.sub(lambda match: "\n" * match[0].count("\n"), read_text(file))
    root = _ElementBuilder(file).parse(text)
    if root.tag not in ("neuroml", "Lems"):
        other_format = f"this is {OTHER_ROOTS[root.tag]}; " if root.tag in OTHER_ROOTS else ""
        raise root.error(f"{other_format}a NeuroML2 file starts with <neuroml> or <Lems>")
    if "morphml.org" in root.attributes.get("xmlns", ""):
        raise root.error("this is NeuroML version 1; convert it to NeuroML2")
    return root


def _included_file(include: Element, folder: Path) -> Path | None:
    """Return the file that an <include> in a `folder` names, or None for one that is built in."""
    name = include.attributes.get("file") or include["href"]
    path = name.replace("\\", "/")
    target = folder / path
    if target.name in _CORE_FILES and ("CoreTypes" in name or not os.path.isfile(target)):
        return None
    if _URL.match(name):
        raise include.error(f"only local files are included, not {name!r}; download it first")
    if path.startswith("/"):  # jNeuroML appends it to the folder, whatever it starts with
        candidates = (folder / path.lstrip("/"), target, folder / target.name)
        target = next(filter(os.path.isfile, candidates), target)
    if not os.path.isfile(target):
        raise include.error(f"the included file {name!r} is not at {target}")
    return Path(os.path.realpath(target))
