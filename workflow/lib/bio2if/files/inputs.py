"""Reading users' text and YAML files, however they were saved."""

import codecs
import os
import re
import warnings
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, YAMLError
from ruamel.yaml.nodes import MappingNode, SequenceNode

from bio2if.errors import InputError, unknown
from bio2if.files.yaml_names import Schema, keep_names
from bio2if.limits import MAX_FILE_BYTES, MAX_NESTING, MAX_YAML_NODES

Lines = dict[tuple[str, ...], int]
"""The line of each key of a YAML file, by the path of keys that leads to it."""

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _as_cp1252(error: Any) -> tuple[str, int]:
    return error.object[error.start : error.end].decode("cp1252", errors="replace"), error.end


codecs.register_error("bio2if-cp1252", _as_cp1252)


def require_file(path: str | os.PathLike[str]) -> Path:
    """Return the path of a regular file, or say what is there instead."""
    file = Path(path)
    if os.path.isfile(file):
        return file
    if os.path.exists(file):
        raise InputError(f"{file}: is a folder or device, not a file")
    if not os.path.isdir(file.parent):
        raise InputError(f"{file}: no such file, and no folder {file.parent}")
    hint = unknown("file", file.name, os.listdir(file.parent)).partition("; ")[2]
    raise InputError(f"{file}: no such file" + (f"; {hint}" if hint.startswith("did") else ""))


def read_text(path: str | os.PathLike[str], limit: int = MAX_FILE_BYTES) -> str:
    """Decode a file as UTF-8, -16 or -32, with plain newlines. Other bytes are Windows-1252."""
    file = require_file(path)
    if file.stat().st_size > limit:
        raise InputError(f"{file}: is larger than the limit of {limit // 1_000_000} MB")
    try:
        data = file.read_bytes()
    except OSError as error:
        raise InputError(f"{file}: cannot be read: {error.strerror}") from None
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and (zero := data.find(0, 0, 200)) >= 0:
        encoding = "utf-16-le" if zero % 2 else "utf-16-be"
    try:
        text = data.decode(encoding, errors="bio2if-cp1252" if encoding == "utf-8" else "strict")
    except UnicodeDecodeError:
        text = "\0"
    if data.startswith((b"ABF ", b"ABF2")) and "\0" in data.decode("latin-1"):
        raise InputError(f"{file}: is a binary Axon file; save it as Axon text (.atf)")
    if "\0" in text:
        raise InputError(f"{file}: is not a text file; save it as UTF-8 text")
    return re.sub(r"\r+\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a"))


def yaml_text(path: str | os.PathLike[str]) -> str:
    """Return a YAML file's text, without the blanks that editors add and parsers refuse."""
    text = read_text(path).replace("\N{NO-BREAK SPACE}", " ")
    return re.sub(r"[ \t]+$", "", text, flags=re.MULTILINE) if "\t" in text else text


def parse_yaml(text: str, schema: Schema) -> tuple[Any, Lines]:
    """Return what `read_yaml` does, from text."""
    yaml = YAML(typ="safe", pure=True)
    if (root := yaml.compose(text)) is None:
        return None, {}
    lines = _key_lines(root)
    keep_names(root, schema)
    return yaml.constructor.construct_document(root), lines


def read_yaml(path: str | os.PathLike[str], schema: Schema | None = None) -> tuple[Any, Lines]:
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


def _key_lines(root: Any) -> Lines:
    lines: Lines = {}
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
            pending += [((*keys, str(index)), item) for index, item in enumerate(node.value)]
    raise ValueError(f"it holds more than {MAX_YAML_NODES:,} values, counting aliases")
