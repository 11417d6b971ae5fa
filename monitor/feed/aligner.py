"""Frames from any number of PMUs, in any order, become instants in rising time.

The stream's clock is the newest timestamp that is in time. A frame far from it is a stray, and is set aside. The
clock follows strays only when most PMUs agree on them, or when nothing else comes. So neither one wild timestamp nor
one PMU's wrong clock can move it. Nor can frames that were seen before, which are dropped.
"""

import math
from bisect import bisect_left
from collections import deque
from dataclasses import dataclass, field
from statistics import median_low

from monitor.feed.repeats import SeenFrames
from swingwatch.dates import CALENDAR
from swingwatch.messages.feed import Frame

MAX_PMUS = 10_000
MAX_HELD = 256
SAME_INSTANT = 0.0015
"""Stamps rounded to the millisecond still meet, and frames at 240 a second stay apart."""
LONGEST_STEP = 600.0
RESTART = 1.0
"""A clock that steps back by less than this only repeats itself, and is waited for."""


@dataclass(slots=True)
class Instant:
    t: float
    frames: dict[str, Frame]
    awaited: set[str]


@dataclass(frozen=True, slots=True)
class Restart:
    """The source's time has gone back to `t`."""

    t: float


@dataclass(slots=True, eq=False)
class Pmu:
    latest: float = -math.inf
    """Its newest stamp that was in time."""
    period: float = 0
    votes: int = 2
    """On what time it is. One that doubts its own clock has less say."""
    steps: deque[float] = field(default_factory=lambda: deque(maxlen=5))
    strays: deque[Frame] = field(default_factory=lambda: deque(maxlen=512))
    """Its frames since then, if they follow on from one another."""
    strayed_at: float = -math.inf
    """The stream's clock at the last of them."""
    alone: int = 0
    """How many of them have come since that clock last moved."""

    def advance(self, t: float) -> None:
        step, self.latest = t - self.latest, t
        if SAME_INSTANT < step < math.inf:
            self.steps.append(step)
            if abs(step - self.period) > self.period / 5:
                self.period = median_low(self.steps)

    def insists(self, clock: float) -> bool:
        """Whether its strays are a clock that runs, and no accident. Going back costs more, so it needs more."""
        if len(self.strays) < 2:
            return False
        first, before, last = self.strays[0].t, self.strays[-2].t, self.strays[-1].t
        if last < clock:
            return len(self.strays) >= 4 and last - first >= 0.25
        return len(self.strays) >= 4 or SAME_INSTANT < abs(last - before) <= max(1, 3 * self.period)


class Aligner:
    def __init__(self, wait: float, reached: float | None = None) -> None:
        """`reached` is how far the stream had come before the monitor was restarted."""
        self.clock = reached
        self.period = 0.0
        """Of the fastest PMU; 0 until it is known."""
        self.pmus: dict[str, Pmu] = {}
        self._wait = wait
        self._held: list[Instant] = []
        self._released = -math.inf if reached is None else reached
        self._fruitless = 0
        self._seen, self._first = SeenFrames(), math.inf

    @property
    def stalled(self) -> bool:
        """About two seconds' worth of frames have come, and time has not advanced."""
        return self._fruitless > max(20, 2 / (self.period or 1 / 30)) * len(self.pmus)

    def offset(self, name: str) -> float | None:
        """How far this PMU's stamps are from the stream's clock, if it is sending and out of time."""
        pmu = self.pmus.get(name)
        if pmu is None or not pmu.strays or self.clock is None or self.clock - pmu.strayed_at > RESTART:
            return None
        return pmu.strays[-1].t - pmu.strayed_at

    def add(self, frame: Frame, *, hurried: bool = False) -> list[Instant | Restart]:
        """`hurried`: an alarm depends on this frame, which is then worth more than any that it may have overtaken."""
        pmu = self.pmus.get(frame.pmu) or self._enrol(frame.pmu)
        pmu.votes = 1 if "unsynchronised" in frame.flags else 2
        self._fruitless += 1
        if self.clock is None or abs(frame.t - self.clock) <= self._reach:
            pmu.strays.clear()
            self._place(pmu, frame)
            return [*self._ripe(hurried)]
        self._set_aside(pmu, frame, self.clock)
        backers = self._backers(pmu, self.clock)
        return self._follow(backers, self.clock) if backers else []

    def flush(self, before: float = math.inf) -> list[Instant]:
        """Stop waiting for anything earlier than `before`."""
        return [self._release() for _ in range(bisect_left(self._held, before - SAME_INSTANT, key=_time))]

    def drain(self) -> list[Instant]:
        """All that is held, with any frame just after a short gap, which nothing now comes to confirm."""
        if (clock := self.clock) is not None:
            for pmu in self.pmus.values():
                if len(pmu.strays) == 1 and 0 < pmu.strays[0].t - clock <= max(RESTART, 3 * pmu.period):
                    self._place(pmu, pmu.strays.pop())
        return self.flush()

    @property
    def _reach(self) -> float:
        return max(self._wait, 1.5 * self.period) + SAME_INSTANT

    def _enrol(self, name: str) -> Pmu:
        if len(self.pmus) >= MAX_PMUS:
            del self.pmus[min(self.pmus, key=lambda other: self.pmus[other].latest)]
        return self.pmus.setdefault(name, Pmu())

    def _place(self, pmu: Pmu, frame: Frame) -> None:
        t = frame.t
        self.clock = t if self.clock is None else max(self.clock, t)
        if t > pmu.latest:
            pmu.advance(t)
        if t <= self._released + SAME_INSTANT:
            return
        place = bisect_left(self._held, t - SAME_INSTANT, key=_time)
        if place == len(self._held) or self._held[place].t > t + SAME_INSTANT:
            self._held.insert(place, Instant(t, {}, self._due(t)))
        self._held[place].frames.setdefault(frame.pmu, frame)
        for instant in self._held[: place + 1]:
            instant.awaited.discard(frame.pmu)

    def _due(self, t: float) -> set[str]:
        """The PMUs worth waiting for: neither slower than this, nor past it, nor silent."""
        horizon = t - self._reach
        live = {name: pmu for name, pmu in self.pmus.items() if pmu.latest + pmu.period >= horizon}
        self.period = min((pmu.period for pmu in live.values() if pmu.period), default=self.period)
        return {name for name, pmu in live.items() if pmu.latest + pmu.period < t + self.period / 4 + SAME_INSTANT}

    def _ripe(self, hurried: bool = False) -> list[Instant]:
        ripe = []
        while self._held and self.clock is not None:
            first = self._held[0]
            age = self.clock - first.t
            # After a hole, the next frame may be the one that was overtaken.
            in_order = first.t - self._released < 1.5 * self.period or age > SAME_INSTANT or hurried
            if not ((in_order and not first.awaited) or age >= self._reach or len(self._held) > MAX_HELD):
                break
            ripe.append(self._release())
            for instant in self._held:
                instant.awaited -= first.awaited  # Who has let us down once is not waited for again.
        return ripe

    def _release(self) -> Instant:
        instant = self._held.pop(0)
        self._released, self._fruitless, self._first = instant.t, 0, min(self._first, instant.t)
        self._seen.add(instant.frames.values())
        return instant

    def _set_aside(self, pmu: Pmu, frame: Frame, clock: float) -> None:
        if pmu.strays and not -self._reach <= frame.t - pmu.strays[-1].t <= LONGEST_STEP:
            pmu.strays.clear()
        pmu.alone = pmu.alone + 1 if pmu.strays and pmu.strayed_at == clock else 1
        pmu.strays.append(frame)
        pmu.strayed_at = clock

    def _backers(self, pmu: Pmu, clock: float) -> list[Pmu]:
        """Those who share this PMU's time, if the stream should follow them."""
        if not pmu.insists(clock):
            return []
        t, recently = pmu.strays[-1].t, clock - RESTART - self.period
        voters = [
            p for p in self.pmus.values() if p.latest >= recently or (p.strayed_at >= recently and len(p.strays) > 1)
        ]
        backers = [p for p in voters if p.strays and abs(p.strays[-1].t - t) <= self._reach]
        if all(p.latest < recently for p in backers) and any(len(p.strays) < 4 for p in backers):
            return []  # Newcomers must show more.
        majority = 2 * sum(other.votes for other in backers) > sum(other.votes for other in voters)
        # If nothing else comes, one that was in time until now is believed first.
        seconds, frames = (0.5, 4) if pmu.latest >= recently else (2.0, 20)
        alone = pmu.alone >= frames and t - pmu.strays[-min(pmu.alone, len(pmu.strays))].t >= seconds
        return backers if majority or alone else []

    def _starts_over(self, t: float) -> bool:
        """A source that counts from its own start may play the very same frames again. A date never comes again."""
        return t < CALENDAR and abs(t - self._first) <= RESTART

    def _follow(self, backers: list[Pmu], clock: float) -> list[Instant | Restart]:
        frames = sorted((frame for pmu in backers for frame in pmu.strays), key=_time)
        start = frames[0].t
        if start < clock and not self._starts_over(start) and self._seen.includes_any(frames):
            for pmu in backers:
                pmu.strays.clear()
            self._fruitless = 0
            return []
        if self._released == -math.inf and not 0 < start - clock < LONGEST_STEP:
            self._held.clear()  # The very first stamp was the wild one.
        results: list[Instant | Restart] = [*self.flush()]
        if start < self._released - RESTART:
            results.append(Restart(start))
            self._released, self._seen, self._first = -math.inf, SeenFrames(), math.inf
        for pmu in self.pmus.values():
            if pmu.latest > start + self._reach:
                pmu.latest = -math.inf
        for pmu in backers:
            pmu.strays.clear()
        self.clock = start
        for frame in frames:
            self._place(self.pmus[frame.pmu], frame)
        return [*results, *self._ripe()]


def _time(timed: Instant | Frame) -> float:
    return timed.t
