"""Slow work, off the event loop."""

import asyncio
import logging
from collections import deque
from collections.abc import Callable

from monitor.signals import Job

log = logging.getLogger(__name__)


class Jobs:
    """One job of each key runs at a time, and of those that wait behind it only the newest is kept."""

    def __init__(self, on_result: Callable[[], object]) -> None:
        self.results: deque[object] = deque()
        self._on_result = on_result
        self._waiting: dict[str, Job] = {}
        self._workers: dict[str, asyncio.Task[None]] = {}

    @property
    def busy(self) -> bool:
        return bool(self._workers or self.results)

    def submit(self, job: Job) -> None:
        self._waiting[job.key] = job
        if job.key not in self._workers:
            self._workers[job.key] = asyncio.create_task(self._work(job.key))

    async def _work(self, key: str) -> None:
        while job := self._waiting.pop(key, None):
            try:
                self.results.append(await asyncio.to_thread(job.run))
            except Exception as error:
                log.error("the %s job failed: %r", key, error)
            self._on_result()
        del self._workers[key]
