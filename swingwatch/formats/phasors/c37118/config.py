"""Configuration frames, CFG-2 and CFG-3: which stations and channels the data frames hold."""

import math
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import Any

from swingwatch.errors import InputError
from swingwatch.messages.feed import MAX_WINDOW, ServiceClass

POLAR, FLOAT_PHASORS, FLOAT_ANALOGS, FLOAT_FREQUENCY = 1, 2, 4, 8
_NAME_BYTES = 16
_CLASSES: dict[bytes, ServiceClass] = {b"P": "P", b"M": "M"}


@dataclass(frozen=True, slots=True)
class Phasor:
    name: str
    is_current: bool = False
    scale: float = 1
    """Volts or amperes for each unit sent."""
    offset: float = 0
    """Radians to take from the angle sent."""


@dataclass(frozen=True)
class Station:
    name: str
    code: int
    format: int
    phasors: tuple[Phasor, ...]
    analogs: int = 0
    digitals: tuple[str, ...] = ()
    """Sixteen names for each word, its lowest bit first."""
    nominal_hz: int = 60
    revision: int = 0
    service_class: ServiceClass | None = None
    window: float | None = None
    """The seconds that its filter spans. Only a CFG-3 gives this and the class."""

    @cached_property
    def layout(self) -> struct.Struct:
        """Its block of a data frame: STAT, phasors, frequency and its rate, analogs (skipped), digital words."""
        phasor = "ff" if self.format & FLOAT_PHASORS else "Hh" if self.format & POLAR else "hh"
        frequency = "ff" if self.format & FLOAT_FREQUENCY else "hh"
        analog_bytes = self.analogs * (4 if self.format & FLOAT_ANALOGS else 2)
        return struct.Struct(f">H{phasor * len(self.phasors)}{frequency}{analog_bytes}x{len(self.digitals) // 16}H")


@dataclass(frozen=True)
class Config:
    stations: tuple[Station, ...]
    rate: float
    time_base: int = 1_000_000

    @cached_property
    def data_size(self) -> int:
        return sum(station.layout.size for station in self.stations)

    @cached_property
    def starts(self) -> list[int]:
        """Where each station's block begins in a data frame."""
        return list(accumulate((station.layout.size for station in self.stations), initial=0))[:-1]


class _Cursor:
    def __init__(self, body: bytes, extended: bool) -> None:
        self.body, self.at, self.extended = body, 0, extended

    def take(self, layout: str) -> tuple[Any, ...]:
        try:
            values = struct.unpack_from(f">{layout}", self.body, self.at)
        except struct.error:
            raise InputError("a configuration frame is shorter than its own counts say") from None
        self.at += struct.calcsize(f">{layout}")
        return values

    def name(self) -> str:
        raw: bytes = self.take(f"{self.take('B')[0] if self.extended else _NAME_BYTES}s")[0].partition(b"\0")[0]
        try:
            text = raw.decode()
        except UnicodeDecodeError:
            text = raw.decode("latin-1")
        return "".join(letter if letter.isprintable() else " " for letter in text).strip()


def decode_config(body: bytes, extended: bool) -> Config:
    """`body` is a CFG-2's or, if `extended`, a CFG-3's parts joined, each without its CONT_IDX."""
    cursor = _Cursor(body, extended)
    time_base, count = cursor.take("IH")
    taken: set[str] = set()
    stations = tuple(_decode_station(cursor, taken) for _ in range(count))
    (rate,) = cursor.take("h")
    if not time_base & 0xFFFFFF:
        raise InputError("a configuration frame has a TIME_BASE of zero")
    return Config(stations, rate if rate >= 0 else -1 / rate, time_base & 0xFFFFFF)


def _decode_station(cursor: _Cursor, taken: set[str]) -> Station:
    name = cursor.name()
    code, form, phasor_count, analogs, words = cursor.take("H16x4H" if cursor.extended else "5H")
    names = [cursor.name() for _ in range(phasor_count + analogs + 16 * words)]
    phasors, phasor_names, digital_names = [], set[str](), set[str]()
    for k in range(phasor_count):
        if cursor.extended:
            kind, scale, offset = cursor.take("2xBxff")
            is_current = bool(kind & 8)
        else:
            (unit,) = cursor.take("I")
            is_current, scale, offset = bool(unit >> 24 & 1), 1 if form & FLOAT_PHASORS else (unit & 0xFFFFFF) / 1e5, 0
        if not math.isfinite(scale + offset):
            raise InputError(f"a configuration frame scales `{name}:{names[k]}` by no number")
        phasors.append(Phasor(_distinct(names[k], k + 1, phasor_names), is_current, scale or 1, offset))
    if cursor.extended:
        letter, microseconds, nominal, revision = cursor.take(f"{8 * analogs + 4 * words + 12}xci4xHH")
    else:
        letter, microseconds, nominal, revision = b"", 0, *cursor.take(f"{4 * (analogs + words)}xHH")
    window = microseconds / 1e6 if 0 < microseconds <= MAX_WINDOW * 1e6 else None
    digitals = tuple(_distinct(bit, k + 1, digital_names) for k, bit in enumerate(names[phasor_count + analogs :]))
    hertz = 50 if nominal & 1 else 60
    name, service_class = _distinct(name, code, taken), _CLASSES.get(letter.upper())
    return Station(name, code, form, tuple(phasors), analogs, digitals, hertz, revision, service_class, window)


def _distinct(name: str, number: int, taken: set[str]) -> str:
    """A name that is blank or used already gains `#number`, so that a map can tell it apart."""
    if not name or name.casefold() in taken:
        name = f"{name}#{number}"
    taken.add(name.casefold())
    return name


def encode_config(config: Config, extended: bool) -> bytes:
    """The inverse of `decode_config`, for stations with no analogs."""
    body = struct.pack(">IH", config.time_base, len(config.stations))
    for station in config.stations:
        words = len(station.digitals) // 16
        body += _names([station.name], extended) + station.code.to_bytes(2) + bytes(16 * extended)
        body += struct.pack(">4H", station.format, len(station.phasors), 0, words)
        body += _names([*(phasor.name for phasor in station.phasors), *station.digitals], extended)
        for phasor in station.phasors:
            if extended:
                body += struct.pack(">2xBxff", 1 | 8 * phasor.is_current, phasor.scale, phasor.offset)
            else:
                body += (phasor.is_current << 24 | round(phasor.scale * 1e5)).to_bytes(4)
        body += b"\xff\xff\xff\xff" * words
        if extended:
            letter, microseconds = (station.service_class or " ").encode(), round((station.window or 0) * 1e6)
            body += struct.pack(">3fc2i", math.inf, math.inf, math.inf, letter, microseconds or -1, -1)
        body += struct.pack(">HH", station.nominal_hz == 50, station.revision)
    return body + struct.pack(">h", round(config.rate))


def _names(names: Sequence[str], extended: bool) -> bytes:
    raw = [name.encode()[: 255 if extended else _NAME_BYTES] for name in names]
    return b"".join(bytes([len(name)]) + name if extended else name.ljust(_NAME_BYTES) for name in raw)
