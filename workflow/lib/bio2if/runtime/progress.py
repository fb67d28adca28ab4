"""Showing how far long work has come."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

Reporter = Callable[[str, float], None]
"""Receives the name of a stage, and the fraction of the work that is done."""

_QUIET_PERIOD = 1.0  # s; work that ends sooner shows nothing
_LINE_INTERVAL = 3.0  # s between lines, where there is no terminal to redraw
_LOG_WIDTH = 160  # characters, where there is no terminal to tell its own


def plain_console(stderr: bool = False) -> Console:
    """Return a console that treats names and notes from a file as plain text."""
    console = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = _LOG_WIDTH
    return console


def _percentage(done: float) -> str:
    """Return a fraction in four characters, with a decimal while the work has hardly begun."""
    return f"{done:4.1%}" if 0 < done < 0.02 else f"{done:4.0%}"


class _LineReporter:
    """Prints a line at each new stage and every 5 %, and where work is slow whenever it moves."""

    def __init__(self, console: Console) -> None:
        self._console = console
        self._stage = ""
        self._done = 0.0
        self._printed_at = time.monotonic()

    def __call__(self, stage: str, done: float) -> None:
        is_overdue = time.monotonic() - self._printed_at > _LINE_INTERVAL
        has_moved = _percentage(done) != _percentage(self._done)
        has_passed_five_percent = int(20 * done) != int(20 * self._done)
        if stage != self._stage or has_passed_five_percent or (has_moved and is_overdue):
            self._console.print(f"[{_percentage(done)}] {stage}")
            self._stage = stage
            self._done = done
            self._printed_at = time.monotonic()


@contextmanager
def progress_bar() -> Iterator[Callable[[str, float], None]]:
    """Yield a function that shows each stage: as a bar on a terminal, else as a line."""
    console = plain_console(stderr=True)
    if not console.is_terminal:
        yield _LineReporter(console)
        return
    with Progress(
        TextColumn("{task.description:32}"), BarColumn(), TimeElapsedColumn(), console=console
    ) as bar:
        task = bar.add_task("", total=1.0)
        yield lambda stage, done: bar.update(task, description=stage, completed=done)


class _DelayedDisplay:
    """Shows a stage's progress once it has lasted a while. `stack` closes the display."""

    def __init__(self, stage: str, is_terminal: bool, stack: ExitStack) -> None:
        self._stage = stage
        self._update_interval = 0.0 if is_terminal else _LINE_INTERVAL
        self._stack = stack
        self._next_update = time.monotonic() + _QUIET_PERIOD
        self._report: Reporter | None = None

    def advance(self, done: float) -> None:
        if time.monotonic() < self._next_update:
            return
        if self._report is None:
            self._report = self._stack.enter_context(progress_bar())
        self._report(self._stage, done)
        self._next_update = time.monotonic() + self._update_interval

    def finish(self) -> None:
        if self._report is not None:
            self._report(self._stage, 1.0)


@contextmanager
def long_work(stage: str, progress: Reporter | bool | None) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the fraction done, and shows it once the work proves long.

    `progress` is a reporter, True, False, or None for True on a terminal.
    """
    if callable(progress):
        yield lambda done: progress(stage, done)
        progress(stage, 1.0)
        return
    is_terminal = sys.stderr is not None and sys.stderr.isatty()
    is_shown = is_terminal if progress is None else progress
    if not is_shown:
        yield lambda done: None
        return
    with ExitStack() as stack:
        display = _DelayedDisplay(stage, is_terminal, stack)
        yield display.advance
        display.finish()
