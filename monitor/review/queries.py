"""Answers questions to the archive over the broker. It has a link of its own, so no download queues before an alarm."""

import asyncio
import logging
import tempfile
from base64 import b64encode
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import psutil

from monitor.storage.archive.history import matches, search
from monitor.storage.archive.reader import reading
from monitor.storage.archive.trends import contents, trend
from monitor.storage.archive.writer import Archive
from swingwatch.dates import utc
from swingwatch.errors import InputError
from swingwatch.messages.archive import MAX_DOWNLOAD, ArchiveAnswer, ArchiveQuery, FilePiece
from swingwatch.messages.review import MAX_DISTURBANCES, Disturbances
from swingwatch.mqtt.broker import BrokerSettings
from swingwatch.mqtt.link import Link
from swingwatch.period import Period, parse_period
from swingwatch.processes import WORKER_NICENESS, Child
from swingwatch.tasks import until_one_fails

log = logging.getLogger(__name__)

MAX_WAITING = 8
"""Questions of each sort, quick ones and exports. Any more are refused."""
PIECE = 2**18
"""Bytes of a file in one message."""
MOST_PHASORS = 6_000_000
"""In a download. As CSV, the largest format, they come near `MAX_DOWNLOAD`."""
USUAL_PERIOD = 60.0
"""Seconds of a trend that is given only its start."""
LONGEST_EXPORT = 300.0
"""Seconds."""
_ENDS = ("From", "To")
_TOO_LARGE = "this is too much to download; choose a shorter period, or run `swingwatch export` beside the monitor"


async def answer_queries(
    broker: BrokerSettings,
    name: str,
    archive: Archive,
    listing: Callable[[], Disturbances],
    active: Callable[[], bool] = lambda: True,
) -> None:
    """For ever. `listing` gives the latest disturbances, and while `active` is false nothing is answered."""
    async with Link(broker, name, subscribe=[ArchiveQuery]) as link:
        await _Answers(link, archive, listing).serve(active)


class _Answers:
    def __init__(self, link: Link, archive: Archive, listing: Callable[[], Disturbances]) -> None:
        self._link, self._archive, self._listing = link, archive, listing
        self._quick: asyncio.Queue[ArchiveQuery] = asyncio.Queue(MAX_WAITING)
        self._exports: asyncio.Queue[ArchiveQuery] = asyncio.Queue(MAX_WAITING)

    async def serve(self, active: Callable[[], bool]) -> None:
        await until_one_fails(self._listen(active), self._work(self._quick), self._work(self._exports))

    async def _listen(self, active: Callable[[], bool]) -> None:
        async for _, query, retained in self._link:
            if isinstance(query, ArchiveQuery) and not retained and active():
                try:
                    (self._exports if query.what == "export" else self._quick).put_nowait(query)
                except asyncio.QueueFull:
                    self._link.send(ArchiveAnswer(id=query.id, refusal="The archive is busy. Try again shortly."))

    async def _work(self, queries: asyncio.Queue[ArchiveQuery]) -> None:
        while True:
            query = await queries.get()
            try:
                period = parse_period(query.start, query.end, _ENDS)
                if query.what == "search":
                    found = await asyncio.to_thread(self._search, query, period, self._listing())
                    self._link.send(ArchiveAnswer(id=query.id, found=found))
                elif not self._archive.enabled:
                    raise InputError("this monitor keeps no archive, since its budget is 0")
                elif query.what == "export":
                    await self._export(query, await asyncio.to_thread(self._dates_to_export, period))
                else:
                    self._link.send(await asyncio.to_thread(self._read, query, period))
            except Exception as error:
                if not isinstance(error, InputError):
                    log.exception("a question to the archive failed")
                words = str(error) if isinstance(error, InputError) else f"the archive failed: {error!r}"
                self._link.send(ArchiveAnswer(id=query.id, refusal=f"{words[:1].upper()}{words[1:1990]}."))

    def _read(self, query: ArchiveQuery, period: Period) -> ArchiveAnswer:
        with reading(self._archive.folder) as archive:
            if query.what == "contents":
                return ArchiveAnswer(id=query.id, contents=contents(archive))
            if query.start and not query.end:
                period = Period(period.start, period.start + USUAL_PERIOD)
            return ArchiveAnswer(id=query.id, trend=trend(archive, period, query.channels))

    def _search(self, query: ArchiveQuery, period: Period, latest: Disturbances) -> Disturbances:
        """The journal may list alarms from before the archive began."""
        if period != Period() and not period.dated:
            raise InputError("disturbances are searched by date")
        found = Disturbances(disturbances=())
        if self._archive.enabled:
            self._archive.sync()
            with reading(self._archive.folder) as archive:
                found = search(archive.index, period, query.place, query.occurrence)
        merged = {}
        for part in ("disturbances", "detections"):
            recent = (each for each in getattr(latest, part) if matches(each, period, query.place, query.occurrence))
            entries = {each.id: each for each in (*reversed(getattr(found, part)), *recent)}
            merged[part] = sorted(entries.values(), key=lambda each: -each.date)[:MAX_DISTURBANCES]
        return Disturbances.model_validate(merged)

    def _dates_to_export(self, period: Period) -> Period:
        self._archive.sync()
        with reading(self._archive.folder) as archive:
            dates = archive.in_dates(period)
            if not (segments := archive.select(dates)):
                raise archive.nothing(period)
        shares = ((min(s.last, dates.end) - max(s.first, dates.start)) / (s.last - s.first or 1) for s in segments)
        if sum(share * segment.phasors for share, segment in zip(shares, segments, strict=True)) > MOST_PHASORS:
            raise InputError(_TOO_LARGE)
        return Period(max(dates.start, segments[0].first), min(dates.end, max(each.last for each in segments)))

    async def _export(self, query: ArchiveQuery, dates: Period) -> None:
        """In another process, since writing text would take the interpreter from the monitor."""
        with tempfile.TemporaryDirectory(prefix="swingwatch-") as folder:
            path = Path(folder) / f"{(self._link.name or '')[:100]}-{utc(dates.start):%Y-%m-%dT%H%M%SZ}.{query.format}"
            path = path.with_name(path.name.replace(":", "_"))
            options = {"archive": self._archive.folder, "from": dates.start, "to": dates.end + 1e-6, "out": path}
            child = await asyncio.to_thread(Child, "export", *(f"--{key}={value}" for key, value in options.items()))
            try:
                with suppress(psutil.Error):
                    psutil.Process(child.process.pid).nice(
                        getattr(psutil, "BELOW_NORMAL_PRIORITY_CLASS", WORKER_NICENESS)
                    )
                await asyncio.to_thread(child.process.wait, LONGEST_EXPORT)
            finally:
                child.kill()
            if child.process.returncode:
                raise InputError(child.output().strip().rpartition("\n")[2].removeprefix("swingwatch: "))
            await self._send_file(query.id, path)

    async def _send_file(self, name: str, path: Path) -> None:
        content = await asyncio.to_thread(_bounded, path)
        for offset in range(0, len(content), PIECE):
            data = b64encode(content[offset : offset + PIECE]).decode()
            piece = FilePiece(name=path.name, size=len(content), offset=offset, data=data)
            self._link.send(ArchiveAnswer(id=name, piece=piece))
            if not await self._link.flush(30):
                raise InputError("the connection to the broker was lost during the download")


def _bounded(path: Path) -> bytes:
    if path.stat().st_size > MAX_DOWNLOAD:
        raise InputError(_TOO_LARGE)
    return path.read_bytes()
