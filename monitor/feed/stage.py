"""Turns the aligned instants of one run into samples, and decides when the feed is out."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from monitor.feed.aligner import Aligner, Instant
from monitor.feed.data_quality import DataQuality
from monitor.feed.quality import Quality
from monitor.feed.sample import Sample
from monitor.settings import FeedSettings
from monitor.signals import Condition
from swingwatch.grid.model import Grid


@dataclass(frozen=True, slots=True)
class Outage:
    """From `t` until the next sample there is nothing to judge by."""

    t: float
    reason: str


class Feed:
    def __init__(self, grid: Grid, settings: FeedSettings, aligner: Aligner) -> None:
        self._aligner, self._silence = aligner, settings.silence
        self._quality = Quality(grid, settings.highest_voltage, aligner)
        self._data_quality = DataQuality()
        self._last: float | None = None
        self._unusable_for = 0.0
        self._out = False

    @property
    def sources(self) -> str:
        names = list(self._aligner.pmus)
        return f"PMU {names[0]}" if len(names) == 1 and names != ["pmu"] else "any PMU"

    def warm_up(self) -> None:
        self._quality.warm_up()

    def check(self, instant: Instant) -> Iterator[Sample | Outage | Condition]:
        t, last = instant.t, self._last
        elapsed, self._last = 0 if last is None else t - last, t
        if last is not None and elapsed > max(self._silence, 5 * self._aligner.period):
            yield from self.fail(last, "silence", f"No frames from {self.sources} for {elapsed:.1f} s")
            elapsed = 0
        if sample := self._quality.check(instant, elapsed):
            self._unusable_for, self._out = 0, False
            yield _with_filter(sample, instant)
        else:
            self._unusable_for += elapsed
            if self._unusable_for >= self._silence / 2:
                yield from self.outage(t, next(iter(self._quality.troubles.values()), "No usable readings"))
                if self._unusable_for >= self._silence and not self._quality.troubles:
                    self.note("unusable", f"No usable readings from {self.sources}")
        yield from self.report(t, elapsed)

    def note(self, key: str, words: str) -> None:
        """A passing trouble, which the next `report` includes."""
        self._data_quality.note(key, words)

    def fail(self, t: float, key: str, words: str) -> Iterator[Outage | Condition]:
        """An outage that is also a matter of data quality."""
        self.note(key, words)
        yield from self.outage(t, words)
        yield from self.report(t)

    def outage(self, t: float, reason: str) -> Iterator[Outage]:
        if not self._out:
            self._out = True
            yield Outage(t, reason[:2000])

    def report(self, t: float, elapsed: float = 0) -> Iterator[Condition]:
        if condition := self._data_quality.update(t, self._quality.troubles, elapsed):
            yield condition


def _with_filter(sample: Sample, instant: Instant) -> Sample:
    """With the slowest filter that the PMUs state."""
    stated = {(frame.service_class, frame.window) for frame in instant.frames.values()}
    if stated == {(None, None)}:
        return sample
    classes = {service_class for service_class, _ in stated}
    return replace(
        sample,
        service_class="M" if "M" in classes else "P" if "P" in classes else None,
        window=max((window for _, window in stated if window), default=None),
    )
