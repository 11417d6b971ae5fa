"""All that the broker has said about one grid."""

import math
from collections import deque
from collections.abc import Callable
from secrets import token_hex
from typing import Any, TypeVar

from dashboard.alarms import PublishedAlarms
from dashboard.catch_up import CatchUp
from dashboard.events import Events
from dashboard.orders import Orders
from dashboard.oscillations import DampingTrend
from dashboard.readings import measured_row
from dashboard.trend import MEASURED_A_SECOND, RecentRows, Trend
from dashboard.watchdog import Watchdog
from dashboard.what_if_answers import WhatIfAnswers
from swingwatch.grid.model import Grid
from swingwatch.grid.names import Names
from swingwatch.grid.topology import Topology
from swingwatch.messages.alarms import Alarm, AlarmList, Command
from swingwatch.messages.base import Message, Timed
from swingwatch.messages.control import Playback
from swingwatch.messages.feed import Frame, Run
from swingwatch.messages.journal import JournalExtract, Receipt
from swingwatch.messages.measurements import Detected, Measured
from swingwatch.messages.modes import Modes
from swingwatch.messages.remedy import Remedy
from swingwatch.messages.review import Disturbances, Review
from swingwatch.messages.screening import Screening, TransferLimits, WhatIfAnswer
from swingwatch.messages.status import Status
from swingwatch.messages.verdicts import Applied, Assessment, Band, Forecast, GridModel, GridState, Observed
from swingwatch.stability.reference import Reference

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
    measures: RecentRows
    types: deque[tuple[float, str]]

    def __init__(self, name: str = "") -> None:
        self.grid: Grid | None = None
        self.grid_id = ""
        self.names = Names(None)
        self.damping = DampingTrend()
        self.past = Disturbances(disturbances=())
        self.reviews: dict[str, tuple[int, Review]] = {}
        """The latest few by their disturbance, each with the revision at which it came."""
        self.reference: Reference | None = None
        self.alarms = PublishedAlarms()
        self.orders = Orders(self.alarms)
        self.catch_up = CatchUp()
        self.what_ifs = WhatIfAnswers()
        self.watchdog = Watchdog(name, self.alarms)
        self.playback: Playback | None = None
        self.monitor: Status | None = None
        self.source: Status | None = None
        """That of the simulator or player."""
        self.standby: Status | None = None
        self.announced = ""
        """The run that the source last began."""
        self.heard = dict.fromkeys(("feed", "monitor", "observed", "source", "standby", "run"), -math.inf)
        self.shed_at = -math.inf
        self.events = Events()
        self.revision = 0
        self.revisions: dict[str, int] = {}
        self.encoded: dict[str, Any] = {}
        self._latest: dict[str, Timed] = {}
        self._run = ""
        self._previous_run: str | None = None
        self._touch("elsewhere")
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
            case TransferLimits():
                self._keep("limits", message)
            case WhatIfAnswer():
                self.what_ifs.add(message, self.monitor)
            case Remedy():
                self._keep("remedy", message)
                self.alarms.add_remedy(message)
                self._touch("alarms")
            case Modes():
                self.damping.add(message)
                self._keep("modes", message)
            case Measured() if self.grid:
                self._measure(message, self.grid, now)
            case Disturbances():
                self.past = message
                self._touch("disturbances", "detections")
            case Review():
                self.reviews.pop(message.id, None)
                self.reviews = dict([*self.reviews.items(), (message.id, (self.revision, message))][-MAX_REVIEWS:])
                self._touch("reviewed")
            case Run():
                self.announced, self.heard["run"] = message.run, now
                self.events.begin(message)
                self._touch("events")
            case GridState():
                self._keep("topology", message)
                self._refer()
            case Applied() | Detected():
                self.events.add(message)
                self._touch("events", "screening", "limits")
            case Alarm():
                self.alarms.record(message)
                self._touch("alarms")
            case AlarmList():
                if self.alarms.replace(message):
                    self.catch_up.want()
                self._touch("alarms")
            case Receipt():
                self._take_receipt(message)
            case JournalExtract():
                self._take_journal(message)
            case Playback():
                self.playback = message
                self.orders.answer(message.answered, message.refusal)
                self._touch("playback")
            case Status(service="simulator" | "player") if self._is_the_source(message):
                self.source, self.heard["source"] = message, now
            case Status(service="standby"):
                self.standby, self.heard["standby"] = message, now
            case Status(service="monitor"):
                if message.frames_shed > (self.monitor.frames_shed if self.monitor else 0):
                    self.shed_at = now
                self.watchdog.hear(message, now)
                self.catch_up.hear(message)
                self.monitor, self.heard["monitor"] = message, now
                if self.t is None and message.run == self._run:
                    self.t = message.t  # A paused stream has nothing else to give the time.
            case GridModel() if message.grid != self.grid:
                self._adopt(message.grid)

    def current(self, part: str, kind: type[T]) -> T | None:
        """The last message of a part, unless it was left on the broker by another run."""
        message = self._latest.get(part)
        return message if isinstance(message, kind) and message.run == self._run else None

    @property
    def run(self) -> str:
        return self._run

    def current_events(self) -> list[Applied]:
        return self.events.applied(self._run)

    def note_alarms_elsewhere(self) -> None:
        """The alarms of another grid have changed."""
        self._touch("elsewhere")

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
        self._touch("screening", "limits")
        if same:
            self._refer()
        else:
            self._clear()

    def _take_receipt(self, receipt: Receipt) -> None:
        order = self.orders.answer(receipt.id, receipt.refusal)
        if isinstance(order, Command) and order.alarm and order.text and not self.alarms.find(order.alarm):
            self.catch_up.want()  # Only the journal has a note on an alarm that has closed.

    def _take_journal(self, extract: JournalExtract) -> None:
        self.catch_up.answered()
        self.alarms.history.merge(extract.entries)
        for entry in extract.entries:
            if isinstance(entry.record, Applied):
                self.events.add(entry.record)
            elif isinstance(entry.record, Remedy):
                self.alarms.add_remedy(entry.record)
        self._touch("alarms", "events", "screening", "limits")

    def _is_the_source(self, status: Status) -> bool:
        """The broker may still hold the farewell of a simulator that a player has since replaced."""
        return status.state != "offline" or self.source is None or self.source.service == status.service

    def _measure(self, measured: Measured, grid: Grid, now: float) -> None:
        self._advance(measured)
        self._keep("measured", measured)
        self.measures.add_row(measured.t, measured_row(measured, len(grid.buses) if grid.unmodelled else 0))
        if measured.readings:
            self._keep("readings", measured)
        if grid.unmodelled:
            self.heard["observed"] = now
            if measured.readings:
                self._touch("voltages")

    def _observe(self, observed: Observed, now: float) -> None:
        grid = self.grid
        if not grid or grid.unmodelled or not len(observed.angles) == len(observed.speeds) == len(grid.machines):
            return
        if observed.voltages is not None and len(observed.voltages) != len(grid.buses):
            return
        self._advance(observed)
        self.heard["observed"] = now
        if observed.voltages is not None:
            self._keep("voltages", observed)
        if self.reference:
            self.trend.add(observed, self.reference, self.fitting("prediction"))

    def _advance(self, seen: Observed | Measured) -> None:
        if seen.run != self._run:
            self._start(seen.run)
        elif self.t is not None and seen.t < self.t - RESTART_SECONDS:
            self._forget_after(seen.t + RESTART_SECONDS)
        self.t = seen.t

    def _assess(self, assessment: Assessment) -> None:
        if assessment.run == self._previous_run:
            return
        if assessment.run != self._run:
            self._start(assessment.run)
        before = self.current("assessment", Assessment)
        if assessment.operated or (before and before.operated):
            self._touch("foreseen")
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
        self.events.forget_after(t)
        self._clear()

    def _clear(self) -> None:
        """A new epoch: browsers drop their curves and are sent every part again."""
        self.epoch = token_hex(4)
        self.t = None
        self.trend = Trend(len(self.grid.machines) if self.grid else 0)
        self.measures = RecentRows(MEASURED_A_SECOND)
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
