"""Showing how far long work has come."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn


def plain_console(stderr: bool = False) -> Console:
    """Return a console that treats names and notes from a file as plain text."""
    console = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    console.width = console.width if console.is_terminal else 160
    return console


@contextmanager
def progress_bar() -> Iterator[Callable[[str, float], None]]:
    """Yield a function that shows each stage: as a bar on a terminal, else as a line."""
    console = plain_console(stderr=True)
    if not console.is_terminal:
        yield lambda stage, done: console.print(f"[{done:4.0%}] {stage}")
        return
    with Progress(
        TextColumn("{task.description:32}"), BarColumn(), TimeElapsedColumn(), console=console
    ) as bar:
        task = bar.add_task("", total=1.0)
        yield lambda stage, done: bar.update(task, description=stage, completed=done)
