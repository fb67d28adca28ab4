"""Showing how far long work has come."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

Reporter = Callable[[str, float], None]
"""Receives the name of a stage, and the fraction of the work that is done."""
_QUIET = 1.0  # s; work that ends sooner shows nothing
_LINE_EVERY = 3.0  # s, where there is no terminal to redraw


def plain_console(stderr: bool = False) -> Console:
    """Return a console that treats names and notes from a file as plain text."""
    console = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    console.width = console.width if console.is_terminal else 160
    return console


def _percentage(done: float) -> str:
    """Return a fraction in four characters, with a decimal while the work has hardly begun."""
    return f"{done:4.1%}" if 0 < done < 0.02 else f"{done:4.0%}"


class _Lines:
    """Prints a line at each new stage and every 5 %, and where work is slow whenever it moves."""

    def __init__(self, console: Console) -> None:
        self._console = console
        self._stage = ""
        self._done = 0.0
        self._printed_at = time.monotonic()

    def __call__(self, stage: str, done: float) -> None:
        is_overdue = time.monotonic() - self._printed_at > _LINE_EVERY
        has_moved = _percentage(done) != _percentage(self._done)
        has_leapt = int(20 * done) != int(20 * self._done)
        if stage != self._stage or has_leapt or (has_moved and is_overdue):
            self._console.print(f"[{_percentage(done)}] {stage}")
            self._stage = stage
            self._done = done
            self._printed_at = time.monotonic()


@contextmanager
def progress_bar() -> Iterator[Callable[[str, float], None]]:
    """Yield a function that shows each stage: as a bar on a terminal, else as a line."""
    console = plain_console(stderr=True)
    if not console.is_terminal:
        yield _Lines(console)
        return
    with Progress(
        TextColumn("{task.description:32}"), BarColumn(), TimeElapsedColumn(), console=console
    ) as bar:
        task = bar.add_task("", total=1.0)
        yield lambda stage, done: bar.update(task, description=stage, completed=done)


@contextmanager
def long_work(stage: str, progress: Reporter | bool | None) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the fraction done, and shows it once the work proves long.

    `progress` is a reporter, True, False, or None for True on a terminal.
    """
    if callable(progress):
        yield lambda done: progress(stage, done)
        progress(stage, 1.0)
        return
    terminal = sys.stderr is not None and sys.stderr.isatty()
    due = time.monotonic() + _QUIET if (terminal if progress is None else progress) else None
    with ExitStack() as stack:
        shown: Reporter | None = None

        def advance(done: float) -> None:
            nonlocal due, shown
            if due is not None and time.monotonic() >= due:
                shown = shown or stack.enter_context(progress_bar())
                shown(stage, done)
                due = time.monotonic() + (0.0 if terminal else _LINE_EVERY)

        yield advance
        if shown:
            shown(stage, 1.0)
