"""A connection to the broker that mends itself."""

import asyncio
import errno
import logging
import math
import sys
import time
from collections.abc import AsyncIterator, Callable, Iterable, Mapping
from contextlib import suppress
from typing import Any, Self
from uuid import NAMESPACE_URL, uuid4, uuid5

import aiomqtt
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from tenacity import AsyncRetrying, retry_if_result, wait_exponential, wait_random

from swingwatch.errors import InputError
from swingwatch.messages.base import Message, topic_level
from swingwatch.messages.codec import MESSAGES, encode
from swingwatch.messages.feed import Change, History
from swingwatch.messages.status import LOST, Status
from swingwatch.messages.verdicts import Forecast
from swingwatch.mqtt import parts
from swingwatch.mqtt.broker import BrokerSettings
from swingwatch.mqtt.inbox import Inbox, Received
from swingwatch.mqtt.outbox import Outbox

log = logging.getLogger(__name__)
# Every failure that the client library would log reaches us as an exception, and is reported once, in our words.
_client_log = logging.getLogger(f"{__name__}.client")
_client_log.disabled = True

HEARTBEAT = 0.5
FIGURES = {"t", "uptime", "frames_shed", "operating_point_age"}
FIRST_RETRY, LONGEST_RETRY = 0.05, 2.0
LASTING = 2.0
"""A connection that ends within this many seconds has failed, and the wait before the next one goes on growing."""
STRIKES = 3
"""So many of those in a row, each with a payload larger than any confirmed, show the broker's packet limit."""
SESSION_EXPIRY = 7 * 86_400
"""Seconds for which the broker keeps a session whose link has not come back."""


class Link:
    """Use as `async with Link(...) as link`, then `link.send(message)` and `async for received in link`.

    `name` is the `<grid>` level of the topics; None listens to every grid. A link with a `name` and a `service`
    publishes its `Status`, with the fields of `status` from the start.

    Entering waits for the broker for `broker.patience`, and raises `InputError` if none comes or it refuses us. After
    that the link retries for ever, and on each new connection repeats its retained messages and whatever of QoS 1 was
    not confirmed. Under a `session`, a name that only this link uses, the broker keeps messages of QoS 1 for it while
    it is away, for up to `SESSION_EXPIRY`.

    While `may_publish` returns False, what is sent waits as if the broker were away, and only heartbeats go out.
    """

    def __init__(
        self,
        broker: BrokerSettings,
        name: str | None = None,
        *,
        service: str | None = None,
        subscribe: Iterable[type[Message]] = (),
        session: str | None = None,
        may_publish: Callable[[], bool] = lambda: True,
        status: Mapping[str, Any] | None = None,
    ) -> None:
        self.broker = broker
        self.name = None if name is None else topic_level(name)
        self.status = Status(service=service or "client", state="starting", started=time.time(), **(status or {}))
        self.connected = False
        self.connections = self.losses = 0
        self.last_beat = self._born = time.monotonic()
        kinds = set(subscribe)
        self._kinds = kinds | {History} if Change in kinds else kinds
        self.inbox = Inbox(self.name, self._kinds)
        self.outbox = Outbox()
        self._announces = name is not None and service is not None
        self._identifier = None if session is None else client_id(session)
        self._may_publish = may_publish
        self._client: aiomqtt.Client | None = None
        self._hang_up = asyncio.Event()
        self._farewell: Status | None = None
        self._greeted, self._told, self._strikes = -math.inf, "", 0
        self._up = asyncio.Event()
        self._tasks: list[asyncio.Task[None]] = []

    async def __aenter__(self) -> Self:
        if (loop := asyncio.get_running_loop()).get_exception_handler() is None:
            loop.set_exception_handler(_log_unless_a_closed_socket)
        keeper, up = asyncio.create_task(self._keep_connected()), asyncio.create_task(self._up.wait())
        self._tasks = [keeper, asyncio.create_task(self._beat())]
        try:
            await asyncio.wait([keeper, up], return_when=asyncio.FIRST_COMPLETED)
            if keeper.done():
                keeper.result()
        except BaseException:
            await self._stop()
            raise
        finally:
            up.cancel()
        return self

    async def __aexit__(self, *_: object) -> None:
        self.report(state="offline")
        try:
            await self.flush(timeout=3)
        finally:
            await self._stop()

    def send(self, message: Message, name: str | None = None) -> None:
        """Never blocks. While the broker is away or behind, messages of QoS 0 are dropped and the others kept."""
        level = name or self.name
        if level is None:
            raise ValueError("a link to every grid must be told which one to send to")
        self.resume()
        self.outbox.put(level, message)
        if self._client and self.outbox.client is None and isinstance(message, Status):
            # Not retained, since the retained status may be another's by now.
            self.outbox.publish_once(self._client, message.topic(level), encode(message))

    def resume(self) -> None:
        """Call it when `may_publish` may have changed."""
        client = self._client if self._may_publish() else None
        if client is not self.outbox.client:
            self.outbox.detach()
            if client:
                self.outbox.attach(client)

    @property
    def uptime(self) -> float:
        return time.monotonic() - self._born

    def reconnect(self) -> None:
        """Hangs up in good order and connects again at once. The broker then repeats its retained messages."""
        self._client = None
        self._hang_up.set()
        self.outbox.detach()

    def become(self, service: str, *, farewell: bool = False, **changes: Any) -> None:
        """Go on as another service, and forget all that was sent so far. A new last will needs a new connection.

        With `farewell`, the former service is first reported as offline.
        """
        self._farewell = self.status.model_copy(update={"state": "offline"}) if farewell else None
        self.reconnect()
        self.outbox.forget()
        self.report(service=service, **changes)

    async def flush(self, timeout: float = 5) -> bool:  # noqa: ASYNC109
        """Whether the broker has taken all that was sent. It does not wait for a broker that is away."""
        if self.outbox.client:
            with suppress(TimeoutError):
                async with asyncio.timeout(timeout):
                    await self.outbox.empty.wait()
        return self.outbox.empty.is_set()

    def report(self, **changes: Any) -> None:
        """Change fields of the `Status`. Figures go out with the next heartbeat, and anything else at once."""
        news = any(getattr(self.status, field) != changes[field] for field in changes.keys() - FIGURES)
        figures = {"bad_payloads": self.inbox.bad_payloads, "uptime": round(self.uptime, 3)}
        self.status = self.status.model_copy(update=changes | figures)
        if self._announces and (news or not changes):
            self.send(self.status)

    def fall_silent(self) -> None:
        """No more heartbeats, and no `offline` on leaving: the name belongs to another."""
        self._announces = False

    async def wait(self, timeout: float | None = None) -> bool:  # noqa: ASYNC109
        """Whether a message is in the inbox, after waiting for one, or for `inbox.arrival` to be set."""
        if not self.inbox:
            self.inbox.arrival.clear()
            with suppress(TimeoutError):
                async with asyncio.timeout(timeout):
                    await self.inbox.arrival.wait()
        return bool(self.inbox)

    def drain(self) -> list[Received]:
        """All that waits in the inbox."""
        return [self.inbox.pop() for _ in range(len(self.inbox))]

    async def __aiter__(self) -> AsyncIterator[Received]:
        while True:
            if await self.wait():
                yield self.inbox.pop()

    async def _stop(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    async def _beat(self) -> None:
        while True:
            self.last_beat = time.monotonic()
            self.report()
            await asyncio.sleep(HEARTBEAT)

    async def _keep_connected(self) -> None:
        """The wait between attempts grows until a connection lasts."""
        began = time.monotonic()
        wait = wait_exponential(FIRST_RETRY, LONGEST_RETRY - FIRST_RETRY, exp_base=1.5) + wait_random(0, FIRST_RETRY)
        while True:
            await AsyncRetrying(wait=wait, retry=retry_if_result(bool))(self._attempt, began)

    async def _attempt(self, first_attempt: float) -> bool:
        """One connection, to its end. Whether it has failed."""
        before, began = self.connections, time.monotonic()
        try:
            await self._connect()
        except aiomqtt.MqttError as error:
            if (task := asyncio.current_task()) and task.cancelling():
                raise asyncio.CancelledError from None
            refusal = self.broker.refusal(error)
            if not self.connections and (refusal or time.monotonic() - first_attempt >= self.broker.patience):
                raise InputError(refusal or self.broker.absence(error)) from None
            connected = self.connections > before
            lasted = connected and time.monotonic() - began >= LASTING
            suspect = connected and not lasted and self.outbox.largest[0] > parts.SMALLEST_LIMIT
            self._strikes = self._strikes + 1 if suspect else 0
            if self._strikes >= STRIKES:
                self._shrink_payloads()
            if (news := refusal or f"waiting for the broker at {self.broker.url}") != self._told or lasted:
                self._told = news
                log.warning("%s", news)
            return not lasted
        return False

    def _shrink_payloads(self) -> None:
        size, topic = self.outbox.largest
        self.outbox.limit = max(size // 4, parts.SMALLEST_LIMIT)
        log.warning(
            "the broker hangs up on %d bytes to %s, so its packet limit is likely lower (Mosquitto's max_packet_size); "
            "payloads above %d bytes now go in parts",
            *(size, topic, self.outbox.limit),
        )

    async def _connect(self) -> None:
        """Only MQTT 5 lets a session expire. A broker that knows only 3.1.1 refuses that version, or hangs up."""
        if self._identifier is None:
            return await self._session(identifier=client_id(uuid4().hex), clean_session=True)
        before, expiry = self.connections, Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
        expiry.SessionExpiryInterval = SESSION_EXPIRY
        try:
            version = aiomqtt.ProtocolVersion.V5
            await self._session(identifier=self._identifier, protocol=version, clean_start=False, properties=expiry)
        except aiomqtt.MqttError as error:
            unreachable = isinstance(error.__context__, OSError) and not isinstance(error.__context__, TimeoutError)
            if self.connections > before or unreachable or self.broker.refusal(error):
                raise
            await self._session(identifier=self._identifier, clean_session=False)

    async def _session(self, **options: Any) -> None:
        """Returns only when `reconnect` has asked for a new connection."""
        inbox = self.inbox

        class StraightToInbox(asyncio.Queue[aiomqtt.Message]):
            def put_nowait(self, item: aiomqtt.Message) -> None:
                inbox.put(item.topic.value, item.payload, item.retain)

        will = None
        self._hang_up.clear()
        if self._announces and self.name:
            identity = self.status.model_dump(include={"service", "started", "paired", "term"})
            offline = Status(state="offline", detail=LOST, **identity)
            will = aiomqtt.Will(offline.topic(self.name), encode(offline), qos=1, retain=True)
        client = self.broker.client(will=will, queue_type=StraightToInbox, logger=_client_log, **options)
        client.pending_calls_threshold = sys.maxsize
        async with client:
            # One filter a channel, since amqtt delivers at the filter's QoS, whatever the message's own.
            filters = [
                (f"swingwatch/{self.name or '+'}/{kind.channel}{'/+' if kind in (Status, Forecast) else ''}", kind.qos)
                for kind in MESSAGES
                if kind in self._kinds
            ]
            if filters:
                await client.subscribe([(f"swingwatch/{self.name or '+'}/{parts.CHANNEL}/#", 1), *filters])
            # Nothing is ever queued, so waiting for a message ends only with the connection.
            lost, hung_up = asyncio.ensure_future(anext(client.messages)), asyncio.create_task(self._hang_up.wait())
            try:
                self.connected = True
                self.connections += 1
                if self.losses and time.monotonic() - self._greeted > 5 * LASTING:
                    self._greeted = time.monotonic()
                    log.warning("connected to the broker again")
                self._client = None if self._hang_up.is_set() else client
                self.resume()
                self._up.set()
                await asyncio.wait([lost, hung_up], return_when=asyncio.FIRST_COMPLETED)
                if lost.done():
                    self.losses += 1
                    lost.result()
                if self._farewell and self.name:
                    farewell, self._farewell = self._farewell, None
                    await client.publish(farewell.topic(self.name), encode(farewell), retain=True)
            finally:
                self.connected, self._client = False, None
                self.outbox.detach()
                lost.cancel()
                hung_up.cancel()


def client_id(session: str) -> str:
    return f"swingwatch-{uuid5(NAMESPACE_URL, session).hex[:12]}"


def _log_unless_a_closed_socket(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """aiomqtt starts to watch its socket a turn of the loop late, when a broker that has gone may have closed it."""
    error = context.get("exception")
    if not (isinstance(error, aiomqtt.MqttError) or getattr(error, "errno", None) in (errno.EBADF, errno.ENOTSOCK)):
        loop.default_exception_handler(context)
