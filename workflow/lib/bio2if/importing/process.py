"""Keeping a model's code, and whatever it does to NEURON, in a process of its own."""

import multiprocessing
import sys
from pathlib import Path
from types import ModuleType
from typing import Any, Self

from bio2if.errors import InputError
from bio2if.importing.session import Session, serve

_LAST_LINES_SHOWN = 12  # of the log, after a failure
_ERROR_LINES_SHOWN = 6  # of the log, from an error of NEURON's own on
_LONGEST_LINE = 200  # characters
_PROCESS_ENDED = "it ended NEURON, as quit() or a crash does"


class NeuronProcess:
    """Calls the methods of a `Session` in another process; several calls may be under way.

    Attributes
    ----------
    model
        What messages call the model.
    """

    def __init__(
        self, model: Path | str, scratch: Path, session: Session | None = None, live: bool = False
    ) -> None:
        """Start a fresh process, or for a `live` model a fork of this one."""
        context: Any = multiprocessing.get_context("fork" if live else "spawn")
        self.model = model
        self._log = scratch / "neuron.log"
        self._pipe, child_end = context.Pipe()
        self._process = context.Process(
            target=serve, args=(child_end, self._log, session), daemon=True
        )
        main_module = sys.modules["__main__"]
        try:
            if not live:  # a fresh process would run the user's script again
                sys.modules["__main__"] = ModuleType("__main__")
            self._process.start()
        finally:
            sys.modules["__main__"] = main_module
        child_end.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._process.kill()
        self._process.join()
        self._pipe.close()

    def call(self, method: str, *arguments: Any) -> Any:
        """Make a call, and wait for its result."""
        self.ask(method, *arguments)
        return self.answer()

    def ask(self, method: str, *arguments: Any) -> None:
        """Start a call."""
        try:
            self._pipe.send((method, arguments))
        except OSError:
            raise self._failure(_PROCESS_ENDED) from None

    def has_answer(self, timeout: float) -> bool:
        """Wait at most so many seconds for `answer` to have a result or an error."""
        return bool(self._pipe.poll(timeout))

    def answer(self) -> Any:
        """Wait for the result of the oldest call."""
        try:
            answer = self._pipe.recv()
        except (EOFError, OSError):
            raise self._failure(_PROCESS_ENDED) from None
        if isinstance(answer, ChildProcessError):
            raise self._failure("it fails in NEURON")
        if isinstance(answer, Exception):
            raise InputError(f"{self.model}: {answer}")
        return answer

    def _failure(self, summary: str) -> InputError:
        """Return an error with the part of the model's output that is likely to explain it."""
        log = self._log.read_text(errors="replace") if self._log.exists() else ""
        lines = [line[:_LONGEST_LINE] for line in log.splitlines() if line.strip()]
        errors = [k for k, line in enumerate(lines) if line.startswith("NEURON: ")]
        shown = lines[errors[0] :][:_ERROR_LINES_SHOWN] if errors else lines[-_LAST_LINES_SHOWN:]
        message = [f"{self.model}: {summary}", *shown]
        if "MECHANISM" in log or "density mechanism" in log or "insert" in "".join(shown):
            message.append(
                "If a mechanism is missing, name the folder of .mod files with --mechanisms."
            )
        return InputError("\n".join(message))
