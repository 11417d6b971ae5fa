"""Follows one stream's configuration, so that each data frame is read by the one that it was sent under."""

from collections import deque
from dataclasses import replace

from swingwatch.errors import InputError
from swingwatch.formats.phasors.c37118.config import Config, decode_config
from swingwatch.formats.phasors.c37118.data import DataFrame, announces_change
from swingwatch.formats.phasors.c37118.fragments import LAST_PART, MAX_CONFIG_BYTES
from swingwatch.formats.phasors.c37118.packets import Kind, Packet

MAX_HELD_BYTES = 2**20
FRAMES_IN_DOUBT = 6
"""After the change bit flips, this many frames wait for a new configuration before the old one is trusted again."""


class Receiver:
    """Up to `backlog` data frames that fit no known configuration are kept until one comes.

    With `short_names`, a CFG-3 only adds each station's class and window to the CFG-2 of the same revision, so that
    the names in a channel map do not depend on whether a CFG-3 came.
    """

    def __init__(self, backlog: int = FRAMES_IN_DOUBT, origin: str = "", *, short_names: bool = False) -> None:
        self._short_names = short_names
        self.config: Config | None = None
        self.wants_config = True
        self.unread = 0
        """Data frames that were dropped for want of their configuration."""
        self._backlog, self._origin = backlog, origin
        self._held: deque[Packet] = deque()
        self._held_bytes = 0
        self._extended = False
        self._parts = bytearray()
        self._next_part = 0
        self._change_bits: list[int] | None = None
        self._doubt = 0

    def take(self, packet: Packet) -> list[DataFrame]:
        """Raises `InputError` for a malformed configuration, and keeps the one before."""
        if packet.kind in (Kind.CFG2, Kind.CFG3):
            return self.release() if self._configure(packet) else []
        if packet.kind != Kind.DATA:
            return []
        self._held.append(packet)
        self._held_bytes += len(packet.body)
        if self.config is None or len(packet.body) != self.config.data_size:
            self.wants_config = True
            while len(self._held) > self._backlog or self._held_bytes > MAX_HELD_BYTES:
                self._held_bytes -= len(self._held.popleft().body)
                self.unread += 1
            return []
        # The bit rises at a change by the standard of 2005, and falls at it by that of 2011.
        before, self._change_bits = self._change_bits, announces_change(packet, self.config)
        if before not in (None, self._change_bits):
            self.wants_config, self._doubt = True, FRAMES_IN_DOUBT
        self._doubt = max(self._doubt - 1, 0)
        return [] if self._doubt else self.release()

    def release(self) -> list[DataFrame]:
        """Reads all that is held, by the present configuration."""
        frames = []
        for packet in self._held:
            if self.config and len(packet.body) == self.config.data_size:
                frames.append(DataFrame(packet, self.config, self._origin))
            else:
                self.unread += 1
        self._held.clear()
        self._held_bytes = self._doubt = 0
        return frames

    def _configure(self, packet: Packet) -> bool:
        extended = packet.kind == Kind.CFG3
        body = self._joined(packet.body) if extended else packet.body
        if body is None:
            return False
        config = decode_config(body, extended)
        known = self.config if self.config and _revision(self.config) == _revision(config) else None
        if known and self._short_names and not self._extended:
            config, extended = _with_classes(known, config) if extended else _with_classes(config, known), False
        # A CFG-2 of the same revision says less than the CFG-3 that we have: its names are cut to 16 letters.
        if extended or not (self._extended and known):
            if config != self.config:
                self.config, self._change_bits = config, None
            self._extended = extended
        self.wants_config = False
        return True

    def _joined(self, body: bytes) -> bytes | None:
        """A CFG-3 may come in parts, numbered from 1; 0 is a whole one."""
        index = int.from_bytes(body[:2])
        if index <= 1:
            self._parts, self._next_part = bytearray(), index
        if index != self._next_part and not (index == LAST_PART and self._next_part > 1):
            self._next_part = 0
            raise InputError("a part of a CFG-3 frame is missing")
        if len(self._parts) > MAX_CONFIG_BYTES:
            self._next_part = 0
            raise InputError(f"a CFG-3 frame is larger than the limit of {MAX_CONFIG_BYTES // 2**20} MiB")
        self._parts += body[2:]
        self._next_part = 0 if index in (0, LAST_PART) else index + 1
        return None if self._next_part else bytes(self._parts)


def _with_classes(config: Config, source: Config) -> Config:
    pairs = zip(config.stations, source.stations, strict=True)
    stations = (replace(own, service_class=other.service_class, window=other.window) for own, other in pairs)
    return replace(config, stations=tuple(stations))


def _revision(config: Config) -> list[tuple[int, int, int]]:
    return [(station.code, station.revision, station.layout.size) for station in config.stations]
