"""A live monitor's list of disturbances, and its answers to those who ask for a review."""

import asyncio
import logging
import sqlite3
import subprocess
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from monitor.review.composer import from_the_journal
from monitor.review.story import detection_words
from monitor.review.worker import ReviewRequest
from monitor.settings import EngineSettings
from monitor.storage.archive.history import look_up, search
from monitor.storage.archive.reader import reading
from monitor.storage.archive.upkeep import AFTER, BEFORE
from monitor.storage.archive.writer import Archive
from monitor.storage.capture import find_capture
from monitor.storage.log import Log
from swingwatch.dates import CALENDAR
from swingwatch.errors import InputError
from swingwatch.messages.alarms import Alarm
from swingwatch.messages.base import Message
from swingwatch.messages.measurements import Detected
from swingwatch.messages.review import MAX_DISTURBANCES, Detection, Disturbance, Disturbances, Recall, Review
from swingwatch.period import Period
from swingwatch.processes import send_request, start_worker

log = logging.getLogger(__name__)

MAX_WAITING = 8
LONGEST_WORK = 600.0
"""Seconds that the making of one review may take."""
LONGEST_PERIOD = 600.0
"""Seconds of stream in one review."""
UNDER_WAY = "The disturbance was still going on. Open it again later for the rest."


@dataclass(frozen=True, slots=True)
class _Subject:
    """What a review is of, and where its frames are."""

    id: str
    title: str = "No review"
    date: float | None = None
    groups: tuple[Disturbance, ...] = ()
    """The alarms in it."""
    archived: Period | None = None
    """The dates to replay, if the archive holds them."""
    until: tuple[str, float] | None = None
    """The run and the stream's time at which it is over."""
    refusal: str = ""


class Reviewer:
    """One review is made at a time. `tick` reads the journal, so it is called only between calls of the engine."""

    def __init__(
        self,
        send: Callable[[Message], object],
        journal: Log,
        captures: Path | None,
        settings: EngineSettings,
        archive: Archive,
    ) -> None:
        self._send, self._journal, self._captures, self._settings = send, journal, captures, settings
        self._archive = archive
        self._groups = journal.past(settings.capture.after)
        self._detections = {each.id: each for each in reversed(self._archived_detections())}
        self._unlisted = True
        self._waiting: dict[str, Recall] = {}
        self._locating: asyncio.Task[_Subject] | None = None
        self._answering: asyncio.Task[None] | None = None
        self._present = ""
        self._worker: subprocess.Popen[bytes] | None = None

    def listing(self) -> Disturbances:
        groups, detections = self._groups.disturbances, self._detections.values()
        return Disturbances(disturbances=tuple(reversed(groups)), detections=tuple(reversed(detections)))

    def hear(self, message: Message) -> None:
        if isinstance(message, Alarm) and self._groups.add(message, time.time()):
            self._archive.add(self._groups.disturbances[-1])
            self._unlisted = True
        elif isinstance(message, Detected):
            name, t = f"{message.run}/{message.id}", message.began_t
            known = self._detections.get(name)
            date = t if t > CALENDAR else known.date if known else time.time()
            facts = {"what": message.what, "place": message.place, "message": detection_words(message)}
            entry = Detection.model_validate({"id": name, "date": date, "t": t, "run": message.run, **facts})
            if entry != known:
                self._detections = dict([*(self._detections | {name: entry}).items()][-MAX_DISTURBANCES:])
                self._archive.add(entry)
                self._unlisted = True

    def ask(self, recall: Recall) -> None:
        """Asking again for one that is waiting or being made changes nothing, so a client may repeat its request."""
        if recall.id != self._present and len(self._waiting) < MAX_WAITING:
            self._waiting.setdefault(recall.id, recall)

    def tick(self, grid: str, run: str, now: float) -> None:
        if self._unlisted:
            self._unlisted = False
            self._send(self.listing())
        if self._locating and self._locating.done():
            located, self._locating = self._locating, None
            name, self._present = self._present, ""  # A failure here must not block every later review.
            outline, request = self._request(located.result(), grid, run, now)
            self._present, self._answering = name, asyncio.create_task(self._answer(outline, request))
        elif self._waiting and not self._present:
            recall = self._waiting.pop(next(iter(self._waiting)))
            self._present = recall.id or " "
            self._locating = asyncio.create_task(asyncio.to_thread(self._locate, recall, self.listing()))

    def close(self) -> None:
        if self._worker:
            self._worker.kill()

    def _archived_detections(self) -> tuple[Detection, ...]:
        """An archive that cannot be read has none. Its writer reports that."""
        with suppress(InputError, OSError, ValueError), reading(self._archive.folder) as archive:
            return search(archive.index, Period()).detections
        return ()

    def _locate(self, recall: Recall, listed: Disturbances) -> _Subject:
        """On a thread, since it waits for the archive."""
        subject = _Subject(recall.id, refusal="The monitor no longer lists it.")
        entries: list[Disturbance | Detection] = [*listed.disturbances, *listed.detections]
        for entry in entries:
            if entry.id == recall.id:
                subject = self._subject_of(entry, listed)
        if not self._archive.enabled:
            return subject if recall.start is None else replace(subject, refusal="This monitor keeps no archive.")
        self._archive.sync()
        try:
            return self._in_the_archive(recall, subject)
        except (InputError, OSError, ValueError) as error:
            return subject if subject.date else replace(subject, refusal=f"There is no review: {error}."[:2000])

    def _subject_of(self, entry: Disturbance | Detection, listed: Disturbances) -> _Subject:
        last = entry.until if isinstance(entry, Disturbance) else entry.t
        near = (each for each in listed.disturbances if each.run == entry.run and abs(each.date - entry.date) < AFTER)
        groups = (entry,) if isinstance(entry, Disturbance) else tuple(near)
        after = AFTER if self._archive.enabled else self._settings.capture.after
        return _Subject(entry.id, entry.message, entry.date, groups, until=(entry.run, last + after))

    def _in_the_archive(self, recall: Recall, subject: _Subject) -> _Subject:
        with reading(self._archive.folder) as archive:
            if recall.start is not None and recall.end is not None:
                if not 0 < recall.end - recall.start <= LONGEST_PERIOD:
                    raise InputError(f"a review covers at most {LONGEST_PERIOD / 60:g} minutes; zoom in, and ask again")
                dates = Period(recall.start, recall.end)
                segments = archive.select(dates)
                if not segments:
                    raise archive.nothing(dates)
                subject = _Subject(recall.id, f"The period {dates}", dates.start)
            elif record := look_up(archive.index, recall.id):
                if subject.date is None:
                    kind = Disturbance if record.kind == "disturbance" else Detection
                    subject = self._subject_of(kind.model_validate_json(record.body), Disturbances(disturbances=()))
                dates = Period(record.first - BEFORE, min(record.last + AFTER, record.first + LONGEST_PERIOD))
                own = [each for each in archive.select(dates) if (each.run, each.shift) == (record.run, record.shift)]
                if not any(each.first - 1 <= record.first <= each.last + 1 for each in own):
                    return subject
                segments, dates = own, Period(max(dates.start, own[0].first), min(dates.end, own[-1].last))
            else:
                return subject
            within = (each for each in search(archive.index, dates).disturbances if each.run == segments[0].run)
            groups = {each.id: each for each in (*reversed(list(within)), *subject.groups)}
            return replace(subject, archived=dates, groups=tuple(groups.values()))

    def _request(self, subject: _Subject, grid: str, run: str, now: float) -> tuple[Review, ReviewRequest | None]:
        """What can be said without frames, and the request that gets the rest."""
        if subject.date is None:
            return Review(id=subject.id, title=subject.title, grid=grid, notes=(subject.refusal,)), None
        try:
            found = (self._journal.records(group, self._settings.capture.after) for group in subject.groups)
            records = list({record: None for each in found for record in each})
            endings = [ending for group in subject.groups if (ending := self._journal.capture(group))]
            notes = []
        except sqlite3.Error as error:
            records, endings, notes = [], [], [f"The monitor's journal cannot be read: {error}."[:2000]]
        if subject.until and run == subject.until[0] and now < subject.until[1]:
            notes.append(UNDER_WAY)
        outline = from_the_journal(subject.title, grid, records, subject.date, notes).model_copy(
            update={"id": subject.id}
        )
        capture = (
            find_capture(self._captures, endings[0]) if endings and self._captures and not subject.archived else None
        )
        source = self._archive.folder if subject.archived else capture
        if source is None:
            return _noted(
                outline, "There are no curves, since neither the archive nor a capture holds its frames."
            ), None
        dates = subject.archived and (subject.archived.start, subject.archived.end)
        settings = {name: getattr(self._settings, name) for name in EngineSettings.model_fields}
        return outline, ReviewRequest(
            source=source, dates=dates, date=subject.date, settings=EngineSettings(**settings), records=records
        )

    async def _answer(self, outline: Review, request: ReviewRequest | None) -> None:
        try:
            self._send(await asyncio.to_thread(self._compose, outline, request) if request else outline)
        finally:
            self._present = ""

    def _compose(self, outline: Review, request: ReviewRequest) -> Review:
        try:
            review = Review.model_validate_json(self._run(request.model_dump_json()))
        except (OSError, ValueError) as error:
            log.warning("the review of %r failed: %.200r", outline.id, error)
            return _noted(
                outline, "There are no curves, since its frames could not be replayed. See the monitor's log."
            )
        return _noted(review.model_copy(update={"id": outline.id, "title": outline.title}), *outline.notes)

    def _run(self, request: str) -> bytes:
        with start_worker("monitor.review.worker", idle=True) as worker:
            self._worker = worker
            send_request(worker, request)
            worker.stdin = None
            try:
                return worker.communicate(timeout=LONGEST_WORK)[0]
            except subprocess.TimeoutExpired:
                worker.kill()
                raise TimeoutError(f"it took over {LONGEST_WORK:g} s") from None


def _noted(review: Review, *notes: str) -> Review:
    return review.model_copy(update={"notes": (*review.notes, *notes)})
