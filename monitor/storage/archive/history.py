"""Looks up past disturbances, detected events and margins in the archive's index."""

import sqlite3
from pathlib import Path

from monitor.storage.archive.index import Index, IndexRecord, RecordKind
from monitor.storage.archive.records import search_terms
from swingwatch.dates import CALENDAR
from swingwatch.errors import InputError
from swingwatch.messages.review import MAX_DISTURBANCES, Detection, Disturbance, Disturbances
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


def past_margins(folder: Path, run: str, t: float, most: int) -> list[tuple[float, float]]:
    """The least margins before time `t` of this run, oldest first; on a calendar, those of earlier runs too.

    An archive that cannot be read has none. Its writer reports that.
    """
    index = Index(folder)
    try:
        index.check()
        where, values = ("shift = 0", ()) if t > CALENDAR else ("run = ?", (run,))
        records = index.records("margin", f"{where} ORDER BY first DESC LIMIT {most}", *values)
    except (InputError, sqlite3.Error):
        return []
    found: list[tuple[float, float]] = []
    for record in records:
        # Where the run's clock had started again, what lies before that is another stream's.
        if float(record.key) >= (found[-1][0] if found else t):
            if found or t <= CALENDAR:
                break
            continue
        found.append((float(record.key), float(record.body)))
    return found[::-1]
