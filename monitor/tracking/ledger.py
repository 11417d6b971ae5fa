"""The changes to the grid, announced or inferred, in order of time."""

from bisect import insort
from collections import deque
from dataclasses import dataclass, field
from math import inf
from typing import Literal

from swingwatch.errors import InputError
from swingwatch.grid.events import ClearFault, Event, Fault
from swingwatch.grid.model import Grid
from swingwatch.grid.topology import Topology
from swingwatch.stream.verdicts import Candidate

# Two stamps this close are one instant.
INSTANT = 1e-5
# How long a change waits for its announcement, in seconds, and how many changes may wait or lie ahead.
PATIENCE = 120.0
MAX_ENTRIES = 1000
MAX_IDS = 10_000
# An announcement is of an inferred change if it is this close in time; the less when only one of them is a fault.
SAME_CHANGE, OTHER_KIND = 0.1, 0.035


@dataclass(eq=False)
class Entry:
    id: str
    t: float
    events: tuple[Event, ...]
    origin: Literal["announced", "inferred", "confirmed", "corrected"] = "announced"
    timing: float = 0.0
    """The standard deviation of `t`."""
    confidence: float = 1.0
    runners_up: tuple[Candidate, ...] = ()
    cleared: bool = False
    """The phasors showed that no fault outlasted it, wherever an announcement puts that fault."""
    reported: bool = False
    judged: bool = False
    topology: Topology = field(default_factory=Topology)
    """The grid just after it."""


class Ledger:
    def __init__(self, grid: Grid, topology: Topology) -> None:
        self.grid = grid
        self.entries: list[Entry] = []
        self._first = topology
        self._ids: deque[str] = deque(maxlen=MAX_IDS)

    def at(self, t: float) -> Topology:
        for entry in reversed(self.entries):
            if entry.t <= t + INSTANT:
                return entry.topology
        return self._first

    def between(self, start: float, end: float) -> list[Entry]:
        """The changes that a state at `start` has not met, and one at `end` has."""
        return [entry for entry in self.entries if start + INSTANT < entry.t <= end + INSTANT]

    def is_new(self, change_id: str) -> bool:
        return change_id not in self._ids

    def add(self, entry: Entry) -> None:
        self._ids.append(entry.id)
        insort(self.entries, entry, key=lambda known: known.t)
        self._replay(self.entries.index(entry))

    def announce(self, change_id: str, t: float, events: tuple[Event, ...]) -> float:
        """Add a change, or put it in place of the inferred one that it is. Returns the first instant affected."""
        Topology().after(self.grid, events)
        self.forget(-inf)
        if len(self.entries) >= MAX_ENTRIES:
            if t >= self.entries[-1].t:
                raise InputError(f"{MAX_ENTRIES} changes are already waiting for their time")
            self.entries.pop()  # A source with a wrong clock must not shut out the events of now.
        guess = min(
            (entry for entry in self.entries if entry.origin == "inferred" and _is_same(entry, t, events)),
            key=lambda entry: abs(entry.t - t),
            default=None,
        )
        if guess is None:
            self.add(Entry(change_id, t, events))
            return t
        place = self.entries.index(guess)
        del self.entries[place]
        self._replay(place)
        before = self.at(t)
        cleared = guess.cleared and not _has_fault(events)
        agree = _outline(before.after(self.grid, events)) == _outline(before.after(self.grid, guess.events))
        if cleared and not any(isinstance(event, ClearFault) for event in events):
            events = (*(ClearFault(t=t, bus=fault[0]) for fault in before.faults), *events)
        self._ids.append(change_id)
        self.add(Entry(guess.id, t, events, "confirmed" if agree else "corrected", cleared=cleared))
        return min(t, guess.t)

    def restart(self, topology: Topology) -> None:
        """A snapshot has told the topology, and the past changes are part of it."""
        self._first, self.entries = topology, [entry for entry in self.entries if not entry.judged]
        self._replay(0)

    def forget(self, now: float) -> None:
        while self.entries and self.entries[0].judged:
            if self.entries[0].t > now - PATIENCE and len(self.entries) < MAX_ENTRIES // 2:
                break
            self._first = self.entries.pop(0).topology

    def _replay(self, place: int) -> None:
        topology = self.entries[place - 1].topology if place else self._first
        for entry in self.entries[place:]:
            topology = (topology.without_faults() if entry.cleared else topology).after(self.grid, entry.events)
            entry.topology = topology


def _has_fault(events: tuple[Event, ...]) -> bool:
    return any(isinstance(event, Fault) for event in events)


def _is_same(entry: Entry, t: float, events: tuple[Event, ...]) -> bool:
    if entry.cleared and _has_fault(entry.events):
        return False  # It is what the phasors made of an announced fault's place or impedance.
    return abs(entry.t - t) <= (SAME_CHANGE if _has_fault(entry.events) == _has_fault(events) else OTHER_KIND)


def _outline(topology: Topology) -> object:
    """A topology without the sizes, which an inference never has exactly."""
    places = [fault[0] for fault in topology.faults], [load[0] for load in topology.load_factors]
    return places, topology.opened, topology.closed, topology.tripped
