"""Where contingencies are simulated: in this process, on its cores, or on a cluster."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import closing
from itertools import islice
from typing import Protocol

from swingwatch.formats.grid.contingency_list import ListedContingency
from swingwatch.messages.screening import Contingency
from swingwatch.study.contingencies import MANY_STATES, Screener, Task
from swingwatch.study.dispatch import Shifts

BATCH = 6
"""The most contingencies in a task: enough to hide its cost, and few enough for the workers to finish together."""

_inherited: list[Screener] = []


class Workers(Protocol):
    def map(self, tasks: Sequence[Task]) -> Generator[list[Contingency], None, None]:
        """Each task's results, in order. Those that have not begun are dropped when the generator is closed."""

    def close(self) -> None: ...


def try_each(
    workers: Workers,
    contingencies: Sequence[ListedContingency],
    shifts: Shifts = (),
    *,
    clearing_times: bool = False,
    at_least: float = 0,
) -> Iterator[Contingency]:
    tasks = [Task(batch, shifts, clearing_times, at_least) for batch in _batches(contingencies)]
    with closing(workers.map(tasks)) as results:
        for batch in results:
            yield from batch


def _batches(contingencies: Sequence[ListedContingency]) -> Iterator[tuple[ListedContingency, ...]]:
    """They grow, so that a short list is shared among the workers and a search that stops early wastes little."""
    start = 0
    while start < len(contingencies):
        size = min(1 + start // BATCH, BATCH)
        yield tuple(contingencies[start : start + size])
        start += size


class LocalWorkers:
    """A fork inherits the compiled code and the networks at no cost, but is safe only where no other thread runs.

    Elsewhere threads do the work: the kernels release the interpreter's lock, and only what is between them queues.
    On a large detailed grid that is next to nothing, and threads share what each has solved of a fault.
    """

    def __init__(self, screener: Screener, count: int) -> None:
        self._screener, self._count = screener, count
        self._pool: Executor | None = None

    def map(self, tasks: Sequence[Task]) -> Generator[list[Contingency], None, None]:
        if self._count <= 1 or len(tasks) <= 1:
            yield from map(self._screener.do, tasks)
            return
        if self._pool is None:
            self._pool = self._start(tasks)
        yield from self._pool.map(
            _do_inherited if isinstance(self._pool, ProcessPoolExecutor) else self._screener.do, tasks
        )

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown(cancel_futures=True)

    def _start(self, tasks: Sequence[Task]) -> Executor:
        alone = threading.active_count() == 1 and not multiprocessing.current_process().daemon
        if sys.platform != "linux" or not alone or len(self._screener.system.rest.inner) >= MANY_STATES:
            return ThreadPoolExecutor(self._count)
        # The compiled code is loaded once here, and not by each worker.
        for one in islice((one for task in tasks for one in task.contingencies if one.events), 1):
            self._screener.judge(one)
        return ProcessPoolExecutor(self._count, multiprocessing.get_context("fork"), _inherit, (self._screener,))


def _inherit(screener: Screener) -> None:
    _inherited.append(screener)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_the_parent, daemon=True).start()


def _end_with_the_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _do_inherited(task: Task) -> list[Contingency]:
    return _inherited[0].do(task)
