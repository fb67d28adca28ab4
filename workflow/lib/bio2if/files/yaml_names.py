"""Names in a YAML file that YAML would take for a number, a date, true, false or null.

YAML goes by the looks of a word, so that a case ``2021_07_20`` would become 20210720. Here the
file's JSON schema decides: every key is text, and so is a value wherever text is asked for.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from ruamel.yaml import YAML, YAMLError
from ruamel.yaml.nodes import MappingNode, ScalarNode, SequenceNode

Schema = Mapping[str, Any]
_TAG = "tag:yaml.org,2002:"
_GUESSES = ("int", "float", "bool", "null", "timestamp", "value")


def keep_names(root: Any, schema: Schema) -> None:
    """Mark the names in a composed document as text, before it is constructed."""
    for node in list(_mistaken_names(root, schema)):
        node.tag = f"{_TAG}str"


def with_quoted_names(text: str, schema: Schema) -> str:
    """Return a document that any reader of YAML takes the same names from, on the same lines."""
    with suppress(YAMLError, RecursionError):  # whoever reads it next says what is wrong
        root = YAML(typ="safe", pure=True).compose(text)
        ends = {node.end_mark.index: node.value for node in _mistaken_names(root, schema)}
        for end, word in sorted(ends.items(), reverse=True):
            text = f"{text[: end - len(word)]}'{word}'{text[end:]}"
    return text


def _mistaken_names(root: Any, schema: Schema) -> Iterator[ScalarNode]:
    """Yield the words of a composed document that are text, though they look otherwise."""

    def choices(part: Schema) -> Iterator[Schema]:
        if "$ref" in part:
            yield from choices(schema["$defs"][part["$ref"].rpartition("/")[2]])
        elif "anyOf" in part:
            for one in part["anyOf"]:
                yield from choices(one)
        else:
            yield part

    def within(node: Any, parts: list[Schema], removable: bool) -> Iterator[ScalarNode]:
        allowed = [one for part in parts for one in choices(part)]
        if isinstance(node, MappingNode):
            for key, value in node.value:
                if str(key.tag) == f"{_TAG}merge":
                    merged = value.value if isinstance(value, SequenceNode) else [value]
                    for other in merged:
                        yield from within(other, allowed, False)
                    continue
                if _guess(key):
                    yield key
                own = [x["properties"][key.value] for x in allowed if _has_key(x, key.value)]
                yield from within(value, own or _of_any_key(allowed), removable=not own)
        elif isinstance(node, SequenceNode):
            items = [part["items"] for part in allowed if "items" in part]
            for item in node.value:
                yield from within(item, items, False)
        elif _is_text(node, _types(allowed) | ({"null"} if removable else set())):
            yield node

    return within(root, [schema], False)


def _has_key(part: Schema, key: str) -> bool:
    return key in part.get("properties", {})


def _of_any_key(parts: list[Schema]) -> list[Schema]:
    """Return the schemas of the values under keys that the user names."""
    values = [part.get("additionalProperties") for part in parts]
    values += [one for part in parts for one in part.get("patternProperties", {}).values()]
    return [one for one in values if isinstance(one, Mapping)]


def _types(parts: list[Schema]) -> set[str]:
    """Return the types that a value may have. A choice among fixed words needs no care."""
    stated = (part.get("type", []) for part in parts if not part.keys() & {"enum", "const"})
    return {name for one in stated for name in ([one] if isinstance(one, str) else one)}


def _guess(node: Any) -> str | None:
    """Return what YAML takes a bare word for, if that is not text."""
    if not isinstance(node, ScalarNode) or node.style or node.value in ("", "~"):
        return None
    guess = str(node.tag).removeprefix(_TAG)
    return guess if guess in _GUESSES else None


def _is_text(node: Any, types: set[str]) -> bool:
    guess = _guess(node)
    if guess is None or "string" not in types:
        return False
    if guess == "int" and "integer" in types:  # a channel's number, or its name
        return not node.value.isdecimal()
    if guess in ("int", "float"):
        return "number" not in types
    if guess == "null":  # which leaves a key out, unless that takes nothing but free text
        return types <= {"string", "array"}
    return "boolean" not in types
