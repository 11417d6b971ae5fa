"""Forecasts side by side. The kernels release the interpreter's lock, so threads will do, and they share networks."""

import os
import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from functools import partial
from typing import Protocol, TypeVar

from swingwatch.dynamics.system import System

MANY_ROTORS = 50
SPARED = ContextVar("spared", default=0)
"""Cores that this thread's work leaves to what is more urgent."""

Item = TypeVar("Item")
Found = TypeVar("Found")


class Each(Protocol):
    """As `map`, in order. Work that has not begun is dropped when the iterator is."""

    def __call__(self, work: Callable[[Item], Found], items: Iterable[Item], /) -> Iterator[Found]: ...


def cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def side_by_side(system: System) -> Each:
    """On the cores not `SPARED`. A small classical grid keeps to one, since most of its time is the interpreter's."""
    compiled = len(system.rest.inner) or len(system.inertia) >= MANY_ROTORS
    return partial(_in_threads, cores() - SPARED.get() if compiled else 1)


def _in_threads(workers: int, work: Callable[[Item], Found], items: Iterable[Item], /) -> Iterator[Found]:
    if workers <= 1:
        yield from map(work, items)
        return
    pool = ThreadPoolExecutor(workers)
    try:
        yield from pool.map(work, items)
    finally:
        pool.shutdown(cancel_futures=True)
