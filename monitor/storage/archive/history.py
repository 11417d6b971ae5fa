"""Looks up past disturbances, detected events and margins in the archive's index."""

import sqlite3
from collections import deque
from contextlib import suppress
from pathlib import Path

from monitor.storage.archive.index import Index, IndexRecord, RecordKind
from monitor.storage.archive.records import search_terms
from monitor.storage.archive.recovery import RecoveringIndex
from swingwatch.dates import CALENDAR
from swingwatch.errors import InputError
from swingwatch.messages.review import MAX_DISTURBANCES, Detection, Disturbance, Disturbances
from swingwatch.messages.screening import MAX_TREND, Screening
from swingwatch.period import Period

MOST_WORDS = 10


def search(index: Index, dates: Period, place: str = "", occurrence: str = "") -> Disturbances:
    """The newest that match. Each word of `place` must occur, in any case; `occurrence` is a cause or a `what`."""
    words = place.casefold().split()[:MOST_WORDS]
    where = " AND ".join(
        ["first <= ? AND last >= ? AND instr(' ' || tags || ' ', ?)", *["instr(words, ?)"] * len(words)]
    )
    values = (dates.end, dates.start, f" {occurrence} " if occurrence else " ", *words)

    def newest(kind: RecordKind) -> list[IndexRecord]:
        return index.records(kind, f"{where} ORDER BY first DESC LIMIT {MAX_DISTURBANCES}", *values)

    groups = [
        Disturbance.model_validate_json(r.body).model_copy(update={"date": r.first}) for r in newest("disturbance")
    ]
    events = [Detection.model_validate_json(r.body).model_copy(update={"date": r.first}) for r in newest("detection")]
    return Disturbances(disturbances=tuple(groups), detections=tuple(events))


def matches(entry: Disturbance | Detection, dates: Period, place: str, occurrence: str) -> bool:
    """As `search` would decide it, for an entry that may not be in the archive."""
    tags, words = search_terms(entry)
    named = all(word in words for word in place.casefold().split()[:MOST_WORDS])
    return named and dates.start <= entry.date <= dates.end and occurrence in ("", *tags.split())


def look_up(index: Index, name: str) -> IndexRecord | None:
    """The disturbance or detected event with this id."""
    kinds: tuple[RecordKind, ...] = ("disturbance", "detection")
    return next((r for kind in kinds for r in index.records(kind, "key = ? ORDER BY rowid DESC LIMIT 1", name)), None)


class PastMargins:
    """The least margins that earlier processes found, so that the trend survives a restart."""

    def __init__(self, folder: Path) -> None:
        """An archive that cannot be read has none. Its writer reports that."""
        self._newest_first: list[IndexRecord] = []
        with suppress(InputError, sqlite3.Error):
            (index := RecoveringIndex(folder)).check()
            self._newest_first = index.records("margin", f"1 ORDER BY first DESC LIMIT {MAX_TREND}")

    def extended(self, screening: Screening) -> Screening:
        """With those of its run before its own trend. On a calendar, those of earlier runs count too."""
        trend = deque(screening.trend)
        for record in self._newest_first[: MAX_TREND - len(trend)]:
            t, first = float(record.key), trend[0][0] if trend else screening.t
            same_clock = t > CALENDAR if screening.t > CALENDAR else record.run == screening.run
            if not (same_clock and t <= first):
                break
            if t < first or not trend:
                trend.appendleft((t, float(record.body)))
        return screening.model_copy(update={"trend": tuple(trend)})
