"""What waits for the heart: frames in one queue, and all that is more urgent in another."""

from collections import deque

from swingwatch.stream.alarms import Command
from swingwatch.stream.feed import Change, Frame, Run

MAX_FRAMES = 20_000
MAX_URGENT = 10_000
# The weight of the newest frame in the running mean of what a frame costs.
SMOOTHING = 0.05


class Backlog:
    """When the waiting frames would take longer than `max_lag` to work off, whole instants are skipped.

    They are skipped evenly, since a thinned stream still shows a swing where one with a hole does not.
    """

    def __init__(self, max_lag: float) -> None:
        self.shed = 0
        self._max_lag = max_lag
        self._urgent: deque[Run | Change | Command] = deque(maxlen=MAX_URGENT)
        self._frames: deque[Frame] = deque(maxlen=MAX_FRAMES)
        self._cost = 0.0
        self._busy_since: float | None = None
        self._instant: float | None = None

    def __len__(self) -> int:
        return len(self._urgent) + len(self._frames)

    @property
    def has_urgent(self) -> bool:
        return bool(self._urgent)

    def add(self, message: Frame | Run | Change | Command) -> None:
        if isinstance(message, Frame):
            self.shed += len(self._frames) == MAX_FRAMES
            self._frames.append(message)
            return
        if isinstance(message, Run):
            self._frames.clear()
            relevant = (m for m in self._urgent if isinstance(m, Command) or m.run == message.run)
            self._urgent = deque(relevant, MAX_URGENT)
            self._cost, self._busy_since, self._instant = 0.0, None, None
        self._urgent.append(message)

    def pop(self, now: float) -> Frame | Run | Change | Command:
        """`now` is the wall clock, in seconds."""
        frames = self._frames
        if self._urgent and not self._needs_a_frame(self._urgent[0]):
            self._busy_since = None
            return self._urgent.popleft()
        if self._busy_since is not None:
            self._cost += SMOOTHING * (now - self._busy_since - self._cost)
        if frames[0].t != self._instant and (stride := self._stride()):
            if self._urgent and isinstance(event := self._urgent[0], Change):
                self._skip(len(frames), max(frame.t for frame in frames if frame.t < event.t))
            else:
                self._skip(stride, frames[-1].t)
        frame = frames.popleft()
        self._instant, self._busy_since = frame.t, now if frames else None
        return frame

    def _stride(self) -> int:
        """How many instants to skip for each one that is handled."""
        return int(len(self._frames) * self._cost / self._max_lag)

    def _needs_a_frame(self, urgent: Run | Change | Command) -> bool:
        """An event is judged from the frames before it: at least the run's first, and in an overload the last."""
        if not (isinstance(urgent, Change) and self._frames and self._frames[0].t < urgent.t):
            return False
        return self._instant is None or self._stride() > 0

    def _skip(self, instants: int, spared: float) -> None:
        frames = self._frames
        while instants and (t := frames[0].t) != spared:
            instants -= 1
            while frames[0].t == t:
                frames.popleft()
                self.shed += 1
