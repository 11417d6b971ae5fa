"""What the monitor must not forget, in SQLite: a log for people, and the state from which it restarts."""

import json
import logging
import sqlite3
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from pydantic import TypeAdapter, ValidationError

from monitor.signals import Memory, OperatingPoint
from monitor.storage.alarm_entry import AlarmEntry
from monitor.storage.journal_file import connect, damaged, lock
from monitor.storage.log import Log
from swingwatch.errors import InputError, describe
from swingwatch.grid.events import Event
from swingwatch.grid.model import Grid
from swingwatch.grid.topology import Topology
from swingwatch.messages.alarms import Alarm, Command
from swingwatch.messages.remedy import Remedy
from swingwatch.messages.verdicts import Applied

log = logging.getLogger(__name__)

MAX_ROWS = 1_000_000
MAX_ROWS_IN_MEMORY = 2000
MAX_FOLDED = 10_000
MAX_REPUBLISHED = 1000
SYNC_AFTER_ROWS = 50
RETRY_AFTER = 10.0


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
    """With no path it lives in memory. A write that fails is logged and left in `trouble`, and stops no alarm."""

    def __init__(self, path: Path | None = None) -> None:
        self.trouble: str | None = None
        self._path = path
        self._synced = 0
        self._failed_at: float | None = None
        self._events = TypeAdapter(tuple[Event, ...])
        self._db = connect(path, create=True)
        try:
            self._lock = lock(path) if path else None
        except InputError:
            self._db.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._db.close()
        if self._lock:
            self._lock.close()

    def read_log(self) -> Log:
        return Log(self._db)

    def sync(self, t: float) -> None:
        """Wait for the disk at a calm moment. SQLite would do it inside some later commit, which may be an alarm's."""
        if self._path and self._db.total_changes - self._synced >= SYNC_AFTER_ROWS:
            with self._writing():
                self._db.execute("PRAGMA wal_checkpoint(PASSIVE)")
                self._set(reached=repr(float(t)))  # The first commit after a checkpoint waits for the disk too.
            self._synced = self._db.total_changes

    def retry(self, t: float) -> None:
        """Its `trouble` stands until a trial write succeeds, some seconds of the stream after the last failure."""
        if self.trouble and self._failed_at is None:
            self._failed_at = t
        elif self.trouble and self._failed_at is not None and abs(t - self._failed_at) >= RETRY_AFTER:
            with self._writing():
                self._set(reached=repr(float(t)))
            if self._failed_at is not None:
                log.warning("%s: can be written again; what came meanwhile is not in it", self._path)
                self.trouble = self._failed_at = None

    # Alarms and commands

    def write_alarm(self, entry: AlarmEntry, command: Command | None = None) -> None:
        """A command and its effect are one transaction, so a crash cannot part them."""
        with self._writing():
            if command:
                self._log("command", command.id, entry.record.t, command.model_dump_json())
            self._log("alarm", entry.record.id, entry.record.t, entry.record.model_dump_json(), entry.record.sequence)
            self._stand(entry)

    def write_entry(self, entry: AlarmEntry) -> None:
        with self._writing():
            self._stand(entry)

    def write_command(self, command: Command, t: float) -> None:
        with self._writing():
            self._log("command", command.id, t, command.model_dump_json())

    def confirm(self, alarm: Alarm) -> None:
        with self._writing():
            query = "UPDATE log SET unsent = NULL WHERE kind = 'alarm' AND id = ? AND unsent = ?"
            self._db.execute(query, (alarm.id, alarm.sequence))

    def has_alarm(self, name: str) -> bool:
        return self._has("SELECT 1 FROM log WHERE kind = 'alarm' AND id = ?", name)

    def has_command(self, name: str) -> bool:
        return self._has("SELECT 1 FROM log WHERE kind = 'command' AND id = ?", name)

    def standing(self) -> list[AlarmEntry]:
        with self._reading():
            rows = self._db.execute("SELECT record, active, acknowledged, current FROM standing ORDER BY rowid")
            return [
                AlarmEntry(Alarm.model_validate_json(row[0]), bool(row[1]), bool(row[2]), bool(row[3])) for row in rows
            ]

    def unconfirmed(self) -> list[Alarm]:
        with self._reading():
            query = "SELECT body FROM log WHERE unsent IS NOT NULL ORDER BY n DESC LIMIT ?"
            return [Alarm.model_validate_json(body) for (body,) in self._db.execute(query, (MAX_REPUBLISHED,))][::-1]

    # The stream

    def begin(self, run: str, grid: Grid, memory: Memory) -> None:
        with self._writing():
            self._db.execute("DELETE FROM changes")
            self._db.execute("DELETE FROM state")
            self._set(run=run, grid=grid.model_dump_json())
            self._set_point(memory.point, same_grid=memory.point.grid is grid)
            for name, events in memory.changes.items():
                self._change(name, events, "applied")

    def write_start(self, t: float) -> None:
        with self._writing():
            self._set(began=repr(float(t)), reached=repr(float(t)))

    def has_change(self, name: str) -> bool:
        return self._has("SELECT 1 FROM changes WHERE id = ?", name)

    def write_change(self, name: str, events: tuple[Event, ...]) -> None:
        with self._writing():
            self._change(name, events, "announced")

    def write_applied(self, applied: Applied, now: float) -> None:
        with self._writing():
            self._log("event", applied.id, applied.t, applied.model_dump_json())
            self._set(reached=repr(float(now)))
            if applied.origin == "withdrawn" or not applied.events:
                self._db.execute("DELETE FROM changes WHERE id = ?", (applied.id,))
            else:
                t = self._change(applied.id, applied.events, "applied")
                if applied.origin in ("confirmed", "corrected"):  # It stands for the announcement, under another id.
                    self._db.execute("UPDATE changes SET stage = 'folded' WHERE stage = 'announced' AND t = ?", (t,))

    def write_remedy(self, remedy: Remedy) -> None:
        with self._writing():
            self._log("remedy", "", remedy.t, remedy.model_dump_json())

    def write_capture(self, alarm: Alarm, file: str) -> None:
        with self._writing():
            self._log("capture", alarm.id, alarm.t, json.dumps({"file": file}))

    def last_folded(self) -> float | None:
        """The time of the last change that is part of the operating point."""
        with self._writing():
            point = "(SELECT 0 + value FROM state WHERE key = 'point_t')"
            query = f"SELECT max(t) FROM changes WHERE stage = 'folded' AND t <= {point}"
            last: float | None = self._db.execute(query).fetchone()[0]
            return last
        return None

    def write_point(self, point: OperatingPoint) -> None:
        """The changes before it are now part of it. Their ids are kept, so that a repeat is still known."""
        with self._writing():
            self._set_point(point)
            self._set(reached=repr(float(point.t)))
            self._db.execute("UPDATE changes SET stage = 'folded' WHERE stage = 'applied' AND t <= ?", (point.t,))
            newest = "(SELECT max(rowid) FROM changes)"
            self._db.execute(f"DELETE FROM changes WHERE stage = 'folded' AND rowid < {newest} - ?", (MAX_FOLDED,))

    def changes(self, stage: str = "applied") -> dict[str, tuple[Event, ...]]:
        """In order of time: those applied since the last operating point, or those only `announced` so far."""
        with self._reading():
            rows = self._db.execute("SELECT id, events FROM changes WHERE stage = ? ORDER BY t, rowid", (stage,))
            return {name: self._events.validate_json(events) for name, events in rows}

    def recall(self) -> Recollection | None:
        with self._reading():
            state = dict(self._db.execute("SELECT key, value FROM state"))
            if not state:
                return None
            grid = Grid.model_validate_json(state["grid"])
            fitted = Grid.model_validate_json(state["point_grid"]) if state["point_grid"] else grid
            point = OperatingPoint(float(state["point_t"]), fitted, Topology.model_validate_json(state["topology"]))
            began, reached = (json.loads(state.get(key, "null")) for key in ("began", "reached"))
            return Recollection(state["run"], grid, began, reached, Memory(point, self.changes()))

    def _log(self, kind: str, name: str, t: float, body: str, unsent: int | None = None) -> None:
        query = "INSERT INTO log (written, kind, id, t, body, unsent) VALUES (?, ?, ?, ?, ?, ?)"
        row = self._db.execute(query, (time.time(), kind, name, t, body, unsent)).lastrowid or 0
        if row % 100 == 0:
            self._db.execute("DELETE FROM log WHERE n <= ?", (row - (MAX_ROWS if self._path else MAX_ROWS_IN_MEMORY),))

    def _stand(self, entry: AlarmEntry) -> None:
        record = entry.record
        if record.state == "normal":
            self._db.execute("DELETE FROM standing WHERE id = ?", (record.id,))
            return
        self._db.execute(
            "INSERT INTO standing VALUES (?, ?, ?, ?, ?) ON CONFLICT (id) DO UPDATE SET record = excluded.record,"
            " active = excluded.active, acknowledged = excluded.acknowledged, current = excluded.current",
            (record.id, record.model_dump_json(), entry.active, entry.acknowledged, entry.current),
        )

    def _change(self, name: str, events: tuple[Event, ...], stage: str) -> float:
        t = max(event.t for event in events)
        row = (name, t, self._events.dump_json(events).decode(), stage)
        self._db.execute("INSERT OR REPLACE INTO changes VALUES (?, ?, ?, ?)", row)
        return t

    def _set_point(self, point: OperatingPoint, same_grid: bool = False) -> None:
        grid = "" if same_grid else point.grid.model_dump_json()
        self._set(point_t=repr(float(point.t)), point_grid=grid, topology=point.topology.model_dump_json())

    def _set(self, **values: str) -> None:
        self._db.executemany("INSERT OR REPLACE INTO state VALUES (?, ?)", values.items())

    def _has(self, query: str, name: str) -> bool:
        with self._writing():
            return self._db.execute(query, (name,)).fetchone() is not None
        return False

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            with self._db:
                yield
        except sqlite3.Error as error:
            if self.trouble is None:
                log.error("%s: cannot be written: %s", self._path, error)
            self.trouble, self._failed_at = str(error), None

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, KeyError, ValueError) as error:
            raise damaged(self._path, describe(error) if isinstance(error, ValidationError) else error) from None
