"""Run the tutorial in an empty folder, and copy the pictures that it draws into the docs.

The network runs in `.venv-simulators`, which `make test` builds.
"""

import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

DOCS = Path(__file__).resolve().parent
ROOT = DOCS.parent
CODE_BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)
# What the tutorial writes, and the picture's name in the docs
PICTURES = {
    "cell.png": "tutorial_cell.png",
    "interneuron_scorecard.png": "tutorial_scorecard.png",
    "comparison.png": "tutorial_comparison.png",
    "raster.png": "tutorial_raster.png",
}


def run_commands(lines: str) -> None:
    """Run the commands of bio2if and of the network. Those that install something are skipped."""
    for line in lines.splitlines():
        program, *arguments = shlex.split(line, comments=True)
        if program == "bio2if":
            subprocess.run([sys.executable, "-m", "bio2if", *arguments], check=True)
        elif program == "brian2-env/bin/python":
            subprocess.run([ROOT / ".venv-simulators/bin/python", *arguments], check=True)


def main() -> None:
    """Run each block of the page in turn."""
    page = (DOCS / "tutorial.md").read_text(encoding="utf-8")
    network_script = (ROOT / "examples/interneuron_network.py").read_text(encoding="utf-8")
    names: dict[str, object] = {}
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        shutil.copytree(ROOT / "examples", "examples")
        for language, code in CODE_BLOCK.findall(page):
            if language == "sh":
                run_commands(code)
            elif language == "python" and code not in network_script:
                exec(code, names)
        for written, name in PICTURES.items():
            shutil.copyfile(written, DOCS / "figures" / name)


if __name__ == "__main__":
    main()
