"""Keeping a model's code, and whatever it does to NEURON, in a process of its own."""

import multiprocessing
from pathlib import Path
from typing import Any, Self

from bio2if.errors import InputError
from bio2if.importing.session import serve

_LOG_LINES = 12


class Neuron:
    """Calls the methods of a `Session` in another process; several calls may be under way."""

    def __init__(self, model: Path, scratch: Path) -> None:
        context = multiprocessing.get_context("spawn")
        self.model, self._log = model, scratch / "neuron.log"
        self._pipe, other = context.Pipe()
        self._process = context.Process(target=serve, args=(other, self._log), daemon=True)
        self._process.start()
        other.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._process.kill()
        self._process.join()
        self._pipe.close()

    def ask(self, method: str, *arguments: Any) -> None:
        """Start a call."""
        try:
            self._pipe.send((method, arguments))
        except OSError:
            raise self._failure("it ended NEURON, as quit() or a crash does") from None

    def answer(self) -> Any:
        """Wait for the result of the oldest call."""
        try:
            answer = self._pipe.recv()
        except (EOFError, OSError):
            raise self._failure("it ended NEURON, as quit() or a crash does") from None
        if isinstance(answer, ChildProcessError):
            raise self._failure("it fails in NEURON")
        if isinstance(answer, Exception):
            raise InputError(f"{self.model}: {answer}")
        return answer

    def _failure(self, what: str) -> InputError:
        said = self._log.read_text(errors="replace") if self._log.exists() else ""
        lines = [line[:200] for line in said.splitlines() if line.strip()]
        first = next((k for k, line in enumerate(lines) if line.startswith("NEURON: ")), None)
        shown = lines[-_LOG_LINES:] if first is None else lines[first : first + _LOG_LINES // 2]
        hint = "\nIf a mechanism is missing, name the folder of .mod files with --mechanisms."
        missing = "MECHANISM" in said or "density mechanism" in said or "insert" in "".join(shown)
        return InputError("\n".join([f"{self.model}: {what}", *shown]) + hint * missing)
