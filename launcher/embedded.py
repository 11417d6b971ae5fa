"""The embedded broker: amqtt, with bounds on its queues. Mosquitto is the one for production."""

import asyncio
import hmac
import logging
import socket
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from amqtt.broker import Broker
from amqtt.errors import BrokerError
from amqtt.plugins.base import BaseAuthPlugin

from swingwatch.errors import InputError
from swingwatch.mqtt.broker import BrokerSettings
from swingwatch.mqtt.link import SESSION_EXPIRY
from swingwatch.mqtt.packets import MAX_PACKET, PUBLISH, read_packet

log = logging.getLogger(__name__)

# Bytes that wait for one subscriber. Past the first it loses messages of QoS 0, and past the second its connection.
DROP_ABOVE, DISCONNECT_ABOVE = 8 * 2**20, 2 * MAX_PACKET
MAX_UNDELIVERED = 200
"""Messages that wait to be passed on. Past it, nothing more is read from any publisher."""
MAX_KEPT, MAX_KEPT_BYTES = 10_000, 64 * 2**20
"""For one session whose client is away. The oldest go first."""
CONNECT_WITHIN = 10.0
UNSUPPORTED_VERSION = b"\x20\x02\x00\x01"


class Login(BaseAuthPlugin):  # type: ignore[misc]
    """Lets in the one user of the settings, or anyone if they name none."""

    @dataclass
    class Config:
        username: str = ""
        password: str = ""

    async def authenticate(self, *, session: Any) -> bool:
        given = f"{session.username}\0{session.password or ''}".encode()
        wanted = f"{self.config.username}\0{self.config.password}".encode()
        return not self.config.username or hmac.compare_digest(given, wanted)


class _PacedReader:
    """Gives amqtt one packet at a time, and none while the broker is behind."""

    def __init__(self, reader: asyncio.StreamReader, first: bytes, behind: Callable[[], bool]) -> None:
        self._reader, self._packet, self._behind = reader, memoryview(first), behind
        self.feed_eof = reader.feed_eof

    async def readexactly(self, count: int) -> bytes:
        if count and not self._packet:
            await asyncio.sleep(0)  # amqtt queues the packet before this one from a task of its own.
            while self._behind():  # noqa: ASYNC110
                await asyncio.sleep(0.001)
            self._packet = memoryview(b"".join(await read_packet(self._reader)))
        data, self._packet = self._packet[:count], self._packet[count:]
        if len(data) < count:
            raise asyncio.IncompleteReadError(bytes(data), count)
        return bytes(data)


class _BoundedWriter:
    """Never makes amqtt wait for a slow subscriber, since it would keep a task for every message meanwhile."""

    def __init__(self, writer: asyncio.StreamWriter) -> None:
        self._writer = writer

    def __getattr__(self, name: str) -> Any:
        return getattr(self._writer, name)

    def write(self, packet: bytes) -> None:
        waiting = self._writer.transport.get_write_buffer_size()
        if waiting > DISCONNECT_ABOVE:
            log.warning("disconnected a subscriber that is %d MiB behind", waiting >> 20)
            self._writer.transport.abort()
        elif not (self._writer.is_closing() or (waiting > DROP_ABOVE and packet[0] == PUBLISH << 4)):
            self._writer.write(packet)

    async def drain(self) -> None:
        if self._writer.is_closing():
            raise ConnectionResetError


class _Mended(Broker):  # type: ignore[misc]
    """amqtt 0.12, with the faults mended that would lose or misdeliver our messages, or fill the memory.

    A test compares each private method that is overridden here with amqtt's own, and fails when one changes.
    """

    async def stream_connected(self, reader: Any, writer: Any, listener_name: str) -> None:
        writer.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        try:
            with suppress(OSError, EOFError):
                header, body = await asyncio.wait_for(read_packet(reader), CONNECT_WITHIN)
                if body.startswith(b"\x00\x04MQTT\x05"):  # amqtt would misread it, and never answer.
                    writer.write(UNSUPPORTED_VERSION)
                    return
                paced = _PacedReader(reader, header + body, self._is_behind)
                await super().stream_connected(paced, _BoundedWriter(writer), listener_name)
        finally:
            writer.close()

    def _is_behind(self) -> bool:
        connected = (session for session, _ in self.sessions.values() if session.transitions.state == "connected")
        waiting = self._broadcast_queue.qsize() + sum(each.delivered_message_queue.qsize() for each in connected)
        return bool(waiting > MAX_UNDELIVERED)

    async def _retain_broadcast_message(self, broadcast: Any, qos: int, target_session: Any) -> None:
        """amqtt would keep every message for a client that is away."""
        await super()._retain_broadcast_message(broadcast, qos, target_session)
        kept = target_session.retained_messages
        size = (0 if kept.qsize() == 1 else kept.size) + len(broadcast["data"])
        while kept.qsize() > MAX_KEPT or size > MAX_KEPT_BYTES:
            size -= len(kept.get_nowait().data)
        kept.size = size

    async def _publish_retained_messages_for_subscription(self, subscription: Any, session: Any) -> None:
        """amqtt would send a new client the retained messages of every other client's subscriptions."""
        if any(holder is session for holder, _ in self.subscriptions.get(subscription[0], ())):
            await super()._publish_retained_messages_for_subscription(subscription, session)

    async def _publish_session_retained_messages(self, session: Any) -> None:
        """amqtt would mark what it has kept for an absent client as retained, and such a command is not obeyed."""
        handler, kept = self._get_handler(session), session.retained_messages
        waiting = [kept.get_nowait() for _ in range(kept.qsize())]
        sending = (handler.mqtt_publish(message.topic, message.data, message.qos, retain=False) for message in waiting)
        await asyncio.gather(*sending, return_exceptions=True)

    async def _client_message_loop(self, client_session: Any, handler: Any) -> None:
        """amqtt would drop what a client published just before it left."""
        disconnection = handler.wait_disconnect

        async def after_last_message() -> Any:
            packet = await disconnection()
            for _ in range(1000):
                await asyncio.sleep(0.002)
                if client_session.delivered_message_queue.empty():
                    break
            return packet

        handler.wait_disconnect = after_last_message
        await super()._client_message_loop(client_session, handler)


async def serve(settings: BrokerSettings, certificate: Path | None = None, key: Path | None = None) -> None:
    """Listens at the settings' URL until cancelled."""
    logging.getLogger("amqtt").setLevel(logging.CRITICAL + 1)
    logging.getLogger("transitions").setLevel(logging.ERROR)
    # A client that vanishes leaves amqtt with failed tasks, of which nobody needs to hear.
    asyncio.get_running_loop().set_exception_handler(lambda _, context: log.debug("%s", context))
    if settings.secure != bool(certificate):
        raise InputError("a broker with TLS needs both an mqtts:// URL and --certificate")
    listener: dict[str, Any] = {"type": "tcp", "bind": "{}:{}".format(*settings.address)}
    if certificate:
        for file in (certificate, key or certificate):
            file.stat()
        listener |= {"ssl": True, "certfile": str(certificate), "keyfile": str(key or certificate)}
    password = settings.password.get_secret_value() if settings.password else ""
    login = {"username": settings.username or "", "password": password}
    plugins = {f"{__name__}.Login": login}
    broker = _Mended(
        {"listeners": {"default": listener}, "plugins": plugins, "session_expiry_interval": SESSION_EXPIRY}
    )
    try:
        await broker.start()
    except BrokerError as error:
        raise InputError(f"the broker cannot listen at {settings.url}: {error.__cause__}") from None
    log.info("the broker is ready at %s", settings.url)
    await asyncio.Event().wait()
