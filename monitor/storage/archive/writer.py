"""Takes a live monitor's frames and records, and writes them on threads of its own so that no alarm waits."""

import logging
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Self

from filelock import FileLock, Timeout

from monitor.signals import Memory
from monitor.storage.archive.dating import Dating, Filed
from monitor.storage.archive.files import ArchiveFiles
from monitor.storage.archive.index import IndexRecord, Segment
from monitor.storage.archive.records import Recordable, RunMemory, to_record
from monitor.storage.archive.recovery import RecoveringIndex
from monitor.storage.archive.segmenter import SegmentEnd, Segmenter, SegmentPart, phasors_in
from monitor.storage.archive.settings import ArchiveSettings
from monitor.storage.archive.upkeep import SEGMENT_SHARE, Upkeep
from swingwatch.errors import InputError
from swingwatch.formats.phasors.frame_table import to_table
from swingwatch.messages.feed import Change, Frame, Run

log = logging.getLogger(__name__)

FLUSH = 0.8
"""Seconds between writes. A frame whose stamp is in doubt waits for two, which bounds what a kill can lose."""
RETRY = 5.0
"""Seconds between attempts at upkeep that has failed."""
LONGEST_HOLD = 20.0
"""Seconds for which the closing of a segment waits while the monitor is behind. Its pieces are on the disk already."""
MAX_WAITING = 2_000_000
"""Phasors that may wait for the writing thread, at about 70 bytes each. A message counts as `MESSAGE_WEIGHT` more."""
MESSAGE_WEIGHT = 20
MAX_UNWRITTEN = 2_000_000
"""Phasors that are held while the disk refuses them, at 33 bytes each. A piece counts as `PIECE_WEIGHT` more."""
PIECE_WEIGHT = 200
MAX_RECORDS = 5000
"""Records that are held while the disk refuses them, or while their run has no frames to date them by."""
POINT_EVERY = 300.0
"""Seconds between the operating points that are kept while the topology stays the same. A replay fits its own."""


class Archive:
    """Only `sync` and the ends of `with` wait for the disk. A failure is never raised: it shows in `fault`."""

    def __init__(self, folder: Path, settings: ArchiveSettings) -> None:
        self.folder, self.enabled = folder, settings.budget_mb > 0
        self._budget = settings.budget_mb * 1e6
        self._index, self._files = RecoveringIndex(folder), ArchiveFiles(folder)
        self._lock = FileLock(folder / ".lock", thread_local=False)
        self._dating, self._segmenter = Dating(), Segmenter(SEGMENT_SHARE * self._budget)
        self._waiting: deque[tuple[Frame | Run | Recordable, int]] = deque()
        self._added = self._taken = self._dropped = 0
        self._undated: deque[Recordable] = deque(maxlen=MAX_RECORDS)
        self._records: deque[IndexRecord] = deque(maxlen=MAX_RECORDS)
        self._unwritten: deque[SegmentPart | SegmentEnd] = deque()
        self._indexed: Segment | None = None
        self._ended: deque[Segment] = deque()
        self._remembered: RunMemory | None = None
        self._announced = ""
        self._faults: dict[str, str] = {}
        self._flushing, self._opened = threading.Lock(), False
        self._stop, self._upkeep_due = threading.Event(), threading.Event()
        self._caught_up = threading.Event()
        self._caught_up.set()
        self._threads = [
            threading.Thread(target=work, name=name, daemon=True)
            for name, work in (("archive", self._write), ("archive upkeep", self._keep_up))
        ]

    def __enter__(self) -> Self:
        if self.enabled:
            # pyarrow imports more at its first use, which should not fall in a disturbance.
            to_table([(Frame(t=0, buses=(1,), vm=(1,), va=(0,)), 0, False)])
            self.sync()
            for thread in self._threads:
                thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._caught_up.set()
        if self.enabled:
            for thread in self._threads:
                thread.join()
            self._lock.release()

    @property
    def fault(self) -> str:
        return next(iter(self._faults.copy().values()), "")

    def add(self, item: object) -> None:
        """A message of the feed or of the monitor, or an entry of the list of disturbances. Others are ignored."""
        if self.enabled and isinstance(item, Frame | Run | Recordable):
            weight = MESSAGE_WEIGHT + (phasors_in(item) if isinstance(item, Frame) else 0)
            if self._added - self._taken > MAX_WAITING:
                self._dropped += 1
                self._faults["behind"] = "The archive cannot keep up, and is losing frames"
            else:
                self._added += weight
                self._waiting.append((item, weight))

    def hold(self, *, behind: bool) -> None:
        """While the monitor is behind, the upkeep leaves it the processor."""
        (self._caught_up.clear if behind else self._caught_up.set)()

    def remember(self, run: str, memory: Memory) -> None:
        """The monitor has a new operating point."""
        last, point = self._remembered, memory.point
        recent = last and last.run == run and 0 < point.t - last.memory.point.t < POINT_EVERY
        if last and recent and last.memory.point.topology == point.topology:
            return
        self._remembered = RunMemory(run, memory)
        self.add(self._remembered)

    def sync(self, *, final: bool = False) -> None:
        """Writes all that has been added. Any thread but the monitor's own may call it."""
        with self._flushing, self._noting_faults("writing"):
            try:
                self._open()
            finally:
                self._take(final)
            self._put_on_disk()

    def _write(self) -> None:
        due = time.monotonic() + FLUSH
        while not self._stop.wait(max(due - time.monotonic(), 0)):
            due, dropped = time.monotonic() + FLUSH, self._dropped
            self.sync()
            if dropped == self._dropped:
                self._faults.pop("behind", None)
        self.sync(final=True)
        self._upkeep_due.set()

    def _open(self) -> None:
        if self._opened:
            return
        self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        try:
            self._lock.acquire(timeout=0)
        except Timeout:
            raise InputError("another monitor is writing to it") from None
        self._index.create()
        self._dating.resume(
            self._index.execute("SELECT coalesce(max(last), 0) FROM segments WHERE shift AND bytes")[0][0]
        )
        self._ended.extend(self._index.segments("bytes IS NULL ORDER BY rowid"))
        self._opened = True
        self._upkeep_due.set()

    def _take(self, final: bool) -> None:
        self._unwritten.extend(self._segmenter.cut(self._dated(final), time.monotonic(), final=final))
        if not self._dating.in_doubt:
            self._date_records()
        if "writing" in self._faults:
            self._drop_the_oldest()

    def _drop_the_oldest(self) -> None:
        """Of the pieces that the disk has refused, as many as are over the limit."""
        sizes = deque(
            len(each.table) + PIECE_WEIGHT if isinstance(each, SegmentPart) else 0 for each in self._unwritten
        )
        excess = sum(sizes) - MAX_UNWRITTEN
        while excess > 0:
            excess -= sizes.popleft()
            if isinstance(step := self._unwritten.popleft(), SegmentEnd) and step.segment is self._indexed:
                self._ended.append(step.segment)

    def _dated(self, final: bool) -> Iterator[Filed]:
        now = time.time()
        for _ in range(len(self._waiting)):
            item, weight = self._waiting.popleft()
            self._taken += weight
            if isinstance(item, Frame):
                yield from self._dating.add(item, now)
            elif isinstance(item, Run):
                yield from self._dating.settle(now, final=True)
                self._date_records()
                self._dating.begin(item)
                self._announced = item.run
            else:
                self._undated.append(item)
        yield from self._dating.settle(now, final=final)

    def _date_records(self) -> None:
        """An operating point or an event comes before its run's first frame, and waits for that."""
        for _ in range(len(self._undated)):
            item = self._undated.popleft()
            clock = self._dating.clock_of(item.run)
            if clock is None and isinstance(item, RunMemory | Change):
                if item.run in (self._announced, self._remembered and self._remembered.run):
                    self._undated.append(item)
            elif record := to_record(item, clock, time.time()):
                self._records.append(record)

    def _put_on_disk(self) -> None:
        indexed = self._indexed
        while self._unwritten:
            step = self._unwritten[0]
            if isinstance(step, SegmentEnd):
                self._ended.append(step.segment)
                self._upkeep_due.set()
            else:
                if step.segment is not self._indexed:
                    self._index.add_segments([step.segment])
                    self._indexed = step.segment
                self._files.write_piece(step.segment, step.number, step.table)
            self._unwritten.popleft()
        if self._records:
            self._index.put(self._records)
            self._records.clear()
        if self._indexed is not indexed:
            self._upkeep_due.set()  # A new segment and its operating point go into the index's copy.

    def _keep_up(self) -> None:
        upkeep = Upkeep(self.folder, self._budget)
        last = False
        while not last:
            self._upkeep_due.wait(RETRY if "upkeep" in self._faults else None)
            self._upkeep_due.clear()
            if last := self._stop.is_set():
                self._threads[0].join()
            if self._opened:
                with self._noting_faults("upkeep"):
                    upkeep.keep_to_budget()
                    upkeep.copy_index()
                    held_until = time.monotonic() + LONGEST_HOLD
                    # Those that end meanwhile get the next round, so a fault ends though a backlog goes on.
                    for _ in range(len(self._ended)):
                        self._caught_up.wait(held_until - time.monotonic())
                        segment = self._ended.popleft()
                        try:
                            upkeep.close(segment)
                        except Exception:
                            self._ended.append(segment)  # At the back, so that it does not hold up the others.
                            raise
                        upkeep.summarise_hours()
                        upkeep.keep_to_budget()
                        upkeep.copy_index()

    @contextmanager
    def _noting_faults(self, work: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
            fault = f"The archive in {self.folder} cannot be written: {cause}"[:2000]
            if self._faults.get(work) != fault:
                log.error("%s", fault)
                log.debug("the archive's %s failed", work, exc_info=True)
            self._faults[work] = fault
        else:
            if self._faults.pop(work, None):
                log.warning("the archive can be written again")
