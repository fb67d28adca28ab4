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
_TAG_PREFIX = "tag:yaml.org,2002:"
_GUESSED_TYPES = ("int", "float", "bool", "null", "timestamp", "value")


def keep_names(root: Any, schema: Schema) -> None:
    """Mark the names in a composed document as text, before it is constructed."""
    for node in list(_mistaken_names(root, [schema], schema)):
        node.tag = f"{_TAG_PREFIX}str"


def with_quoted_names(text: str, schema: Schema) -> str:
    """Return a document that any reader of YAML takes the same names from, on the same lines."""
    with suppress(YAMLError, RecursionError):  # whoever reads it next says what is wrong
        root = YAML(typ="safe", pure=True).compose(text)
        nodes = _mistaken_names(root, [schema], schema)
        names_by_end = {node.end_mark.index: node.value for node in nodes}
        for end, name in sorted(names_by_end.items(), reverse=True):
            text = f"{text[: end - len(name)]}'{name}'{text[end:]}"
    return text


def _mistaken_names(
    node: Any, schemas: list[Schema], root_schema: Schema, may_be_null: bool = False
) -> Iterator[ScalarNode]:
    """Yield the words in a node that are text, though they look otherwise.

    The node has to fit one of the `schemas`. Under a key that the user names, such as that of a
    case, it `may_be_null` too, which removes the entry.
    """
    allowed = [choice for schema in schemas for choice in _alternatives(schema, root_schema)]
    if isinstance(node, MappingNode):
        for key, value in node.value:
            if str(key.tag) == f"{_TAG_PREFIX}merge":  # the key <<
                merged_nodes = value.value if isinstance(value, SequenceNode) else [value]
                for merged in merged_nodes:
                    yield from _mistaken_names(merged, allowed, root_schema)
                continue
            if _guessed_type(key):
                yield key
            declared = _schemas_of_key(allowed, key.value)
            value_schemas = declared or _schemas_of_free_keys(allowed)
            yield from _mistaken_names(value, value_schemas, root_schema, may_be_null=not declared)
    elif isinstance(node, SequenceNode):
        item_schemas = [schema["items"] for schema in allowed if "items" in schema]
        for item in node.value:
            yield from _mistaken_names(item, item_schemas, root_schema)
    else:
        types = _allowed_types(allowed)
        if may_be_null:
            types.add("null")
        if _is_meant_as_text(node, types):
            yield node


def _alternatives(schema: Schema, root_schema: Schema) -> Iterator[Schema]:
    """Yield the plain schemas behind a schema's references and unions."""
    if "$ref" in schema:
        name = schema["$ref"].rpartition("/")[2]
        yield from _alternatives(root_schema["$defs"][name], root_schema)
    elif "anyOf" in schema:
        for choice in schema["anyOf"]:
            yield from _alternatives(choice, root_schema)
    else:
        yield schema


def _schemas_of_key(schemas: list[Schema], key: str) -> list[Schema]:
    """Return the schemas of the value under a key that the format itself names."""
    return [schema["properties"][key] for schema in schemas if key in schema.get("properties", {})]


def _schemas_of_free_keys(schemas: list[Schema]) -> list[Schema]:
    """Return the schemas of the values under keys that the user names."""
    candidates = [schema.get("additionalProperties") for schema in schemas]
    for schema in schemas:
        candidates += schema.get("patternProperties", {}).values()
    return [candidate for candidate in candidates if isinstance(candidate, Mapping)]


def _allowed_types(schemas: list[Schema]) -> set[str]:
    """Return the types that a value may have. A choice among fixed words needs no care."""
    types: set[str] = set()
    for schema in schemas:
        if "enum" not in schema and "const" not in schema:
            stated = schema.get("type", [])
            types.update([stated] if isinstance(stated, str) else stated)
    return types


def _guessed_type(node: Any) -> str | None:
    """Return what YAML takes an unquoted word for, if that is not text."""
    if not isinstance(node, ScalarNode) or node.style or node.value in ("", "~"):
        return None
    guess = str(node.tag).removeprefix(_TAG_PREFIX)
    return guess if guess in _GUESSED_TYPES else None


def _is_meant_as_text(node: Any, types: set[str]) -> bool:
    """Tell whether text is among the allowed `types`, and what YAML takes the word for is not."""
    guess = _guessed_type(node)
    if guess is None or "string" not in types:
        return False
    if guess == "int" and "integer" in types:  # a channel's number, or its name
        return not node.value.isdecimal()
    if guess in ("int", "float"):
        return "number" not in types
    if guess == "null":  # which leaves a key out, unless that takes nothing but free text
        return types <= {"string", "array"}
    return "boolean" not in types
