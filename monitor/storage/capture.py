"""Saves the stream round each disturbance as a recording, within a disk budget."""

import logging
import re
import time
from collections import deque
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryFile

from monitor.settings import CaptureSettings
from monitor.signals import Memory
from swingwatch.dates import CALENDAR, moment, utc
from swingwatch.formats.phasors.recording import RecordingWriter
from swingwatch.messages.alarms import Alarm
from swingwatch.messages.feed import MAX_HISTORY, Change, Frame, Run

log = logging.getLogger(__name__)

MAX_READINGS = 1_000_000
"""Held in memory from before a disturbance. On a very large grid this, and not `before`, is the limit."""
LONGEST = 600.0
WRITES_A_MESSAGE = 3
"""What came before the alarm is written little by little, since the disturbance needs the time."""
LONGEST_DELAY = 5.0
"""Seconds for which nothing is written while the monitor is behind, unless twice `MAX_READINGS` are then held."""
TRIAL_BYTES = 2**16
NAME = re.compile(r"capture-(\d{6,})-(?:\d{4}-\d\d-\d\dT\d{6}Z-)?\w+\.jsonl\.gz")


class Capture:
    """Only files with a capture's name are ever removed.

    A disk that fails shows in `trouble`. What was not yet saved then waits in memory for `retry`.
    """

    def __init__(self, folder: Path, settings: CaptureSettings) -> None:
        self.folder = folder
        self.trouble: str | None = None
        self._settings = settings
        self._budget = int(settings.budget_mb * 1e6)
        self._recent: deque[tuple[float, Frame | Change]] = deque()
        self._readings = 0
        self._writer: RecordingWriter | None = None
        self._head: tuple[Alarm, Memory] | None = None
        """Of the capture that is under way."""
        self._unflushed: list[tuple[float, Frame | Change]] = []
        self._saved = False
        self._older: deque[tuple[Path, int]] = deque()
        self._used = 0
        self._start = self._from = self._until = self._flushed = 0.0
        self._ending = ""

    def trigger(self, alarm: Alarm, memory: Memory, last_folded: float | None) -> str | None:
        """Starts a capture and returns how its name ends, or prolongs the one that is under way.

        `memory` is the grid as the monitor has it. Its operating point includes the changes up to `last_folded`, so the
        capture begins after those: a shunt that was switched twice would be twice the size.
        """
        fresh = self._head is None
        if fresh:
            while last_folded is not None and self._recent and self._recent[0][0] <= last_folded:
                self._recent.popleft()
            self._start = self._recent[0][0] if self._recent else alarm.t
            self._head, self._from, self._flushed = (alarm, memory), alarm.t, alarm.t
            # One that was announced late is in the history already, perhaps under the id of its inference.
            kept = (each for each in self._recent if isinstance(each[1], Frame) or each[1].t >= self._start)
            self._recent = deque(kept)
            self._readings = sum(_weight(message) for _, message in self._recent)
            date = utc(alarm.t if alarm.t > CALENDAR else time.time())
            self._ending = f"{date:%Y-%m-%dT%H%M%SZ}-{alarm.cause}.jsonl.gz"
        self._until = min(alarm.t + self._settings.after, self._from + LONGEST)
        return self._ending if fresh else None

    def add(self, message: Frame | Change, now: float, *, behind: bool = False) -> None:
        """`now` is the stream's time, which unlike a stamp can be trusted. `behind` says that frames are waiting."""
        self._recent.append((now, message))
        self._readings += _weight(message)
        if self._head is None:
            while self._recent and (self._readings > MAX_READINGS or now - self._recent[0][0] > self._settings.before):
                self._readings -= _weight(self._recent.popleft()[1])
        elif now > self._until:
            self.close()
        elif self.trouble:
            while self._readings > 2 * MAX_READINGS:
                self._readings -= _weight(self._recent.popleft()[1])
        elif behind and now - self._flushed < LONGEST_DELAY and self._readings < 2 * MAX_READINGS:
            return
        else:
            flush = now - self._flushed >= 1
            self._flushed = now if flush else self._flushed
            self._write(1 if behind and self._readings >= 2 * MAX_READINGS else WRITES_A_MESSAGE, flush)

    def flush(self) -> None:
        """Puts all of a capture that is under way on the disk, for someone to read."""
        if self._head:
            self._write(len(self._recent), flush=True)

    def retry(self) -> None:
        """If there is `trouble`, tries the disk again. A capture that is still under way goes on in a new file."""
        if self.trouble:
            with suppress(OSError):
                self.folder.mkdir(parents=True, exist_ok=True)
                with TemporaryFile(dir=self.folder) as trial:
                    trial.write(bytes(TRIAL_BYTES))
                if self._head is None:
                    self._recover()
                self.flush()

    def close(self) -> None:
        """Ends any capture, and forgets the stream so far."""
        self.flush()
        self._stop()
        self._recent.clear()
        self._readings = 0

    def _write(self, count: int, flush: bool = False) -> None:
        try:
            writer = self._writer or self._open()
            for _ in range(min(count, len(self._recent))):
                self._unflushed.append(self._recent.popleft())
                self._readings -= _weight(message := self._unflushed[-1][1])
                writer.write(message)
            if flush:
                writer.flush()
                self._unflushed, self._saved = [], True
                self._recover()
                self._make_room(writer)
        except OSError as error:
            self._fail(error)

    def _fail(self, error: OSError) -> None:
        if self.trouble is None:
            log.error("%s: the capture cannot be written: %s", self.folder, error)
        self.trouble = error.strerror or str(error)
        self._recent.extendleft(reversed(self._unflushed))
        self._readings += sum(_weight(message) for _, message in self._unflushed)
        head, writer = self._head, self._writer
        self._stop()
        self._head = head
        if writer and not self._saved:
            with suppress(OSError):
                writer.path.unlink()

    def _recover(self) -> None:
        if self.trouble:
            log.warning("%s: captures can be written again", self.folder)
        self.trouble = None

    def _open(self) -> RecordingWriter:
        assert self._head is not None
        (alarm, memory), self._saved = self._head, False
        self.folder.mkdir(parents=True, exist_ok=True)
        found = sorted((int(m[1]), path) for path in self.folder.iterdir() if (m := NAME.fullmatch(path.name)))
        self._older = deque((path, path.stat().st_size) for _, path in found)
        self._used = sum(size for _, size in self._older)
        number = found[-1][0] + 1 if found else 1
        self._writer = RecordingWriter(self.folder / f"capture-{number:06d}-{self._ending}")
        start = self._start
        # Later changes are in the stream itself, or were inferred from it and will be again.
        history = [
            Change(t=events[0].t, run=alarm.run, id=name, events=events)
            for name, events in memory.changes.items()
            if events[0].t < start
        ]
        point, excess = memory.point, max(len(history) - MAX_HISTORY, 0)
        topology = point.topology.after(point.grid, (event for change in history[:excess] for event in change.events))
        title = f"{alarm.cause} at {moment(alarm.t)}: {alarm.message}"[:2000]
        past = tuple(history[excess:])
        run = Run(t=start, run=alarm.run, title=title, topology=topology, history=past)
        self._writer.write(run.model_copy(update={"grid": point.grid}))  # To check a large grid again takes long.
        return self._writer

    def _make_room(self, writer: RecordingWriter) -> None:
        size = writer.path.stat().st_size
        # The next second must fit too, and takes no more than all before it.
        needed = size + min(size, self._budget // 4)
        while self._older and self._used + needed > self._budget:
            path, freed = self._older.popleft()
            path.unlink(missing_ok=True)
            self._used -= freed
        if needed > self._budget:
            log.warning("%s: cut short, since it fills the budget of %g MB", writer.path, self._settings.budget_mb)
            self._stop()

    def _stop(self) -> None:
        writer, self._writer, self._head, self._unflushed = self._writer, None, None, []
        if writer:
            with suppress(OSError):
                writer.close()


def find_capture(folder: Path, ending: str) -> Path | None:
    """The newest whose name ends so."""
    with suppress(OSError):
        return max((p for p in folder.iterdir() if NAME.fullmatch(p.name) and p.name.endswith(ending)), default=None)
    return None


def _weight(message: Frame | Change) -> int:
    """A message costs about as much memory as 20 readings."""
    return 20 + (
        len(message.buses) + 2 * len(message.branches) + 8 * len(message.currents) if isinstance(message, Frame) else 0
    )
