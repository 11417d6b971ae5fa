"""A progress bar on standard error, so that standard output may hold JSON alone."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from math import ceil
from typing import Protocol, TypeAlias, TypeVar

Progress: TypeAlias = Callable[[int, int], object]
"""Told how many steps are done, and of how many."""


class _Stamped(Protocol):
    @property
    def t(self) -> float: ...


Stamped = TypeVar("Stamped", bound=_Stamped)


def following(messages: Iterable[Stamped], seconds: float, progress: Progress) -> Iterator[Stamped]:
    """The same messages, whose stamps tell `progress` how many of these seconds are done."""
    for message in messages:
        progress(int(message.t), ceil(seconds))
        yield message


@contextmanager
def progress_bar(label: str) -> Iterator[Progress]:
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(),
    )
    # Redrawn at each step, not by a thread, so that the process may still fork.
    shown = console.is_terminal
    with progress.Progress(*columns, console=console, auto_refresh=False, transient=True, disable=not shown) as bar:
        task, drawn = bar.add_task(label, total=None), 0.0

        def advance(done: int, total: int) -> None:
            nonlocal drawn
            bar.update(task, completed=done, total=total)
            if time.monotonic() - drawn > 0.1:
                bar.refresh()
                drawn = time.monotonic()

        yield advance
