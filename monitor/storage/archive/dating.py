"""Gives each frame a date. A stream that counts from 0 has none of its own, and a clock can step or be wrong."""

from collections.abc import Iterator
from dataclasses import dataclass

from swingwatch.dates import CALENDAR
from swingwatch.formats.phasors.frame_table import DatedFrame
from swingwatch.messages.feed import Frame, Run

NEAR = 2.0
"""Seconds by which a stamp may differ from the one before and still be believed at once."""
SKEW = 60.0
"""Seconds by which one PMU's clock may differ from the others', and its frames still be filed under their own date."""
CONFIRMED_AFTER, FEWEST_FRAMES = 0.5, 5
"""A step of the clock is believed once the stream has gone on from it for so many seconds and frames."""
APART = 0.1
"""Seconds between the dates of two streams that count from 0, at least."""
MOST_DOUBTED = 20_000
MOST_CLOCKS = 8
"""Runs whose clocks are remembered, for records that come after their run has ended."""


@dataclass(frozen=True, slots=True, eq=False)
class StreamClock:
    """One stretch of a run over which its time does not go back."""

    run: str
    shift: float
    """A frame's date less its stamp: 0 if the stream counts from 1970."""


Filed = tuple[StreamClock, DatedFrame]


class Dating:
    def __init__(self) -> None:
        self._clock: StreamClock | None = None
        self._clocks: dict[str, StreamClock] = {}
        self._position = 0.0
        self._latest = 0.0
        """The last date that was given to a stream with none of its own. Such streams are never made to overlap."""
        self._doubted: list[Frame] = []
        self._believed = False

    @property
    def in_doubt(self) -> bool:
        return bool(self._doubted)

    def resume(self, latest: float) -> None:
        """`latest` is the last date that an earlier process gave."""
        self._latest = max(self._latest, latest)

    def clock_of(self, run: str) -> StreamClock | None:
        return self._clocks.get(run)

    def begin(self, run: Run) -> None:
        """A run that starts again under the same name has a new clock, which its first frame will set."""
        if self._clock and self._clock.run == run.run and run.t < self._position - NEAR:
            self._clock = None
            self._clocks.pop(run.run, None)

    def add(self, frame: Frame, now: float) -> Iterator[Filed]:
        """`now` is the date by the computer's clock. Frames that do not follow on are held until it is plain why."""
        if self._clock and frame.run == self._clock.run and abs(frame.t - self._position) <= NEAR:
            if self._doubted:
                yield from self._strays(self._clock)
            self._believed = True
            yield self._file(self._clock, frame)
            return
        self._doubted.append(frame)
        first = self._doubted[0]
        if len(self._doubted) >= MOST_DOUBTED or (
            len(self._doubted) >= FEWEST_FRAMES and abs(frame.t - first.t) >= CONFIRMED_AFTER
        ):
            yield from self._step(now)

    def settle(self, now: float, *, final: bool = False) -> Iterator[Filed]:
        """Called at each flush. If nothing has followed on from the old clock since the last one, it has stepped."""
        if self._doubted and (final or not self._believed):
            yield from self._step(now)
        self._believed = False

    def _step(self, now: float) -> Iterator[Filed]:
        """The clock moves to the middle one of the doubted frames, so that a single wild stamp cannot set it."""
        doubted, self._doubted = self._doubted, []
        run = doubted[-1].run
        stamps = sorted(frame.t for frame in doubted if frame.run == run)
        middle = stamps[len(stamps) // 2]
        start = min(t for t in stamps if middle - t <= SKEW)
        clock = self._clock
        if not (clock and clock.run == run and 0 <= start - self._position <= SKEW):
            shift = 0 if start > CALENDAR else round(max(now - (middle - start), self._latest + APART) - start, 2)
            clock = self._clock = StreamClock(run, shift)
            self._clocks.pop(run, None)
            self._clocks = dict([*self._clocks.items(), (run, clock)][-MOST_CLOCKS:])
        self._position = start
        for frame in doubted:
            if frame.run == run and abs(frame.t - middle) <= SKEW:
                yield self._file(clock, frame)
            else:
                yield clock, (frame, self._position + clock.shift, True)

    def _file(self, clock: StreamClock, frame: Frame) -> Filed:
        self._position = frame.t
        if clock.shift:
            self._latest = max(self._latest, frame.t + clock.shift)
        return clock, (frame, frame.t + clock.shift, False)

    def _strays(self, clock: StreamClock) -> Iterator[Filed]:
        doubted, self._doubted = self._doubted, []
        for frame in doubted:
            skewed = frame.run == clock.run and abs(frame.t - self._position) <= SKEW
            yield clock, (frame, (frame.t if skewed else self._position) + clock.shift, not skewed)
