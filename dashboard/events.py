"""What has happened in the grid: the changes that the monitor applied, and the events that the PMUs showed."""

from collections import deque
from typing import Any

from swingwatch.grid.names import Names
from swingwatch.grid.operation import Operation
from swingwatch.messages.feed import Change, Run
from swingwatch.messages.measurements import Detected
from swingwatch.messages.verdicts import Applied, Assessment

MAX_EVENTS = 100


class Events:
    def __init__(self) -> None:
        self._applied: deque[Applied] = deque(maxlen=MAX_EVENTS)
        self._detected: deque[Detected] = deque(maxlen=MAX_EVENTS)
        self._before: tuple[str, tuple[Change, ...]] = "", ()

    def begin(self, run: Run) -> None:
        """A stream that starts part-way says what came before it."""
        self._before = run.run, run.history[-MAX_EVENTS:]

    def add(self, record: Applied | Detected) -> None:
        """A later record takes the place of what it revises. A withdrawal keeps the events that it takes back."""
        kept: deque[Any] = self._applied if isinstance(record, Applied) else self._detected
        for place, earlier in enumerate(kept):
            if (earlier.run, earlier.id) == (record.run, record.id):
                if isinstance(record, Applied):
                    inherited = {"events": record.events or earlier.events}
                    record = record.model_copy(update=inherited | {"operator": record.operator or earlier.operator})
                kept[place] = record
                return
        kept.append(record)

    def forget_after(self, t: float) -> None:
        self._applied = deque((one for one in self._applied if one.t <= t), maxlen=MAX_EVENTS)
        self._detected = deque((one for one in self._detected if one.t <= t), maxlen=MAX_EVENTS)

    def applied(self, run: str) -> list[Applied]:
        return [one for one in self._applied if one.run == run]

    def rows(self, run: str, names: Names) -> list[dict[str, Any]]:
        """In the order in which they happened."""
        applied = self.applied(run)
        listed = {one.id for one in applied}
        before = [one for one in self._before[1] if self._before[0] == run and one.id not in listed]
        rows = [_row(one.t, "announced", names.events(one.events)) for one in before]
        rows += [_applied_row(one, names) for one in applied]
        rows += [
            _row(one.began_t, "detected", one.description or f"{one.what.replace('_', ' ')} at {one.place}")
            for one in self._detected
            if one.run == run
        ]
        return sorted(rows, key=lambda row: row["t"])


def foreseen_operations(verdict: Assessment | None) -> tuple[Operation, ...]:
    """The forecast during a fault assumes that it is never cleared, so what relays would do then is no guide."""
    return verdict.operated if verdict and not verdict.faulted else ()


def describe_operation(operation: Operation, names: Names) -> str:
    return f"{names.events(operation.events)} ({operation.relay})"


def foreseen_rows(verdict: Assessment | None, names: Names) -> list[dict[str, Any]]:
    return [_row(one.t, "foreseen", describe_operation(one, names)) for one in foreseen_operations(verdict)]


def _row(t: float, origin: str, description: str) -> dict[str, Any]:
    return {"t": t, "origin": origin, "description": description, "confidence": 1, "runners_up": []}


def _applied_row(applied: Applied, names: Names) -> dict[str, Any]:
    t, withdrawn = min((event.t for event in applied.events), default=applied.t), applied.origin == "withdrawn"
    described = names.events(applied.events) if withdrawn else applied.description
    return _row(t, applied.origin, described) | {
        "reason": applied.description if withdrawn else "",
        "operator": applied.operator,
        "confidence": applied.confidence,
        "runners_up": [[names.events(other.events), other.confidence] for other in applied.runners_up],
    }
