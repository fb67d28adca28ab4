"""Running the workflow in a folder of a test's own."""

import os
import re
import subprocess
import sys

from support import ROOT

COMMAND = [sys.executable, "-m", "bio2if", "reproduce"]
SNAKEMAKE = [sys.executable, "-m", "snakemake", "-s", str(ROOT / "Snakefile"), "--cores", "2"]


def attempt(folder, *arguments, command=COMMAND, **environment):
    """Run the workflow, and return the finished process with all its output in `stdout`."""
    options = {"cwd": folder, "env": os.environ | environment, "text": True}
    return subprocess.run(
        [*command, *arguments], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, **options
    )


def reproduce(folder, *arguments, **options):
    """Run the workflow, which must succeed, and return its output."""
    done = attempt(folder, *arguments, **options)
    assert done.returncode == 0, done.stdout[-4000:]
    return done.stdout


def planned(folder, *targets, **options):
    """Return the number of jobs of each rule in a dry run."""
    text = reproduce(folder, *targets, "--dry-run", "--quiet", "rules", **options)
    counts = re.findall(r"^(\w+) +(\d+)$", text, re.MULTILINE)
    return {rule: int(count) for rule, count in counts if rule != "total"}


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new), encoding="utf-8")


def configure(folder, text):
    (folder / "config").mkdir(exist_ok=True)
    (folder / "config/config.yaml").write_text(text, encoding="utf-8")
