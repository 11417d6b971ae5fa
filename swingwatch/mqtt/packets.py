"""The framing of MQTT's packets, for what stands between a client and a broker."""

import asyncio

PUBLISH = 3
"""The upper four bits of that packet's first byte."""
MAX_PACKET = 34_000_000
"""Bytes: room for the largest payload that a service accepts."""


async def read_packet(reader: asyncio.StreamReader) -> tuple[bytes, bytes]:
    """A packet's fixed header and the rest. The length comes seven bits a byte, the lowest first, in up to four."""
    header = await reader.readexactly(2)
    while header[-1] & 0x80 and len(header) < 5:
        header += await reader.readexactly(1)
    length = sum((byte & 0x7F) << 7 * k for k, byte in enumerate(header[1:]))
    if length > MAX_PACKET:
        raise ConnectionResetError(f"a packet of {length:,} bytes, where {MAX_PACKET:,} is the limit")
    return header, await reader.readexactly(length)
