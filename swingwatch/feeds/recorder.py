"""Writes what a source publishes into a recording, from whenever it joins."""

import logging
import time
from collections import deque

from swingwatch.errors import InputError
from swingwatch.feeds.source import JUMP, starting_after
from swingwatch.formats.phasors.recording import RecordingWriter
from swingwatch.grid.model import Grid
from swingwatch.messages.base import Message
from swingwatch.messages.feed import Change, Frame, Run
from swingwatch.messages.verdicts import GridModel, GridState
from swingwatch.mqtt.link import Link

log = logging.getLogger(__name__)

SUBSCRIPTIONS: tuple[type[Message], ...] = (Run, Change, Frame, GridModel, GridState)
MAX_WAITING = 5000
UNANNOUNCED = 0.5
"""Seconds of frames after which no `Run` is expected any more."""
FLUSH_EVERY = 0.5


class Recorder:
    """The grid is the one given, or the source's, or else the monitor's. Frames wait until one is known."""

    def __init__(self, writer: RecordingWriter, grid: Grid | None = None) -> None:
        self.frames = 0
        self._writer = writer
        self._given = grid
        self._monitored: Grid | None = None
        self._state: GridState | None = None
        self._announced: Run | None = None
        self._open: str | None = None
        self._waiting: deque[Frame | Change] = deque(maxlen=MAX_WAITING)
        self._warned = False

    def add(self, message: Message) -> None:
        if isinstance(message, GridModel):
            self._monitored = message.grid
        elif isinstance(message, GridState):
            self._state = message
        elif isinstance(message, Run):
            if message.run != self._open or (self._announced and not message.run):
                self._open = None
            self._announced = message
        elif isinstance(message, Frame | Change):
            if message.run == self._open:
                self._write(message)
            else:
                self._waiting.append(message)
                if isinstance(message, Frame):
                    self._try_to_open(message)

    def _write(self, message: Frame | Change) -> None:
        self._writer.write(message)
        self.frames += isinstance(message, Frame)

    def _try_to_open(self, frame: Frame) -> None:
        start = next(m.t for m in self._waiting if isinstance(m, Frame) and m.run == frame.run)
        run = self._announced if self._announced and self._announced.run == frame.run else None
        if run is None and abs(frame.t - start) < UNANNOUNCED:
            return
        grid = self._given or (run and run.grid) or self._monitored
        if grid is None:
            if not self._warned:
                log.warning("frames are coming, but no source or monitor has named their grid; give it with --case")
            self._warned = True
            return
        waiting = [message for message in self._waiting if message.run == frame.run]
        late = run is None or start - run.t > JUMP
        past = [m for m in waiting if isinstance(m, Change) and m.t < start] if late else []
        opening = (run or Run(t=start, run=frame.run)).model_copy(update={"grid": grid})
        if late:
            opening = starting_after(opening.model_copy(update={"t": start}), past)
            # The monitor knows of changes that nobody announced.
            if self._state and self._state.run == frame.run and not opening.history:
                opening = opening.model_copy(update={"topology": self._state.topology})
        self._writer.write(opening)
        self._open = frame.run
        self._waiting.clear()
        for message in waiting:
            if not (past and isinstance(message, Change) and message.t < start):
                self._write(message)


async def record(link: Link, writer: RecordingWriter, recorder: Recorder, seconds: float | None = None) -> None:
    """Until cancelled, or for `seconds` from the first frame. A crash loses at most the last half second."""
    link.report(state="ready")
    flushed, began, lost = time.monotonic(), None, 0
    while began is None or seconds is None or time.monotonic() - began < seconds:
        await link.wait(FLUSH_EVERY / 5)
        for _, message, _ in link.drain():
            try:
                recorder.add(message)
            except InputError as error:
                link.inbox.reject(error)
        now = time.monotonic()
        if began is None and recorder.frames:
            began = now
        if now - flushed >= FLUSH_EVERY:
            flushed = now
            writer.flush()
            if link.inbox.dropped > lost:
                log.warning("could not keep up: %d messages are missing so far", lost := link.inbox.dropped)
