"""Makes `bio2if` the library that lies beside this workflow, whichever one is installed.

Every script imports `running` from here first.
"""

import gc
import sys
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path

_WORKFLOW = Path(__file__).resolve().parents[1]
# A checkout has it beside the scripts, and a wheel carries the workflow inside it.
_PACKAGE = _WORKFLOW / "lib/bio2if" if (_WORKFLOW / "lib").is_dir() else _WORKFLOW.parents[1]

if "bio2if" not in sys.modules:
    _spec = spec_from_file_location("bio2if", _PACKAGE / "__init__.py")
    assert _spec is not None
    assert _spec.loader is not None
    sys.modules["bio2if"] = module_from_spec(_spec)
    _spec.loader.exec_module(sys.modules["bio2if"])
elif Path(_other := sys.modules["bio2if"].__path__[0]).resolve() != _PACKAGE:
    raise ImportError(
        f"this workflow runs the bio2if in {_PACKAGE}, and that in {_other} is already imported; "
        "use the Snakefile of that one, or import bio2if after the module"
    )

if hasattr(sys.modules["__main__"], "__real_file__"):  # a job, and not Snakemake itself
    gc.disable()  # until `running`: imports leave no garbage, and looking for it slows them

from bio2if.study.pipeline.jobs import running as running  # noqa: E402
