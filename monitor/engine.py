"""The one coordinator: it passes each frame through the stages, and owns runs, restarts and outages.

It has no clock and no socket, so live use, replay and tests all run it.

Each generator yields messages to publish, an alarm before the rest, and jobs to run. Exhaust one before the next call.
"""

import logging
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from math import inf

from monitor.alarms.annunciator import Annunciator
from monitor.alarms.security import insecurity
from monitor.estimation.dynamic.rotors import Rotors
from monitor.feed.aligner import RESTART, Aligner, Instant, Restart
from monitor.feed.runs import Runs, memory_of, moved
from monitor.feed.sample import Sample
from monitor.feed.stage import Feed, Outage
from monitor.measurements.frequency import FrequencyBand
from monitor.measurements.unmodelled import Unmodelled, grid_of_frames
from monitor.oscillations.stage import Linearisation, ModeSurvey, Oscillations
from monitor.pipeline import Pipeline
from monitor.settings import EngineSettings
from monitor.signals import Condition, Job, Memory, OperatingPoint
from monitor.storage.capture import Capture
from monitor.storage.journal import Journal
from monitor.storage.log import Log
from monitor.topology.corrections import as_change, signed
from swingwatch.dates import moment
from swingwatch.errors import InputError
from swingwatch.grid.model import Grid
from swingwatch.grid.names import Names
from swingwatch.grid.topology import Topology
from swingwatch.messages.alarms import Alarm, Command
from swingwatch.messages.base import Message, StabilityType
from swingwatch.messages.feed import Change, Frame, Run
from swingwatch.messages.remedy import Remedy
from swingwatch.messages.screening import Screening
from swingwatch.messages.verdicts import Applied, GridModel, GridState

log = logging.getLogger(__name__)

Output = Iterator[Message | Job]
Signal = Message | Condition | Job | OperatingPoint | Sample | Outage

FIRST_FRAME_WITHIN = 30.0
"""Services start in any order, so a feed that has not yet begun gets this many seconds."""
GRID_WITHIN = 5.0
"""Seconds of frames after which a monitor that has heard of no grid goes on with no model."""
FREQUENCY_EVERY = 0.05


@dataclass(frozen=True, slots=True)
class Lag:
    """How far a live caller is behind."""

    newest: float = -inf
    """The stamp of the last frame that it has not yet handed over."""
    behind: bool = False
    """It has worked without a break for a while, so what can wait should."""


NO_LAG = Lag()


@dataclass(frozen=True, slots=True, eq=False)
class Stages:
    """Those of one run on one clock, in the order in which a frame passes them."""

    feed: Feed
    pipeline: Pipeline | Unmodelled
    oscillations: Oscillations
    frequency: FrequencyBand

    @classmethod
    def of(cls, grid: Grid, settings: EngineSettings, run: str, memory: Memory | None, aligner: Aligner) -> "Stages":
        return cls(
            Feed(grid, settings.feed, aligner),
            Unmodelled(grid, run) if grid.unmodelled else Pipeline(grid, settings.tracking, run=run, memory=memory),
            Oscillations(grid, settings.alarms, run, memory),
            FrequencyBand(grid.frequency_hz, settings.alarms.frequency_band),
        )


class Engine:
    """A `grid` that is given always holds. With None, the engine takes the grid of each `Run`, or the journal's."""

    def __init__(
        self,
        grid: Grid | None,
        settings: EngineSettings,
        journal: Journal | None = None,
        capture: Capture | None = None,
    ) -> None:
        self.grid = self._given = grid
        self.run = ""
        self.now = 0.0
        self.point: OperatingPoint | None = None
        """The last one fitted to quiet frames, or taken from a snapshot."""
        self.refused = 0
        """Messages that were well formed and made no sense."""
        self._settings = settings
        self._journal = journal or Journal()
        self._owns_journal = journal is None
        self._capture = capture
        self._alarms = Annunciator(self._journal, settings.alarms)
        self._runs = Runs()
        self._aligner = Aligner(settings.feed.wait)
        self._stages: Stages | None = None
        self._origin: OperatingPoint | None = None
        self._began: float | None = None
        self._unseen_changes: deque[Change] = deque(maxlen=100)
        self._resumed = False
        self._lag, self._failures, self._frequency_checked = NO_LAG, 0, inf
        self._named: tuple[Grid | None, Names] = None, Names(None)
        known = self._journal.recall()
        if known and grid in (None, known.grid):
            self._aligner = Aligner(settings.feed.wait, known.reached if known.began is not None else None)
            self._stages = Stages.of(known.grid, settings, known.run, known.memory, self._aligner)
            self.grid, self.run, self._origin, self._resumed = known.grid, known.run, known.memory.point, True
            self._began, self.now = known.began, known.reached or 0.0
            if known.began is not None:
                self._stages.feed.note("silence", "The monitor was restarted, and has missed frames")
        elif grid:
            self._install(Stages.of(grid, settings, "", None, self._aligner), grid, "", None)

    def warm_up(self) -> None:
        if self._stages:
            self._stages.feed.warm_up()
            self._stages.pipeline.warm_up()

    def close(self) -> None:
        if self._capture:
            self._capture.close()
        if self._owns_journal:
            self._journal.close()

    @property
    def rotors(self) -> Rotors | None:
        return self._stages.pipeline.rotors if self._stages and isinstance(self._stages.pipeline, Pipeline) else None

    def read_log(self) -> Log:
        return self._journal.read_log()

    def confirm(self, alarm: Alarm) -> None:
        """The broker has this record. One that is never confirmed is published again after a restart."""
        self._journal.confirm(alarm)

    def start(self) -> Output:
        if self.grid:
            yield GridModel(grid=self.grid)
        yield from self._journal.unconfirmed()
        if not self._resumed:
            yield from self._alarms.end_run(self.now)
        for name, events in self._journal.changes("announced").items():
            if self._stages:
                change = Change(t=events[0].t, run=self.run, id=name, events=events)
                yield from self._route(self._stages.pipeline.announce(change))
        yield self._alarms.listing(self.now, self.run)

    def handle(self, message: Message, lag: Lag = NO_LAG) -> Output:
        self._lag = lag
        try:
            if isinstance(message, Frame | Change):
                yield from self._feed(message)
            elif isinstance(message, Run):
                yield from self._begin_run(message)
            elif isinstance(message, Command) and message.action == "correct":
                yield from self._correct(message)
            elif isinstance(message, Command):
                yield from self._alarms.obey(message, self.now)
        except InputError as error:
            self.refused += 1
            if self.refused.bit_count() == 1:
                log.warning("ignored a message (%d so far): %s", self.refused, error)
            if isinstance(message, Change | Run):
                if self._stages is None:
                    raise
                self._stages.feed.note(message.kind, f"Ignored the source's {message.kind}: {error}")
                yield from self._route(self._stages.feed.report(self.now))
        if not (isinstance(message, Change) and self._is_history(message)):
            yield from self._settle()

    def finish(self, result: object) -> Output:
        """Takes what a job's `run` gave."""
        assert isinstance(result, tuple)
        asker, outcome = result
        if self._stages is not None and asker is self._stages:
            stage = asker.oscillations if isinstance(outcome, ModeSurvey | Linearisation) else asker.pipeline
            yield from self._route(stage.finish(outcome))
            yield from self._settle()

    def flush(self) -> Output:
        """The stream has ended: wait for nothing more."""
        yield from self._see(self._aligner.drain())
        if self._stages:
            yield from self._route(self._stages.oscillations.flush())
        yield from self._settle()

    def silence(self, seconds: float) -> Output:
        """No frame has come for this long, by the caller's clock."""
        feed, period = self._settings.feed, self._aligner.period
        if seconds >= max(feed.silence / 2, 2 * period):
            yield from self._see(self._aligner.drain())
        if (stages := self._stages) and seconds >= max(feed.silence, 5 * period):
            if self._began is not None or seconds >= FIRST_FRAME_WITHIN:
                yield from self._route(stages.feed.fail(self.now, "silence", f"No frames from {stages.feed.sources}"))
            else:
                yield from self._route(stages.feed.outage(self.now, "No frame has come yet"))
        yield from self._settle(silent_for=seconds)

    def shed(self, count: int) -> Output:
        """The caller could not keep up, and has thrown frames away."""
        if count:
            yield from self._note("shed", "The monitor cannot keep up, and is shedding frames")

    def interrupted(self, reason: str) -> Output:
        """Frames may have been missed, as when the broker was away."""
        if self._began is not None:
            yield from self._note("silence", reason)

    def rebase(self, grid: Grid) -> Output:
        """A snapshot of the same grid gives a new operating point. Raises `InputError` if it cannot be used."""
        if self._stages is None:
            raise InputError("the monitor has no grid yet")
        yield from self._route(self._stages.pipeline.rebase(grid))
        yield from self._settle()

    def screened(self, screening: Screening) -> Output:
        """Only a live monitor screens, so only it raises `insecure`."""
        if self._stages is None or screening.run != self.run:
            return
        condition = insecurity(screening, self._names, self.now)
        yield from self._route([condition, screening] if condition else [screening])
        yield from self._settle()

    def _correct(self, command: Command) -> Output:
        if self._journal.has_command(command.id):
            return
        if self._stages is None or self._stages.pipeline.grid.unmodelled:
            raise InputError("there is no grid model to correct")
        change = as_change(command, self.now, self.run)
        Topology().after(self._stages.pipeline.grid, change.events)
        self._journal.write_command(command, self.now)
        yield from self._feed(change)

    def _note(self, key: str, words: str) -> Output:
        if self._stages:
            self._stages.feed.note(key, words)
            yield from self._route(self._stages.feed.report(self.now))
            yield from self._settle()

    def _feed(self, message: Frame | Change) -> Output:
        if message.run != self.run or self._stages is None:
            run = self._runs.hold(message)
            if self._stages and self._began is None and self._runs.present is None:
                run = Run(t=message.t, run=message.run)  # Nothing is lost by following the first source at once.
            if run and not (run.grid or self.grid) and message.t - run.t >= GRID_WITHIN:
                run = run.model_copy(update={"grid": grid_of_frames(self._runs.waiting(run.run))})
            if run and (run.grid or self.grid):
                yield from self._begin_run(run, announced=False)
            return
        if isinstance(message, Change):
            repeated = self._journal.has_change(message.id)
            yield from self._announce(self._stages, message)
            if repeated:
                return
        else:
            self._runs.heard_present()
            yield from self._see(self._aligner.add(message, hurried=self._stages.pipeline.suspects_a_loss))
            if self._aligner.stalled:
                words = f"The timestamps of {self._stages.feed.sources} do not advance"
                yield from self._route(self._stages.feed.fail(self.now, "stalled", words))
        if self._capture:
            self._capture.add(message, self.now, behind=self._lag.behind)

    def _announce(self, stages: Stages, change: Change) -> Output:
        if stages.pipeline.grid.unmodelled:
            return
        Topology().after(stages.pipeline.grid, change.events)
        self._unseen_changes.append(change)
        if self._journal.has_change(change.id):
            return
        if self._began is None:
            self.now = change.t
        if change.t <= self.now + RESTART:
            yield from self._see(self._aligner.flush(before=change.t))
        self._journal.write_change(change.id, change.events)
        yield from self._route(stages.pipeline.announce(change), defer=self._is_history(change))

    def _is_history(self, change: Change) -> bool:
        """A monitor that joins late hears old changes in a burst. Only what they leave behind is worth an alarm."""
        return self._began is None or change.t < self._began - RESTART

    def _see(self, instants: Iterable[Instant | Restart]) -> Output:
        for instant in instants:
            assert self._stages is not None
            if isinstance(instant, Restart):
                yield from self._restart_clock(self._stages, instant.t)
            else:
                if self._began is None:
                    self._began = instant.t
                    self._journal.write_start(instant.t)
                self._unseen_changes.clear()
                newest = self._aligner.clock or 0.0
                self.now = newest if 0 <= newest - instant.t <= RESTART else instant.t
                yield from self._route(self._stages.feed.check(instant))

    def _observe(self, stages: Stages, sample: Sample) -> Iterator[Signal]:
        if self._lag.newest > (self._aligner.clock or 0.0):
            sample = replace(sample, overtaken=True)
        try:
            yield from stages.pipeline.observe(sample)
        except Exception:
            # A fault of our own must not leave the last verdict standing as if it still held.
            self._failures += 1
            if self._failures.bit_count() == 1:
                log.exception("the monitor failed on the frame at %.3f s (%d so far)", sample.t, self._failures)
            yield from stages.feed.fail(sample.t, "failure", "The monitor failed on a frame; see its log")
        yield from stages.oscillations.observe(sample)
        self._frequency_checked = min(self._frequency_checked, sample.t)
        if sample.t - self._frequency_checked >= FREQUENCY_EVERY:
            self._frequency_checked = sample.t
            if condition := stages.frequency.update(sample.t, stages.pipeline.frequencies()):
                yield condition

    def _begin_run(self, run: Run, announced: bool = True) -> Output:
        grid = self._given or run.grid or self.grid
        if grid is None:
            raise InputError("the run names no grid, and the monitor was given none")
        underway = self._began is not None or self._resumed
        if self._stages and (run.run, grid) == (self.run, self.grid) and self._runs.is_repeat(run, underway):
            for change in run.history:
                yield from self._announce(self._stages, change)
            return
        memory = memory_of(run, grid)
        aligner = Aligner(self._settings.feed.wait)
        stages = Stages.of(grid, self._settings, run.run, memory, aligner)
        yield from self._see(self._aligner.drain())
        yield from self._alarms.end_run(self.now)
        self._aligner, self.now = aligner, run.t
        self._install(stages, grid, run.run, memory)
        yield GridModel(grid=grid)
        yield self._alarms.listing(self.now, self.run)
        for message in self._runs.begin(run, announced):
            yield from self.handle(message, self._lag)

    def _restart_clock(self, old: Stages, t: float) -> Output:
        """A source that is back where it began has started over. Any other step leaves the grid as it is."""
        assert self.grid is not None and self._origin is not None
        memory, starts = None, (self._began, self._runs.present.t if self._runs.present else None)
        if not any(start is not None and abs(t - start) <= RESTART for start in starts):
            memory = moved(Memory(self._origin, self._journal.changes()), t - self.now)
        words = f"The time of {old.feed.sources} went back from {moment(self.now, 1)} to {moment(t, 1)}"
        stages = Stages.of(self.grid, self._settings, self.run, memory, self._aligner)
        yield from self._alarms.end_run(self.now)
        self.now = t
        self._install(stages, self.grid, self.run, memory)
        stages.feed.note("restart", words)
        # They came while the new time was still in doubt.
        for change in [change for change in self._unseen_changes if abs(change.t - t) <= RESTART]:
            yield from self._announce(stages, change)

    def _install(self, stages: Stages, grid: Grid, run: str, memory: Memory | None) -> None:
        memory = memory or Memory(OperatingPoint(self.now, grid, Topology()), {})
        self._stages, self.grid, self.run, self._origin = stages, grid, run, memory.point
        self._began = self.point = None
        self._journal.begin(run, grid, memory)
        if self._capture:
            self._capture.close()

    def _route(self, signals: Iterable[Signal], defer: bool = False) -> Output:
        stages = self._stages
        assert stages is not None
        for signal in signals:
            if isinstance(signal, Message):
                if isinstance(signal, Applied):
                    signal = self._worded(signal)
                    self._journal.write_applied(signal, self.now)
                elif isinstance(signal, GridState):
                    stages.oscillations.believe(topology=signal.topology)
                elif isinstance(signal, Remedy):
                    self._journal.write_remedy(signal)
                yield signal
            elif isinstance(signal, Sample):
                yield from self._route(self._observe(stages, signal))
            elif isinstance(signal, Outage):
                yield from self._route(stages.pipeline.blind(signal.t, signal.reason))
            elif isinstance(signal, Condition) and defer:
                self._alarms.defer(signal, self.now)
            elif isinstance(signal, Condition):
                yield from self._alarms.take(signal, max(self.now, signal.t), self.run, stages.pipeline.type)
            elif isinstance(signal, Job):
                yield replace(signal, run=lambda job=signal: (stages, job.run()))  # type: ignore[misc]
            else:
                self.point = self._origin = signal
                stages.oscillations.believe(grid=signal.grid)
                self._journal.write_point(signal)

    @property
    def _names(self) -> Names:
        if self._named[0] is not self.grid:
            self._named = self.grid, Names(self.grid)
        return self._named[1]

    def _worded(self, applied: Applied) -> Applied:
        words = self._names.in_text(applied.description)[:2000]
        return signed(applied.model_copy(update={"description": words}))

    def _settle(self, silent_for: float = 0) -> Output:
        """What only the passing of time brings, and what can wait until the urgent messages are out."""
        if self._journal.trouble and self._stages:
            self._stages.feed.note("journal", f"The journal cannot be written: {self._journal.trouble}")
            self._journal.retry(self.now)
        present: StabilityType = self._stages.pipeline.type if self._stages else "unknown"
        yield from self._alarms.tick(self.now, self.run, present, silent_for)
        if present == "I":
            self._journal.sync(self.now)
        if (alarm := self._alarms.take_disturbance()) and self._capture and self._origin:
            memory = Memory(self._origin, self._journal.changes())
            if file := self._capture.trigger(alarm, memory, self._journal.last_folded()):
                self._journal.write_capture(alarm, file)
