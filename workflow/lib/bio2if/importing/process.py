"""Keeping a model's code, and whatever it does to NEURON, in a process of its own."""

import multiprocessing
import sys
from pathlib import Path
from types import ModuleType
from typing import Any, Self

from bio2if.errors import InputError
from bio2if.importing.session import Session, serve

_LOG_LINES = 12


class Neuron:
    """Calls the methods of a `Session` in another process; several calls may be under way."""

    def __init__(
        self, model: Path | str, scratch: Path, session: Session | None = None, live: bool = False
    ) -> None:
        """Start a fresh process, or for a `live` model a copy of this one."""
        context: Any = multiprocessing.get_context("fork" if live else "spawn")
        self.model, self._log = model, scratch / "neuron.log"
        self._pipe, other = context.Pipe()
        self._process = context.Process(target=serve, args=(other, self._log, session), daemon=True)
        main = sys.modules["__main__"]  # which a fresh process would otherwise run again
        try:
            sys.modules["__main__"] = main if live else ModuleType("__main__")
            self._process.start()
        finally:
            sys.modules["__main__"] = main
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

    def has_answer(self, patience: float) -> bool:
        """Wait at most so many seconds for `answer` to have a result or an error."""
        return bool(self._pipe.poll(patience))

    def call(self, method: str, *arguments: Any) -> Any:
        """Make a call, and wait for it."""
        self.ask(method, *arguments)
        return self.answer()

    def _failure(self, what: str) -> InputError:
        said = self._log.read_text(errors="replace") if self._log.exists() else ""
        lines = [line[:200] for line in said.splitlines() if line.strip()]
        first = next((k for k, line in enumerate(lines) if line.startswith("NEURON: ")), None)
        shown = lines[-_LOG_LINES:] if first is None else lines[first : first + _LOG_LINES // 2]
        hint = "\nIf a mechanism is missing, name the folder of .mod files with --mechanisms."
        missing = "MECHANISM" in said or "density mechanism" in said or "insert" in "".join(shown)
        return InputError("\n".join([f"{self.model}: {what}", *shown]) + hint * missing)
