"""Data frames: each station's phasors, status and digital bits at one instant."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass

from swingwatch.formats.phasors.c37118.config import FLOAT_FREQUENCY, FLOAT_PHASORS, POLAR, Config, Phasor, Station
from swingwatch.formats.phasors.c37118.packets import Packet
from swingwatch.formats.phasors.status_word import CONFIG_CHANGES, MODIFIED, status_flags
from swingwatch.formats.phasors.wiring import MISSING, Polar
from swingwatch.messages.feed import Flag

ABSENT = -0x8000
_LEAP_PENDING, _LEAP_OCCURRED = 0x10, 0x20
_POOR_MESSAGE_TIME = 6
"""The first code that allows a time error beyond 26 µs, which alone is the standard's 1% vector error."""


@dataclass(frozen=True, slots=True)
class Block:
    """One station's part of a data frame."""

    t: float
    station: Station
    phasors: list[Polar]
    """Volts or amperes, and degrees."""
    words: tuple[int, ...]
    flags: tuple[Flag, ...]
    stream: int
    """The IDCODE of the data frame."""
    origin: str
    """The address that it came from."""
    leap_pending: bool
    leap_occurred: bool
    modified: bool
    """A concentrator has changed the readings, for example by interpolating them."""

    def bit(self, place: int) -> bool:
        return bool(self.words[place // 16] >> place % 16 & 1)


@dataclass(frozen=True, slots=True)
class DataFrame:
    """A data frame with the configuration that it was sent under. Its body must have `config.data_size`."""

    packet: Packet
    config: Config
    origin: str = ""

    @property
    def t(self) -> float:
        return self.packet.second + self.packet.fraction / self.config.time_base

    @property
    def poor_time(self) -> bool:
        return self.packet.time_quality & 15 >= _POOR_MESSAGE_TIME or self.packet.fraction > self.config.time_base

    @property
    def leap(self) -> tuple[bool, bool]:
        """Whether a leap second is pending, and whether one has occurred."""
        return bool(self.packet.time_quality & _LEAP_PENDING), bool(self.packet.time_quality & _LEAP_OCCURRED)

    def block(self, place: int) -> Block:
        station = self.config.stations[place]
        status, *values = station.layout.unpack_from(self.packet.body, self.config.starts[place])
        phasors = [_phasor(values[2 * k], values[2 * k + 1], p, station.format) for k, p in enumerate(station.phasors)]
        words, flags = tuple(values[2 * len(phasors) + 2 :]), status_flags(status, self.poor_time)
        source = self.packet.stream, self.origin
        return Block(self.t, station, phasors, words, flags, *source, *self.leap, bool(status & MODIFIED))

    def blocks(self) -> list[Block]:
        return [self.block(place) for place in range(len(self.config.stations))]


def decode_data(packet: Packet, config: Config) -> list[Block]:
    return DataFrame(packet, config).blocks()


def announces_change(packet: Packet, config: Config) -> list[int]:
    """Each station's configuration-change bit, which lies in the first byte of its block."""
    return [packet.body[start] & CONFIG_CHANGES >> 8 for start in config.starts]


def _phasor(first: float, second: float, phasor: Phasor, form: int) -> Polar:
    if not form & FLOAT_PHASORS and second == ABSENT and (form & POLAR or first == ABSENT):
        return MISSING
    if form & POLAR:
        size, angle = first, second if form & FLOAT_PHASORS else second / 1e4
    else:
        size, angle = math.hypot(first, second), math.atan2(second, first)
    return size * phasor.scale, math.degrees(angle - phasor.offset)


def encode_block(station: Station, phasors: Sequence[complex], hertz_off: float, rocof: float, bits: int) -> bytes:
    """A healthy station's block. `bits` holds its digitals, the first in the lowest. A NaN is sent as absent."""
    values: list[float] = []
    for value, phasor in zip(phasors, station.phasors, strict=True):
        sent = value / phasor.scale * cmath.rect(1, phasor.offset)
        if station.format & FLOAT_PHASORS:
            values += cmath.polar(sent) if station.format & POLAR else (sent.real, sent.imag)
        elif not cmath.isfinite(sent):
            values += 0 if station.format & POLAR else ABSENT, ABSENT
        elif station.format & POLAR:
            values += min(round(abs(sent)), 0xFFFF), round(cmath.phase(sent) * 1e4)
        else:
            values += _short(sent.real), _short(sent.imag)
    if not math.isfinite(hertz_off + rocof):
        hertz_off = rocof = 0
    if station.format & FLOAT_FREQUENCY:
        values += station.nominal_hz + hertz_off, rocof
    else:
        values += _short(hertz_off * 1000), _short(rocof * 100)
    return station.layout.pack(0, *values, *(bits >> at & 0xFFFF for at in range(0, len(station.digitals), 16)))


def _short(value: float) -> int:
    return max(-0x7FFF, min(round(value), 0x7FFF))
