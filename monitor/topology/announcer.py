"""Finds what the event log has gained, changed or lost since it was last published."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import inf

from monitor.signals import PowerImbalance
from monitor.topology.event_log import EventLog, LogEntry
from monitor.topology.imbalances import imbalances
from swingwatch.grid.model import Grid
from swingwatch.grid.names import Names
from swingwatch.grid.topology import Topology
from swingwatch.messages.verdicts import Applied

MAX_DESCRIPTION = 500


@dataclass(frozen=True, slots=True)
class News:
    new: list[LogEntry]
    revised: list[LogEntry]
    gone: list[LogEntry]
    faults: list[LogEntry]
    """Those of the new and the revised ones that are now faults, and were not published as such."""
    t: float
    """Of the last change that is due."""


class Announcer:
    def __init__(self, event_log: EventLog, run: str) -> None:
        self._run, self._names = run, Names(event_log.grid)
        self._published = {entry.id: entry for entry in event_log.entries}
        self._imbalances: dict[str, tuple[PowerImbalance, ...]] = {}
        self.topology: Topology = event_log.first
        """As last published."""

    def news(self, event_log: EventLog, until: float) -> News | None:
        """The changes up to `until`, which then count as published."""
        before, topology = self._published, self.topology
        due = {entry.id: entry for entry in event_log.entries if entry.t <= until or entry.id in before}
        changed = [entry for entry in due.values() if before.get(entry.id) is not entry]
        gone = [entry for entry in before.values() if entry.id not in due and event_log.recalls(entry.t)]
        last = max((entry.t for entry in due.values()), default=-inf)
        self._published, self.topology = due, event_log.at(last)
        self._imbalances = {name: told for name, told in self._imbalances.items() if name in before}
        if not (changed or gone or topology != self.topology):
            return None
        new, revised = [e for e in changed if e.id not in before], [e for e in changed if e.id in before]
        faults = [e for e in changed if e.has_fault and not (e.id in before and before[e.id].has_fault)]
        return News(new, revised, gone, faults, last)

    def catch_up(self, event_log: EventLog, t: float) -> None:
        """The changes up to `t` need no more saying."""
        self._published = {entry.id: entry for entry in event_log.entries if entry.t <= t}
        self.topology = event_log.at(t)

    def records(self, news: News, event_log: EventLog, grid: Grid, t: float) -> Iterator[Applied | PowerImbalance]:
        """`grid` has the present dispatch."""
        for entry in news.gone:
            words = f"Withdrawn, since the PMUs do not bear it out: {'; '.join(map(str, entry.events))}"
            yield self.withdrawn(entry, words)
            yield from (replace(told, t=t, mw=0) for told in self._imbalances.pop(entry.id, ()) if told.mw)
        for entry in sorted((*news.new, *news.revised), key=lambda entry: entry.t):
            yield self.applied(entry, revised=entry in news.revised)
            found = () if entry.stated else tuple(imbalances(grid, self._names, event_log, entry, t))
            told = {one.id: one.mw for one in self._imbalances.get(entry.id, ())}
            yield from (one for one in found if one.mw != told.get(one.id, 0))
            self._imbalances[entry.id] = found

    def applied(self, entry: LogEntry, *, revised: bool = False) -> Applied:
        words = "; ".join(map(str, entry.events))[:MAX_DESCRIPTION]
        return Applied(
            t=entry.t,
            run=self._run,
            id=entry.id,
            events=entry.events,
            origin="corrected" if revised and entry.inferred else entry.origin,
            description=words[0].upper() + words[1:],
            confidence=entry.confidence,
            runners_up=entry.runners_up,
        )

    def withdrawn(self, entry: LogEntry, reason: str) -> Applied:
        words = reason[:MAX_DESCRIPTION]
        return Applied(t=entry.t, run=self._run, id=entry.id, events=(), origin="withdrawn", description=words)
