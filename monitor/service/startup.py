"""Puts a monitor together, and has it ready before it says so."""

import asyncio
import logging
from contextlib import ExitStack, closing
from pathlib import Path

from pydantic import BaseModel
from threadpoolctl import threadpool_limits

from monitor.alarms.replica import catch_up
from monitor.engine import Engine
from monitor.review.queries import answer_queries
from monitor.service.election import ACTIVE, PARTNER_SUBSCRIPTIONS, STANDBY, Election, find_predecessor
from monitor.service.interpreter import avoid_pauses
from monitor.service.loop import SUBSCRIPTIONS, ServiceLoop
from monitor.service.model_process import by_size
from monitor.service.settings import MonitorSettings
from monitor.service.snapshots import Snapshots
from monitor.storage.archive.writer import Archive
from monitor.storage.capture import Capture
from monitor.storage.journal import Journal
from monitor.storage.journal_file import JOURNAL, JournalInUseError
from swingwatch.grid.model import Grid, Record
from swingwatch.loading.lookup import load_grid
from swingwatch.messages.alarms import AlarmList
from swingwatch.messages.base import Part
from swingwatch.messages.feed import Frame, Run
from swingwatch.messages.status import Status
from swingwatch.mqtt.broker import BrokerSettings
from swingwatch.mqtt.health import serve_health
from swingwatch.mqtt.link import Link
from swingwatch.state import session_name, state_folder
from swingwatch.tasks import until_one_fails

log = logging.getLogger(__name__)


async def run_monitor(
    broker: BrokerSettings,
    settings: MonitorSettings,
    grid: Grid | None,
    *,
    name: str | None = None,
    journal: Path | None = None,
    captures: Path | None = None,
    snapshots: Snapshots | None = None,
    health: str | None = None,
    standby: bool = False,
) -> None:
    """Without a grid it takes that of each run, and without a name as well, it watches the first grid that it hears.

    Without a `journal`, that is in the user's state folder. Without `captures`, they are beside the journal, as
    the archive always is.
    """
    name = name or (grid.name if grid else await _first_on_the_broker(broker))
    with ExitStack() as stack:
        # Until the real link exists, a probe is told that the monitor is starting.
        with serve_health(Link(broker, name, service=STANDBY if standby else ACTIVE), health):
            async with Link(broker, name, subscribe=[Status, AlarmList]) as first:
                predecessor = await find_predecessor(first, paired=standby)
            of_a_pair = standby or bool(predecessor.status and predecessor.status.paired)
            kept = stack.enter_context(await asyncio.to_thread(_open_journal, name, journal, of_a_pair))
        assert kept.path is not None
        if predecessor.alarms and (of_a_pair or kept.recall()):
            catch_up(kept, predecessor.alarms)
        capture = Capture(captures or _beside(kept.path, "captures", journal is None), settings.capture)
        archive = Archive(_beside(kept.path, "archive", journal is None), settings.archive)
        link = Link(
            broker,
            name,
            service=STANDBY if of_a_pair else ACTIVE,
            subscribe=SUBSCRIPTIONS,
            session=session_name(name, kept.path),
            may_publish=lambda: election.may_publish(),
            status={"paired": standby, "term": predecessor.status.term if predecessor.status else 0},
        )
        listener = Link(broker, name, subscribe=PARTNER_SUBSCRIPTIONS)
        election = Election(link, listener, link.inbox.arrival.set)
        stack.enter_context(serve_health(link, health))

        async def watch() -> None:
            engine = await asyncio.to_thread(Engine, grid, settings, kept, capture, by_size)
            stack.enter_context(closing(engine))
            await asyncio.to_thread(stack.enter_context, archive)
            await asyncio.to_thread(_warm_up, engine, settings)
            stack.enter_context(threadpool_limits(1))
            role = "watching" if election.active else "standing by for"
            log.info("%s %s, with its journal in %s", role, link.name, kept.path)
            loop = ServiceLoop(link, engine, settings, archive, snapshots, capture, election)
            answers = answer_queries(broker, name, archive, loop.reviewer.listing, lambda: election.active)
            await until_one_fails(loop.serve(), answers)

        async with listener, link:
            await until_one_fails(watch(), election.run())


def _open_journal(name: str, path: Path | None, of_a_pair: bool) -> Journal:
    """Where both monitors of a pair share a state folder, the second to start has a folder inside it."""
    if path:
        return Journal(path)
    folder = state_folder(name)
    try:
        return Journal(folder / JOURNAL)
    except JournalInUseError:
        if not of_a_pair:
            raise
    return Journal(folder / STANDBY / JOURNAL)


def _beside(journal: Path, what: str, in_the_state_folder: bool) -> Path:
    return journal.with_name(what if in_the_state_folder else f"{journal.stem}-{what}")


def _warm_up(engine: Engine, settings: MonitorSettings) -> None:
    # All grids share the compiled code, so one that is still to come can be prepared for on the smallest.
    (engine if engine.grid and engine.grid.machines else Engine(load_grid("ieee9"), settings)).warm_up()
    _build_schemas(Part, Record)
    avoid_pauses()


def _build_schemas(*kinds: type[BaseModel]) -> None:
    """Each would otherwise be built at its first use, which for most is in the first disturbance."""
    for kind in kinds:
        kind.model_rebuild()
        _build_schemas(*kind.__subclasses__())


async def _first_on_the_broker(broker: BrokerSettings) -> str:
    async with Link(broker, subscribe=[Run, Frame]) as link:
        log.info("waiting for a source to say which grid it plays")
        return (await anext(aiter(link))).name
