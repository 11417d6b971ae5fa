"""Reads the journal's log for what it says of past disturbances."""

import json
import sqlite3
from collections.abc import Iterator

from pydantic import ValidationError

from swingwatch.dates import CALENDAR
from swingwatch.messages.alarms import NO_DISTURBANCE, PRIORITIES, Alarm, Command
from swingwatch.messages.remedy import Remedy
from swingwatch.messages.review import MAX_ALARMS, MAX_DISTURBANCES, MAX_LINES, Disturbance
from swingwatch.messages.verdicts import Applied

Record = tuple[float, Alarm | Command | Applied | Remedy]
"""With its time on the stream's clock."""

LOOK_BACK = 20_000
"""Rows of the log in which past disturbances are sought."""
ROWS_BEFORE = 100
LEAD_IN = 5.0


class AlarmGroups:
    """An alarm within `gap` seconds of the one before belongs to its disturbance, as it does to its capture."""

    def __init__(self, gap: float, most: int = MAX_DISTURBANCES) -> None:
        self._gap, self._most = gap, most
        self.disturbances: list[Disturbance] = []

    def add(self, alarm: Alarm, written: float) -> bool:
        """Whether the list has changed."""
        if alarm.cause in NO_DISTURBANCE or alarm.state != "unacknowledged" or alarm.t != alarm.raised_t:
            return False
        if any(alarm.id in known.alarms and known.t <= alarm.t <= known.until for known in self.disturbances[-5:]):
            return False  # A restarted monitor publishes again what the broker had not confirmed.
        last = self.disturbances[-1] if self.disturbances else None
        gravest = {"cause": alarm.cause, "priority": alarm.priority, "message": alarm.message}
        if last and last.run == alarm.run and last.t <= alarm.t <= last.until + self._gap:
            graver = PRIORITIES.index(alarm.priority) < PRIORITIES.index(last.priority)
            alarms = tuple(dict.fromkeys((*last.alarms, alarm.id)))[:MAX_ALARMS]
            more = {"until": max(alarm.t, last.until), "alarms": alarms}
            more["causes"] = tuple(dict.fromkeys((*last.causes, alarm.cause)))
            self.disturbances[-1] = last.model_copy(update=more | (gravest if graver else {}))
        else:
            date = alarm.t if alarm.t > CALENDAR else written
            when = {"date": date, "t": alarm.t, "until": alarm.t, "run": alarm.run}
            found = {"id": f"{alarm.id}/{alarm.sequence}", "alarms": (alarm.id,), "causes": (alarm.cause,)}
            self.disturbances.append(Disturbance.model_validate(found | when | gravest))
            del self.disturbances[: -self._most]
        return True


class Log:
    """A row that cannot be read is passed over: the rest of the past is still worth having."""

    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db

    def past(self, gap: float, *, whole: bool = False) -> AlarmGroups:
        past = AlarmGroups(gap, 10**6) if whole else AlarmGroups(gap)
        query = "SELECT written, body FROM log WHERE n > (SELECT max(n) FROM log) - ? AND +kind = 'alarm' ORDER BY n"
        for written, body in self._db.execute(query, (2**62 if whole else LOOK_BACK,)):
            if '"unacknowledged"' in body and isinstance(alarm := _message("alarm", body), Alarm):
                past.add(alarm, written)
        return past

    def capture(self, disturbance: Disturbance) -> str | None:
        """How the name of its capture's file ends."""
        query = "SELECT body FROM log WHERE kind = 'capture' AND id = ? AND t BETWEEN ? AND ?"
        for name in disturbance.alarms:
            if row := self._db.execute(query, (name, disturbance.t, disturbance.until)).fetchone():
                return str(json.loads(row[0])["file"])
        return None

    def records(self, disturbance: Disturbance, after: float) -> list[Record]:
        """Every record of its alarms, however late; and the events and remedies up to `after` seconds past it."""
        rows = list(self._of_alarms(disturbance.alarms))
        first = min((n for n, t, *_ in rows if t >= disturbance.t), default=0)
        query = (
            "SELECT n, t, kind, body FROM log WHERE n BETWEEN ? AND ? AND +kind IN ('event', 'remedy')"
            " AND t BETWEEN ? AND ?"
        )
        span = (first - ROWS_BEFORE, first + 4 * MAX_LINES, disturbance.t - LEAD_IN, disturbance.until + after)
        rows += self._db.execute(query, span)
        found = [(t, _message(kind, body)) for _, t, kind, body in sorted(set(rows))]
        return [(t, m) for t, m in found if m and (isinstance(m, Command) or m.run == disturbance.run)]

    def _of_alarms(self, names: tuple[str, ...]) -> Iterator[tuple[int, float, str, str]]:
        """A command is written just before the record that it causes."""
        own = "SELECT n, t, kind, body FROM log WHERE kind = 'alarm' AND id = ? ORDER BY n LIMIT ?"
        before = "SELECT n, t, kind, body FROM log WHERE n = ? AND kind = 'command'"
        for name in names:
            for row in self._db.execute(own, (name, MAX_LINES)).fetchall():
                yield row
                for command in self._db.execute(before, (row[0] - 1,)):
                    if isinstance(order := _message("command", command[3]), Command) and order.alarm == name:
                        yield command


_KINDS: dict[str, type[Alarm | Command | Applied | Remedy]] = {
    "alarm": Alarm,
    "command": Command,
    "event": Applied,
    "remedy": Remedy,
}


def _message(kind: str, body: str) -> Alarm | Command | Applied | Remedy | None:
    try:
        return _KINDS[kind].model_validate_json(body)
    except ValidationError:
        return None
