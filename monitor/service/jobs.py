"""Slow work, off the event loop."""

import asyncio
import logging
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from monitor.signals import Job

log = logging.getLogger(__name__)

# Each lane is a thread. An event's verdict waits for no other job, and the routine ones for none of the slow extras.
LANES = {"event": "event", "look": "routine", "glance": "routine", "analysis": "routine"}


class Jobs:
    """Of the waiting jobs with one key, only the newest is kept."""

    def __init__(self, on_result: Callable[[], object]) -> None:
        self.results: deque[object] = deque()
        self._on_result = on_result
        self._waiting: dict[str, Job] = {}
        self._running: set[str | None] = set()

    @property
    def busy(self) -> bool:
        return bool(self._running or self.results)

    def submit(self, job: Job) -> None:
        """If its lane is free it starts now, and not at the loop's next turn."""
        self._waiting[job.key] = job
        if (lane := LANES.get(job.key)) not in self._running:
            self._start_next(lane)

    def _start_next(self, lane: str | None) -> None:
        # In the order of asking, so that a stream of one kind cannot starve another.
        if key := next((key for key in self._waiting if LANES.get(key) == lane), None):
            self._running.add(lane)
            future = asyncio.get_running_loop().run_in_executor(None, self._waiting.pop(key).run)
            future.add_done_callback(partial(self._done, key))

    def _done(self, key: str, future: asyncio.Future[object]) -> None:
        if error := future.exception():
            log.error("the %s job failed: %r", key, error)
        else:
            self.results.append(future.result())
        self._running.discard(lane := LANES.get(key))
        with suppress(RuntimeError):  # The service is stopping, and its threads take no more work.
            self._start_next(lane)
        self._on_result()
