"""Serves a scenario as a phasor data concentrator would, over TCP or UDP."""

import asyncio
import logging
import time
from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import partial
from typing import Any

from simulator.c37118_stream import FORMATS, VERSIONS, Concentrator
from simulator.settings import SimulatorSettings
from swingwatch.errors import InputError
from swingwatch.formats.phasors.c37118.address import Address, parse_address
from swingwatch.formats.phasors.c37118.packets import Kind, Order, Packet, Splitter
from swingwatch.grid.scenario import Scenario
from swingwatch.mqtt.pace import Pace

log = logging.getLogger(__name__)

MAX_CLIENTS = 32
MAX_UNSENT_BYTES = 4 * 2**20
_ANSWERS: dict[int, Kind] = {
    Order.HEADER: Kind.HEADER,
    Order.CFG1: Kind.CFG1,
    Order.CFG2: Kind.CFG2,
    Order.CFG3: Kind.CFG3,
}

Send = Callable[[bytes], None]


async def serve_c37118(scenario: Scenario, settings: SimulatorSettings, where: str) -> None:
    """Plays the scenario once. Its clock runs only while some client has the data turned on."""
    address = parse_address(where, format=tuple(FORMATS), year=tuple(VERSIONS))
    server = _Server(
        Concentrator(scenario, settings, address.stream, address.options["format"], address.options["year"])
    )
    try:
        listener = await server.listen(address)
    except OSError as error:
        raise InputError(f"cannot serve at {address}: {error.strerror}") from None
    log.info("serving %s at %s", scenario.name, address)
    try:
        await server.play(settings.speed)
    finally:
        listener.close()
        await server.hang_up()


class _Server(asyncio.DatagramProtocol):
    def __init__(self, concentrator: Concentrator) -> None:
        self._concentrator = concentrator
        self._listeners: dict[Hashable, Send] = {}
        self._connections: dict[asyncio.StreamWriter, asyncio.Task[Any] | None] = {}
        self._wanted = asyncio.Event()

    async def listen(self, address: Address) -> asyncio.Server | asyncio.DatagramTransport:
        if address.scheme == "tcp":
            return await asyncio.start_server(self._converse, address.host, address.port)
        if address.scheme != "udp":
            raise InputError(f"{address}: the simulator serves tcp:// or udp://")
        place = (address.host, address.port)
        self._udp, _ = await asyncio.get_running_loop().create_datagram_endpoint(lambda: self, local_addr=place)
        return self._udp

    async def play(self, speed: float) -> None:
        pace = Pace(speed)
        await self._wanted.wait()
        pace.restart(0)
        for due, packet in self._concentrator.data(int(time.time())):
            await asyncio.sleep(max(pace.until(due), 0))
            while not self._listeners:
                self._wanted.clear()
                await self._wanted.wait()
                pace.restart(due)
            for send in list(self._listeners.values()):
                send(packet)

    async def hang_up(self) -> None:
        tasks = [task for task in self._connections.values() if task]
        for writer in self._connections:
            writer.close()
        if tasks:
            await asyncio.wait(tasks, timeout=5)

    def datagram_received(self, data: bytes, peer: tuple[str | Any, int]) -> None:
        for packet in Splitter().feed(data):
            self._obey(packet, peer, partial(self._udp.sendto, addr=peer))

    async def _converse(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        def send(packet: bytes) -> None:
            if writer.transport.get_write_buffer_size() > MAX_UNSENT_BYTES:
                writer.transport.abort()
            if not writer.is_closing():
                writer.write(packet)

        self._connections[writer], splitter = asyncio.current_task(), Splitter()
        admitted = len(self._connections) <= MAX_CLIENTS
        try:
            with suppress(OSError):
                while admitted and (data := await reader.read(4096)):
                    for packet in splitter.feed(data):
                        self._obey(packet, writer, send)
        finally:
            del self._connections[writer]
            self._listeners.pop(writer, None)
            writer.close()

    def _obey(self, packet: Packet, client: Hashable, send: Send) -> None:
        if packet.kind != Kind.COMMAND or packet.stream != self._concentrator.stream:
            return
        order = int.from_bytes(packet.body[:2])
        if order == Order.START:
            self._listeners[client] = send
            # Over UDP nothing tells us that a client has gone.
            if len(self._listeners) > MAX_CLIENTS:
                del self._listeners[next(iter(self._listeners))]
            self._wanted.set()
        elif order == Order.STOP:
            self._listeners.pop(client, None)
        elif order in _ANSWERS:
            for answer in self._concentrator.describe(_ANSWERS[order], int(time.time())):
                send(answer)
