"""What people call a grid's buses, machines, branches and events: by their stations where the files name them."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cached_property

from swingwatch.grid.events import Event
from swingwatch.grid.model import Grid, Inverter, Machine

LONGEST = 60
MOST_LISTED = 4
_PLACE = re.compile(
    r"\b(?:(?P<branch>[Bb]ranch) (?P<one>\d+)-(?P<other>\d+)|bus (?P<bus>\d+)|[Mm]achine (?P<at>\d+)(?::(?P<id>\w+))?)"
)
_NO_NAME = re.compile(r"(bus)?[\W_]*\d*", re.IGNORECASE)


class Names:
    """No two things of one kind get the same name. Without a grid, or for what it lacks, numbers serve."""

    def __init__(self, grid: Grid | None) -> None:
        self._buses = grid.buses if grid else ()
        self._units: tuple[Machine | Inverter, ...] = (*grid.machines, *grid.inverters) if grid else ()

    @cached_property
    def _stations(self) -> dict[int, str]:
        """A name that only repeats a number, as `BUS 7` does, is none."""
        tidy = {bus.bus: printable(bus.name)[:LONGEST] for bus in self._buses}
        return {bus: name for bus, name in tidy.items() if not _NO_NAME.fullmatch(name)}

    @cached_property
    def _bus_names(self) -> dict[int, str]:
        stations = self._stations
        levels = {b.bus: f"{stations[b.bus]} {b.base_kv:g} kV" for b in self._buses if b.bus in stations and b.base_kv}
        alike, level_alike = Counter(stations.values()), Counter(levels.values())
        return {
            bus: name
            if alike[name] == 1
            else levels[bus]
            if level_alike[levels.get(bus, "")] == 1
            else f"{name} ({bus})"
            for bus, name in stations.items()
        }

    @cached_property
    def _unit_names(self) -> dict[str, str]:
        stations, names = self._stations, {}
        units = [(unit, "G" if isinstance(unit, Machine) else "Inverter ") for unit in self._units]
        at_bus = Counter(unit.bus for unit, _ in units)
        buses_at_station = Counter(stations.get(bus) for bus in at_bus)
        for unit, kind in units:
            several, station = at_bus[unit.bus] > 1, stations.get(unit.bus)
            if station is None:
                names[unit.name] = kind + (unit.name if several else unit.name.removesuffix(":1"))
            else:
                place = f"{station} ({unit.bus})" if buses_at_station[station] > 1 else station
                names[unit.name] = f"{place} unit {unit.id}" if several else place
        return names

    def bus(self, number: int) -> str:
        return self._bus_names.get(number, f"bus {number}")

    def machine(self, name: str) -> str:
        """Of a machine or an inverter plant, given as BUS:ID."""
        return self._unit_names.get(name, f"G{name.removesuffix(':1')}")

    def machines(self, names: Sequence[str], most: int = MOST_LISTED) -> str:
        return listed([self.machine(name) for name in names], most)

    def branch(self, name: str) -> str:
        """Of FROM-TO:CIRCUIT."""
        ends, _, circuit = name.partition(":")
        if found := re.fullmatch(r"(\d+)-(\d+)", ends):
            ends = self._between(int(found[1]), int(found[2]))
        return ends if circuit in ("", "1") else f"{ends} circuit {circuit}"

    def events(self, events: Iterable[Event]) -> str:
        return self.in_text("; ".join(map(str, events)))

    def in_text(self, words: str) -> str:
        """With names for each `bus 7`, `branch 7-8` and `machine 2:1` that has one."""
        return _PLACE.sub(self._named, words) if self._stations else words

    def _named(self, found: re.Match[str]) -> str:
        if found["bus"]:
            return self.bus(int(found["bus"]))
        if found["one"]:
            return f"{found['branch']} {self._between(int(found['one']), int(found['other']))}"
        bus = int(found["at"])
        at_bus = [unit.name for unit in self._units if unit.bus == bus]
        if bus not in self._stations or not at_bus:
            return found[0]
        return self.machine(f"{bus}:{found['id']}" if found["id"] else at_bus[0])

    def _between(self, one: int, other: int) -> str:
        if one in self._stations or other in self._stations:
            return f"{self.bus(one)} – {self.bus(other)}"
        return f"{one}-{other}"


def printable(name: str) -> str:
    """On one line, with nothing that could steer a terminal."""
    if not name.isprintable():
        name = "".join(letter if letter.isprintable() else " " for letter in name)
    return " ".join(name.split())


def listed(words: Sequence[str], most: int = MOST_LISTED) -> str:
    """`a, b and c`, or `a, b and 7 more`."""
    if len(words) > most:
        words = [*words[: most - 1], f"{len(words) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
