"""A proxy between the services and the broker that drops, delays and repeats what they publish."""

import asyncio
import json
import random
import threading
from collections.abc import Callable, Coroutine, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self, TypeAlias, TypeVar

from swingwatch.errors import InputError
from swingwatch.messages.codec import BY_CHANNEL
from swingwatch.mqtt.broker import BrokerSettings
from swingwatch.mqtt.packets import PUBLISH, read_packet
from swingwatch.mqtt.parts import is_piece

ByChannel: TypeAlias = float | Mapping[str, float]
Result = TypeVar("Result")

PUBACK = b"\x40\x02"
MAX_DELAY = 60.0


@dataclass(frozen=True)
class Faults:
    """Shares, and for `delay` seconds, by channel."""

    drop: Mapping[str, float]
    delay: Mapping[str, float]
    duplicate: Mapping[str, float]
    seed: int = 0

    @classmethod
    def of(cls, drop: ByChannel, delay: ByChannel, duplicate: ByChannel, seed: int) -> Self:
        """A bare number applies to the frames."""

        def checked(fault: str, given: ByChannel, most: float) -> dict[str, float]:
            amounts = dict(given) if isinstance(given, Mapping) else {"frames": given}
            for channel, amount in amounts.items():
                if channel not in BY_CHANNEL:
                    raise InputError(f"{fault}: {channel!r} is none of the channels {', '.join(BY_CHANNEL)}")
                if not 0 <= amount <= most:
                    raise InputError(f"{fault}: {amount} is not between 0 and {most:g}")
            return {channel: amount for channel, amount in amounts.items() if amount}

        return cls(
            checked("drop", drop, 1), checked("delay", delay, MAX_DELAY), checked("duplicate", duplicate, 1), seed
        )

    def __bool__(self) -> bool:
        return bool(self.drop or self.delay or self.duplicate)


class Proxy:
    """Listens at `url`, without TLS, inside `with`. `on_frame` hears the time of each frame that a source sends."""

    def __init__(self, broker: BrokerSettings, faults: Faults, on_frame: Callable[[float], object]) -> None:
        self._broker = broker
        self._faults = faults
        self._on_frame = on_frame
        # A generator for each channel, so that the same frames are hit however the services' messages interleave.
        self._dice = {channel: random.Random(f"{faults.seed} {channel}") for channel in BY_CHANNEL}
        self._loop = asyncio.SelectorEventLoop()
        self._thread = threading.Thread(target=self._loop.run_forever, name="proxy", daemon=True)
        self._connections: set[asyncio.Task[None]] = set()
        self._port = 0

    @property
    def url(self) -> str:
        return f"mqtt://127.0.0.1:{self._port}"

    def __enter__(self) -> Self:
        self._thread.start()
        self.open()
        return self

    def __exit__(self, *_: object) -> None:
        self.cut()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def open(self) -> None:
        self._server = self._call(asyncio.start_server(self._accept, "127.0.0.1", self._port))
        self._port = self._server.sockets[0].getsockname()[1]

    def cut(self) -> None:
        """Ends every connection, and refuses new ones until `open`."""

        async def cut() -> None:
            self._server.close()
            for connection in self._connections:
                connection.cancel()
            await asyncio.gather(*self._connections, return_exceptions=True)

        self._call(cut())

    def _call(self, coroutine: Coroutine[Any, Any, Result]) -> Result:
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result()

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        connection = asyncio.create_task(self._join(reader, writer))
        self._connections.add(connection)
        connection.add_done_callback(self._connections.discard)

    async def _join(self, from_service: asyncio.StreamReader, to_service: asyncio.StreamWriter) -> None:
        writers = [to_service]
        try:
            with suppress(OSError, ExceptionGroup):
                from_broker, to_broker = await asyncio.open_connection(*self._broker.address, ssl=self._broker.tls)
                writers.append(to_broker)
                async with asyncio.TaskGroup() as directions:
                    directions.create_task(self._upstream(from_service, to_service, to_broker))
                    while True:
                        to_service.write(b"".join(await read_packet(from_broker)))
        finally:
            for writer in writers:
                writer.close()

    async def _upstream(
        self, from_service: asyncio.StreamReader, to_service: asyncio.StreamWriter, to_broker: asyncio.StreamWriter
    ) -> None:
        faults = self._faults
        while True:
            header, body = await read_packet(from_service)
            if header[0] >> 4 != PUBLISH:
                to_broker.write(header + body)
                continue
            after_topic = 2 + int.from_bytes(body[:2])
            channel = body[2:after_topic].decode().split("/")[2]
            if channel not in BY_CHANNEL:
                to_broker.write(header + body)
                continue
            if channel == "frames" and not is_piece(body[after_topic:]):
                self._on_frame(json.loads(body[after_topic:])["t"])
            dice = self._dice[channel]
            if dice.random() < faults.drop.get(channel, 0):
                if BY_CHANNEL[channel].qos:
                    to_service.write(PUBACK + body[after_topic : after_topic + 2])
                continue
            packets = (header + body) * (2 if dice.random() < faults.duplicate.get(channel, 0) else 1)
            if channel in faults.delay:
                self._loop.call_later(faults.delay[channel], _write, to_broker, packets)
            else:
                to_broker.write(packets)


def _write(writer: asyncio.StreamWriter, packets: bytes) -> None:
    if not writer.is_closing():
        writer.write(packets)
