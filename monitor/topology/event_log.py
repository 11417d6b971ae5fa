"""The changes to the grid, announced or inferred, in order of time."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from math import inf
from typing import Literal, NamedTuple

from swingwatch.errors import InputError
from swingwatch.grid.difference import clearing, nearer_ends
from swingwatch.grid.events import Event, Fault
from swingwatch.grid.model import Grid
from swingwatch.grid.topology import Topology
from swingwatch.messages.verdicts import Candidate

# Two stamps this close are one instant.
INSTANT = 1e-5
# How long a change waits for its announcement, in seconds, and how many changes may wait or lie ahead.
PATIENCE = 120.0
MAX_ENTRIES = 1000
# An announcement is of an inferred change if it is this close in time; the less when only one of them is a fault.
SAME_CHANGE, OTHER_KIND = 0.1, 0.035
# A fault within this share of a line from its end agrees with one announced at that bus.
AT_THE_BUS = 0.1


class FaultLocation(NamedTuple):
    """Where on one line a fault would have to be, and by how much more than the best place that costs."""

    position: float
    impedance: complex
    cost: float


@dataclass(frozen=True, eq=False)
class LogEntry:
    id: str
    t: float
    events: tuple[Event, ...]
    origin: Literal["announced", "inferred", "confirmed", "corrected"] = "announced"
    """The last two are announcements that have taken the place of an inference."""
    timing: float = 0.0
    """The standard deviation of `t`."""
    confidence: float = 1.0
    runners_up: tuple[Candidate, ...] = ()
    cleared: bool = False
    """The phasors showed that no fault outlasted it, wherever an announcement puts that fault."""
    sites: Mapping[int, FaultLocation] = field(default_factory=dict)
    """Of an inferred fault, by the branch's place."""

    stated: bool = False
    """An operator's statement of the present state. Nothing was switched at `t`."""

    @property
    def inferred(self) -> bool:
        return self.origin == "inferred"

    @property
    def has_fault(self) -> bool:
        return has_fault(self.events)


@dataclass(frozen=True, eq=False)
class EventLog:
    """It is never changed, so that each hypothesis can have its own."""

    grid: Grid
    first: Topology
    entries: tuple[LogEntry, ...] = ()
    topologies: tuple[Topology, ...] = ()
    """The grid just after each entry."""
    forgotten: float = -inf
    """The changes up to this time are part of `first`."""

    def recalls(self, t: float) -> bool:
        return t > self.forgotten

    def at(self, t: float) -> Topology:
        for entry, topology in zip(reversed(self.entries), reversed(self.topologies), strict=True):
            if entry.t <= t + INSTANT:
                return topology
        return self.first

    def after(self, entry: LogEntry) -> Topology:
        return self.topologies[self.entries.index(entry)]

    def before(self, entry: LogEntry) -> Topology:
        return (self.first, *self.topologies)[self.entries.index(entry)]

    def between(self, start: float, end: float) -> list[LogEntry]:
        """The changes that a state at `start` has not met, and one at `end` has."""
        return [entry for entry in self.entries if start + INSTANT < entry.t <= end + INSTANT]

    def last_change(self, t: float) -> float:
        """When the grid itself last changed, up to `t`."""
        return max((entry.t for entry in self.between(-inf, t) if not entry.stated), default=-inf)

    def revised(self, put: Iterable[LogEntry] = (), drop: Iterable[LogEntry] = ()) -> "EventLog":
        gone = set(drop)
        entries = sorted([*(entry for entry in self.entries if entry not in gone), *put], key=lambda entry: entry.t)
        same = next(
            (k for k, pair in enumerate(zip(entries, self.entries, strict=False)) if pair[0] is not pair[1]), None
        )
        topologies = list(self.topologies[: min(len(entries), len(self.entries)) if same is None else same])
        for entry in entries[len(topologies) :]:
            before = topologies[-1] if topologies else self.first
            after = before.after(self.grid, entry.events)
            topologies.append(after.without_faults() if entry.cleared else after)
        return EventLog(self.grid, self.first, tuple(entries), tuple(topologies), self.forgotten)

    def announced(self, change_id: str, t: float, events: tuple[Event, ...]) -> tuple["EventLog", float]:
        """With the change added, or put in place of the inferred one that it is; and the first instant affected."""
        Topology().after(self.grid, events)
        crowded = self.entries[MAX_ENTRIES - 1 :]  # A source with a wrong clock must not shut out the events of now.
        if crowded and t >= crowded[0].t:
            raise InputError(f"{MAX_ENTRIES} changes are already waiting for their time")
        guess = min(
            (entry for entry in self.entries if entry.inferred and self._is_same(entry, t, events)),
            key=lambda entry: abs(entry.t - t),
            default=None,
        )
        if guess is None:
            return self.revised([LogEntry(change_id, t, events)], crowded), t
        without = self.revised(drop=[guess])
        before, cleared = without.at(t), guess.cleared and not has_fault(events)
        after = before.after(self.grid, events)
        guessed = before.after(self.grid, guess.events)
        agree = len({outline(one.without_faults() if cleared else one, AT_THE_BUS) for one in (after, guessed)}) == 1
        if cleared:
            events = (*clearing(self.grid, after, t), *events)
        entry = LogEntry(guess.id, t, events, "confirmed" if agree else "corrected", cleared=cleared)
        return without.revised([entry]), min(t, guess.t)

    def restarted(self, topology: Topology, t: float) -> "EventLog":
        """From a topology of which the changes up to `t` are part."""
        return EventLog(self.grid, topology, forgotten=t).revised(entry for entry in self.entries if entry.t > t)

    def without_old(self, now: float) -> "EventLog":
        count = sum(entry.t <= now - PATIENCE for entry in self.entries)
        count = max(count, sum(entry.t <= now for entry in self.entries[: -MAX_ENTRIES // 2]))
        if not count:
            return self
        first, forgotten = self.topologies[count - 1], self.entries[count - 1].t
        return EventLog(self.grid, first, self.entries[count:], self.topologies[count:], forgotten)

    def _is_same(self, entry: LogEntry, t: float, events: tuple[Event, ...]) -> bool:
        if entry.has_fault and self.at(entry.t - 2 * INSTANT).faulted:
            return False  # It is what the phasors made of a standing fault's place or impedance.
        return abs(entry.t - t) <= (SAME_CHANGE if entry.has_fault == has_fault(events) else OTHER_KIND)


def has_fault(events: Iterable[Event]) -> bool:
    return any(isinstance(event, Fault) for event in events)


def outline(topology: Topology, at_the_bus: float = 0.0) -> object:
    """A topology without the sizes, which an inference never has exactly."""
    faults: set[object] = {fault[0] for fault in topology.faults}
    for (name, position, *_), end in zip(topology.line_faults, nearer_ends(topology), strict=True):
        faults.add(end if min(position, 1 - position) < at_the_bus else name)
    buses = tuple(tuple(bus for bus, _ in sized) for sized in (topology.load_factors, topology.shunts))
    switched = topology.opened, topology.closed, topology.open_ends, topology.tripped
    return frozenset(faults), buses, switched, bool(topology.injections)
