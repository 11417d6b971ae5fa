"""Puts a monitor together, and has it ready before it says so."""

import asyncio
import gc
import logging
import sys
from contextlib import ExitStack, closing
from pathlib import Path

from pydantic import BaseModel
from threadpoolctl import threadpool_limits

from monitor.engine import Engine
from monitor.service.loop import SUBSCRIPTIONS, ServiceLoop
from monitor.service.name_claim import refuse_a_taken_name, yield_to_an_earlier_monitor
from monitor.service.settings import MonitorSettings
from monitor.service.snapshots import Snapshots
from monitor.storage.capture import Capture
from monitor.storage.journal import Journal
from swingwatch.grid.model import Grid, Record
from swingwatch.loading.lookup import load_grid
from swingwatch.messages.base import Part
from swingwatch.messages.feed import Frame, Run
from swingwatch.messages.status import Status
from swingwatch.mqtt.broker import BrokerSettings
from swingwatch.mqtt.health import serve_health
from swingwatch.mqtt.link import Link
from swingwatch.tasks import until_one_fails

log = logging.getLogger(__name__)

# How long a job's thread may keep the interpreter from the loop. Python's own 5 ms is a third of a frame.
SWITCH_INTERVAL = 0.0005
# Little and often. A collection falls due as objects are made, and so most likely between an event and its alarm.
COLLECTING = (500, 3, 100)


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
) -> None:
    """Without a grid it takes that of each run, and without a name as well, it watches the first grid that it hears."""
    sys.setswitchinterval(SWITCH_INTERVAL)
    name = name or (grid.name if grid else await _first_on_the_broker(broker))
    # A journal has one monitor at a time, and only a monitor with a journal can go on where it left off.
    session = f"{name} {journal}" if journal else None
    link = Link(broker, name, service="monitor", subscribe=SUBSCRIPTIONS, session=session)
    with ExitStack() as stack:
        stack.enter_context(serve_health(link, health))
        kept = stack.enter_context(Journal(journal)) if journal else None
        capture = Capture(captures, settings.capture) if captures else None

        async def watch() -> None:
            engine = stack.enter_context(closing(await asyncio.to_thread(Engine, grid, settings, kept, capture)))
            await asyncio.to_thread(_warm_up, engine, settings)
            stack.enter_context(threadpool_limits(1))
            log.info("watching %s%s", link.name, "" if journal else "; with no --journal, a restart forgets its alarms")
            await ServiceLoop(link, engine, settings, snapshots, capture).serve()

        async with Link(broker, name, subscribe=[Status]) as listener:
            await refuse_a_taken_name(listener)
            async with link:
                await until_one_fails(watch(), yield_to_an_earlier_monitor(listener, link))


def _warm_up(engine: Engine, settings: MonitorSettings) -> None:
    # All grids share the compiled code, so one that is still to come can be prepared for on the smallest.
    (engine if engine.grid and engine.grid.machines else Engine(load_grid("ieee9"), settings)).warm_up()
    _build_schemas(Part, Record)
    # A full collection of all that the imports made would stop the loop for a tenth of a second.
    gc.collect()
    gc.freeze()
    gc.set_threshold(*COLLECTING)


def _build_schemas(*kinds: type[BaseModel]) -> None:
    """Each would otherwise be built at its first use, which for most is in the first disturbance."""
    for kind in kinds:
        kind.model_rebuild()
        _build_schemas(*kind.__subclasses__())


async def _first_on_the_broker(broker: BrokerSettings) -> str:
    async with Link(broker, subscribe=[Run, Frame]) as link:
        log.info("waiting for a source to say which grid it plays")
        return (await anext(aiter(link))).name
