"""Alarms, and what operators do with them."""

from typing import Literal, Self

from pydantic import Field, model_validator

from swingwatch.grid.events import Event, Instant
from swingwatch.messages.base import Message, Name, StabilityType, Text, Timed
from swingwatch.messages.measurements import MAX_NAMED_BUSES
from swingwatch.messages.verdicts import Machines

Cause = Literal[
    "disturbance",
    "large_swing",
    "fault",
    "loss_of_sync",
    "islanding",
    "frequency",
    "model_mismatch",
    "data_quality",
    "monitor_lost",
    "oscillation",
    "insecure",
    "voltage",
    "flow",
    "angle",
    "voltage_collapse",
    "monitor_fault",
    "feed_lost",
]
NO_DISTURBANCE: tuple[Cause, ...] = ("data_quality", "insecure", "monitor_fault", "feed_lost")
"""Nothing has happened to the grid, so there is nothing to capture or review."""
Priority = Literal["low", "medium", "high", "critical"]
PRIORITIES: tuple[Priority, ...] = ("critical", "high", "medium", "low")
AlarmState = Literal["unacknowledged", "acknowledged", "returned", "shelved", "normal"]
MAX_ANNOUNCED = 256


class Alarm(Timed):
    """One change of an alarm's state. `id` and `sequence` together name the record, so a repeat is harmless."""

    channel = "alarms"

    kind: Literal["alarm"] = "alarm"
    id: Name
    sequence: int = Field(default=0, ge=0)
    cause: Cause
    priority: Priority
    state: AlarmState
    type: StabilityType
    message: Text
    advice: Text = Field(default="", description="what to do, in a line")
    raised_t: Instant | None = Field(default=None, description="when it was last announced")
    machines: Machines = ()
    buses: tuple[int, ...] = Field(default=(), max_length=MAX_NAMED_BUSES, description="where it is, the worst first")
    loss_of_sync_t: Instant | None = None
    time_to_clear: float | None = Field(default=None, description="if a fault at a bus went out with no branch opened")
    worst_time_to_clear: float | None = Field(default=None, description="if the worst branch at that bus opens")
    shelved_until: Instant | None = None
    operator: Name | None = Field(default=None, description="who made this change")
    notes: tuple[Text, ...] = Field(default=(), max_length=50)
    announced: tuple[Name, ...] = Field(
        default=(), max_length=MAX_ANNOUNCED, description="opaque keys by which the monitor knows what it has announced"
    )


class AlarmList(Timed):
    """The last record of every alarm that is not `normal`, for a subscriber that joins late."""

    channel = "active"
    retained = True

    kind: Literal["active"] = "active"
    alarms: tuple[Alarm, ...] = Field(max_length=1000)


class Command(Message):
    """An operator's action. A repeat with the same `id` is ignored."""

    channel = "commands"

    kind: Literal["command"] = "command"
    id: Name
    action: Literal["acknowledge", "shelve", "unshelve", "note", "correct"]
    alarm: Name | None = Field(default=None, description="the alarm's id; every action but `correct` needs it")
    operator: Name = ""
    seconds: float | None = Field(default=None, gt=0, le=86_400, description="how long to shelve it")
    text: Text = ""
    events: tuple[Event, ...] = Field(
        default=(), max_length=100, description="what `correct` applies; their `t` becomes the present"
    )

    @model_validator(mode="after")
    def _has_its_object(self) -> Self:
        if not (self.events if self.action == "correct" else self.alarm):
            raise ValueError(f"`{self.action}` needs {'`events`' if self.action == 'correct' else 'an `alarm`'}")
        return self
