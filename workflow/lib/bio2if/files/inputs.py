"""Reading users' text and YAML files, however they were saved."""

import math
import os
import re
import warnings
from pathlib import Path
from typing import Any

from charset_normalizer import from_bytes
from ruamel.yaml import YAML, YAMLError
from ruamel.yaml.nodes import MappingNode, SequenceNode

from bio2if.errors import InputError, nearest_name
from bio2if.files.yaml_names import Schema, keep_names
from bio2if.limits import MAX_FILE_BYTES, MAX_NESTING, MAX_YAML_NODES

KeyLines = dict[tuple[str, ...], int]
"""The line of each key of a YAML file, by the path of keys that leads to it."""

_ENCODINGS = ["ascii", "utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
_SAMPLE_LENGTH = 2048  # characters; in shorter samples, a header's µ and ° make UTF-8 look wrong
_DOS_END_OF_FILE = "\x1a"


def require_file(path: str | os.PathLike[str]) -> Path:
    """Return the path of a regular file, or say what is there instead."""
    file = Path(path)
    if os.path.isfile(file):
        return file
    if os.path.exists(file):
        raise InputError(f"{file}: is a folder or device, not a file")
    if not os.path.isdir(file.parent):
        raise InputError(f"{file}: no such file, and no folder {file.parent}")
    nearest = nearest_name(file.name, os.listdir(file.parent))
    advice = f"; did you mean {nearest!r}?" if nearest else ""
    raise InputError(f"{file}: no such file{advice}")


def read_text(path: str | os.PathLike[str], limit: int = MAX_FILE_BYTES) -> str:
    """Return the text of a file of up to `limit` bytes, with \\n at the end of each line."""
    file = require_file(path)
    if file.stat().st_size > limit:
        raise InputError(f"{file}: is larger than the limit of {limit // 1_000_000} MB")
    try:
        data = file.read_bytes()
    except OSError as error:
        raise InputError(f"{file}: cannot be read: {error.strerror}") from None
    # The library's threshold is meant for prose, and would reject tables for their punctuation.
    readings = from_bytes(
        data, cp_isolation=_ENCODINGS, threshold=math.inf, chunk_size=_SAMPLE_LENGTH
    )
    # They come best first. But its ranking takes UTF-8's typeset minus sign for Windows-1252.
    decoded = max(
        readings, key=lambda x: x.encoding == "utf_8" and x.multi_byte_usage > 0, default=None
    )
    if data.startswith((b"ABF ", b"ABF2")) and b"\0" in data:
        raise InputError(f"{file}: is a binary Axon file; save it as Axon text (.atf)")
    if decoded is None or "\0" in str(decoded):
        raise InputError(f"{file}: is not a text file; save it as UTF-8 text")
    text = str(decoded).rstrip(_DOS_END_OF_FILE).replace("\r\n", "\n")
    if "\r" in text:  # from an old Mac, or doubled by a script on Windows
        text = re.sub(r"\r+\n?", "\n", text)
    return text


def yaml_text(path: str | os.PathLike[str]) -> str:
    """Return a YAML file's text, without the blanks that editors add and parsers refuse."""
    text = read_text(path).replace("\N{NO-BREAK SPACE}", " ")
    if "\t" in text:
        text = re.sub(r"[ \t]+$", "", text, flags=re.MULTILINE)
    return text


def parse_yaml(text: str, schema: Schema) -> tuple[Any, KeyLines]:
    """Return what `read_yaml` does, from text."""
    yaml = YAML(typ="safe", pure=True)
    root = yaml.compose(text)
    if root is None:
        return None, {}
    lines = _key_lines(root)
    keep_names(root, schema)
    return yaml.constructor.construct_document(root), lines


def read_yaml(path: str | os.PathLike[str], schema: Schema | None = None) -> tuple[Any, KeyLines]:
    """Read one YAML 1.2 document (where ``1e-3`` is a number), and the line of each key.

    Keys stay text as they are written, and so do the values that a JSON `schema` wants as text.
    """
    text = yaml_text(path)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return parse_yaml(text, schema or {})
    except YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        place = f", line {mark.line + 1}" if mark else ""
        problem = str(getattr(error, "problem", None) or error).split(" with value")[0]
        hint = "; indent with spaces" if "\\t" in problem else ""
        raise InputError(f"{path}{place}: is not valid YAML: {problem}{hint}") from None
    except RecursionError:
        raise InputError(f"{path}: is nested more than {MAX_NESTING} levels deep") from None
    except (ValueError, TypeError, KeyError, AssertionError, AttributeError) as error:
        raise InputError(f"{path}: is not valid YAML: {error}") from None


def _key_lines(root: Any) -> KeyLines:
    """Return the line of each key, or refuse a document that aliases make huge or endless."""
    lines: KeyLines = {}
    pending: list[tuple[tuple[str, ...], Any]] = [((), root)]
    for _ in range(MAX_YAML_NODES):
        if not pending:
            return lines
        keys, node = pending.pop()
        if len(keys) > MAX_NESTING:
            raise RecursionError
        if isinstance(node, MappingNode):
            for key, value in node.value:
                if not isinstance(key.value, str):
                    raise ValueError(f"the key on line {key.start_mark.line + 1} is not plain text")
                lines[(*keys, key.value)] = key.start_mark.line + 1
                pending.append(((*keys, key.value), value))
        elif isinstance(node, SequenceNode):
            for index, item in enumerate(node.value):
                pending.append(((*keys, str(index)), item))
    raise ValueError(f"it holds more than {MAX_YAML_NODES:,} values, counting aliases")
