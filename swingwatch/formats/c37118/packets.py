"""What all C37.118 frames share: the header and the CRC. They are packets here, since a `Frame` is our own."""

import re
import struct
from binascii import crc_hqx
from dataclasses import dataclass
from enum import IntEnum

from swingwatch.errors import InputError

_HEADER = struct.Struct(">BBHHII")
_OVERHEAD = _HEADER.size + 2
MAX_BODY = 0xFFFF - _OVERHEAD
_SYNC = re.compile(rb"\xaa(?:[\x01\x02\x11\x12\x21\x22\x31\x32\x41\x42\x51\x52]|\Z)")


class Kind(IntEnum):
    DATA = 0
    HEADER = 1
    CFG1 = 2
    CFG2 = 3
    COMMAND = 4
    CFG3 = 5


class Order(IntEnum):
    """What a command frame asks for."""

    STOP = 1
    START = 2
    HEADER = 3
    CFG1 = 4
    CFG2 = 5
    CFG3 = 6


@dataclass(frozen=True, slots=True)
class Packet:
    kind: Kind
    stream: int
    """The IDCODE of the PMU or concentrator."""
    body: bytes
    second: int = 0
    fraction: int = 0
    time_quality: int = 0
    version: int = 1
    """1 is the standard of 2005, and 2 that of 2011."""

    def __bytes__(self) -> bytes:
        if len(self.body) > MAX_BODY:
            raise InputError(f"a C37.118 frame holds {MAX_BODY:,} bytes, and this one needs {len(self.body):,}")
        size, stamp = len(self.body) + _OVERHEAD, self.time_quality << 24 | self.fraction
        checked = _HEADER.pack(0xAA, self.kind << 4 | self.version, size, self.stream, self.second, stamp) + self.body
        return checked + crc_hqx(checked, 0xFFFF).to_bytes(2)


class Splitter:
    """Finds the packets in bytes that come in any pieces, and finds its place again after damage."""

    def __init__(self) -> None:
        self.damaged = 0
        """How many stretches of bytes were no valid packet."""
        self._waiting = b""
        self._lost = False
        self._usual = b""
        self._credit = 2**20

    def feed(self, chunk: bytes) -> list[Packet]:
        data, at, packets = self._waiting + chunk, 0, []
        self._credit = min(self._credit, 2**20) + 8 * len(chunk)
        while True:
            sync = _SYNC.search(data, at)
            start = sync.start() if sync else len(data)
            if start > at:
                self._lose()
            at = start
            if len(data) - at < 4:
                break
            end = at + int.from_bytes(data[at + 2 : at + 4])
            if end > len(data):
                # A damaged size would have us wait for up to 64 kB; a whole data frame further on gives it away.
                ahead = data.find(self._usual, at + 1) if self._usual else -1
                if ahead < 0 or not self._is_valid(data, ahead):
                    break
                self._lose()
                at = ahead
            elif self._is_valid(data, at):
                _, mark, _, stream, second, stamp = _HEADER.unpack_from(data, at)
                body = data[at + _HEADER.size : end - 2]
                packets.append(Packet(Kind(mark >> 4), stream, body, second, stamp & 0xFFFFFF, stamp >> 24, mark & 15))
                self._usual = data[at : at + 6] if mark >> 4 == Kind.DATA else self._usual
                at, self._lost = end, False
            else:
                self._lose()
                # Trying every start in a run of junk would cost a long CRC for each byte of it.
                self._credit -= end - at
                at = at + 1 if self._credit > 0 else max(end, at + 1)
        self._waiting = data[at:]
        return packets

    def _lose(self) -> None:
        self.damaged += not self._lost
        self._lost = True

    @staticmethod
    def _is_valid(data: bytes, at: int) -> bool:
        size = int.from_bytes(data[at + 2 : at + 4])
        return _OVERHEAD <= size <= len(data) - at and crc_hqx(memoryview(data)[at : at + size], 0xFFFF) == 0
