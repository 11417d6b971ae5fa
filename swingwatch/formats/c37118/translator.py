"""From C37.118 stations' blocks to our frames and events, by the channel map."""

import logging
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from swingwatch.errors import InputError
from swingwatch.formats.breakers import Breakers
from swingwatch.formats.c37118.config import Station
from swingwatch.formats.c37118.data import Block
from swingwatch.formats.channels import BreakerChannel, Channel, PhasorChannel
from swingwatch.formats.table import key
from swingwatch.formats.wiring import FIRST_READINGS, MISSING, Polar, Wiring
from swingwatch.grid.model import Grid
from swingwatch.stream.feed import Change, Frame

log = logging.getLogger(__name__)

MAX_STATIONS = 5000

_PLAIN_BUS = re.compile(r"BUS(\d{1,10})")
_PLAIN_BRANCH = re.compile(r"(\d{1,10})-(\d{1,10}):(\S{1,32})")
_PLAIN_MACHINE = re.compile(r"GEN (\d{1,10}):(\S{1,32})")


@dataclass(slots=True)
class _Route:
    """What the map takes from one station."""

    station: Station
    wiring: Wiring
    phasors: list[list[int]]
    bits: dict[int, int]
    """Each breaker's place in the map, and its bit's place in the station."""
    trusted: bool = False
    doubtful: list[list[list[Polar]]] = field(default_factory=list)


class Translator:
    """With no map, it reads the names that our simulator gives: `BUS7`, `7-5:1` and `GEN 2:1`.

    A fault in the map is put in `complaint`, and that station's readings go out as invalid while it lasts.
    """

    def __init__(self, grid: Grid, channels: Sequence[Channel]) -> None:
        self.breakers = Breakers(grid, [channel for channel in channels if isinstance(channel, BreakerChannel)])
        self.complaint: str | None = None
        self._grid = grid
        self._plain = not channels
        self._phasors: dict[str, list[PhasorChannel]] = defaultdict(list)
        self._digitals: dict[str, list[int]] = defaultdict(list)
        self._routes: dict[tuple[str, int], _Route] = {}
        self._absent: dict[str, str] = {}
        for channel in channels:
            if isinstance(channel, PhasorChannel):
                if not channel.phasor:
                    raise InputError(f'{channel}: a C37.118 stream needs `phasor = "STATION:CHANNEL"`, not columns')
                Wiring(grid, [channel])
                self._phasors[_key(channel.phasor[0])].append(channel)
                self._absent |= {_key(name): name for name in channel.phasor}
        for place, breaker in enumerate(self.breakers.channels):
            self._digitals[_key(breaker.digital)].append(place)
            self._absent[_key(breaker.digital)] = breaker.digital

    def translate(self, block: Block) -> Iterator[Frame | Change]:
        station = block.station
        route = self._routes.get((station.name, station.code))
        if route is None or (route.station is not station and route.station != station):
            if len(self._routes) >= MAX_STATIONS:
                del self._routes[next(iter(self._routes))]
            route = self._routes[station.name, station.code] = self._route(station)
        if route.bits and not {"invalid", "error"} & set(block.flags):
            yield from self.breakers.read(block.t, {place: block.bit(bit) for place, bit in route.bits.items()})
        if route.phasors:
            row = [[block.phasors[place] for place in phases] for phases in route.phasors]
            if route.trusted or "invalid" in block.flags or self._fits(route, row):
                yield route.wiring.frame(block.t, row, station.name, block.flags)
            else:
                yield route.wiring.frame(block.t, [[MISSING]] * len(row), station.name, ["invalid"])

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

    def _fits(self, route: _Route, row: list[list[Polar]]) -> bool:
        """A good first reading passes at once. A run of impossible ones is the map's fault."""
        route.doubtful.append(row)
        enough = len(route.doubtful) >= FIRST_READINGS
        try:
            route.wiring.check_units(route.doubtful if enough else [row])
        except InputError as error:
            if enough:
                self.complaint, route.doubtful = str(error), []
            return False
        route.trusted, route.doubtful = any(phases[0][0] > 0 for phases in row), []
        return True

    def _route(self, station: Station) -> _Route:
        """A map may name a station by its name or by its IDCODE."""
        owners = (station.name, station.code)
        phasors = {_key(f"{owner}:{p.name}"): k for owner in owners for k, p in enumerate(station.phasors)}
        digitals = {_key(f"{owner}:{name}"): k for owner in owners for k, name in enumerate(station.digitals)}
        for name in (*phasors, *digitals):
            self._absent.pop(name, None)
        try:
            channels = [channel for name in phasors for channel in self._phasors.get(name, ())]
            bits = {place: bit for name, bit in digitals.items() for place in self._digitals.get(name, ())}
            if self._plain:
                plain = plain_channels(station, self._grid)
                channels = [channel for channel in plain if isinstance(channel, PhasorChannel)]
                bits = {self.breakers.add(c): digitals[_key(c.digital)] for c in plain if isinstance(c, BreakerChannel)}
            for channel in channels:
                if lacking := [name for name in channel.phasor if _key(name) not in phasors]:
                    raise InputError(f"{channel}: station `{station.name}` has no `{lacking[0]}`")
            places = [[phasors[_key(name)] for name in channel.phasor] for channel in channels]
            if channels and abs(station.nominal_hz - self._grid.frequency_hz) > 5:
                log.warning(
                    "%s is a %d Hz PMU, but %s is a %g Hz grid; a scenario's `frequency_hz` changes that",
                    *(station.name, station.nominal_hz, self._grid.name, self._grid.frequency_hz),
                )
            return _Route(station, Wiring(self._grid, channels), places, bits)
        except InputError as error:
            self.complaint = str(error)
            return _Route(station, Wiring(self._grid, []), [], {})


def plain_channels(station: Station, grid: Grid) -> list[Channel]:
    """The map of a station whose channels are named as our simulator names them."""
    bases = {bus.bus: bus.base_kv for bus in grid.buses}
    channels: list[Channel] = []
    for phasor in station.phasors:
        if found := _PLAIN_BUS.fullmatch(phasor.name):
            bus, names = int(found[1]), (f"{station.name}:{phasor.name}",)
            channels.append(PhasorChannel(bus=bus, phasor=names, unit="V-phase" if bases.get(bus) else "pu"))
    return [*channels, *plain_breakers(station.name, station.digitals)]


def plain_breakers(station: str, digitals: Sequence[str]) -> Iterator[BreakerChannel]:
    for name in digitals:
        digital = f"{station}:{name}"
        if found := _PLAIN_BRANCH.fullmatch(name):
            yield BreakerChannel(digital=digital, from_bus=int(found[1]), to_bus=int(found[2]), circuit=found[3])
        elif found := _PLAIN_MACHINE.fullmatch(name):
            yield BreakerChannel(digital=digital, bus=int(found[1]), machine=found[2])


def _key(name: str) -> str:
    return ":".join(key(part) for part in name.split(":"))
