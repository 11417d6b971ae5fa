"""What the monitor must not forget, in SQLite: a log for people, and the state from which it restarts."""

import json
import sqlite3
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from pydantic import TypeAdapter, ValidationError

from monitor.signals import Memory, OperatingPoint
from monitor.storage.alarm_entry import AlarmEntry
from monitor.storage.journal_file import IN_USE, damaged
from monitor.storage.journal_store import JournalStore, LogRow, Statement
from monitor.storage.log import LOOK_BACK, Log
from swingwatch.errors import describe
from swingwatch.grid.events import Event
from swingwatch.grid.model import Grid
from swingwatch.grid.topology import Topology
from swingwatch.messages.alarms import Alarm, Command
from swingwatch.messages.journal import MAX_ENTRIES, JournalEntry
from swingwatch.messages.remedy import Remedy
from swingwatch.messages.verdicts import Applied

MAX_FOLDED = 10_000
MAX_REPUBLISHED = 1000
MAX_EXTRACT_BYTES = 4 * 2**20
"""Of each kind of record, so that an extract fits a payload."""
SAME_EVENT = 5.0
"""Seconds within which two monitors' alarms of one cause and run are the same alarm."""

LoggedRecord = Alarm | Command | Applied | Remedy
_KINDS: dict[type[LoggedRecord], str] = {Alarm: "alarm", Command: "command", Applied: "event", Remedy: "remedy"}
_LATEST = f"n > (SELECT max(n) FROM log) - {LOOK_BACK}"


@dataclass(frozen=True, slots=True)
class Recollection:
    """The stream that was being watched."""

    run: str
    grid: Grid
    """As given, before any fit or snapshot."""
    began: float | None
    reached: float | None
    memory: Memory


class Journal:
    """With no path it lives in memory. A disk that fails shows in `trouble`; it stops no alarm and loses no record."""

    def __init__(self, path: Path | None = None) -> None:
        self.path = path
        self._events = TypeAdapter(tuple[Event, ...])
        self._store = JournalStore(path)
        last = self._store.search("SELECT written FROM log ORDER BY n DESC LIMIT 1")
        self.closed_between: tuple[float, float] = (last[0][0] if last else 0.0), time.time()
        """The time of its last record before it was opened, or 0 for a new one, and the time of opening."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._store.close()

    @property
    def trouble(self) -> str | None:
        return self._store.trouble

    def read_log(self) -> Log:
        return Log(self._store.log_connection)

    def retry(self) -> None:
        """If there is `trouble`, tries to write all that has come since it began."""
        self._store.retry()

    def sync(self, t: float) -> None:
        """Wait for the disk at a calm moment. SQLite would do it inside some later commit, which may be an alarm's."""
        if self._store.checkpoint():
            self._store.write(_set(reached=t), settled=True)  # The first commit after a checkpoint waits too.

    # Alarms and commands

    def write_alarm(self, entry: AlarmEntry, command: Command | None = None) -> None:
        """A command and its effect are one transaction, so a crash cannot part them."""
        record = entry.record
        cause = [_row(command, record.t)] if command else []
        self._store.write(_stand(entry), *cause, _row(record, record.t)._replace(unsent=record.sequence))

    def write_entry(self, entry: AlarmEntry) -> None:
        self._store.write(_stand(entry))

    def write_command(self, command: Command, t: float) -> None:
        self._store.write(_row(command, t))

    def confirm(self, alarm: Alarm) -> None:
        self._store.confirm(alarm.id, alarm.sequence)

    def has_alarm(self, name: str) -> bool:
        return bool(self._store.search("SELECT 1 FROM log WHERE kind = 'alarm' AND id = ? LIMIT 1", name))

    def has_command(self, name: str) -> bool:
        return bool(self._store.search("SELECT 1 FROM log WHERE kind = 'command' AND id = ? LIMIT 1", name))

    def standing(self) -> list[AlarmEntry]:
        with self._reading():
            rows = self._store.select("SELECT record, active, acknowledged, current FROM standing ORDER BY rowid")
            return [
                AlarmEntry(Alarm.model_validate_json(row[0]), bool(row[1]), bool(row[2]), bool(row[3])) for row in rows
            ]

    def unconfirmed(self) -> list[Alarm]:
        query = "SELECT body FROM log WHERE unsent IS NOT NULL ORDER BY n DESC LIMIT ?"
        return self._alarms(query, MAX_REPUBLISHED)[:MAX_REPUBLISHED][::-1]

    def last_sequence(self, name: str) -> int:
        """Of that alarm's records, or -1 if there are none."""
        records = self._alarms("SELECT body FROM log WHERE kind = 'alarm' AND id = ?", name)
        return max((record.sequence for record in records), default=-1)

    def has_counterpart(self, alarm: Alarm) -> bool:
        """Whether the log has this alarm under another id, as a second monitor of the same feed would raise it."""
        t = alarm.t if alarm.raised_t is None else alarm.raised_t
        query = f"SELECT body FROM log WHERE {_LATEST} AND +kind = 'alarm' AND id != ? AND t BETWEEN ? AND ?"
        near = self._alarms(query, alarm.id, t - SAME_EVENT, t + SAME_EVENT)
        return any((other.run, other.cause) == (alarm.run, alarm.cause) for other in near)

    # What one monitor tells another, or the dashboard

    def extract(self) -> tuple[JournalEntry, ...]:
        """The latest records of each kind, oldest first. One that cannot be read is passed over."""
        entries = []
        for kind, name in _KINDS.items():
            query = f"SELECT written, t, body FROM log WHERE {_LATEST} AND +kind = ? ORDER BY n DESC LIMIT ?"
            room = MAX_EXTRACT_BYTES
            for written, t, body in self._store.search(query, name, MAX_ENTRIES)[:MAX_ENTRIES]:
                if (room := room - len(body.encode())) < 0:
                    break
                with suppress(ValidationError):
                    entries.append(JournalEntry(written=written, t=t, record=kind.model_validate_json(body)))
        entries.reverse()  # Those that were written in one tick of the clock keep their order.
        return tuple(sorted(entries, key=lambda entry: entry.written))

    def copy_record(self, record: LoggedRecord, t: float, written: float | None = None) -> None:
        """Logs a record that another monitor has published, unless it is there already."""
        row = _row(record, t)
        if isinstance(record, Alarm):  # Its `announced` may grow with no new record.
            others = self._alarms("SELECT body FROM log WHERE kind = 'alarm' AND id = ? AND t = ?", record.id, t)
            known = record in (other.model_copy(update={"announced": record.announced}) for other in others)
        else:
            query = "SELECT 1 FROM log WHERE kind = ? AND id = ? AND body = ?"
            known = bool(self._store.search(query, row.kind, row.id, row.body))
        if not known:
            self._store.write(row._replace(written=written or row.written))

    def replace_standing(self, entries: list[AlarmEntry]) -> None:
        self._store.write(Statement("DELETE FROM standing"), *map(_stand, entries))

    # The stream

    def begin(self, run: str, grid: Grid, memory: Memory) -> None:
        self._store.write(
            Statement("DELETE FROM changes"),
            Statement("DELETE FROM state WHERE key != ?", (IN_USE,)),
            _set(run=run, grid=grid.model_dump_json()),
            _set_point(memory.point, same_grid=memory.point.grid is grid),
            *(self._change(name, events, "applied") for name, events in memory.changes.items()),
        )

    def write_start(self, t: float) -> None:
        self._store.write(_set(began=t, reached=t))

    def has_change(self, name: str) -> bool:
        return bool(self._store.select("SELECT 1 FROM changes WHERE id = ?", name))

    def write_change(self, name: str, events: tuple[Event, ...]) -> None:
        self._store.write(self._change(name, events, "announced"))

    def write_applied(self, applied: Applied, now: float) -> None:
        if applied.origin == "withdrawn" or not applied.events:
            changes = [Statement("DELETE FROM changes WHERE id = ?", (applied.id,))]
        else:
            changes = [self._change(applied.id, applied.events, "applied")]
            if applied.origin in ("confirmed", "corrected"):  # It stands for the announcement, under another id.
                query = "UPDATE changes SET stage = 'folded' WHERE stage = 'announced' AND t = ?"
                changes.append(Statement(query, (max(event.t for event in applied.events),)))
        self._store.write(_row(applied, applied.t), _set(reached=now), *changes)

    def write_remedy(self, remedy: Remedy) -> None:
        self._store.write(_row(remedy, remedy.t))

    def write_capture(self, alarm: Alarm, file: str) -> None:
        self._store.write(LogRow(time.time(), "capture", alarm.id, alarm.t, json.dumps({"file": file})))

    def last_folded(self) -> float | None:
        """The time of the last change that is part of the operating point."""
        point = "(SELECT 0 + value FROM state WHERE key = 'point_t')"
        query = f"SELECT max(t) FROM changes WHERE stage = 'folded' AND t <= {point}"
        last: float | None = self._store.select(query)[0][0]
        return last

    def write_point(self, point: OperatingPoint) -> None:
        """The changes before it are now part of it. Their ids are kept, so that a repeat is still known."""
        newest = "(SELECT max(rowid) FROM changes)"
        self._store.write(
            _set_point(point),
            _set(reached=point.t),
            Statement("UPDATE changes SET stage = 'folded' WHERE stage = 'applied' AND t <= ?", (point.t,)),
            Statement(f"DELETE FROM changes WHERE stage = 'folded' AND rowid < {newest} - ?", (MAX_FOLDED,)),
        )

    def changes(self, stage: str = "applied") -> dict[str, tuple[Event, ...]]:
        """In order of time: those applied since the last operating point, or those only `announced` so far."""
        with self._reading():
            rows = self._store.select("SELECT id, events FROM changes WHERE stage = ? ORDER BY t, rowid", stage)
            return {name: self._events.validate_json(events) for name, events in rows}

    def recall(self) -> Recollection | None:
        with self._reading():
            state = dict(self._store.select("SELECT key, value FROM state"))
            if not state.keys() - {IN_USE, "reached"}:
                return None
            grid = Grid.model_validate_json(state["grid"])
            fitted = Grid.model_validate_json(state["point_grid"]) if state["point_grid"] else grid
            point = OperatingPoint(float(state["point_t"]), fitted, Topology.model_validate_json(state["topology"]))
            began, reached = (json.loads(state.get(key, "null")) for key in ("began", "reached"))
            return Recollection(state["run"], grid, began, reached, Memory(point, self.changes()))

    def _change(self, name: str, events: tuple[Event, ...], stage: str) -> Statement:
        row = (name, max(event.t for event in events), self._events.dump_json(events).decode(), stage)
        return Statement("INSERT OR REPLACE INTO changes VALUES (?, ?, ?, ?)", row)

    def _alarms(self, query: str, *values: object) -> list[Alarm]:
        with self._reading():
            return [Alarm.model_validate_json(body) for (body,) in self._store.search(query, *values)]

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, KeyError, ValueError) as error:
            raise damaged(self.path, describe(error) if isinstance(error, ValidationError) else error) from None


def _row(record: LoggedRecord, t: float) -> LogRow:
    name = "" if isinstance(record, Remedy) else record.id
    return LogRow(time.time(), _KINDS[type(record)], name, t, record.model_dump_json())


def _stand(entry: AlarmEntry) -> Statement:
    record = entry.record
    if record.state == "normal":
        return Statement("DELETE FROM standing WHERE id = ?", (record.id,))
    return Statement(
        "INSERT INTO standing VALUES (?, ?, ?, ?, ?) ON CONFLICT (id) DO UPDATE SET record = excluded.record,"
        " active = excluded.active, acknowledged = excluded.acknowledged, current = excluded.current",
        (record.id, record.model_dump_json(), entry.active, entry.acknowledged, entry.current),
    )


def _set_point(point: OperatingPoint, same_grid: bool = False) -> Statement:
    grid = "" if same_grid else point.grid.model_dump_json()
    return _set(point_t=point.t, point_grid=grid, topology=point.topology.model_dump_json())


def _set(**values: str | float) -> Statement:
    texts = [value if isinstance(value, str) else repr(float(value)) for value in values.values()]
    pairs = tuple(text for pair in zip(values, texts, strict=True) for text in pair)
    return Statement(f"INSERT OR REPLACE INTO state VALUES {', '.join(['(?, ?)'] * len(values))}", pairs)
