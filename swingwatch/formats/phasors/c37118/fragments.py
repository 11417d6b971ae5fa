"""A CFG-3 in fragments that have one CRC between them, as openPDC's library sends a large one.

It cuts the whole frame, CRC included, into pieces of 65,535 bytes, and puts the header before each. The size in
every header may be the fragment's own, or that of the whole frame modulo 65,536.
"""

from binascii import crc_hqx
from typing import NamedTuple

MAX_CONFIG_BYTES = 2 * 2**20
LAST_PART = 0xFFFF

_HEADER = 16
"""The common header and CONT_IDX."""
_FULL = 0xFFFF
_MAX_FRAGMENTS = 1000


class Joined(NamedTuple):
    end: int
    """How far the fragments reach. Beyond the data, if more must come before anything can be said."""
    body: bytes | None = None
    """As that of a CFG-3 in one piece, if the CRC holds."""


def opens_fragments(data: bytes, at: int) -> bool:
    return data[at + 1] >> 4 == 5 and data[at + _HEADER - 2 : at + _HEADER] == b"\0\1"


def join_fragments(data: bytes, at: int) -> Joined:
    own = _walk(data, at, own_sizes=True)
    return (
        own if own.body else max(own, _walk(data, at, own_sizes=False), key=lambda found: (bool(found.body), found.end))
    )


def _walk(data: bytes, start: int, own_sizes: bool) -> Joined:
    header, at, spans = data[start : start + _HEADER - 2], start, list[tuple[int, int]]()
    for number in range(1, _MAX_FRAGMENTS):
        if at + _HEADER > len(data):
            return Joined(at + _HEADER)
        index, size = int.from_bytes(data[at + _HEADER - 2 : at + _HEADER]), int.from_bytes(data[at + 2 : at + 4])
        if not own_sizes:
            so_far = at - start - _HEADER * (number - 2)
            size = _HEADER + (size - so_far) % 2**16 if index == LAST_PART else _FULL
        same = data[at : at + 2] == header[:2] and data[at + 4 : at + 6] == header[4:6]
        if not same or index not in (number, LAST_PART) or size < _HEADER or at - start > MAX_CONFIG_BYTES:
            break
        spans.append((at + _HEADER, at + size))
        at += size
        if index == LAST_PART:
            if at > len(data):
                return Joined(at)
            rest = b"".join(data[first:last] for first, last in spans)
            whole = header[:2] + ((_HEADER + len(rest)) % 2**16).to_bytes(2) + header[4:]
            images = (whole + b"\0\0" + rest, header + b"\0\1" + rest, data[start:at])
            return Joined(at, b"\0\0" + rest[:-2] if any(crc_hqx(image, 0xFFFF) == 0 for image in images) else None)
    return Joined(at)
