"""Filling in the templates from which code for other simulators is written."""

import hashlib
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined

_DIGEST_LENGTH = 8  # hexadecimal digits at the end of a model's name
_JINJA = Environment(
    loader=FileSystemLoader(Path(__file__).parent / "templates"),
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    keep_trailing_newline=True,
)


def render(template: str, **values: object) -> str:
    """Return a Jinja template of the templates folder, rendered with `values`."""
    return _JINJA.get_template(template).render(values)


def name_with_digest(stem: str, source: str) -> str:
    """Return `stem` followed by a digest of `source`, so that no other source has this name.

    Simulators know a model by its name alone, and would run another export or an old build.
    """
    digest = hashlib.sha256(source.encode()).hexdigest()
    return f"{stem}_{digest[:_DIGEST_LENGTH]}"
