"""Makes `bio2if` the library that lies beside this workflow, whichever one is installed.

Every script imports `running` from here before anything else.
"""

import gc
import sys
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path


def _package_folder() -> Path:
    """A checkout has the package beside the scripts, and a wheel has the workflow inside it."""
    workflow = Path(__file__).resolve().parents[1]
    return workflow / "lib/bio2if" if (workflow / "lib").is_dir() else workflow.parents[1]


def _import_bio2if_from(package: Path) -> None:
    if "bio2if" in sys.modules:
        imported_from = sys.modules["bio2if"].__path__[0]
        if Path(imported_from).resolve() != package:
            raise ImportError(
                f"this workflow runs the bio2if in {package}, and that in {imported_from} is "
                "already imported; use the Snakefile of that one, or import bio2if after the module"
            )
        return
    spec = spec_from_file_location("bio2if", package / "__init__.py")
    assert spec is not None
    assert spec.loader is not None
    sys.modules["bio2if"] = module_from_spec(spec)
    spec.loader.exec_module(sys.modules["bio2if"])


_import_bio2if_from(_package_folder())

_is_job = hasattr(sys.modules["__main__"], "__real_file__")  # Snakemake sets that in a script
if _is_job:
    gc.disable()  # until `running`: imports leave no garbage, and looking for it slows them

from bio2if.study.pipeline.jobs import running as running  # noqa: E402
