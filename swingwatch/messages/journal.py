"""What a monitor has in its journal, for those who were not there to hear it."""

from typing import Literal

from pydantic import Field

from swingwatch.messages.alarms import Alarm, Command
from swingwatch.messages.base import Message, Name, Part, Text
from swingwatch.messages.remedy import Remedy
from swingwatch.messages.verdicts import Applied

MAX_ENTRIES = 1000
"""Of each kind of record."""


class Receipt(Message):
    """The monitor's answer to a command, also to a repeated one. It follows any alarm record of that command."""

    channel = "receipts"

    kind: Literal["receipt"] = "receipt"
    id: Name = Field(description="the command's")
    refusal: Text | None = Field(default=None, description="why it was not carried out")


class JournalQuery(Message):
    """Asks the monitor for a `JournalExtract`."""

    channel = "journal-query"

    kind: Literal["journal_query"] = "journal_query"
    id: Name


class JournalEntry(Part):
    written: float = Field(description="when it was written, in seconds from 1970")
    t: float = Field(description="seconds on the stream's clock")
    record: Alarm | Command | Applied | Remedy = Field(discriminator="kind")


class JournalExtract(Message):
    """The journal's latest alarm records, commands, applied events and remedies, of every run, oldest first."""

    channel = "journal"

    kind: Literal["journal"] = "journal"
    id: Name = Field(description="that of the latest query; one extract answers all the queries that were waiting")
    entries: tuple[JournalEntry, ...] = Field(max_length=4 * MAX_ENTRIES)


class Handover(Message):
    """A monitor that becomes the standby offers its unacknowledged critical alarms, in case the other lacks them."""

    channel = "handover"

    kind: Literal["handover"] = "handover"
    alarms: tuple[Alarm, ...] = Field(max_length=1000)
