"""What waits for the engine: frames in one queue, and all that is more urgent in another."""

from bisect import bisect_left
from collections import deque
from itertools import islice
from math import inf

import numpy as np

from swingwatch.arrays import Phasors
from swingwatch.messages.alarms import Command
from swingwatch.messages.feed import Change, Frame, Run

MAX_FRAMES = 20_000
MAX_URGENT = 10_000
# The weight of the newest frame in the running mean of what a frame costs.
SMOOTHING = 0.05
STALL = 0.25
"""Seconds. A frame that took longer, and far longer than the others, says that the process stood still."""
JUMP = 0.01
"""pu from one frame to the next, beyond what all of a PMU's voltages turn together."""
BEFORE, AFTER = 0.25, 1.0
"""Seconds round a jump that belong to its disturbance."""
AFTERMATH = 5.0
"""The same after it, while frames cost less time than lies between them, so that what it held up drains by itself."""
ONSET = 0.2
"""Seconds from a disturbance's first jump in which no frame is shed. A whole fault could lie between the others."""
PATIENCE = 4
"""How many times `max_lag` a disturbance's frames may wait."""


class Backlog:
    """When the waiting frames would take longer than `max_lag` to work off, whole instants are skipped.

    Quiet ones go first, and evenly, since a thinned stream still shows a swing where one with a hole does not.
    """

    def __init__(self, max_lag: float) -> None:
        self.shed = 0
        self.skipped: deque[Frame] = deque(maxlen=MAX_FRAMES)
        """For the caller to take, in order."""
        self._max_lag = max_lag
        self._urgent: deque[Run | Change | Command] = deque(maxlen=MAX_URGENT)
        self._frames: deque[Frame] = deque(maxlen=MAX_FRAMES)
        self._jumps = _Jumps()
        self._unscanned = 0
        self._cost = 0.0
        self._busy_since: float | None = None
        self._instant: float | None = None

    def __len__(self) -> int:
        return len(self._urgent) + len(self._frames)

    @property
    def has_urgent(self) -> bool:
        return bool(self._urgent)

    @property
    def newest(self) -> float:
        return self._frames[-1].t if self._frames else -inf

    def add(self, message: Frame | Run | Change | Command) -> None:
        if isinstance(message, Frame):
            if len(self._frames) == MAX_FRAMES:
                self._skip_one()
            self._frames.append(message)
            self._unscanned += 1
            return
        if isinstance(message, Run):
            self._frames.clear()
            relevant = (m for m in self._urgent if isinstance(m, Command) or m.run == message.run)
            self._urgent = deque(relevant, MAX_URGENT)
            self._cost, self._busy_since, self._instant, self._jumps = 0.0, None, None, _Jumps()
        self._urgent.append(message)

    def tolerate(self, max_lag: float) -> None:
        self._max_lag = max_lag

    def pop(self, now: float) -> Frame | Run | Change | Command:
        """`now` is the wall clock, in seconds."""
        frames = self._frames
        if self._urgent and not self._needs_a_frame(self._urgent[0]):
            self._busy_since = None
            return self._urgent.popleft()
        self.rest(now)
        if frames[0].t != self._instant and (stride := self._stride()):
            if self._urgent and isinstance(event := self._urgent[0], Change):
                self._skip(len(frames), max(frame.t for frame in frames if frame.t < event.t))
            else:
                self._thin(stride)
        frame = frames.popleft()
        self._jumps.handled(frame, scanned=self._unscanned <= len(frames))
        self._instant, self._busy_since = frame.t, now
        return frame

    def rest(self, now: float) -> None:
        """The last frame is done with. Frames that left none waiting count too, or only the slow ones would."""
        if self._busy_since is not None:
            self._cost += SMOOTHING * (min(now - self._busy_since, max(STALL, 2 * self._cost)) - self._cost)
        self._busy_since = None

    def _stride(self) -> int:
        """How many instants to skip for each one that is handled."""
        return int(len(self._frames) * self._cost / self._max_lag)

    def _needs_a_frame(self, urgent: Run | Change | Command) -> bool:
        """An event is judged from the frames before it: at least the run's first, and in an overload the last."""
        if not (isinstance(urgent, Change) and self._frames and self._frames[0].t < urgent.t):
            return False
        return self._instant is None or self._stride() > 0

    def _thin(self, stride: int) -> None:
        frames = self._frames
        for frame in reversed(list(islice(reversed(frames), self._unscanned))):
            self._jumps.scan(frame)
        self._unscanned = 0
        draining = len(frames) * self._cost < min(frames[-1].t - frames[0].t, PATIENCE * self._max_lag)
        after = AFTERMATH if draining else AFTER
        if self._jumps.is_near(frames[0].t, after):
            disturbed = sum(self._jumps.is_near(frame.t, after) for frame in frames)
            for _ in range(int(disturbed * self._cost / (PATIENCE * self._max_lag))):
                if not self._jumps.is_at_the_onset(frames[0].t):
                    self._skip(1, frames[-1].t)
        else:
            for _ in range(stride):
                if not self._jumps.is_near(frames[0].t, after):
                    self._skip(1, frames[-1].t)

    def _skip(self, instants: int, spared: float) -> None:
        frames = self._frames
        while instants and (t := frames[0].t) != spared:
            instants -= 1
            while frames[0].t == t:
                self._skip_one()

    def _skip_one(self) -> None:
        self.skipped.append(self._frames.popleft())
        self.shed += 1


class _Jumps:
    """When the voltages jumped. Frames are scanned only in an overload, since it takes time."""

    def __init__(self) -> None:
        self._times: list[float] = []
        self._last: dict[str, Frame] = {}

    def handled(self, frame: Frame, scanned: bool) -> None:
        if not scanned:
            self._remember(frame)
        if self._times and not frame.t - AFTERMATH < self._times[0] < frame.t + 3600:
            del self._times[0]

    def scan(self, frame: Frame) -> None:
        last = self._last.get(frame.pmu)
        self._remember(frame)
        if last is None or last.buses != frame.buses:
            return
        with np.errstate(all="ignore"):
            before, now = _voltages(last), _voltages(frame)
            turn = np.exp(1j * np.angle(np.nansum(now * before.conj())))
            if (abs(now - turn * before) > JUMP).any() and frame.t not in self._times[-1:]:
                self._times.insert(bisect_left(self._times, frame.t), frame.t)
                del self._times[MAX_FRAMES:]

    def is_near(self, t: float, after: float) -> bool:
        place = bisect_left(self._times, t - after)
        return place < len(self._times) and self._times[place] <= t + BEFORE

    def is_at_the_onset(self, t: float) -> bool:
        """From the last frames before it."""
        place = bisect_left(self._times, t - ONSET)
        if place == len(self._times) or self._times[place] > t + ONSET / 4:
            return False
        return not place or self._times[place] - self._times[place - 1] > AFTER

    def _remember(self, frame: Frame) -> None:
        if len(self._last) > MAX_FRAMES:
            self._last.clear()
        self._last[frame.pmu] = frame


def _voltages(frame: Frame) -> Phasors:
    return np.asarray(np.array(frame.vm, float) * np.exp(1j * np.radians(np.array(frame.va, float))))
