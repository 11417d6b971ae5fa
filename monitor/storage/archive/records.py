"""What the archive keeps besides frames, as records of its index."""

import zlib
from dataclasses import dataclass

from pydantic import TypeAdapter

from monitor.signals import Memory
from monitor.storage.archive.dating import StreamClock
from monitor.storage.archive.index import IndexRecord, RecordKind
from swingwatch.dates import CALENDAR
from swingwatch.messages.alarms import Alarm
from swingwatch.messages.archive import Mark
from swingwatch.messages.feed import Change
from swingwatch.messages.review import Detection, Disturbance
from swingwatch.messages.screening import Screening
from swingwatch.messages.verdicts import Applied

_MEMORY = TypeAdapter(Memory)


@dataclass(frozen=True, slots=True)
class RunMemory:
    """The grid of a run as the monitor has it, from which an export can be replayed."""

    run: str
    memory: Memory


Recordable = RunMemory | Change | Applied | Alarm | Disturbance | Detection | Screening


def to_record(item: Recordable, clock: StreamClock | None, now: float) -> IndexRecord | None:
    """`clock` is that of the item's run. Without one, an item that has no date of its own is dated `now`."""

    def record(
        kind: RecordKind, key: str, t: float, body: str | bytes, seconds: float = 0, terms: tuple[str, str] = ("", "")
    ) -> IndexRecord:
        shift = clock.shift if clock else 0 if t > CALENDAR else now - t
        content = body.encode() if isinstance(body, str) else body
        return IndexRecord(kind, key, item.run, shift, t + shift, t + shift + seconds, content, *terms)

    match item:
        case RunMemory(memory=memory):
            return record("point", repr(memory.point.t), memory.point.t, zlib.compress(_MEMORY.dump_json(memory)))
        case Change():
            return record("change", item.id, item.t, item.model_dump_json())
        case Applied():
            t = min((event.t for event in item.events), default=item.t)
            return record("applied", item.id, t, item.model_dump_json())
        case Alarm() if item.state == "unacknowledged" and item.t == item.raised_t:
            mark = Mark(date=item.t, text=item.message, priority=item.priority)
            return record(
                "alarm", f"{item.id}/{item.sequence}", item.t, mark.model_dump_json(), terms=(item.priority, "")
            )
        case Disturbance():
            return record(
                "disturbance", item.id, item.t, item.model_dump_json(), item.until - item.t, search_terms(item)
            )
        case Detection():
            return record("detection", item.id, item.t, item.model_dump_json(), terms=search_terms(item))
        case Screening() if item.trend and item.trend[-1][0] == item.t:
            t, margin = item.trend[-1]
            return record("margin", repr(t), t, repr(margin))
    return None


def search_terms(entry: Disturbance | Detection) -> tuple[str, str]:
    """Its kinds, and the words in which a place is sought."""
    if isinstance(entry, Detection):
        return entry.what, f"{entry.place} {entry.message}".casefold()
    return " ".join(entry.causes or [entry.cause]), entry.message.casefold()


def stored_memory(record: IndexRecord) -> Memory:
    return _MEMORY.validate_json(zlib.decompress(record.body))
