"""Packet captures, pcap and pcapng: the bytes that each TCP or UDP flow carried, in order."""

import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

import dpkt

from swingwatch.errors import InputError
from swingwatch.formats.text import Progress, open_bytes

log = logging.getLogger(__name__)

K = TypeVar("K")
V = TypeVar("V")
Flow = tuple[bytes, int, bytes, int, int]
"""The source's address and port, the destination's, and the protocol."""

MAX_PACKET_BYTES = 2**20
MAX_FLOWS = 1000
_SEGMENTS_AHEAD = 16
_FRAGMENTS = 64
_ETHERNET = 1
# For each other link type, the bytes before the IP header: loopback, raw IP, and Linux's `any` device.
_LINK_HEADERS = {0: 4, 108: 4, 12: 0, 14: 0, 101: 0, 228: 0, 229: 0, 113: 16, 276: 20}
# pcap in microseconds and in nanoseconds, and pcapng.
_PCAP_MARKS = (0xA1B2C3D4, 0xA1B23C4D, 0x0A0D0D0A)


def is_pcap(head: bytes) -> bool:
    return int.from_bytes(head[:4], "big") in _PCAP_MARKS or int.from_bytes(head[:4], "little") in _PCAP_MARKS


def payloads(path: Path, progress: Progress | None = None) -> Iterator[tuple[Flow, bytes]]:
    streams: dict[Flow, _TcpStream] = {}
    fragments: dict[tuple[bytes, int], dict[int, Any]] = {}
    for ip in _ip_packets(path, progress):
        carried = _whole(ip, fragments) if isinstance(ip, dpkt.ip.IP) and (ip.mf or ip.offset) else ip.data
        if not isinstance(carried, dpkt.tcp.TCP | dpkt.udp.UDP):
            continue
        flow = (ip.src, carried.sport, ip.dst, carried.dport, int(isinstance(carried, dpkt.tcp.TCP)))
        if isinstance(carried, dpkt.udp.UDP):
            yield flow, bytes(carried.data)
        elif carried.flags & dpkt.tcp.TH_SYN:
            keep_recent(streams, flow, _TcpStream(carried.seq + 1))
        elif carried.data:
            stream = keep_recent(streams, flow, streams.get(flow) or _TcpStream(carried.seq))
            yield flow, stream.add(carried.seq, bytes(carried.data))
    for flow, stream in streams.items():
        yield flow, stream.drain(0)


def keep_recent(table: dict[K, V], name: K, value: V) -> V:
    """Stores `value`, and forgets the entry that has gone longest unused once there are too many."""
    table.pop(name, None)
    table[name] = value
    if len(table) > MAX_FLOWS:
        del table[next(iter(table))]
    return value


class _TcpStream:
    """Drops what was sent twice, sorts what came early, and gives up on what the capture missed."""

    def __init__(self, sequence: int) -> None:
        self._next = sequence
        self._early: list[tuple[int, bytes]] = []

    def add(self, sequence: int, data: bytes) -> bytes:
        ahead = (sequence - self._next + 2**31) % 2**32 - 2**31
        if ahead < -(2**24):
            self._next, ahead = self._next + ahead, 0
        self._early.append((self._next + ahead, data))
        return self.drain(_SEGMENTS_AHEAD)

    def drain(self, leave: int) -> bytes:
        ordered = b""
        self._early.sort(reverse=True)
        while self._early and (self._early[-1][0] <= self._next or len(self._early) > leave):
            start, data = self._early.pop()
            ordered += data[max(self._next - start, 0) :]
            self._next = max(self._next, start + len(data))
        return ordered


def _whole(ip: Any, fragments: dict[tuple[bytes, int], dict[int, Any]]) -> Any:
    """A concentrator's datagrams are often larger than one Ethernet packet."""
    parts = keep_recent(fragments, (ip.src, ip.id), fragments.get((ip.src, ip.id), {}))
    parts[8 * ip.offset] = ip
    data = b""
    while len(data) in parts and (piece := bytes(parts[len(data)].data)):
        last = not parts[len(data)].mf
        data += piece
        if last:
            parts.clear()
            return dpkt.udp.UDP(data) if ip.p == dpkt.ip.IP_PROTO_UDP and len(data) >= 8 else None
    if len(parts) > _FRAGMENTS:
        parts.clear()
    return None


class _Bounded:
    """A damaged length must not make dpkt read gigabytes."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self.seek = file, file.seek

    def read(self, size: int) -> bytes:
        if not 0 <= size <= MAX_PACKET_BYTES:
            raise ValueError("a packet's length is impossible")
        return self._file.read(size)


def _ip_packets(path: Path, progress: Progress | None) -> Iterator[Any]:
    # On damaged bytes dpkt raises whatever its parsing happens to meet, so each use of it catches everything.
    with open_bytes(path) as file:
        size, count = max(path.stat().st_size, 1), 0
        try:
            reader = dpkt.pcap.UniversalReader(_Bounded(file))
        except Exception:
            raise InputError(f"{path}: its pcap or pcapng header is damaged") from None
        link = reader.datalink()
        if link != _ETHERNET and link not in _LINK_HEADERS:
            raise InputError(f"{path}: has link type {link}; Ethernet, loopback, raw IP and Linux `any` are read")
        try:
            for count, (_, raw) in enumerate(reader, 1):
                if progress and count % 64 == 0:
                    progress(file.tell() / size)
                if (ip := _ip(raw, link)) is not None:
                    yield ip
        except Exception:
            log.warning("%s: is damaged or cut short after packet %d, and was read up to there", path, count)
    if progress:
        progress(1)


def _ip(raw: bytes, link: int) -> Any:
    try:
        if link == _ETHERNET:
            ip = dpkt.ethernet.Ethernet(raw).data
        else:
            raw = raw[_LINK_HEADERS[link] :]
            ip = {4: dpkt.ip.IP, 6: dpkt.ip6.IP6}[raw[0] >> 4](raw)
    except Exception:
        return None
    return ip if isinstance(ip, dpkt.ip.IP | dpkt.ip6.IP6) else None
