"""Messages to bytes and back."""

from pydantic import ValidationError

from swingwatch.errors import InputError, describe
from swingwatch.messages.alarms import Alarm, AlarmList, Command
from swingwatch.messages.archive import ArchiveAnswer, ArchiveQuery
from swingwatch.messages.base import Message
from swingwatch.messages.control import Control, Playback
from swingwatch.messages.feed import Change, Frame, History, Run
from swingwatch.messages.journal import Handover, JournalExtract, JournalQuery, Receipt
from swingwatch.messages.measurements import Detected, Measured
from swingwatch.messages.modes import Modes
from swingwatch.messages.remedy import Remedy
from swingwatch.messages.review import Disturbances, Recall, Review
from swingwatch.messages.screening import Screening, TransferLimits, WhatIf, WhatIfAnswer
from swingwatch.messages.status import Status
from swingwatch.messages.verdicts import Applied, Assessment, Band, Forecast, GridModel, GridState, Observed

# A broker sends retained messages in the order of subscription, which is this one: the grid before what refers to it.
MESSAGES: tuple[type[Message], ...] = (
    *(Run, History, Change, Frame, Playback, Control),
    *(GridModel, GridState, Applied, Observed, Forecast, Band, Assessment, Screening),
    *(TransferLimits, WhatIf, WhatIfAnswer),
    *(Measured, Detected, Modes, Remedy, Disturbances, Recall, Review),
    *(JournalQuery, JournalExtract, Handover, Receipt, ArchiveQuery, ArchiveAnswer),
    *(AlarmList, Alarm, Command, Status),
)
BY_CHANNEL = {kind.channel: kind for kind in MESSAGES}

MAX_PAYLOAD = 32 * 2**20
_LIMITS: dict[type[Message], int] = {
    **dict.fromkeys((Control, Command, Recall, Status, JournalQuery, Receipt, ArchiveQuery, WhatIf), 2**16),
    **dict.fromkeys((Run, GridModel, Forecast, Band, Review, Measured, JournalExtract, ArchiveAnswer), MAX_PAYLOAD),
}


def payload_limit(kind: type[Message]) -> int:
    return _LIMITS.get(kind, 2 * 2**20)


def encode(message: Message) -> bytes:
    return message.model_dump_json().encode()


def decode(topic: str, payload: bytes) -> tuple[str, Message]:
    """The topic's `<grid>` level and the message. Anything else than a valid one raises `InputError`."""
    levels = topic.split("/")
    if len(levels) < 3 or levels[0] != "swingwatch" or levels[2] not in BY_CHANNEL:
        raise InputError(f"{topic!r:.200}: no such topic")
    kind = BY_CHANNEL[levels[2]]
    if len(payload) > payload_limit(kind):
        raise InputError(f"{topic!r:.200}: {len(payload):,} bytes, where {payload_limit(kind):,} is the limit")
    try:
        return levels[1], kind.model_validate_json(payload, extra="ignore")
    except ValidationError as error:
        raise InputError(f"{topic!r:.200}: {describe(error)!r:.300}") from None
