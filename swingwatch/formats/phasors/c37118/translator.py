"""From C37.118 stations' blocks to our frames and events, by the channel map."""

import logging
import math
import re
from collections import defaultdict
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, count

import numpy as np

from swingwatch.arrays import Indices
from swingwatch.errors import InputError
from swingwatch.formats.phasors.breakers import Breakers
from swingwatch.formats.phasors.c37118.bulk import MOST_APART, BulkDecoder, BulkFrames, StationChannels
from swingwatch.formats.phasors.c37118.config import Config, Station
from swingwatch.formats.phasors.c37118.data import Block, DataFrame
from swingwatch.formats.phasors.c37118.leap_second import LeapSecond, StationTime
from swingwatch.formats.phasors.channels import BreakerChannel, Channel, PhasorChannel
from swingwatch.formats.phasors.columns import MeasuringPoint
from swingwatch.formats.phasors.pcap import keep_recent
from swingwatch.formats.phasors.wiring import FIRST_READINGS, ChannelWiring, GridIndex, Provenance, Readings
from swingwatch.formats.table import key
from swingwatch.grid.model import Grid
from swingwatch.messages.feed import Change, Frame

log = logging.getLogger(__name__)

MAX_STATIONS = 5000
_MAX_ROUTES = 2 * MAX_STATIONS
"""A station may come by two ways."""

_PLAIN_BUS = re.compile(r"BUS(\d{1,10})")
_PLAIN_BRANCH = re.compile(r"(\d{1,10})-(\d{1,10}):([^\s@]{1,32})(?:@(\d{1,10}))?")
_PLAIN_CURRENT = re.compile(r"I(\d{1,10})-(\d{1,10}):(\S{1,32})")
_PLAIN_MACHINE = re.compile(r"GEN (\d{1,10}):(\S{1,32})")


@dataclass(slots=True)
class _Route:
    """What the map takes from one station."""

    station: Station
    name: str
    """Of its frames: the station's own, unless another station has that."""
    wiring: ChannelWiring
    phasors: list[int]
    bits: dict[int, int]
    """Each breaker's place in the map, and its bit's place in the station."""
    channels: Sequence[PhasorChannel] = ()
    trusted: bool = False
    doubtful: list[Readings] = field(default_factory=list)
    time: StationTime = field(default_factory=StationTime)


@dataclass(slots=True)
class _BulkRoute:
    """What the map takes from a stream that is published in bulk."""

    config: Config
    decoder: BulkDecoder
    frames: BulkFrames
    routes: list[_Route]
    untrusted: list[int]
    """The stations whose units have not yet been confirmed by a reading."""
    words: Indices
    """The digital words as they were last read; -1 until then."""
    time: StationTime = field(default_factory=StationTime)


@dataclass(frozen=True, slots=True)
class _Holder:
    """The station that has a name, or that a channel of the map means."""

    way: tuple[str, int]
    """The address and the IDCODE of its stream."""
    name: str
    code: int
    channels: frozenset[Channel]


class Translator:
    """With no map, it reads the names that our simulator gives: `BUS7`, `I7-5:1`, `7-5:1` and `GEN 2:1`.

    A fault in the map is put in `complaint`, and that station's readings go out as invalid while it lasts.
    """

    def __init__(self, grid: Grid, channels: Sequence[Channel], *, check_units: bool = True) -> None:
        self._check_units = check_units
        self.breakers = Breakers(grid, [channel for channel in channels if isinstance(channel, BreakerChannel)])
        self.complaint: str | None = None
        self._grid, self._index = grid, GridIndex(grid)
        self._plain = not channels
        self._phasors: dict[str, list[PhasorChannel]] = defaultdict(list)
        self._digitals: dict[str, list[int]] = defaultdict(list)
        self._routes: dict[tuple[str, int, str, int], _Route] = {}
        self._bulk: dict[tuple[str, int], _BulkRoute] = {}
        self._names: dict[str, _Holder] = {}
        self._claims: dict[Channel, _Holder] = {}
        self._leap = LeapSecond()
        self._absent: dict[str, str] = {}
        for channel in channels:
            if isinstance(channel, PhasorChannel):
                if not channel.phasor:
                    raise InputError(f'{channel}: a C37.118 stream needs `phasor = "STATION:CHANNEL"`, not columns')
                ChannelWiring(self._index, [channel])
                self._phasors[_key(channel.phasor[0])].append(channel)
                self._absent |= {_key(name): name for name in channel.phasor}
        for place, breaker in enumerate(self.breakers.channels):
            self._digitals[_key(breaker.digital)].append(place)
            self._absent[_key(breaker.digital)] = breaker.digital

    def translate(self, frame: DataFrame) -> Iterator[Frame | Change]:
        if len(frame.config.stations) > MOST_APART:
            return self._translate_in_bulk(frame)
        return chain.from_iterable(map(self._translate_station, frame.blocks()))

    def _translate_station(self, block: Block) -> Iterator[Frame | Change]:
        route, station = self._known_route(block), block.station
        t = self._leap.running(block.t, route.time, block.leap_pending, block.leap_occurred)
        yield from self._read_breakers(t, route, block) or ()
        if route.phasors:
            readings = _readings(route, block)
            if route.trusted or "invalid" in block.flags or self._fits(route, readings):
                about = Provenance(
                    route.name, block.flags, block.modified, station.service_class, station.window, station.nominal_hz
                )
                yield route.wiring.frame(t, readings, about)
            else:
                missing = [math.nan] * len(route.phasors)
                yield route.wiring.frame(t, (missing, missing), Provenance(route.name, ("invalid",)))

    def _translate_in_bulk(self, frame: DataFrame) -> Iterator[Frame | Change]:
        """Only a station whose digitals have changed, or whose units are yet to be confirmed, is decoded on its own."""
        bulk = self._bulk_route(frame)
        decoded, owners = bulk.decoder.decode(frame.packet.body), bulk.decoder.word_owner
        t = self._leap.running(frame.t, bulk.time, *frame.leap)
        changed = decoded.words != bulk.words
        for k in np.unique(owners[changed]).tolist():
            events = self._read_breakers(t, bulk.routes[k], frame.block(k))
            if events is None:
                changed[owners == k] = False
            yield from events or ()
        bulk.words[changed] = decoded.words[changed]
        live, misfits = np.zeros(len(bulk.routes), bool), []
        live[bulk.decoder.phasor_owner[decoded.sizes > 0]] = True
        for k in (k for k in bulk.untrusted if live[k]):
            route, block = bulk.routes[k], frame.block(k)
            if "invalid" not in block.flags and not self._fits(route, _readings(route, block)):
                misfits.append(k)
        bulk.untrusted = [k for k in bulk.untrusted if not bulk.routes[k].trusted]
        yield from bulk.frames.frames(t, frame, decoded, np.array(misfits, int))

    def _read_breakers(self, t: float, route: _Route, block: Block) -> list[Change] | None:
        """None if the station's flags say that its digitals cannot be believed."""
        if not route.bits:
            return []
        if {"invalid", "error"} & set(block.flags):
            return None
        return self.breakers.read(t, {place: block.bit(bit) for place, bit in route.bits.items()})

    def _known_route(self, block: Block) -> _Route:
        station = block.station
        source = (block.origin, block.stream, station.name, station.code)
        route = known = self._routes.get(source)
        if route is None or (route.station is not station and route.station != station):
            if known is None and len(self._routes) >= _MAX_ROUTES:
                del self._routes[next(iter(self._routes))]
            route = self._routes[source] = self._route(block)
            route.trusted = not self._check_units
        route.station = station
        return route

    def _bulk_route(self, frame: DataFrame) -> _BulkRoute:
        source = (frame.origin, frame.packet.stream)
        bulk = self._bulk.get(source)
        if bulk is None or bulk.config is not frame.config:
            decoder, routes = BulkDecoder(frame.config), [self._known_route(block) for block in frame.blocks()]
            taken = [StationChannels(route.station, route.wiring, route.channels, route.phasors) for route in routes]
            channels = frozenset(channel for route in routes for channel in route.channels)
            name = self._name(_Holder(source, f"stream {source[1]}", source[1], channels))
            untrusted = [k for k, route in enumerate(routes) if route.phasors and not route.trusted]
            frames, words = BulkFrames(self._index, name, decoder, taken), np.full(len(decoder.word_owner), -1)
            bulk = _BulkRoute(frame.config, decoder, frames, routes, untrusted, words)
        return keep_recent(self._bulk, source, bulk)

    def absent(self) -> str | None:
        """Says which of the map's channels no station has had so far."""
        if self._plain and self.idle():
            return (
                "its phasors are not named BUS1, BUS2, …, so it needs a channel map; `swingwatch inspect` proposes one"
            )
        names = ", ".join(f"`{name}`" for name in list(self._absent.values())[:10])
        return f"no station has {names}; `swingwatch inspect` lists the channels" if names else None

    def idle(self) -> bool:
        return not any(route.phasors for route in self._routes.values())

    def _fits(self, route: _Route, row: Readings) -> bool:
        """A good first reading passes at once. A run of impossible ones is the map's fault."""
        route.doubtful.append(row)
        enough = len(route.doubtful) >= FIRST_READINGS
        try:
            route.wiring.check_units(route.doubtful if enough else [row])
        except InputError as error:
            if enough:
                self.complaint, route.doubtful = str(error), []
            return False
        route.trusted, route.doubtful = any(size > 0 for size in row[0]), []
        return True

    def _route(self, block: Block) -> _Route:
        station = block.station
        owners = (f"{block.stream}/{station.code}", station.code, station.name)
        phasors = {_key(f"{owner}:{p.name}"): k for owner in owners for k, p in enumerate(station.phasors)}
        digitals = {_key(f"{owner}:{name}"): k for owner in owners for k, name in enumerate(station.digitals)}
        for name in (*phasors, *digitals):
            self._absent.pop(name, None)
        try:
            channels = [channel for name in _most_exact(phasors, self._phasors) for channel in self._phasors[name]]
            bits = {
                place: digitals[name]
                for name in _most_exact(digitals, self._digitals)
                for place in self._digitals[name]
            }
            if self._plain:
                plain = list(plain_phasors(station, self._index))
                channels = self._index.without_foreign_branches(plain, station.name)
                breakers = plain_breakers(station.name, station.digitals)
                bits = {self.breakers.add(breaker): digitals[_key(breaker.digital)] for breaker in breakers}
            for channel in channels:
                if lacking := [name for name in channel.phasor if _key(name) not in phasors]:
                    raise InputError(f"{channel}: station `{station.name}` has no `{lacking[0]}`")
            holder = _Holder((block.origin, block.stream), station.name, station.code, frozenset(channels))
            if not self._plain:
                for channel in channels:
                    self._claim(channel, channel.phasor[0], holder)
                for breaker in (self.breakers.channels[place] for place in bits):
                    self._claim(breaker, breaker.digital, holder)
            stated = self._grid.frequency_source == "stated"
            if channels and stated and abs(station.nominal_hz - self._grid.frequency_hz) > 5:
                log.warning(
                    "%s is a %d Hz PMU, but %s is a %g Hz grid; a scenario's `frequency_hz` changes that",
                    *(station.name, station.nominal_hz, self._grid.name, self._grid.frequency_hz),
                )
            places = [phasors[_key(name)] for channel in channels for name in channel.phasor]
            return _Route(
                station,
                self._name(holder) if channels else "",
                ChannelWiring(self._index, channels),
                places,
                bits,
                channels,
            )
        except InputError as error:
            self.complaint = str(error)
            return _Route(station, "", ChannelWiring(self._index, []), [], {})

    def _claim(self, channel: Channel, name: str, station: _Holder) -> None:
        """One station may come by two streams, or be renamed within its own; but two stations cannot both be meant."""
        first = self._claims.setdefault(channel, station)
        if first.way != station.way and (first.name, first.code) != (station.name, station.code):
            one, other = (f"`{s.name}` with IDCODE {s.code} in stream {s.way[1]}" for s in (first, station))
            raise InputError(
                f"channel `{name}`: fits two stations, {one} and {other}; write IDCODE:CHANNEL or STREAM/IDCODE:CHANNEL"
            )

    def _name(self, station: _Holder) -> str:
        """The monitor keeps one frame an instant of each name, so a station whose name is taken gains its IDCODE."""
        if len(self._names) > _MAX_ROUTES:
            self._names.clear()
        stem = station.name[:180]
        for name in chain([stem, f"{stem}#{station.code}"], (f"{stem}#{station.code}.{k}" for k in count(2))):
            first = self._names.setdefault(name, station)
            if first.code == station.code and (first.way == station.way or first.channels == station.channels):
                break
        return name


def _readings(route: _Route, block: Block) -> Readings:
    return [block.phasors[k][0] for k in route.phasors], [block.phasors[k][1] for k in route.phasors]


def _most_exact(places: dict[str, int], mapped: Container[str]) -> list[str]:
    """Of the names that a map has for each channel, the first: by stream and IDCODE, by IDCODE, or by station."""
    chosen: dict[int, str] = {}
    for name, place in places.items():
        if name in mapped:
            chosen.setdefault(place, name)
    return [chosen[place] for place in sorted(chosen)]


def plain_phasors(station: Station, index: GridIndex) -> Iterator[PhasorChannel]:
    """The map of a station whose channels are named as our simulator names them."""
    for phasor in station.phasors:
        names = (f"{station.name}:{phasor.name}",)
        if found := _PLAIN_BUS.fullmatch(phasor.name):
            bus = int(found[1])
            yield PhasorChannel(bus=bus, phasor=names, unit="V-phase" if index.bases.get(bus) else "pu")
        elif site := plain_current(phasor.name):
            yield PhasorChannel(phasor=names, unit="A" if index.bases.get(site["bus"]) else "pu", **site)


def plain_current(name: str) -> MeasuringPoint | None:
    found = _PLAIN_CURRENT.fullmatch(name)
    return MeasuringPoint(bus=int(found[1]), toward=int(found[2]), circuit=found[3]) if found else None


def plain_breakers(station: str, digitals: Sequence[str]) -> Iterator[BreakerChannel]:
    for name in digitals:
        digital = f"{station}:{name}"
        if found := _PLAIN_BRANCH.fullmatch(name):
            ends = {"from_bus": found[1], "to_bus": found[2], "circuit": found[3]}
            if found[4] in (None, found[1], found[2]):
                yield BreakerChannel.model_validate(
                    {"digital": digital} | ends | ({"at": found[4]} if found[4] else {})
                )
        elif found := _PLAIN_MACHINE.fullmatch(name):
            yield BreakerChannel(digital=digital, bus=int(found[1]), machine=found[2])


def _key(name: str) -> str:
    return ":".join(key(part) for part in name.split(":"))
