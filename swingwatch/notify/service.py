"""Listens to the broker, and hands each notice to Apprise until its destination has taken it."""

import asyncio
import hashlib
import logging
import sqlite3
import time
from collections.abc import Collection, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path

from apprise import Apprise, AppriseAsset, NotifyFormat, NotifyType

from swingwatch.errors import InputError
from swingwatch.messages.alarms import Alarm, AlarmList, Priority
from swingwatch.messages.status import Status
from swingwatch.mqtt.broker import BrokerSettings
from swingwatch.mqtt.health import serve_health
from swingwatch.mqtt.link import Link
from swingwatch.notify.deliveries import DeliveryQueue, Notice
from swingwatch.notify.selection import NoticeSelector
from swingwatch.tasks import until_one_fails

log = logging.getLogger(__name__)

TICK = 0.2
FIRST_RETRY, LONGEST_RETRY = 1.0, 60.0
MAX_DESTINATIONS = 50
_KINDS = {"critical": NotifyType.FAILURE, "high": NotifyType.WARNING, "medium": NotifyType.WARNING}


def destinations(urls: Sequence[str]) -> list[tuple[str, Apprise]]:
    """An error names a URL by its place alone, since it may hold a secret."""
    if not 0 < len(urls) <= MAX_DESTINATIONS:
        raise InputError(f"give 1 to {MAX_DESTINATIONS} of Apprise's URLs, here or in SWINGWATCH_NOTIFY_URLS")
    logging.getLogger("apprise").setLevel(logging.CRITICAL)
    found = {}
    for number, url in enumerate(urls, 1):
        # No logo, which a recipient's client would fetch from elsewhere.
        asset = AppriseAsset(app_id="swingwatch", app_desc="swingwatch", image_url_mask="", image_url_logo="")
        found[url] = sender = Apprise(asset=asset)
        if not sender.add(url) or len(sender) != 1:
            raise InputError(f"URL {number} is not one that Apprise reads; a webhook is json://HOST:PORT/PATH")
    logging.getLogger("apprise").setLevel(logging.ERROR)
    return list(found.items())


async def run_notifier(
    broker: BrokerSettings,
    senders: Sequence[tuple[str, Apprise]],
    state: Path,
    *,
    name: str | None,
    priority: Priority,
    causes: Collection[str],
    health: str | None,
) -> None:
    keyed = {hashlib.sha256(f"{broker.url} {url}".encode()).hexdigest()[:32]: sender for url, sender in senders}
    # Only the alarms wait in a session. Heartbeats would fill the broker's queue for it, and push them out.
    alarms = Link(broker, name, subscribe=[Alarm], session=f"notify {name} {state} {sorted(keyed)}")
    rest = Link(broker, name, service="notify", subscribe=[AlarmList, Status])
    with closing(DeliveryQueue(state, keyed)) as deliveries, serve_health(rest, health):
        async with alarms, rest:
            selector = NoticeSelector(deliveries, priority, causes, time.monotonic())
            if rest.name:
                selector.expect(rest.name, time.monotonic())
            rest.report(state="ready")
            log.info("notify is ready, and keeps what it has sent in %s", state)
            await until_one_fails(
                _listen(selector, alarms, rest),
                *(_deliver(deliveries, key, number, sender) for number, (key, sender) in enumerate(keyed.items(), 1)),
            )


async def _listen(selector: NoticeSelector, alarms: Link, rest: Link) -> None:
    while True:
        await alarms.wait(TICK)
        for received in (*alarms.drain(), *rest.drain()):
            with _surviving():
                selector.hear(received, time.monotonic())
        with _surviving():
            selector.tick(time.monotonic(), rest.connected)


async def _deliver(deliveries: DeliveryQueue, key: str, number: int, sender: Apprise) -> None:
    delay, taken = FIRST_RETRY, None
    while True:
        with _surviving():
            if (notice := deliveries.owed(key)) is None:
                await asyncio.sleep(TICK)
                continue
            # Where only the note of it failed to be written, it is not sent again.
            if notice == taken or await _send_to_the_end(sender, notice, deliveries, key):
                taken = notice
                deliveries.sent(key, notice)
                log.info("sent %r to URL %d", notice.title, number)
                delay, taken = FIRST_RETRY, None
                continue
            log.warning("URL %d did not take %r; it is tried again in %g s", number, notice.title, delay)
        await asyncio.sleep(delay)
        delay = min(2 * delay, LONGEST_RETRY)


async def _send_to_the_end(sender: Apprise, notice: Notice, deliveries: DeliveryQueue, key: str) -> bool:
    """A stop waits for the answer to one that is on its way, or the next start would send it again."""
    kind = _KINDS.get(notice.priority, NotifyType.INFO)
    sending = asyncio.ensure_future(
        asyncio.to_thread(sender.notify, notice.body, notice.title, kind, NotifyFormat.TEXT)
    )
    try:
        return bool(await asyncio.shield(sending))
    except asyncio.CancelledError:
        if await sending:
            deliveries.sent(key, notice)
        raise


@contextmanager
def _surviving() -> Iterator[None]:
    try:
        yield
    except sqlite3.Error as error:
        log.error("the state file cannot be used: %s", error)
