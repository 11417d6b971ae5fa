"""What a standby does besides following the feed: it keeps up with the active monitor, and holds its own output."""

from collections import deque
from collections.abc import Iterator
from math import inf
from uuid import uuid4

from monitor.engine import Engine, Output
from swingwatch.grid.difference import events_between
from swingwatch.grid.topology import Topology
from swingwatch.messages.alarms import Alarm, AlarmList, Command
from swingwatch.messages.base import Message
from swingwatch.messages.journal import JournalExtract, JournalQuery, Receipt
from swingwatch.messages.measurements import Detected
from swingwatch.messages.remedy import Remedy
from swingwatch.messages.status import Status
from swingwatch.messages.verdicts import Applied, GridState

SWITCHING = ("opened", "closed", "open_ends", "tripped")
"""The part of a topology that a standby takes from the active monitor. It fits loads and shunts for itself."""
SEEN_WITHIN = 2.0
"""Seconds of stream within which each monitor sees a change for itself."""
ANSWERED_WITHIN = 10
"""Heartbeats. A command that the active monitor has outlived by so many was answered before this one listened."""
MAX_HELD, MAX_EVENTS = 1000, 100
OPERATOR = "the active monitor"
"""Signs a standby's corrections of its own topology."""


class Standby:
    """It lasts from when a monitor begins to stand by until it takes over."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._heartbeats = 0
        self._their_status: Status | None = None
        self._their_state: GridState | None = None
        """The first with its switching, until this monitor has compared it with its own."""
        self._their_switching: object = None
        self._own_change = -inf
        self._commands: dict[str, tuple[Command, int]] = {}
        self._receipts: deque[str] = deque(maxlen=MAX_HELD)
        self._held: deque[Applied | Detected | Remedy] = deque(maxlen=MAX_HELD)
        engine.stand_by()

    def hold(self, message: Message) -> None:
        """One of this monitor's own, in case the other does not live to say the same."""
        if isinstance(message, Applied | Detected | Remedy):
            self._held.append(message)
        if isinstance(message, Applied) and self._engine.samples:
            self._own_change = self._engine.now

    def command(self, command: Command) -> Output:
        """It is carried out here only if the other does not answer it. A correction is for both of them."""
        if command.action == "correct" or command.id in self._receipts:
            yield from self._engine.handle(command)
        if command.id not in self._receipts and len(self._commands) < MAX_HELD:
            self._commands[command.id] = command, self._heartbeats

    def hear(self, message: Message) -> Output:
        engine = self._engine
        match message:
            case Alarm() | AlarmList():
                yield from engine.follow(message)
            case Status():
                yield from engine.follow(message)
                yield from self._hear_heartbeat(message)
            case GridState() if (switching := (message.run, _switching(message.topology))) != self._their_switching:
                self._their_state, self._their_switching = message, switching
            case Receipt():
                self._receipts.append(message.id)
                if (waiting := self._commands.pop(message.id, None)) and message.refusal is None:
                    yield from engine.handle(waiting[0])
            case JournalExtract():
                self._fill_the_log(message)
        yield from self._align_topology(last_chance=False)

    def take_over(self, *, from_another: bool) -> Output:
        yield from self._engine.take_over(from_another=from_another)
        yield from self._unsaid()
        yield from self._align_topology(last_chance=True)
        for command, _ in self._commands.values():
            yield from self._engine.handle(command)

    def _hear_heartbeat(self, status: Status) -> Iterator[JournalQuery]:
        if self._their_status is None:
            yield JournalQuery(id=uuid4().hex)
        self._their_status, self._heartbeats = status, self._heartbeats + 1
        oldest = self._heartbeats - ANSWERED_WITHIN
        self._commands = {name: waiting for name, waiting in self._commands.items() if waiting[1] > oldest}

    def _unsaid(self) -> Iterator[Message]:
        theirs, run = self._their_status, self._engine.run
        since = theirs.t if theirs and theirs.run == run and theirs.t is not None else self._engine.now - SEEN_WITHIN
        return (message for message in list(self._held) if message.run == run and message.t > since)

    def _fill_the_log(self, extract: JournalExtract) -> None:
        """A standby logs the events and remedies that it finds, so it copies only those from before its start."""
        journal = self._engine.journal
        closed, opened = journal.closed_between
        for entry in extract.entries:
            if isinstance(entry.record, Alarm | Command):
                known = isinstance(entry.record, Command) and journal.has_command(entry.record.id)
            else:
                known = not closed < entry.written < opened
            if not known:
                journal.copy_record(entry.record, entry.t, entry.written)

    def _align_topology(self, *, last_chance: bool) -> Output:
        """The other may know of changes from before this monitor's start. A recent one is left to settle."""
        engine, theirs, status = self._engine, self._their_state, self._their_status
        if theirs is None or theirs.run != engine.run or engine.grid is None or engine.grid.unmodelled:
            return
        they_reached = max(theirs.t, status.t or -inf) if status and status.run == theirs.run else theirs.t
        we_had_time = last_chance or not engine.samples or engine.now - theirs.t >= SEEN_WITHIN
        if not we_had_time or abs(they_reached - self._own_change) < SEEN_WITHIN or they_reached < self._own_change:
            return
        memory, self._their_state = engine.memory, None
        assert memory is not None
        grid = memory.point.grid
        own = memory.point.topology.after(grid, (event for events in memory.changes.values() for event in events))
        events = events_between(grid, own, own.model_copy(update=_switching(theirs.topology)), engine.now)
        for first in range(0, len(events), MAX_EVENTS):
            some = events[first : first + MAX_EVENTS]
            yield from engine.handle(Command(id=uuid4().hex, action="correct", operator=OPERATOR, events=some))


def _switching(topology: Topology) -> dict[str, object]:
    return {field: getattr(topology, field) for field in SWITCHING}
