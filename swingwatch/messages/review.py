"""Past disturbances, and the review of one."""

from typing import Literal

from pydantic import Field

from swingwatch.grid.events import Instant
from swingwatch.messages.alarms import Cause, Priority
from swingwatch.messages.base import Message, Name, Part, Text
from swingwatch.messages.measurements import Occurrence

MAX_DISTURBANCES = 100
MAX_ALARMS = 50
MAX_LINES = 500
MAX_POINTS = 3000
MAX_SUMMARIES = 20


class Disturbance(Part):
    """Alarms that followed one another closely. The gravest gives the cause, the priority and the message."""

    id: Text
    date: Instant = Field(description="seconds from 1970: the stream's own time, or else the monitor's clock")
    t: Instant = Field(description="of the first alarm, on the stream's clock")
    until: Instant = Field(description="of the last")
    run: Name = ""
    cause: Cause
    priority: Priority
    message: Text
    alarms: tuple[Name, ...] = Field(max_length=MAX_ALARMS, description="their ids")
    causes: tuple[Cause, ...] = Field(default=(), max_length=MAX_ALARMS, description="of all its alarms")


class Detection(Part):
    """A `detected` event, whether or not it raised an alarm."""

    id: Text
    date: Instant = Field(description="seconds from 1970: the stream's own time, or else the monitor's clock")
    t: Instant = Field(description="when it began, on the stream's clock")
    run: Name = ""
    what: Occurrence
    place: Name
    message: Text


class Disturbances(Message):
    """The latest groups of alarms and the latest detected events, each newest first."""

    channel = "disturbances"
    retained = True

    kind: Literal["disturbances"] = "disturbances"
    disturbances: tuple[Disturbance, ...] = Field(max_length=MAX_DISTURBANCES)
    detections: tuple[Detection, ...] = Field(default=(), max_length=MAX_DISTURBANCES)


class Recall(Message):
    """Asks the monitor for the review of a disturbance, of a detected event, or of any period in its archive."""

    channel = "recall"

    kind: Literal["recall"] = "recall"
    id: Text = Field(description="the disturbance's or the detection's; for a period, any name for the answer")
    start: Instant | None = Field(default=None, description="where a period starts, in seconds from 1970")
    end: Instant | None = None


class Line(Part):
    t: Instant
    what: Literal["event", "detected", "type", "alarm", "remedy", "operator"]
    text: Text
    priority: Priority | None = None
    who: Name = ""


class Curve(Part):
    name: Name
    predicted: bool = False
    values: tuple[float | None, ...] = Field(max_length=MAX_POINTS, description="at its `times`")
    times: tuple[Instant, ...] = Field(default=(), max_length=MAX_POINTS, description="if empty, the review's")


class Chart(Part):
    title: Name
    unit: Name
    curves: tuple[Curve, ...] = Field(max_length=20)


class Figure(Part):
    label: Name
    value: Text


class EventSummary(Part):
    """The first questions about one detected event, answered from the measurements alone."""

    t: Instant
    what: Occurrence
    title: Text
    figures: tuple[Figure, ...] = Field(max_length=20)


class Misfit(Part):
    machine: Name
    inertia: float | None = Field(description="as a swing showed it, if one did; 0.1 is 10% above the file's")
    reactance: float | None
    miss: float | None = Field(description="RMS degrees by which its forecasts missed in their first second")


class Review(Message):
    """What `swingwatch report` shows. It is for people, so its words may change."""

    channel = "review"

    kind: Literal["review"] = "review"
    id: Text = ""
    title: Text
    grid: Name = ""
    date: Instant | None = Field(default=None, description="of the first alarm, in seconds from 1970")
    summaries: tuple[EventSummary, ...] = Field(default=(), max_length=MAX_SUMMARIES, description="in order of time")
    findings: tuple[Text, ...] = Field(default=(), max_length=20, description="how near a loss of synchronism was")
    story: tuple[Line, ...] = Field(default=(), max_length=MAX_LINES)
    times: tuple[Instant, ...] = Field(default=(), max_length=MAX_POINTS)
    charts: tuple[Chart, ...] = Field(default=(), max_length=8)
    modes: tuple[Text, ...] = Field(default=(), max_length=30)
    misfits: tuple[Misfit, ...] = Field(default=(), max_length=10, description="the worst first")
    notes: tuple[Text, ...] = Field(default=(), max_length=20, description="what qualifies it")
