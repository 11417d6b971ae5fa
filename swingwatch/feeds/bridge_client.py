"""One connection to a PMU or concentrator: asks for its configuration and its data, and reads them."""

import asyncio
import socket
import time
from collections.abc import AsyncGenerator, Callable
from contextlib import suppress

from swingwatch.errors import InputError
from swingwatch.formats.c37118.address import Address, parse_address
from swingwatch.formats.c37118.data import Block
from swingwatch.formats.c37118.packets import Kind, Order, Packet, Splitter
from swingwatch.formats.c37118.receiver import Receiver

SILENCE = 5.0
"""Seconds without readable data after which a connection is taken for dead."""
ASK_AGAIN = 1.0
MAX_STREAMS = 1000


def source_address(text: str) -> Address:
    return parse_address(text, cfg=("2", "3"))


class Client:
    """`reject` is told of each damaged frame."""

    def __init__(self, address: Address, reject: Callable[[str], object]) -> None:
        self.address = address
        self._reject = reject
        self._commands = address.scheme != "udp-listen"
        self._receivers: dict[int, Receiver] = {}

    async def session(self) -> AsyncGenerator[list[Block]]:
        """Each data frame's blocks, until the connection fails with `OSError`."""
        loop = asyncio.get_running_loop()
        if self._commands:
            self._receivers.clear()
        with await self._open() as connection:
            splitter, heard, asked, unanswered = Splitter(), time.monotonic(), -ASK_AGAIN, 0
            try:
                while True:
                    now = time.monotonic()
                    if self._commands and now - heard > SILENCE:
                        raise TimeoutError(
                            "it sends no data" if self._configured() else "it does not answer; check the IDCODE"
                        )
                    if self._commands and now - asked >= ASK_AGAIN and not self._configured():
                        # A stream too large for CFG-2 has only CFG-3, and one of 2005 has only CFG-2.
                        extended = (self.address.options["cfg"] == "3") != (unanswered == 2)
                        await loop.sock_sendall(connection, self._command(Order.CFG3 if extended else Order.CFG2))
                        asked, unanswered = now, unanswered + 1
                    before = splitter.damaged
                    packets = splitter.feed(await self._receive(connection))
                    for _ in range(before, splitter.damaged):
                        self._reject(f"{self.address}: a frame is cut or fails its CRC")
                    for packet in packets:
                        if blocks := self._take(packet):
                            heard = time.monotonic()
                            yield blocks
                        if unanswered and self._configured():
                            await loop.sock_sendall(connection, self._command(Order.START))
                            asked, unanswered = -ASK_AGAIN, 0
            finally:
                if self._commands:
                    with suppress(OSError):
                        connection.send(self._command(Order.STOP))

    def _configured(self) -> bool:
        return bool(self._receivers) and not any(receiver.wants_config for receiver in self._receivers.values())

    def _take(self, packet: Packet) -> list[Block]:
        if packet.kind in (Kind.COMMAND, Kind.HEADER):
            return []
        if packet.stream not in self._receivers:
            if len(self._receivers) >= MAX_STREAMS:
                del self._receivers[next(iter(self._receivers))]
            self._receivers[packet.stream] = Receiver()
        try:
            return self._receivers[packet.stream].take(packet)
        except InputError as error:
            self._reject(f"{self.address}: {error}")
            return []

    def _command(self, order: Order) -> bytes:
        version = 2 if order == Order.CFG3 else 1
        return bytes(Packet(Kind.COMMAND, self.address.stream, order.to_bytes(2), int(time.time()), version=version))

    async def _receive(self, connection: socket.socket) -> bytes:
        """Nothing, if nothing comes before it is time to ask again."""
        await asyncio.sleep(0)
        with suppress(TimeoutError):
            async with asyncio.timeout(ASK_AGAIN):
                data = await asyncio.get_running_loop().sock_recv(connection, 2**16)
            if not data and self.address.scheme == "tcp":
                raise ConnectionResetError("it closed the connection")
            return data
        return b""

    async def _open(self) -> socket.socket:
        loop = asyncio.get_running_loop()
        kind = socket.SOCK_STREAM if self.address.scheme == "tcp" else socket.SOCK_DGRAM
        places = await loop.getaddrinfo(self.address.host, self.address.port, type=kind)
        # PMUs rarely speak IPv6, so of a name's addresses the IPv4 one is taken.
        family, _, _, _, place = min(places, key=lambda found: found[0] != socket.AF_INET)
        connection = socket.socket(family, kind)
        try:
            connection.setblocking(False)
            if self._commands:
                await asyncio.wait_for(loop.sock_connect(connection, place), SILENCE)
            else:
                connection.bind(place)
        except BaseException:
            connection.close()
            raise
        return connection


def reason(error: OSError) -> str:
    if isinstance(error, ConnectionRefusedError):
        return "nothing listens there"
    return error.strerror or str(error) or "it does not answer"
