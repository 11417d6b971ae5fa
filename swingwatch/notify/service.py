"""Listens to the broker, and hands each notice to Apprise until its recipient has taken it."""

import asyncio
import logging
import time
from collections.abc import Collection, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from prometheus_client import Counter, Gauge

from swingwatch.messages.alarms import Alarm, AlarmList, Priority
from swingwatch.messages.status import Status
from swingwatch.mqtt.broker import BrokerSettings
from swingwatch.mqtt.health import serve_health
from swingwatch.mqtt.link import Link
from swingwatch.notify.deliveries import Delivery, DeliveryQueue
from swingwatch.notify.recipients import Recipient, Sender
from swingwatch.notify.selection import NoticeSelector
from swingwatch.notify.state_file import StateFile
from swingwatch.tasks import until_one_fails

log = logging.getLogger(__name__)

TICK = 0.2
"""Seconds between looks at what is due."""
MOST_FAULTS = 20
"""As many as a status holds."""
SAVE_RETRY = 2.0
"""Seconds between attempts to write a state file that has failed."""

SENT = Counter("swingwatch_notices_sent", "Notices that a recipient has taken", ["recipient"])
FAILED = Counter("swingwatch_notice_failures", "Attempts to deliver a notice that failed", ["recipient"])
OWED = Gauge("swingwatch_notices_owed", "Notices that wait to be delivered", ["recipient"])
ABANDONED = Gauge("swingwatch_notices_abandoned", "Notices that were given up without being delivered")


async def run_notifier(
    broker: BrokerSettings,
    recipients: Sequence[Recipient],
    state: Path,
    *,
    name: str | None,
    priority: Priority,
    causes: Collection[str],
    health: str | None,
) -> None:
    keys = [recipient.keys(broker.url) for recipient in recipients]
    notifier = _Notifier({own: each for (own, _), each in zip(keys, recipients, strict=True)}, dict(keys), state)
    # Only the alarms wait in a session. Heartbeats would fill the broker's queue for it, and push them out.
    alarms = Link(broker, name, subscribe=[Alarm], session=f"notify {name} {state} {sorted({url for _, url in keys})}")
    rest = Link(broker, name, service="notify", subscribe=[AlarmList, Status])
    with serve_health(rest, health):
        async with alarms, rest:
            selector = NoticeSelector(notifier.deliveries, priority, causes, time.monotonic())
            if rest.name:
                selector.expect(rest.name, time.monotonic())
            rest.report(state="ready")
            log.info("notify is ready, and keeps what it has sent in %s", state)
            await notifier.serve(selector, alarms, rest)


class _Notifier:
    """Each recipient has one thread for first attempts and one for retries, so a retry never delays a new alarm."""

    def __init__(self, recipients: dict[str, Recipient], url_keys: dict[str, str], state: Path) -> None:
        self._recipients = recipients
        self._file = StateFile(state)
        self.deliveries = DeliveryQueue(recipients, self._file.load(url_keys))
        self._senders = ThreadPoolExecutor(2 * len(recipients), "send")
        self._disk = ThreadPoolExecutor(1, "state")
        self._saving: Future[None] = self._disk.submit(self._file.save, {})
        self._saved, self._state_fault = time.monotonic(), ""

    async def serve(self, selector: NoticeSelector, alarms: Link, rest: Link) -> None:
        lanes = (self._deliver(key, retry) for key in self._recipients for retry in (False, True))
        try:
            await until_one_fails(self._listen(selector, alarms, rest), *lanes)
        finally:
            self._disk.submit(self._file.save, self.deliveries.take_changes())
            self._disk.shutdown()
            self._senders.shutdown(wait=False)

    async def _listen(self, selector: NoticeSelector, alarms: Link, rest: Link) -> None:
        while True:
            await alarms.wait(TICK)
            for received in (*alarms.drain(), *rest.drain()):
                selector.hear(received, time.monotonic())
            selector.tick(time.monotonic(), rest.connected and alarms.connected)
            self.deliveries.expire()
            self._save()
            rest.report(faults=self._faults())

    async def _deliver(self, key: str, retry: bool) -> None:
        sender, loop = Sender(self._recipients[key]), asyncio.get_running_loop()
        while True:
            if (delivery := self.deliveries.next_due(key, retry=retry)) is None:
                await asyncio.sleep(TICK)
                continue
            sending = loop.run_in_executor(self._senders, sender.send, delivery.notice)
            try:
                await asyncio.shield(sending)
            finally:
                # A stop waits for the answer to a notice that is on its way, or the next start would send it again.
                self._record(delivery, await sending)

    def _record(self, delivery: Delivery, failure: str) -> None:
        label, title = self._recipients[delivery.recipient].label, delivery.notice.title
        (FAILED if failure else SENT).labels(label).inc()
        if failure:
            self.deliveries.mark_failed(delivery, failure)
            log.warning("%s did not take %r: %s. It is tried again in %g s", label, title, failure, delivery.wait)
        else:
            self.deliveries.mark_sent(delivery)
            self._save()
            log.info("sent %r to %s", title, label)

    def _save(self) -> None:
        if not self._saving.done():
            return
        self._saving.result()
        if self._state_fault != self._file.fault:
            self._state_fault = self._file.fault
            log.warning("%s", self._state_fault or "the state file can be written again")
        changes = self.deliveries.take_changes()
        if changes or (self._state_fault and time.monotonic() - self._saved > SAVE_RETRY):
            self._saving, self._saved = self._disk.submit(self._file.save, changes), time.monotonic()

    def _faults(self) -> tuple[str, ...]:
        """Also brings the metrics up to date."""
        faults = []
        for key, recipient in self._recipients.items():
            owed = self.deliveries.owed(key)
            OWED.labels(recipient.label).set(len(owed))
            FAILED.labels(recipient.label).inc(0)
            if failed := [delivery for delivery in owed if delivery.failure]:
                faults.append(f"{recipient.label} has not taken {len(failed)} of its notices: {failed[-1].failure}.")
        ABANDONED.set(self.deliveries.abandoned)
        return tuple(fault[:2000] for fault in (self._state_fault, *faults) if fault)[:MOST_FAULTS]
