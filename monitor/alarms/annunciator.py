"""Conditions and commands in; alarm records out, and after them the list of those that stand."""

from collections.abc import Iterable, Iterator

from monitor.alarms.book import AlarmBook
from monitor.alarms.delays import Delays
from monitor.settings import AlarmSettings
from monitor.signals import Condition
from monitor.storage.journal import Journal
from swingwatch.messages.alarms import NO_DISTURBANCE, Alarm, AlarmList, Command
from swingwatch.messages.base import StabilityType


class Annunciator:
    def __init__(self, journal: Journal, settings: AlarmSettings) -> None:
        self._book = AlarmBook(journal, settings.shelve_for)
        self._delays = Delays(alarm.cause for alarm in self._book.active())
        self._unlisted = False
        self._disturbance: Alarm | None = None
        self._said_at = -float("inf")

    def take(self, condition: Condition, t: float, run: str, present: StabilityType) -> Iterator[Alarm]:
        self._delays.take(condition, t)
        yield from self._due(t, run, present)

    def defer(self, condition: Condition, t: float) -> None:
        """It counts only if it still holds at the next tick."""
        self._delays.take(condition, t)

    def obey(self, command: Command, t: float) -> Iterator[Alarm]:
        return self._noted(self._book.obey(command, self._stamp(t)))

    def tick(self, t: float, run: str, present: StabilityType, silent_for: float = 0) -> Iterator[Alarm | AlarmList]:
        yield from self._due(t, run, present)
        yield from self._noted(self._book.expire_shelves(self._stamp(t), silent_for))
        if self._unlisted:
            yield self.listing(self._stamp(t), run)

    def end_run(self, t: float) -> Iterator[Alarm]:
        yield from self._noted(self._book.end_run(self._stamp(t)))
        self._delays, self._disturbance, self._said_at = Delays(), None, -float("inf")

    def listing(self, t: float, run: str) -> AlarmList:
        self._unlisted = False
        return AlarmList(t=t, run=run, alarms=self._book.standing())

    def active(self) -> list[Alarm]:
        """The last record of each alarm whose cause still holds."""
        return self._book.active()

    def take_disturbance(self) -> Alarm | None:
        """The first alarm about what the grid did, and not the feed or a risk, raised since the last call."""
        alarm, self._disturbance = self._disturbance, None
        return alarm

    def _due(self, t: float, run: str, present: StabilityType) -> Iterator[Alarm]:
        for due in self._delays.due(t, judging=present != "unknown"):
            for alarm in self._noted(self._book.apply(due, self._stamp(t), run, present)):
                if alarm.state == "unacknowledged" and alarm.cause not in NO_DISTURBANCE:
                    self._disturbance = self._disturbance or alarm
                yield alarm

    def _stamp(self, t: float) -> float:
        """An event may be a little ahead of the frames. No record is stamped before the one that it follows."""
        return self._said_at if 0 < self._said_at - t < 1 else t

    def _noted(self, alarms: Iterable[Alarm]) -> Iterator[Alarm]:
        for alarm in alarms:
            self._unlisted, self._said_at = True, alarm.t
            yield alarm
