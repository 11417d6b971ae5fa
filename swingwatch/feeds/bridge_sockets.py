"""The sockets on which a PMU is commanded and heard."""

import asyncio
import ipaddress
import re
import socket
import sys
from contextlib import suppress
from typing import Any

from swingwatch.errors import InputError
from swingwatch.formats.phasors.c37118.address import Address, parse_address

_RECEIVE_BUFFER = 4 * 2**20


class PortError(OSError):
    """A port of our own cannot be listened on, which no PMU will mend."""


def source_address(text: str) -> Address:
    address = parse_address(text, cfg=("2", "3"), udp="[HOST:]PORT", interface="IP")
    if address.options["udp"] and (address.scheme != "tcp" or not data_port(address)):
        raise InputError(f"{text}: for commands on TCP and data on UDP, write tcp://HOST:PORT/IDCODE?udp=[GROUP:]PORT")
    try:
        ipaddress.IPv4Address(address.options["interface"] or 0)
    except ValueError:
        raise InputError(f"{text}: `interface` is the IPv4 address of this machine on the PMUs' network") from None
    return address


def data_port(address: Address) -> tuple[str, int] | None:
    """Where data that a TCP command turns on arrive. With no host, it is our own end of that connection."""
    found = re.fullmatch(r"(?:\[?([\w.:-]{1,63}?)\]?:)?(\d{1,5})", address.options["udp"], re.ASCII)
    return (found[1] or "", int(found[2])) if found and 0 < int(found[2]) <= 0xFFFF else None


async def connect(address: Address, patience: float) -> socket.socket:
    kind = socket.SOCK_STREAM if address.scheme == "tcp" else socket.SOCK_DGRAM
    family, place = await _resolve(address.host, address.port, kind)
    connection = _socket(family, kind)
    try:
        await asyncio.wait_for(asyncio.get_running_loop().sock_connect(connection, place), patience)
    except BaseException:
        connection.close()
        raise
    return connection


async def listen(host: str, port: int, interface: str) -> socket.socket:
    """A multicast group is joined on `interface`, or else wherever the system routes it."""
    family, place = await _resolve(host, port, socket.SOCK_DGRAM)
    listener = _socket(family, socket.SOCK_DGRAM)
    try:
        if ipaddress.ip_address(place[0]).is_multicast:
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            # Bound to the group, a socket hears nothing else; but Windows cannot bind to one.
            listener.bind(("", port) if sys.platform == "win32" else place)
            group = socket.inet_pton(family, place[0].partition("%")[0])
            if family == socket.AF_INET:
                member = group + socket.inet_aton(interface or "0.0.0.0")
                listener.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, member)
            else:
                listener.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, group + bytes(4))
        else:
            listener.bind(place)
    except OSError as error:
        listener.close()
        raise PortError(error.errno, f"cannot listen at {host}:{port}: {error.strerror}") from None
    return listener


def _socket(family: int, kind: int) -> socket.socket:
    made = socket.socket(family, kind)
    made.setblocking(False)
    if kind == socket.SOCK_DGRAM:
        with suppress(OSError):
            made.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER)
    return made


async def _resolve(host: str, port: int, kind: int) -> tuple[int, Any]:
    try:
        places = await asyncio.get_running_loop().getaddrinfo(host, port, type=kind)
    except UnicodeError:
        raise PortError(0, f"`{host}` is no host's name") from None
    # PMUs rarely speak IPv6, so of a name's addresses the IPv4 one is taken.
    family, _, _, _, place = min(places, key=lambda found: found[0] != socket.AF_INET)
    return family, place
