"""Slow work, off the event loop."""

import asyncio
import logging
import os
import sys
import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from monitor.signals import Job
from swingwatch.stability.cores import SPARED

log = logging.getLogger(__name__)

# Each lane is a thread. An event's verdict waits for no other job, and the routine ones for none of the slow extras.
LANES = {
    "event": "event",
    "look": "routine",
    "recheck": "routine",
    "spectrum": "routine",
    "analysis": "routine",
    "remedy": "remedy",
    "modes": "modes",
    "linearisation": "model",
    "long calibration": "fit",
}
# These lanes leave a core to the frames and the verdicts. At the lowest priority a job may be kept waiting while it
# holds the interpreter, so that is only for a large grid's fit, which takes many seconds and seldom holds it.
NICENESS = {"modes": 5, "model": 5, None: 5, "fit": 19}
# While a remedy is sought, these wait so many seconds at most before they start. None of them can raise `loss_of_sync`.
DEFERRING, DEFERENCE = ("event", "spectrum", "analysis", "clearing", "ensemble"), 0.15
# Seconds for which a job waits at most while the frames are behind. They may show that it is not wanted.
PATIENCE, USUAL_PATIENCE = {"event": 0, "remedy": 0, "recheck": 0, "ensemble": 20, "linearisation": 20}, 1.0


class Jobs:
    """Of the waiting jobs with one key, only the newest is kept. It takes the place of the oldest in its lane, so that
    a stream of one kind cannot starve another. A job starts without a turn of the loop, which may be busy."""

    def __init__(self, on_result: Callable[[], object]) -> None:
        self.results: deque[object] = deque()
        self._on_result = on_result
        self._lanes = {
            lane: ThreadPoolExecutor(1, initializer=_give_way, initargs=(NICENESS.get(lane, 0),))
            for lane in (*LANES.values(), None)
        }
        self._waiting: dict[str, Job] = {}
        self._unfinished = 0
        self._lock = threading.Lock()
        self._no_remedy = threading.Event()
        self._no_remedy.set()
        self._caught_up = threading.Event()
        self._caught_up.set()

    @property
    def busy(self) -> bool:
        return bool(self._unfinished or self.results)

    def submit(self, job: Job) -> None:
        with self._lock:
            if job.key == "remedy":
                self._no_remedy.clear()
            if job.key not in self._waiting:
                self._unfinished += 1
                self._lanes[LANES.get(job.key)].submit(self._work, job.key, asyncio.get_running_loop())
            self._waiting[job.key] = job

    def hold(self, *, behind: bool) -> None:
        (self._caught_up.clear if behind else self._caught_up.set)()

    def close(self) -> None:
        self._caught_up.set()
        for lane in self._lanes.values():
            lane.shutdown(wait=False, cancel_futures=True)

    def _work(self, key: str, loop: asyncio.AbstractEventLoop) -> None:
        if key in DEFERRING:
            self._no_remedy.wait(DEFERENCE)
        self._caught_up.wait(PATIENCE.get(key, USUAL_PATIENCE))
        with self._lock:
            job = self._waiting.pop(key)
        try:
            if job.wanted():
                self.results.append(job.run())
        except Exception as error:
            log.error("the %s job failed: %r", key, error)
        with self._lock:
            self._unfinished -= 1
            if key == "remedy" and key not in self._waiting:
                self._no_remedy.set()
        loop.call_soon_threadsafe(self._on_result)


def _give_way(niceness: int) -> None:
    """Only Linux gives each thread a priority of its own."""
    SPARED.set(min(niceness, 1))
    if sys.platform == "linux":
        with suppress(OSError):
            os.nice(niceness)
