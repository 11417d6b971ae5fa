"""One playing of a scenario or a recording, and what a test may expect of it."""

import time
from collections.abc import Callable
from typing import Any, get_args
from uuid import uuid4

import pytest

from swingwatch.errors import InputError
from swingwatch.messages.alarms import Alarm, AlarmList, AlarmState, Cause, Command, Priority
from swingwatch.messages.base import Message, StabilityType
from swingwatch.messages.feed import Run
from swingwatch.messages.journal import Receipt
from swingwatch.messages.status import Status
from swingwatch.messages.verdicts import Assessment
from swingwatch.mqtt.inbox import Received
from swingwatch.processes import START_TIMEOUT, Child

SUBSCRIPTIONS: tuple[type[Message], ...] = (Run, Alarm, AlarmList, Assessment, Status, Receipt)
_CHOICES = {"cause": Cause, "priority": Priority, "state": AlarmState, "type": StabilityType}
# A verdict on an instant may come from a job that ends a little later on the stream's clock.
SETTLING = 1.0
STALLED_AFTER = 120.0
ANSWER_WITHIN = 10.0
"""Seconds for which the answer to a command is waited for, even after the stream has ended."""


class PlayedRun:
    """Times are on the stream's clock. Each method waits for as much of the stream as it needs."""

    def __init__(
        self, name: str, send: Callable[[Message], object], longest_delay: float, start_monitor: Callable[[], Child]
    ) -> None:
        self.name = name
        """The `<grid>` level of this run's topics."""
        self.assessments: list[Assessment] = []
        self.children: list[Child] = []
        self._send, self._start_monitor = send, start_monitor
        self._longest_delay = longest_delay
        self._records: dict[tuple[str, int], Alarm] = {}
        self._unanswered: dict[str, float] = {}
        """By a command's id, until when its answer is waited for."""
        self._run: str | None = None
        self._status: Status | None = None
        self._moved = time.monotonic() + START_TIMEOUT

    @property
    def alarms(self) -> list[Alarm]:
        """Every change of an alarm's state so far, once each."""
        return list(self._records.values())

    def expect_alarm(self, *, before: float | None = None, after: float | None = None, **fields: Any) -> Alarm:
        """The first record with these fields, such as `cause` and `state`. Without one, the test fails."""
        __tracebackhide__ = True
        if alarm := self._find(before, after, fields):
            return alarm
        raise AssertionError(f"expected an alarm{_wanted(before, after, fields)}, but {self._report()}")

    def expect_no_alarm(self, *, before: float | None = None, after: float | None = None, **fields: Any) -> None:
        """Waits for the end of the stream, or for `before`. With such a record, the test fails."""
        __tracebackhide__ = True
        if self._find(before, after, fields):
            raise AssertionError(f"expected no alarm{_wanted(before, after, fields)}, but {self._report()}")

    def acknowledge(self, alarm: Alarm, operator: str = "test") -> None:
        self._order(Command(id=uuid4().hex, action="acknowledge", alarm=alarm.id, operator=operator))

    def shelve(self, alarm: Alarm, seconds: float | None = None, operator: str = "test") -> None:
        self._order(Command(id=uuid4().hex, action="shelve", alarm=alarm.id, operator=operator, seconds=seconds))

    def kill_monitor(self) -> None:
        """As in a crash. The stream goes on."""
        for child in [child for child in self.children if child.arguments[0] == "monitor"]:
            self.children.remove(child)
            child.kill()

    def restart_monitor(self) -> None:
        """Kills it if it runs, and returns when a new one has gone on from its journal."""
        self.kill_monitor()
        before = self._status.started if self._status else None
        self.children.insert(0, monitor := self._start_monitor())
        monitor.wait_until(lambda: self._status and self._status.started != before)

    def wait(self) -> None:
        """Until the stream has ended and the monitor has said all that it will."""
        self._wait_for(lambda: False, None)

    def wait_for_start(self) -> None:
        self._wait_for(lambda: self._status, None)

    def hear(self, received: Received) -> None:
        name, message, retained = received
        if isinstance(message, Receipt):
            self._unanswered.pop(message.id, None)
        if isinstance(message, Run) and not retained and self._run is None:
            self._run = message.run
        if name != self.name or getattr(message, "run", None) != self._run:
            return
        match message:
            case Status(service="monitor", state="ready"):
                if self._status is None or message.t != self._status.t:
                    self._moved = time.monotonic()
                self._status = message
            case Assessment() if not retained:
                self.assessments.append(message)
            case Alarm() | AlarmList():
                for alarm in message.alarms if isinstance(message, AlarmList) else [message]:
                    # The silence after the last frame raises an alarm that is no part of the run.
                    if alarm.run == self._run and not (self._ended and alarm.cause == "data_quality"):
                        self._records.setdefault((alarm.id, alarm.sequence), alarm)

    def _order(self, command: Command) -> None:
        self._unanswered[command.id] = time.monotonic() + ANSWER_WITHIN
        self._send(command)

    @property
    def _ended(self) -> bool:
        return self._status is not None and self._status.ended

    def _find(self, before: float | None, after: float | None, fields: dict[str, Any]) -> Alarm | None:
        for field, value in fields.items():
            if field not in Alarm.model_fields:
                raise InputError(f"an alarm has no field {field!r}")
            if field in _CHOICES and value not in get_args(_CHOICES[field]):
                raise InputError(f"{field} must be one of {', '.join(get_args(_CHOICES[field]))}, not {value!r}")

        def first() -> Alarm | None:
            for alarm in self.alarms:
                timely = (before is None or alarm.t < before) and (after is None or alarm.t >= after)
                if timely and all(getattr(alarm, field) == value for field, value in fields.items()):
                    return alarm
            return None

        self._wait_for(first, before)
        return first()

    def _wait_for(self, condition: Callable[[], object], before: float | None) -> None:
        __tracebackhide__ = True
        over: float | None = None
        while not condition() and (over is None or time.monotonic() < over):
            t = self._status.t if self._status else None
            unwatched = not any(child.running for child in self.children)
            passed = before is not None and t is not None and t > before + SETTLING
            asking = time.monotonic() < max(self._unanswered.copy().values(), default=0)
            if (over is None or asking) and (self._ended or unwatched or passed):
                # Time for what is held back on purpose.
                over = time.monotonic() + self._longest_delay + 0.3
            for child in self.children:
                if child.process.poll():
                    pytest.fail(f"`swingwatch {child.arguments[0]}` failed:\n{child.output()}", pytrace=False)
            if over is None and time.monotonic() - self._moved > STALLED_AFTER:
                said = "".join(child.output() for child in self.children)
                pytest.fail(f"the stream stands still at t = {t}, and {self._report()}\n{said}", pytrace=False)
            time.sleep(0.01)

    def _report(self) -> str:
        lines = [f"  t={a.t:.3f}  {a.cause}  {a.priority}  {a.state}  {a.message}" for a in self.alarms]
        return "\n".join(["these came:", *lines]) if lines else "none came"


def _wanted(before: float | None, after: float | None, fields: dict[str, Any]) -> str:
    terms = fields | {key: value for key, value in {"after": after, "before": before}.items() if value is not None}
    return " with " + ", ".join(f"{key}={value!r}" for key, value in terms.items()) if terms else ""
