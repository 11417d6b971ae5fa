"""Questions to a monitor's archive, and its answers. A date is in seconds from 1970."""

from typing import Literal

from pydantic import Field

from swingwatch.grid.events import Instant
from swingwatch.messages.alarms import Priority
from swingwatch.messages.base import Message, Name, Part, Text
from swingwatch.messages.review import Disturbances

MAX_CHOSEN = 12
MAX_CHANNELS = 50_000
MAX_MARKS = 200
MAX_DOWNLOAD = 128 * 2**20
"""Bytes of a file that is sent over the broker."""

ExportFormat = Literal["csv", "cff", "parquet", "jsonl.gz"]
ArchivedQuantity = Literal["voltage", "frequency", "angle", "active", "reactive", "margin"]


class ArchiveQuery(Message):
    channel = "query"

    kind: Literal["query"] = "query"
    id: Name = Field(description="the answer carries it back")
    what: Literal["contents", "trend", "search", "export"]
    start: Name = Field(default="", description="a date or seconds, written as after `export --from`")
    end: Name = ""
    channels: tuple[Name, ...] = Field(default=(), max_length=MAX_CHOSEN, description="for a trend")
    place: Name = Field(default="", description="for a search: words that must occur")
    occurrence: Name = Field(default="", description="for a search: an alarm's `cause` or a detection's `what`")
    format: ExportFormat = "csv"


class ArchivedChannel(Part):
    channel: Name = Field(description="bus7, branch7-8:1 or machine2:1")
    name: Name


class Contents(Part):
    start: Instant = Field(description="the date of the oldest frame")
    end: Instant
    channels: tuple[ArchivedChannel, ...] = Field(max_length=MAX_CHANNELS, description="of the newest frames")


class Series(Part):
    channel: Name
    name: Name
    quantity: ArchivedQuantity
    unit: Name
    data: str = Field(
        description="base64 of little-endian float32, four for each point: seconds after the trend's `start`, and "
        "the lowest, mean and highest value. NaN values mark a gap"
    )


class Mark(Part):
    date: Instant
    text: Text
    priority: Priority | None = Field(default=None, description="null for an event that is not an alarm")


class ArchivedTrend(Part):
    start: Instant = Field(description="a date, even if the query gave seconds")
    end: Instant
    step: float = Field(description="seconds that a point covers; 0 for single frames")
    reference: Text = Field(default="", description="the bus from which angles are measured")
    series: tuple[Series, ...] = Field(max_length=3 * MAX_CHOSEN + 1)
    marks: tuple[Mark, ...] = Field(max_length=MAX_MARKS)


class FilePiece(Part):
    name: Name
    size: int = Field(ge=0, le=MAX_DOWNLOAD, description="bytes of the whole file")
    offset: int = Field(ge=0)
    data: str = Field(description="base64")


class ArchiveAnswer(Message):
    """It holds a refusal or what was asked for. An export comes as several answers, each with a piece of the file."""

    channel = "answer"

    kind: Literal["answer"] = "answer"
    id: Name
    refusal: Text | None = None
    contents: Contents | None = None
    trend: ArchivedTrend | None = None
    found: Disturbances | None = None
    piece: FilePiece | None = None
