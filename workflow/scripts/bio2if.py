"""Stands in for the library where it is not installed, as in a rule's own environment.

Snakemake puts this folder last on a script's path, so an installed bio2if comes first.
"""

import sys
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path

_WORKFLOW = Path(__file__).resolve().parents[1]
# A checkout has it beside the scripts, and a wheel carries the workflow inside it.
_PACKAGE = _WORKFLOW / "lib/bio2if" if (_WORKFLOW / "lib").is_dir() else _WORKFLOW.parents[1]
_spec = spec_from_file_location("bio2if", _PACKAGE / "__init__.py")
assert _spec is not None
assert _spec.loader is not None
sys.modules["bio2if"] = module_from_spec(_spec)
_spec.loader.exec_module(sys.modules["bio2if"])
