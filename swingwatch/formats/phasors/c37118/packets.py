"""What all C37.118 frames share: the header and the CRC. They are packets here, since a `Frame` is our own."""

import re
import struct
from binascii import crc_hqx
from dataclasses import dataclass
from enum import IntEnum

from swingwatch.errors import InputError
from swingwatch.formats.phasors.c37118.fragments import join_fragments, opens_fragments

EDITION_2024 = "it speaks C37.118.2-2024 (version 3), which is not read; set the stream to the edition of 2011 or 2005"

_HEADER = struct.Struct(">BBHHII")
_OVERHEAD = _HEADER.size + 2
MAX_BODY = 0xFFFF - _OVERHEAD
_MARKS = bytes([kind << 4 | version for kind in range(6) for version in (1, 2)] + [kind << 4 | 3 for kind in range(16)])
_SYNC = re.compile(rb"\xaa(?:[" + re.escape(_MARKS) + rb"]|\Z)")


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
        self.newer = 0
        """How many sound packets were of the 2024 edition, whose frames are laid out otherwise."""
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
            body = data[at + _HEADER.size : end - 2] if self._is_valid(data, at) else None
            if body is None and len(data) - at < _OVERHEAD:
                break
            if body is None and self._credit > 0 and opens_fragments(data, at):
                end, body = join_fragments(data, at)
            if end > len(data):
                # A damaged size would have us wait for up to 64 kB; a whole data frame further on gives it away.
                ahead = data.find(self._usual, at + 1) if self._usual else -1
                if ahead < 0 or not self._is_valid(data, ahead):
                    break
                self._lose()
                at = ahead
            elif body is not None and data[at + 1] & 15 == 3:
                self.newer += 1
                at, self._lost = end, False
            elif body is not None:
                _, mark, _, stream, second, stamp = _HEADER.unpack_from(data, at)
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
