"""All that the broker has said about one grid."""

import math
from collections import deque
from collections.abc import Callable
from secrets import token_hex
from typing import Any, TypeVar

from dashboard.alarms import PublishedAlarms
from dashboard.commands import PendingCommands
from dashboard.earlier_runs import EarlierRuns
from dashboard.oscillations import DampingTrend, measured_row
from dashboard.trend import Trend
from dashboard.watchdog import Watchdog
from swingwatch.grid.model import Grid
from swingwatch.grid.names import Names
from swingwatch.grid.topology import Topology
from swingwatch.messages.alarms import Alarm, AlarmList
from swingwatch.messages.base import Message, Timed
from swingwatch.messages.control import Playback
from swingwatch.messages.feed import Frame, Run
from swingwatch.messages.modes import Measured, Modes
from swingwatch.messages.remedy import Remedy
from swingwatch.messages.review import Disturbance, Disturbances, Review
from swingwatch.messages.screening import Screening
from swingwatch.messages.status import Status
from swingwatch.messages.verdicts import Applied, Assessment, Band, Forecast, GridModel, GridState, Observed
from swingwatch.stability.reference import Reference

MAX_EVENTS = 100
MAX_REVIEWS = 8
MAX_TYPE_CHANGES = 200
# A step back in stream time beyond this is a source that started again, and not a late message.
RESTART_SECONDS = 1.0

T = TypeVar("T", bound=Timed)


def _spell(verdict: Assessment) -> str:
    """A fault that can still be cleared is no Type IV to an operator."""
    return "F" if verdict.faulted and verdict.type != "unknown" and verdict.time_to_clear != 0 else verdict.type


class GridView:
    """The page is made of named parts. Each has the revision at which it last changed, so a browser asks for less."""

    epoch: str
    t: float | None
    trend: Trend
    types: deque[tuple[float, str]]

    def __init__(self, name: str = "") -> None:
        self.grid: Grid | None = None
        self.grid_id = ""
        self.names = Names(None)
        self.earlier_runs = EarlierRuns()
        self.damping = DampingTrend()
        self.disturbances: tuple[Disturbance, ...] = ()
        self.reviews: dict[str, tuple[int, Review]] = {}
        """The latest few by their disturbance, each with the revision at which it came."""
        self.reference: Reference | None = None
        self.alarms = PublishedAlarms()
        self.commands = PendingCommands(self.alarms)
        self.watchdog = Watchdog(name, self.alarms)
        self.playback: Playback | None = None
        self.monitor: Status | None = None
        self.heard = {"feed": -math.inf, "monitor": -math.inf, "observed": -math.inf}
        self.shed_at = -math.inf
        self.events: deque[Applied] = deque(maxlen=MAX_EVENTS)
        self.revision = 0
        self.revisions: dict[str, int] = {}
        self.encoded: dict[str, Any] = {}
        self._latest: dict[str, Timed] = {}
        self._run = ""
        self._previous_run: str | None = None
        self._clear()

    def take(self, message: Message, now: float) -> None:
        """`now` is when the message came, on a monotonic clock."""
        match message:
            case Frame():
                self.heard["feed"] = now
            case Observed():
                self._observe(message, now)
            case Assessment():
                self._assess(message)
            case Forecast():
                self._keep("prediction" if message.trigger == "event" else "forecast", message)
                self._touch("band")
            case Band():
                self._keep("band", message)
            case Screening():
                self._keep("screening", message)
            case Remedy():
                self._keep(message.channel, message)
            case Modes():
                self.damping.add(message)
                self._keep("modes", message)
            case Measured() if self.grid and self.grid.unmodelled:
                self._advance(message, now)
                self._keep("measured", message)
                self.trend.add_row(message.t, measured_row(message, len(self.grid.buses)))
            case Disturbances():
                self.disturbances = message.disturbances
                self._touch("disturbances")
            case Review():
                self.reviews.pop(message.id, None)
                self.reviews = dict([*self.reviews.items(), (message.id, (self.revision, message))][-MAX_REVIEWS:])
                self._touch("reviewed")
            case Run():
                self.earlier_runs.hear(message)
                self._touch("events", "earlier")
            case GridState():
                self._keep("topology", message)
                self._refer()
            case Applied():
                self._apply(message)
            case Alarm():
                self.alarms.record(message)
                self.commands.review()
                self._touch("alarms")
            case AlarmList():
                self.alarms.replace(message)
                self.commands.review()
                self._touch("alarms", "earlier")
            case Playback():
                self.playback = message
                self.earlier_runs.hear(message)
                self._touch("playback")
            case Status(service="monitor"):
                if message.frames_shed > (self.monitor.frames_shed if self.monitor else 0):
                    self.shed_at = now
                self.watchdog.hear(message, now)
                self.monitor, self.heard["monitor"] = message, now
            case GridModel() if message.grid != self.grid:
                self._adopt(message.grid)

    def current(self, part: str, kind: type[T]) -> T | None:
        """The last message of a part, unless it was left on the broker by another run."""
        message = self._latest.get(part)
        return message if isinstance(message, kind) and message.run == self._run else None

    def current_events(self) -> list[Applied]:
        earlier = self.earlier_runs.events(self._run, self.events, self.names)
        return earlier + [event for event in self.events if event.run == self._run]

    def earlier_alarms(self) -> list[Alarm]:
        return [one for one in self.earlier_runs.alarms(self._run, self.alarms.history) if not self.alarms.find(one.id)]

    def fitting(self, part: str) -> Forecast | None:
        forecast = self.current(part, Forecast)
        return forecast if forecast and self.grid and len(forecast.angles) == len(self.grid.machines) else None

    def changed_since(self, revision: int) -> list[str]:
        return [part for part, changed in self.revisions.items() if changed > revision]

    def encode(self, part: str, encoder: Callable[["GridView"], Any]) -> Any:
        """A part is encoded when it is first asked for, and once for all browsers."""
        if part not in self.encoded:
            self.encoded[part] = encoder(self)
        return self.encoded[part]

    def _adopt(self, grid: Grid) -> None:
        # A snapshot brings a new dispatch of the same machines, and the curves go on.
        same = self.grid and grid.machines and [m.name for m in self.grid.machines] == [m.name for m in grid.machines]
        self.grid, self.grid_id, self.names = grid, token_hex(4), Names(grid)
        self._touch("screening")
        if same:
            self._refer()
        else:
            self._clear()

    def _apply(self, applied: Applied) -> None:
        """A correction or a withdrawal takes the place of what it revises, and one with no events keeps that time."""
        for place, earlier in enumerate(self.events):
            if (earlier.run, earlier.id) == (applied.run, applied.id):
                self.events[place] = applied.model_copy(update={"events": applied.events or earlier.events})
                break
        else:
            self.events.append(applied)
        self._touch("events", "screening")

    def _observe(self, observed: Observed, now: float) -> None:
        grid = self.grid
        if not grid or grid.unmodelled or not len(observed.angles) == len(observed.speeds) == len(grid.machines):
            return
        if observed.voltages is not None and len(observed.voltages) != len(grid.buses):
            return
        self._advance(observed, now)
        if observed.voltages is not None:
            self._keep("voltages", observed)
        if self.reference:
            self.trend.add(observed, self.reference, self.fitting("prediction"))

    def _advance(self, seen: Observed | Measured, now: float) -> None:
        if seen.run != self._run:
            self._start(seen.run)
        elif self.t is not None and seen.t < self.t - RESTART_SECONDS:
            self._forget_after(seen.t + RESTART_SECONDS)
        self.heard["observed"], self.t = now, seen.t

    def _assess(self, assessment: Assessment) -> None:
        if assessment.run == self._previous_run:
            return
        if assessment.run != self._run:
            self._start(assessment.run)
        self._keep("assessment", assessment)
        # The monitor repeats its last explanation, which belongs with the time and the λmax of its first appearance.
        explained = self.current("explanation", Assessment)
        if assessment.explanation and not (explained and explained.explanation == assessment.explanation):
            self._keep("explanation", assessment)
        if assessment.trigger == "boundary":
            self.trend.crossings += 1
        if not self.types or self.types[-1][1] != _spell(assessment):
            self.types.append((assessment.t, _spell(assessment)))
            self._touch("types")

    def _start(self, run: str) -> None:
        self._previous_run, self._run = self._run or None, run
        self._clear()

    def _forget_after(self, t: float) -> None:
        kept = ("topology", "assessment")
        self._latest = {part: message for part, message in self._latest.items() if message.t <= t or part in kept}
        self.events = deque((event for event in self.events if event.t <= t), maxlen=MAX_EVENTS)
        self._clear()

    def _clear(self) -> None:
        """A new epoch: browsers drop their curves and are sent every part again."""
        self.epoch = token_hex(4)
        self.t = None
        self.trend = Trend(len(self.grid.machines) if self.grid else 0)
        verdict = self.current("assessment", Assessment)
        self.types = deque([(verdict.t, _spell(verdict))] if verdict else [], maxlen=MAX_TYPE_CHANGES)
        self._refer()
        self._touch(*self.revisions, "types")

    def _refer(self) -> None:
        self.reference = None
        if self.grid and self.grid.machines:
            state = self.current("topology", GridState)
            self.reference = Reference(self.grid, state.topology if state else Topology())
        self._touch("prediction", "forecast", "band")

    def _keep(self, part: str, message: Timed) -> None:
        self._latest[part] = message
        self._touch(part)

    def _touch(self, *parts: str) -> None:
        self.revision += 1
        for part in parts:
            self.revisions[part] = self.revision
            self.encoded.pop(part, None)
