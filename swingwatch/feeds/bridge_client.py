"""One connection to a PMU or concentrator: asks for its configuration and its data, and reads them."""

import asyncio
import socket
import time
from collections.abc import AsyncGenerator, Callable
from contextlib import ExitStack, suppress
from itertools import chain
from typing import NamedTuple

from swingwatch.errors import InputError
from swingwatch.feeds.bridge_sockets import connect, data_port, listen
from swingwatch.formats.phasors.c37118.address import Address
from swingwatch.formats.phasors.c37118.data import DataFrame
from swingwatch.formats.phasors.c37118.packets import EDITION_2024, Kind, Order, Packet, Splitter
from swingwatch.formats.phasors.c37118.receiver import Receiver
from swingwatch.formats.phasors.pcap import keep_recent

SILENCE = 5.0
"""Seconds without readable data after which a connection is taken for dead."""
ASK_AGAIN = 1.0
MAX_WAITING = 1024
"""Reads of up to 64 kB."""
LATE, BACKLOG = 1.0, 30
"""Data that have waited this many seconds, with this many reads behind them, are passed over for newer ones."""


class _Read(NamedTuple):
    sender: str
    """Empty on the connection that takes commands."""
    data: bytes
    at: float


class Client:
    """`reject` is told of each damaged frame, and `note` of why nothing readable comes while the socket stays open."""

    def __init__(self, address: Address, reject: Callable[[str], object], note: Callable[[str], object]) -> None:
        self.address = address
        self.shed = 0
        """Data frames that were passed over, since they came faster than they were taken."""
        self._reject, self._note = reject, note
        self._commands = address.scheme != "udp-listen"
        self._asks_for_classes = True
        """Only a CFG-3 gives each PMU's class. A device that did not answer the last request for one is left alone."""
        self._receivers: dict[tuple[str, int], Receiver] = {}
        self._splitters: dict[str, Splitter] = {}

    async def session(self) -> AsyncGenerator[DataFrame]:
        """Each data frame, until the connection fails with `OSError`."""
        self._splitters.clear()
        if self._commands:
            self._receivers.clear()
        # A read that is cancelled may already have taken its bytes, so reads are never timed: the queue is.
        reads: asyncio.Queue[_Read | OSError] = asyncio.Queue(MAX_WAITING)
        with ExitStack() as stack:
            sockets = await self._open(stack)
            pumps = [asyncio.create_task(self._pump(each, each is sockets[0], reads)) for each in sockets]
            try:
                heard, asked, unanswered = time.monotonic(), -ASK_AGAIN, 0
                while True:
                    now = time.monotonic()
                    if now - heard > SILENCE:
                        if self._commands:
                            raise TimeoutError(self._silence())
                        self._note(self._silence())
                    if self._commands and now - asked >= ASK_AGAIN and not self._configured():
                        # A stream too large for CFG-2 has only CFG-3, and one of 2005 has only CFG-2.
                        extended = (self.address.options["cfg"] == "3") != (unanswered == 2)
                        await self._order(sockets[0], Order.CFG3 if extended else Order.CFG2)
                        asked, unanswered = now, unanswered + 1
                    read = await _next(reads)
                    for packet in self._split(read):
                        if packet.kind == Kind.DATA and time.monotonic() - read.at > LATE and reads.qsize() > BACKLOG:
                            self.shed, heard = self.shed + 1, time.monotonic()
                        else:
                            for frame in self._take(packet, read.sender):
                                yield frame
                                heard = time.monotonic()
                        if packet.kind == Kind.CFG3:
                            self._asks_for_classes = True
                        if unanswered and self._configured():
                            if packet.kind == Kind.CFG2 and packet.version > 1 and self._asks_for_classes:
                                self._asks_for_classes = False
                                await self._order(sockets[0], Order.CFG3)
                            await self._order(sockets[0], Order.START)
                            asked, unanswered = -ASK_AGAIN, 0
            finally:
                if self._commands:
                    with suppress(OSError):
                        sockets[0].send(self._command(Order.STOP))
                for pump in pumps:
                    pump.cancel()
                await asyncio.wait(pumps)

    async def _open(self, stack: ExitStack) -> list[socket.socket]:
        address, interface = self.address, self.address.options["interface"]
        if not self._commands:
            return [stack.enter_context(await listen(address.host, address.port, interface))]
        sockets = [stack.enter_context(await connect(address, SILENCE))]
        if place := data_port(address):
            ours = sockets[0].getsockname()[0]
            interface = interface or (ours if sockets[0].family == socket.AF_INET else "")
            sockets.append(stack.enter_context(await listen(place[0] or ours, place[1], interface)))
        return sockets

    async def _pump(self, source: socket.socket, first: bool, reads: asyncio.Queue[_Read | OSError]) -> None:
        loop = asyncio.get_running_loop()
        try:
            while True:
                if first and self._commands:
                    data, sender = await loop.sock_recv(source, 2**16), ""
                    if not data and source.type == socket.SOCK_STREAM:
                        raise ConnectionResetError("it closed the connection")
                else:
                    data, (sender, *_) = await loop.sock_recvfrom(source, 2**16)
                await reads.put(_Read(sender, data, time.monotonic()))
        except OSError as error:
            await reads.put(error)

    def _split(self, read: _Read) -> list[Packet]:
        splitter = keep_recent(self._splitters, read.sender, self._splitters.get(read.sender) or Splitter())
        damaged, newer = splitter.damaged, splitter.newer
        packets = splitter.feed(read.data)
        for _ in range(damaged, splitter.damaged):
            self._reject(f"{self.address}: a frame is cut or fails its CRC")
        if splitter.newer and not newer:
            if self._commands and not read.sender:
                raise ConnectionError(EDITION_2024)
            self._note(f"{read.sender}: {EDITION_2024}")
        return packets

    def _take(self, packet: Packet, sender: str) -> list[DataFrame]:
        if packet.kind in (Kind.COMMAND, Kind.HEADER):
            return []
        source = ("" if self._commands else sender, packet.stream)
        if self._commands and sender and source not in self._receivers and packet.stream != self.address.stream:
            return []  # A multicast group may carry other streams too.
        short_names = self._commands and self.address.options["cfg"] == "2"
        receiver = self._receivers.get(source) or Receiver(
            origin=source[0] or str(self.address), short_names=short_names
        )
        keep_recent(self._receivers, source, receiver)
        try:
            frames = receiver.take(packet)
        except InputError as error:
            self._reject(f"{self.address}: {error}")
            return []
        if not self._commands and receiver.unread == 1 and not frames:
            self._note(_unconfigured(*source))
        return frames

    def _silence(self) -> str:
        if self._commands and not self._configured():
            return "it does not answer; check the IDCODE"
        if self._commands:
            return "it sends no data" + ("" if data_port(self.address) else "; if they come by UDP, add ?udp=PORT")
        waiting = (_unconfigured(*source) for source, receiver in self._receivers.items() if receiver.wants_config)
        newer = (f"{sender}: {EDITION_2024}" for sender, splitter in self._splitters.items() if splitter.newer)
        return next(chain(waiting, newer), "no data come")

    def _configured(self) -> bool:
        return bool(self._receivers) and not any(receiver.wants_config for receiver in self._receivers.values())

    async def _order(self, connection: socket.socket, order: Order) -> None:
        await asyncio.get_running_loop().sock_sendall(connection, self._command(order))

    def _command(self, order: Order) -> bytes:
        version = 2 if order == Order.CFG3 else 1
        return bytes(Packet(Kind.COMMAND, self.address.stream, order.to_bytes(2), int(time.time()), version=version))


async def _next(reads: asyncio.Queue[_Read | OSError]) -> _Read:
    """Nothing, if nothing comes before it is time to ask again."""
    await asyncio.sleep(0)
    try:
        async with asyncio.timeout(ASK_AGAIN):
            read = await reads.get()
    except TimeoutError:
        return _Read("", b"", 0)
    if isinstance(read, OSError):
        raise read
    return read


def _unconfigured(sender: str, stream: int) -> str:
    return (
        f"{sender} sends data as IDCODE {stream}, but no configuration to read them by. Most PMUs send one each "
        f"minute; otherwise ask for it with tcp://{sender}:PORT/{stream}?udp=PORT"
    )


def reason(error: OSError) -> str:
    if isinstance(error, ConnectionRefusedError):
        return "nothing listens there"
    return error.strerror or str(error) or "it does not answer"
