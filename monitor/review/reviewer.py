"""A live monitor's list of disturbances, and its answers to those who ask for a review."""

import asyncio
import json
import logging
import sqlite3
import subprocess
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path

from monitor.review.composer import from_the_journal
from monitor.settings import EngineSettings
from monitor.storage.capture import find_capture
from monitor.storage.log import RECORDS, Log
from swingwatch.messages.alarms import Alarm
from swingwatch.messages.base import Message
from swingwatch.messages.review import Disturbance, Review
from swingwatch.processes import send_request, start_worker

log = logging.getLogger(__name__)

MAX_WAITING = 8
LONGEST = 600.0
UNDER_WAY = "The disturbance was still being captured. Open it again later for the rest."


class Reviewer:
    """One review is made at a time. `tick` reads the journal, so it is called only between calls of the engine."""

    def __init__(
        self,
        send: Callable[[Message], object],
        journal: Log,
        captures: Path | None,
        settings: EngineSettings,
        idle: bool,
    ) -> None:
        self._send, self._journal, self._captures, self._settings, self._idle = send, journal, captures, settings, idle
        self._past = journal.past(settings.capture.after)
        self._unlisted = True
        self._waiting: deque[str] = deque(maxlen=MAX_WAITING)
        self._work: asyncio.Task[None] | None = None
        self._worker: subprocess.Popen[bytes] | None = None

    def hear(self, alarm: Alarm) -> None:
        self._unlisted |= self._past.add(alarm, time.time())

    def ask(self, name: str) -> None:
        if name not in self._waiting and not (self._work and not self._work.done() and self._work.get_name() == name):
            self._waiting.append(name)

    def tick(self, grid: str, run: str, now: float) -> None:
        if self._unlisted:
            self._unlisted = False
            self._send(self._past.listing())
        if self._waiting and (self._work is None or self._work.done()):
            name = self._waiting.popleft()
            found = next((each for each in self._past.disturbances if each.id == name), None)
            try:
                if found:
                    return self._begin(
                        found, grid, run == found.run and now < found.until + self._settings.capture.after
                    )
                why = "The monitor's journal no longer lists it."
            except sqlite3.Error as error:
                why = f"The monitor's journal cannot be read: {error}."
            self._send(Review(id=name, title="No review", grid=grid, notes=(why,)))

    def close(self) -> None:
        if self._worker:
            self._worker.kill()

    def _begin(self, found: Disturbance, grid: str, under_way: bool) -> None:
        records, ending = self._journal.records(found, self._settings.capture.after), self._journal.capture(found)

        def without_curves(why: str) -> Review:
            return from_the_journal(found.message, grid, records, found.date, f"There are no curves: {why}.")

        def work() -> Review:
            if self._captures is None:
                return without_curves("this monitor keeps no captures, which needs --journal or --captures")
            if (capture := ending and find_capture(self._captures, ending)) is None:
                return without_curves("its capture is no longer there")
            settings = self._settings.model_dump_json(include=set(EngineSettings.model_fields))
            request = "\n".join([json.dumps([str(capture), found.date]), settings, RECORDS.dump_json(records).decode()])
            try:
                return Review.model_validate_json(self._run(request))
            except (OSError, ValueError) as error:
                log.warning("the review of %r failed: %.200r", found.id, error)
                return without_curves("its capture could not be replayed; see the monitor's log")

        async def answer() -> None:
            review = await asyncio.to_thread(work)
            notes = (*review.notes, *([UNDER_WAY] if under_way else []))
            self._send(review.model_copy(update={"id": found.id, "title": found.message, "notes": notes}))

        self._work = asyncio.create_task(answer(), name=found.id)

    def _run(self, request: str) -> bytes:
        with start_worker("monitor.review.worker", idle=self._idle) as worker:
            self._worker = worker
            send_request(worker, request)
            worker.stdin = None
            try:
                return worker.communicate(timeout=LONGEST)[0]
            except subprocess.TimeoutExpired:
                worker.kill()
                raise TimeoutError(f"it took over {LONGEST:g} s") from None
