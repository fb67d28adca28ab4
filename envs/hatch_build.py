"""Puts the commit into the wheel, so that an installed bio2if can state it in its results."""

import subprocess
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class Commit(BuildHookInterface):
    """Adds the file that `bio2if.files.origin.commit` reads."""

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if version == "editable" or not Path(self.root, ".git").exists():
            return
        command = ["git", "describe", "--always", "--abbrev=40", "--exclude=*", "--dirty=+changes"]
        try:
            commit = subprocess.check_output(command, cwd=self.root)
        except (OSError, subprocess.SubprocessError):
            return
        self._folder = tempfile.TemporaryDirectory()
        (file := Path(self._folder.name, "commit")).write_bytes(commit)
        build_data["force_include"][str(file)] = "bio2if/_workflow/commit"
