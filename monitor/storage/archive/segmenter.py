"""Cuts the dated frames into segments, and each segment into the pieces that are written."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from secrets import token_hex
from typing import Any

from monitor.storage.archive.dating import SKEW, Filed, StreamClock
from monitor.storage.archive.files import BLOCK
from monitor.storage.archive.index import Segment
from swingwatch.dates import utc
from swingwatch.formats.phasors.frame_table import DatedFrame, to_table
from swingwatch.messages.feed import Frame

MINUTE = 60
MAX_PHASORS = 1_500_000
"""In a segment, which is held in memory while it is closed, at about 200 bytes a phasor."""
PIECE_BYTES = 8
"""About what a phasor takes in a piece."""
IDLE = 30.0
"""Seconds without a frame after which a segment is closed."""


@dataclass(frozen=True, slots=True)
class SegmentPart:
    segment: Segment
    number: int
    table: Any


@dataclass(frozen=True, slots=True)
class SegmentEnd:
    segment: Segment


def phasors_in(frame: Frame) -> int:
    return len(frame.buses) + len(frame.branches) + len(frame.currents)


class Segmenter:
    """A segment ends with the minute, with its clock, or at `most_bytes`."""

    def __init__(self, most_bytes: float) -> None:
        self._most_bytes = most_bytes
        self._open: tuple[StreamClock, Segment] | None = None
        self._frames: list[DatedFrame] = []
        self._pieces = self._phasors = 0
        self._ends = self._heard = 0.0

    def cut(self, filed: Iterable[Filed], now: float, *, final: bool = False) -> Iterator[SegmentPart | SegmentEnd]:
        """`now` is on any steady clock."""
        for clock, dated in filed:
            frame, date, _ = dated
            if self._open and (clock is not self._open[0] or self._is_full(date)):
                yield from self._end()
            if self._open is None:
                self._ends = (date // MINUTE + 1) * MINUTE
                name = f"{utc(date):%Y-%m-%dT%H/%M%S}-{token_hex(4)}"
                self._open = clock, Segment(name, clock.run, clock.shift, self._ends - MINUTE - SKEW, self._ends)
            self._frames.append(dated)
            self._phasors, self._heard = self._phasors + phasors_in(frame), now
        yield from self._end() if final or now - self._heard > IDLE else self._piece()

    def _is_full(self, date: float) -> bool:
        size = self._pieces * BLOCK + self._phasors * PIECE_BYTES
        inside = self._ends - MINUTE - SKEW <= date < self._ends
        return not inside or self._phasors >= MAX_PHASORS or size >= self._most_bytes

    def _piece(self) -> Iterator[SegmentPart]:
        frames, self._frames = self._frames, []
        if self._open and frames:
            self._pieces += 1
            yield SegmentPart(self._open[1], self._pieces, to_table(frames))

    def _end(self) -> Iterator[SegmentPart | SegmentEnd]:
        yield from self._piece()
        if self._open:
            yield SegmentEnd(self._open[1])
        self._open, self._pieces, self._phasors = None, 0, 0
