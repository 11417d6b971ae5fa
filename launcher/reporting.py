"""What `report` does with a source."""

import sqlite3
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path

from launcher.replaying import reading_progress
from monitor.review.composer import compose
from monitor.service.settings import MonitorSettings
from monitor.storage.capture import NAME
from monitor.storage.journal_file import JOURNAL, connect, damaged
from monitor.storage.log import Log, Record
from swingwatch.feeds.source import FileSource
from swingwatch.messages.review import Review
from swingwatch.report.page import write_page
from swingwatch.settings import load_settings


def write_report(source: FileSource, out: Path, journal: Path | None, config: Path | None) -> Review:
    settings = load_settings(MonitorSettings, "monitor", config)
    journal = journal or _journal_beside(source.path)
    with ExitStack() as stack:
        log = Log(stack.enter_context(closing(connect(journal, create=False)))) if journal else None
        journalled = partial(_journalled, log, source.path.name, settings.capture.after) if log else None
        try:
            review = compose(source.messages(stack.enter_context(reading_progress(source))), settings, journalled)
        except sqlite3.Error as error:
            raise damaged(journal, error) from None
    out.write_text(write_page(review), "utf-8")
    return review


def _journal_beside(capture: Path) -> Path | None:
    """The captures are in `captures` in a state folder, and otherwise in NAME-captures beside NAME.sqlite."""
    folder = capture.resolve().parent
    stem = Path(JOURNAL).stem if folder.name == "captures" else folder.name.removesuffix("-captures")
    if stem == folder.name or not NAME.fullmatch(capture.name):
        return None
    found = (folder.with_name(f"{stem}{suffix}") for suffix in (".sqlite", ".db", ".sqlite3", ""))
    return next((path for path in found if path.is_file()), None)


def _journalled(
    log: Log, file: str, after: float, run: str, start: float, end: float
) -> tuple[list[Record], float | None]:
    """A clock that counts from 0 comes round again, so the journal's own note of a capture goes before the times."""
    within = [one for one in log.past(after, whole=True).disturbances if one.run == run and start <= one.t <= end]
    found = [one for one in within if (ending := log.capture(one)) and file.endswith(ending)] or within
    records = {(t, message): None for one in found for t, message in log.records(one, after)}
    return list(records), found[0].date if found else None
