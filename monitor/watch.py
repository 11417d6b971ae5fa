"""One stream on one clock: its frames pass the quality checks, and reach its pipeline."""

import logging
from collections.abc import Iterator
from dataclasses import replace

from monitor.alarms.data_quality import DataQuality
from monitor.alarms.frequency import FrequencyBand
from monitor.feed.aligner import Aligner, Instant
from monitor.feed.quality import Quality
from monitor.oscillations.room import Linearisation, Oscillations, Survey
from monitor.pipeline import Pipeline
from monitor.settings import HeartSettings
from monitor.signals import Condition, Job, Memory, OperatingPoint, Sample
from monitor.unmodelled import Unmodelled
from swingwatch.grid.model import Grid
from swingwatch.stream.message import Message

log = logging.getLogger(__name__)

Signal = Message | Condition | Job | OperatingPoint

FREQUENCY_EVERY = 0.05


class Watch:
    def __init__(self, grid: Grid, settings: HeartSettings, run: str, memory: Memory | None, aligner: Aligner) -> None:
        self.pipeline = (
            Unmodelled(grid, run) if grid.unmodelled else Pipeline(grid, settings.tracking, run=run, memory=memory)
        )
        self.oscillations = Oscillations(grid, settings.alarms, run, memory)
        self.data_quality = DataQuality()
        self.last: float | None = None
        """The time of the last instant."""
        self._aligner = aligner
        self._quality = Quality(grid, settings.feed.highest_voltage, aligner)
        self._frequency = FrequencyBand(grid.frequency_hz, settings.alarms.frequency_band)
        self._silence = settings.feed.silence
        self._unusable_for = self._frequency_age = 0.0
        self._blind = False
        self._failures = 0

    def warm_up(self) -> None:
        self._quality.warm_up()
        self.pipeline.warm_up()

    def see(self, instant: Instant, *, overtaken: bool = False) -> Iterator[Signal]:
        t, last = instant.t, self.last
        elapsed, self.last = 0 if last is None else t - last, t
        if last is not None and elapsed > max(self._silence, 5 * self._aligner.period):
            yield from self.lose_sight(last, "silence", f"No frames from {self.sources()} for {elapsed:.1f} s")
            elapsed = 0
        if sample := self._quality.check(instant, elapsed):
            self._unusable_for, self._blind = 0, False
            yield from self._observe(replace(sample, overtaken=True) if overtaken else sample)
            self._aligner.hurried = self.pipeline.suspects_a_loss
            yield from self.oscillations.observe(sample)
            self._frequency_age += elapsed
            if self._frequency_age >= FREQUENCY_EVERY:
                self._frequency_age = 0
                if condition := self._frequency.update(t, self.pipeline.frequencies()):
                    yield condition
        else:
            self._unusable_for += elapsed
            if self._unusable_for >= self._silence / 2:
                yield from self.blind(t, next(iter(self._quality.troubles.values()), "No usable readings"))
                if self._unusable_for >= self._silence and not self._quality.troubles:
                    self.data_quality.note("unusable", f"No usable readings from {self.sources()}")
        yield from self.report(t, elapsed)

    def finish(self, result: object) -> Iterator[Signal]:
        """Takes what a job's `run` gave."""
        if isinstance(result, Survey | Linearisation):
            return self.oscillations.finish(result)
        return self.pipeline.finish(result)

    def _observe(self, sample: Sample) -> Iterator[Signal]:
        """A fault of our own must not leave the last verdict standing as if it still held."""
        try:
            yield from self.pipeline.observe(sample)
        except Exception:
            self._failures += 1
            if self._failures.bit_count() == 1:
                log.exception("the monitor failed on the frame at %.3f s (%d so far)", sample.t, self._failures)
            yield from self.lose_sight(sample.t, "failure", "The monitor failed on a frame; see its log")

    def lose_sight(self, t: float, key: str, words: str) -> Iterator[Signal]:
        self.data_quality.note(key, words)
        yield from self.blind(t, words)
        yield from self.report(t)

    def blind(self, t: float, reason: str) -> Iterator[Signal]:
        if not self._blind:
            self._blind = True
            yield from self.pipeline.blind(t, reason[:2000])

    def report(self, t: float, elapsed: float = 0) -> Iterator[Signal]:
        if condition := self.data_quality.update(t, self._quality.troubles, elapsed):
            yield condition

    def sources(self) -> str:
        names = list(self._aligner.pmus)
        return f"PMU {names[0]}" if len(names) == 1 and names != ["pmu"] else "any PMU"
