"""The embedded broker: amqtt, for demonstrations and tests. Mosquitto is the one for production."""

import asyncio
import hmac
import logging
import socket
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from amqtt.broker import Broker
from amqtt.errors import BrokerError
from amqtt.plugins.base import BaseAuthPlugin

from swingwatch.errors import InputError
from swingwatch.mqtt.broker import BrokerSettings

log = logging.getLogger(__name__)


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


class _Mended(Broker):  # type: ignore[misc]
    """amqtt 0.12, with the faults mended that would lose or misdeliver our messages."""

    async def stream_connected(self, reader: Any, writer: Any, listener_name: str) -> None:
        writer.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        try:
            await super().stream_connected(reader, writer, listener_name)
        finally:
            writer.close()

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
    broker = _Mended({"listeners": {"default": listener}, "plugins": {f"{__name__}.Login": login}})
    try:
        await broker.start()
    except BrokerError as error:
        raise InputError(f"the broker cannot listen at {settings.url}: {error.__cause__}") from None
    log.info("the broker is ready at %s", settings.url)
    await asyncio.Event().wait()
