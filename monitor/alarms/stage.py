"""The alarms of one monitor. While it is active it announces its own, and while it stands by it copies another's."""

from collections.abc import Iterator

from monitor.alarms.annunciator import Annunciator
from monitor.alarms.replica import AlarmReplica, adopt
from monitor.settings import AlarmSettings
from monitor.signals import Condition
from monitor.storage.journal import Journal
from swingwatch.messages.alarms import Alarm, AlarmList, Cause, Command
from swingwatch.messages.base import StabilityType
from swingwatch.messages.journal import Handover
from swingwatch.messages.status import Status

Output = Iterator[Alarm | AlarmList]


class AlarmStage:
    def __init__(self, journal: Journal, settings: AlarmSettings) -> None:
        self._journal, self._settings = journal, settings
        self._annunciator = Annunciator(journal, settings)
        self._replica: AlarmReplica | None = None
        self._last: dict[tuple[Cause, str], tuple[Condition, str]] = {}
        """Of each cause and origin in this run, with the stage that judged it."""

    def last(self, cause: Cause) -> Condition | None:
        return self._last.get((cause, ""), (None,))[0]

    def take(self, condition: Condition, t: float, run: str, present: StabilityType, stage: str = "") -> Output:
        self._last[condition.cause, condition.origin] = condition, stage
        if self._replica:
            self._replica.see(condition, t, run, present)
        else:
            yield from self._annunciator.take(condition, t, run, present)

    def defer(self, condition: Condition, t: float, stage: str) -> None:
        """It counts only if it still holds at the next tick."""
        self._last[condition.cause, condition.origin] = condition, stage
        if not self._replica:
            self._annunciator.defer(condition, t)

    def obey(self, command: Command, t: float) -> Output:
        if self._replica:  # The active monitor has carried it out.
            if not self._journal.has_command(command.id):
                self._journal.write_command(command, t)
        else:
            yield from self._annunciator.obey(command, t)

    def tick(self, t: float, run: str, present: StabilityType, silent_for: float = 0) -> Output:
        if not self._replica:
            yield from self._annunciator.tick(t, run, present, silent_for)

    def end_run(self, t: float) -> Output:
        self._last.clear()
        if not self._replica:
            yield from self._annunciator.end_run(t)

    def listing(self, t: float, run: str) -> Output:
        if not self._replica:
            yield self._annunciator.listing(t, run)

    def take_disturbance(self) -> Alarm | None:
        return (self._replica or self._annunciator).take_disturbance()

    def forget(self, stage: str, t: float) -> None:
        """That stage starts afresh. Its alarms return unless it judges their conditions to hold, as after a restart."""
        self._last = {key: last for key, last in self._last.items() if last[1] != stage}
        self._annunciator = Annunciator(self._journal, self._settings)
        self._restate(t)

    def stand_by(self) -> None:
        self._replica = AlarmReplica(self._journal)

    def follow(self, message: Alarm | AlarmList | Status) -> Iterator[Handover]:
        if self._replica and (lacking := self._replica.follow(message)):
            yield Handover(alarms=tuple(lacking))

    def take_over(self, t: float, run: str, present: StabilityType) -> Output:
        """Goes on from the other monitor's alarms, through what it did not live to say, to what holds now."""
        replica, self._replica = self._replica, None
        annunciator = self._annunciator = Annunciator(self._journal, self._settings)
        yield from self._journal.unconfirmed()
        for seen in replica.unsaid(run) if replica else ():
            yield from self._enter(seen.run, seen.t)
            yield from annunciator.tick(seen.t, seen.run, seen.present)
            yield from annunciator.take(seen.condition, seen.t, seen.run, seen.present)
        yield from self._enter(run, t)
        self._restate(t)
        yield from annunciator.tick(t, run, present)
        yield annunciator.listing(t, run)

    def adopt(self, handover: Handover, t: float, run: str) -> Output:
        if not self._replica and adopt(self._journal, handover.alarms):
            self._annunciator = Annunciator(self._journal, self._settings)
            self._restate(t)
            yield from self._journal.unconfirmed()
            yield self._annunciator.listing(t, run)

    def _enter(self, run: str, t: float) -> Output:
        if any(entry.current and entry.record.run != run for entry in self._journal.standing()):
            yield from self._annunciator.end_run(t)

    def _restate(self, t: float) -> None:
        for condition, _ in self._last.values():
            self._annunciator.defer(condition, t)
